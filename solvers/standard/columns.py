"""A member's passes over its columns: pricing, the pivot row and the objective row."""

from __future__ import annotations

from typing import NamedTuple

from cellsim.chip import Buffer
from cellsim.kernels import Kernel
from cellsim.runtime import read, update, write
from solvers.standard import kernels
from solvers.standard.field_indices import COLUMN_FIELDS, NO_KEY, WEIGHT
from solvers.standard.layout import cut_below
from solvers.standard.member import Member, Passes
from solvers.standard.partition import Sheet

_LARGEST_WEIGHT = 1e3
"""Past this, Devex's weights say little, and it starts a new reference framework."""


class Entering(NamedTuple):
    """The chosen column. Its whole record is in the member's scratch."""

    position: int
    number: int
    reduced_cost: float
    weight: float
    room: float

    @property
    def direction(self) -> float:
        return 1.0 if self.reduced_cost < 0 else -1.0


class Columns:
    """Each search leaves this member's best column in its offer, and that column's merit in `key`."""

    def __init__(self, member: Member) -> None:
        self._member = member
        self.passes = self.passes_over(member.holdings.columns)
        self._devex = member.stage.settings.pricing == "devex"
        self._sized = member.stage.settings.pricing != "bland"
        self.key: float | None = None
        self.tolerance = member.tolerances.optimality

    def passes_over(self, sheet: Sheet) -> Passes[Sheet]:
        """The sheet in parts whose travelling operands fit a buffer."""
        member, layout = self._member, self._member.layout
        if member.spe is None:
            return Passes(member, [sheet])
        resident = layout.resident_column_state and not layout.by_mailbox
        longest = layout.longest_part(1 if resident else COLUMN_FIELDS + layout.block)
        spans = cut_below(sheet.span, longest, layout.multiple(longest))
        return Passes(member, [sheet.part(span) for span in spans])

    async def change_each(self, kernel: Kernel, *arguments: float) -> None:
        """Run a kernel on the state of every column."""
        async for (state,) in self.passes.over(lambda part: [update(part.state)], "state"):
            await self._member.run(kernel, state, *arguments)

    async def fold(self, kernel: Kernel, start: float, *arguments: float) -> float:
        """Run a kernel that reads the state of every column, handing each result to the next call."""
        result = start
        async for (state,) in self.passes.over(lambda part: [read(part.state)]):
            result = await self._member.run(kernel, result, state, *arguments)
        return result

    async def change_one(self, kernel: Kernel, position: int, *arguments: Buffer | float) -> None:
        """Run a kernel on the state of one column, if it is this member's."""
        member, sheet = self._member, self._member.holdings.columns
        if position in sheet.span:
            at, quad = position - sheet.span.start, member.layout.quad
            start = at - at % quad
            async for (state,) in member.stream.over([[update(sheet.state[:, start : start + quad])]]):
                await member.run(kernel, state, at - start, *arguments)

    async def price(self) -> None:
        await self._search(kernels.price, False, self.tolerance, self._sized)

    async def find_returning(self) -> None:
        await self._search(kernels.offer_returning, False)

    async def update_and_price(self, entering: Entering) -> None:
        """Apply the newest pivot to the objective row, and find the next column in the same pass."""
        weight = entering.weight if self._devex else 0.0
        if weight > _LARGEST_WEIGHT:
            await self.change_each(kernels.fill_field, WEIGHT, 1.0)
            weight = 1.0
        arguments = (self.tolerance, self._sized, entering.reduced_cost, weight)
        await self._search(kernels.update_and_price, True, *arguments)

    async def _search(self, kernel: Kernel, changes_state: bool, *arguments: float) -> None:
        member, count, use = self._member, self._member.held, update if changes_state else read
        offer, best = member.offer, NO_KEY
        async for state, pivot_rows, first in self.passes.over(
            lambda part: (use(part.state), read(part.held[:count]), part.span.start), (use, count)
        ):
            best = await member.run(kernel, offer, best, state, pivot_rows, first, *arguments)
        self.key = None if best == NO_KEY else best

    async def make_pivot_row(
        self, stored: Buffer, leaving: Buffer, column: int, passes: Passes[Sheet]
    ) -> None:
        """From the leaving row as it is `stored`, make the row of the next held-back pivot."""
        member, count = self._member, self._member.held
        async for pivot_row, row, earlier, first in passes.over(
            lambda part: (
                write(part.held[count]),
                read(stored[part.span.start : part.span.stop]),
                (update if column in part.span else read)(part.held[:count]),
                part.span.start,
            )
        ):
            rest = (member.scratch.pivots, column, first, member.tolerances.noise)
            await member.run(kernels.make_pivot_row, pivot_row, row, earlier, leaving, *rest)
