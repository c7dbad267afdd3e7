"""The inverse of the present basis: that of an earlier one, and an eta for each pivot since."""

from __future__ import annotations

import numpy as np

from cellsim.chip import Buffer
from cellsim.runtime import read, update, write
from cellsim.runtime.workspace import Code, Workspace
from solvers.sparse.product_form.invert import Inverse
from solvers.sparse.product_form.kernels.solves import (
    ENTRY_NUMBERS,
    gather,
    pack_eta,
    scatter,
    subtract_and_count,
)

FACTOR_CODE = Code(streaming=(subtract_and_count,), indexing=(scatter, gather, pack_eta))
MOST_UPDATES = 100
"""After so many updates an inverse is stale, however short they are: rounding errors grow with each."""


class _File:
    """An eta file in main memory, whose start is also resident as far as it has been given room."""

    def __init__(self, space: Workspace, room: int) -> None:
        self._space, local = space, space.local(room // 128 * 128)
        self._near = local.view(np.float64) if local else None
        self._parts: list[tuple[int, Buffer, Buffer]] = []
        """Where each starts in the file, and its words and numbers."""

    async def show(self, home: Buffer, known: int = 0) -> None:
        """The file is now `home`, whose first `known` numbers are as before."""
        split, parts = 0, [(0, home)]
        if self._near:
            split = min(len(self._near), len(home))
            parts = [(0, self._near[:split]), (split, home[split:])]
            if known < split:
                await self._space.copy(self._near[known:split], home[known:split])
        self._parts = [(origin, part.view(np.int32), part) for origin, part in parts if part.nbytes]

    def room(self, start: int, stop: int) -> Buffer | None:
        """The resident place for a part of the file, if all of that has one."""
        return self._near[start:stop] if self._near and stop <= len(self._near) else None

    async def forwards(self, x: Buffer, start: int = 0) -> None:
        space, left, held = self._space, 0, 0.0
        for origin, words, part in self._parts:
            rest = part[start - origin :] if start > origin else part
            async for _, (piece,) in space.tiles(read(rest), beside=x):
                as_words = words if piece is part else piece.view(np.int32)
                left, held = await space.run(scatter, x, as_words, piece, left, held)

    async def transposed(self, x: Buffer) -> None:
        space, total = self._space, 0.0
        for _, words, part in reversed(self._parts):
            async for _, (piece,) in space.tiles(read(part), beside=x, backwards=True):
                as_words = words if piece is part else piece.view(np.int32)
                total = await space.run(gather, x, as_words, piece, total)


class Factor:
    """One unit's solves with the basis. Its files share up to `room` spare bytes of the local store."""

    def __init__(self, space: Workspace, room: int = 1 << 30) -> None:
        self._space, room = space, min(room, space.spare_bytes)
        self._forward, self._backward, self._updates = (_File(space, room // 3) for _ in range(3))
        self._etas = space.alloc("update etas", 1024)
        self._ends = [0]
        """Where each update eta starts, and where the last one ends."""
        self._invert_work = self._spent = 0

    @property
    def updates(self) -> int:
        """The number of update etas."""
        return len(self._ends) - 1

    @property
    def update_entries(self) -> int:
        """Their nonzeros."""
        return self._ends[-1] // ENTRY_NUMBERS

    @property
    def is_stale(self) -> bool:
        """Whether an iteration now costs more than the mean since INVERT, counting INVERT's own work."""
        dearer = self.updates * self.update_entries > self._spent + self._invert_work
        return dearer or self.updates >= MOST_UPDATES

    def eta(self, number: int) -> Buffer:
        """An update eta, in main memory. It stays there until the next `adopt`."""
        return self._etas[self._ends[number] : self._ends[number + 1]]

    async def adopt(self, inverse: Inverse, keep: int = 0) -> None:
        """Change to the inverse of the basis as it was `keep` updates ago, and drop the older etas."""
        start, stop = self._ends[-1 - keep], self._ends[-1]
        await self._space.copy(self._etas[: stop - start], self._etas[start:stop])
        self._ends = [end - start for end in self._ends[-1 - keep :]]
        await self._updates.show(self._etas[: stop - start])
        await self._forward.show(inverse.forward)
        await self._backward.show(inverse.backward)
        self._invert_work, self._spent = inverse.work, 0

    async def ftran(self, x: Buffer) -> None:
        """Solve B x = x. It comes by rows, and leaves by positions in the basis."""
        await self._forward.forwards(x)
        await self._updates.forwards(x)

    async def ftran_from(self, x: Buffer, number: int) -> None:
        """Bring up to date a solution that was found when there were `number` update etas."""
        await self._updates.forwards(x, self._ends[number])

    async def btran(self, x: Buffer) -> None:
        """Solve B^T x = x. It comes by positions, and leaves by rows."""
        await self._updates.transposed(x)
        await self._backward.forwards(x)

    async def step(self, values: Buffer, column: Buffer, multiple: float) -> int:
        """values -= multiple * column. The same pass counts the column's nonzeros, for `update`."""
        count = 0
        async for _, tile in self._space.tiles(update(values), read(column)):
            count += await self._space.run(subtract_and_count, *tile, multiple)
        return count

    async def update(self, column: Buffer, position: int, count: int) -> Buffer:
        """Put at `position` the variable whose FTRAN gave `column`, of `count` nonzeros. Give its eta."""
        space, row = self._space, 0
        eta, place = await self._extend(ENTRY_NUMBERS * count)
        async for first, (piece,) in space.tiles(write(place), beside=column):
            entry = first // ENTRY_NUMBERS
            row = await space.run(
                pack_eta, piece.view(np.int32), piece, entry, column, position, count - 1, row
            )
        await self._file(eta, place)
        return eta

    async def append(self, eta: Buffer) -> None:
        """Follow an update that another unit has made."""
        home, place = await self._extend(len(eta))
        await self._space.copy(place, eta)
        await self._file(home, place)

    async def _file(self, home: Buffer, place: Buffer) -> None:
        """The newest eta has been written in `place`. Give its home, or else the resident part, a copy."""
        await self._space.copy(home, place)
        await self._updates.show(self._etas[: self._ends[-1]], self._ends[-2 if place is home else -1])

    async def _extend(self, length: int) -> tuple[Buffer, Buffer]:
        """Room for one more eta: its home, and where it is best written."""
        start = self._ends[-1]
        if start + length > len(self._etas):
            old, self._etas = self._etas, self._space.alloc("update etas", 4 * (start + length))
            await self._space.copy(self._etas[:start], old[:start])
        self._ends.append(start + length)
        self._spent += self.update_entries
        home = self._etas[start : start + length]
        return home, self._updates.room(start, start + length) or home
