"""A member's passes over the state of its rows: the ratio test and the step."""

from __future__ import annotations

from typing import NamedTuple

from cellsim.kernels import Kernel
from cellsim.runtime import read, update, write
from solvers.standard import kernels
from solvers.standard.columns import Entering
from solvers.standard.fields import ENTRY, INFINITY, NO_KEY, ROW_FIELDS, VALUE
from solvers.standard.holdings import Band
from solvers.standard.layout import MOST_LISTED_ROWS
from solvers.standard.member import Member


class Leaving(NamedTuple):
    """The chosen row. Its whole record is in the member's scratch."""

    position: int
    number: int
    step: float
    distance: float


class Rows:
    def __init__(self, member: Member) -> None:
        self._member = member
        self._parts = [part for band in member.holdings.bands for part in self._parts_of(band)]

    def _parts_of(self, band: Band) -> list[Band]:
        member, layout = self._member, self._member.layout
        if member.reaches(band.state, band.entries):
            return [band]
        elements = layout.quad + (0 if layout.resident_row_state else ROW_FIELDS + layout.block)
        return band.cut_below(min(layout.longest_part(elements), MOST_LISTED_ROWS), layout.quad)

    async def fold(self, kernel: Kernel, start: float, *arguments: float) -> float:
        """Run a kernel on the state of every row, handing each result to the next call."""
        result = start
        async for (state,) in self._member.stream.over([update(part.state)] for part in self._parts):
            result = await self._member.run(kernel, result, state, *arguments)
        return result

    async def change_each(self, kernel: Kernel, *arguments: float) -> None:
        """Run a kernel on the state of every row."""
        async for (state,) in self._member.stream.over([update(part.state)] for part in self._parts):
            await self._member.run(kernel, state, *arguments)

    async def take_column(self, position: int) -> None:
        """Read a column of the stored tableau. A streamed row gives up the one quadword that holds it."""
        member, quad = self._member, self._member.layout.quad
        start = position - position % quad
        steps = (
            (write(part.state[ENTRY]), read(part.entries[:, start : start + quad])) for part in self._parts
        )
        async for line, quadwords in member.stream.over(steps):
            await member.run(kernels.take_column, line, quadwords, position - start)

    async def update_column(self) -> None:
        """Apply the held-back pivots to the column that was taken."""
        member, scratch = self._member, self._member.scratch
        steps = ((update(part.state[ENTRY]), read(part.held[: member.held])) for part in self._parts)
        firsts = (part.span.start for part in self._parts)
        async for line, multipliers in member.stream.over(steps):
            rest = (scratch.entering, scratch.pivots, next(firsts), member.tolerances.noise)
            await member.run(kernels.update_column, line, multipliers, *rest)

    async def longest_step(self, entering: Entering, slack: float) -> float | None:
        """Harris's first pass over these rows. None if none of them blocks."""
        tiny = self._member.tolerances.tiny_pivot
        step = await self.fold(kernels.longest_step, 2 * INFINITY, entering.direction, slack, tiny)
        return step if step < INFINITY / 2 else None

    async def offer(self, step: float, least_pivot: float, sized: bool) -> float | None:
        """Harris's second pass: leave the best row in the offer, and return its key."""
        member = self._member
        steps = ((read(part.state), read(part.held[: member.held])) for part in self._parts)
        offer, best, firsts = member.offer, NO_KEY, (part.span.start for part in self._parts)
        async for state, multipliers in member.stream.over(steps):
            rest = (next(firsts), step, least_pivot, sized)
            best = await member.run(kernels.offer_row, offer, best, state, multipliers, *rest)
        return None if best == NO_KEY else best

    async def follow_flip(self, change: float) -> None:
        steps = ((update(part.state[VALUE]), read(part.state[ENTRY])) for part in self._parts)
        async for values, entries in self._member.stream.over(steps):
            await self._member.run(kernels.add_multiple, values, change, entries)

    async def advance(self, row: int, change: float, cost_share: float, perturbation: float) -> None:
        """Take the step, keep the next held-back pivot's multipliers, and seat the entering variable."""
        member, count = self._member, self._member.held
        steps = (
            (update(part.state), write(part.held[count]), update(part.held[: count * (row in part.span)]))
            for part in self._parts
        )
        spans = (part.span for part in self._parts)
        async for state, multipliers, earlier in member.stream.over(steps):
            await member.run(kernels.advance, state, multipliers, change)
            if row in (span := next(spans)):
                rest = (row - span.start, member.scratch.entering, change, cost_share, perturbation)
                await member.run(kernels.seat_entering, state, earlier, multipliers, *rest)
