"""The major update: the FTRANs of all the minor iterations at once, and then each one's changes."""

from __future__ import annotations

import numpy as np

from cellsim.kernels import Kernel
from cellsim.runtime.workspace import KernelSet
from solvers.dual.field_indices import FIXED, ROW_WEIGHT
from solvers.dual.kernels.rows import exchange
from solvers.dual.pami.candidates import Candidates, MinorIteration, new_accumulator
from solvers.dual.pami.kernels.major import (
    correct_column,
    correct_row_eta,
    correct_spike,
    flip_sides,
    update_weights,
)
from solvers.dual.pami.tasks import FTRAN, FTRAN_DSE, Task, Tasks
from solvers.dual.simplex import Simplex
from solvers.sparse.forrest_tomlin.factor import SparseVector

UPDATE_CODE = KernelSet(indexing=(correct_column, flip_sides, update_weights, correct_spike, correct_row_eta))


class MajorUpdate:
    """The major update, which applies the pivots of a major iteration.

    Call `start`, then `correct` and `exchange` for as many pivots in order as is wanted, then `finish`.

    The exchanges need only the entering columns, so they overlap FTRAN-DSE, which takes longer.
    """

    def __init__(self, simplex: Simplex, candidates: Candidates, tasks: Tasks) -> None:
        space = simplex.space
        room = simplex.lu.room
        most = len(tasks.vectors)
        self._simplex = simplex
        self._candidates = candidates
        self._tasks = tasks
        self._eta_entries = SparseVector(space, "etas of the major iteration", most * room)
        self._etas = (
            space.alloc("starts of the etas", most + 1, np.int32),
            space.alloc("slots of the etas' pivots", most, np.int32),
            space.alloc("pivots of the etas", most),
            *self._eta_entries.arrays,
        )
        self._sum = new_accumulator(space, "sum of vectors", room)
        self._tau = space.alloc("FTRAN-DSE, dense", room)
        self._partial = SparseVector(space, "partial FTRAN-BFRT", room)
        self._changes = SparseVector(space, "FTRAN-BFRT", room)
        self._weights = simplex.rows[ROW_WEIGHT]
        self._last_eta = 0
        """The entry at which the last eta starts."""
        self._made: list[tuple[MinorIteration, float]] = []
        """The pivots that have been made, each with its element."""

    async def start(self) -> None:
        """Solve with the old factors: FTRAN and FTRAN-DSE for each pivot, and one FTRAN-BFRT for them all."""
        simplex = self._simplex
        self._made = []
        self._eta_entries.count = 0
        columns = []
        rows = []
        with simplex.phase("FTRAN"):
            for leaving, column, _, _ in self._candidates.pivots:
                columns.append(Task(FTRAN, leaving.number, *await simplex.column_range(column.variable)))
                if simplex.steepest:
                    rows.append(Task(FTRAN_DSE, leaving.number, 0, leaving.inverse_row.count))
        await self._tasks.start(columns, rows)
        if self._candidates.logged:
            # All flips may go before the first exchange, since the last basis alone decides the values.
            with simplex.phase("FTRAN-BFRT"):
                await simplex.solver.ftran(self._partial, self._changes)
            with simplex.phase("UPDATE-PRIMAL"):
                await simplex.move_values(self._changes)
        await self._tasks.do_own()

    async def correct(self, pivot: MinorIteration) -> float:
        """Apply the earlier pivots' etas to the entering column. Return the pivot, as the column has it."""
        simplex = self._simplex
        k = len(self._made)
        await self._tasks.await_short(k)
        column = self._tasks.vectors[pivot.leaving.number].column
        self._last_eta = self._eta_entries.count
        arrays = *self._sum, *column.arrays, *self._etas
        with simplex.phase("FTRAN-UPDATE"):
            self._eta_entries.count, element = await simplex.run(
                correct_column, *arrays, column.count, k, simplex.lu.slots, pivot.leaving.row.slot
            )
        return float(element)

    async def exchange(self, pivot: MinorIteration, element: float) -> None:
        """Update the values and the basis, and any weights that need no FTRAN-DSE."""
        simplex = self._simplex
        leaving, column, _, flips = pivot
        slots, values = (array[self._last_eta :] for array in self._eta_entries.arrays)
        count = self._eta_entries.count - self._last_eta
        arrays = simplex.rows, simplex.heading, simplex.variables, slots, values, values
        places = count, simplex.listed, leaving.row.slot, simplex.lu.slots + len(self._made), column.variable
        rule = FIXED if simplex.steepest else simplex.rule
        with simplex.phase("UPDATE-PRIMAL"):
            if flips:
                await simplex.run(
                    flip_sides, simplex.variables, self._candidates.flip_log, flips.start, flips.stop
                )
            simplex.listed, _ = await simplex.run(
                exchange, *arrays, *places, leaving.row.direction, element, leaving.weight, column.shift, rule
            )
        self._made.append((pivot, element))

    async def finish(self) -> None:
        """Update the steepest-edge weights, and the factors by the collective Forrest-Tomlin update."""
        await self._tasks.finish()
        simplex = self._simplex
        first = simplex.lu.slots
        for k, (pivot, element) in enumerate(self._made):
            leaving = pivot.leaving
            vectors = self._tasks.vectors[leaving.number]
            if simplex.steepest:
                with simplex.phase("UPDATE-WEIGHT"):
                    arrays = self._weights, self._tau, *vectors.tau.arrays, *self._etas
                    await simplex.run(update_weights, *arrays, vectors.tau.count, k, first, leaving.weight)
            with simplex.phase("UPDATE-FACTOR"):
                if k:
                    await self._correct_partial(correct_spike, vectors.spike, first)
                    await self._correct_partial(correct_row_eta, vectors.row_eta, first)
                await simplex.lu.update(leaving.row.slot, vectors.spike, vectors.row_eta, element)

    async def _correct_partial(self, code: Kernel, partial: SparseVector, first: int) -> None:
        """Take a partial result through the updates since the slot `first`."""
        lu = self._simplex.lu
        arrays = *self._sum, *partial.arrays, lu.tables, *lu.entries
        partial.count = await self._simplex.run(code, *arrays, partial.count, first, lu.slots)
