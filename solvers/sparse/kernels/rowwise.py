"""PRICE by rows: the product of a sparse vector with a block of columns that is kept in compressed rows."""

from cellsim.kernels import IntMatrix, IntVector, Vector, kernel
from solvers.sparse.kernels.bitmap import set_bit

ALL_SET = -1


@kernel
def _set_all_if_dense(bitmap: IntVector, entries: int) -> bool:
    """Set all the bits at once, if the entries to be added are over a quarter of the products in number."""
    dense = entries > 8 * len(bitmap)
    for k in range(len(bitmap) if dense else 0):
        bitmap[k] = ALL_SET
    return dense


@kernel
def _add_row(
    products: Vector,
    bitmap: IntVector,
    columns: IntVector,
    values: Vector,
    start: int,
    stop: int,
    multiple: float,
    marked: bool,
) -> None:
    if marked:
        for e in range(start, stop):
            products[columns[e]] += multiple * values[e]
    else:
        for e in range(start, stop):
            j = columns[e]
            products[j] += multiple * values[e]
            set_bit(bitmap, j)


@kernel(simd=False, unroll=1)
def add_rows(
    products: Vector,
    bitmap: IntVector,
    starts: IntVector,
    columns: IntVector,
    values: Vector,
    rows: IntVector,
    multiples: Vector,
    count: int,
) -> None:
    """Add multiples of some rows to `products`, and set their bits."""
    entries = 0
    for k in range(count):
        entries += starts[rows[k] + 1] - starts[rows[k]]
        if entries > 8 * len(bitmap):
            break
    marked = _set_all_if_dense(bitmap, entries)
    for k in range(count):
        i = rows[k]
        _add_row(products, bitmap, columns, values, starts[i], starts[i + 1], multiples[k], marked)


@kernel(simd=False, unroll=2)
def list_starts(elements: IntMatrix, rows: IntVector, count: int) -> None:
    """Write the DMA list that fetches, for each row, the eight aligned starts among which its two lie."""
    for k in range(count):
        elements[k, 0] = 32
        elements[k, 1] = 4 * (rows[k] & -4)


@kernel(simd=False, unroll=1)
def list_pieces(
    column_list: IntMatrix,
    value_list: IntMatrix,
    pieces: IntMatrix,
    starts: IntVector,
    rows: IntVector,
    count: int,
    room: int,
    k: int,
    done: int,
) -> tuple[int, int, int]:
    """Write DMA lists that fill `room` entries with the rows from the `k`-th on, less its first `done`.

    A piece says where a row's entries will land, and which row it is. Return the number of pieces, and the
    `k` and `done` to go on from.
    """
    listed = used = 0
    while k < count and used < room:
        at = 8 * k + (rows[k] & 3)
        start, stop = starts[at] + done, starts[at + 1]
        if start < stop:
            first = start & -4
            length = min((stop + 3 & -4) - first, room - used)
            end = min(stop, first + length)
            column_list[listed, 0] = 4 * length
            column_list[listed, 1] = 4 * first
            value_list[listed, 0] = 8 * length
            value_list[listed, 1] = 8 * first
            pieces[listed, 0], pieces[listed, 1], pieces[listed, 2] = (
                used + start - first,
                used + end - first,
                k,
            )
            listed, used = listed + 1, used + length
            if end < stop:
                return listed, k, done + end - start
        k, done = k + 1, 0
    return listed, k, done


@kernel(simd=False, unroll=1)
def add_pieces(
    products: Vector,
    bitmap: IntVector,
    pieces: IntMatrix,
    columns: IntVector,
    values: Vector,
    multiples: Vector,
    listed: int,
) -> None:
    """As `add_rows`, for the rows that those lists have fetched."""
    marked = _set_all_if_dense(
        bitmap, pieces[listed - 1, 1] - 3 * listed
    )  # less what aligns them, on average
    for k in range(listed):
        _add_row(
            products, bitmap, columns, values, pieces[k, 0], pieces[k, 1], multiples[pieces[k, 2]], marked
        )
