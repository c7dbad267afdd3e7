"""From a basis to a verdict: the phases, the guard against stalling, and the watch on rounding errors.

The solver alternates between a refresh and a stretch of iterations. Every member runs this, and decides only
on what the team has agreed, so all members decide alike.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto

from solvers.standard.columns import Entering
from solvers.standard.fields import LARGEST_FINITE
from solvers.standard.iteration import Direct, Refusal, Rules
from solvers.standard.refresh import Refresh
from solvers.standard.settings import STRETCH

STALL = 40
"""So many degenerate pivots in a row have the bounds perturbed."""
MOST_SETBACKS = 40
"""The solver gives up after so many setbacks, and one more for each `STRETCH` x 10 iterations."""


@dataclass
class Counts:
    """What the result reports beside the iterations."""

    phase_one_iterations: int = 0
    bound_flips: int = 0
    perturbations: int = 0
    rebuilds: int = 0
    rebuild_pivots: int = 0


@dataclass
class Progress:
    """What a member carries through a whole solve."""

    on_iteration: Callable[[int, int], None] | None
    """Is told the numbers of the entering and the leaving variable."""
    iterations: int = 0
    counts: Counts = field(default_factory=Counts)


@dataclass(frozen=True)
class Verdict:
    """A status of the result, or `rebuild`. For `unbounded`, the column that nothing blocks."""

    status: str
    column: Entering | None = None


class _End(Enum):
    """Why a stretch ended."""

    FULL = auto()
    STALL = auto()
    LIMIT = auto()
    NO_COLUMN = auto()
    ONLY_REFUSED_COLUMNS = auto()
    UNBLOCKED = auto()


class Control:
    """One stage of a solve. If it is `provisional`, a later stage confirms its verdict."""

    def __init__(self, protocol: Direct, progress: Progress, limit: float, *, provisional: bool) -> None:
        self._protocol, self._refresh, self._progress = protocol, Refresh(protocol), progress
        self._limit, self._provisional = limit, provisional
        self._tolerances = tolerances = protocol.member.tolerances
        self.setbacks = 0
        """How often feasibility has been lost, or a verdict has had to be tried again on the true bounds."""
        self._perturbation = 0.0
        self._feasibility, self._least_pivot = tolerances.feasibility, tolerances.safe_pivot
        self._feasible = self._polishing = self._polished = False
        self._on_bounds = True
        """Whether the bounds are the true ones, with no nonbasic variable past them."""
        self._violation = self._error = self._first_error = 0.0
        self._built_at = 0
        self._entering: Entering | None = None

    async def run(self, *, rebuilding: bool) -> Verdict:
        """Start from a tableau that holds the problem's matrix, and go on to a verdict or a rebuild."""
        progress = self._progress
        self._error = await self._refresh.first_values(keep_values=rebuilding)
        if rebuilding:
            progress.counts.rebuilds += 1
            progress.counts.rebuild_pivots += await self._protocol.restore_basis()
            self._error = await self._refresh.values(clamp=self._on_bounds)
        # An ill-conditioned basis has a large error at once, which another rebuild would not cure.
        self._first_error, self._built_at = self._error, progress.iterations

        while (
            self._error < LARGEST_FINITE
            and self.setbacks <= MOST_SETBACKS + progress.iterations / STRETCH / 10
        ):
            await self._choose_phase()
            before = progress.iterations
            end = await self._stretch()
            if end is _End.LIMIT:
                await self._refresh.flush()
                return Verdict("iteration_limit")
            if verdict := self._judge(end, moved=progress.iterations > before):
                return verdict
            self._error = await self._refresh.values(clamp=self._on_bounds)
            if self._error > max(self._tolerances.error, 100 * self._first_error):
                return Verdict("rebuild")
        return Verdict("numerical_trouble")

    async def _choose_phase(self) -> None:
        self._violation = await self._refresh.violation(self._perturbation)
        feasible = self._violation <= self._feasibility
        self.setbacks += self._feasible and not feasible
        self._feasible = feasible
        await self._refresh.reduced_costs(self._feasibility, float(feasible))

    async def _stretch(self) -> _End:
        protocol, progress, tolerances = self._protocol, self._progress, self._tolerances
        rules = Rules(float(self._feasible), self._perturbation, self._least_pivot)
        done, stalled, refused = 0, 0, False
        await protocol.begin(tolerances.last_optimality if self._polishing else tolerances.optimality)
        while done < STRETCH and stalled < STALL:
            self._entering = entering = await protocol.choose_column()
            if entering is None:
                return _End.ONLY_REFUSED_COLUMNS if refused and not self._polishing else _End.NO_COLUMN
            if progress.iterations >= self._limit:
                return _End.NO_COLUMN if self._polishing and not done else _End.LIMIT
            # As in EXPAND, the slack grows, so that a variable that has used it up still has a little.
            leaving = await protocol.iterate(entering, rules, tolerances.slack * (1 + done / STRETCH))
            if leaving is Refusal.UNBLOCKED and self._feasible and not self._polishing:
                return _End.UNBLOCKED
            if isinstance(leaving, Refusal):
                refused = True
                await protocol.pass_over(entering)
                continue
            done += 1
            stalled = stalled + 1 if leaving is not None and leaving.distance <= tolerances.slack else 0
            self._on_bounds = False
            progress.iterations += 1
            progress.counts.phase_one_iterations += not self._feasible
            progress.counts.bound_flips += leaving is None
            if progress.on_iteration is not None:
                progress.on_iteration(entering.number, (leaving or entering).number)
        return _End.STALL if stalled >= STALL else _End.FULL

    def _judge(self, end: _End, *, moved: bool) -> Verdict | None:
        """Give a verdict, or prepare the next stretch to remove the first doubt that remains."""
        tolerances, least_pivot = self._tolerances, self._least_pivot
        self._least_pivot, self._polishing = tolerances.safe_pivot, False
        may_go_on = not self._feasible or end is _End.ONLY_REFUSED_COLUMNS
        if end is _End.STALL:
            # Any vertex of the perturbed problem is nondegenerate, so the next step makes progress.
            first = tolerances.perturbation / 2 ** min(self.setbacks, 6)
            self._perturbation = max(2 * self._perturbation, first)
            self._progress.counts.perturbations += 1
        elif end is _End.FULL or (moved and may_go_on):
            pass
        elif self._provisional:
            return self._verdict(end)
        elif not moved and self._error > self._error_of_a_rebuild():
            return Verdict("rebuild")
        elif end is _End.ONLY_REFUSED_COLUMNS and least_pivot > tolerances.tiny_pivot:
            self._least_pivot = least_pivot / 100
        elif not self._on_bounds:
            self._perturbation, self._on_bounds = 0.0, True
            self.setbacks += 1
        elif not self._feasible and self._violation <= tolerances.last_feasibility:
            self._feasibility = tolerances.last_feasibility
        elif end is not _End.UNBLOCKED and not self._polished:
            self._polishing = self._polished = True
        else:
            return self._verdict(end)
        return None

    def _error_of_a_rebuild(self) -> float:
        """The error that is not worth a rebuild, even for an answer."""
        recent = self._progress.iterations - self._built_at < STRETCH
        return max(self._tolerances.last_error, 10 * self._first_error if recent else 0.0)

    def _verdict(self, end: _End) -> Verdict:
        if end is _End.UNBLOCKED:
            return Verdict("unbounded", self._entering)
        return Verdict("optimal" if self._feasible else "infeasible")
