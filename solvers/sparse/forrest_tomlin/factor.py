"""LU factors with Forrest-Tomlin updates, in main memory, and the PPE's solves with them.

`solvers.sparse.forrest_tomlin.kernels.triangular` describes the slots and the files.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cellsim.chip import Buffer
from cellsim.runtime.workspace import GRAIN, Code, Workspace, padded
from solvers.sparse.elimination import ELIMINATION_CODE, Eliminator
from solvers.sparse.forrest_tomlin.kernels import solves
from solvers.sparse.forrest_tomlin.kernels import update as tomlin
from solvers.sparse.forrest_tomlin.kernels.triangular import LOWER_ROWS, SLOT_OF_ROW, TABLES, UPPER_COLUMNS
from solvers.sparse.kernels.bitmap import mark_words
from solvers.sparse.matrix import MatrixImage

LU_CODE = ELIMINATION_CODE + Code(
    indexing=(solves.btran, solves.ftran, solves.ftran_both, solves.add_entries, tomlin.replace_column),
    rare=(tomlin.number_slots, tomlin.file_factors),
)
_RECORD = 4
"""A solve's visit to an update's two records counts as so many entries, beside their own."""


def most_updates(size: int) -> int:
    """The updates after which INVERT is due however short they are: rounding errors grow with each."""
    return min(max(size // 16, 100), 500)


def slot_room(size: int) -> int:
    """The length of a vector by slots."""
    return padded(size + most_updates(size) + 2)


@dataclass(slots=True)
class Packed:
    """A sparse vector in main memory: the first `count` of its indices and of its values."""

    indices: Buffer
    values: Buffer
    count: int = 0

    @classmethod
    def new(cls, space: Workspace, name: str, room: int) -> Packed:
        return cls(space.alloc(f"{name}: indices", room, np.int32), space.alloc(f"{name}: values", room))


class Lu:
    """The factors of the present basis. Any unit may solve with them, between one change and the next."""

    def __init__(self, space: Workspace, matrix: MatrixImage) -> None:
        self.matrix, self.size, self.room = matrix, matrix.size, slot_room(matrix.size)
        self.slots = matrix.size
        """Those in use, dead ones included."""
        self.tables = space.alloc("tables of the factors", (TABLES, self.room), np.int32)
        self.indices = space.alloc("indices of the factors", GRAIN, np.int32)
        self.values = space.alloc("values of the factors", GRAIN)
        self.ends = [0] * 4
        """Where each of the four files ends now."""
        self._upper_room = self._lower_room = 0
        """Where the spikes and the row etas must end."""
        self.patience = 1
        """How many solves run side by side, which makes INVERT dearer in proportion."""
        self._space, self._eliminator = space, Eliminator(space, matrix)
        self._effort = self._added = self._spent = 0

    @property
    def updates(self) -> int:
        return self.slots - self.size

    def has_room(self, updates: int = 1) -> bool:
        """Whether so many more updates are allowed, and would fit however dense they are."""
        most, ends = updates * self.room, self.ends
        fits = ends[UPPER_COLUMNS] + most <= self._upper_room and ends[LOWER_ROWS] + most <= self._lower_room
        return fits and self.slots - self.size + updates <= most_updates(self.size)

    @property
    def is_stale(self) -> bool:
        """Whether an iteration now costs more than the mean since INVERT, counting INVERT's own work."""
        return self.updates * self._added > self._spent + self.patience * self._effort or not self.has_room()

    async def build(self, basic: Buffer, seated: Buffer) -> int:
        """INVERT the basis of the variables in `basic`, and write the variable of each slot in `seated`.

        Return the number of dependent columns, whose places logicals have taken.
        """
        space, size, found = self._space, self.size, await self._eliminator.eliminate(basic)
        logicals, entries = size - found.copied, found.entries + size
        # Each end has room for all the entries, so what the other factor takes of those is spare too.
        spare = entries // 4 + 12 * self.room
        self._upper_room = padded(entries + spare)
        self._lower_room = length = padded(self._upper_room + 2 * entries + spare)
        if length > len(self.indices):
            self.indices = space.alloc("indices of the factors", 2 * length, np.int32)
            self.values = space.alloc("values of the factors", 2 * length)
        order = size, self.matrix.structurals, logicals, found.done
        await space.run(tomlin.number_slots, self.tables, seated, basic, *found.work[:2], *order)
        arrays = self.tables, self.indices, self.values, *found.work
        counts = size, logicals, found.singletons, found.done, self._upper_room
        self.ends = list(await space.run(tomlin.file_factors, *arrays, *counts))
        # INVERT's effort is in entries of one solve, and an iteration meets an update's entries in two.
        self.slots, self._effort, self._added, self._spent = size, found.effort // 2, 0, 0
        return found.copied - found.done

    async def update(self, slot: int, spike: Packed, row: Packed, pivot: float) -> None:
        """Kill `slot` and take the next, given the partial results of the pivot's FTRAN and BTRAN."""
        await self._space.run(
            tomlin.replace_column,
            *(self.tables, self.indices, self.values, spike.indices, spike.values, row.indices, row.values),
            *(spike.count, row.count, self.size, slot, self.slots, pivot),
        )
        self.slots += 1
        self.ends[UPPER_COLUMNS] += spike.count + 1
        self.ends[LOWER_ROWS] += row.count
        self._added += spike.count + row.count + _RECORD
        self._spent += self._added


class Solver:
    """A PPE thread's solves. A kernel may first put a right-hand side in `x`, and mark it in `rising`."""

    def __init__(self, space: Workspace, lu: Lu) -> None:
        self._run, self._lu = space.run, lu
        self._both = space.alloc("work vector of the solves", 2 * lu.room)
        self._marks = space.alloc("marks of the solves", (2, mark_words(lu.room)), np.int32)
        self.x, self.rising = self._both[: lu.room], self._marks[solves.RISING]
        self.slot_of_row = lu.tables[SLOT_OF_ROW]

    async def add(self, rows: Buffer, values: Buffer, start: int, stop: int) -> None:
        """Add a part of a list to the right-hand side of the next `ftran`."""
        arrays = self.x, self.rising, self.slot_of_row, rows, values
        await self._run(solves.add_entries, *arrays, start, stop, 1.0, 1, 0)

    async def btran(self, part: Packed, result: Packed, unit: int = -1) -> float:
        """Solve by slots for a result by rows, after a 1 has been put at `unit`. Give its squared norm."""
        lu = self._lu
        part.count, result.count, norm = await self._run(
            solves.btran,
            *(self.x, self._marks, lu.tables, lu.indices, lu.values, part.indices, part.values),
            *(result.indices, result.values, lu.size, lu.slots, unit),
        )
        return float(norm)

    async def ftran(self, part: Packed, result: Packed) -> None:
        """Solve by rows for a result by slots."""
        lu = self._lu
        part.count, result.count = await self._run(
            solves.ftran,
            *(self.x, self._marks, lu.tables, lu.indices, lu.values, part.indices, part.values),
            *(result.indices, result.values, lu.size, lu.slots),
        )

    async def ftran_both(
        self, variable: int, side: Packed, count: int, part: Packed, result: Packed, others: Buffer, slot: int
    ) -> float:
        """`ftran` a variable's column, and in the same pass the first `count` entries of `side`.

        `others` gets the second solution where the first has its nonzeros. Give the first's value at `slot`.
        """
        lu, columns = self._lu, self._lu.matrix.columns
        part.count, result.count, pivot = await self._run(
            solves.ftran_both,
            *(self._both, self._marks, lu.tables, lu.indices, lu.values, part.indices, part.values),
            *(result.indices, result.values, others, columns.ends, columns.rows, columns.values),
            *(side.indices, side.values, lu.size, lu.slots, variable, count, slot),
        )
        return float(pivot)
