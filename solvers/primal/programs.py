"""The sequential primal method as it runs on the chip, and what it shares with the parallel methods."""

from dataclasses import dataclass

from solvers.primal.choices import BasisChange, Candidate, Rejection
from solvers.primal.log import Log
from solvers.primal.memory_layout import FinalStatus
from solvers.primal.simplex import Simplex
from solvers.simplex.termination import RebuildReason
from solvers.sparse.product_form.invert import InverseStore, Inverter

LONGEST_INTERVAL = 1000
"""The most iterations between rebuilds. Only bound flips, which add no eta, can come so far."""


@dataclass
class Counts:
    """The counters of an iterating unit. docs/sparse.md defines them."""

    phase_one_iterations: int = 0
    bound_flips: int = 0
    perturbations: int = 0
    inversions: int = 0
    repairs: int = 0
    eta_length_sum: int = 0
    page_misses: int = 0


class IteratingUnit:
    """The bookkeeping of any unit that makes primal iterations."""

    def __init__(self, simplex: Simplex, log: Log) -> None:
        self.simplex = simplex
        self.control = simplex.control
        self.log = log
        self.counts = Counts()
        self.small_pivots = False
        """Whether a candidate has been rejected for its small pivots since the last rebuild."""
        self.ray = 0, 0.0
        """The variable and the direction of the last step that nothing blocked."""

    async def rebuild(self) -> None:
        self.log.objective = await self.simplex.rebuild()
        self.small_pivots = False

    def count_iteration(self, change: BasisChange) -> None:
        self.counts.phase_one_iterations += not self.control.feasible
        self.counts.bound_flips += change.is_flip
        self.counts.eta_length_sum += self.simplex.factor.updates
        self.control.note_iteration(degenerate=change.is_degenerate)
        self.log.note(change, self.control.feasible, self.simplex.space.unit.now)

    def reason_without_candidate(self) -> RebuildReason:
        return RebuildReason.SMALL_PIVOTS if self.small_pivots else RebuildReason.NO_CANDIDATE

    def reason_after_chuzr(
        self, candidate: Candidate, change: BasisChange | Rejection
    ) -> RebuildReason | None:
        """The reason, if any, to end the interval rather than act on CHUZR's choice."""
        if change is Rejection.UNBOUNDED_STEP and self.control.trusts_rays:
            self.ray = candidate.variable, candidate.direction
            return RebuildReason.UNBOUNDED_STEP
        if isinstance(change, Rejection) or self.control.iterations < self.log.monitor.limit:
            return None
        if self.control.polishing and not self.control.since_rebuild:
            return RebuildReason.NO_CANDIDATE  # the solution stands without its polish
        return RebuildReason.ITERATION_LIMIT

    def end_interval(self, reason: RebuildReason) -> FinalStatus | None:
        """Return the final status, or None if a rebuild must follow."""
        if reason is RebuildReason.ITERATION_LIMIT:
            return FinalStatus("iteration_limit")
        self.counts.perturbations += reason is RebuildReason.STALL
        status = self.control.decide(reason)
        return FinalStatus(status, *self.ray) if status else None


class Sequential(IteratingUnit):
    """The whole method on one unit. A subclass can get its inverses elsewhere."""

    def __init__(self, simplex: Simplex, log: Log) -> None:
        super().__init__(simplex, log)
        self._inverter: Inverter | None = None
        self._store = InverseStore()

    async def solve(self) -> FinalStatus:
        """Go from the first basis to a final status, and publish the last state."""
        await self.simplex.crash()
        await self.invert()
        while (final := await self.run_interval()) is None:
            if self.simplex.factor.updates:
                await self.invert()
        await self.simplex.publish(final)
        self.counts.page_misses = self.simplex.space.page_misses
        return final

    async def run_interval(self) -> FinalStatus | None:
        """Rebuild, and iterate until there is a reason to rebuild again."""
        await self.rebuild()
        if self.control.hopeless:
            return FinalStatus("numerical_trouble")
        while (reason := await self.iterate()) is None:
            pass
        return self.end_interval(reason)

    async def iterate(self) -> RebuildReason | None:
        """Make one iteration. Return a reason if a rebuild must come next."""
        simplex = self.simplex

        candidate = await simplex.choose_column()  # CHUZC
        if candidate is None:
            return self.reason_without_candidate()

        await simplex.ftran(candidate.variable)  # FTRAN

        first_pass = await simplex.first_pass(candidate)  # CHUZR
        if self.control.since_rebuild and first_pass.contradicts(candidate.reduced_cost):
            return RebuildReason.INACCURACY
        change = await simplex.choose_row(candidate, first_pass)
        if reason := self.reason_after_chuzr(candidate, change):
            return reason
        if isinstance(change, Rejection):
            self.small_pivots |= change is Rejection.SMALL_PIVOT
            await simplex.reject(candidate.variable)
            return None

        self.count_iteration(change)
        await simplex.update(change)  # UPDATE
        if not change.is_flip:
            await simplex.btran(change.position)  # BTRAN
            await simplex.price()  # PRICE
        await simplex.update_prices(change)
        return await self.end_iteration(change)

    async def end_iteration(self, change: BasisChange) -> RebuildReason | None:
        if self.control.stalled:
            return RebuildReason.STALL
        if self.simplex.factor.is_stale or self.control.since_rebuild >= LONGEST_INTERVAL:
            return RebuildReason.UPDATE_LIMIT
        return None

    async def invert(self) -> None:
        """INVERT: give the factor an inverse of the present basis."""
        simplex = self.simplex
        if self._inverter is None:
            self._inverter = Inverter(simplex.space, simplex.layout.matrix)
        await simplex.write_heading(simplex.basic)
        inverse = await self._inverter.build(simplex.basic, self._store)
        with simplex.phase("INVERT"):
            await simplex.factor.install(inverse)
        self.counts.inversions += 1
        if inverse.repairs:
            await simplex.repair(inverse.repairs)
            self.counts.repairs += len(inverse.repairs)
