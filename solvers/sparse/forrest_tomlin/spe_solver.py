"""Solves on an SPE, with the factors in main memory. They give the same bits as the PPE's.

The work vector is resident. Each pass fetches its table, and then a window on the entries wherever it stops,
so a hyper-sparse solve leaves most of the factors where they are.
"""

from __future__ import annotations

import numpy as np

from cellsim.chip import Buffer, Spe
from cellsim.kernels import Kernel
from cellsim.runtime.transfers import LINE, get_block, put_block, round_up
from cellsim.runtime.workspace import GRAIN, padded
from solvers.sparse.forrest_tomlin.factor import Lu, Packed, slot_room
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
from solvers.sparse.kernels.bitmap import mark_words

SOLVER_KERNELS = add_entries, put_by_slot, rise, gather, fall, name_rows
_FIRST_WINDOW = 512
"""The entries that a pass fetches first. Each later fetch is twice as long, up to a whole window."""


class LocalSolver:
    """It fetches with `tag`, and stores its results with the tag `out`, for which the caller must wait.

    The counts of the results are returned and not set, because they must travel to the unit that reads them.
    """

    def __init__(self, spe: Spe, lu: Lu, tag: int, out: int) -> None:
        self._spe, self._lu, self._tag, self._out, room = spe, lu, tag, out, lu.room
        self._x = spe.alloc("work vector", room)
        self._rising, self._falling = (spe.alloc(name, mark_words(room), np.int32) for name in ("up", "down"))
        self._table = spe.alloc("table of a file", room, np.int32)
        self._found = spe.alloc("result's indices", room, np.int32), spe.alloc("result's values", room)
        # No record is longer than a vector, so each fits whole with the margins that align it.
        window = room + 2 * GRAIN
        self._window = spe.alloc("window's indices", window, np.int32), spe.alloc("window's values", window)
        self._shut = [each[:0] for each in self._window]

    @staticmethod
    def footprint(size: int) -> int:
        """The most bytes that its buffers take, for a basis of `size` rows."""
        room = slot_room(size)
        return 36 * room + 8 * mark_words(room) + 9 * LINE

    async def ftran(
        self,
        side: tuple[Buffer, Buffer],
        start: int,
        stop: int,
        slots: int,
        part: Packed | None,
        result: Packed,
    ) -> tuple[int, int]:
        """Solve for the entries `start` to `stop` of a list by rows. Give the two results' counts."""
        spe, lu, order = self._spe, self._lu, self._found[0]
        await spe.wait(self._out)
        await get_block(spe, order[: padded(lu.size)], lu.tables[SLOT_OF_ROW, : padded(lu.size)], self._tag)
        origin, window = await self._fetch(side, start, stop)
        await spe.run(
            add_entries, self._x, self._rising, order, *window, start - origin, stop - origin, 1.0, 1, 0
        )
        counts = await self._passes(LOWER_COLUMNS, LOWER_ROWS, UPPER_COLUMNS, lu.size, slots, part)
        await self._store(result, counts[1])
        return counts

    async def btran(
        self, slot: int, slots: int, part: Packed | None, result: Packed
    ) -> tuple[int, int, float]:
        """Solve for a unit vector. Give the two results' counts, and the squared norm of the second."""
        spe, size = self._spe, self._lu.size
        await spe.wait(self._out)
        await spe.run(put_by_slot, self._x, self._rising, slot, 1.0, size)
        parts, count = await self._passes(UPPER_ROWS, UPPER_COLUMNS, LOWER_ROWS, max(slot, size), slots, part)
        await self._fetch_table(ROW_OF_SLOT, 0, size)
        norm = await spe.run(name_rows, *self._found, self._table, count)
        await self._store(result, count)
        return parts, count, norm

    async def _passes(
        self, first: int, middle: int, last: int, start: int, slots: int, part: Packed | None
    ) -> tuple[int, int]:
        """The passes through three files. The middle one begins at the slot `start`."""
        size, backward = self._lu.size, first == UPPER_ROWS
        parts = await self._upwards(rise, (self._rising, self._falling), first, backward, 0, size, 0)
        if start < slots:
            parts = await self._upwards(gather, (self._falling,), middle, backward, start, slots, parts)
        if part:
            await self._store(part, parts)
            await self._spe.wait(self._out)
        return parts, await self._downwards(last, not backward, slots, size if backward else slots)

    async def _upwards(
        self,
        code: Kernel,
        marks: tuple[Buffer, ...],
        file: int,
        upper: bool,
        slot: int,
        stop: int,
        count: int,
    ) -> int:
        spe, table, entries = self._spe, self._table, (self._lu.indices, self._lu.values)
        await self._fetch_table(file, slot, stop + 1)
        origin, window, span, last = -1, self._shut, _FIRST_WINDOW, await spe.load(table, stop)
        while True:
            arrays = self._x, *marks, table, *window, *self._found
            slot, count = await spe.run(code, *arrays, upper, origin, slot, stop, count)
            if slot == stop:
                return int(count)
            start, end = await spe.load(table, slot), await spe.load(table, slot + 1)
            origin, window = await self._fetch(
                entries, start, min(max(end, start + min(span, len(table))), last)
            )
            span *= 2

    async def _downwards(self, file: int, upper: bool, slots: int, listed: int) -> int:
        spe, table, entries = self._spe, self._table, (self._lu.indices, self._lu.values)
        await self._fetch_table(file, 0, slots + 1)
        origin, window, span, least = len(entries[0]), self._shut, _FIRST_WINDOW, await spe.load(table, 0)
        slot, count = slots - 1, 0
        while True:
            arrays = self._x, self._falling, table, *window, *self._found, self._found[1]
            slot, count = await spe.run(fall, *arrays, upper, origin, slot, listed, count)
            if slot < 0:
                return int(count)
            start, end = await spe.load(table, slot), await spe.load(table, slot + 1)
            origin, window = await self._fetch(
                entries, max(min(start, end - min(span, len(table))), least), end
            )
            span *= 2

    async def _fetch_table(self, row: int, start: int, stop: int) -> None:
        span = slice(start - start % GRAIN, padded(stop))
        await get_block(self._spe, self._table[span], self._lu.tables[row, span], self._tag)
        await self._spe.wait(self._tag)

    async def _fetch(self, entries: tuple[Buffer, Buffer], start: int, stop: int) -> tuple[int, list[Buffer]]:
        """Bring some entries into the window. Give the number of its first, and the part that is filled."""
        start, stop = start - start % GRAIN, round_up(stop, GRAIN)
        window = [near[: stop - start] for near in self._window]
        for near, far in zip(window, entries, strict=True):
            await get_block(self._spe, near, far[start:stop], self._tag)
        await self._spe.wait(self._tag)
        return start, window

    async def _store(self, target: Packed, count: int) -> None:
        length = round_up(count, GRAIN)
        for near, far in zip(self._found, (target.indices, target.values), strict=True):
            await put_block(self._spe, near[:length], far[:length], self._out)
