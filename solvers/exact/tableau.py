"""The bounded-variable simplex method on a sparse tableau of fractions."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from gmpy2 import mpq

from solvers.exact.proofs import with_activities
from solvers.lp.basis import AT_LOWER, AT_UPPER, AT_ZERO, BASIC, Basis
from solvers.lp.proof.dense_system import check_time
from solvers.lp.rational import Bound, Rational, RationalProblem, to_double

Row = dict[int, Rational]  # the nonzero rates at which something changes with each nonbasic variable

LARGEST_WEIGHT = 1e6  # Devex weights start afresh beyond this


class Step(NamedTuple):
    """How far the entering variable can move, and the variable that stops it, which may be itself."""

    length: Rational
    leaving: int


class Tableau:
    """The state of the method. Unless it is given a `start`, the rows' activities are basic.

    While a basic variable is outside its bounds the objective is the sum of such violations (phase I).
    Only a run of steps of length 0 can cycle. If one meets a basis twice, Bland's rule finishes that run.
    """

    def __init__(
        self, problem: RationalProblem, pricing: str, start: Basis | None = None, deadline: float = math.inf
    ) -> None:
        self.pricing = pricing
        self.lower = problem.lower
        self.upper = problem.upper
        width = problem.width
        self.rows: dict[int, Row] = {width + row: {} for row in range(problem.height)}
        for j in range(width):
            for row, entry in problem.column(j).items():
                self.rows[width + row][j] = entry
        self.reduced_costs: Row = {j: cost for j, cost in enumerate(problem.cost) if cost}
        self.values = with_activities(problem, [_start(self.lower[j], self.upper[j]) for j in range(width)])
        self.violations: dict[int, int] = {}  # -1 for a variable below its bounds, 1 for one above
        self.violation_rates: Row = {}
        self.weights: dict[int, float] = {}
        self.stalled_at: set[int] = set()
        self.cycling = False
        if start is not None:
            self._go_to(start.statuses.tolist(), deadline)
        self._update_violations()

    @property
    def statuses(self) -> list[int]:
        """Those of a `Basis`."""
        return [self._status(variable) for variable in range(len(self.values))]

    @property
    def infeasibility(self) -> Rational:
        """The objective of phase I."""
        return sum(abs(self.values[j] - self._ahead(j, side)) for j, side in self.violations.items())

    @property
    def rates(self) -> Row:
        """The reduced costs of the current phase."""
        return self.violation_rates if self.violations else self.reduced_costs

    @property
    def _by_bland(self) -> bool:
        return self.cycling or self.pricing == "bland"

    def choose_entering(self) -> int | None:
        """A variable whose move improves the objective, or None if there is none."""
        rates = self.rates
        candidates = sorted(j for j, rate in rates.items() if self.values[j] != self._ahead(j, -rate))
        if self._by_bland:
            return min(candidates, default=None)
        if self.pricing == "dantzig":
            return max(candidates, key=lambda j: abs(rates[j]), default=None)
        return max(candidates, key=lambda j: _size(rates[j]) / self.weights.get(j, 1.0), default=None)

    def direction(self, entering: int) -> Row:
        """How each variable changes as the entering one moves a unit in its improving direction."""
        sign = mpq(1 if self.rates[entering] < 0 else -1)
        changes = {basic: sign * row[entering] for basic, row in self.rows.items() if entering in row}
        return {entering: sign} | changes

    def ratio_test(self, direction: Row) -> Step | None:
        """The first bound along `direction`. Ties go to the shortest row, which causes the least fill."""
        if self._by_bland:
            return min(self._limits(direction), default=None)
        return min(
            self._limits(direction),
            key=lambda step: (step.length, len(self.rows.get(step.leaving, ())), step.leaving),
            default=None,
        )

    def advance(self, entering: int, direction: Row, step: Step) -> None:
        """Take the step, and change the basis unless the entering variable only went to its other bound."""
        for variable, change in direction.items():
            self.values[variable] += step.length * change
        if step.leaving != entering:
            self._pivot(entering, step.leaving)
        self._update_violations()
        if step.length:
            self.stalled_at.clear()
            self.cycling = False
        else:
            basis = hash(frozenset(self.rows))  # a collision only brings in Bland's rule early
            self.cycling |= basis in self.stalled_at
            self.stalled_at.add(basis)

    def multiplier(self, activity: int) -> Rational:
        """A row's dual value in the current phase, given the number of its activity."""
        return self.rates.get(activity, mpq(0)) - self.violations.get(activity, 0)

    def _status(self, variable: int) -> int:
        if variable in self.rows:
            return BASIC
        if self.values[variable] == self.lower[variable]:
            return AT_LOWER
        return AT_UPPER if self.values[variable] == self.upper[variable] else AT_ZERO

    def _go_to(self, statuses: list[int], deadline: float) -> None:
        """Pivot to a basis. A column that depends on those before it stays out.

        It raises `OutOfTime` at the `deadline`.
        """
        for column in range(len(statuses) - len(self.rows)):
            able = [j for j, row in self.rows.items() if statuses[j] != BASIC and column in row]
            if statuses[column] == BASIC and able:
                check_time(deadline)
                self._pivot(column, min(able, key=lambda j: len(self.rows[j])))
        self.weights.clear()
        self.values = list(map(_resting, statuses, self.lower, self.upper))
        for basic, row in self.rows.items():
            self.values[basic] = sum((rate * self.values[j] for j, rate in row.items()), mpq(0))

    def _ahead(self, variable: int, change: Rational) -> Bound:
        return self.upper[variable] if change > 0 else self.lower[variable]

    def _limits(self, direction: Row) -> Iterator[Step]:
        for variable, change in direction.items():
            violation = self.violations.get(variable, 0)
            if violation * change > 0:
                continue  # it is outside its bounds and moving further off
            if (bound := self._ahead(variable, violation or change)) is not None:
                yield Step((bound - self.values[variable]) / change, variable)

    def _pivot(self, entering: int, leaving: int) -> None:
        """Solve the leaving variable's row for the entering one, and substitute that everywhere."""
        old = self.rows.pop(leaving)
        inverse = 1 / old.pop(entering)
        solved = {j: -rate * inverse for j, rate in old.items()} | {leaving: inverse}
        for row in (*self.rows.values(), self.reduced_costs, self.violation_rates):
            if entering in row:
                _add_multiple(row, row.pop(entering), solved)
        self.rows[entering] = solved
        if self.pricing == "devex":
            weight = self.weights.pop(entering, 1.0)
            for j, rate in solved.items():
                self.weights[j] = max(self.weights.get(j, 1.0), _size(rate) * weight)
            if weight > LARGEST_WEIGHT:
                self.weights.clear()

    def _update_violations(self) -> None:
        """Keep the phase I objective equal to the sum of the violations that remain."""
        for variable in [*self.rows, *(j for j in self.violations if j not in self.rows)]:
            value = self.values[variable]
            lower = self.lower[variable]
            upper = self.upper[variable]
            side = (upper is not None and value > upper) - (lower is not None and value < lower)
            if change := side - self.violations.pop(variable, 0):
                _add_multiple(self.violation_rates, change, self.rows.get(variable, {variable: mpq(1)}))
            if side:
                self.violations[variable] = side


def _start(lower: Bound, upper: Bound) -> Rational:
    """The bound nearer to 0, or 0 for a free column."""
    return min((bound for bound in (lower, upper) if bound is not None), key=abs, default=mpq(0))


def _resting(status: int, lower: Bound, upper: Bound) -> Rational:
    if status == AT_ZERO:
        return (
            mpq(0) if (lower is None or lower < 0) and (upper is None or upper > 0) else _start(lower, upper)
        )
    choices = (upper, lower) if status == AT_UPPER else (lower, upper)
    return next((bound for bound in choices if bound is not None), mpq(0))


def _add_multiple(row: Row, factor: Rational, other: Row) -> None:
    for j, rate in other.items():
        if j not in row:
            row[j] = factor * rate
        elif total := row[j] + factor * rate:
            row[j] = total
        else:
            del row[j]


def _size(number: Rational) -> float:
    """An absolute value for Devex, which only guides a choice and so needs no more than a double."""
    return min(abs(to_double(number)), 1e300)
