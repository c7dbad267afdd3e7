"""The programs of SIP, in which the independent steps of one iteration run side by side.

    boss        CHUZR  BTRAN  |           CHUZC  |  FTRAN-BFRT, or else FTRAN  |  UPDATE
    last SPE                  |  FTRAN-DSE ...................................  |
    first SPE                 |  PRICE  CHUZC    |  FTRAN, if there are flips   |  reduced costs
    other SPEs                |  PRICE  CHUZC    |  reduced costs

With one SPE, or if a solve's vectors do not fit a local store, the boss does FTRAN-DSE while the SPEs price.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from cellsim.chip import Buffer, Spe
from cellsim.runtime.boss_worker import REPLY_TAG, Boss
from solvers.dual.choices import DualStep, LeavingRow, RatioTest
from solvers.dual.columns import WorkerColumns
from solvers.dual.partition import Partition
from solvers.dual.programs import Dual
from solvers.dual.simplex import Simplex
from solvers.dual.worker import SECOND_REPLY, SOLVE_TAG, Price, WorkerProgram
from solvers.simplex.monitor import Monitor
from solvers.simplex.termination import RebuildReason
from solvers.sparse.forrest_tomlin.factor import Factors, SparseArrays, SparseVector
from solvers.sparse.forrest_tomlin.kernels.solves import align, value_at_slot
from solvers.sparse.forrest_tomlin.spe_solver import SpeSolver


class PriceWithFtran(NamedTuple):
    """The order to price a row of the inverse, while the last SPE does FTRAN-DSE of its entries."""

    inner: Price
    factors: Factors
    start: int
    stop: int


class StepWithFtran(NamedTuple):
    """The order to take a dual step. The first SPE first does FTRAN of these entries of the matrix."""

    inner: DualStep
    factors: Factors
    start: int
    stop: int


class FtranDuty(NamedTuple):
    """The FTRAN that one SPE does at each order of one kind. Its reply has the two results' counts."""

    order: type
    phase: str
    size: int
    tables: Buffer
    rhs: SparseArrays
    partial: SparseArrays | None
    result: SparseArrays


class Sip(Dual):
    """The boss's program. The two ranks are of the SPEs that do FTRAN-DSE and FTRAN, or None for the boss."""

    columns: WorkerColumns

    def __init__(
        self,
        simplex: Simplex,
        columns: WorkerColumns,
        monitor: Monitor,
        dse_rank: int | None,
        ftran_rank: int | None,
    ) -> None:
        super().__init__(simplex, columns, monitor)
        self._dse_rank = dse_rank
        self._ftran_rank = ftran_rank
        self._dse = SparseVector(simplex.space, "whole FTRAN-DSE", simplex.lu.room)
        self._dse_partial = SparseVector(simplex.space, "partial FTRAN-DSE", simplex.lu.room)
        self._dse_order: int | None = None
        """The number of the order whose FTRAN-DSE is under way."""

    def duty(self, rank: int) -> FtranDuty | None:
        """What an SPE is told at its start about the FTRANs that it will do."""
        lu = self.simplex.lu.size, self.simplex.lu.tables
        vectors = self.vectors
        if rank == self._dse_rank:
            return FtranDuty(PriceWithFtran, "FTRAN-DSE", *lu, vectors.row.arrays, None, self._dse.arrays)
        if rank == self._ftran_rank:
            results = vectors.spike.arrays, vectors.column.arrays
            return FtranDuty(StepWithFtran, "FTRAN", *lu, self.simplex.entries, *results)
        return None

    async def iterate(self) -> RebuildReason | None:
        reason = await super().iterate()
        await self._await_dse()  # in case the iteration was given up
        return reason

    async def price(self, test: RatioTest) -> Buffer:
        simplex = self.simplex
        workers = self.columns
        row = self.vectors.row
        price = workers.price_order(row, test)
        if self._dse_rank is not None:
            order = self._dse_order = await workers.post(
                PriceWithFtran(price, simplex.lu.factors, 0, row.count)
            )
        else:
            order = await workers.post(price)
            if simplex.steepest:
                with simplex.phase("FTRAN-DSE"):
                    await simplex.solver.add(row.arrays, 0, row.count)
                    await simplex.solver.ftran(self._dse_partial, self._dse)
        return await workers.collect(order)

    async def ftran(self, row: LeavingRow, step: DualStep) -> float:
        simplex = self.simplex
        workers = self.columns
        spike = self.vectors.spike
        column = self.vectors.column
        with simplex.phase("FTRAN"):
            start, stop = await simplex.column_range(step.entering)
        if step.flipping and self._ftran_rank is not None:
            order = await workers.post(StepWithFtran(step, simplex.lu.factors, start, stop))
            await simplex.flip()
            spike.count, column.count, _ = map(
                int, await workers.reply(self._ftran_rank, order, SECOND_REPLY)
            )
        else:
            await workers.update(step)
            with simplex.phase("FTRAN"):
                await simplex.solver.add(simplex.entries, start, stop)
                await simplex.solver.ftran(spike, column)
            if step.flipping:
                await simplex.flip()
        await self._await_dse()
        with simplex.phase("UPDATE"):
            if simplex.steepest:
                arrays = self.tau, column.arrays.indices, *self._dse.arrays
                await simplex.run(align, *arrays, column.count, self._dse.count)
            return float(await simplex.run(value_at_slot, *column.arrays, column.count, row.slot))

    async def _await_dse(self) -> None:
        if self._dse_rank is not None and self._dse_order is not None:
            _, self._dse.count, _ = map(
                int, await self.columns.reply(self._dse_rank, self._dse_order, SECOND_REPLY)
            )
            self._dse_order = None


class SipWorker(WorkerProgram):
    """An SPE's program."""

    def __init__(self, spe: Spe, boss: Boss, partition: Partition | None, duty: FtranDuty | None) -> None:
        super().__init__(spe, boss, partition)
        self._duty = duty
        if duty:
            self._solver = SpeSolver(spe, duty.size, duty.tables, SOLVE_TAG, REPLY_TAG)

    async def obey(self, order: Any) -> None:
        duty = self._duty
        if isinstance(order, PriceWithFtran | StepWithFtran):
            if duty and duty.order is type(order):
                with self.spe.phase(duty.phase):
                    counts = await self._solver.ftran(
                        order.factors, duty.rhs, order.start, order.stop, duty.partial, duty.result
                    )
                await self.reply(*counts, slot=SECOND_REPLY)
            order = order.inner
        await super().obey(order)
