"""What to do after a stretch of iterations. This is control code: it touches no data on the chip.

A solve ends, because every stretch does one of three things. It improves the objective of its phase; or it
removes one of a few doubts about a verdict; or it has a setback, a rebuild or a stall, which are rationed.
"""

from __future__ import annotations

from enum import Enum, auto

from solvers.standard.settings import STRETCH, Tolerances

_SETBACKS = 40
"""Allowed in any solve. A large one gets another for each hundred variables."""
_USELESS_ERROR = 1e6
"""In the probe of a tableau that has just been built."""
_PROVISIONAL_SETBACKS = 3
"""Single precision that keeps losing ground is better left to double."""


class End(Enum):
    """Why a stretch ended."""

    FULL = auto()
    STALL = auto()
    LIMIT = auto()
    NO_COLUMN = auto()
    ONLY_REFUSED_COLUMNS = auto()
    UNBLOCKED = auto()


class Next(Enum):
    REFRESH = auto()
    REBUILD = auto()
    ANSWER = auto()


class TerminationControl:
    """Keeps the tolerances in force. If it is `provisional`, a later stage confirms its verdict."""

    def __init__(self, tolerances: Tolerances, variables: int, *, provisional: bool) -> None:
        self._tolerances, self._provisional = tolerances, provisional
        self._setbacks = 0
        """Losses of feasibility or of a basic column, and verdicts retried on the true bounds."""
        self._most_setbacks = _PROVISIONAL_SETBACKS if provisional else _SETBACKS + variables // 100
        self._detours_left = _SETBACKS + variables
        """Rebuilds and stalls."""
        self._violation = self._error = self._first_error = 0.0
        self._since_rebuild = 0
        self._polished = False

        self.feasible = False
        self.on_bounds = True
        """Whether the bounds are the true ones, and the next refresh may put nonbasic variables on them."""
        self.polishing = False
        """Whether this is the one stretch that prices more strictly."""
        self.perturbation = 0.0
        self.feasibility = tolerances.feasibility
        self.least_pivot = tolerances.safe_pivot
        self.least_rebuild_pivot = tolerances.tiny_pivot / 10

    @property
    def hopeless(self) -> bool:
        return (
            self._setbacks > self._most_setbacks
            or self._detours_left < 0
            or self._first_error > _USELESS_ERROR
        )

    def built(self, error: float, lost_columns: int) -> None:
        """An ill-conditioned basis has a large error at once, which another rebuild would not cure."""
        self._error = self._first_error = error
        self._since_rebuild = 0
        if lost_columns:  # should the same basis come back, its tiny pivots are real
            self._setbacks += 1
            self.least_rebuild_pivot = max(self.least_rebuild_pivot / 100, self._tolerances.noise)

    def choose_phase(self, violation: float) -> None:
        feasible = violation <= self.feasibility
        self._setbacks += self.feasible and not feasible
        self._violation, self.feasible = violation, feasible

    def refreshed(self, error: float) -> Next:
        self._error = error
        return (
            self._rebuild() if error > max(self._tolerances.error, 100 * self._first_error) else Next.REFRESH
        )

    def judge(self, end: End, iterations: int) -> Next:
        """After a stretch of so many `iterations`."""
        least_pivot = self.least_pivot
        self.least_pivot, self.polishing = self._tolerances.safe_pivot, False
        self.on_bounds &= iterations == 0
        self._since_rebuild += iterations
        if end is End.STALL:
            self._perturb()
        unfinished = not self.feasible or end is End.ONLY_REFUSED_COLUMNS
        if end in (End.FULL, End.STALL) or (iterations and unfinished):
            return Next.REFRESH
        if self._provisional:
            return Next.ANSWER
        return self._remove_a_doubt(end, least_pivot, fresh=iterations == 0)

    def _remove_a_doubt(self, end: End, least_pivot: float, *, fresh: bool) -> Next:
        """The stretch found nothing more to do. Before that is believed, each possible cause is ruled out."""
        tolerances = self._tolerances
        unavoidable = 10 * self._first_error if self._since_rebuild < STRETCH else 0.0
        if fresh and self._error > max(tolerances.last_error, unavoidable):
            return self._rebuild()
        if end is End.ONLY_REFUSED_COLUMNS and least_pivot > tolerances.tiny_pivot:
            self.least_pivot = least_pivot / 100
        elif not self.on_bounds:
            self.perturbation, self.on_bounds = 0.0, True
            self._setbacks += 1
        elif not self.feasible and self._violation <= tolerances.last_feasibility:
            self.feasibility = tolerances.last_feasibility
        elif end is not End.UNBLOCKED and not self._polished:
            self.polishing = self._polished = True
        else:
            return Next.ANSWER
        return Next.REFRESH

    def _perturb(self) -> None:
        """A vertex of the perturbed problem is not degenerate, so the next step makes progress."""
        first = self._tolerances.perturbation / 2 ** min(self._setbacks, 6)
        self.perturbation = max(2 * self.perturbation, first)
        self.on_bounds = False
        self._detours_left -= 1

    def _rebuild(self) -> Next:
        self._detours_left -= 1
        return Next.REBUILD
