"""The work on the basic variables: CHUZR, and the update of their values and weights."""

from cellsim.kernels import IntMatrix, IntVector, Matrix, Vector, kernel
from solvers.dual.field_indices import (
    CEILING,
    CURED,
    DEVEX,
    EXCESS,
    FEASIBILITY,
    FIXED,
    FLOOR,
    INFEASIBLE,
    ROW_CEILING,
    ROW_FLOOR,
    ROW_VALUE,
    ROW_WEIGHT,
    SEATED,
    STEEPEST,
    VACANT,
    WEIGHT,
    WORKING_COST,
)
from solvers.primal.field_indices import FALLS, IS_BASIC, RISES, SIDE, STUCK, VALUE
from solvers.primal.kernels.rebuild import SIZE_ALLOWANCE
from solvers.sparse.forrest_tomlin.kernels.solves import add_entries
from solvers.sparse.kernels.bitmap import lowest_mark

LEAST_WEIGHT = 1e-4
"""Cancellation in its update can leave a steepest-edge weight far too small, or negative."""


@kernel
def set_value(rows: Matrix, seats: IntMatrix, slot: int, value: float, listed: int) -> int:
    """Give a basic variable a value, and list it if that is infeasible. Return the list's length."""
    rows[ROW_VALUE, slot] = value
    excess, before = max(rows[ROW_FLOOR, slot] - value, value - rows[ROW_CEILING, slot]), rows[EXCESS, slot]
    if excess > FEASIBILITY + FEASIBILITY * SIZE_ALLOWANCE * abs(value):
        rows[EXCESS, slot], seats[INFEASIBLE, listed] = excess * excess, slot
        listed += int(before == 0.0)
    elif before > 0.0:
        rows[EXCESS, slot] = CURED
    return listed


@kernel
def seat(
    rows: Matrix, seats: IntMatrix, variables: Matrix, slot: int, j: int, value: float, listed: int
) -> int:
    """Make a variable basic, in a slot that is not listed. Its weight is left to the caller."""
    rows[ROW_FLOOR, slot], rows[ROW_CEILING, slot] = variables[FLOOR, j], variables[CEILING, j]
    rows[EXCESS, slot], seats[SEATED, slot] = 0.0, j
    variables[VALUE, j], variables[SIDE, j], variables[IS_BASIC, j] = 0.0, STUCK, 1.0
    return set_value(rows, seats, slot, value, listed)


@kernel(simd=False, unroll=1)
def describe_row(rows: Matrix, seats: IntMatrix, slot: int) -> tuple[int, float, float, float]:
    """A slot's variable, its violation (negative below the floor), its range and its weight."""
    value, floor, ceiling = rows[ROW_VALUE, slot], rows[ROW_FLOOR, slot], rows[ROW_CEILING, slot]
    return (
        seats[SEATED, slot],
        value - min(max(value, floor), ceiling),
        ceiling - floor,
        rows[ROW_WEIGHT, slot],
    )


@kernel(simd=False, unroll=1)
def best_row(
    rows: Matrix, seats: IntMatrix, listed: int, sized: bool
) -> tuple[int, int, int, float, float, float]:
    """Drop the cured from the list. Return its length, and the best slot or VACANT, with its description.

    The weights make the rule: squared norms, Devex's own, squared units for Dantzig's, numbers for Bland's.
    """
    best, its_weight, chosen, kept = 0.0, 1.0, VACANT, 0
    for k in range(listed):
        slot = seats[INFEASIBLE, k]
        excess, weight = rows[EXCESS, slot], rows[ROW_WEIGHT, slot]
        if excess > 0.0:
            seats[INFEASIBLE, kept] = slot
            kept += 1
            merit = excess if sized else 1.0
            if merit * its_weight > best * weight:
                best, its_weight, chosen = merit, weight, slot
        else:
            rows[EXCESS, slot] = 0.0
    variable, violation, span, weight = describe_row(rows, seats, max(chosen, 0))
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
            j = 32 * k + lowest_mark(word)
            flipped[k] = word = word & word - 1
            side = variables[SIDE, j]
            value = variables[CEILING, j] if side == RISES else variables[FLOOR, j]
            change, start = value - variables[VALUE, j], ends[j - 1] if j > 0 else 0
            variables[VALUE, j], variables[SIDE, j] = value, -side
            add_entries(x, rising, slot_of_row, matrix_rows, matrix_values, start, ends[j], change, 1, 0)


@kernel(simd=False, unroll=1)
def move_values(
    rows: Matrix, seats: IntMatrix, slots: IntVector, changes: Vector, count: int, listed: int
) -> int:
    """Subtract a list from the basic variables."""
    for k in range(count):
        slot = slots[k]
        listed = set_value(rows, seats, slot, rows[ROW_VALUE, slot] - changes[k], listed)
    return listed


@kernel(simd=False, unroll=1)
def exchange(
    rows: Matrix,
    seats: IntMatrix,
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
    """Move along the entering `column` until the slot `old` is at its bound, and seat that variable in `new`.

    `products` are those of each row of the inverse with the pivot's row, whose own `weight` is given. Return
    the length of the list, and the change in the entering variable.
    """
    floor, ceiling, leaving = rows[ROW_FLOOR, old], rows[ROW_CEILING, old], seats[SEATED, old]
    bound = ceiling if direction > 0.0 else floor
    change, weight, twice = (rows[ROW_VALUE, old] - bound) / pivot, weight / (pivot * pivot), 2.0 / pivot
    for k in range(count):
        slot, entry = slots[k], column[k]
        listed = set_value(rows, seats, slot, rows[ROW_VALUE, slot] - change * entry, listed)
        if rule == STEEPEST:
            growth = entry * (entry * weight - twice * products[k])
            rows[ROW_WEIGHT, slot] = max(rows[ROW_WEIGHT, slot] + growth, LEAST_WEIGHT)
        elif rule == DEVEX:
            rows[ROW_WEIGHT, slot] = max(rows[ROW_WEIGHT, slot], entry * entry * weight)
    rows[EXCESS, old], seats[SEATED, old] = CURED, VACANT
    side = FALLS if direction > 0.0 else RISES
    variables[VALUE, leaving], variables[IS_BASIC, leaving] = bound, 0.0
    variables[SIDE, leaving] = side if floor < ceiling else STUCK
    variables[WORKING_COST, entering] -= shift
    if rule != FIXED:
        rows[ROW_WEIGHT, new] = max(weight, LEAST_WEIGHT if rule == STEEPEST else 1.0)
    else:
        rows[ROW_WEIGHT, new] = variables[WEIGHT, entering]
    return seat(rows, seats, variables, new, entering, variables[VALUE, entering] + change, listed), change
