"""The layout of a meter's state, the 64-bit words through which Python and a kernel's host code talk.

The state holds the words of `Word`, the rows of `Row` with a word for each counter, the results, and the
array arguments of the last call. The machine and the options set only what is in the state, so they
share one function.
"""

from enum import IntEnum

from cellsim.kernels.language.tree import Program

MOST_PARTIALS = 256
"""The widest tier has 64 copies of 4 lanes."""


class Word(IntEnum):
    """The words at the start of the state."""

    BAD_INDEX = 0
    """The index of a check that failed."""
    BAD_LENGTH = 1
    """The length against which it was checked."""
    REPORT = 2
    """The address of the Python function to which a long call reports."""
    FIND_FLAGS = 3
    """The address of the function that computes the flags word."""
    FLAGS = 4
    """The flags word of the last call."""
    MISALIGNMENT = 5
    """The bits of an address or a stride that make it unaligned: 15, or 0 to take every row as aligned."""


class Row(IntEnum):
    """The rows of the state."""

    COST = 0
    """The cycles that one count adds."""
    LAST = 1
    """The counts of the last call."""
    TOTAL = 2
    """The counts of all calls."""
    WIDTH = 3
    """For the first counter of a tier, the trips that one pass of its machine code takes."""
    GUARD = 4
    """For the first counter of a tier, the flags of which any makes the machine code skip the tier."""
    LANES = 5
    """For the first counter of a loop, the lanes of its first tier."""
    RESULTS = 6

    def start(self, program: Program) -> int:
        """The position of the row's first word in the state."""
        return len(Word) + self * program.counters


def last_arguments(program: Program) -> slice:
    """Where the state keeps the argument block of the last call. A parameter takes at most five words."""
    start = Row.RESULTS.start(program) + len(program.results)
    return slice(start, start + 1 + 5 * len(program.parameters))
