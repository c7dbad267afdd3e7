"""The runs of the chip that one solve takes: one, or more for the dual form and for refinement."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from cellsim.analysis.runs import in_sequence
from cellsim.chip import Chip, CycleLimitError, Run
from solvers.lp import Answer, Problem, Scaled, dualise, scale
from solvers.lp.basis import AT_LOWER, BASIC, Basis
from solvers.lp.correction import Correction
from solvers.lp.matrix import Floats, Integers
from solvers.simplex.monitor import Monitor
from solvers.simplex.outcome import Outcome

Solver = Callable[[Scaled, Chip, Basis | None], Outcome]
"""A method with its options: it solves on a fresh chip, from a basis or from one of its own choice."""


class Runs:
    """Runs a solver, each time on a new chip, and adds up what the runs have cost."""

    def __init__(self, solver: Solver, new_chip: Callable[[], Chip], monitor: Monitor, scaling: bool) -> None:
        self.outcomes: list[Outcome] = []
        self.x: Floats | None = None
        """The chip's own last point, in the user's units. The dual form gives one only at an optimum."""
        self._solver = solver
        self._new_chip = new_chip
        self._monitor = monitor
        self._scaling = scaling

    def solve(self, problem: Problem, start: Basis | None) -> tuple[Answer | None, Basis]:
        """The chip's answer, unchecked and in the problem's own units, and its last basis."""
        scaled = scale(problem, self._scaling)
        outcome = self._run(scaled, start)
        self.x = outcome.x * scaled.units.columns
        return outcome.answer and scaled.unscale(outcome.answer), outcome.basis

    def solve_dual(self, problem: Problem, start: Basis | None) -> tuple[Answer | None, Basis]:
        """As `solve`, through the dual. If that is infeasible, a second run tells what the problem is."""
        form = dualise(problem)
        first, last = self.solve(form.problem, start and form.basis_from(start))
        if first is None or first.status != "infeasible":
            answer = first and form.recover(first)
        else:
            second, last = self.solve(form.feasibility_form().problem, None)
            answer = second and form.settle(first, second)
        self.x = None if answer is None else answer.x
        return answer, form.recover_basis(last)

    def solve_correction(self, correction: Correction) -> tuple[Outcome, int]:
        """The outcome of a correction, and the iterations that it took."""
        earlier = len(self._monitor.pivots)
        outcome = self._run(correction.scaled, correction.start, correction.variables)
        self.x = correction.recover_point(outcome.x)
        return outcome, len(self._monitor.pivots) - earlier

    @property
    def stopped(self) -> bool:
        """Whether a limit has ended the last run."""
        return any(outcome.status == "iteration_limit" for outcome in self.outcomes[-1:])

    def total(self) -> Run:
        """All the runs as one. A problem that reading has settled is given a run that does nothing."""
        return in_sequence([outcome.run for outcome in self.outcomes] or [self._new_chip().run(_nothing)])

    def counts(self) -> dict[str, int]:
        counts: dict[str, int] = {}
        for outcome in self.outcomes:
            for name, count in outcome.counts.items():
                counts[name] = counts.get(name, 0) + count
        return counts

    def _run(self, scaled: Scaled, start: Basis | None, variables: Integers | None = None) -> Outcome:
        chip = self._new_chip()
        monitor = self._monitor
        monitor.begin(scaled, sum(outcome.run.cycles for outcome in self.outcomes), variables)
        if monitor.deadline < math.inf:
            chip.halt_when(monitor.must_halt)
        earlier = len(monitor.pivots)
        try:
            outcome = self._solver(scaled, chip, start)
        except CycleLimitError as limit:
            if not monitor.halted:
                raise
            height, width = scaled.shape
            basis = start or Basis.of([AT_LOWER] * width + [BASIC] * height, width)
            if variables is None:  # The pivots of a correction are noted under other numbers.
                heading = None if monitor.heading is None else chip.read(monitor.heading)[:height]
                basis = _basis_after(basis, heading, monitor.pivots[earlier:])
            outcome = Outcome("iteration_limit", None, basis, np.zeros(width), limit.run, {})
        self.outcomes.append(outcome)
        return outcome


def _basis_after(start: Basis, heading: Integers | None, pivots: Sequence[tuple[int, int]]) -> Basis:
    """The basis that a halted run had reached, or `start` if that cannot be told.

    The pivots settle the variables that they name. Any other is as in `heading`, or else as in `start`.
    """
    statuses = start.statuses
    if heading is not None:
        statuses[statuses == BASIC] = AT_LOWER
        statuses[heading] = BASIC
    for entering, leaving in pivots:
        statuses[entering] = BASIC
        statuses[leaving] = AT_LOWER
    is_whole = np.count_nonzero(statuses == BASIC) == len(start.rows)
    return Basis.of(statuses, len(start.columns)) if is_whole else start


async def _nothing(_: object) -> None:
    pass
