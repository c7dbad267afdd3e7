"""The primal and dual values of a basis, recomputed from the original data.

Values are worked out as rationals and kept as doubles with the exact sign. Each comes with a *tolerance*:
a violation within it does not count. It is zero unless the `Factor` gave a bound on the error, or the
rounding of the data could have caused the violation.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from gmpy2 import mpq

from solvers.lp.basis import AT_UPPER, BASIC, Basis
from solvers.lp.matrix import Floats, Integers
from solvers.lp.proof.factor import Factor, Solution, as_array
from solvers.lp.proof.rounding import ROUNDING, RoundedData, rounded_data
from solvers.lp.rational import Bound, Rational, RationalProblem, SparseVector, to_double

_CLEAR = 2.0**-16
"""A sum of doubles that is at least this share of its terms has the right sign, and ten right digits."""
_LARGEST_EXCUSE = 1e-9
"""Rounding never excuses a violation above this share of the largest value, in natural units."""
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
        return np.flatnonzero(np.abs(self.violations) > self.tolerances)

    @property
    def excused(self) -> Floats:
        """The violations that are within their tolerances, and zero for the others."""
        return np.where(np.abs(self.violations) > self.tolerances, 0.0, self.violations)

    @property
    def bound(self) -> float:
        """A bound on the errors and the excused violations together."""
        return float((np.abs(self.excused) + self.errors).max(initial=0))


class Vertex:
    """The basic solution of a basis, which need not be feasible.

    With `exact`, no value has an error. With `strict`, the rounding of the data excuses nothing.
    """

    def __init__(self, data: RationalProblem, basis: Basis, exact: bool, strict: bool) -> None:
        self.data = data
        self.basis = basis
        self.units = data.problem.units.variables
        self._strict = strict
        self._is_basic = basis.statuses == BASIC
        self._basic: list[int] = np.flatnonzero(self._is_basic).tolist()
        self._factor = Factor(data, self._basic, exact)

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
        self.primal = self._judge_primal(doubles, errors, violations)

    @cached_property
    def dual(self) -> Values:
        """The reduced costs of the minimisation. That of a row's activity is the row's dual value."""
        problem = self.data.problem
        doubles = np.concatenate([problem.sense * problem.cost, np.zeros(self.data.height)])
        return self._price(self.data.cost, doubles)

    def price(self, cost: Floats) -> Values:
        """The reduced costs under other costs, such as those of phase I."""
        zero = mpq(0)
        return self._price([mpq(each) if each else zero for each in cost.tolist()], cost)

    def edge(self, variable: int, direction: int) -> Values:
        """How each variable changes as a nonbasic one moves. A change towards a bound is a violation."""
        changes, errors = self._complete({variable: mpq(direction)})
        rates = self._doubles(changes)
        blocked = np.isfinite(np.where(rates > 0, self.room_up, self.room_down))
        return self._judge_primal(rates, errors, np.where(blocked, rates, 0.0))

    def _complete(self, nonbasic: SparseVector) -> Solution:
        """Add the values of the basic variables to those of the others."""
        right_side: SparseVector = {}
        for j, value in nonbasic.items():
            for row, entry in self.data.column(j).items():
                right_side[row] = right_side.get(row, 0) - entry * value
        values, errors = self._factor.ftran(right_side)
        return values | nonbasic, errors

    def _price(self, cost: list[Rational], doubles: Floats) -> Values:
        """Sum each reduced cost in doubles, and again as rationals unless its sign is clear."""
        duals, dual_errors = self._factor.btran({j: cost[j] for j in self._basic if cost[j]})
        row_duals = self._doubles(duals, self.data.height)
        with np.errstate(all="ignore"):
            reduced = doubles - self._transposed_times(row_duals)
            terms = np.abs(doubles) + self._transposed_times(np.abs(row_duals), absolute=True)
            underflow = self._transposed_times(1e-290 * (row_duals != 0), absolute=True) + 1e-290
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

        doubts = ROUNDING * terms * np.concatenate([self._rounded.columns, np.zeros(self.data.height)])
        limits = _LARGEST_EXCUSE * np.max(terms * self.units) / self.units
        excuses = _effects(doubts, probe, sensitivity, np.abs(violations) - errors, limits)
        return Values(reduced, errors, violations, errors + excuses)

    def _judge_primal(self, values: Floats, error_of: dict[int, float], violations: Floats) -> Values:
        errors = as_array(error_of, len(values))
        if self._strict or not (np.abs(violations) > errors).any():
            return Values(values, errors, violations, errors)

        def probe(changes: Floats) -> Floats:
            return self._doubles(self._factor.ftran(dict(enumerate(map(mpq, changes.tolist()))))[0])

        def sensitivity(j: int) -> Floats:
            return self._doubles(self._factor.btran({j: mpq(1)})[0], self.data.height)

        sizes = np.abs(values)
        terms = self.data.problem.matrix.times(sizes[: self.data.width], absolute=True)
        own = ROUNDING * sizes * self._rounded.bounds
        limits = _LARGEST_EXCUSE * np.max(sizes / self.units) * self.units
        doubts = ROUNDING * terms * self._rounded.rows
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
        effects = np.maximum(effects, np.abs(probe(shares * doubts)))
    unexplained = np.flatnonzero((effects < violations) & (violations <= limits))
    for j in unexplained[:_MOST_SENSITIVITIES].tolist():
        effects[j] = np.sum(np.abs(sensitivity(j)) * doubts)
    return np.minimum(effects, limits)


def _differences(doubles: Floats, values: SparseVector, double_bounds: Floats, bounds: list[Bound]) -> Floats:
    """The values less their bounds: in doubles where the sign is clear, and otherwise as rationals."""
    with np.errstate(invalid="ignore"):
        differences: Floats = np.where(np.isinf(double_bounds), -double_bounds, doubles - double_bounds)
    for j in np.flatnonzero(np.abs(differences) < _CLEAR * np.abs(double_bounds)).tolist():
        differences[j] = to_double(values.get(j, 0) - bounds[j])
    return differences
