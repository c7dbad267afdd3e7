"""The candidates to leave the basis, from major CHUZR through the minor updates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cellsim.chip import Buffer
from cellsim.runtime.workspace import Code, Workspace
from solvers.dual import field_indices as fields
from solvers.dual.choices import Column, Row
from solvers.dual.pami.kernels import minor, sums
from solvers.dual.simplex import Simplex
from solvers.sparse.forrest_tomlin.factor import Packed

CANDIDATE_CODE = Code(
    indexing=(
        *(minor.best_rows, minor.describe_choice, minor.admit),
        *(minor.sum_flips, minor.place_pivot, minor.update_candidate, sums.collect),
    )
)


class Sum(NamedTuple):
    """Where `solvers.dual.pami.kernels.sums` adds sparse vectors up."""

    work: Buffer
    present: Buffer

    @classmethod
    def new(cls, space: Workspace, name: str, room: int) -> Sum:
        return cls(space.alloc(name, room), space.alloc(f"{name}: elements present", room, np.int32))


@dataclass(slots=True)
class Candidate:
    """A basic variable that may leave, as the minor iterations so far have left it."""

    number: int
    """Its rank in major CHUZR, which names its `Solutions`."""
    row: Row
    inverse_row: Packed
    weight: float
    merit: float
    least_merit: float


class Pivot(NamedTuple):
    """What a minor iteration leaves for the major update."""

    leaving: Candidate
    column: Column
    change: float
    """In the entering variable."""
    flips: range
    """Its part of the log of flips."""


class Candidates:
    """The paper's set P, and the pivots that have been taken from it. Nothing here changes the basis."""

    def __init__(self, simplex: Simplex, most: int, cutoff: float) -> None:
        space, room, width = simplex.space, simplex.lu.room, len(simplex.image.prices)
        self._simplex, self._run, self._cutoff = simplex, space.run, cutoff
        self._choosing, self._updating = map(space.unit.phase, ("CHUZR", "MINOR-UPDATE"))
        self._chosen = space.alloc("candidates' slots", most, np.int32), space.alloc("their merits", most)
        self._dense = tuple(
            space.alloc(f"{name}, dense", room) for name in ("entering column", "leaving row")
        )
        self._stamps, self._stamp = space.alloc("stamps of the rows", room, np.int32), 0
        self._entries = space.alloc("entries of the flips", width)
        self._flips, self._packed = Sum.new(space, "sum of flips", room), Packed.new(space, "flips", room)
        columns = simplex.image.matrix.columns
        self._matrix = columns.ends, columns.rows, columns.values
        self.log = space.alloc("log of flips", 2 * width, np.int32)
        """The variables that flip, pivot by pivot."""
        self.remaining: list[Candidate] = []
        self.pivots: list[Pivot] = []

    @property
    def logged(self) -> int:
        return self.pivots[-1].flips.stop if self.pivots else 0

    async def choose(self) -> Sequence[Row]:
        """Major CHUZR: begin afresh, and give the most attractive rows, best first."""
        simplex, rows = self._simplex, []
        self.remaining, self.pivots, state = [], [], (simplex.rows, simplex.seats)
        with self._choosing:
            simplex.listed, count = await self._run(
                minor.best_rows, *state, *self._chosen, simplex.listed, simplex.sized
            )
            for k in range(count):
                slot, variable, violation, span, weight = await self._run(
                    minor.describe_choice, *state, self._chosen[0], k
                )
                span = span if span <= simplex.widest else fields.NO_FLIP
                rows.append(Row(slot, variable, 1.0 if violation > 0 else -1.0, abs(violation), span, weight))
        return rows

    async def admit(self, number: int, row: Row, inverse_row: Packed, weight: float) -> None:
        """Make a chosen row a candidate, once BTRAN has given its row of the inverse and its true weight."""
        simplex = self._simplex
        numbers = row.slot, row.violation, weight, self._cutoff, simplex.rule, simplex.sized
        with self._choosing:
            merit, least = await self._run(minor.admit, simplex.rows, *numbers)
        self.remaining.append(Candidate(number, row, inverse_row, weight, merit, least))

    def take(self) -> Candidate | None:
        """Minor CHUZR. The first choice is major CHUZR's, as it would be without suboptimization.

        There is none if the log might not hold another pivot's flips.
        """
        if not self.remaining or 2 * self.logged > len(self.log):
            return None
        best = max(self.remaining, key=lambda each: each.merit) if self.pivots else self.remaining[0]
        self.remaining = [each for each in self.remaining if each is not best]
        return best

    async def update(self, leaving: Candidate, column: Column, ratios: Buffer) -> None:
        """The boss's part of the minor update. `ratios` are those that `column` has just been chosen from.

        The flips join the right-hand side of the boss's next FTRAN, which must be FTRAN-BFRT.
        """
        simplex, row, flips, packed = self._simplex, leaving.row, self._flips, self._packed
        logged, removed = self.logged, 0.0
        with self._updating:
            if column.flips:
                arrays = *flips, packed.indices, self.log, simplex.flipped, self._entries, ratios
                problem, numbers = (simplex.variables, *self._matrix), (column.flips, logged, row.direction)
                packed.count, removed = await self._run(minor.sum_flips, *arrays, *problem, *numbers)
            change = row.direction * (row.violation - removed) / column.entry
            self.pivots.append(pivot := Pivot(leaving, column, change, range(logged, logged + column.flips)))
            if self.remaining:
                own = leaving.inverse_row
                lists = *self._dense, *self._matrix, own.indices, own.values, column.variable, own.count
                await self._run(minor.place_pivot, *lists, True)
                self.remaining = [each for each in self.remaining if await self._survives(each, pivot)]
                await self._run(minor.place_pivot, *lists, False)
            if column.flips:
                listed = packed.indices, packed.values
                count = await self._run(sums.collect, *flips, packed.indices, packed.count, *listed, 0)
                await simplex.solver.add(*listed, 0, count)

    async def _survives(self, candidate: Candidate, pivot: Pivot) -> bool:
        """Carry a candidate over a pivot, and say whether it is still attractive enough."""
        simplex, row, leaving = self._simplex, candidate.row, pivot.leaving
        own, other, self._stamp = candidate.inverse_row, leaving.inverse_row, self._stamp + 1
        own.count, violation, candidate.weight, candidate.merit = await self._run(
            minor.update_candidate,
            *(simplex.rows, *self._dense, self._flips.work, self._stamps),
            *(own.indices, own.values, other.indices, other.values),
            *(own.count, row.slot, row.direction * row.violation, candidate.weight, candidate.least_merit),
            *(other.count, leaving.weight, pivot.column.entry, pivot.change),
            *(self._stamp, simplex.rule, simplex.sized),
        )
        candidate.row = row._replace(direction=1.0 if violation > 0 else -1.0, violation=abs(violation))
        return bool(candidate.merit > 0)
