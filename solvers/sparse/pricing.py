"""PRICE by rows: the matrix [A | I] in blocks of adjacent columns, and an SPE's products with a block."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellsim.chip import Buffer, Chip, Spe
from cellsim.runtime.transfers import get_block
from cellsim.runtime.views import Views
from cellsim.runtime.workspace import ALIGNMENT, padded
from solvers.sparse.kernels.rowwise import add_pieces, add_rows, list_pieces, list_starts
from solvers.sparse.matrix import MatrixLayout

PRICING_KERNELS = add_rows, list_starts, list_pieces, add_pieces
LONGEST_CHUNK = 512
"""The tile of values of so long a chunk is as large as one element of a DMA list can be."""
_TILE = 4
"""The matrix entries that one fetch brings, for each row of a chunk."""


class Block(NamedTuple):
    """The `width` columns from `first` in compressed rows. Within the block they are numbered from 0."""

    first: int
    width: int
    entries: int
    arrays: tuple[Buffer, ...]
    """The starts of the rows, the entries' columns, and their values."""


def write_blocks(
    chip: Chip, matrix: MatrixLayout, wanted: NDArray[np.bool_], cuts: Sequence[int]
) -> list[Block]:
    """Lay out a block between each two `cuts`, with the entries of the columns that are `wanted`."""
    ends = chip.read(matrix.columns.ends)
    row_of_entry = chip.read(matrix.columns.rows)
    value_of_entry = chip.read(matrix.columns.values)
    column_of_entry = np.repeat(np.arange(len(ends), dtype=np.int32), np.diff(ends, prepend=0))
    blocks = []
    for first, stop in pairwise(cuts):
        entries = np.arange(ends[first - 1] if first else 0, ends[stop - 1])
        entries = entries[wanted[column_of_entry[entries]]]
        entries = entries[np.argsort(row_of_entry[entries], kind="stable")]
        count = len(entries)
        name = f"rows of columns {first} to {stop - 1}"
        # The extra starts let a DMA fetch the two aligned groups that hold any row's start and end.
        starts = chip.memory.alloc(f"{name}: starts", padded(matrix.size) + ALIGNMENT, np.int32)
        columns = chip.memory.alloc(f"{name}: columns", padded(count), np.int32)
        values = chip.memory.alloc(f"{name}: values", padded(count))
        chip.write(starts, np.searchsorted(row_of_entry[entries], np.arange(len(starts))).astype(np.int32))
        chip.write(columns[:count], column_of_entry[entries] - first)
        chip.write(values[:count], value_of_entry[entries])
        blocks.append(Block(first, stop - first, count, (starts, columns, values)))
    return blocks


class Pricer:
    """An SPE's PRICE. It fetches the sparse vector in chunks of `chunk` entries, with the DMA tag `tag`.

    If it `streams`, it fetches the rows that it needs by DMA lists. If not, its blocks must be resident.
    """

    def __init__(self, spe: Spe, chunk: int, streams: bool, tag: int) -> None:
        self._spe = spe
        self._chunk = chunk
        self._streams = streams
        self._tag = tag
        self._views = Views()
        self._rows = spe.alloc("rows to price", chunk, np.int32)
        self._multiples = spe.alloc("multiples", chunk)
        self._fetched = -1
        """Where in the vector the chunk starts that was last fetched."""
        if streams:
            self._starts = spe.alloc("starts of the rows", 8 * chunk, np.int32)
            self._column_list = spe.alloc("list of columns", (chunk, 2), np.int32)
            self._value_list = spe.alloc("list of values", (chunk, 2), np.int32)
            self._pieces = spe.alloc("pieces of the rows", (chunk, 3), np.int32)
            self._columns = spe.alloc("tile of columns", _TILE * chunk, np.int32)
            self._values = spe.alloc("tile", _TILE * chunk)

    @staticmethod
    def footprint(chunk: int, streams: bool) -> int:
        """The bytes of a pricer's buffers, if `chunk` is a multiple of 32."""
        return chunk * (12 + streams * (32 + 16 + 12 + 12 * _TILE))

    async def keep(self, block: Block) -> Block:
        """Return a resident copy of a block."""
        copies = []
        for name, home in zip(("starts", "columns", "values"), block.arrays, strict=True):
            copy = self._spe.alloc(f"resident {name}", home.shape, home.dtype)
            copies.append(copy)
            await get_block(self._spe, copy, home, self._tag)
        await self._spe.wait(self._tag)
        return block._replace(arrays=tuple(copies))

    def forget(self) -> None:
        """Note that the next product is with another vector."""
        self._fetched = -1

    async def add(
        self, products: Buffer, bitmap: Buffer, block: Block, rows: Buffer, values: Buffer, count: int
    ) -> None:
        """Add to `products` the block's product with a sparse vector in main memory, and set their bits."""
        spe = self._spe
        views = self._views
        for first in range(0, count, self._chunk):
            length = min(count - first, self._chunk)
            if first != self._fetched:
                self._fetched = first
                whole = padded(length)
                await spe.get(views[self._rows, 0, whole], views[rows, first, first + whole], self._tag)
                await spe.get(
                    views[self._multiples, 0, whole], views[values, first, first + whole], self._tag
                )
                await spe.wait(self._tag)
            if self._streams:
                await self._add_streamed(products, bitmap, block, length)
            else:
                await spe.run(add_rows, products, bitmap, *block.arrays, self._rows, self._multiples, length)

    async def _add_streamed(self, products: Buffer, bitmap: Buffer, block: Block, count: int) -> None:
        spe = self._spe
        tag = self._tag
        starts, columns, values = block.arrays
        await spe.run(list_starts, self._column_list, self._rows, count)
        await spe.get_list(self._starts, starts, self._column_list[:count], tag)
        await spe.wait(tag)
        arrays = self._column_list, self._value_list, self._pieces, self._starts, self._rows
        row = done = 0
        while row < count:
            pieces, row, done = await spe.run(list_pieces, *arrays, count, len(self._values), row, done)
            if pieces:
                await spe.get_list(self._columns, columns, self._column_list[:pieces], tag)
                await spe.get_list(self._values, values, self._value_list[:pieces], tag)
                await spe.wait(tag)
                tile = self._pieces, self._columns, self._values
                await spe.run(add_pieces, products, bitmap, *tile, self._multiples, pieces)
