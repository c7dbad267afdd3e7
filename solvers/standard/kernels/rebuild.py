"""Kernels of a rebuild, which recomputes the values, working bounds and reduced costs from the tableau.

These are the solver's only sums. Each is taken by one unit in the order of the tableau, so that it does not
depend on how the work is divided.
"""

from cellsim.kernels import Matrix, Vector, kernel, simd
from solvers.standard.field_indices import (
    CEILING,
    COST,
    FLOOR,
    INFINITY,
    LOWER,
    PROBE,
    PROBE_SUM,
    REDUCED_COST,
    UPPER,
    VALUE,
    VALUE_SUM,
    WORKING_COST,
)
from solvers.standard.kernels.pricing import set_directions
from solvers.standard.kernels.ratio_test import perturb_bounds
from solvers.standard.kernels.vectors import add_multiple

SUMMED_ROWS = 4
"""The rows whose sums `multiply` takes side by side."""
SIZE_ALLOWANCE = 1e-3
"""A tolerance on a value grows by this share of the value, as its rounding errors do."""


@kernel(unroll=1)
def clamp_values(state: Matrix) -> None:
    """Put nonbasic variables that lie past a bound back on it."""
    for j in range(state.shape[1]):
        state[VALUE, j] = min(max(state[VALUE, j], state[LOWER, j]), state[UPPER, j])


@kernel(unroll=1)
def multiply(sums: Matrix, tile: Matrix, vectors: Matrix) -> None:
    """Add the tile times each of two vectors to that vector's sums."""
    grouped = len(tile) // SUMMED_ROWS * SUMMED_ROWS
    for top in range(0, grouped, SUMMED_ROWS):
        _multiply_rows(sums, tile, vectors, top)
    for i in range(grouped, len(tile)):
        first = sums[0, i]
        second = sums[1, i]
        for j in range(tile.shape[1]):
            first = tile[i, j] * vectors[0, j] + first
            second = tile[i, j] * vectors[1, j] + second
        sums[0, i] = first
        sums[1, i] = second


@kernel
def _multiply_rows(sums: Matrix, tile: Matrix, vectors: Matrix, top: int) -> None:
    """`multiply` for a group of rows, each of which has a lane, so that every sum keeps its order."""
    lanes = simd.lanes(tile)
    totals = simd.local((2, SUMMED_ROWS // lanes), simd.splat(0.0))
    for which in range(2):
        for part in range(SUMMED_ROWS // lanes):
            totals[which, part] = simd.load(sums[which], top + part * lanes)
    for j in range(0, tile.shape[1], lanes):
        for lane in range(lanes):
            for part in range(SUMMED_ROWS // lanes):
                entries = _transposed(tile, top + part * lanes, j, lane)
                for which in range(2):
                    factors = _spread(simd.load(vectors[which], j), lane)
                    totals[which, part] = entries * factors + totals[which, part]
    for which in range(2):
        for part in range(SUMMED_ROWS // lanes):
            simd.store(sums[which], top + part * lanes, totals[which, part])


@kernel
def _transposed(tile: Matrix, i: int, j: int, lane: int) -> simd.Floats:
    """One column of the square of vectors whose corner is at row `i` and column `j`."""
    first = simd.load(tile[i], j)
    second = simd.load(tile[i + 1], j)
    if simd.lanes(tile) == 2:
        return simd.shuffle(first, second, lane, lane + 2)
    upper = simd.shuffle(first, second, lane, lane + 4, 0, 0)
    lower = simd.shuffle(simd.load(tile[i + 2], j), simd.load(tile[i + 3], j), lane, lane + 4, 0, 0)
    return simd.shuffle(upper, lower, 0, 1, 4, 5)


@kernel
def _spread(vector: simd.Floats, lane: int) -> simd.Floats:
    """One lane of a vector in every lane."""
    if simd.lanes(vector) == 2:
        return simd.shuffle(vector, vector, lane, lane)
    return simd.shuffle(vector, vector, lane, lane, lane, lane)


@kernel(unroll=1)
def adopt_sums(error: float, state: Matrix, values: bool, probe: bool) -> float:
    """Take the sums as the new values, or probe, or both. Raise `error` to that of the probe."""
    for i in range(state.shape[1]):
        if values:
            state[VALUE, i] = state[VALUE_SUM, i]
        if probe:
            state[PROBE, i] = state[PROBE_SUM, i]
        miss = abs(state[PROBE_SUM, i] - state[PROBE, i]) / (1.0 + abs(state[PROBE, i]))
        error = max(error, miss if miss < INFINITY else INFINITY)  # NaN too becomes INFINITY
    return error


@kernel
def _violation(state: Matrix, i: int) -> float:
    value = state[VALUE, i]
    return max(state[FLOOR, i] - value, value - state[CEILING, i]) / (1.0 + SIZE_ALLOWANCE * abs(value))


@kernel(unroll=1)
def survey_rows(worst: float, state: Matrix, perturbation: float) -> float:
    """Set the working bounds, and raise `worst` to the largest violation of one."""
    for i in range(state.shape[1]):
        perturb_bounds(state, i, perturbation)
        worst = max(worst, _violation(state, i))
    return worst


@kernel(unroll=1)
def aim_rows(largest: float, state: Matrix, tolerance: float, cost_share: float) -> float:
    """Set the working costs, and raise `largest` to the largest in size.

    An infeasible variable gets a cost that draws it to the bound that it violates, and is stopped there.
    A variable that is infeasible within the tolerance has its working bound moved to its value.
    """
    for i in range(state.shape[1]):
        value = state[VALUE, i]
        floor, ceiling = state[FLOOR, i], state[CEILING, i]
        if _violation(state, i) <= tolerance:
            cost, floor, ceiling = cost_share * state[COST, i], min(floor, value), max(ceiling, value)
        elif value < floor:
            cost, floor, ceiling = -1.0, -INFINITY, floor
        else:
            cost, floor, ceiling = 1.0, ceiling, INFINITY
        state[WORKING_COST, i] = cost
        state[FLOOR, i], state[CEILING, i] = floor, ceiling
        largest = max(largest, abs(cost))
    return largest


@kernel(unroll=1)
def aim_columns(state: Matrix, cost_share: float) -> None:
    """Set the directions, and start each reduced cost from the column's own cost."""
    for j in range(state.shape[1]):
        set_directions(state, j)
        state[REDUCED_COST, j] = cost_share * state[COST, j]


@kernel(simd=False, unroll=1)
def add_objective(total: float, state: Matrix, cost_share: float) -> float:
    """Add these variables' part of the objective: their costs, or in phase I their violations."""
    for j in range(state.shape[1]):
        value = state[VALUE, j]
        violation = max(max(state[LOWER, j] - value, value - state[UPPER, j]), 0.0)
        total += state[COST, j] * value if cost_share > 0.0 else violation
    return total


@kernel(unroll=4)
def add_rows(reduced_costs: Vector, tile: Matrix, costs: Vector) -> None:
    """Add each row of the tile, times its cost, to the reduced costs."""
    for i in range(len(tile)):
        if costs[i] != 0.0:
            add_multiple(reduced_costs, costs[i], tile[i])
