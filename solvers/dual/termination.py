"""What the dual methods add to the shared termination control: the dual objective, and their tolerances."""

from __future__ import annotations

import math
from dataclasses import dataclass

from solvers.simplex.termination import TerminationControl

PERTURBATION = 5e-7
"""The least fraction by which a cost is perturbed."""
OPTIMALITY = 1e-11
"""If the true costs leave a larger dual infeasibility, the primal method cleans up."""
LEAST_PIVOTS = 1e-9, 3e-8, 1e-6
"""A smaller entry is no candidate of the ratio test: with fewer than 10 updates, fewer than 20, and more."""
NEGLIGIBLE_ENTRY = 1e-13
"""A proof of infeasibility may ignore only the entries below this fraction of the row's norm."""
CLEAR_VIOLATION = 1e-7
"""A proof of infeasibility must hold by this margin."""
_PIVOT_ERROR = 1e-7
"""The fraction by which the row's and the column's pivot may differ."""
_FRESH_PIVOT_ERROR = 1e-4
"""The same just after a rebuild, when another rebuild could not help."""
_MOST_SETBACKS = 40
"""The primal method takes over after so many setbacks, plus the square root of the iterations."""


@dataclass
class DualTerminationControl(TerminationControl):
    """The control of `dual`, `sip` and `pami`. Here `feasible` means dual feasible."""

    stall_length = 200

    objective: float = 0.0
    """The dual objective of the phase, with the working costs. It rises."""
    passed_over: bool = False
    """Whether an infeasible row has been set aside since the last rebuild."""

    @property
    def hopeless(self) -> bool:
        """Whether the primal method should take over."""
        too_many = self.setbacks > _MOST_SETBACKS + math.isqrt(self.iterations)
        return too_many or not math.isfinite(self.objective)

    def begin_interval(self, objective: float) -> None:
        self.note_rebuild(-objective, must_improve=True)
        self.objective = objective
        self.degenerate = 0
        self.passed_over = False

    def note_gain(self, gain: float) -> None:
        """Note an iteration, and its gain in the dual objective."""
        self.note_iteration(degenerate=not gain > 0)
        self.objective += gain

    def trusts_pivot(self, by_row: float, by_column: float) -> bool:
        """Whether the pivot row and the entering column agree well enough on the pivot."""
        error = _PIVOT_ERROR if self.since_rebuild else _FRESH_PIVOT_ERROR
        return abs(by_row - by_column) <= error * abs(by_column)
