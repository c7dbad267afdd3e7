"""The decisions between stretches of iterations: the phase, the perturbation, and when to hand over.

A solve alternates between a refresh, which computes prices and values, and a stretch, which updates them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum, auto

from solvers.dual.field_indices import SLACK

PERTURBATION = 5e-7
OPTIMALITY = 1e-11
"""If the true costs leave a larger dual infeasibility, the primal method cleans up."""
STALL = 200
"""So many degenerate pivots in a row have the costs perturbed again."""
DISAGREEMENT, FRESH_DISAGREEMENT = 1e-7, 1e-4
"""The shares by which the row's and the column's pivot may differ: in a stretch, and at its start."""
LEAST_PIVOTS = 1e-9, 3e-8, 1e-6
"""A smaller entry is no candidate: with fewer than 10 updates, fewer than 20, and more."""
NEGLIGIBLE = 1e-13
"""A row proves infeasibility only if its entries up to this share of its norm need not be ignored,"""
CLEAR_VIOLATION = 1e-7
"""and if it does so by this margin."""
MOST_SETBACKS = 40
"""The primal method takes over after so many setbacks. It grows as the root of the iterations."""


class End(Enum):
    """Why a stretch ended."""

    DUE = auto()
    """A routine refresh is due."""
    TROUBLE = auto()
    """The updated numbers have proved inaccurate, or are to be doubted before a verdict."""
    STALL = auto()
    NO_ROW = auto()
    INFEASIBLE = auto()
    LIMIT = auto()


@dataclass
class TerminationControl:
    """It sees only numbers, and is the same for every way to schedule the steps."""

    interval: int
    """The iterations after which the next INVERT brings a refresh."""
    phase_one: bool = True
    objective: float = 0.0
    """The dual objective of the phase, with the working costs."""
    best_objective: float = -math.inf
    iterations: int = 0
    stretch: int = 0
    """The iterations since the last refresh."""
    degenerate: int = 0
    """How many of the latest ones made no progress."""
    setbacks: int = 0
    passed_over: bool = False
    """Whether an infeasible row has been set aside since the last refresh."""

    @classmethod
    def for_shape(cls, size: int, variables: int) -> TerminationControl:
        """A refresh passes over all the columns, so it is rarer where they far outnumber the rows."""
        return cls(min(max(size // 8, 20 * variables // max(size, 1), 100), 1000))

    @property
    def hopeless(self) -> bool:
        return not math.isfinite(self.objective) or self.setbacks > MOST_SETBACKS + math.isqrt(
            self.iterations
        )

    def choose_phase(self, infeasibility: float, end: End) -> None:
        """Phase II never gives way to phase I: costs are shifted instead, and the clean-up decides."""
        if self.phase_one and (infeasibility <= SLACK or end is End.NO_ROW):
            self.phase_one, self.best_objective = False, -math.inf

    def note_objective(self, objective: float) -> None:
        """End a refresh. Iterations that have not improved the objective are a setback."""
        self.setbacks += not objective > self.best_objective
        self.objective, self.best_objective = objective, max(self.best_objective, objective)
        self.stretch, self.degenerate, self.passed_over = 0, 0, False

    def note_pivot(self, gain: float) -> None:
        self.iterations += 1
        self.stretch += 1
        self.objective += gain
        self.degenerate = 0 if gain > 0 else self.degenerate + 1

    def agrees(self, by_row: float, by_column: float) -> bool:
        """Whether the pivot can be trusted, as the row and the column have it."""
        share = DISAGREEMENT if self.stretch else FRESH_DISAGREEMENT
        return abs(by_row - by_column) <= share * abs(by_column)


def least_pivot(updates: int) -> float:
    return LEAST_PIVOTS[min(updates // 10, 2)]
