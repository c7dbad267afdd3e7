"""One iteration, as every member of the communicator runs it, under either protocol."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import Enum, auto

from solvers.standard import kernels
from solvers.standard.columns import Columns, Entering
from solvers.standard.field_indices import FALL, LARGEST_FINITE, RISE, WAS_BASIC
from solvers.standard.member import Member
from solvers.standard.rows import Leaving, Rows
from solvers.standard.tableau import Tableau


class Refusal(Enum):
    """Why a column gave no iteration."""

    UNBLOCKED = auto()
    SMALL_PIVOT = auto()


@dataclass(frozen=True)
class Rules:
    """What stays the same from one refresh to the next."""

    cost_share: float
    """Of the problem's own costs: 0 in phase I and 1 in phase II."""
    perturbation: float
    least_pivot: float


class Iteration(ABC):
    """The steps that both protocols have. They differ in how the column and the row are shared."""

    def __init__(self, member: Member) -> None:
        self.member = member
        self.columns, self.rows, self.tableau = Columns(member), Rows(member), Tableau(member)
        self._devex = member.stage.settings.pricing == "devex"
        self._sized = member.stage.settings.pricing != "bland"

    async def begin(self, tolerance: float) -> None:
        """Search for the first column of a stretch. From now on a reduced cost must exceed `tolerance`."""
        self.columns.tolerance = tolerance
        with self.member.unit.phase("price"):
            await self.columns.price()

    async def choose_column(self) -> Entering | None:
        """Agree on the best of the columns that the members' last searches found."""
        member = self.member
        with member.unit.phase("price"):
            if not await self._share_column():
                return None
            return Entering(*await member.run(kernels.describe_column, member.scratch.entering))

    async def iterate(self, entering: Entering, rules: Rules, slack: float) -> Leaving | Refusal | None:
        """Move the entering variable until something blocks it: None if that is its own other bound."""
        member, communicator = self.member, self.member.communicator
        await self._fetch_column(entering)
        with member.unit.phase("ratio test"):
            longest = await self.rows.longest_step(entering, slack)
            step = -await communicator.maximum(None if longest is None else -longest)
            if min(step, entering.room) >= LARGEST_FINITE:
                return Refusal.UNBLOCKED
            if entering.room <= step:
                await self.rows.follow_flip(entering.direction * entering.room)
                await self.columns.change_one(kernels.flip, entering.position, entering.direction)
                await self.columns.price()
                return None
            winner = await communicator.argmax(await self.rows.offer(step, rules.least_pivot, self._sized))
        if winner is None:
            return Refusal.SMALL_PIVOT
        leaving = await self._pivot(entering, winner, rules)
        with member.unit.phase("price"):
            await self.columns.update_and_price(entering)
        return leaving

    async def pass_over(self, entering: Entering) -> None:
        """Keep a column from entering until the next refresh."""
        with self.member.unit.phase("price"):
            for field in (RISE, FALL):
                await self.columns.change_one(kernels.clear_field, entering.position, field)
            await self.columns.price()

    async def restore_basis(self, least_pivot: float) -> tuple[int, int]:
        """Pivot in each column that was basic, on its largest free entry. Count those done and those lost."""
        rules, pivots, lost = Rules(0.0, 0.0, least_pivot), 0, 0
        await self.columns.find_returning()
        while (entering := await self.choose_column()) is not None:
            await self._fetch_column(entering)
            await self.rows.change_each(kernels.release_rows)
            winner = await self.member.communicator.argmax(
                await self.rows.offer(0.0, rules.least_pivot, True)
            )
            if winner is None:  # it stays nonbasic at its value, and a logical stays basic in its place
                await self.columns.change_one(kernels.clear_field, entering.position, WAS_BASIC)
                lost += 1
            else:
                await self._pivot(entering, winner, rules)
                pivots += 1
            await self.columns.find_returning()
        return pivots, lost

    async def _fetch_column(self, entering: Entering) -> None:
        member = self.member
        if member.held == member.layout.block:
            with member.unit.phase("update"):
                await self.tableau.flush(gather=entering.position)
        else:
            with member.unit.phase("ratio test"):
                await self.rows.take_column(entering.position)

    async def _pivot(self, entering: Entering, winner: int, rules: Rules) -> Leaving:
        """Exchange the two variables, and hold the pivot back."""
        member, scratch = self.member, self.member.scratch
        with member.unit.phase("pivot"):
            leaving = await self._share_row(entering, winner)
            change = entering.direction * leaving.step
            await self.rows.advance(leaving.position, change, rules.cost_share, rules.perturbation)
            seat = (scratch.leaving, entering.direction, rules.cost_share, self._devex)
            await self.columns.change_one(kernels.seat_leaving, entering.position, *seat)
            await member.run(
                kernels.note_pivot, scratch.pivots, member.held, leaving.position, entering.position
            )
        member.held += 1
        return leaving

    @abstractmethod
    async def _share_column(self) -> bool:
        """Give every member the record of the best column, if there is one."""

    @abstractmethod
    async def _share_row(self, entering: Entering, winner: int) -> Leaving:
        """Give every member the record of the winner's row, and have the pivot row made."""
