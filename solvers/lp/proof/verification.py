"""What a basis proves: an optimum, infeasibility, unboundedness, or nothing."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from solvers.lp.basis import Basis
from solvers.lp.certificates import Check, check
from solvers.lp.matrix import Floats
from solvers.lp.problem import Answer
from solvers.lp.proof.vertex import Values, Vertex
from solvers.lp.rational import RationalProblem

LARGEST_ERROR = 1e-30
"""A value that is not exact must be known to within this, in the user's units and in natural units."""
_MOST_TRIES = 4
"""The single rows, and the edges, that are tried as a proof."""
_WEIGHT_BITS = 10


@dataclass(frozen=True)
class Proof:
    """The check of a basis. The rest is given only if the check has passed."""

    check: Check
    answer: Answer | None = None
    objective: float | None = None
    activities: Floats | None = None
    reduced_costs: Floats | None = None


class _TooInaccurate(ArithmeticError):
    """A bound on an error is above `LARGEST_ERROR`."""


@np.errstate(all="ignore")  # A value can be too large for a double. No such answer passes.
def verify(
    data: RationalProblem, basis: Basis, claim: Answer | None, prove: bool, deadline: float = math.inf
) -> tuple[Proof, Vertex]:
    """Recompute the values of a basis, and judge them. With `prove`, only an exact proof passes.

    The solver's `claim` only suggests which rows or which edge to try first. Raises `SingularBasis`,
    or `OutOfTime` if long exact arithmetic passes the `deadline`.
    """
    try:
        vertex = Vertex(data, basis, exact=prove, strict=prove, deadline=deadline)
        return _judge(vertex, claim), vertex
    except _TooInaccurate:
        vertex = Vertex(data, basis, exact=True, strict=prove, deadline=deadline)
        return _judge(vertex, claim), vertex


def within(proof: Proof, error: float) -> Proof:
    """The proof of a problem whose bounds differ from the user's by up to this `error`."""
    check = proof.check
    if not (check.passed and error):
        return proof
    reason = check.reason.rpartition(", ")[0]
    return replace(proof, check=_accepted(reason, check.measures, error + (check.bound or 0)))


def phase_one_costs(vertex: Vertex) -> Floats:
    """The costs whose objective is the sum of the violations, in natural units."""
    violated = vertex.primal.violated
    costs = np.zeros(len(vertex.units))
    costs[violated] = np.sign(vertex.primal.violations[violated]) / vertex.units[violated]
    return costs


def _judge(vertex: Vertex, claim: Answer | None) -> Proof:
    _require_accuracy(vertex.primal, vertex.units)
    if len(vertex.primal.violated):
        for costs in _farkas_costs(vertex, claim):
            if proof := _infeasible(vertex, costs):
                return proof
        name, violation = _worst(vertex, vertex.primal, vertex.units)
        return Proof(Check(False, f"{name} misses its bound by {abs(violation):.3g}"))

    _require_accuracy(vertex.dual, vertex.data.problem.units.objective / vertex.units)
    if len(vertex.dual.violated):
        for variable in _ray_candidates(vertex, claim):
            if proof := _unbounded(vertex, variable):
                return proof
        name, violation = _worst(vertex, vertex.dual, 1 / vertex.units)
        reduced_cost = vertex.data.problem.sense * violation
        return Proof(Check(False, f"{name} can improve the objective: reduced cost {reduced_cost:.3g}"))
    return _optimal(vertex)


def _optimal(vertex: Vertex) -> Proof:
    width = vertex.data.width
    x, activities = np.split(_feasible_point(vertex), [width])
    reduced_costs, duals = np.split(vertex.data.problem.sense * _cleaned(vertex.dual) + 0.0, [width])
    answer = Answer("optimal", x=x, duals=duals)
    if not _all_finite(vertex.objective, x, activities, reduced_costs, duals):
        return Proof(Check(False, "a value of the optimum is too large for a double"))
    reason = "the solution is feasible and its duals close the gap"
    passed = _passed(vertex, answer, reason, vertex.primal, vertex.dual)
    return Proof(passed, answer, vertex.objective, activities, reduced_costs)


def _farkas_costs(vertex: Vertex, claim: Answer | None) -> Iterator[Floats]:
    """Costs on the violated variables, whose least objective may show that they cannot all be mended."""
    costs = phase_one_costs(vertex)
    sizes = vertex.primal.violations * costs
    if claim is not None and claim.farkas is not None and np.isfinite(claim.farkas).all():
        # The solver's own costs were 1 in its units, which are powers of two: few bits restore them.
        claimed = np.concatenate([vertex.data.problem.matrix.transposed_times(claim.farkas), -claim.farkas])
        claimed = np.where(np.isfinite(claimed) & (costs != 0), claimed, 0.0)
        sizes = np.abs(claimed) * vertex.units
        fractions, exponents = np.frexp(np.abs(claimed) * (sizes > 1e-7 * sizes.max()))
        yield np.sign(costs) * np.ldexp(np.rint(np.ldexp(fractions, _WEIGHT_BITS)), exponents - _WEIGHT_BITS)
    yield costs
    violated = vertex.primal.violated
    if len(violated) > 1:
        for variable in violated[np.argsort(-sizes[violated], kind="stable")][:_MOST_TRIES]:
            yield costs * (np.arange(len(costs)) == variable)


def _infeasible(vertex: Vertex, costs: Floats) -> Proof | None:
    """The nonbasic variables, each moved as far as it helps, cannot remove the weighted violations."""
    if not costs.any() or not _all_finite(costs):
        return None
    rates = vertex.price(costs)
    _require_accuracy(rates, np.max(np.abs(costs) * vertex.units) / vertex.units)
    helpful = rates.violated
    room = np.where(rates.values < 0, vertex.room_up, vertex.room_down)[helpful]
    primal = vertex.primal
    needed = np.sum(np.abs(costs) * (np.abs(primal.violations) - primal.tolerances))
    available = np.sum((np.abs(rates.values) + rates.errors)[helpful] * room)
    # The margin covers the rounding of the two sums and of the rates.
    if len(helpful) and not (1 + 1e-6) * available + 1e-290 < needed:
        return None
    farkas = (_cleaned(rates) - costs)[vertex.data.width :] + 0.0
    if not _all_finite(farkas):
        return None
    answer = Answer("infeasible", farkas=farkas)
    reason = "the Farkas vector combines the rows into one that cannot be met"
    return Proof(_passed(vertex, answer, reason, primal, rates), answer)


def _ray_candidates(vertex: Vertex, claim: Answer | None) -> list[int]:
    """The variables that improve the objective and that no bound of their own stops, likeliest first."""
    improving = vertex.dual.violated
    free = improving[np.isinf(np.where(vertex.dual.values < 0, vertex.room_up, vertex.room_down)[improving])]
    sizes = np.abs(vertex.dual.values) * vertex.units
    if claim is not None and claim.ray is not None and np.isfinite(claim.ray).all():
        sizes = (
            np.abs(np.concatenate([claim.ray, vertex.data.problem.matrix.times(claim.ray)])) / vertex.units
        )
    return list(map(int, free[np.argsort(-sizes[free], kind="stable")][:_MOST_TRIES]))


def _unbounded(vertex: Vertex, variable: int) -> Proof | None:
    """No bound lies along the edge on which this variable improves the objective."""
    edge = vertex.edge(variable, 1 if vertex.dual.values[variable] < 0 else -1)
    _require_accuracy(edge, vertex.units / vertex.units[variable])
    if len(edge.violated):
        return None
    width = vertex.data.width
    x = _feasible_point(vertex)[:width]
    ray = _cleaned(edge)[:width]
    if not _all_finite(x, ray):
        return None
    answer = Answer("unbounded", x=x, ray=ray)
    reason = "the objective improves for ever along the ray from a feasible point"
    return Proof(_passed(vertex, answer, reason, vertex.primal, edge), answer)


def _passed(vertex: Vertex, answer: Answer, reason: str, *evidence: Values) -> Check:
    """The check of a proof. Its measures are the residuals of the answer's doubles."""
    measures = check(vertex.data.problem, answer).measures
    return _accepted(reason, measures, max(values.bound for values in evidence))


def _accepted(reason: str, measures: dict[str, float], error: float) -> Check:
    if not error:
        return Check(True, f"{reason}, in exact arithmetic", measures, "exact", 0.0)
    bound = float(f"1e{math.ceil(math.log10(max(error, LARGEST_ERROR)))}")
    return Check(True, f"{reason}, to within {bound:g}", measures, "bounded", bound)


def _all_finite(*numbers: Floats | float) -> bool:
    return all(np.isfinite(each).all() for each in numbers)


def _require_accuracy(values: Values, units: Floats) -> None:
    if not (values.errors <= LARGEST_ERROR / 2 * np.minimum(units, 1)).all():
        raise _TooInaccurate


def _cleaned(values: Values) -> Floats:
    """The values, with zero for each that may be zero."""
    is_zero = np.abs(values.values) <= np.maximum(np.abs(values.excused), values.errors)
    return np.where(is_zero, 0.0, values.values)


def _feasible_point(vertex: Vertex) -> Floats:
    return np.clip(_cleaned(vertex.primal), *vertex.data.problem.bounds) + 0.0


def _worst(vertex: Vertex, values: Values, units: Floats) -> tuple[str, float]:
    """The name of the variable with the largest violation, and that violation."""
    violated = values.violated
    worst = int(violated[np.argmax(np.abs(values.violations[violated]) / units[violated])])
    return vertex.data.describe(worst), float(values.violations[worst])
