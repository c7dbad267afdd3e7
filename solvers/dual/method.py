"""The dual method from the first basis to the verdict. A parallel method changes who does the steps."""

from __future__ import annotations

import math
from dataclasses import dataclass

from cellsim.chip import Buffer
from solvers.dual import field_indices as fields
from solvers.dual.choices import Column, Row, Step, Test
from solvers.dual.columns import Columns
from solvers.dual.simplex import Simplex, Vectors
from solvers.dual.termination import (
    CLEAR_VIOLATION,
    NEGLIGIBLE,
    OPTIMALITY,
    PERTURBATION,
    STALL,
    End,
    TerminationControl,
    least_pivot,
)
from solvers.primal.driver import Sequential
from solvers.primal.log import Log
from solvers.primal.memory_layout import Verdict
from solvers.primal.simplex import Simplex as PrimalSimplex
from solvers.simplex.monitor import Monitor

TRUSTED_WEIGHT = 0.25
"""A row whose updated weight is below this share of its true one was chosen wrongly, and competes again."""


@dataclass
class Counts:
    """What the result reports beside the iterations. docs/dual.md defines them."""

    phase_one_iterations: int = 0
    cleanup_iterations: int = 0
    bound_flips: int = 0
    perturbations: int = 0
    cost_shifts: int = 0
    inversions: int = 0
    repairs: int = 0
    refreshes: int = 0
    eta_length_sum: int = 0
    rows_rejected: int = 0


class Dual:
    """The boss's program. `iterate` is one iteration, as the textbook has it."""

    def __init__(self, simplex: Simplex, columns: Columns, monitor: Monitor) -> None:
        self.simplex, self.columns, self.monitor, self.counts = simplex, columns, monitor, Counts()
        self.referee = TerminationControl.for_shape(simplex.lu.size, len(simplex.image.prices))
        self.vectors = Vectors(simplex.space, simplex.lu.room)

    async def solve(self) -> Verdict:
        """Go from the first basis to a verdict, and leave the last basis in the primal method's state."""
        simplex, referee = self.simplex, self.referee
        end, first = End.DUE, True
        await self.invert()
        while True:
            await self.columns.recall()
            finishing = end is End.NO_ROW and not referee.phase_one
            worst, lasting = await simplex.find_prices(true_costs=first or finishing)
            if finishing and not worst <= OPTIMALITY:
                return await self._clean_up()
            referee.choose_phase(lasting, end)
            perturbing = first or finishing or end is End.STALL
            self.counts.cost_shifts += await simplex.settle(referee.phase_one, PERTURBATION * perturbing)
            referee.note_objective(await simplex.find_values())
            self.counts.refreshes += 1
            if referee.hopeless:
                return await self._clean_up()
            if finishing and not simplex.listed:
                await simplex.publish()
                return Verdict("optimal")
            self.counts.perturbations += perturbing
            referee.setbacks += finishing

            while (ended := await self.iterate()) is None:
                pass
            end, first = ended, False
            if end is End.INFEASIBLE:
                return Verdict("infeasible")
            if end is End.LIMIT:
                await self._leave()
                return Verdict("iteration_limit")
            if end is End.NO_ROW and referee.passed_over and not referee.phase_one:
                return await self._clean_up()
            referee.setbacks += end in (End.TROUBLE, End.STALL)
            if simplex.lu.updates and await self.invert():
                end = End.TROUBLE  # a repaired basis is not the one at which the stretch ended

    async def iterate(self) -> End | None:
        """Make one iteration, or say why a refresh must come first."""
        simplex, vectors = self.simplex, self.vectors
        if (row := await simplex.choose_row()) is None:
            return End.NO_ROW
        norm = await simplex.btran(row.slot, vectors)
        if (weight := await self.true_weight(row, norm)) is None:
            return None
        test = self.test(row)
        candidates = await self.price(test)
        if (column := await simplex.choose_column(candidates, test)) is None:
            return await self.unblocked(row, vectors, norm)
        if self.referee.iterations >= self.monitor.limit:
            return End.LIMIT
        pivot = await self.solve_for(row, column, self.step(row, column, test))
        if not self.referee.agrees(column.entry, pivot):
            return await self.distrust(row, weight)
        self.count(row, column, await simplex.update(row, column, pivot, weight, vectors))
        return await self.carry_on()

    async def price(self, test: Test) -> Buffer:
        """PRICE and the first pass of CHUZC."""
        return await self.columns.price(self.vectors.row, test)

    async def solve_for(self, row: Row, column: Column, step: Step) -> float:
        """The three FTRANs, beside which the owners of the columns take their step. Give the pivot."""
        await self.columns.update(step)
        if column.flips:
            await self.simplex.flip()
        return await self.simplex.ftran(column.variable, row.slot, self.vectors)

    def test(self, row: Row) -> Test:
        """A slope that flips would leave within the tolerance counts as used up."""
        return Test(
            row.direction, row.violation - fields.FEASIBILITY / 2, least_pivot(self.simplex.lu.updates)
        )

    @staticmethod
    def step(row: Row, column: Column, test: Test) -> Step:
        numbers = row.direction, column.step, test.least_pivot, column.flips > 0, row.span
        return Step(column.variable, row.variable, *numbers)

    async def true_weight(self, row: Row, norm: float) -> float | None:
        """The weight to update the others from, or None if the row must compete again with a new one."""
        if self.simplex.rule != fields.STEEPEST:
            return row.weight
        if row.weight >= TRUSTED_WEIGHT * norm or not math.isfinite(norm):
            return norm
        await self.simplex.reweigh(row.slot, norm)
        self.counts.rows_rejected += 1
        return None

    async def unblocked(self, row: Row, vectors: Vectors, norm: float) -> End | None:
        """No variable stops the dual step. From fresh numbers that proves infeasibility, if it is clear."""
        simplex, referee = self.simplex, self.referee
        if referee.stretch:
            return End.TROUBLE
        slope = row.violation - CLEAR_VIOLATION * (1 + 1e-3 * row.violation)
        if slope > 0 and not referee.phase_one:
            test = Test(row.direction, slope, NEGLIGIBLE * math.sqrt(norm))
            if not await simplex.is_blocked(await self.columns.price(vectors.row, test), test):
                await simplex.publish(vectors.row, row.direction)
                return End.INFEASIBLE
        await simplex.pass_over(row.slot)
        referee.passed_over = True
        return None

    async def distrust(self, row: Row, weight: float) -> End:
        """The pivot has failed its check. If INVERT cannot help, other rows are to go first."""
        if not self.referee.stretch and self.simplex.rule != fields.FIXED:
            await self.simplex.reweigh(row.slot, 1e4 * max(weight, row.weight))
        return End.TROUBLE

    def count(self, row: Row, column: Column, change: float) -> None:
        counts, referee = self.counts, self.referee
        referee.note_pivot(column.gain)
        counts.phase_one_iterations += referee.phase_one
        counts.bound_flips += column.flips
        counts.cost_shifts += column.shift != 0
        counts.eta_length_sum += self.simplex.lu.updates - 1
        objective, now = (
            -referee.objective if referee.phase_one else referee.objective,
            self.simplex.space.unit.now,
        )
        self.monitor.pivot(column.variable, row.variable, change, objective, not referee.phase_one, now)

    async def carry_on(self) -> End | None:
        """After an iteration: INVERT if that is due, and say whether a refresh is."""
        referee = self.referee
        if referee.degenerate >= STALL:
            return End.STALL
        if referee.phase_one and referee.objective > -fields.SLACK:
            return End.DUE
        if self.simplex.lu.is_stale:
            if referee.stretch >= referee.interval:
                return End.DUE
            if await self.invert():
                return End.TROUBLE
        return None

    async def invert(self) -> int:
        repairs = await self.simplex.invert()
        self.counts.inversions += 1
        self.counts.repairs += repairs
        return repairs

    async def _leave(self) -> None:
        """Publish the basis, with each nonbasic variable on one of its true bounds."""
        await self.columns.recall()
        if self.referee.phase_one:
            await self.simplex.find_prices(true_costs=True)
            await self.simplex.settle(False, 0.0)
        await self.simplex.publish()

    async def _clean_up(self) -> Verdict:
        """The primal method goes on from this basis with the true costs. It also finds any ray."""
        await self._leave()
        image, counts = self.simplex.image, self.counts
        primal = Sequential(
            await PrimalSimplex.open(self.simplex.space, image.primal, image.shared), Log(self.monitor)
        )
        primal.referee.iterations = self.referee.iterations
        verdict = await primal.solve()
        counts.cleanup_iterations = primal.referee.iterations - self.referee.iterations
        for name in ("inversions", "repairs", "eta_length_sum"):
            setattr(counts, name, getattr(counts, name) + getattr(primal.counts, name))
        return verdict
