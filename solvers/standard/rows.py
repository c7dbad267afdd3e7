"""A member's passes over the state of its rows: the ratio test and the step."""

from __future__ import annotations

from typing import NamedTuple

from cellsim.kernels import Kernel
from cellsim.runtime import read, update, write
from solvers.standard import kernels
from solvers.standard.columns import Entering
from solvers.standard.field_indices import ENTRY, INFINITY, LARGEST_FINITE, NO_KEY, ROW_FIELDS, VALUE
from solvers.standard.layout import MOST_LISTED_ROWS
from solvers.standard.member import Member, Passes
from solvers.standard.partition import Band


class Leaving(NamedTuple):
    """The chosen row. Its whole record is in the member's scratch."""

    position: int
    number: int
    step: float
    distance: float


class Rows:
    def __init__(self, member: Member) -> None:
        self._member = member
        self._passes = Passes(
            member, [part for band in member.holdings.bands for part in self._parts_of(band)]
        )

    def _parts_of(self, band: Band) -> list[Band]:
        member, layout = self._member, self._member.layout
        if member.reaches(band.state, band.entries):
            return [band]
        elements = layout.quad + (0 if layout.resident_row_state else ROW_FIELDS + layout.block)
        return band.cut_below(min(layout.longest_part(elements), MOST_LISTED_ROWS), layout.quad)

    async def fold(self, kernel: Kernel, start: float, *arguments: float) -> float:
        """Run a kernel on the state of every row, handing each result to the next call."""
        result = start
        async for (state,) in self._passes.over(lambda part: [update(part.state)], "state"):
            result = await self._member.run(kernel, result, state, *arguments)
        return result

    async def survey(self, kernel: Kernel, start: float, *arguments: float) -> float:
        """A fold that writes nothing back, so other members may read these rows meanwhile."""
        result = start
        async for (state,) in self._passes.over(lambda part: [read(part.state)], "survey"):
            result = await self._member.run(kernel, result, state, *arguments)
        return result

    async def change_each(self, kernel: Kernel, *arguments: float) -> None:
        """Run a kernel on the state of every row."""
        async for (state,) in self._passes.over(lambda part: [update(part.state)], "state"):
            await self._member.run(kernel, state, *arguments)

    async def take_column(self, position: int) -> None:
        """Read a column of the stored tableau and apply the held-back pivots to it.

        A streamed row gives up only the quadword that holds its entry.
        """
        member, scratch, count = self._member, self._member.scratch, self._member.held
        start = position - position % member.layout.quad
        quadword = slice(start, start + member.layout.quad)
        async for column, stored, multipliers, first in self._passes.over(
            lambda part: (
                write(part.state[ENTRY]),
                read(part.entries[:, quadword]),
                read(part.held[:count]),
                part.span.start,
            )
        ):
            rest = (multipliers, scratch.entering, scratch.pivots, first, member.tolerances.noise)
            await member.run(kernels.make_column, column, stored, position - start, *rest)

    async def longest_step(self, entering: Entering, slack: float) -> float | None:
        """Harris's first pass over these rows. None if none of them blocks."""
        tiny = self._member.tolerances.tiny_pivot
        step = await self.fold(kernels.longest_step, INFINITY, entering.direction, slack, tiny)
        return step if step < LARGEST_FINITE else None

    async def offer(self, step: float, least_pivot: float, sized: bool) -> float | None:
        """Harris's second pass: leave the best row in the offer, and return its key."""
        member, count = self._member, self._member.held
        offer, best = member.offer, NO_KEY
        async for state, multipliers, first in self._passes.over(
            lambda part: (read(part.state), read(part.held[:count]), part.span.start), ("offer", count)
        ):
            rest = (first, step, least_pivot, sized)
            best = await member.run(kernels.offer_row, offer, best, state, multipliers, *rest)
        return None if best == NO_KEY else best

    async def follow_flip(self, change: float) -> None:
        async for values, entries in self._passes.over(
            lambda part: (update(part.state[VALUE]), read(part.state[ENTRY])), "flip"
        ):
            await self._member.run(kernels.add_multiple, values, change, entries)

    async def advance(self, row: int, change: float, cost_share: float, perturbation: float) -> None:
        """Take the step, keep the next held-back pivot's multipliers, and seat the entering variable."""
        member, count = self._member, self._member.held
        async for state, multipliers, earlier, span in self._passes.over(
            lambda part: (
                update(part.state),
                write(part.held[count]),
                update(part.held[:count]) if row in part.span else None,
                part.span,
            )
        ):
            await member.run(kernels.advance, state, multipliers, change)
            if row in span:
                rest = (row - span.start, member.scratch.entering, change, cost_share, perturbation)
                await member.run(kernels.seat_entering, state, earlier, multipliers, *rest)
