"""How the standard method tells the host of its progress."""

from solvers.simplex.monitor import Monitor


class Log:
    """Follows the objective from a refresh through the pivots after it. The members share one."""

    def __init__(self, monitor: Monitor, columns: int, padded_columns: int) -> None:
        self.monitor, self._padded, self._dummies = monitor, padded_columns, padded_columns - columns
        self._parts: dict[int, float] = {}

    def refreshed(self, rank: int, part: float) -> None:
        """A member's own variables make this part of the objective. All report before the next pivot."""
        self._parts[rank] = part

    def pivot(
        self, entering: int, leaving: int, step: float, gain: float, feasible: bool, cycle: int
    ) -> None:
        """Only the first member calls this, before the next agreement: so all see the same limit after it."""
        self._parts[0] -= step * gain
        entering, leaving = (n - self._dummies * (n >= self._padded) for n in (entering, leaving))
        self.monitor.pivot(entering, leaving, step, sum(self._parts.values()), feasible, cycle)
