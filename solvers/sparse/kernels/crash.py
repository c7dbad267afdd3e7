"""A first basis that is triangular, and has few of the fixed logicals that would have to leave it anyway."""

from cellsim.kernels import IntVector, Vector, kernel

INFINITY = 1e300
SHARE = 0.5
"""A pivot is at least this share of its column's largest entry."""
LONGEST = 64
"""Columns are tried in rounds, the short ones first. Only free ones may be longer than this."""
_TOUCHED, _INEQUALITY, _EQUATION = range(3)


@kernel(simd=False, unroll=1)
def crash(
    basic: IntVector,
    kinds: IntVector,
    lower: Vector,
    upper: Vector,
    ends: IntVector,
    rows: IntVector,
    values: Vector,
    size: int,
    structurals: int,
) -> None:
    """A column enters on a row that no earlier one has touched: an equation, unless the column is free."""
    for i in range(size):
        basic[i] = structurals + i
        kinds[i] = _EQUATION if lower[structurals + i] == upper[structurals + i] else _INEQUALITY
    shortest, longest = 0, 0
    while longest <= LONGEST:
        stop = 0
        for j in range(structurals):
            start, stop = stop, ends[j]
            if longest > 0 and not shortest <= stop - start <= longest:
                continue
            free = lower[j] < -INFINITY and upper[j] > INFINITY
            if free != (longest == 0) or lower[j] == upper[j]:
                continue
            largest, best, chosen = 0.0, 0.0, -1
            for e in range(start, stop):
                magnitude = abs(values[e])
                largest = max(largest, magnitude)
                if kinds[rows[e]] >= (_INEQUALITY if free else _EQUATION) and magnitude > best:
                    best, chosen = magnitude, rows[e]
            if chosen >= 0 and best >= SHARE * largest:
                basic[chosen] = j
                for e in range(start, stop):
                    kinds[rows[e]] = _TOUCHED
        shortest, longest = longest + 1, longest + 1 if longest < 4 else 2 * longest
