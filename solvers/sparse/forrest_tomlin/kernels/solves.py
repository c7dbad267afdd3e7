"""Whole solves, for a unit that can reach all of the factors, and the kernels that prepare and read them.

`bitmap` has a row for `rise` and one for `fall`. Results are sparse vectors in falling order of their slots.
"""

from cellsim.kernels import IntMatrix, IntVector, Vector, kernel
from solvers.sparse.forrest_tomlin.kernels.triangular import (
    LOWER_COLUMNS,
    LOWER_ROWS,
    ROW_OF_SLOT,
    SLOT_OF_ROW,
    UPPER_COLUMNS,
    UPPER_ROWS,
    fall,
    fall_both,
    gather,
    gather_both,
    rise,
    rise_both,
)
from solvers.sparse.kernels.bitmap import set_bit

RISING, FALLING = range(2)


@kernel(simd=False, unroll=1)
def add_entries(
    x: Vector,
    rising: IntVector,
    slot_of_row: IntVector,
    rows: IntVector,
    values: Vector,
    start: int,
    stop: int,
    multiple: float,
    lanes: int,
    lane: int,
) -> None:
    """Add a multiple of a sparse vector by rows to a right-hand side of FTRAN."""
    for e in range(start, stop):
        slot = slot_of_row[rows[e]]
        x[lanes * slot + lane] += multiple * values[e]
        set_bit(rising, slot)


@kernel(simd=False, unroll=1)
def put_by_slot(x: Vector, rising: IntVector, slot: int, value: float, size: int) -> None:
    """Set an element of a right-hand side of BTRAN. `gather` visits the updates' slots without a mark."""
    x[slot] = value
    if slot < size:
        set_bit(rising, slot)


@kernel(simd=False, unroll=1)
def name_rows(result: IntVector, result_values: Vector, row_of_slot: IntVector, count: int) -> float:
    """Turn the slots of BTRAN's result into rows, and return its squared norm."""
    norm = 0.0
    for k in range(count):
        result[k] = row_of_slot[result[k]]
        norm += result_values[k] * result_values[k]
    return norm


@kernel(simd=False, unroll=1)
def value_at_slot(result: IntVector, result_values: Vector, count: int, slot: int) -> float:
    """An element of FTRAN's result, by bisection."""
    low, high = 0, count
    while low < high:
        middle = (low + high) >> 1
        if result[middle] > slot:
            low = middle + 1
        else:
            high = middle
    return result_values[low] if low < count and result[low] == slot else 0.0


@kernel(simd=False, unroll=1)
def align(
    others: Vector,
    result: IntVector,
    other_result: IntVector,
    other_values: Vector,
    count: int,
    other_count: int,
) -> None:
    """Give `others` a second result's values at the slots of a first, as `ftran_both` does."""
    e = 0
    for k in range(count):
        slot = result[k]
        while e < other_count and other_result[e] > slot:
            e += 1
        others[k] = other_values[e] if e < other_count and other_result[e] == slot else 0.0


@kernel(simd=False, unroll=1)
def btran(
    x: Vector,
    bitmap: IntMatrix,
    tables: IntMatrix,
    indices: IntVector,
    values: Vector,
    partial: IntVector,
    partial_values: Vector,
    result: IntVector,
    result_values: Vector,
    size: int,
    slots: int,
    unit: int,
) -> tuple[int, int, float]:
    """BTRAN `x`, with a 1 at the slot `unit` unless that is negative. Return both counts and the norm."""
    up, down = bitmap[RISING], bitmap[FALLING]
    if unit >= 0:
        put_by_slot(x, up, unit, 1.0, size)
    _, partials = rise(
        x, up, down, tables[UPPER_ROWS], indices, values, partial, partial_values, True, 0, 0, size, 0
    )
    spikes = tables[UPPER_COLUMNS]
    etas = tables[LOWER_ROWS]
    first = max(unit, size)
    _, partials = gather(
        x, down, spikes, indices, values, partial, partial_values, True, 0, first, slots, partials
    )
    _, count = fall(
        x, down, etas, indices, values, result, result_values, result_values, False, 0, slots - 1, size, 0
    )
    return partials, count, name_rows(result, result_values, tables[ROW_OF_SLOT], count)


@kernel(simd=False, unroll=1)
def ftran(
    x: Vector,
    bitmap: IntMatrix,
    tables: IntMatrix,
    indices: IntVector,
    values: Vector,
    partial: IntVector,
    partial_values: Vector,
    result: IntVector,
    result_values: Vector,
    size: int,
    slots: int,
) -> tuple[int, int]:
    """FTRAN `x`. Return the counts of the partial and of the whole result."""
    up, down = bitmap[RISING], bitmap[FALLING]
    lower = tables[LOWER_COLUMNS]
    etas = tables[LOWER_ROWS]
    upper = tables[UPPER_COLUMNS]
    _, partials = rise(x, up, down, lower, indices, values, partial, partial_values, False, 0, 0, size, 0)
    _, partials = gather(
        x, down, etas, indices, values, partial, partial_values, False, 0, size, slots, partials
    )
    _, count = fall(
        x, down, upper, indices, values, result, result_values, result_values, True, 0, slots - 1, slots, 0
    )
    return partials, count


@kernel(simd=False, unroll=1)
def ftran_both(
    x: Vector,
    bitmap: IntMatrix,
    tables: IntMatrix,
    indices: IntVector,
    values: Vector,
    partial: IntVector,
    partial_values: Vector,
    result: IntVector,
    result_values: Vector,
    others: Vector,
    ends: IntVector,
    matrix_rows: IntVector,
    matrix_values: Vector,
    rhs_rows: IntVector,
    rhs_values: Vector,
    size: int,
    slots: int,
    variable: int,
    rhs_count: int,
    slot: int,
) -> tuple[int, int, float]:
    """FTRAN a variable's column and a second vector in one pass. Also return the column's value at `slot`."""
    up = bitmap[RISING]
    down = bitmap[FALLING]
    order = tables[SLOT_OF_ROW]
    start = ends[variable - 1] if variable > 0 else 0
    add_entries(x, up, order, matrix_rows, matrix_values, start, ends[variable], 1.0, 2, 0)
    add_entries(x, up, order, rhs_rows, rhs_values, 0, rhs_count, 1.0, 2, 1)
    lower = tables[LOWER_COLUMNS]
    etas = tables[LOWER_ROWS]
    upper = tables[UPPER_COLUMNS]
    _, partials = rise_both(
        x, up, down, lower, indices, values, partial, partial_values, False, 0, 0, size, 0
    )
    _, partials = gather_both(
        x, down, etas, indices, values, partial, partial_values, False, 0, size, slots, partials
    )
    top = slots - 1
    _, count = fall_both(
        x, down, upper, indices, values, result, result_values, others, True, 0, top, slots, 0
    )
    return partials, count, value_at_slot(result, result_values, count, slot)
