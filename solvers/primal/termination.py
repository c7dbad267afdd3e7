"""The decisions between stretches of iterations: the phase, the guard against stalling, and the verdict.

A solve alternates between a refresh, which computes values and prices, and a stretch, which updates them.
All tolerances are in the units of the scaled problem, whose typical entry, bound and cost are near 1.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum, auto

from solvers.primal.choices import Pivot, Rules
from solvers.primal.field_indices import LARGEST_FINITE, STUCK

SLACK = 2e-10
"""How far Harris's test first lets a variable pass its bound. As in EXPAND, it grows through a stretch."""
FEASIBILITY, LAST_FEASIBILITY = 1e-9, 1e-8
"""A larger violation starts phase I; one that phase I cannot remove is forgiven up to the second."""
OPTIMALITY, LAST_OPTIMALITY = 1e-9, 1e-12
"""A smaller gain does not enter; the second holds for one stretch before an answer is given."""
SAFE_PIVOT, LAST_PIVOT = 1e-5, 1e-9
"""A pivot below the first is taken only if no column offers a better one."""
PERTURBATION = 1e-6
STALL = 40
"""So many degenerate pivots in a row have the bounds perturbed."""
MOST_SETBACKS = 60
"""The solver gives up after so many setbacks. It grows as the root of the iterations, so any cycle ends."""


class End(Enum):
    """Why a stretch ended."""

    STALE = auto()
    """The inverse is due to be replaced, or the updated numbers have proved inaccurate."""
    STALL = auto()
    NO_COLUMN = auto()
    ONLY_SMALL_PIVOTS = auto()
    UNBLOCKED = auto()


@dataclass
class TerminationControl:
    """It sees only numbers, and its fields are its whole state, so a copy of them decides alike."""

    feasible: bool = False
    on_bounds: bool = True
    """Whether the bounds are the true ones, and a refresh puts the nonbasic variables exactly on them."""
    polish: int = 0
    """0 before the one stretch at `LAST_OPTIMALITY`, 1 during it, 2 after it."""
    perturbation: float = 0.0
    feasibility: float = FEASIBILITY
    least_pivot: float = SAFE_PIVOT
    violation: float = 0.0
    best_objective: float = math.inf
    setbacks: int = 0
    iterations: int = 0
    stretch: int = 0
    """The iterations since the last refresh."""
    degenerate: int = 0
    """How many of the latest ones made no progress."""

    @property
    def rules(self) -> Rules:
        optimality = LAST_OPTIMALITY if self.polish == 1 else OPTIMALITY
        return Rules(float(self.feasible), self.perturbation, self.least_pivot, optimality)

    @property
    def slack(self) -> float:
        return SLACK * (1 + min(self.stretch, 300) / 100)

    @property
    def stalled(self) -> bool:
        return self.degenerate >= STALL

    @property
    def trusts_rays(self) -> bool:
        """Whether to believe a column that nothing blocks. Phase I has none, and a tiny gain may be noise."""
        return self.feasible and self.polish != 1

    @property
    def hopeless(self) -> bool:
        return (
            self.violation > LARGEST_FINITE
            or self.setbacks > MOST_SETBACKS + math.isqrt(self.iterations) // 4
        )

    def note_violation(self, violation: float) -> None:
        """Choose the phase from the largest violation of a working bound by fresh values."""
        feasible = violation <= self.feasibility
        if feasible != self.feasible:
            self.setbacks += self.feasible
            self.best_objective = math.inf
        self.feasible, self.violation = feasible, violation

    def note_objective(self, objective: float) -> None:
        """End a refresh. Iterations that have not improved the phase's objective are a setback."""
        if self.stretch and not objective < self.best_objective:
            self.setbacks += 1
        self.best_objective = min(self.best_objective, objective)
        self.stretch = 0

    def note_pivot(self, pivot: Pivot) -> None:
        self.iterations += 1
        self.stretch += 1
        self.on_bounds = False
        # Removing a fixed variable is progress however short the step, since it never comes back.
        self.degenerate = 0 if abs(pivot.change) > SLACK or pivot.side == STUCK else self.degenerate + 1

    def note_repair(self) -> None:
        self.setbacks += 1
        self.best_objective = math.inf

    def judge(self, end: End) -> str | None:
        """The status if it stands. If not, remove one doubt: a new inverse and a refresh must follow."""
        least_pivot, self.least_pivot = self.least_pivot, SAFE_PIVOT
        if self.polish == 1:
            self.polish = 2
            if not self.stretch and end is not End.STALE:
                end = End.NO_COLUMN
        if end is End.STALL:
            # No vertex of the perturbed problem is degenerate, so the next step makes progress.
            self.perturbation = max(2 * self.perturbation, PERTURBATION / 2 ** min(self.setbacks, 6))
            self.degenerate, self.best_objective = 0, math.inf
            self.setbacks += self.perturbation > 100 * PERTURBATION
        elif end is End.STALE:
            self.setbacks += not self.stretch
        elif self.stretch and (not self.feasible or end is End.ONLY_SMALL_PIVOTS or self.perturbation):
            pass
        elif end is End.ONLY_SMALL_PIVOTS and least_pivot > 2 * LAST_PIVOT:
            self.least_pivot = least_pivot / 100
        elif not self.on_bounds:
            self.perturbation, self.on_bounds, self.best_objective = 0.0, True, math.inf
            self.setbacks += 1
        elif not self.feasible and self.feasibility < self.violation <= LAST_FEASIBILITY:
            self.feasibility = LAST_FEASIBILITY
        elif end is End.UNBLOCKED:
            return "unbounded"
        elif not self.polish:
            self.polish = 1
        else:
            return "optimal" if self.feasible else "infeasible"
        return None
