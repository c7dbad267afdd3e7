"""The iterations of a small solve, from which `solvers.tableaux` recomputes its tableaux."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from solvers.lp import Problem
from solvers.lp.matrix import Floats

MOST_ROWS = 16
MOST_COLUMNS = 24


def is_small(shape: tuple[int, int]) -> bool:
    """Whether a tableau of this shape is small enough to be shown."""
    return 0 < shape[0] <= MOST_ROWS and 0 < shape[1] <= MOST_COLUMNS


class Move(NamedTuple):
    """One iteration. The variables are numbered: the columns from 0, and then the rows."""

    entering: int
    leaving: int
    step: float
    """How far the entering variable moved, in the user's units."""
    feasible: bool


@dataclass
class SimplexPath:
    """What a run has told its monitor."""

    problem: Problem
    units: Floats
    """The unit in which the run measured each variable."""
    pivots: list[tuple[int, int]]
    """The entering and leaving variables of the whole solve, with any later runs."""
    moves: list[Move] = field(default_factory=list)
    owners: dict[int, dict[int, str]] = field(default_factory=dict)
    """After so many iterations a tableau was made afresh: its basic variables, each with its row's owner."""
