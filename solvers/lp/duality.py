"""The dual of a problem, and the way back from its answer."""

from dataclasses import dataclass, replace

import numpy as np

from cellsim.errors import InputError
from solvers.lp.basis import AT_LOWER, AT_UPPER, AT_ZERO, BASIC, Basis
from solvers.lp.matrix import Floats, Integers, SparseMatrix
from solvers.lp.problem import Answer, Problem, crossed_bounds

LARGEST_ORIGIN = 1e6  # measuring a column from a bound further off than this would round its value away


@dataclass(frozen=True, eq=False)
class DualForm:
    """The dual `problem`, whose optimum equals that of `primal`.

    It has a row for each primal column and a column for each primal row. Further columns follow: one for
    the upper side of each of the `ranged` rows, and one for each column bound other than its `origin`.
    """

    problem: Problem
    primal: Problem
    origin: Floats
    ranged: Integers
    other_lower: Integers
    other_upper: Integers

    def basis_from(self, primal: Basis) -> Basis:
        """The complementary basis: a multiplier is basic if its primal variable rests at its bound."""
        problem = self.primal
        height = self.primal.shape[0]
        bounds = np.r_[problem.lower, problem.row_lower], np.r_[problem.upper, problem.row_upper]
        places = np.where(primal.statuses == BASIC, np.nan, primal.nonbasic_values(*bounds))
        x, activities = np.split(places, [problem.shape[1]])
        at_top = activities[self.ranged] == problem.row_upper[self.ranged]
        low, high = self.other_lower, self.other_upper
        at_low = x[low] == problem.lower[low]
        at_high = x[high] == problem.upper[high]
        columns = np.r_[primal.rows != BASIC, at_top, at_low, at_high]
        rows = primal.columns != BASIC
        columns[:height][self.ranged[at_top]] = rows[low[at_low]] = rows[high[at_high]] = False
        return Basis(*(np.where(basic, BASIC, AT_LOWER).astype(np.int8) for basic in (columns, rows)))

    def recover_basis(self, dual: Basis) -> Basis:
        """The inverse of `basis_from`."""
        problem = self.primal
        ends = np.cumsum([problem.shape[0], len(self.ranged), len(self.other_lower)])
        at_side, at_top, at_low, at_high = np.split(dual.columns == BASIC, ends)
        origins = np.select(
            [self.origin == problem.lower, self.origin == problem.upper], [AT_LOWER, AT_UPPER], AT_ZERO
        )
        columns = np.where(dual.rows == BASIC, origins, BASIC).astype(np.int8)
        sides = np.where(np.isfinite(problem.row_lower), AT_LOWER, AT_UPPER)
        rows = np.where(at_side, sides, BASIC).astype(np.int8)
        rows[self.ranged[at_top]] = columns[self.other_upper[at_high]] = AT_UPPER
        columns[self.other_lower[at_low]] = AT_LOWER
        return Basis(columns, rows)

    def recover(self, answer: Answer) -> Answer | None:
        """The primal's answer from the dual's. None if the dual is infeasible: see `feasibility_form`."""
        sense = self.primal.sense
        if answer.status == "optimal" and answer.x is not None and answer.duals is not None:
            x = self.origin + sense * answer.duals
            return Answer("optimal", x=x + 0.0, duals=sense * self._multipliers(answer.x) + 0.0)
        if answer.status == "unbounded" and answer.ray is not None:
            return Answer("infeasible", farkas=self._multipliers(answer.ray))
        return None

    def feasibility_form(self) -> "DualForm":
        """The dual of the primal without its costs, which is never infeasible.

        An infeasible dual leaves the primal unbounded or infeasible. To learn which, solve this form too and
        give both answers to `settle`.
        """
        return dualise(replace(self.primal, cost=np.zeros_like(self.primal.cost)))

    def settle(self, infeasible: Answer, feasibility: Answer) -> Answer | None:
        """The primal's answer from those of this infeasible dual and of its `feasibility_form`."""
        found = self.recover(feasibility)  # both forms have the same origin and the same columns
        if found is None or found.status == "infeasible":
            return found
        return (
            None if infeasible.farkas is None else Answer("unbounded", x=found.x, ray=0 - infeasible.farkas)
        )

    def _multipliers(self, values: Floats) -> Floats:
        height = self.primal.shape[0]
        multipliers = values[:height].astype(np.float64)
        multipliers[self.ranged] += values[height : height + len(self.ranged)]
        return multipliers


def dualise(problem: Problem) -> DualForm:
    """The dual of a problem whose bounds do not cross."""
    if crossing := crossed_bounds(problem):
        raise InputError(f"{problem.name} is infeasible as it stands, and is given no dual: {crossing}")
    lower = problem.lower
    upper = problem.upper
    cost = problem.sense * problem.cost

    # Measure each column from its bound nearer to 0. That bound's multiplier is then the dual row's slack.
    origin = np.where(np.abs(lower) <= np.abs(upper), lower, upper)
    origin = np.where((lower < 0) & (upper > 0) & (np.abs(origin) > LARGEST_ORIGIN), 0.0, origin)
    other_lower = np.flatnonzero(np.isfinite(lower) & (lower != origin))
    other_upper = np.flatnonzero(np.isfinite(upper) & (upper != origin))
    bounded = np.concatenate([other_lower, other_upper])
    identity = SparseMatrix(
        (len(cost), len(bounded)),
        np.arange(len(bounded) + 1),
        bounded.astype(np.int32),
        np.ones(len(bounded)),
    )

    moved = problem.matrix.times(origin)
    has_lower, has_upper = np.isfinite(problem.row_lower), np.isfinite(problem.row_upper)
    is_ranged = has_lower & has_upper & (problem.row_lower != problem.row_upper)
    ranged = np.flatnonzero(is_ranged)
    sides = np.where(has_lower, problem.row_lower, np.where(has_upper, problem.row_upper, moved))

    # Each group of dual columns: names, what a unit earns, whether it may be negative, and positive.
    rows = problem.row_names
    columns = problem.column_names
    groups: list[tuple[list[str], Floats, object, object]] = [
        (list(rows), sides - moved, has_upper & ~is_ranged, has_lower),
        ([f"{rows[i]}.row_upper" for i in ranged], (problem.row_upper - moved)[ranged], True, False),
        ([f"{columns[j]}.lower" for j in other_lower], (lower - origin)[other_lower], False, True),
        ([f"{columns[j]}.upper" for j in other_upper], (upper - origin)[other_upper], True, False),
    ]
    negative = np.concatenate([np.full(len(names), allowed, bool) for names, _, allowed, _ in groups])
    positive = np.concatenate([np.full(len(names), allowed, bool) for names, _, _, allowed in groups])
    transposed = problem.matrix.transposed()
    dual = Problem(
        name=f"dual of {problem.name}",
        row_names=columns,
        column_names=tuple(name for names, *_ in groups for name in names),
        matrix=transposed.hstack(transposed.take_columns(ranged).hstack(identity)),
        cost=problem.sense * np.concatenate([earnings for _, earnings, _, _ in groups]),
        offset=problem.objective(origin),
        maximise=not problem.maximise,
        row_lower=np.where(lower == origin, -np.inf, cost),
        row_upper=np.where(upper == origin, np.inf, cost),
        lower=np.where(negative, -np.inf, 0.0),
        upper=np.where(positive, np.inf, 0.0),
        warnings=problem.warnings,
    )
    return DualForm(dual, problem, origin, ranged, other_lower, other_upper)
