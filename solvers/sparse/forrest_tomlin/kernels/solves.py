"""Whole solves, for a unit that reaches all of the factor: a right-hand side, and the three passes.

`marks` has a row for `rise` and one for `fall`. Results are lists in falling order of their slots.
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
from solvers.sparse.kernels.bitmap import mark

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
    """Add a multiple of a list by rows to a right-hand side of FTRAN."""
    for e in range(start, stop):
        slot = slot_of_row[rows[e]]
        x[lanes * slot + lane] += multiple * values[e]
        mark(rising, slot)


@kernel(simd=False, unroll=1)
def put_by_slot(x: Vector, rising: IntVector, slot: int, value: float, size: int) -> None:
    """Set an element of a right-hand side of BTRAN. `gather` visits the updates' slots without a mark."""
    x[slot] = value
    if slot < size:
        mark(rising, slot)


@kernel(simd=False, unroll=1)
def name_rows(found: IntVector, numbers: Vector, row_of_slot: IntVector, count: int) -> float:
    """Turn the slots of BTRAN's result into rows, and return its squared norm."""
    norm = 0.0
    for k in range(count):
        found[k] = row_of_slot[found[k]]
        norm += numbers[k] * numbers[k]
    return norm


@kernel(simd=False, unroll=1)
def value_at_slot(found: IntVector, numbers: Vector, count: int, slot: int) -> float:
    """An element of FTRAN's result, by bisection."""
    low, high = 0, count
    while low < high:
        middle = (low + high) >> 1
        if found[middle] > slot:
            low = middle + 1
        else:
            high = middle
    return numbers[low] if low < count and found[low] == slot else 0.0


@kernel(simd=False, unroll=1)
def align(
    others: Vector,
    found: IntVector,
    other_found: IntVector,
    other_numbers: Vector,
    count: int,
    other_count: int,
) -> None:
    """Give `others` a second result's values at the slots of a first, as `ftran_both` does."""
    e = 0
    for k in range(count):
        slot = found[k]
        while e < other_count and other_found[e] > slot:
            e += 1
        others[k] = other_numbers[e] if e < other_count and other_found[e] == slot else 0.0


@kernel(simd=False, unroll=1)
def btran(
    x: Vector,
    marks: IntMatrix,
    tables: IntMatrix,
    indices: IntVector,
    values: Vector,
    part: IntVector,
    part_numbers: Vector,
    found: IntVector,
    numbers: Vector,
    size: int,
    slots: int,
    unit: int,
) -> tuple[int, int, float]:
    """Solve for `x`, with a 1 at the slot `unit` unless that is negative. Return both counts and the norm."""
    up, down = marks[RISING], marks[FALLING]
    if unit >= 0:
        put_by_slot(x, up, unit, 1.0, size)
    _, parts = rise(x, up, down, tables[UPPER_ROWS], indices, values, part, part_numbers, True, 0, 0, size, 0)
    spikes, etas, first = tables[UPPER_COLUMNS], tables[LOWER_ROWS], max(unit, size)
    _, parts = gather(x, down, spikes, indices, values, part, part_numbers, True, 0, first, slots, parts)
    _, count = fall(x, down, etas, indices, values, found, numbers, numbers, False, 0, slots - 1, size, 0)
    return parts, count, name_rows(found, numbers, tables[ROW_OF_SLOT], count)


@kernel(simd=False, unroll=1)
def ftran(
    x: Vector,
    marks: IntMatrix,
    tables: IntMatrix,
    indices: IntVector,
    values: Vector,
    part: IntVector,
    part_numbers: Vector,
    found: IntVector,
    numbers: Vector,
    size: int,
    slots: int,
) -> tuple[int, int]:
    """Solve for `x`. Return the counts of the partial and of the whole result."""
    up, down = marks[RISING], marks[FALLING]
    lower, etas, upper = tables[LOWER_COLUMNS], tables[LOWER_ROWS], tables[UPPER_COLUMNS]
    _, parts = rise(x, up, down, lower, indices, values, part, part_numbers, False, 0, 0, size, 0)
    _, parts = gather(x, down, etas, indices, values, part, part_numbers, False, 0, size, slots, parts)
    _, count = fall(x, down, upper, indices, values, found, numbers, numbers, True, 0, slots - 1, slots, 0)
    return parts, count


@kernel(simd=False, unroll=1)
def ftran_both(
    x: Vector,
    marks: IntMatrix,
    tables: IntMatrix,
    indices: IntVector,
    values: Vector,
    part: IntVector,
    part_numbers: Vector,
    found: IntVector,
    numbers: Vector,
    others: Vector,
    ends: IntVector,
    matrix_rows: IntVector,
    matrix_values: Vector,
    side_rows: IntVector,
    side_values: Vector,
    size: int,
    slots: int,
    variable: int,
    side_count: int,
    slot: int,
) -> tuple[int, int, float]:
    """Solve for a variable's column and for a second side in one pass. Also return the column's `slot`."""
    up, down, order = marks[RISING], marks[FALLING], tables[SLOT_OF_ROW]
    start = ends[variable - 1] if variable > 0 else 0
    add_entries(x, up, order, matrix_rows, matrix_values, start, ends[variable], 1.0, 2, 0)
    add_entries(x, up, order, side_rows, side_values, 0, side_count, 1.0, 2, 1)
    lower, etas, upper = tables[LOWER_COLUMNS], tables[LOWER_ROWS], tables[UPPER_COLUMNS]
    _, parts = rise_both(x, up, down, lower, indices, values, part, part_numbers, False, 0, 0, size, 0)
    _, parts = gather_both(x, down, etas, indices, values, part, part_numbers, False, 0, size, slots, parts)
    top = slots - 1
    _, count = fall_both(x, down, upper, indices, values, found, numbers, others, True, 0, top, slots, 0)
    return parts, count, value_at_slot(found, numbers, count, slot)
