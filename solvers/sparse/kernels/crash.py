"""The crash: a triangular first basis with few fixed logicals, which would have to leave it anyway."""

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
    """Give each column a row that no earlier column has touched: an equation, unless the column is free."""
    for i in range(size):
        basic[i] = structurals + i
        kinds[i] = _EQUATION if lower[structurals + i] == upper[structurals + i] else _INEQUALITY
    shortest = 0
    longest = 0
    while longest <= LONGEST:
        stop = 0
        for j in range(structurals):
            start, stop = stop, ends[j]
            if longest > 0 and not shortest <= stop - start <= longest:
                continue
            free = lower[j] < -INFINITY and upper[j] > INFINITY
            if free != (longest == 0) or lower[j] == upper[j]:
                continue
            largest = 0.0
            best = 0.0
            chosen = -1
            for e in range(start, stop):
                magnitude = abs(values[e])
                largest = max(largest, magnitude)
                if kinds[rows[e]] >= (_INEQUALITY if free else _EQUATION) and magnitude > best:
                    best = magnitude
                    chosen = rows[e]
            if chosen >= 0 and best >= SHARE * largest:
                basic[chosen] = j
                for e in range(start, stop):
                    kinds[rows[e]] = _TOUCHED
        shortest, longest = longest + 1, longest + 1 if longest < 4 else 2 * longest
