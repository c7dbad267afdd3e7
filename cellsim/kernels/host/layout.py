"""The two blocks of 64-bit words through which a meter and a kernel's numerics talk.

The argument block holds the address of the state, and then the arguments in order. An array is its
address, then its shape, then for a matrix its stride in bytes.

The state holds what a failed check found, then four words for each counter, then the results.
"""

BAD_INDEX, BAD_LENGTH = 0, 1

COST, LAST, TOTAL, WIDTH = range(4)
"""A counter's cycles for each count, its count in the last call and in all, and its loop's trips a pass."""

WORDS_A_COUNTER = 4


def slot(counter: int, part: int = 0) -> int:
    """The position in the state of one of a counter's words. The results stand where one more would."""
    return 2 + WORDS_A_COUNTER * counter + part
