"""What the steps of an iteration hand to each other. All are plain numbers, so they also fit in messages."""

from enum import Enum, auto
from typing import NamedTuple

FLIP = -1
"""The position of a pivot in which the entering variable only goes to its other bound."""


class Rules(NamedTuple):
    """What the referee asks of the iterations until the next refresh."""

    cost_share: float
    """0 in phase I, 1 in phase II."""
    perturbation: float
    least_pivot: float
    optimality: float
    """A smaller gain does not enter."""


class Candidate(NamedTuple):
    """CHUZC's choice, with its prices as they have been updated."""

    variable: int
    reduced_cost: float
    weight: float

    @property
    def direction(self) -> float:
        return 1.0 if self.reduced_cost < 0 else -1.0


class Measure(NamedTuple):
    """What a candidate's own column says about it."""

    reduced_cost: float
    weight: float
    step: float
    """The longest that Harris's test allows the basic variables."""
    bound: float
    """The candidate's own bound that it moves toward."""
    distance: float


class Pivot(NamedTuple):
    """CHUZR's choice: with the column, all that a copy of the state needs to follow it."""

    entering: int
    leaving: int
    position: int
    change: float
    """In the entering variable. It is 0 in a degenerate pivot."""
    reduced_cost: float
    weight: float
    """The entering variable's Devex weight, or 0 if a new reference framework begins."""
    value: float
    """This and the next two are the leaving variable's."""
    side: float
    cost_change: float


class Refusal(Enum):
    """Why a candidate gives no pivot."""

    UNATTRACTIVE = auto()
    SMALL_PIVOT = auto()
    UNBLOCKED = auto()
