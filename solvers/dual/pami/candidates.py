"""The candidates to leave the basis, from major CHUZR through the minor updates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cellsim.chip import Buffer
from cellsim.runtime.workspace import KernelSet, Workspace
from solvers.dual.choices import EnteringColumn, LeavingRow
from solvers.dual.pami.kernels.minor import (
    admit,
    best_rows,
    describe_choice,
    place_pivot,
    sum_flips,
    update_candidate,
)
from solvers.dual.pami.kernels.sums import collect
from solvers.dual.simplex import Simplex
from solvers.sparse.forrest_tomlin.factor import SparseVector

CANDIDATE_CODE = KernelSet(
    indexing=(best_rows, describe_choice, admit, sum_flips, place_pivot, update_candidate, collect)
)


def new_accumulator(space: Workspace, name: str, room: int) -> tuple[Buffer, Buffer]:
    """Allocate the arrays `work` and `present`, in which `kernels.sums` adds sparse vectors up."""
    return space.alloc(name, room), space.alloc(f"{name}: elements present", room, np.int32)


@dataclass(slots=True)
class Candidate:
    """A basic variable that may leave, as the minor iterations so far have left it."""

    number: int
    """Its rank in major CHUZR, by which the tasks know it."""
    row: LeavingRow
    inverse_row: SparseVector
    weight: float
    merit: float
    least_merit: float


class MinorIteration(NamedTuple):
    """The record of a minor iteration, from which the major update makes its pivot."""

    leaving: Candidate
    column: EnteringColumn
    change: float
    """The change in the entering variable."""
    flips: range
    """The iteration's part of the log of flips."""


class Candidates:
    """The paper's set P, and the pivots that have been taken from it. Nothing here changes the basis."""

    def __init__(self, simplex: Simplex, most: int, cutoff: float) -> None:
        space = simplex.space
        room = simplex.lu.room
        width = len(simplex.layout.prices)
        self._simplex = simplex
        self._cutoff = cutoff
        self._slots = space.alloc("candidates' slots", most, np.int32)
        self._merits = space.alloc("candidates' merits", most)
        self._dense = space.alloc("entering column, dense", room), space.alloc("leaving row, dense", room)
        self._stamps = space.alloc("stamps of the rows", room, np.int32)
        self._stamp = 0
        self._flip_entries = space.alloc("entries of the flips", width)
        self._flip_sum = new_accumulator(space, "sum of flips", room)
        self._flips = SparseVector(space, "flips", room)
        self.flip_log = space.alloc("log of flips", 2 * width, np.int32)
        """The variables that flip, pivot by pivot."""
        self.logged = 0
        self._remaining: list[Candidate] = []
        self.pivots: list[MinorIteration] = []

    async def choose(self) -> list[LeavingRow]:
        """Major CHUZR: begin afresh, and return the most attractive rows, best first."""
        simplex = self._simplex
        self._remaining = []
        self.pivots = []
        self.logged = 0
        arrays = simplex.rows, simplex.heading, self._slots
        with simplex.phase("CHUZR"):
            simplex.listed, count = await simplex.run(
                best_rows, *arrays, self._merits, simplex.listed, simplex.by_size
            )
            return [
                simplex.leaving_row(*await simplex.run(describe_choice, *arrays, k)) for k in range(count)
            ]

    async def admit(self, number: int, row: LeavingRow, inverse_row: SparseVector, weight: float) -> None:
        """Make a chosen row a candidate, once BTRAN has found its row of the inverse and its exact weight."""
        simplex = self._simplex
        with simplex.phase("CHUZR"):
            merit, least_merit = await simplex.run(
                admit,
                simplex.rows,
                row.slot,
                row.violation,
                weight,
                self._cutoff,
                simplex.rule,
                simplex.by_size,
            )
        self._remaining.append(Candidate(number, row, inverse_row, weight, merit, least_merit))

    def take(self) -> Candidate | None:
        """Minor CHUZR. The first choice is major CHUZR's, as it would be without suboptimization.

        There is no choice if the log might not hold another pivot's flips.
        """
        if not self._remaining or 2 * self.logged > len(self.flip_log):
            return None
        best = max(self._remaining, key=lambda each: each.merit) if self.pivots else self._remaining[0]
        self._remaining = [each for each in self._remaining if each is not best]
        return best

    async def update(self, leaving: Candidate, column: EnteringColumn, ratios: Buffer) -> None:
        """The boss's part of the minor update. `column` has just been chosen from `ratios`.

        The flips join the right-hand side of the boss's next FTRAN, which must be FTRAN-BFRT.
        """
        simplex = self._simplex
        row = leaving.row
        flips = self._flips
        flip_sum = *self._flip_sum, flips.arrays.indices
        removed = 0.0
        with simplex.phase("MINOR-UPDATE"):
            if column.flips:
                arrays = self.flip_log, simplex.flipped, self._flip_entries, ratios, simplex.variables
                flips.count, removed = await simplex.run(
                    sum_flips, *flip_sum, *arrays, *simplex.matrix, column.flips, self.logged, row.direction
                )
            change = row.direction * (row.violation - removed) / column.entry
            pivot = MinorIteration(leaving, column, change, range(self.logged, self.logged + column.flips))
            self.pivots.append(pivot)
            self.logged += column.flips
            if self._remaining:
                pivot_row = leaving.inverse_row
                placed = *self._dense, *simplex.matrix, *pivot_row.arrays, column.variable, pivot_row.count
                await simplex.run(place_pivot, *placed, True)
                self._remaining = [each for each in self._remaining if await self._carry_over(each, pivot)]
                await simplex.run(place_pivot, *placed, False)
            if column.flips:
                count = await simplex.run(collect, *flip_sum, flips.count, *flips.arrays, 0)
                await simplex.solver.add(flips.arrays, 0, count)

    async def _carry_over(self, candidate: Candidate, pivot: MinorIteration) -> bool:
        """Update a candidate for a pivot, and return whether it is still attractive enough."""
        simplex = self._simplex
        row = candidate.row
        own = candidate.inverse_row
        other = pivot.leaving.inverse_row
        self._stamp += 1
        arrays = simplex.rows, *self._dense, self._flip_sum[0], self._stamps, *own.arrays, *other.arrays
        state = own.count, row.slot, row.direction * row.violation, candidate.weight, candidate.least_merit
        step = other.count, pivot.leaving.weight, pivot.column.entry, pivot.change
        own.count, violation, candidate.weight, candidate.merit = await simplex.run(
            update_candidate, *arrays, *state, *step, self._stamp, simplex.rule, simplex.by_size
        )
        candidate.row = row._replace(direction=1.0 if violation > 0 else -1.0, violation=abs(violation))
        return bool(candidate.merit > 0)
