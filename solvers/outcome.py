"""What every method hands back from one run on the chip."""

from collections.abc import Callable
from dataclasses import dataclass, field

from cellsim.chip import Run
from solvers.lp import Answer

Progress = Callable[[int], object]
"""Is told the count of iterations after each one."""


@dataclass(frozen=True)
class Outcome:
    """`answer` is in scaled units, unchecked, and None unless the status is one that has a proof."""

    status: str
    answer: Answer | None
    pivots: list[tuple[int, int]]
    """The entering and leaving variable of each iteration: the columns from 0, then the rows."""
    run: Run
    counts: dict[str, int]
    """Raw counters, which can be added over runs."""
    layouts: list[dict[str, int | str]] = field(default_factory=list)
    """Where the method put its data."""
    warnings: tuple[str, ...] = ()
