"""One iteration as every worker runs it, and the two protocols by which the workers agree on its pivot."""

from __future__ import annotations

from abc import ABC, abstractmethod
from enum import Enum, auto

from solvers.standard import kernels
from solvers.standard.columns import Columns, Entering
from solvers.standard.field_indices import FALL, LARGEST_FINITE, RISE, WAS_BASIC
from solvers.standard.rows import Leaving, Rows
from solvers.standard.tableau import Tableau
from solvers.standard.termination import StandardTerminationControl
from solvers.standard.worker import Worker


class NoPivot(Enum):
    """Why the ratio test gave no leaving row."""

    BOUND_FLIP = auto()
    """The entering variable met its own other bound first. This counts as an iteration."""
    UNBOUNDED_STEP = auto()
    SMALL_PIVOTS = auto()


class Iteration(ABC):
    """The steps that both protocols have. They differ in how the column and the row are broadcast."""

    def __init__(self, worker: Worker) -> None:
        self.worker = worker
        self.columns = Columns(worker, worker.partition.columns)
        self.rows = Rows(worker)
        self.tableau = Tableau(worker)
        self._communicator = worker.communicator
        self._phase = worker.unit.phase

    async def choose_column(self) -> Entering | None:
        """Agree on the best of the columns that the workers' last searches found."""
        with self._phase("price"):
            if not await self._broadcast_column():
                return None
            return Entering(*await self.worker.run(kernels.describe_column, self.worker.entering))

    async def iterate(self, entering: Entering, control: StandardTerminationControl) -> Leaving | NoPivot:
        """Move the entering variable until something blocks it, and search for the next column."""
        await self._fetch_column(entering)
        with self._phase("ratio test"):
            longest = await self.rows.longest_step(entering.direction, control.slack)
            step = -await self._communicator.maximum(None if longest is None else -longest)
            if min(step, entering.room) >= LARGEST_FINITE:
                return NoPivot.UNBOUNDED_STEP
            if entering.room <= step:
                await self.rows.follow_flip(entering.direction * entering.room)
                await self.columns.apply_to(entering.position, kernels.flip, entering.direction)
                await self.columns.price()
                return NoPivot.BOUND_FLIP
            owner = await self._communicator.argmax(await self.rows.best_row(step, control.least_pivot))
        if owner is None:
            return NoPivot.SMALL_PIVOTS
        leaving = await self._pivot(entering, owner, float(control.feasible), control.perturbation)
        with self._phase("price"):
            await self.columns.update_and_price(entering)
        return leaving

    async def pass_over(self, entering: Entering) -> None:
        """Keep a column from entering until the next rebuild, and search for another."""
        with self._phase("price"):
            for field in (RISE, FALL):
                await self.columns.apply_to(entering.position, kernels.clear_field, field)
            await self.columns.price()

    async def reinvert(self, least_pivot: float) -> tuple[list[tuple[int, int]], int]:
        """Pivot in each column that was basic, on its largest free entry.

        Return the row and the entering variable of each pivot, and the number of columns that were lost.
        """
        pivots = []
        lost = 0
        await self.columns.find_returning()
        while entering := await self.choose_column():
            await self._fetch_column(entering)
            await self.rows.apply(kernels.release_rows)
            owner = await self._communicator.argmax(await self.rows.best_row(0.0, least_pivot, largest=True))
            if owner is None:  # the variable stays nonbasic at its value, and a logical stays in the basis
                await self.columns.apply_to(entering.position, kernels.clear_field, WAS_BASIC)
                lost += 1
            else:
                leaving = await self._pivot(entering, owner, cost_share=0.0, perturbation=0.0)
                pivots.append((leaving.position, entering.number))
            await self.columns.find_returning()
        return pivots, lost

    async def _fetch_column(self, entering: Entering) -> None:
        if self.worker.held == self.worker.layout.block:
            with self._phase("update"):
                await self.tableau.flush(gather=entering.position)
        else:
            with self._phase("ratio test"):
                await self.rows.take_column(entering.position)

    async def _pivot(self, entering: Entering, owner: int, cost_share: float, perturbation: float) -> Leaving:
        """Exchange the entering variable with that of the `owner`'s best row, and hold the pivot back."""
        worker = self.worker
        with self._phase("pivot"):
            leaving = await self._broadcast_row(entering, owner)
            change = entering.direction * leaving.step
            await self.rows.advance(leaving.position, change, cost_share, perturbation)
            await self.columns.place_leaving(entering, cost_share)
            await worker.run(
                kernels.note_pivot, worker.pivots, worker.held, leaving.position, entering.position
            )
        worker.held += 1
        return leaving

    async def _receive_row(self, owner: int) -> Leaving:
        await self._communicator.broadcast(owner, self.worker.leaving)
        return Leaving(*await self.worker.run(kernels.describe_row, self.worker.leaving))

    @abstractmethod
    async def _broadcast_column(self) -> bool:
        """Give every worker the record of the best column, if there is one."""

    @abstractmethod
    async def _broadcast_row(self, entering: Entering, owner: int) -> Leaving:
        """Give every worker the record of the leaving row, and have the pivot row made."""


class DirectIteration(Iteration):
    """The SPEs work among themselves, and each prices a slice of the columns.

    Each gets its slice of the leaving row from the row's owner, makes that slice of the pivot row, and prices
    at once. The others get the slice from there, so every port carries about one copy of the row. Because
    the next column is known before the rows are updated, that pass also gathers it.
    """

    async def _broadcast_column(self) -> bool:
        owner = await self._communicator.argmax(self.columns.key)
        if owner is not None:
            await self._communicator.broadcast(owner, self.worker.entering)
        return owner is not None

    async def _broadcast_row(self, entering: Entering, owner: int) -> Leaving:
        leaving = await self._receive_row(owner)
        stored = self.tableau.stored_row(leaving.position)
        await self.columns.make_pivot_row(stored, self.worker.leaving, entering.position)
        return leaving


class MailboxIteration(Iteration):
    """Eldhuset's protocol (2009, section 3.2.2), in which everything goes through the PPE.

    1. Each SPE has a batch of consecutive rows.
    2. The first SPE prices all the columns, and the PPE passes its choice on.
    3. Each SPE sends the PPE the strictest bound of its rows. Harris's second pass is one more such exchange.
    4. The PPE asks the leaving row's owner to put the pivot row in main memory, then the others to get it.
    5. Each SPE updates its rows and tells the PPE, which goes to step 2.
    """

    def __init__(self, worker: Worker) -> None:
        super().__init__(worker)
        self._all_columns = Columns(worker, worker.partition_of(0).columns)

    async def _broadcast_column(self) -> bool:
        if self.worker.held == self.worker.layout.block:
            with self._phase("update"):
                await self.tableau.flush()
        return await self._communicator.broadcast_if(self.columns.key is not None, self.worker.entering)

    async def _broadcast_row(self, entering: Entering, owner: int) -> Leaving:
        if owner == self._communicator.rank:
            record = self.worker.candidate
            leaving = Leaving(*await self.worker.run(kernels.describe_row, record))
            stored = self.tableau.stored_row(leaving.position)
            await self._all_columns.make_pivot_row(stored, record, entering.position)
        return await self._receive_row(owner)
