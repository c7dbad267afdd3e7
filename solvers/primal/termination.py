"""What the primal revised methods add to the shared termination control."""

import math

from solvers.primal.field_indices import LARGEST_FINITE
from solvers.simplex.termination import PrimalTerminationControl, RebuildReason

MOST_SETBACKS = 60
"""The setbacks that any solve is allowed. The allowance grows only as the root of the iterations."""


class RevisedTerminationControl(PrimalTerminationControl):
    """The termination control of the primal revised methods."""

    @property
    def cost_share(self) -> float:
        """The multiple of the true costs in the phase's objective: 0 in phase I, and 1 in phase II."""
        return float(self.feasible)

    @property
    def hopeless(self) -> bool:
        allowed = MOST_SETBACKS + math.isqrt(self.iterations) // 4
        return self.violation > LARGEST_FINITE or self.setbacks > allowed

    def _perturb(self) -> None:
        super()._perturb()
        self.setbacks += self.perturbation > 100 * self.tolerances.perturbation

    def _confirm(self, reason: RebuildReason, least_pivot: float) -> str | None:
        """A perturbation is removed only when freshly computed prices offer no further iteration."""
        if self.perturbation and self.since_rebuild:
            return None
        return super()._confirm(reason, least_pivot)
