"""Kernels that update the tableau: they hold pivots back, and then apply them.

A pivot on row r and column q clears that row and column, then adds an outer product: the *multipliers*
(the entering column, with 1 at r) times the *pivot row* (row r over minus the pivot, with the pivot's
reciprocal at q). Holding it back means keeping those two vectors, and clearing r and q in those of earlier
pivots too. An entry of the tableau then goes through the same multiply-adds, in the same order, whether it
is brought up to date alone, with its row, with its column or with its tile.

`pivots` lists the row and the column of each held-back pivot.
"""

from cellsim.kernels import IntMatrix, Matrix, Vector, kernel
from solvers.standard.field_indices import ENTRY, HELD, POSITION
from solvers.standard.kernels.vectors import add_multiple, fill

ROW = 0
COLUMN = 1


@kernel
def note_pivot(pivots: IntMatrix, count: int, row: int, column: int) -> None:
    """List the row and the column of a pivot that is held back."""
    pivots[count, ROW] = row
    pivots[count, COLUMN] = column


@kernel(simd=True, unroll=8)
def apply_pivots(
    tile: Matrix, multipliers: Matrix, pivot_rows: Matrix, pivots: IntMatrix, top: int, left: int
) -> None:
    """Bring up to date the tile whose corner is at row `top` and column `left`."""
    _clear_crossings(tile, pivots, len(pivot_rows), top, left)
    for i in range(len(tile)):
        _eliminate(tile[i], multipliers, i, pivot_rows, 0)


@kernel(simd=True, unroll=8)
def apply_pivots_into(
    result: Matrix,
    tile: Matrix,
    multipliers: Matrix,
    pivot_rows: Matrix,
    pivots: IntMatrix,
    top: int,
    left: int,
) -> None:
    """`apply_pivots` with a separate output, which the first pivot fills."""
    _clear_crossings(tile, pivots, len(pivot_rows), top, left)
    for i in range(len(tile)):
        factor = multipliers[0, i]
        for j in range(tile.shape[1]):
            result[i, j] = factor * pivot_rows[0, j] + tile[i, j]
        _eliminate(result[i], multipliers, i, pivot_rows, 1)


@kernel
def _clear_crossings(tile: Matrix, pivots: IntMatrix, count: int, top: int, left: int) -> None:
    for k in range(count):
        row = pivots[k, ROW] - top
        if 0 <= row < len(tile):
            fill(tile[row], 0.0)
        column = pivots[k, COLUMN] - left
        if 0 <= column < tile.shape[1]:
            for i in range(len(tile)):
                tile[i, column] = 0.0


@kernel
def _eliminate(row: Vector, multipliers: Matrix, i: int, pivot_rows: Matrix, first: int) -> None:
    """Apply the pivots whose multiplier is not zero, two for each load and store of the row."""
    waiting = -1
    for k in range(first, len(pivot_rows)):
        factor = multipliers[k, i]
        if factor == 0.0:
            continue
        if waiting < 0:
            waiting = k
            continue
        earlier_factor = multipliers[waiting, i]
        for j in range(len(row)):
            halfway = earlier_factor * pivot_rows[waiting, j] + row[j]
            row[j] = factor * pivot_rows[k, j] + halfway
        waiting = -1
    if waiting >= 0:
        add_multiple(row, multipliers[waiting, i], pivot_rows[waiting])


@kernel(unroll=2)
def gather_column(column: Vector, tile: Matrix, j: int, noise: float) -> None:
    """Take a column from a tile that is up to date."""
    for i in range(len(column)):
        column[i] = tile[i, j]
    _drop_noise(column, noise)


@kernel(simd=True, unroll=2)
def make_column(
    column: Vector,
    stored: Matrix,
    j: int,
    multipliers: Matrix,
    entering: Vector,
    pivots: IntMatrix,
    first: int,
    noise: float,
) -> None:
    """Make the part of the entering column that starts at row `first`, from column `j` as it is stored."""
    for i in range(len(column)):
        column[i] = stored[i, j]
    _catch_up(column, multipliers, entering, pivots, COLUMN, first)
    _drop_noise(column, noise)


@kernel(simd=True, unroll=2)
def make_pivot_row(
    pivot_row: Vector,
    stored: Vector,
    earlier: Matrix,
    leaving: Vector,
    pivots: IntMatrix,
    column: int,
    first: int,
    noise: float,
) -> None:
    """Make the part of the pivot row that starts at column `first`, from the leaving row as it is stored."""
    for j in range(len(pivot_row)):
        pivot_row[j] = stored[j]
    _catch_up(pivot_row, earlier, leaving, pivots, ROW, first)
    _drop_noise(pivot_row, noise)
    reciprocal = 1.0 / leaving[ENTRY]
    for j in range(len(pivot_row)):
        pivot_row[j] *= -reciprocal
    at = column - first
    if 0 <= at < len(pivot_row):
        pivot_row[at] = reciprocal
        for k in range(len(earlier)):
            earlier[k, at] = 0.0


@kernel
def _catch_up(line: Vector, held: Matrix, record: Vector, pivots: IntMatrix, kind: int, first: int) -> None:
    """Apply the held-back pivots to one ROW or COLUMN."""
    position = int(record[POSITION])
    for k in range(len(held)):
        if pivots[k, kind] == position:
            fill(line, 0.0)
        crossing = pivots[k, 1 - kind] - first
        if 0 <= crossing < len(line):
            line[crossing] = 0.0
    for k in range(len(held)):
        factor = record[HELD + k]
        if factor != 0.0:
            add_multiple(line, factor, held[k])


@kernel
def _drop_noise(line: Vector, noise: float) -> None:
    """Clear the remains of entries that cancelled, each of which would cost an update of a whole row."""
    for j in range(len(line)):
        line[j] = line[j] if abs(line[j]) > noise else 0.0
