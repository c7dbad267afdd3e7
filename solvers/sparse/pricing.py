"""PRICE by rows on an SPE, for a block that is resident or whose rows are fetched as they are needed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cellsim.chip import Buffer, Spe
from cellsim.runtime.transfers import get_block
from cellsim.runtime.workspace import padded
from solvers.sparse.kernels.rowwise import add_pieces, add_rows, list_pieces, list_starts
from solvers.sparse.rows import Block

PRICING_KERNELS = add_rows, list_starts, list_pieces, add_pieces
LONGEST_CHUNK = 512
"""Its tile of values is then as large as one element of a DMA list can be."""
_TILE = 4
"""The entries that one fetch brings, for each row of a chunk."""


class Pricer:
    """It takes the sparse vector in chunks of `chunk` entries, and uses one DMA tag."""

    def __init__(self, spe: Spe, chunk: int, streams: bool, tag: int) -> None:
        self._spe, self._chunk, self._tag = spe, chunk, tag
        self._rows, self._multiples = (
            spe.alloc("rows to price", chunk, np.int32),
            spe.alloc("multiples", chunk),
        )
        self._held = -1
        """Where in the vector the chunk starts that is here."""
        if streams:
            self._starts = spe.alloc("starts of the rows", 8 * chunk, np.int32)
            self._lists = [
                spe.alloc(f"list of {name}", (chunk, 2), np.int32) for name in ("columns", "values")
            ]
            self._pieces = spe.alloc("pieces of the rows", (chunk, 3), np.int32)
            self._tile = (
                spe.alloc("tile of columns", _TILE * chunk, np.int32),
                spe.alloc("tile", _TILE * chunk),
            )

    @staticmethod
    def footprint(chunk: int, streams: bool) -> int:
        """The bytes of its buffers, if `chunk` is a multiple of 32."""
        return chunk * (12 + streams * (32 + 16 + 12 + 12 * _TILE))

    async def keep(self, block: Block) -> Block:
        """A resident copy of a block."""
        spe, copies = self._spe, {}
        for name in ("starts", "columns", "values"):
            home = getattr(block, name)
            copies[name] = spe.alloc(f"resident {name}", home.shape, home.dtype)
            await get_block(spe, copies[name], home, self._tag)
        await spe.wait(self._tag)
        return replace(block, starts=copies["starts"], columns=copies["columns"], values=copies["values"])

    def forget(self) -> None:
        """The next product is with another vector."""
        self._held = -1

    async def add(
        self, products: Buffer, marks: Buffer, block: Block, rows: Buffer, values: Buffer, count: int
    ) -> None:
        """Add to `products` the block's product with a sparse vector in main memory, and mark them."""
        spe, tag = self._spe, self._tag
        for first in range(0, count, self._chunk):
            length = min(count - first, self._chunk)
            if first != self._held:
                whole, self._held = padded(length), first
                await spe.get(self._rows[:whole], rows[first : first + whole], tag)
                await spe.get(self._multiples[:whole], values[first : first + whole], tag)
                await spe.wait(tag)
            if block.values.owner == spe.name:
                matrix = block.starts, block.columns, block.values
                await spe.run(add_rows, products, marks, *matrix, self._rows, self._multiples, length)
            else:
                await self._add_streamed(products, marks, block, length)

    async def _add_streamed(self, products: Buffer, marks: Buffer, block: Block, count: int) -> None:
        spe, tag, lists, pieces, tile = self._spe, self._tag, self._lists, self._pieces, self._tile
        await spe.run(list_starts, lists[0], self._rows, count)
        await spe.get_list(self._starts, block.starts, lists[0][:count], tag)
        await spe.wait(tag)
        row = done = 0
        while row < count:
            arrays = *lists, pieces, self._starts, self._rows
            listed, row, done = await spe.run(list_pieces, *arrays, count, len(tile[0]), row, done)
            if listed:
                await spe.get_list(tile[0], block.columns, lists[0][:listed], tag)
                await spe.get_list(tile[1], block.values, lists[1][:listed], tag)
                await spe.wait(tag)
                await spe.run(add_pieces, products, marks, pieces, *tile, self._multiples, listed)
