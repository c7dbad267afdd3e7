"""The kernels of the product form: the solves through eta files, and the end of INVERT, which writes them.

A file is a row of 16-byte entries, each an index, a link and a value. A kernel sees it twice, as `words` and
as `numbers`. It holds records of two kinds, each a header and a body:

             header: index  link     value       body: index  link                     value
    eta              pivot  length   1 / pivot         row    -distance to the header  the column's entry
    cycle            start  -length                    the next index of the cycle

A file may be cut anywhere. A kernel returns what it needs to go on in the next piece.

INVERT writes two files, so that FTRAN and BTRAN are the same walk and both skip the etas that meet a zero:

    forward     L by columns, U by columns from the last, then cycles that take each row to its position
    backward    the cycles undone, U by rows, L by rows from the last
"""

from cellsim.kernels import IntMatrix, IntVector, Vector, kernel
from solvers.sparse.kernels.tables import ACTIVE, DEPENDENT, END, FIRST, MATE, NONE, ORDER
from solvers.sparse.kernels.vectors import NOISE

ENTRY_NUMBERS = 2
"""The length of an entry, in doubles."""


@kernel
def index_at(words: IntVector, k: int) -> int:
    return words[4 * k]


@kernel
def link_at(words: IntVector, k: int) -> int:
    return words[4 * k + 1]


@kernel
def value_at(numbers: Vector, k: int) -> float:
    return numbers[2 * k + 1]


@kernel
def set_entry(words: IntVector, numbers: Vector, k: int, index: int, link: int, value: float) -> None:
    words[4 * k] = index
    words[4 * k + 1] = link
    numbers[2 * k + 1] = value


@kernel(simd=False, unroll=1)
def scatter(x: Vector, words: IntVector, numbers: Vector, left: int, held: float) -> tuple[int, float]:
    """Apply records in order, passing over each eta whose pivot meets a zero.

    `left` entries of a record remain, counted negative for a cycle, and `held` is its value from `x`.
    """
    k = 0
    count = len(numbers) >> 1
    while True:
        stop = min(k + abs(left), count)
        if left >= 0:
            for e in range(k, stop):
                i = index_at(words, e)
                x[i] -= held * value_at(numbers, e)
            left -= stop - k
        else:
            for e in range(k, stop):
                i = index_at(words, e)
                held, x[i] = x[i], held
            left += stop - k
        k = stop
        while k < count:
            pivot = words[4 * k]
            length = words[4 * k + 1]
            if abs(x[pivot]) > NOISE or length < 0:
                break
            k += 1 + length
        if k >= count:
            return left + k - count, held if left != 0 else 0.0
        held = x[pivot]
        left = length
        if length >= 0:
            held *= value_at(numbers, k)
            x[pivot] = held
        k += 1


@kernel(simd=False, unroll=2)
def gather(x: Vector, words: IntVector, numbers: Vector, total: float) -> float:
    """Apply the transposes of etas, the last first. `total` is the sum so far over a body that was cut."""
    k = (len(numbers) >> 1) - 1
    while k >= 0:
        header = k + min(link_at(words, k), 0)
        for e in range(k, max(header, -1), -1):
            total += value_at(numbers, e) * x[index_at(words, e)]
        if header >= 0:
            pivot = index_at(words, header)
            x[pivot] = (x[pivot] - total) * value_at(numbers, header)
            total = 0.0
        k = header - 1
    return total


@kernel(unroll=2)
def subtract_and_count(values: Vector, column: Vector, multiple: float) -> int:
    """Subtract a multiple of a column, and count the entries that its eta will have."""
    count = 0
    for i in range(len(column)):
        values[i] -= multiple * column[i]
        count += 1 if abs(column[i]) > NOISE else 0
    return count


@kernel(simd=False, unroll=1)
def pack_eta(
    words: IntVector, numbers: Vector, first: int, x: Vector, pivot: int, length: int, i: int
) -> int:
    """Write a column's eta from its entry `first` on, with nonzeros from `x[i]` on. Return the new `i`."""
    if first == 0:
        set_entry(words, numbers, 0, pivot, length, 1.0 / x[pivot])
    for k in range(int(first == 0), len(numbers) >> 1):
        while not abs(x[i]) > NOISE or i == pivot:
            i += 1
        set_entry(words, numbers, k, i, -(first + k), x[i])
        i += 1
    return i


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
