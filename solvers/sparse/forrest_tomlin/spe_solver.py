"""Solves on an SPE, with the factors in main memory. They give the same bits as the PPE's solves.

The work vector is resident. Each pass fetches its file's table, and then a window on the entries wherever it
stops, so a hyper-sparse solve leaves most of the factors where they are.
"""

from __future__ import annotations

from collections.abc import Awaitable

import numpy as np

from cellsim.chip import Buffer, Spe
from cellsim.kernels import Kernel
from cellsim.runtime.transfers import LINE, get_block, put_block, round_up
from cellsim.runtime.views import Views
from cellsim.runtime.workspace import ALIGNMENT, padded
from solvers.sparse.forrest_tomlin.factor import Factors, SparseArrays, slot_room
from solvers.sparse.forrest_tomlin.kernels.solves import add_entries, name_rows, put_by_slot
from solvers.sparse.forrest_tomlin.kernels.triangular import (
    LOWER_COLUMNS,
    LOWER_ROWS,
    ROW_OF_SLOT,
    SLOT_OF_ROW,
    UPPER_COLUMNS,
    UPPER_ROWS,
    fall,
    gather,
    rise,
)
from solvers.sparse.kernels.bitmap import bitmap_words

SOLVER_KERNELS = add_entries, put_by_slot, rise, gather, fall, name_rows
_FIRST_WINDOW = 512
"""The entries that a pass fetches first. Each later fetch is twice as long, up to a whole window."""


class SpeSolver:
    """An SPE's solves. It fetches with `tag`, and puts results with `result_tag`, for which the caller waits.

    A solve returns the counts of its partial and its whole result, which the caller must send to the reader.
    """

    def __init__(self, spe: Spe, size: int, tables: Buffer, tag: int, result_tag: int) -> None:
        self._spe = spe
        self._size = size
        self._tables = list(tables)
        self._views = Views()
        self._tag = tag
        self._result_tag = result_tag
        self._room = room = slot_room(size)
        self._x = spe.alloc("work vector", room)
        self._rising = spe.alloc("up", bitmap_words(room), np.int32)
        self._falling = spe.alloc("down", bitmap_words(room), np.int32)
        self._table = spe.alloc("table of a file", room, np.int32)
        self._result = SparseArrays.new(spe.alloc, "result", room)
        # No record is longer than a vector, so each fits whole with the margins that align it.
        self._window = SparseArrays.new(spe.alloc, "window", room + 2 * ALIGNMENT)
        self._empty_window = [array[:0] for array in self._window]

    @staticmethod
    def footprint(size: int) -> int:
        """The most bytes that a solver's buffers take, for a basis of `size` rows."""
        room = slot_room(size)
        return 36 * room + 8 * bitmap_words(room) + 9 * LINE

    async def ftran(
        self,
        factors: Factors,
        rhs: SparseArrays,
        start: int,
        stop: int,
        partial: SparseArrays | None,
        result: SparseArrays,
    ) -> tuple[int, int]:
        """FTRAN the entries `start` to `stop` of `rhs`."""
        spe = self._spe
        size = self._size
        entries, slots = factors
        slot_of_row = self._result.indices  # which is free until the first pass
        await spe.wait(self._result_tag)
        await self._get(slot_of_row, self._tables[SLOT_OF_ROW], 0, padded(size))
        origin, window = await self._fetch(rhs, start, stop)
        arrays = self._x, self._rising, slot_of_row, *window
        await spe.run(add_entries, *arrays, start - origin, stop - origin, 1.0, 1, 0)
        partials = await self._upwards(rise, entries, LOWER_COLUMNS, 0, size, 0)
        partials = await self._upwards(gather, entries, LOWER_ROWS, size, slots, partials)
        await self._put_partial(partial, partials)
        count = await self._downwards(entries, UPPER_COLUMNS, slots, slots)
        await self._put(result, count)
        return partials, count

    async def btran(
        self, factors: Factors, slot: int, partial: SparseArrays | None, result: SparseArrays
    ) -> tuple[int, int, float]:
        """BTRAN the unit vector of `slot`. Also return the squared norm of the result."""
        spe = self._spe
        size = self._size
        entries, slots = factors
        await spe.wait(self._result_tag)
        await spe.run(put_by_slot, self._x, self._rising, slot, 1.0, size)
        partials = await self._upwards(rise, entries, UPPER_ROWS, 0, size, 0)
        partials = await self._upwards(gather, entries, UPPER_COLUMNS, max(slot, size), slots, partials)
        await self._put_partial(partial, partials)
        count = await self._downwards(entries, LOWER_ROWS, slots, size)
        await self._fetch_table(ROW_OF_SLOT, 0, size)
        norm = await spe.run(name_rows, *self._result, self._table, count)
        await self._put(result, count)
        return partials, count, norm

    async def _upwards(
        self, code: Kernel, entries: SparseArrays, file: int, slot: int, stop: int, count: int
    ) -> int:
        """Run `rise` or `gather` from `slot` to `stop`. Return the result's new count."""
        if code is gather and slot >= stop:
            return count
        spe = self._spe
        table = self._table
        bitmaps = (self._rising, self._falling) if code is rise else (self._falling,)
        upper = file in (UPPER_COLUMNS, UPPER_ROWS)
        await self._fetch_table(file, slot, stop + 1)
        last = await spe.load(table, stop)
        origin = -1
        window = self._empty_window
        length = _FIRST_WINDOW
        while True:
            arrays = self._x, *bitmaps, table, *window, *self._result
            slot, count = await spe.run(code, *arrays, upper, origin, slot, stop, count)
            if slot == stop:
                return int(count)
            start = await spe.load(table, slot)
            end = max(await spe.load(table, slot + 1), start + min(length, self._room))
            origin, window = await self._fetch(entries, start, min(end, last))
            length *= 2

    async def _downwards(self, entries: SparseArrays, file: int, slots: int, listed: int) -> int:
        """Run `fall` through all the `slots`. Return the count of the nonzeros below the slot `listed`."""
        spe = self._spe
        table = self._table
        await self._fetch_table(file, 0, slots + 1)
        first = await spe.load(table, 0)
        origin = entries.values.shape[0]
        window = self._empty_window
        length = _FIRST_WINDOW
        slot = slots - 1
        count = 0
        while True:
            arrays = self._x, self._falling, table, *window, *self._result, self._result.values
            slot, count = await spe.run(fall, *arrays, file == UPPER_COLUMNS, origin, slot, listed, count)
            if slot < 0:
                return int(count)
            start = await spe.load(table, slot)
            end = await spe.load(table, slot + 1)
            start = min(start, end - min(length, self._room))
            origin, window = await self._fetch(entries, max(start, first), end)
            length *= 2

    def _get(self, local: Buffer, home: Buffer, start: int, stop: int) -> Awaitable[None]:
        """Get a span of a vector into the same span of a local one."""
        return get_block(
            self._spe, self._views[local, start, stop], self._views[home, start, stop], self._tag
        )

    async def _fetch_table(self, row: int, start: int, stop: int) -> None:
        await self._get(self._table, self._tables[row], start - start % ALIGNMENT, padded(stop))
        await self._spe.wait(self._tag)

    async def _fetch(self, entries: SparseArrays, start: int, stop: int) -> tuple[int, list[Buffer]]:
        """Bring some entries into the window. Return the number of its first entry, and its filled part."""
        spe = self._spe
        views = self._views
        start -= start % ALIGNMENT
        stop = round_up(stop, ALIGNMENT)
        indices = views[self._window.indices, 0, stop - start]
        values = views[self._window.values, 0, stop - start]
        await get_block(spe, indices, views[entries.indices, start, stop], self._tag)
        await get_block(spe, values, views[entries.values, start, stop], self._tag)
        await spe.wait(self._tag)
        return start, [indices, values]

    async def _put_partial(self, target: SparseArrays | None, count: int) -> None:
        """Put a partial result if it is wanted, and wait, because the last pass overwrites it."""
        if target:
            await self._put(target, count)
            await self._spe.wait(self._result_tag)

    async def _put(self, target: SparseArrays, count: int) -> None:
        length = round_up(count, ALIGNMENT)
        views = self._views
        for local, home in (self._result.indices, target.indices), (self._result.values, target.values):
            await put_block(self._spe, views[local, 0, length], home[:length], self._result_tag)
