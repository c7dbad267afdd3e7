"""Eta files, and the solves through them.

A file is a row of 16-byte entries, each an index, a link and a value. A kernel sees it twice, as `words` and
as `numbers`. It holds records of two kinds, each a header and a body:

             header: index  link     value       body: index  link                     value
    eta              pivot  length   1 / pivot         row    -distance to the header  the column's entry
    cycle            start  -length                    the next index of the cycle

A file may be cut anywhere. A kernel returns what it needs to go on in the next piece.
"""

from cellsim.kernels import IntVector, Vector, kernel
from solvers.sparse.kernels.vectors import NOISE as NOISE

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
