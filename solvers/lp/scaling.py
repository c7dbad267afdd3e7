"""The problem as a solver sees it: a minimisation in natural units."""

import numpy as np

from solvers.lp.matrix import Floats
from solvers.lp.problem import Answer, Problem
from solvers.lp.units import Units


class Scaled:
    """A view of a problem in other units. They are powers of two, so nothing is rounded either way.

    The user's x is `units.columns` times the scaled x, and likewise for row activities and the objective,
    which here has no constant.
    """

    def __init__(self, problem: Problem, units: Units) -> None:
        self.problem = problem
        self.units = units
        self.shape = problem.shape
        self.cost: Floats = problem.cost * units.columns * (problem.sense / units.objective) + 0.0
        self.lower: Floats = problem.lower / units.columns
        self.upper: Floats = problem.upper / units.columns
        self.row_lower: Floats = problem.row_lower / units.rows
        self.row_upper: Floats = problem.row_upper / units.rows

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The lower and the upper bounds of the columns, and then of the rows."""
        return np.concatenate([self.lower, self.row_lower]), np.concatenate([self.upper, self.row_upper])

    def dense_columns(self, start: int, stop: int) -> Floats:
        """Columns `start` to `stop` of the scaled matrix, as a new array."""
        dense = self.problem.matrix.dense_columns(start, stop)
        dense *= self.units.columns[start:stop]
        dense /= self.units.rows[:, np.newaxis]
        return dense

    def unscale(self, answer: Answer) -> Answer:
        """An answer to the scaled problem, in the user's sense and units."""
        units = self.units
        return Answer(
            answer.status,
            x=_times(answer.x, units.columns),
            duals=_times(answer.duals, self.problem.sense * units.objective / units.rows),
            farkas=_times(answer.farkas, 1 / units.rows),
            ray=_times(answer.ray, units.columns),
        )


def scale(problem: Problem, enabled: bool = True) -> Scaled:
    """The problem as a minimisation: in its natural units, or if not `enabled` in the user's."""
    height, width = problem.shape
    return Scaled(problem, problem.units if enabled else Units(np.ones(height), np.ones(width), 1.0))


def _times(vector: Floats | None, factors: Floats) -> Floats | None:
    return None if vector is None else vector * factors + 0.0  # adding 0 turns -0 into 0
