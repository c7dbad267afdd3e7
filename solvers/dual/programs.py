"""The boss's program: the dual method from the first basis to the status. `worker` has the SPEs' program."""

from __future__ import annotations

import math
from dataclasses import dataclass

from cellsim.chip import Buffer
from solvers.dual import field_indices as fields
from solvers.dual.choices import DualStep, EnteringColumn, LeavingRow, RatioTest
from solvers.dual.columns import Columns
from solvers.dual.simplex import PivotVectors, Simplex
from solvers.dual.termination import (
    CLEAR_VIOLATION,
    LEAST_PIVOTS,
    NEGLIGIBLE_ENTRY,
    OPTIMALITY,
    PERTURBATION,
    DualTerminationControl,
)
from solvers.primal.log import Log
from solvers.primal.memory_layout import FinalStatus
from solvers.primal.programs import Sequential
from solvers.primal.simplex import Simplex as PrimalSimplex
from solvers.simplex.monitor import Monitor
from solvers.simplex.termination import RebuildReason
from solvers.sparse.forrest_tomlin.factor import SparseVector

_TRUSTED_WEIGHT = 0.25
"""A row whose updated weight is below this fraction of its exact one was chosen wrongly."""


@dataclass
class Counts:
    """What the result reports beside the iterations. docs/dual.md defines the counters."""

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
    """The dual revised simplex method. SIP and PAMI are subclasses that change who does the steps."""

    def __init__(self, simplex: Simplex, columns: Columns, monitor: Monitor) -> None:
        self.simplex = simplex
        self.columns = columns
        self.monitor = monitor
        self.counts = Counts()
        self.control = DualTerminationControl()
        self.vectors = PivotVectors(simplex.space, simplex.lu.room)
        self.tau = simplex.space.alloc("FTRAN-DSE", simplex.lu.room)
        """The inverse times the row of the inverse, at the nonzeros of the entering column."""
        # A rebuild passes over all the columns, so it is rarer where they far outnumber the rows.
        size = simplex.lu.size
        by_width = 20 * len(simplex.layout.prices) // max(size, 1)
        self._rebuild_interval = min(max(size // 8, by_width, 100), 1000)

    async def solve(self) -> FinalStatus:
        """Alternate between rebuilds and iterations. Leave the last basis in the primal method's state."""
        control = self.control
        reason = RebuildReason.UPDATE_LIMIT
        await self.invert()
        while (final := await self._rebuild(reason)) is None:
            while (ended := await self.iterate()) is None:
                pass
            reason = ended
            if reason is RebuildReason.UNBOUNDED_STEP:
                return FinalStatus("infeasible")
            if reason is RebuildReason.ITERATION_LIMIT:
                await self._publish_on_true_bounds()
                return FinalStatus("iteration_limit")
            if reason is RebuildReason.NO_CANDIDATE and control.passed_over and control.feasible:
                return await self._clean_up()
            if reason in (RebuildReason.INACCURACY, RebuildReason.STALL):
                control.setbacks += 1
            if self.simplex.lu.updates and await self.invert():
                reason = RebuildReason.INACCURACY  # the repaired basis is not the one that ended the interval
        return final

    async def iterate(self) -> RebuildReason | None:
        """Make one iteration. Return the reason, if a rebuild must come next."""
        simplex = self.simplex
        # CHUZR
        row = await simplex.choose_row()
        if row is None:
            return RebuildReason.NO_CANDIDATE
        # BTRAN
        norm = await simplex.btran(row.slot, self.vectors)
        weight = await self.checked_weight(row, norm)
        if weight is None:
            return None
        # PRICE
        test = self.ratio_test(row)
        candidates = await self.price(test)
        # CHUZC
        column = await simplex.choose_column(candidates, test)
        if column is None:
            return await self.try_to_prove_infeasible(row, self.vectors.row, norm)
        if self.control.iterations >= self.monitor.limit:
            return RebuildReason.ITERATION_LIMIT
        # FTRAN
        pivot = await self.ftran(row, DualStep.of(row, column, test))
        if not self.control.trusts_pivot(column.entry, pivot):
            return await self.reject_pivot(row, weight)
        # UPDATE
        change = await simplex.update(row, column, pivot, weight, self.vectors, self.tau)
        self.record_pivot(row, column, change, simplex.lu.updates - 1)
        return await self.end_iteration()

    async def checked_weight(self, row: LeavingRow, norm: float) -> float | None:
        """Return the weight to update the others from, or None if the row must compete again."""
        if not self.simplex.steepest:
            return row.weight
        if row.weight >= _TRUSTED_WEIGHT * norm or not math.isfinite(norm):
            return norm
        await self.simplex.set_row(fields.ROW_WEIGHT, row.slot, norm)
        self.counts.rows_rejected += 1
        return None

    def ratio_test(self, row: LeavingRow) -> RatioTest:
        # A slope that the flips would leave within the tolerance counts as used up.
        slope = row.violation - fields.PRIMAL_TOLERANCE / 2
        return RatioTest(row.direction, slope, LEAST_PIVOTS[min(self.simplex.lu.updates // 10, 2)])

    async def price(self, test: RatioTest) -> Buffer:
        """PRICE, and the first pass of CHUZC. Return the candidates."""
        return await self.columns.price(self.vectors.row, test)

    async def ftran(self, row: LeavingRow, step: DualStep) -> float:
        """The three FTRANs, beside which the owners of the columns take the dual step. Return the pivot."""
        await self.columns.update(step)
        if step.flipping:
            await self.simplex.flip()
        return await self.simplex.ftran(step.entering, row.slot, self.vectors, self.tau)

    def record_pivot(self, row: LeavingRow, column: EnteringColumn, change: float, etas: int) -> None:
        """Count an iteration whose solves met so many `etas`, and tell the monitor of it."""
        control = self.control
        counts = self.counts
        control.note_gain(column.gain)
        counts.phase_one_iterations += not control.feasible
        counts.bound_flips += column.flips
        counts.cost_shifts += column.shift != 0
        counts.eta_length_sum += etas
        objective = control.objective if control.feasible else -control.objective
        now = self.simplex.space.unit.now
        self.monitor.pivot(column.variable, row.variable, change, objective, control.feasible, now)

    async def end_iteration(self) -> RebuildReason | None:
        """INVERT if that is due. Return the reason, if a rebuild is due."""
        control = self.control
        if control.stalled:
            return RebuildReason.STALL
        if not control.feasible and control.objective > -fields.DUAL_TOLERANCE:
            return RebuildReason.UPDATE_LIMIT
        if self.simplex.lu.is_stale:
            if control.since_rebuild >= self._rebuild_interval:
                return RebuildReason.UPDATE_LIMIT
            if await self.invert():
                return RebuildReason.INACCURACY
        return None

    async def invert(self) -> int:
        """INVERT, and return the number of repairs."""
        repairs = await self.simplex.invert()
        self.counts.inversions += 1
        self.counts.repairs += repairs
        return repairs

    async def _rebuild(self, reason: RebuildReason) -> FinalStatus | None:
        """Compute the prices and values afresh, and choose the phase. Return the status, if there is one."""
        simplex = self.simplex
        control = self.control
        no_row = reason is RebuildReason.NO_CANDIDATE
        finishing = no_row and control.feasible
        true_costs = finishing or not self.counts.refreshes
        await self.columns.release_prices()
        worst, unflippable = await simplex.compute_prices(true_costs)
        if finishing and not worst <= OPTIMALITY:
            return await self._clean_up()
        # Phase II never gives way to phase I: costs are shifted instead, and the clean-up decides.
        if no_row or unflippable <= fields.DUAL_TOLERANCE:
            control.set_phase(feasible=True)
        perturbing = true_costs or reason is RebuildReason.STALL
        perturbation = PERTURBATION if perturbing else 0.0
        self.counts.cost_shifts += await simplex.make_dual_feasible(not control.feasible, perturbation)
        control.begin_interval(await simplex.compute_values())
        self.counts.refreshes += 1
        if control.hopeless:
            return await self._clean_up()
        if finishing and not simplex.listed:
            await simplex.publish()
            return FinalStatus("optimal")
        self.counts.perturbations += perturbing
        control.setbacks += finishing
        return None

    # The ways out of the iterations.

    async def try_to_prove_infeasible(
        self, row: LeavingRow, inverse_row: SparseVector, norm: float
    ) -> RebuildReason | None:
        """Handle a dual step that nothing blocks. It proves infeasibility only if it is fresh and clear."""
        simplex = self.simplex
        if self.control.since_rebuild:
            return RebuildReason.INACCURACY
        slope = row.violation - CLEAR_VIOLATION * (1 + 1e-3 * row.violation)
        if slope > 0 and self.control.feasible:
            test = RatioTest(row.direction, slope, NEGLIGIBLE_ENTRY * math.sqrt(norm))
            if not await simplex.is_blocked(await self.columns.price(inverse_row, test), test):
                await simplex.publish(inverse_row, row.direction)
                return RebuildReason.UNBOUNDED_STEP
        # CHUZR passes over the row until its value is next set.
        await simplex.set_row(fields.INFEASIBILITY, row.slot, fields.STILL_LISTED)
        self.control.passed_over = True
        return None

    async def reject_pivot(self, row: LeavingRow, weight: float) -> RebuildReason:
        """Handle a pivot that has failed its check. If a rebuild cannot help, other rows are to go first."""
        if not self.control.since_rebuild and self.simplex.rule != fields.FIXED:
            await self.simplex.set_row(fields.ROW_WEIGHT, row.slot, 1e4 * max(weight, row.weight))
        return RebuildReason.INACCURACY

    async def _publish_on_true_bounds(self) -> None:
        """Publish the basis, with each nonbasic variable on one of its true bounds."""
        await self.columns.release_prices()
        if not self.control.feasible:
            await self.simplex.compute_prices(true_costs=True)
            await self.simplex.make_dual_feasible(phase_one=False, perturbation=0.0)
        await self.simplex.publish()

    async def _clean_up(self) -> FinalStatus:
        """Let the primal method go on from this basis with the true costs. It also finds any ray."""
        await self._publish_on_true_bounds()
        layout = self.simplex.layout
        steps = await PrimalSimplex.open(self.simplex.space, layout.primal, layout.primal_state)
        primal = Sequential(steps, Log(self.monitor))
        primal.control.iterations = self.control.iterations
        final = await primal.solve()
        self.counts.cleanup_iterations = primal.control.iterations - self.control.iterations
        self.counts.inversions += primal.counts.inversions
        self.counts.repairs += primal.counts.repairs
        self.counts.eta_length_sum += primal.counts.eta_length_sum
        return final
