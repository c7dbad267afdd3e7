"""`--method sip`, Huangfu and Hall's single iteration parallelism: independent steps run side by side.

    boss        CHUZR  BTRAN  |           CHUZC  |  FTRAN-BFRT, or else FTRAN  |  UPDATE
    last SPE                  |  FTRAN-DSE ...................................  |
    first SPE                 |  PRICE  CHUZC    |  FTRAN, if there are flips   |  reduced costs
    other SPEs                |  PRICE  CHUZC    |  reduced costs

With one SPE, or if a solve's vectors do not fit a local store, the boss does FTRAN-DSE while the SPEs price.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from cellsim.chip import Buffer, Chip, Spe
from cellsim.runtime.boss_worker import REPLY_TAG as OUT
from cellsim.runtime.boss_worker import Worker as Hand
from cellsim.runtime.workspace import Code
from solvers.dual import field_indices as fields
from solvers.dual.choices import Column, Row, Step, Test
from solvers.dual.columns import Columns
from solvers.dual.driver import Launch, refuse_if_too_large
from solvers.dual.method import Dual
from solvers.dual.planning import LEAST_ROOM
from solvers.dual.share import SHARE_KERNELS, Share
from solvers.dual.simplex import Simplex
from solvers.dual.termination import End
from solvers.dual.workers import SOLVED, Price, SharedColumns, Worker
from solvers.lp import Scaled
from solvers.lp.basis import Basis
from solvers.simplex.monitor import Monitor
from solvers.simplex.outcome import Outcome
from solvers.sparse.forrest_tomlin.factor import Packed
from solvers.sparse.forrest_tomlin.kernels.solves import align, value_at_slot
from solvers.sparse.forrest_tomlin.spe_solver import SOLVER_KERNELS, LocalSolver

__all__ = ["refuse_if_too_large", "solve_scaled"]

_SOLVES = 2
"""The DMA tag of an SPE's solves."""


class PriceAndSolve(NamedTuple):
    """The owners of the columns price a row of the inverse, and the last SPE does its FTRAN-DSE."""

    price: Price
    slots: int


class SolveAndStep(NamedTuple):
    """The first SPE does the FTRAN of these entries of the matrix, and then all take the step."""

    step: Step
    start: int
    stop: int
    slots: int


class Sip(Dual):
    """`weigher` is the rank of the SPE that does FTRAN-DSE, if any does."""

    def __init__(
        self, simplex: Simplex, columns: SharedColumns, monitor: Monitor, weigher: int | None, delegates: bool
    ) -> None:
        super().__init__(simplex, columns, monitor)
        self._crew, self._weigher, self._delegates = columns, weigher, delegates
        self.inverse_row, self._part = (
            Packed.new(simplex.space, name, simplex.lu.room) for name in ("tau", "its part")
        )
        """The result of FTRAN-DSE."""
        self._weighing: int | None = None
        """The order whose FTRAN-DSE is under way."""

    async def iterate(self) -> End | None:
        end = await super().iterate()
        await self._await_weigher()  # if the iteration was given up
        return end

    async def price(self, test: Test) -> Buffer:
        simplex, crew, row = self.simplex, self._crew, self.vectors.row
        if simplex.rule != fields.STEEPEST:
            return await crew.price(row, test)
        if self._weigher is not None:
            order = self._weighing = await crew.post(PriceAndSolve(crew.order(row, test), simplex.lu.slots))
        else:
            order = await crew.post(crew.order(row, test))
            with simplex.space.unit.phase("FTRAN-DSE"):
                await simplex.solver.add(row.indices, row.values, 0, row.count)
                await simplex.solver.ftran(self._part, self.inverse_row)
        return await crew.collect(order)

    async def solve_for(self, row: Row, column: Column, step: Step) -> float:
        simplex, crew, vectors = self.simplex, self._crew, self.vectors
        space, matrix, entering = simplex.space, simplex.image.matrix.columns, vectors.column
        with space.unit.phase("FTRAN"):
            start = await space.load(matrix.ends, column.variable - 1) if column.variable else 0
            stop = await space.load(matrix.ends, column.variable)
        if column.flips and self._delegates:
            order = await crew.post(SolveAndStep(step, start, stop, simplex.lu.slots))
            await simplex.flip()
            vectors.spike.count, entering.count, _ = map(int, await crew.reply(0, order, SOLVED))
        else:
            await crew.update(step)
            with space.unit.phase("FTRAN"):
                await simplex.solver.add(matrix.rows, matrix.values, start, stop)
                await simplex.solver.ftran(vectors.spike, entering)
            if column.flips:
                await simplex.flip()
        await self._await_weigher()
        with space.unit.phase("UPDATE"):
            if simplex.rule == fields.STEEPEST:
                other = self.inverse_row
                lists = entering.indices, other.indices, other.values, entering.count, other.count
                await space.run(align, vectors.products, *lists)
            return float(
                await space.run(value_at_slot, entering.indices, entering.values, entering.count, row.slot)
            )

    async def _await_weigher(self) -> None:
        if self._weigher is not None and self._weighing is not None:
            _, count, _ = await self._crew.reply(self._weigher, self._weighing, SOLVED)
            self.inverse_row.count, self._weighing = int(count), None


class SipWorker(Worker):
    """Of the boss it uses only the addresses of buffers."""

    def __init__(self, spe: Spe, hand: Hand, share: Share | None, boss: Sip, solves: bool) -> None:
        super().__init__(spe, hand, share)
        self._boss = boss
        self._solver = LocalSolver(spe, boss.simplex.lu, _SOLVES, OUT) if solves else None

    async def obey(self, order: Any) -> None:
        solver, boss = self._solver, self._boss
        if type(order) is PriceAndSolve:
            price = order.price
            if solver and not self.share:
                with self.spe.phase("FTRAN-DSE"):
                    side = price.rows, price.values
                    counts = await solver.ftran(side, 0, price.length, order.slots, None, boss.inverse_row)
                await self.reply(*counts, desk=SOLVED)
            order = price
        elif type(order) is SolveAndStep:
            if solver and self.share:
                matrix, results = boss.simplex.image.matrix.columns, (boss.vectors.spike, boss.vectors.column)
                with self.spe.phase("FTRAN"):
                    side = matrix.rows, matrix.values
                    counts = await solver.ftran(side, order.start, order.stop, order.slots, *results)
                await self.reply(*counts, desk=SOLVED)
            order = order.step
        await super().obey(order)


class SipLaunch(Launch):
    """The first SPE solves only if that leaves it half its room, and if three others are at work."""

    boss_code = Code(indexing=(align, value_at_slot))

    def __init__(
        self, scaled: Scaled, options: Any, chip: Chip, monitor: Monitor, start: Basis | None
    ) -> None:
        super().__init__(scaled, options, chip, monitor, start)
        needed = LocalSolver.footprint(scaled.shape[0])
        weighs = (
            self.spes > 1 and options.pricing == "steepest" and needed <= self.free_bytes(*SOLVER_KERNELS)
        )
        self._weigher = self.spes - 1 if weighs else None
        self._first_room = self.free_bytes(*SHARE_KERNELS, *SOLVER_KERNELS) - needed
        self._delegates = (
            self.spes >= 4 and options.bound_flipping and self._first_room >= max(needed, LEAST_ROOM)
        )

    def rooms(self) -> list[int]:
        rooms = super().rooms()[: self._weigher]
        return [self._first_room, *rooms[1:]] if self._delegates else rooms

    def boss(self, simplex: Simplex, columns: Columns) -> Dual:
        assert isinstance(columns, SharedColumns)
        return Sip(simplex, columns, self.monitor, self._weigher, self._delegates)

    def worker(self, spe: Spe, hand: Hand, share: Share | None) -> Worker:
        assert isinstance(self.method, Sip)
        return SipWorker(spe, hand, share, self.method, self.role(spe.index) != "worker")

    def role(self, rank: int) -> str:
        if rank == self._weigher:
            return "FTRAN-DSE"
        return "worker and FTRAN" if rank == 0 and self._delegates else "worker"


def solve_scaled(
    scaled: Scaled, options: object, chip: Chip, monitor: Monitor, start: Basis | None
) -> Outcome:
    """Solve on a fresh `chip`."""
    return SipLaunch(scaled, options, chip, monitor, start).run()
