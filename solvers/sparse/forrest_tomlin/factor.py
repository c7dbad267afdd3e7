"""LU factors with Forrest-Tomlin updates, in main memory, and the PPE's solves with them.

`kernels.triangular` describes the slots and the files in which the factors are stored.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cellsim.chip import Buffer
from cellsim.runtime.workspace import ALIGNMENT, KernelSet, Workspace, padded
from solvers.sparse.elimination import ELIMINATION_CODE, Eliminator
from solvers.sparse.forrest_tomlin.kernels import solves
from solvers.sparse.forrest_tomlin.kernels.triangular import SLOT_OF_ROW, TABLES
from solvers.sparse.forrest_tomlin.kernels.update import file_factors, number_slots, replace_column
from solvers.sparse.kernels.bitmap import bitmap_words
from solvers.sparse.matrix import MatrixLayout

LU_CODE = ELIMINATION_CODE + KernelSet(
    indexing=(solves.btran, solves.ftran, solves.ftran_both, solves.add_entries, replace_column),
    rare=(number_slots, file_factors),
)
_UPDATE_OVERHEAD = 4
"""A solve's visit to an update's two records counts as so many entries, beside their own."""


def most_updates(size: int) -> int:
    """The updates after which INVERT is due however sparse they are, since rounding errors grow with each."""
    return min(max(size // 16, 100), 500)


def slot_room(size: int) -> int:
    """The length of a vector that has an element for each slot."""
    return padded(size + most_updates(size) + 2)


class SparseArrays(NamedTuple):
    """The two arrays of a sparse vector. They are only addresses, so any unit may be given them."""

    indices: Buffer
    values: Buffer

    @classmethod
    def new(cls, alloc: Callable[..., Buffer], name: str, room: int) -> SparseArrays:
        return cls(alloc(f"{name}'s indices", room, np.int32), alloc(f"{name}'s values", room))


class SparseVector:
    """A sparse vector in main memory. Its entries are the first `count` of its `arrays`."""

    def __init__(self, space: Workspace, name: str, room: int) -> None:
        self.arrays = SparseArrays.new(space.alloc, name, room)
        self.count = 0


class Factors(NamedTuple):
    """What another unit must be sent in order to solve with the factors. It holds until their next change."""

    entries: SparseArrays
    slots: int


class Lu:
    """The factors of the present basis, as the PPE keeps them."""

    def __init__(self, space: Workspace, matrix: MatrixLayout) -> None:
        self._space = space
        self.matrix = matrix
        self.size = matrix.size
        self.room = slot_room(matrix.size)
        self.slots = matrix.size
        """The slots in use, dead ones included."""
        self.tables = space.alloc("tables of the factors", (TABLES, self.room), np.int32)
        self.entries = SparseArrays.new(space.alloc, "LU", ALIGNMENT)
        """The entries of all four files. INVERT moves them when it needs more room."""
        self.invert_weight = 1
        """How many solves run side by side, which makes INVERT dearer in proportion."""
        self._eliminator = Eliminator(space, matrix)
        # The entries that are still free for spikes and for row etas.
        self._spike_room = self._eta_room = 0
        # Work, in entries met: by INVERT, by one iteration in the updates, and by all since INVERT in them.
        self._invert_work = self._update_work = self._total_work = 0

    @property
    def updates(self) -> int:
        return self.slots - self.size

    @property
    def factors(self) -> Factors:
        return Factors(self.entries, self.slots)

    def has_room(self, updates: int = 1) -> bool:
        """Whether so many more updates are allowed, and would fit however dense they are."""
        fits = updates * self.room <= min(self._spike_room, self._eta_room)
        return fits and self.updates + updates <= most_updates(self.size)

    @property
    def is_stale(self) -> bool:
        """Whether an iteration now costs more than the mean since INVERT, counting INVERT's own work."""
        work = self._total_work + self.invert_weight * self._invert_work
        return self.updates * self._update_work > work or not self.has_room()

    async def build(self, basic: Buffer, heading: Buffer) -> int:
        """INVERT the basis of the variables in `basic`, and write the variable of each slot in `heading`.

        Return the number of dependent columns, whose places logicals have taken.
        """
        run = self._space.run
        size = self.size
        found = await self._eliminator.eliminate(basic)
        logicals = size - found.copied
        entries = found.entries + size
        # Each part has room for all the entries, so what the other factor takes of those is spare too.
        spare = entries // 4 + 12 * self.room
        upper_room = padded(entries + spare)
        length = padded(upper_room + 2 * entries + spare)
        if length > len(self.entries.values):
            self.entries = SparseArrays.new(self._space.alloc, "LU", 2 * length)
        counts = size, self.matrix.structurals, logicals, found.done
        await run(number_slots, self.tables, heading, basic, *found.work[:2], *counts)
        counts = size, logicals, found.singletons, found.done
        _, upper_end, _, end = await run(
            file_factors, self.tables, *self.entries, *found.work, *counts, upper_room
        )
        self.slots = size
        self._spike_room = upper_room - upper_end
        self._eta_room = length - end
        # INVERT's effort is in entries of one solve, and an iteration meets an update's entries in two.
        self._invert_work = found.effort // 2
        self._update_work = self._total_work = 0
        return found.copied - found.done

    async def update(self, slot: int, spike: SparseVector, row_eta: SparseVector, pivot: float) -> None:
        """Replace `slot` by the next free one, given the partial results of the pivot's FTRAN and BTRAN."""
        arrays = self.tables, *self.entries, *spike.arrays, *row_eta.arrays
        await self._space.run(
            replace_column, *arrays, spike.count, row_eta.count, self.size, slot, self.slots, pivot
        )
        self.slots += 1
        self._spike_room -= spike.count + 1
        self._eta_room -= row_eta.count
        self._update_work += spike.count + row_eta.count + _UPDATE_OVERHEAD
        self._total_work += self._update_work


class Solver:
    """The PPE's solves. Each gives a `partial` result, which an update needs, and the whole `result`."""

    def __init__(self, space: Workspace, lu: Lu) -> None:
        self._run = space.run
        self._lu = lu
        self._pairs = space.alloc("work vector of the solves", 2 * lu.room)
        self._bitmaps = space.alloc("bitmaps of the solves", (2, bitmap_words(lu.room)), np.int32)
        self._x = self._pairs[: lu.room]
        self.btran_rhs = self._x, self._bitmaps[solves.RISING]
        """The arrays with which a kernel writes the right-hand side of the next BTRAN."""
        self.ftran_rhs = *self.btran_rhs, lu.tables[SLOT_OF_ROW]
        """The same for the next FTRAN."""

    def _arrays(self, x: Buffer, partial: SparseVector, result: SparseVector) -> tuple[Buffer, ...]:
        return x, self._bitmaps, self._lu.tables, *self._lu.entries, *partial.arrays, *result.arrays

    async def add(self, rhs: SparseArrays, start: int, stop: int) -> None:
        """Add the entries `start` to `stop` of `rhs` to the right-hand side of the next FTRAN."""
        await self._run(solves.add_entries, *self.ftran_rhs, *rhs, start, stop, 1.0, 1, 0)

    async def btran(self, partial: SparseVector, result: SparseVector, unit: int = -1) -> float:
        """BTRAN, from slots to rows, with a 1 at the slot `unit` if given. Return the squared norm."""
        arrays = self._arrays(self._x, partial, result)
        partial.count, result.count, norm = await self._run(
            solves.btran, *arrays, self._lu.size, self._lu.slots, unit
        )
        return float(norm)

    async def ftran(self, partial: SparseVector, result: SparseVector) -> None:
        """FTRAN, from rows to slots."""
        arrays = self._arrays(self._x, partial, result)
        partial.count, result.count = await self._run(solves.ftran, *arrays, self._lu.size, self._lu.slots)

    async def ftran_both(
        self,
        variable: int,
        rhs: SparseArrays,
        count: int,
        partial: SparseVector,
        result: SparseVector,
        second: Buffer,
        slot: int,
    ) -> float:
        """FTRAN a variable's column, and in the same pass the first `count` entries of `rhs`.

        `second` gets the second solution where the first has its nonzeros. Return the first's at `slot`.
        """
        lu = self._lu
        columns = lu.matrix.columns
        arrays = *self._arrays(self._pairs, partial, result), second
        sides = columns.ends, columns.rows, columns.values, *rhs
        partial.count, result.count, pivot = await self._run(
            solves.ftran_both, *arrays, *sides, lu.size, lu.slots, variable, count, slot
        )
        return float(pivot)
