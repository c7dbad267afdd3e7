"""The inverse of the present basis: that of an earlier one, and an eta for each pivot since."""

from functools import lru_cache

import numpy as np

from cellsim.chip import Buffer
from cellsim.runtime import read, update, write
from cellsim.runtime.workspace import KernelSet, Workspace
from solvers.sparse.product_form.invert import Inverse
from solvers.sparse.product_form.kernels import ENTRY_NUMBERS, gather, pack_eta, scatter, subtract_and_count

FACTOR_CODE = KernelSet(streaming=(subtract_and_count,), indexing=(scatter, gather, pack_eta))
MOST_UPDATES = 100
"""An inverse is stale after this number of updates, however short, since rounding errors grow with each."""
_KEPT_VIEWS = 8


class _EtaFile:
    """An eta file in main memory, whose start is also resident as far as it has been given room."""

    def __init__(self, space: Workspace, room: int) -> None:
        self._space = space
        local = space.local(room // 128 * 128)
        self._resident = local.view(np.float64) if local else None
        self._capacity = len(self._resident) if self._resident else 0
        self._home: Buffer | None = None
        self._parts: list[tuple[int, Buffer]] | None = []
        """The resident part and the rest, each with its start in the file. They are cut when first needed."""
        self._words = lru_cache(_KEPT_VIEWS)(lambda numbers: numbers.view(np.int32))

    async def set_contents(self, home: Buffer, known: int = 0) -> None:
        """The file is now `home`, whose first `known` numbers are as before."""
        split = min(self._capacity, home.shape[0])
        if known < split:
            await self._space.copy(self._resident_part(known, split), home[known:split])
        self._home = home
        self._parts = None

    def room(self, start: int, stop: int) -> Buffer | None:
        """The resident place for a part of the file, if all of that has one."""
        return self._resident_part(start, stop) if start < stop <= self._capacity else None

    async def forwards(self, x: Buffer, start: int = 0) -> None:
        space = self._space
        left = 0
        held = 0.0
        for origin, part in self._parts or self._cut():
            rest = part[start - origin :] if start > origin else part
            if space.reaches(rest):
                left, held = await space.run(scatter, x, self._words(rest), rest, left, held)
                continue
            async for _, (piece,) in space.tiles(read(rest), beside=x):
                left, held = await space.run(scatter, x, self._words(piece), piece, left, held)

    async def transposed(self, x: Buffer) -> None:
        space = self._space
        total = 0.0
        for _, part in reversed(self._parts or self._cut()):
            async for _, (piece,) in space.tiles(read(part), beside=x, backwards=True):
                total = await space.run(gather, x, self._words(piece), piece, total)

    def _resident_part(self, start: int, stop: int) -> Buffer:
        assert self._resident is not None
        return self._resident[start:stop]

    def _cut(self) -> list[tuple[int, Buffer]]:
        self._parts = []
        if self._home is not None:
            length = self._home.shape[0]
            split = min(self._capacity, length)
            if split:
                self._parts.append((0, self._resident_part(0, split)))
            if split < length:
                self._parts.append((split, self._home[split:] if split else self._home))
        return self._parts


class Factor:
    """One unit's solves with the basis. Its files share up to `room` spare bytes of the local store."""

    def __init__(self, space: Workspace, room: int = 1 << 30) -> None:
        self._space = space
        room = min(room, space.spare_bytes)
        self._forward, self._backward, self._updates = (_EtaFile(space, room // 3) for _ in range(3))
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
        """The number of nonzeros in the update etas."""
        return self._ends[-1] // ENTRY_NUMBERS

    @property
    def is_stale(self) -> bool:
        """Whether an iteration now costs more than the mean since INVERT, counting INVERT's own work."""
        costlier = self.updates * self.update_entries > self._spent + self._invert_work
        return costlier or self.updates >= MOST_UPDATES

    async def install(self, inverse: Inverse, keep: int = 0) -> None:
        """Change to the inverse of the basis as it was `keep` updates ago, and drop the older etas."""
        start = self._ends[-1 - keep]
        stop = self._ends[-1]
        await self._space.copy(self._etas[: stop - start], self._etas[start:stop])
        self._ends = [end - start for end in self._ends[-1 - keep :]]
        await self._updates.set_contents(self._etas[: stop - start])
        await self._forward.set_contents(inverse.forward)
        await self._backward.set_contents(inverse.backward)
        self._invert_work = inverse.work
        self._spent = 0

    async def ftran(self, x: Buffer) -> None:
        """Solve B x = x. The right side is indexed by rows, and the solution by positions in the basis."""
        await self._forward.forwards(x)
        await self._updates.forwards(x)

    async def ftran_from(self, x: Buffer, number: int) -> None:
        """Bring up to date a solution that was found when there were `number` update etas."""
        await self._updates.forwards(x, self._ends[number])

    async def btran(self, x: Buffer) -> None:
        """Solve B^T x = x. The right side is indexed by positions, and the solution by rows."""
        await self._updates.transposed(x)
        await self._backward.forwards(x)

    async def step(self, values: Buffer, column: Buffer, multiple: float) -> int:
        """values -= multiple * column. The same pass counts the column's nonzeros, for `update`."""
        count = 0
        async for _, tile in self._space.tiles(update(values), read(column)):
            count += await self._space.run(subtract_and_count, *tile, multiple)
        return count

    async def update(self, column: Buffer, position: int, count: int) -> Buffer:
        """Put at `position` the variable whose FTRAN gave `column`, of `count` nonzeros. Return its eta."""
        space = self._space
        row = 0
        eta, place = await self._extend(ENTRY_NUMBERS * count)
        async for first, (piece,) in space.tiles(write(place), beside=column):
            entry = first // ENTRY_NUMBERS
            row = await space.run(
                pack_eta, piece.view(np.int32), piece, entry, column, position, count - 1, row
            )
        await self._commit(eta, place)
        return eta

    async def append(self, eta: Buffer) -> None:
        """Follow an update that another unit has made."""
        home, place = await self._extend(eta.shape[0])
        await self._space.copy(place, eta)
        await self._commit(home, place)

    async def _commit(self, home: Buffer, place: Buffer) -> None:
        """The newest eta has been written in `place`. Copy it to its home, or to the resident part."""
        known = self._ends[-2]
        if place is not home:
            await self._space.copy(home, place)
            known = self._ends[-1]
        await self._updates.set_contents(self._etas[: self._ends[-1]], known)

    async def _extend(self, length: int) -> tuple[Buffer, Buffer]:
        """Make room for one more eta. Return its home, and the place where it is best written."""
        start = self._ends[-1]
        if start + length > self._etas.shape[0]:
            old = self._etas
            self._etas = self._space.alloc("update etas", 4 * (start + length))
            await self._space.copy(self._etas[:start], old[:start])
        self._ends.append(start + length)
        self._spent += self.update_entries
        home = self._etas[start : start + length]
        place = self._updates.room(start, start + length)
        return home, home if place is None else place
