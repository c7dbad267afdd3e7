"""Gaussian elimination of the nucleus: what is left of the basis when the singletons have been taken."""

from cellsim.kernels import IntMatrix, IntVector, Vector, kernel
from solvers.sparse.kernels.tables import (
    ACTIVE,
    COUNT,
    DEPENDENT,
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
    PREVIOUS,
    SEEN,
    swap_entries,
)

THRESHOLD = 0.1
"""A pivot is at least this share of the largest active entry in its column."""
SEARCHED = 4
"""The number of shortest columns that compete for each pivot."""
NO_ROOM = -1


@kernel
def _link(columns: IntMatrix, rows: IntMatrix, c: int, count: int) -> None:
    """Put a column at the head of the list of those with `count` active entries."""
    head = rows[count, HEAD]
    columns[c, COUNT], columns[c, NEXT], columns[c, PREVIOUS], rows[count, HEAD] = count, head, NONE, c
    if head != NONE:
        columns[head, PREVIOUS] = c


@kernel
def _unlink(columns: IntMatrix, rows: IntMatrix, c: int) -> None:
    before = columns[c, PREVIOUS]
    after = columns[c, NEXT]
    if before != NONE:
        columns[before, NEXT] = after
    else:
        rows[columns[c, COUNT], HEAD] = after
    if after != NONE:
        columns[after, PREVIOUS] = before


@kernel(simd=False, unroll=1)
def list_nucleus(
    columns: IntMatrix, rows: IntMatrix, entry_rows: IntVector, entry_values: Vector, size: int
) -> None:
    """Separate the finished and the active entries of each unpivoted column, and list it by its count."""
    for c in range(size):
        if columns[c, MATE] == NONE:
            active = columns[c, FIRST]
            end = columns[c, END]
            for e in range(active, end):
                if rows[entry_rows[e], MATE] != NONE:
                    swap_entries(entry_rows, entry_values, e, active)
                    active += 1
            columns[c, ACTIVE] = active
            _link(columns, rows, c, end - active)


@kernel
def _search(
    columns: IntMatrix, rows: IntMatrix, entry_rows: IntVector, entry_values: Vector, candidates: int
) -> tuple[int, int]:
    """Find the column and entry with the least Markowitz count. A dependent column has the entry NONE."""
    best_column = NONE
    best_entry = NONE
    best_merit = 1e30
    count = -1
    c = NONE
    for _ in range(candidates):
        while c == NONE:
            count += 1
            c = rows[count, HEAD]
        active = columns[c, ACTIVE]
        largest = 0.0
        for e in range(active, active + count):
            largest = max(largest, abs(entry_values[e]))
        entry = NONE
        shortest = len(rows)
        chosen = 0.0
        for e in range(active, active + count):
            size = abs(entry_values[e])
            length = rows[entry_rows[e], COUNT]
            if size >= THRESHOLD * largest and (length < shortest or (length == shortest and size > chosen)):
                entry = e
                shortest = length
                chosen = size
        merit = float(count - 1) * float(shortest - 1)
        if not largest >= LEAST_PIVOT:
            entry = NONE
            merit = 0.0
        if merit < best_merit:
            best_column = c
            best_entry = entry
            best_merit = merit
        if merit == 0.0:
            break
        c = columns[c, NEXT]
    return best_column, best_entry


@kernel
def _widen_column(
    column: IntVector, entry_rows: IntVector, entry_values: Vector, fill: int, used: int
) -> int:
    """Move a column to the free end of the storage, with room to spare. Return the new end."""
    first = column[FIRST]
    end = column[END]
    move = used - first
    limit = used + ((end - first + fill) * 3 >> 1)
    if limit > len(entry_rows):
        return NO_ROOM
    for e in range(first, end):
        entry_rows[e + move], entry_values[e + move] = entry_rows[e], entry_values[e]
    column[FIRST], column[END], column[LIMIT] = used, end + move, limit
    column[ACTIVE] += move
    return limit


@kernel
def _add_to_row(row: IntVector, pattern: IntVector, c: int, listed: int) -> int:
    """Add a column to a row's pattern, which moves to the free end if it is full. Return the new end."""
    end = row[END]
    if end == row[LIMIT]:
        first = row[FIRST]
        move, listed = listed - first, listed + 2 * (end - first) + 2
        if listed > len(pattern):
            return NO_ROOM
        for k in range(first, end):
            pattern[k + move] = pattern[k]
        row[FIRST], row[LIMIT], end = first + move, listed, end + move
    pattern[end], row[END] = c, end + 1
    row[COUNT] += 1
    return listed


@kernel(simd=False, unroll=1)
def eliminate(
    columns: IntMatrix,
    rows: IntMatrix,
    entry_rows: IntVector,
    entry_values: Vector,
    pattern: IntVector,
    done: int,
    left: int,
    used: int,
    listed: int,
) -> tuple[int, int, int, int, float]:
    """Pivot on, or reject, the `left` columns of the nucleus.

    Return the number of pivots or NO_ROOM, the ends of the entries and of the pattern, the number of new
    entries, and the number of entries visited.
    """
    updates = 0
    fill = 0
    work = 0.0
    for remaining in range(left, 0, -1):
        c, entry = _search(columns, rows, entry_rows, entry_values, min(remaining, SEARCHED))
        _unlink(columns, rows, c)
        active = columns[c, ACTIVE]
        stop = columns[c, END]
        for e in range(active, stop):
            rows[entry_rows[e], COUNT] -= 1
        if entry == NONE:
            columns[c, MATE] = DEPENDENT
            continue
        r = entry_rows[entry]
        pivot = entry_values[entry]
        swap_entries(entry_rows, entry_values, entry, active)
        columns[c, MATE], rows[r, MATE], rows[done, ORDER] = r, c, c
        done += 1
        for e in range(active + 1, stop):
            rows[entry_rows[e], MARK] = e

        for k in range(rows[r, FIRST], rows[r, END]):
            other = pattern[k]
            column = columns[other]
            if column[MATE] != NONE:
                continue
            _unlink(columns, rows, other)
            # Its entry in the pivot row passes into U, as the multiple of the pivot column to subtract.
            e = top = column[ACTIVE]
            while entry_rows[e] != r:
                e += 1
            multiple = entry_values[e] / pivot
            entry_rows[e], entry_values[e] = entry_rows[top], entry_values[top]
            entry_rows[top], entry_values[top], column[ACTIVE] = r, multiple, top + 1
            updates, missing, end = updates + 1, stop - active - 1, column[END]
            work += float(end - top + missing)
            for e in range(top + 1, end):
                i = entry_rows[e]
                mark = rows[i, MARK]
                if mark != NONE:
                    entry_values[e] -= multiple * entry_values[mark]
                    rows[i, SEEN] = updates
                    missing -= 1
            count = end - top - 1 + missing
            if missing > 0:
                if end + missing > column[LIMIT]:
                    used = _widen_column(column, entry_rows, entry_values, missing, used)
                    if used == NO_ROOM:
                        return NO_ROOM, used, listed, fill, work
                end = column[END]
                for e in range(active + 1, stop):
                    i = entry_rows[e]
                    if rows[i, SEEN] != updates:
                        entry_rows[end], entry_values[end] = i, -multiple * entry_values[e]
                        end += 1
                        listed = _add_to_row(rows[i], pattern, other, listed)
                        if listed == NO_ROOM:
                            return NO_ROOM, used, listed, fill, work
                column[END] = end
                fill += missing
            _link(columns, rows, other, count)

        for e in range(active + 1, stop):
            rows[entry_rows[e], MARK] = NONE
    return done, used, listed, fill, work
