"""The kernels that pass over the whole basis: around INVERT, in a rebuild, and at the end of a solve."""

from cellsim.kernels import IntMatrix, IntVector, Matrix, Vector, kernel
from solvers.dual.field_indices import (
    BASIC_VARIABLE,
    DUAL_TOLERANCE,
    HUGE_BOUND,
    MOVE,
    NO_FLIP,
    PRICE_FIELDS,
    RANGE,
    REDUCED_COST,
    ROW_VALUE,
    ROW_WEIGHT,
    VACANT,
    WEIGHT,
    WORKING_COST,
    WORKING_LOWER,
    WORKING_UPPER,
)
from solvers.dual.kernels.rows import make_basic
from solvers.primal.field_indices import (
    COST,
    EITHER,
    FALLS,
    IS_BASIC,
    LOWER,
    NUMBER,
    RISES,
    SIDE,
    STUCK,
    UPPER,
    VALUE,
)
from solvers.primal.kernels.update import GOLDEN_RATIO
from solvers.sparse.forrest_tomlin.kernels.solves import add_entries, put_by_slot

FREE_BOX = 1000.0
"""The bounds of a free variable in phase I. They are wide, so that it enters early and stays."""
STALE_DEVEX = 1e6
"""A new reference framework begins when a Devex weight has grown so large."""


@kernel(simd=False, unroll=1)
def unseat_all(basic: IntVector, rows: Matrix, heading: IntMatrix, variables: Matrix, slots: int) -> bool:
    """List the basic variables for INVERT, and save their values and weights. Return whether one is huge."""
    count = 0
    heaviest = 0.0
    for slot in range(slots):
        j = heading[BASIC_VARIABLE, slot]
        weight = rows[ROW_WEIGHT, slot]
        if j != VACANT:
            variables[VALUE, j], variables[WEIGHT, j], variables[IS_BASIC, j] = (
                rows[ROW_VALUE, slot],
                weight,
                0.0,
            )
            basic[count], count, heaviest = j, count + 1, max(heaviest, weight)
    return heaviest > STALE_DEVEX


@kernel(simd=False, unroll=1)
def reseat_all(rows: Matrix, heading: IntMatrix, variables: Matrix, size: int, reset: bool) -> int:
    """Restore the basic variables' values and weights after INVERT. Return how many are infeasible."""
    listed = 0
    for slot in range(size):
        j = heading[BASIC_VARIABLE, slot]
        rows[ROW_WEIGHT, slot] = 1.0 if reset else variables[WEIGHT, j]
        listed = make_basic(rows, heading, variables, slot, j, variables[VALUE, j], listed)
    return listed


@kernel(simd=False, unroll=1)
def load_costs(
    x: Vector, rising: IntVector, costs: Vector, heading: IntMatrix, size: int, slots: int
) -> None:
    """Make the basic variables' costs the right-hand side of BTRAN."""
    for slot in range(slots):
        j = heading[BASIC_VARIABLE, slot]
        if j != VACANT and costs[j] != 0.0:
            put_by_slot(x, rising, slot, costs[j], size)


@kernel(simd=False, unroll=1)
def unpack(vector: Vector, indices: IntVector, values: Vector, count: int, multiple: float) -> None:
    """Make a dense vector a multiple of a sparse one."""
    for i in range(len(vector)):
        vector[i] = 0.0
    for k in range(count):
        vector[indices[k]] = multiple * values[k]


@kernel
def _usable_bounds(variables: Matrix, j: int) -> tuple[bool, bool]:
    """Whether a variable can rest at each of its bounds. It may stay at a huge bound, but not go there."""
    lower = variables[LOWER, j]
    upper = variables[UPPER, j]
    value = variables[VALUE, j]
    return lower > -HUGE_BOUND or value == lower, upper < HUGE_BOUND or value == upper


@kernel(simd=False, unroll=1)
def reduce_costs(
    prices: Vector,
    variables: Matrix,
    duals: Vector,
    ends: IntVector,
    rows: IntVector,
    values: Vector,
    source: int,
) -> tuple[float, float]:
    """Make the field `source` the working costs, and find the reduced costs.

    Return the largest dual infeasibility as the variables stand, and the largest that no flip can remove.
    """
    worst = 0.0
    unflippable = 0.0
    stop = 0
    for j in range(variables.shape[1]):
        start, stop = stop, ends[j]
        variables[WORKING_COST, j] = reduced = variables[source, j]
        if variables[IS_BASIC, j] != 0.0 or variables[LOWER, j] == variables[UPPER, j]:
            reduced = 0.0
        else:
            for e in range(start, stop):
                reduced -= values[e] * duals[rows[e]]
            side = variables[SIDE, j]
            worst = max(worst, abs(reduced) if side == EITHER else -side * reduced)
            has_lower, has_upper = _usable_bounds(variables, j)
            unflippable = max(unflippable, 0.0 if has_lower else reduced, 0.0 if has_upper else -reduced)
        prices[PRICE_FIELDS * j + REDUCED_COST] = reduced
    return worst, unflippable


@kernel
def _phase_one_bounds(has_lower: bool, has_upper: bool) -> tuple[float, float]:
    """The bounds of phase I, with which the optimum is minus the least sum of dual infeasibilities."""
    if has_lower or has_upper:
        return 0.0 if has_lower else -1.0, 0.0 if has_upper else 1.0
    return -FREE_BOX, FREE_BOX


@kernel(simd=False, unroll=1)
def settle(
    prices: Vector, variables: Matrix, phase_one: bool, perturbation: float, widest_flip: float
) -> int:
    """Set the phase's bounds, and make each nonbasic variable dual feasible by a flip or a cost shift.

    A `perturbation` first moves each cost the feasible way, by one to two times that fraction. No range
    beyond `widest_flip` may flip. Return the number of shifts.
    """
    shifts = 0
    for j in range(variables.shape[1]):
        has_lower, has_upper = _usable_bounds(variables, j)
        lower, upper = variables[LOWER, j], variables[UPPER, j]
        if phase_one:
            lower, upper = _phase_one_bounds(has_lower, has_upper)
        variables[WORKING_LOWER, j] = lower
        variables[WORKING_UPPER, j] = upper
        at = PRICE_FIELDS * j
        span = upper - lower if upper - lower <= widest_flip else NO_FLIP
        prices[at + MOVE] = STUCK
        prices[at + RANGE] = span
        if variables[IS_BASIC, j] != 0.0:
            continue
        given = reduced = prices[at + REDUCED_COST]
        turns = GOLDEN_RATIO * float(j)
        spread = 1.0 + turns - float(int(turns))
        falls = reduced < -DUAL_TOLERANCE or (reduced <= DUAL_TOLERANCE and variables[SIDE, j] == FALLS)
        side = FALLS if falls else RISES
        if not (has_lower and has_upper):
            side = RISES if has_lower else FALLS if has_upper else EITHER
        sign = side if side != EITHER else 0.0
        reduced += sign * perturbation * spread * (1.0 + abs(variables[COST, j]))
        if (-sign * reduced if side != EITHER else abs(reduced)) > DUAL_TOLERANCE:
            if phase_one:
                side = RISES if reduced > 0.0 else FALLS
            else:
                reduced = sign * spread * DUAL_TOLERANCE
                shifts += 1
        elif phase_one and side == EITHER:
            side = RISES
        value = lower if side == RISES else upper if side == FALLS else 0.0
        variables[VALUE, j], variables[SIDE, j] = (
            value,
            side if variables[LOWER, j] < variables[UPPER, j] else STUCK,
        )
        if lower < upper:
            prices[at + MOVE] = side
        prices[at + REDUCED_COST] = reduced
        variables[WORKING_COST, j] += reduced - given
    return shifts


@kernel(simd=False, unroll=1)
def load_values(
    x: Vector,
    rising: IntVector,
    slot_of_row: IntVector,
    variables: Matrix,
    ends: IntVector,
    rows: IntVector,
    values: Vector,
) -> float:
    """Take the nonbasic columns from FTRAN's right-hand side, and return their part of the objective."""
    objective = 0.0
    stop = 0
    for j in range(len(ends)):
        start = stop
        stop = ends[j]
        value = variables[VALUE, j]
        if value != 0.0:
            objective += variables[WORKING_COST, j] * value
            add_entries(x, rising, slot_of_row, rows, values, start, stop, -value, 1, 0)
    return objective


@kernel(simd=False, unroll=1)
def take_values(
    rows: Matrix,
    heading: IntMatrix,
    variables: Matrix,
    result: IntVector,
    result_values: Vector,
    count: int,
    slots: int,
) -> tuple[int, float]:
    """Set the basic variables from FTRAN's result. Return how many are infeasible, and their total cost."""
    listed = 0
    objective = 0.0
    for slot in range(slots):
        j = heading[BASIC_VARIABLE, slot]
        value = 0.0
        if count > 0 and result[count - 1] == slot:
            count -= 1
            value = result_values[count]
        if j != VACANT:
            objective += variables[WORKING_COST, j] * value
            listed = make_basic(rows, heading, variables, slot, j, value, listed)
    return listed, objective


@kernel(simd=False, unroll=1)
def publish(basic: IntVector, positions: Matrix, rows: Matrix, heading: IntMatrix, slots: int) -> None:
    """Write the basic variables and their values as the primal method keeps them."""
    count = 0
    for slot in range(slots):
        j = heading[BASIC_VARIABLE, slot]
        if j != VACANT:
            basic[count], positions[NUMBER, count] = j, float(j)
            positions[VALUE, count] = rows[ROW_VALUE, slot]
            count += 1
