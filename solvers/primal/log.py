"""How the primal methods tell the host of their progress."""

from solvers.primal.choices import Pivot
from solvers.simplex.monitor import Monitor


class Log:
    """Follows the objective from a refresh through the pivots after it, whichever unit makes them."""

    def __init__(self, monitor: Monitor) -> None:
        self.monitor, self.objective = monitor, 0.0

    def pivot(self, pivot: Pivot, feasible: bool, cycle: int) -> None:
        self.objective += pivot.change * pivot.reduced_cost
        self.monitor.pivot(pivot.entering, pivot.leaving, pivot.change, self.objective, feasible, cycle)
