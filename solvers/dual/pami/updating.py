"""The major update: the FTRANs of all the pivots at once, and then each pivot's changes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cellsim.kernels import Kernel
from cellsim.runtime.workspace import Code
from solvers.dual import field_indices as fields
from solvers.dual.kernels import rows
from solvers.dual.pami.candidates import Candidates, Pivot, Sum
from solvers.dual.pami.kernels import major
from solvers.dual.pami.tasks import FTRAN, FTRAN_DSE, Task, Tasks
from solvers.dual.simplex import Simplex
from solvers.sparse.forrest_tomlin.factor import Packed

UPDATE_CODE = Code(
    indexing=(
        *(major.correct_column, major.flip_sides, major.update_weights),
        *(major.correct_spike, major.correct_row_eta),
    )
)
_PHASES = "FTRAN", "FTRAN-BFRT", "FTRAN-UPDATE", "UPDATE-PRIMAL", "UPDATE-WEIGHT", "UPDATE-FACTOR"


class MajorUpdate:
    """Call `start`; then `correct` and `exchange` for each pivot in order, as far as is wanted; and `finish`.

    The exchanges need only the columns, so they overlap FTRAN-DSE, which takes longer.
    """

    def __init__(self, simplex: Simplex, candidates: Candidates, tasks: Tasks) -> None:
        space, room, most = simplex.space, simplex.lu.room, len(tasks.solutions)
        self._simplex, self._candidates, self._tasks, self._run = simplex, candidates, tasks, space.run
        self._phase = {name: space.unit.phase(name) for name in _PHASES}
        self._entries = Packed.new(space, "etas of the major iteration", most * room)
        self._etas = (
            space.alloc("starts of the etas", most + 1, np.int32),
            space.alloc("slots of their pivots", most, np.int32),
            space.alloc("their pivots", most),
            self._entries.indices,
            self._entries.values,
        )
        self._sum, self._products = Sum.new(space, "sum of vectors", room), space.alloc("products", room)
        self._moves = tuple(Packed.new(space, name, room) for name in ("partial FTRAN-BFRT", "FTRAN-BFRT"))
        self._weights, self._steepest = simplex.rows[fields.ROW_WEIGHT], simplex.rule == fields.STEEPEST
        self._start = 0
        """Where the last eta starts."""
        self._made: list[tuple[Pivot, float]] = []

    async def start(self, pivots: Sequence[Pivot]) -> None:
        """The inverse parts: FTRAN and FTRAN-DSE for each pivot as tasks, and one FTRAN-BFRT for them all."""
        space, ends, columns = self._simplex.space, self._simplex.image.matrix.columns.ends, []
        self._made, self._entries.count = [], 0
        with self._phase["FTRAN"]:
            for pivot in pivots:
                j = pivot.column.variable
                start = await space.load(ends, j - 1) if j else 0
                columns.append(Task(FTRAN, pivot.leaving.number, start, await space.load(ends, j)))
        leaving = [pivot.leaving for pivot in pivots if self._steepest]
        await self._tasks.start(
            columns, [Task(FTRAN_DSE, each.number, 0, each.inverse_row.count) for each in leaving]
        )
        if self._candidates.logged:
            await self._move_with_flips()
        await self._tasks.join_in()

    async def _move_with_flips(self) -> None:
        """All flips may go before the first exchange, since the last basis alone decides the values."""
        simplex, (part, moves) = self._simplex, self._moves
        with self._phase["FTRAN-BFRT"]:
            await simplex.solver.ftran(part, moves)
        with self._phase["UPDATE-PRIMAL"]:
            arrays = simplex.rows, simplex.seats, moves.indices, moves.values
            simplex.listed = await self._run(rows.move_values, *arrays, moves.count, simplex.listed)

    async def correct(self, pivot: Pivot) -> float:
        """The update part of its FTRAN, in product form. Give the pivot, as the column has it."""
        leaving, k = pivot.leaving, len(self._made)
        await self._tasks.column(k)
        column, self._start = self._tasks.solutions[leaving.number].column, self._entries.count
        with self._phase["FTRAN-UPDATE"]:
            arrays = *self._sum, column.indices, column.values, *self._etas
            self._entries.count, element = await self._run(
                major.correct_column, *arrays, column.count, k, self._simplex.lu.slots, leaving.row.slot
            )
        return float(element)

    async def exchange(self, pivot: Pivot, element: float) -> None:
        """Update the values and the basis, and any weights that need no FTRAN-DSE."""
        simplex, entries, (leaving, column, _, flips) = self._simplex, self._entries, pivot
        slots, values = entries.indices[self._start :], entries.values[self._start :]
        with self._phase["UPDATE-PRIMAL"]:
            if flips:
                await self._run(
                    major.flip_sides, simplex.variables, self._candidates.log, flips.start, flips.stop
                )
            simplex.listed, _ = await self._run(
                rows.exchange,
                *(simplex.rows, simplex.seats, simplex.variables, slots, values, values),
                *(entries.count - self._start, simplex.listed, leaving.row.slot),
                *(simplex.lu.slots + len(self._made), column.variable, leaving.row.direction, element),
                *(leaving.weight, column.shift, fields.FIXED if self._steepest else simplex.rule),
            )
        self._made.append((pivot, element))

    async def finish(self) -> None:
        """Update the steepest-edge weights, and the factors by the collective Forrest-Tomlin update."""
        await self._tasks.finish()
        lu, first = self._simplex.lu, self._simplex.lu.slots
        for k, (pivot, element) in enumerate(self._made):
            leaving, found = pivot.leaving, self._tasks.solutions[pivot.leaving.number]
            if self._steepest:
                with self._phase["UPDATE-WEIGHT"]:
                    other = found.products
                    arrays = self._weights, self._products, other.indices, other.values, *self._etas
                    await self._run(major.update_weights, *arrays, other.count, k, first, leaving.weight)
            with self._phase["UPDATE-FACTOR"]:
                if k:
                    found.spike.count = await self._catch_up(major.correct_spike, found.spike, first)
                    found.row_eta.count = await self._catch_up(major.correct_row_eta, found.row_eta, first)
                await lu.update(leaving.row.slot, found.spike, found.row_eta, element)

    async def _catch_up(self, code: Kernel, part: Packed, first: int) -> int:
        """Take a partial result through the updates since the slot `first`, and give its new length."""
        lu = self._simplex.lu
        arrays = *self._sum, part.indices, part.values, lu.tables, lu.indices, lu.values
        return int(await self._run(code, *arrays, part.count, first, lu.slots))
