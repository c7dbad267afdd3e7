"""INVERT: from a list of basic variables to the eta files of the basis's inverse."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from cellsim.chip import Buffer
from cellsim.runtime.workspace import Code, Workspace, padded
from solvers.sparse.kernels import tables
from solvers.sparse.kernels.etas import ENTRY_NUMBERS
from solvers.sparse.kernels.filing import reverse_cycles, transpose, write_forward
from solvers.sparse.kernels.markowitz import NO_ROOM, eliminate, list_nucleus
from solvers.sparse.kernels.singletons import collect_basis, take_column_singletons, take_row_singletons
from solvers.sparse.matrix import MatrixImage

ELIMINATION_CODE = Code(
    rare=(collect_basis, take_column_singletons, take_row_singletons, list_nucleus, eliminate)
)
INVERT_CODE = ELIMINATION_CODE + Code(rare=(write_forward, reverse_cycles, transpose))
_EFFORT = 3
"""INVERT's visit to an entry counts as so many of a solve's: on every unit, so that the pivots agree."""


class Growing:
    """A vector in main memory that is replaced by a longer one when it is too short."""

    def __init__(self, name: str, dtype: DTypeLike = np.float64) -> None:
        self._name, self._dtype = name, dtype
        self._buffer: Buffer | None = None

    def take(self, space: Workspace, length: int) -> Buffer:
        """Its first `length` elements. They keep their values only if it has had so many before."""
        if self._buffer is None or len(self._buffer) < length:
            self._buffer = space.alloc(self._name, padded(2 * length), self._dtype)
        return self._buffer[:length]


class InverseStore:
    """Room in main memory for one inverse at a time."""

    def __init__(self) -> None:
        self.forward, self.backward = Growing("forward eta file"), Growing("backward eta file")


@dataclass(frozen=True)
class Inverse:
    """Two eta files in main memory, which any unit can use until the next build into their store."""

    forward: Buffer
    """Takes a vector by rows to its solution by positions in the basis."""
    backward: Buffer
    """Takes a vector by positions to the transposed system's solution by rows."""
    work: int
    """About what a new inverse costs, in entries of an eta file."""
    repairs: tuple[tuple[int, int], ...]
    """If the basis was singular, this is the inverse of one with these (position, logical) put in."""


@dataclass(frozen=True)
class Elimination:
    """A basis that has been factored in INVERT's working storage, where it stays until the next one."""

    work: tuple[Buffer, Buffer, Buffer, Buffer]
    """The columns, the rows, and the entries' rows and values: see `solvers.sparse.kernels.tables`."""
    copied: int
    """The columns that are not logicals."""
    singletons: int
    done: int
    """The pivots, of which the first `singletons` are column singletons. The other columns are dependent."""
    entries: int
    """Those of the copied columns, with their fill."""
    effort: int
    """About what a new inverse costs, in entries of an eta file."""


class Eliminator:
    """Gaussian elimination. The result does not depend on the unit, or on how much room it had."""

    def __init__(self, space: Workspace, matrix: MatrixImage) -> None:
        self._space, self._matrix = space, matrix
        self._columns = space.alloc("INVERT's columns", (padded(matrix.size), tables.COLUMN_FIELDS), np.int32)
        self._rows = space.alloc("INVERT's rows", (padded(matrix.size + 1), tables.ROW_FIELDS), np.int32)
        self._entry_rows, self._entry_values = (
            Growing("INVERT's indices", np.int32),
            Growing("INVERT's values"),
        )
        self._pattern = Growing("INVERT's pattern", np.int32)
        self._entry_room = self._pattern_room = 2 * matrix.size
        """What the next build is given, from what the last one used: small arrays need no paging."""

    async def eliminate(self, basic: Buffer) -> Elimination:
        """Factor the basis that has the variable `basic[p]` at each position p."""
        while (elimination := await self._attempt(basic)) is None:
            pass
        return elimination

    async def _attempt(self, basic: Buffer) -> Elimination | None:
        """None if the storage was too small, which it then no longer is by so much."""
        space, run, size, source = self._space, self._space.run, self._matrix.size, self._matrix.columns
        room = padded(self._entry_room)
        work = (
            self._columns,
            self._rows,
            self._entry_rows.take(space, room),
            self._entry_values.take(space, room),
        )
        copied, entries = await run(
            collect_basis,
            *work,
            basic,
            source.ends,
            source.rows,
            source.values,
            size,
            self._matrix.structurals,
        )
        if entries > room:
            self._entry_room = 2 * entries
            return None
        pattern = self._pattern.take(space, padded(max(self._pattern_room, entries)))
        singletons, listed = await run(take_column_singletons, *work, pattern, size)
        done, used, fill, visited = singletons, entries, 0, 0.0
        if done < copied:
            done = await run(take_row_singletons, *work, pattern, size, done)
        if done < copied:
            await run(list_nucleus, *work, size)
            done, used, listed, fill, visited = await run(
                eliminate, *work, pattern, done, copied - done, used, listed
            )
            if done == NO_ROOM:
                self._entry_room, self._pattern_room = 2 * room, 2 * len(pattern)
                return None
        self._entry_room, self._pattern_room = used * 3 // 2 + size, listed * 3 // 2 + size
        effort = _EFFORT * (int(visited) + 8 * (entries + fill + size)) + len(source.rows)
        return Elimination(work, copied, singletons, done, entries + fill, effort)


class Inverter(Eliminator):
    """Builds inverses on one unit."""

    def __init__(self, space: Workspace, matrix: MatrixImage) -> None:
        super().__init__(space, matrix)
        self._places = space.alloc("INVERT's places", padded(matrix.size), np.int32)

    async def build(self, basic: Buffer, into: InverseStore) -> Inverse:
        """The inverse of the basis that has the variable `basic[p]` at each position p."""
        with self._space.unit.phase("INVERT"):
            return await self._file(await self.eliminate(basic), into)

    async def _file(self, found: Elimination, into: InverseStore) -> Inverse:
        space, size, done = self._space, self._matrix.size, found.done
        # A pivot's entry becomes at most two headers, and a cycle has one header for at least two rows.
        forward = into.forward.take(space, ENTRY_NUMBERS * (found.entries + done + size * 3 // 2 + 1))
        arrays = forward.view(np.int32), forward, *found.work
        ends = await space.run(write_forward, *arrays, size, found.singletons, done)
        forward = forward[: ENTRY_NUMBERS * ends[-1]]
        backward = await self._write_backward(forward, ends[0], ends[1], into)
        repairs = [await self._repair(number) for number in range(done, found.copied)]
        return Inverse(forward, backward, found.effort, tuple(repairs))

    async def _write_backward(
        self, forward: Buffer, lower_end: int, upper_end: int, into: InverseStore
    ) -> Buffer:
        space, headers = self._space, ENTRY_NUMBERS * self._matrix.size
        lower_end, upper_end = ENTRY_NUMBERS * lower_end, ENTRY_NUMBERS * upper_end
        backward = into.backward.take(space, len(forward) + 2 * headers)
        if end := len(cycles := forward[upper_end:]):
            await space.run(
                reverse_cycles, backward[:end].view(np.int32), backward[:end], cycles.view(np.int32)
            )
        for factor in (forward[lower_end:upper_end], forward[:lower_end]):
            if len(factor):
                target = backward[end : end + len(factor) + min(headers, len(factor))]
                views = target.view(np.int32), target, factor.view(np.int32), factor
                end += ENTRY_NUMBERS * await space.run(transpose, *views, self._places)
        return backward[:end]

    async def _repair(self, number: int) -> tuple[int, int]:
        load = self._space.load
        position = await load(self._rows.reshape(-1), number * tables.ROW_FIELDS + tables.ORDER)
        row = await load(self._columns.reshape(-1), position * tables.COLUMN_FIELDS + tables.MATE)
        return position, self._matrix.structurals + row
