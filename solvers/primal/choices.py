"""What the steps of an iteration hand to each other. All are plain numbers, so they also fit in messages."""

from enum import Enum, auto
from typing import NamedTuple

from solvers.primal.field_indices import STUCK
from solvers.simplex.termination import Tolerances

FLIP = -1
"""The position of a basis change in which the entering variable only goes to its other bound."""
DRIFT = 1e-6
"""The relative error that is allowed in an updated reduced cost."""


class Candidate(NamedTuple):
    """CHUZC's choice of an entering variable, with its updated reduced cost and Devex weight."""

    variable: int
    reduced_cost: float
    weight: float

    @property
    def direction(self) -> float:
        return 1.0 if self.reduced_cost < 0 else -1.0


class FirstPass(NamedTuple):
    """The result of CHUZR's first pass, which also recomputes the candidate's reduced cost and weight."""

    step: float
    """The longest step that Harris's test allows the basic variables."""
    reduced_cost: float
    weight: float
    bound: float
    """The candidate's own bound that it moves toward."""
    distance: float

    def contradicts(self, updated_cost: float) -> bool:
        """Whether an updated reduced cost differs from this one by more than rounding explains."""
        return not abs(updated_cost - self.reduced_cost) <= DRIFT * (1e-3 + abs(self.reduced_cost))


class BasisChange(NamedTuple):
    """CHUZR's choice. With the pivot column, it is all that a copy of the state needs for UPDATE."""

    entering: int
    leaving: int
    position: int
    step: float
    """The change in the entering variable."""
    reduced_cost: float
    weight: float
    """The entering variable's Devex weight, or 0 if a new reference framework begins."""
    value: float
    """This field and the next two describe the leaving variable."""
    side: float
    cost_change: float

    @property
    def is_flip(self) -> bool:
        return self.position == FLIP

    @property
    def is_degenerate(self) -> bool:
        """Removing a fixed variable is progress however short the step, since it never comes back."""
        return not abs(self.step) > Tolerances.slack and self.side != STUCK


class Rejection(Enum):
    """Why a candidate gives no basis change."""

    UNATTRACTIVE = auto()
    SMALL_PIVOT = auto()
    UNBOUNDED_STEP = auto()
