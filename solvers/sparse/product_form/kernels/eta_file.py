"""The end of INVERT: write the factors as eta files.

    forward     L by columns, U by columns from the last, then cycles that take each row to its position
    backward    the cycles undone, U by rows, L by rows from the last

So FTRAN and BTRAN are the same walk, and both pass over the etas that meet a zero.
"""

from cellsim.kernels import IntMatrix, IntVector, Vector, kernel
from solvers.sparse.kernels.tables import ACTIVE, DEPENDENT, END, FIRST, MATE, NONE, ORDER
from solvers.sparse.kernels.vectors import NOISE
from solvers.sparse.product_form.kernels.solves import index_at, link_at, set_entry, value_at


@kernel(simd=False, unroll=1)
def write_forward(
    words: IntVector,
    numbers: Vector,
    columns: IntMatrix,
    rows: IntMatrix,
    entry_rows: IntVector,
    entry_values: Vector,
    size: int,
    singletons: int,
    done: int,
) -> tuple[int, int, int]:
    """Write the eta file for FTRAN, and return the ends of L, of U and of the file.

    The first `singletons` pivots have their diagonal in U. A dependent column is replaced by the logical of
    a row without a pivot, and is listed after the pivots.
    """
    k = lower_end = 0
    for turn in range(singletons, 2 * done):
        in_lower = turn < done
        number = turn if in_lower else 2 * done - 1 - turn
        column = columns[rows[number, ORDER]]
        active = column[ACTIVE]
        header = k
        scale = 1.0
        if in_lower or number < singletons:
            scale = 1.0 / entry_values[active]
        for e in range(active + 1 if in_lower else column[FIRST], column[END] if in_lower else active):
            value = entry_values[e]
            if abs(value) > NOISE:
                k += 1
                set_entry(words, numbers, k, entry_rows[e], header - k, value)
        if k > header or scale != 1.0:
            set_entry(words, numbers, header, column[MATE], k - header, scale)
            k += 1
        if in_lower:
            lower_end = k
    upper_end = k
    r = 0
    for c in range(size):
        if columns[c, MATE] == DEPENDENT:
            while rows[r, MATE] != NONE:
                r += 1
            columns[c, MATE], rows[r, MATE], rows[done, ORDER] = r, c, c
            done += 1
    for start in range(size):
        header = k
        r = start
        while rows[r, MATE] != r:
            position = rows[r, MATE]
            rows[r, MATE], r, k = r, position, k + 1
            set_entry(words, numbers, k, position, 0, 0.0)
        if k > header:
            set_entry(words, numbers, header, start, header - k, 0.0)
            k += 1
    return lower_end, upper_end, k


@kernel(simd=False, unroll=1)
def reverse_cycles(words: IntVector, numbers: Vector, source: IntVector) -> None:
    """Write the cycles of the inverse permutation."""
    k = 0
    while k < len(source) >> 2:
        start, length = index_at(source, k), -link_at(source, k)
        set_entry(words, numbers, k, start, -length, 0.0)
        for step in range(1, length + 1):
            set_entry(words, numbers, k + step, index_at(source, k + length - step), 0, 0.0)
        k += 1 + length


@kernel(simd=False, unroll=1)
def transpose(
    words: IntVector, numbers: Vector, source_words: IntVector, source_numbers: Vector, places: IntVector
) -> int:
    """Write the etas that solve with the transpose of a triangular factor, and return their length.

    Rows without an eta in the source come first, and then the others in reverse order. `places` first counts
    each row's entries, then holds its header's place, complemented.
    """
    count = len(source_numbers) >> 1
    for i in range(len(places)):
        places[i] = 0
    for k in range(count):
        i = index_at(source_words, k)
        if link_at(source_words, k) < 0:
            places[i] += 2
        else:
            places[i] += 1
    end = 0
    for i in range(len(places)):
        tally = places[i]
        if tally > 0 and tally & 1 == 0:
            set_entry(words, numbers, end, i, 0, 1.0)
            places[i], end = ~end, end + 1 + (tally >> 1)
    k = count - 1
    while k >= 0:
        header = k + min(link_at(source_words, k), 0)
        pivot, scale = index_at(source_words, header), value_at(source_numbers, header)
        length = places[pivot] >> 1
        if length > 0 or scale != 1.0:
            set_entry(words, numbers, end, pivot, 0, scale)
            places[pivot], end = ~end, end + 1 + length
        # The rows of its entries are pivoted later or never, so they have their places.
        for e in range(header + 1, k + 1):
            place = ~places[index_at(source_words, e)]
            length = link_at(words, place) + 1
            words[4 * place + 1] = length
            set_entry(words, numbers, place + length, pivot, -length, value_at(source_numbers, e))
        k = header - 1
    return end
