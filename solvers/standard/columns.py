"""A worker's passes over its columns: pricing, the pivot row and the objective row."""

from __future__ import annotations

from typing import NamedTuple

from cellsim.chip import Buffer
from cellsim.kernels import Kernel
from cellsim.runtime import read, update, write
from solvers.standard import kernels
from solvers.standard.field_indices import COLUMN_FIELDS, NO_KEY, WEIGHT
from solvers.standard.partition import Segment
from solvers.standard.worker import Passes, Worker

_LARGEST_WEIGHT = 1e3
"""Past this weight, Devex's estimates say little, and it starts a new reference framework."""


class Entering(NamedTuple):
    """The entering column. Its whole record is in `Worker.entering`."""

    position: int
    number: int
    reduced_cost: float
    weight: float
    room: float
    """How far the variable can move before it meets its own bound."""

    @property
    def direction(self) -> float:
        return 1.0 if self.reduced_cost < 0 else -1.0


class Columns(Passes[Segment]):
    """A segment of the columns. Each search leaves the best in `Worker.candidate`, and its merit in `key`."""

    def __init__(self, worker: Worker, segment: Segment) -> None:
        layout = worker.layout
        parts = [segment]
        if worker.spe:
            resident = layout.resident_column_state and not layout.by_mailbox
            longest = layout.longest_part(1 if resident else COLUMN_FIELDS + layout.block)
            parts = [segment.part(span) for span in layout.split_columns(segment.span, longest)]
        super().__init__(worker, parts)
        self._segment = segment
        self._devex = worker.stage.options.pricing == "devex"
        self.key: float | None = None
        self.tolerance = worker.tolerances.optimality

    async def apply_to(self, position: int, kernel: Kernel, *arguments: Buffer | float) -> None:
        """Run a kernel that changes the state of one column, if that column is in this segment."""
        worker = self._worker
        if position in self._segment.span:
            at = position - self._segment.span.start
            quadword = worker.layout.quadword_of(at)
            async for (state,) in worker.stream.over([[update(self._segment.state[:, quadword])]]):
                await worker.run(kernel, state, at - quadword.start, *arguments)

    async def price(self) -> None:
        await self._search(kernels.price, self.tolerance, self._by_size)

    async def find_returning(self) -> None:
        """Search for a column that a reinversion has yet to bring back into the basis."""
        await self._search(kernels.offer_returning)

    async def place_leaving(self, entering: Entering, cost_share: float) -> None:
        """Put the leaving variable in the entering variable's column."""
        arguments = (self._worker.leaving, entering.direction, cost_share, self._devex)
        await self.apply_to(entering.position, kernels.seat_leaving, *arguments)

    async def update_and_price(self, entering: Entering) -> None:
        """Apply the newest pivot to the objective row, and find the next column in the same pass."""
        weight = entering.weight if self._devex else 0.0
        if weight > _LARGEST_WEIGHT:
            await self.apply(kernels.fill_field, WEIGHT, 1.0)
            weight = 1.0
        arguments = (self.tolerance, self._by_size, entering.reduced_cost, weight)
        await self._search(kernels.update_and_price, *arguments, writes=True)

    async def _search(self, kernel: Kernel, *arguments: float, writes: bool = False) -> None:
        worker = self._worker
        access = update if writes else read
        best = NO_KEY
        async for state, pivot_rows, first in self._over(
            lambda part: (access(part.state), read(part.first_held[worker.held]), part.span.start),
            (access, worker.held),
        ):
            best = await worker.run(kernel, worker.candidate, best, state, pivot_rows, first, *arguments)
        self.key = None if best == NO_KEY else best

    async def make_pivot_row(self, stored: Buffer, leaving: Buffer, column: int) -> None:
        """From the leaving row as it is `stored`, make the row of the next held-back pivot."""
        worker = self._worker
        async for pivot_row, row, earlier, first in self._over(
            lambda part: (
                write(part.held[worker.held]),
                read(stored[part.span.start : part.span.stop]),
                (update if column in part.span else read)(part.first_held[worker.held]),
                part.span.start,
            )
        ):
            rest = (worker.pivots, column, first, worker.tolerances.noise)
            await worker.run(kernels.make_pivot_row, pivot_row, row, earlier, leaving, *rest)
