"""What every method hands back from one run on the chip."""

from dataclasses import dataclass, field

from cellsim.chip import Run
from solvers.lp import Answer
from solvers.lp.basis import Basis
from solvers.lp.matrix import Floats


@dataclass(frozen=True)
class Outcome:
    """What a method hands back from one run on the chip.

    `answer` is in scaled units, unchecked, and None unless the status is one that has a proof.
    """

    status: str
    answer: Answer | None
    basis: Basis
    """The last one, whatever the status."""
    x: Floats
    """The columns' last values, in scaled units, whatever the status."""
    run: Run
    counts: dict[str, int]
    """Raw counters, which can be added over runs."""
    layouts: list[dict[str, int | str]] = field(default_factory=list)
    """Where the method put its data."""
    warnings: tuple[str, ...] = ()
