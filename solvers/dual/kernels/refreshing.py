"""Compute afresh what the iterations only update, and set the bounds and the costs of a phase."""

from cellsim.kernels import IntMatrix, IntVector, Matrix, Vector, kernel
from solvers.dual.field_indices import (
    CEILING,
    FAR,
    FLOOR,
    MOVE,
    NO_FLIP,
    PRICE_FIELDS,
    RANGE,
    REDUCED_COST,
    SEATED,
    SLACK,
    VACANT,
    WORKING_COST,
)
from solvers.dual.kernels.rows import seat
from solvers.primal.field_indices import (
    COST,
    EITHER,
    FALLS,
    IS_BASIC,
    LOWER,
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


@kernel(simd=False, unroll=1)
def load_costs(x: Vector, rising: IntVector, costs: Vector, seats: IntMatrix, size: int, slots: int) -> None:
    """Make the basic variables' costs the right-hand side of BTRAN."""
    for slot in range(slots):
        j = seats[SEATED, slot]
        if j != VACANT and costs[j] != 0.0:
            put_by_slot(x, rising, slot, costs[j], size)


@kernel(simd=False, unroll=1)
def unpack(vector: Vector, indices: IntVector, values: Vector, count: int, multiple: float) -> None:
    """Make `vector` a multiple of a list."""
    for i in range(len(vector)):
        vector[i] = 0.0
    for k in range(count):
        vector[indices[k]] = multiple * values[k]


@kernel
def _near_bounds(variables: Matrix, j: int) -> tuple[bool, bool]:
    """Whether a variable can rest at its lower bound, and at its upper: at a far one only if it is there."""
    lower, upper, value = variables[LOWER, j], variables[UPPER, j], variables[VALUE, j]
    return lower > -FAR or value == lower, upper < FAR or value == upper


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
    worst, lasting, stop = 0.0, 0.0, 0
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
            has_lower, has_upper = _near_bounds(variables, j)
            lasting = max(lasting, 0.0 if has_lower else reduced, 0.0 if has_upper else -reduced)
        prices[PRICE_FIELDS * j + REDUCED_COST] = reduced
    return worst, lasting


@kernel
def _phase_one_bounds(has_lower: bool, has_upper: bool) -> tuple[float, float]:
    """Within these, the least of the objective is minus the least sum of the dual infeasibilities."""
    if has_lower or has_upper:
        return 0.0 if has_lower else -1.0, 0.0 if has_upper else 1.0
    return -FREE_BOX, FREE_BOX


@kernel(simd=False, unroll=1)
def settle(prices: Vector, variables: Matrix, phase_one: bool, perturbation: float, widest: float) -> int:
    """Set the phase's bounds, and make each nonbasic variable dual feasible: by its side, or else by a shift.

    A `perturbation` first moves its cost, by one to two times that share, the way that is feasible. No range
    beyond `widest` may flip. Return the number of shifts.
    """
    shifts = 0
    for j in range(variables.shape[1]):
        has_lower, has_upper = _near_bounds(variables, j)
        floor, ceiling = variables[LOWER, j], variables[UPPER, j]
        if phase_one:
            floor, ceiling = _phase_one_bounds(has_lower, has_upper)
        variables[FLOOR, j], variables[CEILING, j] = floor, ceiling
        at = PRICE_FIELDS * j
        prices[at + MOVE], prices[at + RANGE] = (
            STUCK,
            ceiling - floor if ceiling - floor <= widest else NO_FLIP,
        )
        if variables[IS_BASIC, j] != 0.0:
            continue
        given = reduced = prices[at + REDUCED_COST]
        turns = GOLDEN_RATIO * float(j)
        share = 1.0 + turns - float(int(turns))
        side = FALLS if reduced < -SLACK or (reduced <= SLACK and variables[SIDE, j] == FALLS) else RISES
        if not (has_lower and has_upper):
            side = RISES if has_lower else FALLS if has_upper else EITHER
        way = side if side != EITHER else 0.0
        reduced += way * perturbation * share * (1.0 + abs(variables[COST, j]))
        if (-way * reduced if side != EITHER else abs(reduced)) > SLACK:
            if phase_one:
                side = RISES if reduced > 0.0 else FALLS
            else:
                reduced, shifts = way * share * SLACK, shifts + 1
        elif phase_one and side == EITHER:
            side = RISES
        value = floor if side == RISES else ceiling if side == FALLS else 0.0
        variables[VALUE, j], variables[SIDE, j] = (
            value,
            side if variables[LOWER, j] < variables[UPPER, j] else STUCK,
        )
        if floor < ceiling:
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
    objective, stop = 0.0, 0
    for j in range(len(ends)):
        start, stop, value = stop, ends[j], variables[VALUE, j]
        if value != 0.0:
            objective += variables[WORKING_COST, j] * value
            add_entries(x, rising, slot_of_row, rows, values, start, stop, -value, 1, 0)
    return objective


@kernel(simd=False, unroll=1)
def take_values(
    rows: Matrix,
    seats: IntMatrix,
    variables: Matrix,
    found: IntVector,
    numbers: Vector,
    count: int,
    slots: int,
) -> tuple[int, float]:
    """Set the basic variables from FTRAN's result. Return the infeasible, and their part of the objective."""
    listed, objective = 0, 0.0
    for slot in range(slots):
        j, value = seats[SEATED, slot], 0.0
        if count > 0 and found[count - 1] == slot:
            count -= 1
            value = numbers[count]
        if j != VACANT:
            objective += variables[WORKING_COST, j] * value
            listed = seat(rows, seats, variables, slot, j, value, listed)
    return listed, objective
