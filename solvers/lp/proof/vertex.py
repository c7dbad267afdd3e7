"""The primal and dual values of a basis, recomputed from the original data.

Values are worked out as rationals and kept as doubles with the exact sign. Each comes with a *tolerance*:
a violation within it does not count. It is zero unless the `Factor` gave a bound on the error, or the
rounding of the data could have caused the violation.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from solvers.lp.basis import AT_UPPER, BASIC, Basis
from solvers.lp.matrix import Floats, Integers
from solvers.lp.proof.factor import Factor, Solution, as_array
from solvers.lp.proof.rounding import ROUNDING, RoundedData, rounded_data
from solvers.lp.rational import Bound, Rational, RationalProblem, SparseVector, to_double

_CLEAR = 2.0**-16
"""A sum of doubles that is at least this share of its terms has the right sign, and ten right digits."""
_LARGEST_EXCUSE = 1e-9
"""Rounding never excuses a violation above this share of the largest value, in natural units."""
_LARGEST_TYPICAL = 2.0**14
"""That largest value counts as at most this, or as the largest rounded bound or cost if that is more.
Otherwise a huge value, in whose rounding error any ordinary number is lost, would excuse anything."""
_LARGEST_DOUBLE = float(np.finfo(float).max)
_SMALLEST_NORMAL = float(np.finfo(float).tiny)
_PROBES = 2
_MOST_SENSITIVITIES = 16


@dataclass(frozen=True)
class Values:
    """A number for each variable, and what is wrong with it."""

    values: Floats
    errors: Floats
    """Bounds on the errors of the `values`, before their rounding to doubles."""
    violations: Floats
    """How far each value is too high, or if negative too low."""
    tolerances: Floats

    @property
    def violated(self) -> Integers:
        """The variables whose violation exceeds its tolerance."""
        return np.flatnonzero(~self._tolerated)

    @property
    def excused(self) -> Floats:
        """The violations that are within their tolerances, and zero for the others."""
        return np.where(self._tolerated, self.violations, 0.0)

    @property
    def bound(self) -> float:
        """A bound on the errors and the excused violations together."""
        return float((np.abs(self.excused) + self.errors).max(initial=0))

    @property
    def _tolerated(self) -> NDArray[np.bool_]:
        """This is false where an overflow has left either side not a number."""
        return np.asarray((self.violations == 0) | (np.abs(self.violations) <= self.tolerances))


class Vertex:
    """The basic solution of a basis, which need not be feasible.

    With `exact`, no value has an error. With `strict`, the rounding of the data excuses nothing. The
    `deadline` is the `Factor`'s.
    """

    def __init__(
        self, data: RationalProblem, basis: Basis, exact: bool, strict: bool, deadline: float = math.inf
    ) -> None:
        self.data = data
        self.basis = basis
        self.units = data.problem.units.variables
        self._strict = strict
        self._is_basic = basis.statuses == BASIC
        self._basic: list[int] = np.flatnonzero(self._is_basic).tolist()
        self._factor = Factor(data, self._basic, exact, deadline)

        lower, upper = data.problem.bounds
        resting = basis.nonbasic_values(lower, upper) * ~self._is_basic
        at_upper = (resting == upper) & ((resting != lower) | (basis.statuses == AT_UPPER))
        nonbasic = {
            j: (data.upper if at_upper[j] else data.lower)[j] for j in np.flatnonzero(resting).tolist()
        }
        values, errors = self._complete(nonbasic)
        doubles = self._doubles(values)
        self.room_down = _differences(doubles, values, lower, data.lower)
        """How far each variable is above its lower bound."""
        self.room_up = 0 - _differences(doubles, values, upper, data.upper)
        """How far each variable is below its upper bound."""
        least = sum([data.cost[j] * value for j, value in values.items() if data.cost[j]], mpq(0))
        self.objective = to_double(int(data.problem.sense) * least + data.offset)
        """In the user's sense, with the constant."""
        violations = np.minimum(self.room_down, 0) - np.minimum(self.room_up, 0)
        self.primal = self._judge_primal(doubles, errors, violations, is_point=True)

    @cached_property
    def dual(self) -> Values:
        """The reduced costs of the minimisation. That of a row's activity is the row's dual value."""
        problem = self.data.problem
        doubles = np.concatenate([problem.sense * problem.cost, np.zeros(self.data.height)])
        return self._price(self.data.cost, doubles, own_costs=True)

    def price(self, cost: Floats) -> Values:
        """The reduced costs under other costs, such as those of phase I."""
        zero = mpq(0)
        return self._price([mpq(each) if each else zero for each in cost.tolist()], cost, own_costs=False)

    def edge(self, variable: int, direction: int) -> Values:
        """How each variable changes as a nonbasic one moves. A change towards a bound is a violation."""
        changes, errors = self._complete({variable: mpq(direction)})
        rates = self._doubles(changes)
        blocked = np.isfinite(np.where(rates > 0, self.room_up, self.room_down))
        return self._judge_primal(rates, errors, np.where(blocked, rates, 0.0), is_point=False)

    def _complete(self, nonbasic: SparseVector) -> Solution:
        """Add the values of the basic variables to those of the others."""
        right_side: SparseVector = {}
        for j, value in nonbasic.items():
            for row, entry in self.data.column(j).items():
                right_side[row] = right_side.get(row, 0) - entry * value
        values, errors = self._factor.ftran(right_side)
        return values | nonbasic, errors

    @np.errstate(all="ignore")
    def _price(self, cost: list[Rational], doubles: Floats, own_costs: bool) -> Values:
        """Sum each reduced cost in doubles, and again as rationals unless its sign is clear.

        Only the problem's `own_costs` can have been rounded.
        """
        duals, dual_errors = self._factor.btran({j: cost[j] for j in self._basic if cost[j]})
        row_duals = self._doubles(duals, self.data.height)
        reduced = doubles - self._transposed_times(row_duals)
        terms = np.abs(doubles) + self._transposed_times(np.abs(row_duals), absolute=True)
        # A dual, an entry or their product may have lost its digits by underflow.
        underflow = self._transposed_times(1e-290 * (row_duals != 0), absolute=True)
        underflow += 1e-290 * (1 + np.abs(row_duals).sum())
        unclear = ~(np.abs(reduced) > _CLEAR * terms + underflow)
        for j in np.flatnonzero(unclear & ~self._is_basic).tolist():
            products = [entry * duals[row] for row, entry in self.data.column(j).items() if row in duals]
            reduced[j] = to_double(cost[j] - sum(products))
        errors = 2 * self._transposed_times(as_array(dual_errors, self.data.height), absolute=True)
        reduced[self._is_basic] = errors[self._is_basic] = 0

        can_move = np.where(reduced < 0, self.room_up, self.room_down) > 0
        violations = np.where(can_move, reduced, 0.0)
        if self._strict or not (np.abs(violations) > errors).any():
            return Values(reduced, errors, violations, errors)

        def probe(changes: Floats) -> Floats:
            duals, _ = self._factor.btran({j: mpq(changes[j]) for j in self._basic if changes[j]})
            return changes - self._transposed_times(self._doubles(duals, self.data.height))

        def sensitivity(j: int) -> Floats:
            return self._doubles(self._complete({j: mpq(1)})[0])

        rounded = self._rounded
        sizes = np.abs(doubles[: self.data.width]) + rounded.entry_sizes.transposed_times(np.abs(row_duals))
        doubtful = rounded.columns | (rounded.costs & own_costs)
        doubts = np.concatenate([ROUNDING * sizes * doubtful, np.zeros(self.data.height)])
        costs = np.abs(doubles) * self.units
        ceiling = _LARGEST_TYPICAL * (self.data.problem.units.objective if own_costs else costs.max())
        ceiling = max(ceiling, float(costs[: self.data.width][rounded.costs].max(initial=0)))
        limits = _LARGEST_EXCUSE * min(np.max(terms * self.units), ceiling) / self.units
        excuses = _effects(doubts, probe, sensitivity, np.abs(violations) - errors, limits)
        return Values(reduced, errors, violations, errors + excuses)

    @np.errstate(all="ignore")
    def _judge_primal(
        self, values: Floats, error_of: dict[int, float], violations: Floats, is_point: bool
    ) -> Values:
        """Add the tolerances to a point, or to a direction, which has no size of its own."""
        errors = as_array(error_of, len(values))
        if self._strict or not (np.abs(violations) > errors).any():
            return Values(values, errors, violations, errors)

        def probe(changes: Floats) -> Floats:
            return self._doubles(self._factor.ftran(dict(enumerate(map(mpq, changes.tolist()))))[0])

        def sensitivity(j: int) -> Floats:
            return self._doubles(self._factor.btran({j: mpq(1)})[0], self.data.height)

        rounded = self._rounded
        sizes = np.abs(values)
        own = ROUNDING * np.minimum(sizes, rounded.bounds)
        doubts = ROUNDING * rounded.entry_sizes.times(sizes[: self.data.width]) * rounded.rows
        ceiling = max(_LARGEST_TYPICAL, np.max(rounded.bounds / self.units)) if is_point else np.inf
        limits = _LARGEST_EXCUSE * min(np.max(sizes / self.units), ceiling) * self.units
        excuses = _effects(doubts, probe, sensitivity, np.abs(violations) - errors - own, limits)
        return Values(values, errors, violations, errors + own + excuses)

    @cached_property
    def _rounded(self) -> RoundedData:
        return rounded_data(self.data)

    def _transposed_times(self, by_row: Floats, absolute: bool = False) -> Floats:
        """The product with the transpose of `[A -I]`, or of its absolute values."""
        products = self.data.problem.matrix.transposed_times(by_row, absolute)
        return np.concatenate([products, by_row if absolute else -by_row])

    def _doubles(self, numbers: SparseVector, length: int | None = None) -> Floats:
        doubles = {j: to_double(number) for j, number in numbers.items()}
        return as_array(doubles, len(self.units) if length is None else length)


def _effects(
    doubts: Floats,
    probe: Callable[[Floats], Floats],
    sensitivity: Callable[[int], Floats],
    violations: Floats,
    limits: Floats,
) -> Floats:
    """How far each value can be moved, up to its limit, by changes of the data within their `doubts`.

    `probe` gives the effect of some changes on all values, and `sensitivity` that of each change on one
    value. A few probes explain most `violations`, and the sensitivities settle the others.
    """
    effects = np.zeros(len(violations))
    if not doubts.any() or not np.isfinite(doubts).all():
        return effects
    for seed in range(_PROBES):
        shares = np.random.PCG64(seed).random_raw(len(doubts)) % np.uint64(2001) / 1000 - 1
        effects = np.fmax(effects, np.abs(probe(shares * doubts)))
    unexplained = np.flatnonzero((effects < violations) & (violations <= limits))
    for j in unexplained[:_MOST_SENSITIVITIES].tolist():
        effects[j] = np.sum(np.abs(sensitivity(j)) * doubts)
    return np.minimum(effects, limits)


def _differences(doubles: Floats, values: SparseVector, double_bounds: Floats, bounds: list[Bound]) -> Floats:
    """The values less their bounds: in doubles where the sign is clear, and otherwise as rationals.

    A difference is infinite only if there is no bound.
    """
    with np.errstate(all="ignore"):
        differences = doubles - double_bounds
    margins = _CLEAR * np.abs(double_bounds) + _SMALLEST_NORMAL * (double_bounds != 0)
    for j in np.flatnonzero(np.abs(differences) < margins).tolist():
        differences[j] = to_double(values.get(j, 0) - bounds[j])
    finite = np.clip(differences, -_LARGEST_DOUBLE, _LARGEST_DOUBLE)
    return np.where(np.isinf(double_bounds), -double_bounds, finite)
