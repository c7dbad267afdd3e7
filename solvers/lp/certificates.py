"""Check an answer's proof against the original problem, trusting nothing that the solver computed.

Tolerances are relative to the terms of a sum and to the problem's natural units, so rescaling a row, a column
or the objective hides no error. Sums are taken in extended precision where the host has it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from solvers.lp.matrix import Floats
from solvers.lp.problem import Answer, Problem, crossed_bounds

PRIMAL_TOLERANCE = 1e-6
DUAL_TOLERANCE = 1e-7
GAP_TOLERANCE = 1e-6
SINGLE_NOISE = 2e-6  # what a few operations on singles may lose
SINGLE_DUAL_TOLERANCE = 1e-5
ROUNDING = 1e-10  # a sum this small beside its terms may be zero
NOISE = 1e-14  # what a few operations on doubles may lose
MARGIN_TOLERANCE = 1e-12  # a contradiction must exceed what reading decimals as doubles could cause
SLOPE_TOLERANCE = 1e-9
REACH = 1e3  # natural units for which a Farkas vector answers even for the sums that it takes as zero
NOISE_LEVELS = (0.0, 1e-15, 1e-13, 1e-11, 1e-9, 1e-7)


@dataclass(frozen=True)
class Check:
    """The verdict. `reason` says what was proved or what failed; `measures` are relative errors."""

    passed: bool
    reason: str
    measures: dict[str, float] = field(default_factory=dict)
    proof: str | None = None
    """How the check of a solve's basis has passed: "exact" or "bounded"."""
    bound: float | None = None
    """No bound of a variable, and no sign in the proof, is violated by more than this."""


def check(problem: Problem, answer: Answer, *, single: bool = False) -> Check:
    """Whether `answer` proves its status for `problem`.

    An optimum found in `single` precision may have larger residuals, but its objective must be just as right.
    """
    if crossing := crossed_bounds(problem):
        return Check(answer.status == "infeasible", crossing)
    if answer.status not in _PROOFS:
        return Check(False, f"the status {answer.status} has no proof")
    names, verify = _PROOFS[answer.status]
    vectors = []
    for name in names:
        vector = getattr(answer, name)
        size = problem.shape[1 if name in ("x", "ray") else 0]
        if vector is None or np.shape(vector) != (size,):
            return Check(False, f"the answer needs {name}, with {size} values")
        if not np.isfinite(vector).all():
            return Check(False, f"a value of {name} is infinite or not a number")
        vectors.append(np.asarray(vector, np.longdouble))
    with np.errstate(all="ignore"):  # an overflow gives NaN or infinity, which fails every test below
        if single and verify is _optimal:
            return _optimal(problem, vectors[0], vectors[1], single=True)
        return verify(problem, *vectors)


def _optimal(problem: Problem, x: Floats, duals: Floats, *, single: bool = False) -> Check:
    """x is feasible, and the duals bound every feasible objective to within the gap of its own."""
    activities = problem.matrix.times(x)
    feasible = _feasible(problem, x, activities, SINGLE_NOISE * single)
    if not feasible.passed:
        return feasible
    units = problem.units
    cost = problem.sense * problem.cost

    # Any multipliers give a valid bound, so drop those that lean on an absent bound and judge the rest.
    duals = problem.sense * duals
    duals = np.where(np.isfinite(_leaned_on(duals, problem.row_lower, problem.row_upper)), duals, 0)
    row_distance = np.abs(activities - _leaned_on(duals, problem.row_lower, problem.row_upper))
    row_noise = np.abs(duals) <= ROUNDING * units.objective / units.rows
    duals = np.where(row_noise & (row_distance > REACH * units.rows), 0, duals)

    reduced = cost - problem.matrix.transposed_times(duals)
    distance = np.abs(x - _leaned_on(reduced, problem.lower, problem.upper))
    errors = np.abs(reduced) / _reduced_cost_sizes(problem, duals)
    dual_error, column = _worst(np.where(np.isinf(distance), errors, 0))
    measures = feasible.measures | {"dual_infeasibility": dual_error}
    if not dual_error <= (SINGLE_DUAL_TOLERANCE if single else DUAL_TOLERANCE):
        name = problem.column_names[column]
        value = problem.sense * float(reduced[column])
        return Check(False, f"column {name} can improve the objective: reduced cost {value:.3g}", measures)

    # The gap is summed term by term in absolute value: a violated bound cannot cancel a slack one, and it is
    # charged at its multiplier. A reduced cost that is taken as zero still pays for a move of natural size.
    taken_as_zero = np.isinf(distance) | (errors <= ROUNDING)
    distance = np.where(taken_as_zero, np.minimum(distance, np.abs(x) + units.columns), distance)
    gap = float(np.sum(np.abs(reduced) * distance) + np.sum(np.abs(duals) * row_distance))
    linear_part = float(np.sum(problem.cost * x))
    size = min(abs(linear_part), abs(linear_part + problem.offset))
    measures["gap"] = gap / max(size, min(1.0, units.objective), 1e-6 * units.objective)
    if not measures["gap"] <= GAP_TOLERANCE:
        return Check(False, f"the duals leave a gap of {gap:.3g} in the objective", measures)
    return Check(True, "the solution is feasible and its duals close the gap", measures)


def _reduced_cost_sizes(problem: Problem, duals: Floats) -> Floats:
    """What each reduced cost is small or large against: the sum of its terms, within two limits.

    The cap stops huge multipliers that cancel from excusing anything. The floor allows for noise in
    multipliers that should be zero, but is never so high as to hide the column's own cost.
    """
    cost = np.abs(problem.cost)
    unit = problem.units.objective / problem.units.columns
    terms = cost + problem.matrix.transposed_times(np.abs(duals).astype(np.float64), absolute=True)
    floor = np.minimum(1e-1 * unit, np.where(cost > 0, 1e4 * cost, np.inf))
    # Multipliers carry the rounding errors of the largest cost, whichever column they then meet.
    rounding = NOISE / DUAL_TOLERANCE * unit * np.max(cost / unit, initial=0)
    sizes: Floats = np.maximum(np.clip(terms, floor, 1e2 * (cost + unit)), rounding)
    return sizes


def _feasible(problem: Problem, x: Floats, activities: Floats, noise: float = 0.0) -> Check:
    """x and its row activities are within their bounds."""
    values = np.concatenate([x, activities])
    lower = np.concatenate([problem.lower, problem.row_lower])
    upper = np.concatenate([problem.upper, problem.row_upper])
    unit = np.concatenate([problem.units.columns, problem.units.rows])
    magnitudes = np.abs(x).astype(np.float64)
    terms = np.concatenate([magnitudes, problem.matrix.times(magnitudes, absolute=True)])
    nearest = np.clip(values, lower, upper)
    # The allowance for rounding in a row's terms is capped, or huge values that cancel would excuse anything.
    sizes = np.minimum(1, unit) + 1e-3 * (unit + np.abs(nearest)) + np.minimum(1e-5 * terms, 1e2 * unit)
    sizes += noise / PRIMAL_TOLERANCE * np.minimum(terms, 1e2 * unit)
    error, worst = _worst(np.abs(values - nearest) / sizes)
    measures = {"primal_infeasibility": error}
    if error <= PRIMAL_TOLERANCE:
        return Check(True, "the solution is feasible", measures)
    kind = "column" if worst < len(x) else "row"
    name = (problem.column_names + problem.row_names)[worst]
    excess = float(abs(values - nearest)[worst])
    return Check(False, f"{kind} {name} misses its bound {float(nearest[worst]):g} by {excess:.3g}", measures)


def _infeasible(problem: Problem, farkas: Floats) -> Check:
    """The rows, combined by `farkas`, demand more than the columns can give."""
    farkas = np.where(np.isfinite(_leaned_on(farkas, problem.row_lower, problem.row_upper)), farkas, 0)
    return _first_to_pass(_contradiction(problem, y) for y in _denoised(farkas, 1 / problem.units.rows))


def _contradiction(problem: Problem, farkas: Floats) -> Check:
    combined = problem.matrix.transposed_times(farkas)
    terms = problem.matrix.transposed_times(np.abs(farkas), absolute=True)
    errors = _relative(
        combined, terms, _worst(np.abs(farkas) * problem.units.rows)[0] / problem.units.columns
    )
    bounds = _leaned_on(-combined, problem.lower, problem.upper)
    error, column = _worst(np.where(np.isinf(bounds), errors, 0))
    measures = {"farkas_residual": error}
    if not error <= ROUNDING:
        name = problem.column_names[column]
        return Check(False, f"column {name} has no bound to stop it meeting the combined row", measures)

    reach = REACH * problem.units.columns + np.abs(np.clip(0, problem.lower, problem.upper))
    supply = combined * bounds
    supply = np.where(errors <= ROUNDING, np.minimum(supply, np.abs(combined) * reach), supply)
    demand = farkas * _leaned_on(farkas, problem.row_lower, problem.row_upper)
    measures["farkas_margin"] = _share(np.concatenate([demand, -supply]))
    if not measures["farkas_margin"] > MARGIN_TOLERANCE:
        return Check(False, "the Farkas vector combines the rows into one that can be met", measures)
    return Check(True, "the Farkas vector combines the rows into one that cannot be met", measures)


def _unbounded(problem: Problem, x: Floats, ray: Floats) -> Check:
    """x is feasible, no bound lies along the ray, and the objective improves along it."""
    feasible = _feasible(problem, x, problem.matrix.times(x))
    if not feasible.passed:
        return feasible
    ray = np.where(np.isinf(_leaned_on(-ray, problem.lower, problem.upper)), ray, 0)
    verdict = _first_to_pass(_descent(problem, trial) for trial in _denoised(ray, problem.units.columns))
    return Check(verdict.passed, verdict.reason, feasible.measures | verdict.measures)


def _descent(problem: Problem, ray: Floats) -> Check:
    change = problem.matrix.times(ray)
    terms = problem.matrix.times(np.abs(ray), absolute=True)
    errors = _relative(change, terms, _worst(np.abs(ray) / problem.units.columns)[0] * problem.units.rows)
    blocked = np.isfinite(_leaned_on(-change, problem.row_lower, problem.row_upper))
    error, row = _worst(np.where(blocked, errors, 0))
    measures = {"ray_residual": error, "ray_slope": _share(-problem.sense * problem.cost * ray)}
    if not error <= ROUNDING:
        return Check(False, f"the ray runs into a bound of row {problem.row_names[row]}", measures)
    if not measures["ray_slope"] > SLOPE_TOLERANCE:
        return Check(False, "within the columns' bounds, the ray does not improve the objective", measures)
    return Check(True, "the objective improves for ever along the ray from a feasible point", measures)


def _denoised(vector: Floats, unit: Floats) -> Iterator[Floats]:
    """The vector, then copies with more and more small entries zeroed. Any that passes is a proof."""
    sizes = np.abs(vector) / unit
    previous = -1
    for level in NOISE_LEVELS:
        kept = sizes > level * sizes.max(initial=0)
        if (count := int(kept.sum())) != previous:
            yield np.where(kept, vector, 0)
        previous = count


def _first_to_pass(verdicts: Iterator[Check]) -> Check:
    """The first verdict that passes, or else the last."""
    for verdict in verdicts:
        if verdict.passed:
            break
    return verdict


def _leaned_on(multipliers: Floats, lower: Floats, upper: Floats) -> Floats:
    """The bounds at which multiplier x value is least; 0 for a zero multiplier."""
    return np.where(multipliers > 0, lower, np.where(multipliers < 0, upper, 0.0))


def _relative(sums: Floats, terms: Floats, largest: Floats) -> Floats:
    """Sums over the sizes of their terms, allowing for noise from the vector's `largest` entry.

    Only terms that cancel can pass as zero: a single term counts, however small its coefficient.
    """
    return np.abs(sums) / np.where(terms > 0, np.clip(1e-3 * largest, terms, 1e4 * terms), 1)


def _share(terms: Floats) -> float:
    """The sum of the terms over the sum of their sizes."""
    return float(np.sum(terms) / (np.sum(np.abs(terms)) or 1))


def _worst(errors: Floats) -> tuple[float, int]:
    """The largest error, or NaN if there is one, and its place."""
    if not len(errors):
        return 0.0, 0
    place = int(np.argmax(errors))
    return float(errors[place]), place


_PROOFS: dict[str, tuple[tuple[str, ...], Callable[..., Check]]] = {
    "optimal": (("x", "duals"), _optimal),
    "infeasible": (("farkas",), _infeasible),
    "unbounded": (("x", "ray"), _unbounded),
}
