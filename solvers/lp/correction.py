"""The correction problem of iterative refinement (Gleixner, Steffy and Wolter).

It is the user's problem with the origin moved to a basic solution, and with that basis's reduced costs as its
costs. Both come from exact residuals, so the violations that are left can be magnified until a solver in
doubles sees them. An optimal basis of the correction is a better basis of the problem.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from solvers.lp.basis import AT_LOWER, AT_UPPER, AT_ZERO, BASIC, Basis
from solvers.lp.matrix import Floats, Integers, SparseMatrix
from solvers.lp.problem import Answer, Problem
from solvers.lp.proof.verification import phase_one_costs
from solvers.lp.proof.vertex import Values, Vertex
from solvers.lp.scaling import Scaled
from solvers.lp.units import LARGEST_SHIFT, Units

FARTHEST_BOUND = 1e12
"""A bound that is farther off than this, in the correction's units, is left out."""
LARGEST_COST = 1e6
"""A larger cost is cut to this, which is enough to keep its variable where it is."""
_BOX = 1e3
"""How far a variable of a boxed correction can move where it has no bound, in the correction's units."""
_MOST_CANCELLATION = 1e7
"""A row is magnified by at most this, to show a change in its activity that is small beside its terms."""


@dataclass(frozen=True)
class Correction:
    """A scaled correction problem with its first basis, and the way back to the user's problem."""

    scaled: Scaled
    start: Basis
    variables: Integers
    """The user's variable for each of the correction's. A row's activity can be two of them: a solver has
    no cost for an activity, so a row that needs one gets a slack column."""
    vertex: Vertex

    def recover_basis(self, basis: Basis) -> Basis:
        """The basis of the user's problem. A nonbasic variable goes to the nearest of its true bounds."""
        vertex = self.vertex
        moves = self._by_variable(basis.nonbasic_values(*self.scaled.problem.bounds))
        was_between = (vertex.basis.statuses != BASIC) & (vertex.room_down > 0) & (vertex.room_up > 0)
        distances = [
            np.abs(moves + vertex.room_down),
            np.abs(moves - vertex.room_up),
            np.where(was_between, np.abs(moves), np.finfo(float).max),
        ]
        nearest = np.array([AT_LOWER, AT_UPPER, AT_ZERO])[np.argmin(distances, axis=0)]
        statuses = np.where(self._by_variable(1.0 * (basis.statuses == BASIC)), BASIC, nearest)
        return Basis.of(statuses, vertex.data.width)

    def recover_point(self, x: Floats) -> Floats:
        """The user's columns at a point of the scaled correction."""
        width = self.vertex.data.width
        return self.vertex.primal.values[:width] + (x * self.scaled.units.columns)[:width]

    def recover_certificate(self, answer: Answer) -> Answer:
        """The ray or the Farkas vector of an answer to the scaled correction, in the user's terms."""
        answer = self.scaled.unscale(answer)
        ray = None if answer.ray is None else answer.ray[: self.vertex.data.width]
        return Answer(answer.status, farkas=answer.farkas, ray=ray)

    def _by_variable(self, values: Floats) -> Floats:
        return np.bincount(self.variables, values, len(self.vertex.units)).astype(np.float64)


@np.errstate(all="ignore")  # A number that overflows makes `Problem` refuse the correction.
def correction_of(
    vertex: Vertex, units: Units, *, phase_one: bool, along_edge: bool, boxed: bool = False
) -> Correction:
    """The correction of a vertex, magnified from the `units` so that its largest violations are near 1.

    With `phase_one`, it minimises the violations of the bounds and ignores the objective. With `along_edge`,
    it is scaled for the edge that improves most: see `_edge_units`. With `boxed`, each variable gets the
    bounds that it lacks, so that the solver cannot end on a false ray.
    """
    prices = vertex.price(phase_one_costs(vertex)) if phase_one else vertex.dual
    lower, upper = _shifted_bounds(vertex, phase_one)
    scales = units.variables
    if len(violated := vertex.primal.violated):
        scales *= _power_of_two(np.max(np.abs(vertex.primal.violations / scales)[violated]))
    if along_edge and len(prices.violated):
        scales = _edge_units(vertex, prices, lower, upper, scales)
    lower[lower < -FARTHEST_BOUND * scales] = -np.inf
    upper[upper > FARTHEST_BOUND * scales] = np.inf
    if boxed:
        lower = np.where(np.isinf(lower), np.minimum(upper, 0) - _BOX * scales, lower)
        upper = np.where(np.isinf(upper), np.maximum(lower, 0) + _BOX * scales, upper)

    cost = np.where(lower == upper, 0.0, prices.values - prices.excused)
    sizes = np.abs(cost * scales)
    cost_unit = float(_power_of_two(np.max(sizes[prices.violated] if len(prices.violated) else sizes)))
    largest = LARGEST_COST * cost_unit / scales
    return _assemble(vertex, np.clip(cost, -largest, largest), lower, upper, scales, cost_unit)


def _shifted_bounds(vertex: Vertex, phase_one: bool) -> tuple[Floats, Floats]:
    """The bounds as seen from the vertex. One whose violation is within its tolerance moves to the vertex."""
    lower = -vertex.room_down + np.minimum(vertex.primal.excused, 0)
    upper = vertex.room_up + np.maximum(vertex.primal.excused, 0)
    if not phase_one:
        return lower, upper
    # In phase I a violated variable may go as far as its bound, and no further.
    too_low = lower > 0
    too_high = upper < 0
    return (
        np.select([too_low, too_high], [-np.inf, upper], lower),
        np.select([too_low, too_high], [lower, np.inf], upper),
    )


def _edge_units(vertex: Vertex, prices: Values, lower: Floats, upper: Floats, scales: Floats) -> Floats:
    """Units in which every variable that changes along the best edge changes by about 1.

    A solver takes a tiny entry of the tableau for zero, and so finds a false ray or no way to feasibility.
    In these units the entries of that column are not tiny. The solver still chooses its own pivots.
    """
    height, width = vertex.data.problem.shape
    matrix = vertex.data.problem.matrix
    owners = matrix.columns
    entering = int(prices.violated[np.argmax(np.abs(prices.values * scales)[prices.violated])])
    rates = vertex.edge(entering, 1 if prices.values[entering] < 0 else -1).values
    step = np.min((np.where(rates > 0, upper, lower) / rates)[rates != 0])
    changes = np.abs(rates) * (step if 0 < step < np.inf else scales[entering])

    terms = np.zeros(height)
    np.maximum.at(terms, matrix.rows, np.abs(matrix.values) * changes[owners])
    rows = np.where(changes[width:], np.maximum(changes[width:], terms / _MOST_CANCELLATION), terms)
    rows = np.where(rows, rows, scales[width:])

    largest = np.zeros(width)
    np.maximum.at(largest, owners, np.abs(matrix.values) / rows[matrix.rows])
    columns = np.select([changes[:width] > 0, largest > 0], [changes[:width], 1 / largest], scales[:width])
    return _power_of_two(np.concatenate([columns, rows]))


def _assemble(
    vertex: Vertex, cost: Floats, lower: Floats, upper: Floats, scales: Floats, cost_unit: float
) -> Correction:
    """The correction with these costs, bounds and units of the user's variables."""
    problem = vertex.data.problem
    height, width = problem.shape
    has_slack = cost[width:] != 0
    slack_rows = np.flatnonzero(has_slack).astype(np.int32)
    count = len(slack_rows)
    slacks = SparseMatrix((height, count), np.arange(count + 1), slack_rows, np.full(count, -1.0))
    columns = np.concatenate([np.arange(width), width + slack_rows])
    rows = width + np.arange(height)
    names = problem.column_names + problem.row_names
    shifted = Problem(
        name=problem.name,
        row_names=problem.row_names,
        column_names=tuple(names[j] for j in columns),
        matrix=problem.matrix.hstack(slacks),
        cost=problem.sense * cost[columns],
        offset=vertex.objective,
        maximise=problem.maximise,
        row_lower=np.where(has_slack, 0.0, lower[rows]),
        row_upper=np.where(has_slack, 0.0, upper[rows]),
        lower=lower[columns],
        upper=upper[columns],
    )
    variables = np.concatenate([columns, rows])
    is_basic = vertex.basis.statuses == BASIC
    statuses = np.select([is_basic, lower == 0, upper == 0], [BASIC, AT_LOWER, AT_UPPER], AT_ZERO)
    scaled = Scaled(shifted, Units(scales[rows], scales[columns], cost_unit))
    return Correction(scaled, Basis.of(statuses[variables], len(columns)), variables, vertex)


def _power_of_two(sizes: Floats) -> Floats:
    powers: Floats = np.ldexp(1.0, np.clip(np.frexp(sizes)[1], -LARGEST_SHIFT, LARGEST_SHIFT))
    return powers
