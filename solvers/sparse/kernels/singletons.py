"""The start of INVERT: copy the basis, and take the pivots that need no arithmetic."""

from cellsim.kernels import IntMatrix, IntVector, Vector, kernel
from solvers.sparse.kernels.tables import (
    ACTIVE,
    COUNT,
    END,
    FIRST,
    HEAD,
    LEAST_PIVOT,
    LIMIT,
    MARK,
    MATE,
    NEXT,
    NONE,
    ORDER,
    SEEN,
    swap_entries,
)


@kernel(simd=False, unroll=1)
def collect_basis(
    columns: IntMatrix,
    rows: IntMatrix,
    entry_rows: IntVector,
    entry_values: Vector,
    basic: IntVector,
    ends: IntVector,
    matrix_rows: IntVector,
    matrix_values: Vector,
    size: int,
    structurals: int,
) -> tuple[int, int]:
    """Pivot each logical on its own row, and copy the other columns as far as there is room.

    Return the number of those other columns, and the number of their entries.
    """
    for r in range(size + 1):
        row = rows[r]
        row[COUNT] = 0
        row[MATE] = NONE
        row[MARK] = NONE
        row[SEEN] = 0
        row[HEAD] = NONE
    copied = used = 0
    for c in range(size):
        column = columns[c]
        variable = basic[c]
        if variable >= structurals:
            column[MATE], rows[variable - structurals, MATE] = variable - structurals, c
            continue
        start = ends[variable - 1] if variable > 0 else 0
        stop = ends[variable]
        end = used + stop - start
        column[FIRST], column[END], column[LIMIT], column[MATE] = used, end, end, NONE
        if end <= len(entry_rows):
            for e in range(start, stop):
                r = matrix_rows[e]
                entry_rows[used + e - start], entry_values[used + e - start] = r, matrix_values[e]
                rows[r, COUNT] += 1
        copied, used = copied + 1, end
    return copied, used


@kernel
def _list_rows(
    columns: IntMatrix, rows: IntMatrix, entry_rows: IntVector, pattern: IntVector, size: int
) -> int:
    """Write the pattern of each row that has no pivot, and count the columns' entries in such rows."""
    listed = 0
    for r in range(size):
        row = rows[r]
        if row[MATE] == NONE:
            row[FIRST], row[END] = listed, listed
            listed += row[COUNT]
            row[LIMIT] = listed
    for c in range(size):
        if columns[c, MATE] == NONE:
            count = 0
            for e in range(columns[c, FIRST], columns[c, END]):
                row = rows[entry_rows[e]]
                if row[MATE] == NONE:
                    end = row[END]
                    pattern[end], row[END] = c, end + 1
                    count += 1
            columns[c, COUNT] = count
    return listed


@kernel(simd=False, unroll=1)
def take_column_singletons(
    columns: IntMatrix,
    rows: IntMatrix,
    entry_rows: IntVector,
    entry_values: Vector,
    pattern: IntVector,
    size: int,
) -> tuple[int, int]:
    """Pivot on each column with one active entry. Return the number of pivots and the pattern's length."""
    listed = _list_rows(columns, rows, entry_rows, pattern, size)
    done = 0
    for origin in range(size):
        top, columns[origin, NEXT] = origin, NONE
        while top != NONE:  # a stack of the columns that this one has made singletons
            c = top
            column = columns[top]
            top = column[NEXT]
            if column[MATE] != NONE or column[COUNT] != 1:
                continue
            e = column[FIRST]
            last = column[END] - 1
            while rows[entry_rows[e], MATE] != NONE:
                e += 1
            if abs(entry_values[e]) < LEAST_PIVOT:
                continue
            r = entry_rows[e]
            swap_entries(entry_rows, entry_values, e, last)
            column[ACTIVE], column[MATE], rows[r, MATE], rows[done, ORDER] = last, r, c, c
            done += 1
            for k in range(rows[r, FIRST], rows[r, END]):
                other = pattern[k]
                count = columns[other, COUNT] - 1
                columns[other, COUNT] = count
                if count == 1:
                    columns[other, NEXT], top = top, other
    return done, listed


@kernel(simd=False, unroll=1)
def take_row_singletons(
    columns: IntMatrix,
    rows: IntMatrix,
    entry_rows: IntVector,
    entry_values: Vector,
    pattern: IntVector,
    size: int,
    done: int,
) -> int:
    """Pivot on each row with one active entry, and return the new number of pivots."""
    for origin in range(size):
        top = origin
        while top != NONE:  # a stack of the rows that this one has made singletons, linked by their marks
            r = top
            row = rows[top]
            top, row[MARK] = row[MARK], NONE
            if row[MATE] != NONE or row[COUNT] != 1:
                continue
            k = row[FIRST]
            while columns[pattern[k], MATE] != NONE:
                k += 1
            c = pattern[k]
            e = first = columns[c, FIRST]
            while entry_rows[e] != r:
                e += 1
            if abs(entry_values[e]) < LEAST_PIVOT:
                continue
            swap_entries(entry_rows, entry_values, e, first)
            columns[c, ACTIVE], columns[c, MATE], row[MATE], rows[done, ORDER] = first, r, c, c
            done += 1
            for e in range(first + 1, columns[c, END]):
                other = entry_rows[e]
                count = rows[other, COUNT] - 1
                rows[other, COUNT] = count
                if count == 1:
                    rows[other, MARK], top = top, other
    return done
