"""How the primal methods tell the host of their progress."""

from solvers.primal.choices import BasisChange
from solvers.simplex.monitor import Monitor


class Log:
    """The host's running value of the objective, for the monitor. Units write to it, and none reads it."""

    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor
        self.objective = 0.0

    def note(self, change: BasisChange, feasible: bool, cycle: int) -> None:
        self.objective += change.step * change.reduced_cost
        self.monitor.pivot(change.entering, change.leaving, change.step, self.objective, feasible, cycle)
