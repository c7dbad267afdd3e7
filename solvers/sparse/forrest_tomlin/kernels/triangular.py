"""Hyper-sparse solves with LU factors and their Forrest-Tomlin updates.

The factors number their pivots in order, as *slots*. Each update gives the entering variable the next slot
and leaves the leaving variable's dead. There are four files, in which a slot has a record of entries:

    file            slot of INVERT      slot of an update
    LOWER_COLUMNS   its column of L
    UPPER_COLUMNS   its column of U     the spike, which is its column of U
    UPPER_ROWS      its row of U
    LOWER_ROWS      its row of L        the row eta

A record of U begins with 1 / pivot, which is 0 in a dead slot; so what falls there counts for nothing, and no
entry is ever deleted. A solve is three passes, which leave its work vector zero and unmarked:

            rise            gather          fall
    FTRAN   LOWER_COLUMNS   LOWER_ROWS      UPPER_COLUMNS
    BTRAN   UPPER_ROWS      UPPER_COLUMNS   LOWER_ROWS

Each pass lists the nonzeros that it finds. Those of the first two are the partial result that an update
needs. A pass sees a window on the entries that begins with number `origin`. It stops at a record that is not
wholly there, and returns that slot, from which it can go on.
"""

from typing import Any

from cellsim.kernels import IntVector, Vector, kernel
from solvers.sparse.kernels.bitmap import lowest_bit, mirrored, set_bit
from solvers.sparse.kernels.vectors import NOISE

# The rows of a factor's `tables`: where each record of the four files starts, and the order of the pivots.
LOWER_COLUMNS, UPPER_COLUMNS, UPPER_ROWS, LOWER_ROWS, SLOT_OF_ROW, ROW_OF_SLOT = range(6)
TABLES = 6


@kernel
def _drop_noise(value: float) -> float:
    return value if abs(value) > NOISE else 0.0


def _passes(lanes: int) -> tuple[Any, Any, Any]:
    """The passes for one right-hand side, or for two whose elements alternate in `x`.

    Only the first side's nonzeros are listed. Each side gets the bits that it would get alone.
    """
    paired = lanes == 2

    @kernel
    def subtract(x: Vector, i: int, entry: float, one: float, other: float) -> None:
        if paired:
            x[2 * i], x[2 * i + 1] = x[2 * i] - one * entry, x[2 * i + 1] - other * entry
        else:
            x[i] -= one * entry

    @kernel
    def put(x: Vector, i: int, one: float, other: float) -> None:
        x[lanes * i] = one
        if paired:
            x[2 * i + 1] = other

    @kernel
    def scaled(x: Vector, i: int, scale: float) -> tuple[float, float]:
        other = 0.0
        if paired:
            other = _drop_noise(x[2 * i + 1] * scale)
        return _drop_noise(x[lanes * i] * scale), other

    @kernel(simd=False, unroll=1)
    def rise(
        x: Vector,
        rising: IntVector,
        falling: IntVector,
        starts: IntVector,
        indices: IntVector,
        values: Vector,
        result: IntVector,
        result_values: Vector,
        upper: bool,
        origin: int,
        slot: int,
        stop: int,
        count: int,
    ) -> tuple[int, int]:
        """Apply the records of the marked slots below `stop`, upwards. Mark the nonzeros for `fall`."""
        for k in range(slot >> 5, (stop + 31) >> 5):
            while rising[k] != 0:
                word = rising[k]
                slot = 32 * k + lowest_bit(word)
                first, end = starts[slot] - origin, starts[slot + 1] - origin
                if end > len(indices) and first < end:
                    return slot, count
                rising[k] = word & word - 1
                one, other = scaled(x, slot, values[first] if upper else 1.0)
                put(x, slot, one, other)
                if one != 0.0 or other != 0.0:
                    set_bit(falling, mirrored(slot))
                    result[count], result_values[count] = slot, one
                    count += int(one != 0.0)
                    for e in range(first + int(upper), end):
                        i = indices[e]
                        subtract(x, i, values[e], one, other)
                        set_bit(rising, i)
        return stop, count

    @kernel(simd=False, unroll=1)
    def gather(
        x: Vector,
        falling: IntVector,
        starts: IntVector,
        indices: IntVector,
        values: Vector,
        result: IntVector,
        result_values: Vector,
        upper: bool,
        origin: int,
        start: int,
        stop: int,
        count: int,
    ) -> tuple[int, int]:
        """Apply the transposed records of the updates' slots, from `start` up to `stop`."""
        for slot in range(start, stop):
            first, end = starts[slot] - origin, starts[slot + 1] - origin
            if end > len(indices):
                return slot, count
            one = x[lanes * slot]
            other = 0.0
            scale = values[first] if upper else 1.0
            for e in range(first + int(upper), end if scale != 0.0 else first):
                i = lanes * indices[e]
                one -= values[e] * x[i]
                if paired:
                    other -= values[e] * x[i + 1]
            one, other = _drop_noise(one * scale), _drop_noise(other * scale)
            put(x, slot, one, other)
            if one != 0.0 or other != 0.0:
                set_bit(falling, mirrored(slot))
                result[count], result_values[count] = slot, one
                count += int(one != 0.0)
        return stop, count

    @kernel(simd=False, unroll=1)
    def fall(
        x: Vector,
        falling: IntVector,
        starts: IntVector,
        indices: IntVector,
        values: Vector,
        result: IntVector,
        result_values: Vector,
        others: Vector,
        upper: bool,
        origin: int,
        slot: int,
        listed: int,
        count: int,
    ) -> tuple[int, int]:
        """Apply the records of the marked slots from `slot` downwards, and list the nonzeros below `listed`.

        `others` gets the second side's values at the same slots. At the end the slot returned is -1.
        """
        for k in range(slot >> 5, -1, -1):
            while falling[k] != 0:
                word = falling[k]
                slot = mirrored(32 * k + lowest_bit(word))
                first, end = starts[slot] - origin, starts[slot + 1] - origin
                if first < 0 and first < end:
                    return slot, count
                falling[k] = word & word - 1
                one, other = scaled(x, slot, values[first] if upper else 1.0)
                put(x, slot, 0.0, 0.0)
                if one != 0.0 or other != 0.0:
                    result[count], result_values[count] = slot, one
                    if paired:
                        others[count] = other
                    count += int(one != 0.0) & int(slot < listed)
                    for e in range(first + int(upper), end):
                        i = indices[e]
                        subtract(x, i, values[e], one, other)
                        set_bit(falling, mirrored(i))
        return -1, count

    return rise, gather, fall


rise, gather, fall = _passes(1)
rise_both, gather_both, fall_both = _passes(2)
