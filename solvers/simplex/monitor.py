"""The host's view of a solve in progress: it notes each pivot, and says when to stop. It costs no cycle."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple

from cellsim.native.clock import host_clock
from solvers.lp import Scaled
from solvers.lp.matrix import Integers
from solvers.simplex.path import Move, SimplexPath, is_small

if TYPE_CHECKING:
    from cellsim.chip import Buffer

HISTORY = 200
"""The most entries that a history keeps, beside its last."""
_GRACE_SECONDS = 0.5
"""The time that the iteration in hand may take after the time limit, before the chip is halted."""


class Pivot(NamedTuple):
    """One iteration, in the user's own names and units."""

    iteration: int
    """Counted from 1."""
    entering: str
    """A column, or a row, which stands for its activity."""
    leaving: str
    """The same as `entering` if that only went to its other bound."""
    step: float
    """How far the entering variable moved."""
    objective: float
    """After the iteration. In phase 1 it is a sum of infeasibilities, of the scaled problem."""
    phase: int
    cycle: int | None
    """When the iteration was decided. An exact solve has no cycles."""


Callback = Callable[[Pivot], object]
"""Is told of each iteration, and can raise `StopIteration` to end the solve there."""

Moment = tuple[int, int | None, float, int]
"""An entry of the history: iteration, cycle, objective and phase."""


class Monitor:
    """One solve, which may take several runs. Call `begin` before each.

    A method reads `limit` before each iteration. Only `pivot` lowers it, and then to the iterations made, so
    a solve that is stopped is the very one that the same iteration limit would have given.
    """

    def __init__(
        self,
        max_iterations: int | None = None,
        seconds: float | None = None,
        callback: Callback | None = None,
    ) -> None:
        self.limit: float = math.inf if max_iterations is None else max_iterations
        """The iterations that the present run may make."""
        self.pivots: list[tuple[int, int]] = []
        """The entering and leaving variable of each iteration: the columns from 0, then the rows."""
        self.stopped = False
        """Whether the time limit or the callback has lowered the limit."""
        self.halted = False
        """Whether the time limit has halted the chip in the middle of its work."""
        self.heading: Buffer | None = None
        """Where a method that chooses its own first basis lists the variables of some basis of the run."""
        self.path: SimplexPath | None = None
        """The iterations of the first run, if its problem is small enough for its tableaux to be shown."""
        self._runs = 0
        self._seconds = seconds
        self.deadline = math.inf
        """When the time limit ends, by `host_clock`."""
        self._callback = callback
        self._earlier_iterations = self._earlier_cycles = 0
        self._kept: list[Moment] = []
        self._last: list[Moment] = []
        self._every = 1

    @property
    def history(self) -> list[Moment]:
        """Evenly spaced iterations from the first, and the last."""
        return self._kept + [moment for moment in self._last if moment != self._kept[-1]]

    def begin(self, scaled: Scaled, cycle: int = 0, variables: Integers | None = None) -> None:
        """A run on this problem is about to start, when earlier ones have taken so many cycles.

        `variables` are the numbers under which the problem's variables are noted, if not their own.
        """
        problem = scaled.problem
        units = scaled.units
        self._runs += 1
        self.heading = None
        if self._runs == 1 and is_small(problem.shape):
            self.path = SimplexPath(problem, units.variables, self.pivots)
        self._numbers = range(sum(problem.shape)) if variables is None else variables.tolist()
        self._names = problem.column_names + problem.row_names
        self._units = units.variables
        self._factor = float(problem.sense * units.objective)
        self._offset = float(problem.offset)
        self.limit -= len(self.pivots) - self._earlier_iterations
        self._earlier_iterations = len(self.pivots)
        self._earlier_cycles = cycle
        if self._seconds is not None and self.deadline == math.inf:
            self.deadline = host_clock() + self._seconds
        if host_clock() >= self.deadline:
            self._stop()

    def pivot(
        self, entering: int, leaving: int, step: float, objective: float, feasible: bool, cycle: int | None
    ) -> None:
        """Note an iteration. `step` and `objective` are scaled; the sign of `step` does not matter."""
        self.pivots.append((self._numbers[entering], self._numbers[leaving]))
        count = len(self.pivots)
        phase = 2 if feasible else 1
        objective = self._factor * objective + self._offset if feasible else max(objective, 0.0)
        cycle = None if cycle is None else cycle + self._earlier_cycles
        self._last = [(count, cycle, objective, phase)]
        if (count - 1) % self._every == 0:
            self._kept += self._last
            if len(self._kept) > HISTORY:
                self._kept = self._kept[::2]
                self._every *= 2
        if self.path and self._runs == 1:
            length = float(abs(step) * self._units[entering])
            self.path.moves.append(Move(entering, leaving, length, feasible))
        if self._callback is not None:
            names = self._names
            length = float(abs(step) * self._units[entering])
            try:
                self._callback(Pivot(count, names[entering], names[leaving], length, objective, phase, cycle))
            except StopIteration:
                self._stop()
        if host_clock() >= self.deadline:
            self._stop()

    def must_halt(self) -> bool:
        """Whether the time limit is long past, as it can be inside an INVERT. The chip asks now and then."""
        if host_clock() >= self.deadline + _GRACE_SECONDS:
            self.halted = self.stopped = True
        return self.halted

    def note_rows(self, owners: Mapping[int, str]) -> None:
        """Note the basic variables of a fresh tableau, in order, each with the unit that owns its row."""
        if self.path and self._runs == 1:
            self.path.owners[len(self.pivots)] = dict(owners)

    def _stop(self) -> None:
        if (made := len(self.pivots) - self._earlier_iterations) < self.limit:
            self.limit = made
            self.stopped = True
