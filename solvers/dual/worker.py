"""The orders, and the program of an SPE that carries them out on its partition of the columns."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple

import numpy as np

from cellsim.chip import Buffer, Spe
from cellsim.runtime.boss_worker import REPLY_TAG, Boss, Worker
from cellsim.runtime.transfers import get_block, put_block
from cellsim.runtime.views import Views
from cellsim.runtime.workspace import padded
from solvers.dual.choices import DualStep, RatioTest
from solvers.dual.field_indices import CANDIDATE_FIELDS, PRICE_FIELDS
from solvers.dual.kernels.columns import list_candidates, update_prices
from solvers.dual.kernels.ratios import narrow
from solvers.dual.partition import Partition
from solvers.primal.field_indices import INFINITY
from solvers.sparse.forrest_tomlin.factor import SparseArrays
from solvers.sparse.kernels.bitmap import bitmap_words
from solvers.sparse.pricing import PRICING_KERNELS, Block, Pricer

PARTITION_KERNELS = *PRICING_KERNELS, list_candidates, narrow, update_prices
REPLY_SLOTS = FIRST_REPLY, SECOND_REPLY = range(2)
"""The second slot is for the end of a solve, whose reply may be unread while another is due."""
_MATRIX_TAG, _PRICES_TAG, SOLVE_TAG = range(3)
_FEW = 4
"""So few candidates are sent without being narrowed down."""


class Price(NamedTuple):
    """The order to price a row of the inverse. The reply has the candidates' number, and the cycles taken."""

    row: SparseArrays
    length: int
    test: RatioTest
    new_prices: bool
    """Whether the boss has written the prices afresh since the last such order."""


class Synchronise(NamedTuple):
    """The order to reply when the earlier orders have been carried out."""


class Stop(NamedTuple):
    """The last order."""


class WorkerProgram:
    """An SPE's program. A `DualStep` is an order too, and has no reply. A subclass adds orders of its own."""

    def __init__(self, spe: Spe, boss: Boss, partition: Partition | None) -> None:
        self.spe = spe
        self._owner = PartitionOwner(spe, partition) if partition else None
        self._worker = Worker(spe, boss)

    @classmethod
    async def run(cls, spe: Spe, *arguments: Any) -> None:
        """The entry point on the SPE. The arguments are those of the class."""
        program = cls(spe, *arguments)
        if program._owner:
            await program._owner.load_matrix()
        waiting = spe.phase("waiting")
        while True:
            with waiting:
                order = await program._worker.next_order()
            if type(order) is Stop:
                return
            await program.obey(order)

    async def obey(self, order: Any) -> None:
        if self._owner is None:
            return
        if type(order) is Price:
            began = self.spe.now
            found = await self._owner.price(order)
            await self.reply(found, self.spe.now - began)
        elif type(order) is DualStep:
            await self._owner.update(order)
        elif type(order) is Synchronise:
            await self._owner.flush()
            await self.reply()

    async def reply(self, *numbers: float, slot: int = FIRST_REPLY) -> None:
        with self.spe.phase("messages"):
            await self._worker.reply(*numbers, slot=slot)


class PartitionOwner:
    """An SPE's work on its partition: PRICE, the first pass of CHUZC, and the update of the reduced costs.

    Streamed blocks take turns in the buffers that a resident block has to itself.
    """

    def __init__(self, spe: Spe, partition: Partition) -> None:
        self._spe = spe
        self._partition = partition
        self._blocks = partition.blocks
        self._views = Views()
        self._streamed = not partition.resident_prices
        self._pricer = Pricer(spe, partition.chunk, not partition.resident_matrix, _MATRIX_TAG)
        width = padded(max((block.width for block in self._blocks), default=0))
        self._products = spe.alloc("products", width)
        self._bitmap = spe.alloc("marks", bitmap_words(width), np.int32)
        self._pivot_row = (
            spe.alloc("pivot row's columns", width, np.int32),
            spe.alloc("pivot row's entries", width),
        )
        self._candidates = spe.alloc("candidates", (partition.chunk, CANDIDATE_FIELDS))
        prices = spe.alloc("prices", (width, PRICE_FIELDS))
        self._prices = [
            (prices[: block.width].reshape(-1), partition.prices[block.first :][: block.width].reshape(-1))
            for block in self._blocks
        ]
        """Each block's prices, in the local store and in main memory."""
        self._lengths = [0] * len(self._blocks)
        """The length of each block's part of the pivot row."""
        # The candidates that are held and that have been sent, and the largest ratio that can still win.
        self._held = self._sent = 0
        self._bound = INFINITY

    async def load_matrix(self) -> None:
        if self._partition.resident_matrix:
            self._blocks = tuple([await self._pricer.keep(block) for block in self._blocks])

    async def price(self, order: Price) -> int:
        """Price a row, put the candidates in main memory, and return their number."""
        spe = self._spe
        fetch_prices = self._streamed or order.new_prices
        self._sent = 0
        self._bound = INFINITY
        self._pricer.forget()
        for number, block in enumerate(self._blocks):
            prices, home = self._prices[number]
            with spe.phase("PRICE"):
                if fetch_prices:
                    await get_block(spe, prices, home, _PRICES_TAG)
                await self._pricer.add(self._products, self._bitmap, block, *order.row, order.length)
            with spe.phase("CHUZC"):
                if fetch_prices:
                    await spe.wait(_PRICES_TAG)
                self._lengths[number] = length = await self._list_candidates(block, prices, order.test)
                if self._streamed and length:
                    await self._move_pivot_row(put_block, number, length)
        with spe.phase("CHUZC"):
            if self._held > _FEW:
                await self._narrow(order.test)
            await self._send()
        return self._sent

    async def _list_candidates(self, block: Block, prices: Buffer, test: RatioTest) -> int:
        """Pack a block's part of the pivot row, and return its length.

        Whenever the candidates fill their buffer they are narrowed down, and if that is not enough, sent.
        """
        arrays = self._products, self._bitmap, prices, *self._pivot_row, self._candidates
        word = length = 0
        while True:
            word, length, self._held, self._bound = await self._spe.run(
                list_candidates, *arrays, block.first, *test, word, length, self._held, self._bound
            )
            if word == self._bitmap.shape[0]:
                return int(length)
            await self._narrow(test)
            if 2 * self._held > len(self._candidates) - 32:
                await self._send()
                await self._spe.wait(REPLY_TAG)

    async def _narrow(self, test: RatioTest) -> None:
        self._held, _, bound = await self._spe.run(narrow, self._candidates, self._held, test.slope)
        self._bound = min(self._bound, bound)

    async def _send(self) -> None:
        if not self._held:
            return
        target = self._views[self._partition.candidates, self._sent, self._sent + self._held]
        await put_block(self._spe, self._views[self._candidates, 0, self._held], target, REPLY_TAG)
        self._sent += self._held
        self._held = 0

    async def _move_pivot_row(
        self, transfer: Callable[..., Awaitable[None]], number: int, length: int
    ) -> None:
        """Put or get a streamed block's part of the pivot row."""
        for local, home in zip(self._pivot_row, self._partition.pivot_rows[number], strict=True):
            await transfer(self._spe, local[: padded(length)], home[: padded(length)], _PRICES_TAG)

    async def update(self, step: DualStep) -> None:
        """Take a dual step along the row that was last priced."""
        spe = self._spe
        with spe.phase("UPDATE"):
            for number, block in enumerate(self._blocks):
                prices, home = self._prices[number]
                entering = step.entering - block.first
                leaving = step.leaving - block.first
                length = self._lengths[number] if step.step else 0
                if not (length or 0 <= entering < block.width or 0 <= leaving < block.width):
                    continue
                if self._streamed:
                    await spe.wait(_PRICES_TAG)
                    await get_block(spe, prices, home, _PRICES_TAG)
                    await self._move_pivot_row(get_block, number, length)
                    await spe.wait(_PRICES_TAG)
                await spe.run(update_prices, prices, *self._pivot_row, length, entering, leaving, *step[2:])
                if self._streamed:
                    await put_block(spe, prices, home, _PRICES_TAG)
            await self.flush()

    async def flush(self) -> None:
        """Wait for all that is on its way to main memory."""
        if self._streamed:
            await self._spe.wait(_PRICES_TAG)
