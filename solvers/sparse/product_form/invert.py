"""INVERT: from a list of basic variables to the eta files of the basis's inverse."""

from dataclasses import dataclass

import numpy as np

from cellsim.chip import Buffer
from cellsim.runtime.workspace import KernelSet, Workspace, padded
from solvers.sparse.elimination import ELIMINATION_CODE, Elimination, Eliminator, GrowingVector
from solvers.sparse.kernels import tables
from solvers.sparse.matrix import MatrixLayout
from solvers.sparse.product_form.kernels import ENTRY_NUMBERS, reverse_cycles, transpose, write_forward

INVERT_CODE = ELIMINATION_CODE + KernelSet(rare=(write_forward, reverse_cycles, transpose))


class InverseStore:
    """Room in main memory for one inverse at a time."""

    def __init__(self) -> None:
        self.forward = GrowingVector("forward eta file")
        self.backward = GrowingVector("backward eta file")


@dataclass(frozen=True)
class Inverse:
    """Two eta files in main memory, which any unit can use until the next build into their store."""

    forward: Buffer
    """FTRAN's file, which takes a vector by rows to the solution by positions in the basis."""
    backward: Buffer
    """BTRAN's file, which takes a vector by positions to the transposed system's solution by rows."""
    work: int
    """About what a new inverse costs, in entries of an eta file."""
    repairs: tuple[tuple[int, int], ...]
    """The (position, logical) pairs that had to be put into the basis, if it was singular."""


class Inverter(Eliminator):
    """Builds inverses on one unit."""

    def __init__(self, space: Workspace, matrix: MatrixLayout) -> None:
        super().__init__(space, matrix)
        self._places = space.alloc("INVERT's places", padded(matrix.size), np.int32)

    async def build(self, basic: Buffer, into: InverseStore) -> Inverse:
        """Invert the basis that has the variable `basic[p]` at each position p."""
        with self._space.unit.phase("INVERT"):
            return await self._write(await self.eliminate(basic), into)

    async def _write(self, found: Elimination, into: InverseStore) -> Inverse:
        space = self._space
        size = self._matrix.size
        done = found.done
        # A pivot's entry becomes at most two headers, and a cycle has one header for at least two rows.
        forward = into.forward.take(space, ENTRY_NUMBERS * (found.entries + done + size * 3 // 2 + 1))
        arrays = forward.view(np.int32), forward, *found.work
        lower_end, upper_end, end = await space.run(write_forward, *arrays, size, found.singletons, done)
        forward = forward[: ENTRY_NUMBERS * end]
        backward = await self._write_backward(forward, lower_end, upper_end, into)
        repairs = [await self._repair(number) for number in range(done, found.copied)]
        return Inverse(forward, backward, found.effort, tuple(repairs))

    async def _write_backward(
        self, forward: Buffer, lower_end: int, upper_end: int, into: InverseStore
    ) -> Buffer:
        space = self._space
        headers = ENTRY_NUMBERS * self._matrix.size
        lower_end = ENTRY_NUMBERS * lower_end
        upper_end = ENTRY_NUMBERS * upper_end
        backward = into.backward.take(space, len(forward) + 2 * headers)
        cycles = forward[upper_end:]
        end = len(cycles)
        if end:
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
