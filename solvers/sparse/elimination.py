"""Gaussian elimination of a basis, which both forms of the inverse start from."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from cellsim.chip import Buffer
from cellsim.runtime.workspace import KernelSet, Workspace, padded
from solvers.sparse.kernels import tables
from solvers.sparse.kernels.markowitz import NO_ROOM, eliminate, list_nucleus
from solvers.sparse.kernels.singletons import collect_basis, take_column_singletons, take_row_singletons
from solvers.sparse.matrix import MatrixLayout

ELIMINATION_CODE = KernelSet(
    rare=(collect_basis, take_column_singletons, take_row_singletons, list_nucleus, eliminate)
)
_EFFORT = 3
"""The cost of an entry to INVERT over its cost to a solve. All units share it, so their pivots agree."""


class GrowingVector:
    """A vector in main memory that is replaced by a longer one when it is too short."""

    def __init__(self, name: str, dtype: DTypeLike = np.float64) -> None:
        self._name = name
        self._dtype = dtype
        self._buffer: Buffer | None = None

    def take(self, space: Workspace, length: int) -> Buffer:
        """Return the first `length` elements. Their values are lost if the vector has to grow."""
        if self._buffer is None or len(self._buffer) < length:
            self._buffer = space.alloc(self._name, padded(2 * length), self._dtype)
        return self._buffer[:length]


@dataclass(frozen=True)
class Elimination:
    """A basis that has been factored in INVERT's working storage, where it stays until the next one."""

    work: tuple[Buffer, Buffer, Buffer, Buffer]
    """The columns, the rows, and the entries' rows and values: see `solvers.sparse.kernels.tables`."""
    copied: int
    """The number of columns that are not logicals."""
    singletons: int
    done: int
    """The number of pivots. The first `singletons` are column singletons. Other columns are dependent."""
    entries: int
    """The number of entries in the copied columns, with their fill."""
    effort: int
    """About what a new inverse costs, in entries of an eta file."""


class Eliminator:
    """Gaussian elimination. The result does not depend on the unit, or on how much room it had."""

    def __init__(self, space: Workspace, matrix: MatrixLayout) -> None:
        self._space = space
        self._matrix = matrix
        self._columns = space.alloc("INVERT's columns", (padded(matrix.size), tables.COLUMN_FIELDS), np.int32)
        self._rows = space.alloc("INVERT's rows", (padded(matrix.size + 1), tables.ROW_FIELDS), np.int32)
        self._entry_rows = GrowingVector("INVERT's indices", np.int32)
        self._entry_values = GrowingVector("INVERT's values")
        self._pattern = GrowingVector("INVERT's pattern", np.int32)
        self._entry_room = self._pattern_room = 2 * matrix.size
        """The room for the next elimination. It follows the last use, as small arrays need no paging."""

    async def eliminate(self, basic: Buffer) -> Elimination:
        """Factor the basis that has the variable `basic[p]` at each position p."""
        while (elimination := await self._attempt(basic)) is None:
            pass
        return elimination

    async def _attempt(self, basic: Buffer) -> Elimination | None:
        """Eliminate, or return None and ask for more room if the storage is too small."""
        space = self._space
        size = self._matrix.size
        source = self._matrix.columns
        room = padded(self._entry_room)
        work = (
            self._columns,
            self._rows,
            self._entry_rows.take(space, room),
            self._entry_values.take(space, room),
        )
        matrix = source.ends, source.rows, source.values, size, self._matrix.structurals
        copied, entries = await space.run(collect_basis, *work, basic, *matrix)
        if entries > room:
            self._entry_room = 2 * entries
            return None
        pattern = self._pattern.take(space, padded(max(self._pattern_room, entries)))
        singletons, listed = await space.run(take_column_singletons, *work, pattern, size)
        done = singletons
        used = entries
        fill = 0
        visited = 0.0
        if done < copied:
            done = await space.run(take_row_singletons, *work, pattern, size, done)
        if done < copied:
            await space.run(list_nucleus, *work, size)
            done, used, listed, fill, visited = await space.run(
                eliminate, *work, pattern, done, copied - done, used, listed
            )
            if done == NO_ROOM:
                self._entry_room = 2 * room
                self._pattern_room = 2 * len(pattern)
                return None
        self._entry_room = used * 3 // 2 + size
        self._pattern_room = listed * 3 // 2 + size
        effort = _EFFORT * (int(visited) + 8 * (entries + fill + size)) + len(source.rows)
        return Elimination(work, copied, singletons, done, entries + fill, effort)
