"""What the steps of an iteration hand to each other. All are plain numbers, so they also fit in an order."""

from typing import NamedTuple


class Row(NamedTuple):
    """CHUZR's choice."""

    slot: int
    variable: int
    direction: float
    """1 if the variable is above its ceiling, -1 if it is below its floor."""
    violation: float
    span: float
    """Its range when it has left, as `prices` has it."""
    weight: float


class Test(NamedTuple):
    """What the owners of the columns need for the first pass of the ratio test."""

    direction: float
    slope: float
    least_pivot: float


class Column(NamedTuple):
    """CHUZC's choice."""

    variable: int
    entry: float
    """The pivot, as the row has it."""
    step: float
    """The dual step. If the variable's reduced cost was past zero, it is 0 and the cost has a `shift`."""
    shift: float
    flips: int
    gain: float
    """In the dual objective."""


class Step(NamedTuple):
    """What the owners of the columns need to update their reduced costs."""

    entering: int
    leaving: int
    direction: float
    step: float
    least_pivot: float
    flipping: bool
    span: float
