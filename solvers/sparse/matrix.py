"""The constraint matrix on the chip, with a unit column for each row's logical variable: [A | I]."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import DTypeLike

from cellsim.chip import Buffer, Chip
from cellsim.kernels import Kernel
from cellsim.runtime import read, write
from cellsim.runtime.steps import Operand
from cellsim.runtime.workspace import ALIGNMENT, KernelSet, Workspace, padded
from solvers.lp import Scaled
from solvers.lp.matrix import Floats, Integers
from solvers.sparse.kernels.products import BLOCK, dot_blocks, dot_columns, place_entries, subtract_columns
from solvers.sparse.kernels.vectors import make_unit

_KEPT_PIECES = 256


@dataclass(frozen=True, eq=False)
class Columns:
    """Compressed columns. An entry has a row and `width` values, for that row and those after it."""

    ends: Buffer
    rows: Buffer
    values: Buffer
    width: int

    @property
    def nbytes(self) -> int:
        return self.ends.nbytes + self.rows.nbytes + self.values.nbytes

    def entries(self, start: int, stop: int) -> tuple[int, Operand, Operand]:
        """Return the least aligned piece that holds some entries: its first index, rows and values."""
        if start == 0 and stop == len(self.rows):
            return 0, read(self.rows), read(self.values)
        stop = padded(stop)
        start = min(start - start % ALIGNMENT, stop - ALIGNMENT)  # never empty, so that its kernel runs
        return start, read(self.rows[start:stop]), read(self.values[start * self.width : stop * self.width])


@dataclass(frozen=True)
class MatrixLayout:
    """The matrix in main memory, which all units share and none changes."""

    size: int
    """The number of rows, and so of basic variables."""
    structurals: int
    """The number of columns of A. The logical of row i is the variable `structurals + i`."""
    columns: Columns
    priced: Columns
    """The storage that PRICE uses: `columns` again, or blocks."""

    @property
    def code(self) -> KernelSet:
        """The kernels that a `Matrix` runs on this storage."""
        return KernelSet((make_unit, _dot_kernel(self.priced)), (place_entries, subtract_columns))


def write_matrix(chip: Chip, scaled: Scaled, storage: str = "columns") -> MatrixLayout:
    """Lay the scaled matrix out in main memory. `storage` is `columns` or `blocked`."""
    size, structurals = scaled.shape
    matrix = scaled.problem.matrix
    units = scaled.units
    owners = np.repeat(np.arange(structurals), np.diff(matrix.starts))
    values = np.concatenate([matrix.values * units.columns[owners] / units.rows[matrix.rows], np.ones(size)])
    rows = np.concatenate([matrix.rows, np.arange(size)]).astype(np.int64)
    owners = np.concatenate([owners, structurals + np.arange(size)])

    def put(name: str, array: Integers | Floats, length: int, dtype: DTypeLike) -> Buffer:
        buffer = chip.memory.alloc(name, length, dtype)
        chip.write(buffer[: len(array)], array.astype(dtype))
        return buffer

    def compress(name: str, owners: Integers, rows: Integers, values: Floats, width: int) -> Columns:
        variables = padded(size + structurals)
        ends = np.cumsum(np.bincount(owners, minlength=variables))
        return Columns(
            put(f"ends of the {name}", ends, variables, np.int32),
            put(f"rows of the {name}", rows, padded(len(rows)), np.int32),
            put(f"values of the {name}", values, padded(len(rows)) * width, np.float64),
            width,
        )

    columns = priced = compress("columns", owners, rows, values, 1)
    if storage == "blocked":
        height = padded(size)
        corners, block_of = np.unique(owners * height + rows - rows % BLOCK, return_inverse=True)
        blocks = np.zeros(BLOCK * len(corners))
        blocks[BLOCK * block_of + rows % BLOCK] = values
        priced = compress("blocks", corners // height, corners % height, blocks, BLOCK)
    return MatrixLayout(size, structurals, columns, priced)


def _dot_kernel(storage: Columns) -> Kernel:
    return dot_columns if storage.width == 1 else dot_blocks


class Matrix:
    """One unit's products with the matrix. A vector has an element for each row or variable, and padding."""

    def __init__(self, space: Workspace, layout: MatrixLayout) -> None:
        self._space = space
        self._columns = layout.columns
        self._priced = layout.priced
        self._entries = lru_cache(_KEPT_PIECES)(Columns.entries)
        """`Columns.entries` for a sweep, which asks for the same pieces each time."""

    async def make_resident(self) -> None:
        """Make resident as much as fits, beginning with what PRICE reads."""
        shared = self._priced is self._columns
        self._priced = await self._kept(self._priced)
        self._columns = self._priced if shared else await self._kept(self._columns)

    async def _kept(self, storage: Columns) -> Columns:
        keep = self._space.keep
        return Columns(
            await keep(storage.ends), await keep(storage.rows), await keep(storage.values), storage.width
        )

    async def column(self, variable: int, x: Buffer) -> None:
        """x = the column of `variable`."""
        space = self._space
        storage = self._columns
        start = await space.load(storage.ends, variable - 1) if variable else 0
        stop = await space.load(storage.ends, variable)
        origin, rows, values = storage.entries(start, stop)
        resident = space.reaches(x)
        if not resident:
            await unit_vector(space, x)
        async for first, piece in space.tiles(rows, values, beside=x):
            skipped = origin + first
            clear = resident and first == 0
            await space.run(place_entries, x, *piece, start - skipped, stop - skipped, clear)

    async def price(self, x: Buffer, wanted: Buffer, products: Buffer) -> None:
        """products = x^T [A | I] where `wanted` is not zero, and zero elsewhere."""
        await self._sweep(_dot_kernel(self._priced), self._priced, x, None, write(products), read(wanted))

    async def subtract(self, multiples: Buffer, x: Buffer) -> None:
        """x -= [A | I] multiples."""
        await self._sweep(subtract_columns, self._columns, x, x, read(multiples))

    async def _sweep(
        self, code: Kernel, storage: Columns, x: Buffer, beside: Buffer | None, *vectors: Operand
    ) -> None:
        """Run a kernel over tiles of the columns, and within each over pieces of their entries.

        If `x` is out of reach, it is paged for a kernel that writes it (`beside`), and otherwise gathered.
        """
        space = self._space
        start = 0
        gathers = beside is None and not space.reaches(x)
        async for _, tile in space.tiles(*vectors, read(storage.ends), beside=beside):
            ends = tile[-1]
            column = 0
            whole = len(ends) == len(storage.ends)
            stop = len(storage.rows) if whole else await space.unit.load(ends, len(ends) - 1)
            origin, rows, values = self._entries(storage, start, stop)
            async for first, piece in space.tiles(rows, values, beside=beside):
                near = await space.gather(x, piece[0], storage.width) if gathers else x
                column, start = await space.run(code, *tile, *piece, near, origin + first, column, start)


async def unit_vector(space: Workspace, x: Buffer, one: int = -1) -> None:
    """x = 0, but for a 1 at the index `one`, if that is given."""
    async for first, (part,) in space.tiles(write(x)):
        await space.run(make_unit, part, one - first)
