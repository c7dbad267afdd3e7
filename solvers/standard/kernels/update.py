"""Kernels that update the tableau: they hold pivots back, and then apply them.

A pivot on row r and column q clears that row and column, then adds an outer product: the *multipliers*
(the entering column, with 1 at r) times the *pivot row* (row r over minus the pivot, with the pivot's
reciprocal at q). Holding it back means keeping those two vectors, and clearing r and q in those of earlier
pivots too. An entry of the tableau then goes through the same multiply-adds, in the same order, whether it
is brought up to date alone, with its row, with its column or with its tile.

`pivots` lists the row and the column of each held-back pivot.
"""

from cellsim.kernels import IntMatrix, Matrix, Vector, kernel, simd
from solvers.standard.field_indices import ENTRY, HELD, POSITION
from solvers.standard.kernels.vectors import add_multiple, fill, is_any, load_down

ROW = 0
COLUMN = 1

TILE_ROWS = 4
TILE_PIVOTS = 4
"""A register tile applies this many pivots to `TILE_ROWS` rows."""


@kernel
def note_pivot(pivots: IntMatrix, count: int, row: int, column: int) -> None:
    """List the row and the column of a pivot that is held back."""
    pivots[count, ROW] = row
    pivots[count, COLUMN] = column


@kernel(unroll=4)
def apply_pivots(
    tile: Matrix,
    multipliers: Matrix,
    pivot_rows: Matrix,
    pivots: IntMatrix,
    top: int,
    left: int,
) -> None:
    """Bring up to date the tile whose corner is at row `top` and column `left`.

    Each group of rows is updated by register tiles for as long as no multiplier is zero, and then row by row.
    """
    _clear_crossings(tile, pivots, len(pivot_rows), top, left)
    for group in range(0, len(tile), TILE_ROWS):
        k = 0
        if group + TILE_ROWS <= len(tile):
            while k + TILE_PIVOTS <= len(pivot_rows) and _is_dense(multipliers, group, k):
                _update_register_tile(tile, multipliers, pivot_rows, group, k)
                k += TILE_PIVOTS
        if k < len(pivot_rows):
            for i in range(group, min(group + TILE_ROWS, len(tile))):
                _update_row(tile[i], multipliers, i, pivot_rows, k)


@kernel(unroll=4)
def apply_pivots_into(
    result: Matrix,
    tile: Matrix,
    multipliers: Matrix,
    pivot_rows: Matrix,
    pivots: IntMatrix,
    top: int,
    left: int,
) -> None:
    """Apply only the first pivot, with a separate output. `apply_pivots` can then apply the others there."""
    _clear_crossings(tile, pivots, 1, top, left)
    for i in range(len(tile)):
        factor = multipliers[0, i]
        for j in range(0, tile.shape[1], simd.lanes(tile)):
            simd.store(result[i], j, factor * simd.load(pivot_rows[0], j) + simd.load(tile[i], j))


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
def _is_dense(multipliers: Matrix, top: int, first: int) -> bool:
    """Whether no multiplier of a register tile is zero."""
    zeros = simd.load(multipliers[first], top) == 0.0
    for k in simd.unrolled(range(TILE_PIVOTS)):
        for i in simd.unrolled(range(0, TILE_ROWS, simd.lanes(multipliers))):
            zeros |= simd.load(multipliers[first + k], top + i) == 0.0
    return not is_any(zeros)


@kernel
def _update_register_tile(
    tile: Matrix, multipliers: Matrix, pivot_rows: Matrix, top: int, first: int
) -> None:
    """Apply the pivots from `first` to the rows from `top`, with all their multipliers in registers.

    Nothing issues beside a double operation, so each load and store costs a cycle. Here sixteen multiply-adds
    share eight loads and four stores.
    """
    factors = simd.local((TILE_PIVOTS, TILE_ROWS), simd.splat(0.0))
    for k in range(TILE_PIVOTS):
        for i in range(TILE_ROWS):
            factors[k, i] = simd.splat(multipliers[first + k, top + i])
    for j in range(0, tile.shape[1], simd.lanes(tile)):
        entries = simd.local(TILE_ROWS, simd.splat(0.0))
        for i in range(TILE_ROWS):
            entries[i] = simd.load(tile[top + i], j)
        for k in range(TILE_PIVOTS):
            pivot_entries = simd.load(pivot_rows[first + k], j)
            for i in range(TILE_ROWS):
                entries[i] = factors[k, i] * pivot_entries + entries[i]
        for i in range(TILE_ROWS):
            simd.store(tile[top + i], j, entries[i])


@kernel
def _update_row(row: Vector, multipliers: Matrix, i: int, pivot_rows: Matrix, first: int) -> None:
    """Apply the pivots whose multiplier is not zero, up to four for each load and store of the row."""
    queue = simd.local(4, 0)
    while True:
        # Searching backwards leaves the first four in the queue, without a branch.
        count = 0
        for k in range(len(pivot_rows) - 1, first - 1, -1):
            is_used = multipliers[k, i] != 0.0
            for place in range(3, 0, -1):
                queue[place] = queue[place - 1] if is_used else queue[place]
            queue[0] = k if is_used else queue[0]
            count += is_used
        if count == 0:
            break
        if count == 1:
            _add_pivot_rows(row, multipliers, i, pivot_rows, queue, 1)
        elif count == 2:
            _add_pivot_rows(row, multipliers, i, pivot_rows, queue, 2)
        elif count == 3:
            _add_pivot_rows(row, multipliers, i, pivot_rows, queue, 3)
        else:
            _add_pivot_rows(row, multipliers, i, pivot_rows, queue, 4)
        if count <= 4:
            break
        first = queue[3] + 1


@kernel
def _add_pivot_rows(
    row: Vector, multipliers: Matrix, i: int, pivot_rows: Matrix, queue: simd.Local[int], count: int
) -> None:
    """Apply the first `count` pivots of a queue to one row."""
    factors = simd.local(count, 0.0)
    for place in range(count):
        factors[place] = multipliers[queue[place], i]
    for j in range(0, len(row), simd.lanes(row)):
        entries = simd.load(row, j)
        for place in range(count):
            entries = factors[place] * simd.load(pivot_rows[queue[place]], j) + entries
        simd.store(row, j, entries)


@kernel(unroll=1)
def gather_column(column: Vector, tile: Matrix, j: int, noise: float) -> None:
    """Take a column from a tile that is up to date."""
    for i in range(0, len(column), simd.lanes(column)):
        simd.store(column, i, _without_noise(load_down(tile, i, j), noise))


@kernel(unroll=2)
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
    for i in range(0, len(column), simd.lanes(column)):
        simd.store(column, i, load_down(stored, i, j))
    _catch_up(column, multipliers, entering, pivots, COLUMN, first)
    for i in range(0, len(column), simd.lanes(column)):
        simd.store(column, i, _without_noise(simd.load(column, i), noise))


@kernel(unroll=2)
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
    for j in range(0, len(pivot_row), simd.lanes(pivot_row)):
        simd.store(pivot_row, j, simd.load(stored, j))
    _catch_up(pivot_row, earlier, leaving, pivots, ROW, first)
    reciprocal = 1.0 / leaving[ENTRY]
    for j in range(0, len(pivot_row), simd.lanes(pivot_row)):
        simd.store(pivot_row, j, _without_noise(simd.load(pivot_row, j), noise) * -reciprocal)
    at = column - first
    if 0 <= at < len(pivot_row):
        pivot_row[at] = reciprocal
        for k in range(len(earlier)):
            earlier[k, at] = 0.0


@kernel
def _catch_up(line: Vector, held: Matrix, record: Vector, pivots: IntMatrix, kind: int, first: int) -> None:
    """Apply the held-back pivots to one ROW or COLUMN."""
    position = int(record[POSITION])
    is_cleared = False
    for k in range(len(held)):
        is_cleared |= pivots[k, kind] == position
        crossing = pivots[k, 1 - kind] - first
        if 0 <= crossing < len(line):
            line[crossing] = 0.0
    if is_cleared:
        fill(line, 0.0)
    for k in range(len(held)):
        factor = record[HELD + k]
        if factor != 0.0:
            add_multiple(line, factor, held[k])


@kernel
def _without_noise(entries: simd.Floats, noise: float) -> simd.Floats:
    """Clear the remains of entries that cancelled, each of which would cost an update of a whole row."""
    return simd.select(abs(entries) > noise, entries, 0.0)
