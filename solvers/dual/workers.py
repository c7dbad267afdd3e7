"""Boss and workers: the orders, the program of an SPE that carries them out, and the boss's view of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from cellsim.chip import Buffer, Spe
from cellsim.runtime.boss_worker import Boss as Crew
from cellsim.runtime.boss_worker import Worker as Hand
from cellsim.runtime.workspace import Workspace
from solvers.dual import field_indices as fields
from solvers.dual.choices import Step, Test
from solvers.dual.columns import first_rows
from solvers.dual.share import Homes, Share
from solvers.sparse.forrest_tomlin.factor import Packed

DESKS = PRICED, SOLVED = range(2)


class Price(NamedTuple):
    """The reply has the number of candidates, and the cycles that the work took."""

    rows: Buffer
    values: Buffer
    length: int
    test: Test
    fresh: bool


class Recall(NamedTuple):
    """The reply says that the earlier orders have been carried out."""


class Stop(NamedTuple):
    """The last order."""


class Worker:
    """An SPE's program. A `Step` is an order too, and has no reply. A subclass can add its own."""

    def __init__(self, spe: Spe, hand: Hand, share: Share | None) -> None:
        self.spe, self.hand, self.share = spe, hand, share

    async def serve(self) -> None:
        if self.share:
            await self.share.open()
        while True:
            with self.spe.phase("waiting"):
                order = await self.hand.next_order()
            if type(order) is Stop:
                return
            await self.obey(order)

    async def obey(self, order: Any) -> None:
        share, spe = self.share, self.spe
        if share is None:
            return
        if type(order) is Price:
            began = spe.now
            found = await share.price(*order)
            await self.reply(found, spe.now - began)
        elif type(order) is Step:
            await share.update(order)
        elif type(order) is Recall:
            await share.rest()
            await self.reply()

    async def reply(self, *numbers: float, desk: int = PRICED) -> None:
        with self.spe.phase("messages"):
            await self.hand.reply(*numbers, slot=desk)


@dataclass
class ShareCounts:
    """Sums over the rows priced. docs/dual.md defines them."""

    slowest_share_cycles: int = 0
    mean_share_cycles: int = 0
    candidates_sent: int = 0


class SharedColumns:
    """The columns, when the first SPEs of a crew own them."""

    def __init__(self, space: Workspace, crew: Crew, homes: Sequence[Homes]) -> None:
        self._space, self._crew, self._homes, self._boss = space, crew, homes, space.unit
        self._candidates = space.alloc("candidates", (len(homes[0].prices), fields.CANDIDATE_FIELDS))
        self._firsts = first_rows(self._candidates)
        self._fresh, self.counts = True, ShareCounts()

    async def post(self, order: tuple[Any, ...]) -> int:
        """Give all the SPEs an order, and return its number."""
        with self._boss.phase("messages"):
            return await self._crew.post(self._boss, order)

    async def reply(self, rank: int, order: int, desk: int = PRICED) -> tuple[float, ...]:
        with self._boss.phase("waiting"):
            return await self._crew.reply(self._boss, rank, order, desk)

    def order(self, row: Packed, test: Test) -> Price:
        """The order to price a row, which must then be posted, alone or within another."""
        fresh, self._fresh = self._fresh, False
        return Price(row.indices, row.values, row.count, test, fresh)

    async def collect(self, order: int) -> Buffer:
        """Wait for each owner's reply to the order of this number, and put their candidates together."""
        total, times, counts = 0, [], self.counts
        for rank, home in enumerate(self._homes):
            found, cycles, _ = map(int, await self.reply(rank, order))
            if found:
                with self._boss.phase("CHUZC"):
                    await self._space.copy(self._candidates[total : total + found], home.candidates[:found])
            total += found
            times.append(cycles)
        counts.slowest_share_cycles += max(times)
        counts.mean_share_cycles += sum(times) // len(times)
        counts.candidates_sent += total
        return self._firsts(total)

    async def price(self, row: Packed, test: Test) -> Buffer:
        return await self.collect(await self.post(self.order(row, test)))

    async def update(self, step: Step) -> None:
        await self.post(step)

    async def recall(self) -> None:
        if not self._fresh:
            order, self._fresh = await self.post(Recall()), True
            for rank in range(len(self._homes)):
                await self.reply(rank, order)
