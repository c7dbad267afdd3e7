"""Marks: a bit for each element of a work vector that may not be zero.

A walk over them costs a word for 32 elements and some steps for each mark, and meets the elements in order.
So a sparse result has the very bits that a pass over the whole vector would give.
"""

from cellsim.kernels import IntVector, kernel
from cellsim.runtime.workspace import padded


def mark_words(length: int) -> int:
    """The words that mark so many elements."""
    return padded(length // 32 + 1)


@kernel
def mark(marks: IntVector, i: int) -> None:
    marks[i >> 5] |= 1 << (i & 31)


@kernel
def _place_of(bit: int) -> int:
    """Which of a word's bits this is. The five tests do not wait for each other."""
    high = int(bit & -0x10000 != 0) << 4 | int(bit & -0xFF0100 != 0) << 3
    return (
        high
        | int(bit & -0xF0F0F10 != 0) << 2
        | int(bit & -0x33333334 != 0) << 1
        | int(bit & -0x55555556 != 0)
    )


@kernel
def lowest_mark(word: int) -> int:
    return _place_of(word & -word)


@kernel
def mirrored(i: int) -> int:
    """Where `i` is marked for a walk that goes down: in the same word, whose bits are taken in reverse."""
    return i ^ 31
