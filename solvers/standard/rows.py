"""A worker's passes over the state of its rows: the ratio test and the step."""

from __future__ import annotations

from typing import NamedTuple

from cellsim.runtime import read, update, write
from solvers.standard import kernels
from solvers.standard.field_indices import INFINITY, LARGEST_FINITE, NO_KEY, ROW_FIELDS, VALUE
from solvers.standard.layout import MOST_LISTED_ROWS
from solvers.standard.partition import Band
from solvers.standard.worker import Passes, Worker


class Leaving(NamedTuple):
    """The leaving row. Its whole record is in `Worker.leaving`."""

    position: int
    number: int
    step: float
    """How far the entering variable moves."""
    distance: float
    """How far the leaving variable moves."""


class Rows(Passes[Band]):
    def __init__(self, worker: Worker) -> None:
        layout = worker.layout
        elements = layout.quad + (0 if layout.resident_row_state else ROW_FIELDS + layout.block)
        longest = min(layout.longest_part(elements), MOST_LISTED_ROWS)
        parts = []
        for band in worker.partition.bands:
            parts += [band] if worker.reaches(band.state, band.entries) else band.split(longest, layout.quad)
        super().__init__(worker, parts)

    async def take_column(self, position: int) -> None:
        """Read a column of the stored tableau, and apply the held-back pivots to it.

        Of a streamed row, only the quadword that holds the column's entry is fetched.
        """
        worker = self._worker
        quadword = worker.layout.quadword_of(position)
        async for column, stored, multipliers, first in self._over(
            lambda part: (
                write(part.column),
                read(part.entries[:, quadword]),
                read(part.first_held[worker.held]),
                part.span.start,
            )
        ):
            rest = (multipliers, worker.entering, worker.pivots, first, worker.tolerances.noise)
            await worker.run(kernels.make_column, column, stored, position - quadword.start, *rest)

    async def longest_step(self, direction: float, slack: float) -> float | None:
        """Harris's first pass: the longest step that these rows allow, or None if none of them blocks."""
        tiny = self._worker.tolerances.tiny_pivot
        step = await self.reduce(kernels.longest_step, INFINITY, direction, slack, tiny)
        return step if step < LARGEST_FINITE else None

    async def best_row(self, step: float, least_pivot: float, *, largest: bool = False) -> float | None:
        """Harris's second pass: leave the best row in `Worker.candidate`, and return its key.

        With `largest`, the largest pivot is the best even under Bland's rule.
        """
        worker = self._worker
        best = NO_KEY
        async for state, multipliers, first in self._over(
            lambda part: (read(part.state), read(part.first_held[worker.held]), part.span.start),
            ("best row", worker.held),
        ):
            rest = (first, step, least_pivot, largest or self._by_size)
            best = await worker.run(kernels.offer_row, worker.candidate, best, state, multipliers, *rest)
        return None if best == NO_KEY else best

    async def follow_flip(self, change: float) -> None:
        """Update the basic values after the entering variable has moved to its other bound."""
        async for values, entries in self._over(
            lambda part: (update(part.state[VALUE]), read(part.column)), "flip"
        ):
            await self._worker.run(kernels.add_multiple, values, change, entries)

    async def advance(self, row: int, change: float, cost_share: float, perturbation: float) -> None:
        """Take the step, keep the pivot's multipliers, and put the entering variable in `row`."""
        worker = self._worker
        owner = next((part.span for part in self._parts if row in part.span), None)
        async for state, multipliers, earlier, span in self._over(
            lambda part: (
                update(part.state),
                write(part.held[worker.held]),
                update(part.first_held[worker.held]) if part.span is owner else None,
                part.span,
            ),
            ("advance", worker.held, owner),
        ):
            await worker.run(kernels.advance, state, multipliers, change)
            if row in span:
                rest = (row - span.start, worker.entering, change, cost_share, perturbation)
                await worker.run(kernels.seat_entering, state, earlier, multipliers, *rest)
