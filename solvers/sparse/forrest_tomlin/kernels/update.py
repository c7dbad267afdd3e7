"""Write the files that `triangular` describes, after INVERT and at each update.

The files lie in one pair of arrays:   UPPER_COLUMNS, room | LOWER_COLUMNS | UPPER_ROWS | LOWER_ROWS, room
"""

from cellsim.kernels import IntMatrix, IntVector, Vector, kernel
from solvers.sparse.forrest_tomlin.kernels.triangular import (
    LOWER_COLUMNS,
    LOWER_ROWS,
    ROW_OF_SLOT,
    SLOT_OF_ROW,
    UPPER_COLUMNS,
    UPPER_ROWS,
)
from solvers.sparse.kernels.tables import ACTIVE, END, FIRST, MATE, NONE, ORDER
from solvers.sparse.kernels.vectors import NOISE


@kernel(simd=False, unroll=1)
def number_slots(
    tables: IntMatrix,
    heading: IntVector,
    basic: IntVector,
    columns: IntMatrix,
    rows: IntMatrix,
    size: int,
    structurals: int,
    logicals: int,
    done: int,
) -> None:
    """Number the slots: the logicals, the pivots in order, and a logical for each row without a pivot."""
    first = 0
    last = logicals + done
    for r in range(size):
        position = rows[r, MATE]
        if position == NONE:
            logical = structurals + r
            tables[SLOT_OF_ROW, r], tables[ROW_OF_SLOT, last] = last, r
            heading[last] = logical
            last += 1
        elif basic[position] >= structurals:
            logical = structurals + r
            tables[SLOT_OF_ROW, r], tables[ROW_OF_SLOT, first] = first, r
            heading[first] = logical
            first += 1
    for slot in range(logicals, logicals + done):
        position = rows[slot - logicals, ORDER]
        row = columns[position, MATE]
        tables[SLOT_OF_ROW, row] = slot
        tables[ROW_OF_SLOT, slot] = row
        heading[slot] = basic[position]


@kernel
def _transpose(
    source: IntVector, target: IntVector, indices: IntVector, values: Vector, size: int, at: int
) -> int:
    """Write a file by rows from the entry `at` on, and return its end."""
    for slot in range(size + 2):
        target[slot] = 0
    for e in range(source[0], source[size]):
        target[indices[e] + 2] += 1
    for slot in range(size + 2):
        at += target[slot]
        target[slot] = at
    for slot in range(size):
        for e in range(source[slot], source[slot + 1]):
            after = indices[e] + 1
            place = target[after]
            indices[place] = slot
            values[place] = values[e]
            target[after] = place + 1
    return at


@kernel(simd=False, unroll=1)
def file_factors(
    tables: IntMatrix,
    indices: IntVector,
    values: Vector,
    columns: IntMatrix,
    rows: IntMatrix,
    entry_rows: IntVector,
    entry_values: Vector,
    size: int,
    logicals: int,
    singletons: int,
    done: int,
    lower: int,
) -> tuple[int, int, int, int]:
    """Write L, with a unit diagonal, from the entry `lower` on, and U from 0. Return the four files' ends."""
    upper = 0
    for slot in range(size):
        tables[LOWER_COLUMNS, slot] = lower
        tables[UPPER_COLUMNS, slot] = upper
        indices[upper] = slot
        values[upper] = 1.0
        upper += 1
        if logicals <= slot < logicals + done:
            column = columns[rows[slot - logicals, ORDER]]
            values[upper - 1] = scale = 1.0 / entry_values[column[ACTIVE]]
            for e in range(column[FIRST], column[END]):
                r = entry_rows[e]
                value = entry_values[e]
                other = tables[SLOT_OF_ROW, r]
                if other > slot:
                    indices[lower], values[lower] = other, value * scale
                    lower += int(abs(value * scale) > NOISE)
                elif other < slot:
                    if other >= logicals + singletons:  # the elimination has divided it by that row's pivot
                        value *= entry_values[columns[rows[r, MATE], ACTIVE]]
                    indices[upper], values[upper] = other, value
                    upper += int(abs(value) > NOISE)
    tables[LOWER_COLUMNS, size] = lower
    tables[UPPER_COLUMNS, size] = upper
    by_rows = _transpose(tables[UPPER_COLUMNS], tables[UPPER_ROWS], indices, values, size, lower)
    end = _transpose(tables[LOWER_COLUMNS], tables[LOWER_ROWS], indices, values, size, by_rows)
    return lower, upper, by_rows, end


@kernel(simd=False, unroll=1)
def replace_column(
    tables: IntMatrix,
    indices: IntVector,
    values: Vector,
    spike: IntVector,
    spike_values: Vector,
    row: IntVector,
    row_values: Vector,
    spike_count: int,
    row_count: int,
    size: int,
    old: int,
    new: int,
    pivot: float,
) -> None:
    """The Forrest-Tomlin update, from the partial results of the pivot's FTRAN and BTRAN.

    The partial BTRAN is a row of U's inverse, so it combines U's rows into one whose only entry is in the
    column that leaves. That combination is the new slot's row, and there the spike has the `pivot` itself.
    """
    values[tables[UPPER_COLUMNS, old]] = 0.0
    if old < size:
        values[tables[UPPER_ROWS, old]] = 0.0
    at = tables[UPPER_COLUMNS, new]
    indices[at] = new
    values[at] = 1.0 / pivot
    for k in range(spike_count):
        indices[at + 1 + k] = spike[k]
        values[at + 1 + k] = spike_values[k]
    tables[UPPER_COLUMNS, new + 1] = at + 1 + spike_count
    at = tables[LOWER_ROWS, new]
    for k in range(row_count):
        indices[at + k] = row[k]
        values[at + k] = -row_values[k]
    tables[LOWER_ROWS, new + 1] = at + row_count
