"""The major update: the FTRANs of all the pivots at once, and then each pivot's change to the basis."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cellsim.runtime.workspace import Code
from solvers.dual import fields
from solvers.dual.kernels.rows import move_values
from solvers.dual.pami.candidates import Candidates, Pivot, Sum
from solvers.dual.pami.kernels import major
from solvers.dual.pami.tasks import FTRAN, FTRAN_DSE, Task, Tasks
from solvers.dual.simplex import Simplex, Vectors
from solvers.sparse.lu import Packed

UPDATE_CODE = Code(
    indexing=(
        *(major.correct_column, major.correct_products),
        *(major.correct_spike, major.correct_row_eta, major.flip_sides),
    )
)


class MajorUpdate:
    """Call `solve`, and then `correct` and `exchange` for each pivot in order, as far as is wanted."""

    def __init__(self, simplex: Simplex, candidates: Candidates, tasks: Tasks) -> None:
        space, room, most = simplex.space, simplex.lu.room, len(tasks.solutions)
        self._simplex, self._candidates, self._tasks, self._run = simplex, candidates, tasks, space.run
        self._phase = {
            name: space.unit.phase(name) for name in ("FTRAN", "FTRAN-BFRT", "FTRAN-UPDATE", "UPDATE")
        }
        self._entries = Packed.new(space, "etas of the major iteration", most * room)
        self._etas = (
            space.alloc("starts of the etas", most + 1, np.int32),
            space.alloc("slots of their pivots", most, np.int32),
            space.alloc("their pivots", most),
            self._entries.indices,
            self._entries.values,
        )
        self._sum = Sum.new(space, "sum of vectors", room)
        self._scratch = space.alloc("FTRAN-DSE, dense", room)
        self._moves = tuple(Packed.new(space, name, room) for name in ("partial FTRAN-BFRT", "FTRAN-BFRT"))
        self._vectors = Vectors(space, room)
        self._first = 0
        """The slot that the first pivot takes."""

    async def solve(self, pivots: Sequence[Pivot]) -> None:
        """The inverse parts: FTRAN and FTRAN-DSE for each pivot as tasks, and one FTRAN-BFRT for them all."""
        simplex, space, ends = self._simplex, self._simplex.space, self._simplex.image.matrix.columns.ends
        self._first, self._entries.count = simplex.lu.slots, 0
        leaving = [pivot.leaving for pivot in pivots if simplex.rule == fields.STEEPEST]
        batch = [Task(FTRAN_DSE, each.number, 0, each.inverse_row.count) for each in leaving]
        batch.sort(key=lambda task: -task.stop)
        with self._phase["FTRAN"]:
            for pivot in pivots:
                j = pivot.column.variable
                start = await space.load(ends, j - 1) if j else 0
                batch.append(Task(FTRAN, pivot.leaving.number, start, await space.load(ends, j)))
        await self._tasks.start(batch)
        if self._candidates.logged:
            await self._move_with_flips()
        await self._tasks.finish()

    async def _move_with_flips(self) -> None:
        """All flips may go before the first exchange, since the last basis alone decides the values."""
        simplex, (part, moves) = self._simplex, self._moves
        with self._phase["FTRAN-BFRT"]:
            await simplex.solver.ftran(part, moves)
        with self._phase["UPDATE"]:
            arrays = simplex.rows, simplex.seats, moves.indices, moves.values
            simplex.listed = await self._run(move_values, *arrays, moves.count, simplex.listed)

    async def correct(self, pivot: Pivot) -> float:
        """The update parts of its two FTRANs, in product form. Give the pivot, as the column has it."""
        simplex, entries, vectors = self._simplex, self._entries, self._vectors
        found, k = self._tasks.solutions[pivot.leaving.number], simplex.lu.slots - self._first
        with self._phase["FTRAN-UPDATE"]:
            start, column = entries.count, found.column
            arrays = *self._sum, column.indices, column.values, *self._etas
            entries.count, element = await self._run(
                major.correct_column, *arrays, column.count, k, self._first, pivot.leaving.row.slot
            )
            vectors.column = Packed(entries.indices[start:], entries.values[start:], entries.count - start)
            if simplex.rule == fields.STEEPEST:
                other = found.products
                arrays = self._scratch, vectors.products, other.indices, other.values, *self._etas
                await self._run(major.correct_products, *arrays, other.count, k, self._first)
        return float(element)

    async def exchange(self, pivot: Pivot, element: float) -> None:
        """Update the values, the weights and the basis, and the factors by the collective Forrest-Tomlin."""
        simplex, lu, vectors, leaving = self._simplex, self._simplex.lu, self._vectors, pivot.leaving
        found, log = self._tasks.solutions[leaving.number], self._candidates.log
        vectors.spike, vectors.row_eta = found.spike, found.row_eta
        with self._phase["UPDATE"]:
            if pivot.flips:
                await self._run(major.flip_sides, simplex.variables, log, pivot.flips.start, pivot.flips.stop)
            if lu.slots > self._first:
                for code, part in (major.correct_spike, found.spike), (major.correct_row_eta, found.row_eta):
                    arrays = (
                        *self._sum,
                        part.indices,
                        part.values,
                        lu.tables,
                        lu.indices,
                        lu.values,
                    )
                    part.count = await self._run(code, *arrays, part.count, self._first, lu.slots)
        await simplex.update(leaving.row, pivot.column, element, leaving.weight, vectors)
