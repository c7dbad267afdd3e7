"""Nonzero bitmaps. An element of a work vector is *marked* by a set bit if it may not be zero.

A walk over a bitmap costs a word for 32 elements and some steps for each set bit. It meets the elements in
order, so a sparse result is rounded exactly as a pass over the whole vector would round it.
"""

from cellsim.kernels import IntVector, kernel
from cellsim.runtime.workspace import padded


def bitmap_words(length: int) -> int:
    """The length of the bitmap of so many elements."""
    return padded(length // 32 + 1)


@kernel
def set_bit(bitmap: IntVector, i: int) -> None:
    bitmap[i >> 5] |= 1 << (i & 31)


@kernel
def _bit_index(bit: int) -> int:
    """The index of a word's one set bit. The five tests do not wait for each other."""
    high = int(bit & -0x10000 != 0) << 4 | int(bit & -0xFF0100 != 0) << 3
    return (
        high
        | int(bit & -0xF0F0F10 != 0) << 2
        | int(bit & -0x33333334 != 0) << 1
        | int(bit & -0x55555556 != 0)
    )


@kernel
def lowest_bit(word: int) -> int:
    return _bit_index(word & -word)


@kernel
def mirrored(i: int) -> int:
    """The bit of element `i` for a walk that goes down. It is in the same word, whose bits are reversed."""
    return i ^ 31
