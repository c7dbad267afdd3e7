"""What the steps of an iteration hand to each other. All are plain numbers, so they also fit in an order."""

from typing import NamedTuple


class LeavingRow(NamedTuple):
    """CHUZR's choice."""

    slot: int
    variable: int
    direction: float
    """1 if the variable is above its upper bound, and -1 if it is below its lower bound."""
    violation: float
    span: float
    """The RANGE that the variable will have in `prices` when it has left."""
    weight: float


class RatioTest(NamedTuple):
    """The parameters of the ratio test for one row."""

    direction: float
    slope: float
    """The rate at which the dual objective first rises with the step."""
    least_pivot: float


class EnteringColumn(NamedTuple):
    """CHUZC's choice."""

    variable: int
    entry: float
    """The pivot, as the pivot row has it."""
    step: float
    """The dual step. If the variable's reduced cost was past zero, the step is 0 and the cost has a shift."""
    shift: float
    flips: int
    gain: float
    """The rise in the dual objective."""


class DualStep(NamedTuple):
    """What the owners of the columns need to update their reduced costs."""

    entering: int
    leaving: int
    direction: float
    step: float
    least_pivot: float
    flipping: bool
    span: float

    @classmethod
    def of(cls, row: LeavingRow, column: EnteringColumn, test: RatioTest) -> "DualStep":
        flipping = column.flips > 0
        return cls(
            column.variable, row.variable, row.direction, column.step, test.least_pivot, flipping, row.span
        )
