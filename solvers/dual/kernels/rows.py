"""The work on the basic variables: CHUZR, and the update of their values and weights."""

from cellsim.kernels import IntMatrix, IntVector, Matrix, Vector, kernel
from solvers.dual.field_indices import (
    BASIC_VARIABLE,
    DEVEX,
    FIXED,
    INFEASIBILITY,
    INFEASIBLE_LIST,
    PRIMAL_TOLERANCE,
    ROW_LOWER,
    ROW_UPPER,
    ROW_VALUE,
    ROW_WEIGHT,
    STEEPEST,
    STILL_LISTED,
    VACANT,
    WEIGHT,
    WORKING_COST,
    WORKING_LOWER,
    WORKING_UPPER,
)
from solvers.primal.field_indices import FALLS, IS_BASIC, RISES, SIDE, STUCK, VALUE
from solvers.primal.kernels.rebuild import SIZE_ALLOWANCE
from solvers.sparse.forrest_tomlin.kernels.solves import add_entries
from solvers.sparse.kernels.bitmap import lowest_bit

LEAST_WEIGHT = 1e-4
"""Cancellation in its update can leave a steepest-edge weight far too small, or negative."""


@kernel
def set_value(rows: Matrix, heading: IntMatrix, slot: int, value: float, listed: int) -> int:
    """Give a basic variable a value, and list it if that is infeasible. Return the list's length."""
    rows[ROW_VALUE, slot] = value
    infeasibility = max(rows[ROW_LOWER, slot] - value, value - rows[ROW_UPPER, slot])
    before = rows[INFEASIBILITY, slot]
    if infeasibility > PRIMAL_TOLERANCE + PRIMAL_TOLERANCE * SIZE_ALLOWANCE * abs(value):
        rows[INFEASIBILITY, slot], heading[INFEASIBLE_LIST, listed] = infeasibility * infeasibility, slot
        listed += int(before == 0.0)
    elif before > 0.0:
        rows[INFEASIBILITY, slot] = STILL_LISTED
    return listed


@kernel
def make_basic(
    rows: Matrix, heading: IntMatrix, variables: Matrix, slot: int, j: int, value: float, listed: int
) -> int:
    """Make a variable basic, in a slot that is not listed. Its weight is left to the caller."""
    rows[ROW_LOWER, slot] = variables[WORKING_LOWER, j]
    rows[ROW_UPPER, slot] = variables[WORKING_UPPER, j]
    rows[INFEASIBILITY, slot], heading[BASIC_VARIABLE, slot] = 0.0, j
    variables[VALUE, j] = 0.0
    variables[SIDE, j] = STUCK
    variables[IS_BASIC, j] = 1.0
    return set_value(rows, heading, slot, value, listed)


@kernel(simd=False, unroll=1)
def describe_row(rows: Matrix, heading: IntMatrix, slot: int) -> tuple[int, float, float, float]:
    """A slot's variable, its violation (negative below the lower bound), its range and its weight."""
    value = rows[ROW_VALUE, slot]
    lower = rows[ROW_LOWER, slot]
    upper = rows[ROW_UPPER, slot]
    return (
        heading[BASIC_VARIABLE, slot],
        value - min(max(value, lower), upper),
        upper - lower,
        rows[ROW_WEIGHT, slot],
    )


@kernel(simd=False, unroll=1)
def best_row(
    rows: Matrix, heading: IntMatrix, listed: int, by_size: bool
) -> tuple[int, int, int, float, float, float]:
    """CHUZR: choose the infeasible slot with the best merit, and drop the feasible ones from the list.

    Return the list's length, the slot or VACANT, and its description. The weights make the rule: they are
    squared norms, Devex's estimates, squared units for Dantzig's rule, or the variables' numbers for Bland's.
    """
    best = 0.0
    best_weight = 1.0
    chosen = VACANT
    kept = 0
    for k in range(listed):
        slot = heading[INFEASIBLE_LIST, k]
        infeasibility = rows[INFEASIBILITY, slot]
        weight = rows[ROW_WEIGHT, slot]
        if infeasibility > 0.0:
            heading[INFEASIBLE_LIST, kept] = slot
            kept += 1
            merit = infeasibility if by_size else 1.0
            if merit * best_weight > best * weight:
                best = merit
                best_weight = weight
                chosen = slot
        else:
            rows[INFEASIBILITY, slot] = 0.0
    variable, violation, span, weight = describe_row(rows, heading, max(chosen, 0))
    return kept, chosen, variable, violation, span, weight


@kernel(simd=False, unroll=1)
def flip_bounds(
    variables: Matrix,
    flipped: IntVector,
    x: Vector,
    rising: IntVector,
    slot_of_row: IntVector,
    ends: IntVector,
    matrix_rows: IntVector,
    matrix_values: Vector,
) -> None:
    """Send each marked variable to its other bound, and add its column times its change to `x`."""
    for k in range(len(flipped)):
        word = flipped[k]
        while word != 0:
            j = 32 * k + lowest_bit(word)
            flipped[k] = word = word & word - 1
            side = variables[SIDE, j]
            value = variables[WORKING_UPPER, j] if side == RISES else variables[WORKING_LOWER, j]
            start = ends[j - 1] if j > 0 else 0
            change = value - variables[VALUE, j]
            variables[VALUE, j] = value
            variables[SIDE, j] = -side
            add_entries(x, rising, slot_of_row, matrix_rows, matrix_values, start, ends[j], change, 1, 0)


@kernel(simd=False, unroll=1)
def move_values(
    rows: Matrix, heading: IntMatrix, slots: IntVector, changes: Vector, count: int, listed: int
) -> int:
    """Subtract a sparse vector from the basic variables."""
    for k in range(count):
        slot = slots[k]
        listed = set_value(rows, heading, slot, rows[ROW_VALUE, slot] - changes[k], listed)
    return listed


@kernel(simd=False, unroll=1)
def exchange(
    rows: Matrix,
    heading: IntMatrix,
    variables: Matrix,
    slots: IntVector,
    column: Vector,
    products: Vector,
    count: int,
    listed: int,
    old: int,
    new: int,
    entering: int,
    direction: float,
    pivot: float,
    weight: float,
    shift: float,
    rule: int,
) -> tuple[int, float]:
    """Update the values, the weights and the basis heading for one pivot.

    The variable in the slot `old` goes to its bound, and the entering one takes the slot `new`. `products` is
    the result of FTRAN-DSE, and `weight` is the pivot row's. Return the length of the list of infeasible
    slots, and the change in the entering variable.
    """
    lower = rows[ROW_LOWER, old]
    upper = rows[ROW_UPPER, old]
    leaving = heading[BASIC_VARIABLE, old]
    bound = upper if direction > 0.0 else lower
    change = (rows[ROW_VALUE, old] - bound) / pivot
    weight = weight / (pivot * pivot)
    two_over_pivot = 2.0 / pivot
    for k in range(count):
        slot = slots[k]
        entry = column[k]
        listed = set_value(rows, heading, slot, rows[ROW_VALUE, slot] - change * entry, listed)
        if rule == STEEPEST:
            growth = entry * (entry * weight - two_over_pivot * products[k])
            rows[ROW_WEIGHT, slot] = max(rows[ROW_WEIGHT, slot] + growth, LEAST_WEIGHT)
        elif rule == DEVEX:
            rows[ROW_WEIGHT, slot] = max(rows[ROW_WEIGHT, slot], entry * entry * weight)
    rows[INFEASIBILITY, old] = STILL_LISTED
    heading[BASIC_VARIABLE, old] = VACANT
    side = FALLS if direction > 0.0 else RISES
    variables[VALUE, leaving] = bound
    variables[IS_BASIC, leaving] = 0.0
    variables[SIDE, leaving] = side if lower < upper else STUCK
    variables[WORKING_COST, entering] -= shift
    if rule != FIXED:
        rows[ROW_WEIGHT, new] = max(weight, LEAST_WEIGHT if rule == STEEPEST else 1.0)
    else:
        rows[ROW_WEIGHT, new] = variables[WEIGHT, entering]
    listed = make_basic(rows, heading, variables, new, entering, variables[VALUE, entering] + change, listed)
    return listed, change
