"""Products with a matrix in compressed columns.

A call sees some columns, with the `ends` of their entries, and a piece of the entries that begins with number
`first`. It starts at `column`, whose entries start at `start`, and returns those two for the next piece.
"""

from collections.abc import Callable

from cellsim.kernels import IntVector, Kernel, Vector, kernel
from solvers.sparse.kernels.vectors import make_unit

BLOCK = 4
"""The adjacent rows that blocked storage keeps together, zeros included."""


@kernel
def _add_entry(total: float, rows: IntVector, values: Vector, x: Vector, e: int) -> float:
    return total + values[e] * x[rows[e]]


@kernel
def _add_block(total: float, rows: IntVector, values: Vector, x: Vector, e: int) -> float:
    """One index serves four values."""
    i = rows[e]
    k = BLOCK * e
    even = values[k] * x[i] + values[k + 2] * x[i + 2]
    odd = values[k + 1] * x[i + 1] + values[k + 3] * x[i + 3]
    return total + (even + odd)


def _dot_with(add: Callable[[float, IntVector, Vector, Vector, int], float]) -> Kernel:
    @kernel(simd=False, unroll=1)
    def dot(
        products: Vector,
        wanted: Vector,
        ends: IntVector,
        rows: IntVector,
        values: Vector,
        x: Vector,
        first: int,
        column: int,
        start: int,
    ) -> tuple[int, int]:
        """Multiply `x` by each column that is wanted. The other products are zero."""
        total = products[column] if start < first else 0.0
        for j in range(column, len(ends)):
            stop = ends[j]
            if wanted[j] != 0.0:
                for e in range(max(start - first, 0), min(stop - first, len(rows))):
                    total = add(total, rows, values, x, e)
            products[j] = total
            if stop - first > len(rows):
                return j, start
            start = stop
            total = 0.0
        return len(ends), start

    return dot


dot_columns = _dot_with(_add_entry)
dot_blocks = _dot_with(_add_block)


@kernel(simd=False, unroll=1)
def subtract_columns(
    multiples: Vector,
    ends: IntVector,
    rows: IntVector,
    values: Vector,
    x: Vector,
    first: int,
    column: int,
    start: int,
) -> tuple[int, int]:
    """Subtract a multiple of each column from `x`."""
    for j in range(column, len(ends)):
        multiple = multiples[j]
        if multiple != 0.0:
            for e in range(max(start - first, 0), min(ends[j] - first, len(rows))):
                x[rows[e]] -= multiple * values[e]
        if ends[j] - first > len(rows):
            return j, start
        start = ends[j]
    return len(ends), start


@kernel
def place_entries(x: Vector, rows: IntVector, values: Vector, start: int, stop: int, clear: bool) -> None:
    """Put in `x` the entries from `start` to `stop`, as far as the piece has them."""
    if clear:
        make_unit(x, -1)
    for e in range(max(start, 0), min(stop, len(rows))):
        x[rows[e]] = values[e]
