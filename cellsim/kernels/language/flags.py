"""The flags word, in which a caller tells a kernel which of its arrays are unaligned or overlap.

The low half has a bit for each array that is not aligned, and the high half has one for each array that the
kernel stores to and that shares a quadword with another. The arrays from the sixteenth on share their bits.
"""

from cellsim.kernels.language.tree import ArrayParameter, Program

_HALF = 16


def unaligned_bit(program: Program, array: ArrayParameter) -> int:
    """The mask of the flag that says that an array, or a row of it, does not start on a quadword."""
    return 1 << min(program.arrays.index(array), _HALF - 1)


def overlap_bit(program: Program, array: ArrayParameter) -> int:
    """The mask of the flag that says that an array shares a quadword with another argument."""
    return unaligned_bit(program, array) << _HALF
