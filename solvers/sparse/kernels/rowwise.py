"""PRICE by rows: the product of a sparse vector with a block of columns that is kept in compressed rows."""

from cellsim.kernels import IntVector, Vector, kernel
from solvers.sparse.kernels.marks import mark


@kernel
def add_row(
    products: Vector,
    marks: IntVector,
    columns: IntVector,
    values: Vector,
    start: int,
    stop: int,
    multiple: float,
) -> None:
    for e in range(start, stop):
        j = columns[e]
        products[j] += multiple * values[e]
        mark(marks, j)


@kernel(simd=False, unroll=1)
def add_rows(
    products: Vector,
    marks: IntVector,
    starts: IntVector,
    columns: IntVector,
    values: Vector,
    rows: IntVector,
    multiples: Vector,
    count: int,
) -> None:
    """Add multiples of some rows to `products`, and mark those."""
    for k in range(count):
        i = rows[k]
        add_row(products, marks, columns, values, starts[i], starts[i + 1], multiples[k])
