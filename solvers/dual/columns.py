"""The columns as the boss sees them. Their owner does PRICE, lists candidates and updates reduced costs.

The owner is the boss itself, or else each worker owns a partition.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from cellsim.chip import Buffer
from cellsim.runtime.boss_worker import Boss
from cellsim.runtime.views import Views
from cellsim.runtime.workspace import KernelSet, Workspace
from solvers.dual.choices import DualStep, RatioTest
from solvers.dual.field_indices import CANDIDATE_FIELDS
from solvers.dual.kernels.columns import list_candidates, update_prices
from solvers.dual.partition import Partition
from solvers.dual.worker import FIRST_REPLY, Price, Synchronise
from solvers.primal.field_indices import INFINITY
from solvers.sparse.forrest_tomlin.factor import SparseVector
from solvers.sparse.kernels.bitmap import bitmap_words
from solvers.sparse.kernels.rowwise import add_rows
from solvers.sparse.pricing import Block

COLUMN_CODE = KernelSet(indexing=(add_rows, list_candidates, update_prices))
_FEW = 96
"""The room that the candidates are given first. They seldom need more, and so much stays in the cache."""


class Columns(Protocol):
    """The steps on the columns, whether the boss takes them itself or orders its workers to."""

    async def price(self, row: SparseVector, test: RatioTest) -> Buffer:
        """PRICE a row of the inverse, and return the candidates of the ratio test, in main memory."""

    async def update(self, step: DualStep) -> None:
        """Take a dual step along the row that was last priced. It need only be done by the next `price`."""

    async def release_prices(self) -> None:
        """Let the boss write the prices afresh in main memory. Later steps start from those prices."""


class BossColumns:
    """The columns when the boss owns them all, as one block."""

    def __init__(self, space: Workspace, block: Block, prices: Buffer) -> None:
        self._run = space.run
        self._phase = space.unit.phase
        self._block = block
        self._prices = prices.reshape(-1)
        self._products = space.alloc("products of PRICE", block.width)
        self._bitmap = space.alloc("bitmap of PRICE", bitmap_words(block.width), np.int32)
        self._pivot_row = SparseVector(space, "pivot row", block.width)
        self._candidates = space.alloc("candidates", (block.width + 32, CANDIDATE_FIELDS))
        self._views = Views()

    async def price(self, row: SparseVector, test: RatioTest) -> Buffer:
        with self._phase("PRICE"):
            await self._run(
                add_rows, self._products, self._bitmap, *self._block.arrays, *row.arrays, row.count
            )
        with self._phase("CHUZC"):
            arrays = self._products, self._bitmap, self._prices, *self._pivot_row.arrays
            few = self._views[self._candidates, 0, _FEW]
            progress = await self._run(list_candidates, *arrays, few, 0, *test, 0, 0, 0, INFINITY)
            if progress[0] < len(self._bitmap):
                progress = await self._run(list_candidates, *arrays, self._candidates, 0, *test, *progress)
        _, self._pivot_row.count, found, _ = progress
        return self._views[self._candidates, 0, found]

    async def update(self, step: DualStep) -> None:
        with self._phase("UPDATE"):
            await self._run(
                update_prices, self._prices, *self._pivot_row.arrays, self._pivot_row.count, *step
            )

    async def release_prices(self) -> None:
        """The prices are always in main memory."""


@dataclass
class PartitionCounts:
    """Sums over the rows priced. docs/dual.md defines them."""

    slowest_share_cycles: int = 0
    mean_share_cycles: int = 0
    candidates_sent: int = 0


class WorkerColumns:
    """The columns when the first workers own a partition each. All orders to the workers go through here."""

    def __init__(self, space: Workspace, boss: Boss, partitions: Sequence[Partition]) -> None:
        self._space = space
        self._ppe = space.unit
        self._boss = boss
        self._partitions = partitions
        self._candidates = space.alloc("candidates", (len(partitions[0].prices), CANDIDATE_FIELDS))
        self._views = Views()
        self._new_prices = True
        self.counts = PartitionCounts()

    async def post(self, order: tuple[Any, ...]) -> int:
        """Give all the workers an order, and return its number."""
        with self._ppe.phase("messages"):
            return await self._boss.post(self._ppe, order)

    async def reply(self, rank: int, order: int, slot: int = FIRST_REPLY) -> tuple[float, ...]:
        with self._ppe.phase("waiting"):
            return await self._boss.reply(self._ppe, rank, order, slot)

    def price_order(self, row: SparseVector, test: RatioTest) -> Price:
        """Make the order to price a row. It must then be posted, alone or within another order."""
        order = Price(row.arrays, row.count, test, self._new_prices)
        self._new_prices = False
        return order

    async def collect(self, order: int) -> Buffer:
        """Wait for each owner's reply to the order of this number, and put their candidates together."""
        total = 0
        times = []
        for rank, partition in enumerate(self._partitions):
            found, cycles, _ = map(int, await self.reply(rank, order))
            if found:
                with self._ppe.phase("CHUZC"):
                    await self._space.copy(
                        self._views[self._candidates, total, total + found],
                        self._views[partition.candidates, 0, found],
                    )
            total += found
            times.append(cycles)
        self.counts.slowest_share_cycles += max(times)
        self.counts.mean_share_cycles += sum(times) // len(times)
        self.counts.candidates_sent += total
        return self._views[self._candidates, 0, total]

    async def price(self, row: SparseVector, test: RatioTest) -> Buffer:
        return await self.collect(await self.post(self.price_order(row, test)))

    async def update(self, step: DualStep) -> None:
        await self.post(step)

    async def release_prices(self) -> None:
        if not self._new_prices:
            self._new_prices = True
            order = await self.post(Synchronise())
            for rank in range(len(self._partitions)):
                await self.reply(rank, order)
