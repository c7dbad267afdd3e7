"""An SPE's work on its share of the columns: PRICE, the first pass of CHUZC, and the reduced costs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cellsim.chip import Buffer, Chip, Spe
from cellsim.runtime.boss_worker import REPLY_TAG as OUT
from cellsim.runtime.transfers import get_block, put_block
from cellsim.runtime.workspace import padded
from solvers.dual import field_indices as fields
from solvers.dual.choices import Step, Test
from solvers.dual.kernels.columns import list_candidates, update_prices
from solvers.dual.kernels.ratios import narrow
from solvers.dual.planning import Plan
from solvers.primal.field_indices import INFINITY
from solvers.sparse.kernels.bitmap import mark_words
from solvers.sparse.pricing import PRICING_KERNELS, Pricer
from solvers.sparse.rows import Block

SHARE_KERNELS = *PRICING_KERNELS, list_candidates, narrow, update_prices
_ROWS, _PRICES = range(2)
"""DMA tags."""
_FEW = 4
"""So few candidates are sent as they are."""


class Homes(NamedTuple):
    """A share's places in main memory."""

    prices: Buffer
    """Those of all the columns."""
    candidates: Buffer
    rows: list[tuple[Buffer, Buffer]]
    """Where each block's part of the pivot row waits for the update, if the prices are streamed."""

    @classmethod
    def new(cls, chip: Chip, plan: Plan, prices: Buffer) -> Homes:
        alloc, widths = chip.memory.alloc, [block.width for block in plan.blocks]
        rows = [
            (alloc("pivot row's columns", width, np.int32), alloc("pivot row's entries", width))
            for width in ([] if plan.resident_prices else widths)
        ]
        return cls(prices, alloc("an SPE's candidates", (padded(sum(widths)), fields.CANDIDATE_FIELDS)), rows)


class Share:
    """Call `open` first. Streamed blocks take turns in the buffers that a resident one has to itself."""

    def __init__(self, spe: Spe, plan: Plan, homes: Homes) -> None:
        self._spe, self._plan, self._homes, self._blocks = spe, plan, homes, list(plan.blocks)
        self._pricer = Pricer(spe, plan.chunk, not plan.resident_matrix, _ROWS)
        widest = padded(max((block.width for block in plan.blocks), default=0))
        self._products, self._marks = (
            spe.alloc("products", widest),
            spe.alloc("marks", mark_words(widest), np.int32),
        )
        self._row = (
            spe.alloc("pivot row's columns", widest, np.int32),
            spe.alloc("pivot row's entries", widest),
        )
        self._candidates = spe.alloc("candidates", (plan.chunk, fields.CANDIDATE_FIELDS))
        prices = spe.alloc("prices", (widest, fields.PRICE_FIELDS))
        self._prices = [
            (prices[: block.width].reshape(-1), homes.prices[block.first :][: block.width].reshape(-1))
            for block in plan.blocks
        ]
        self._counts = [0] * len(plan.blocks)
        """The length of each block's part of the pivot row."""
        self._found = self._sent = 0
        self._bound = INFINITY

    async def open(self) -> None:
        if self._plan.resident_matrix:
            self._blocks = [await self._pricer.keep(block) for block in self._blocks]

    async def price(self, rows: Buffer, values: Buffer, count: int, test: Test, fresh: bool) -> int:
        """Put the candidates in their home, and give their number. If `fresh`, the boss has new prices."""
        spe, streamed = self._spe, not self._plan.resident_prices
        self._found, self._sent, self._bound = 0, 0, INFINITY
        self._pricer.forget()
        for number, (block, (prices, home)) in enumerate(zip(self._blocks, self._prices, strict=True)):
            with spe.phase("PRICE"):
                if streamed or fresh:
                    await get_block(spe, prices, home, _PRICES)
                await self._pricer.add(self._products, self._marks, block, rows, values, count)
            with spe.phase("CHUZC"):
                if streamed or fresh:
                    await spe.wait(_PRICES)
                self._counts[number] = length = await self._list(block, prices, test)
                if streamed and length:
                    for near, far in zip(self._row, self._homes.rows[number], strict=True):
                        await put_block(spe, near[: padded(length)], far[: padded(length)], _PRICES)
        with spe.phase("CHUZC"):
            if self._found > _FEW:
                await self._narrow(test)
            await self._send()
        return self._sent

    async def _list(self, block: Block, prices: Buffer, test: Test) -> int:
        """Whenever the candidates fill their buffer, narrow them down; if that is not enough, send them."""
        arrays = self._products, self._marks, prices, *self._row, self._candidates
        word = length = 0
        while True:
            word, length, self._found, self._bound = await self._spe.run(
                list_candidates, *arrays, block.first, *test, word, length, self._found, self._bound
            )
            if word == len(self._marks):
                return int(length)
            await self._narrow(test)
            if 2 * self._found > len(self._candidates) - 32:
                await self._send()
                await self._spe.wait(OUT)

    async def _narrow(self, test: Test) -> None:
        self._found, _, bound = await self._spe.run(narrow, self._candidates, self._found, test.slope)
        self._bound = min(self._bound, bound)

    async def _send(self) -> None:
        found, sent = self._found, self._sent
        await put_block(self._spe, self._candidates[:found], self._homes.candidates[sent : sent + found], OUT)
        self._found, self._sent = 0, sent + found

    async def update(self, step: Step) -> None:
        """Take a dual step along the row that was last priced."""
        spe, streamed = self._spe, not self._plan.resident_prices
        with spe.phase("UPDATE"):
            for number, (block, (prices, home)) in enumerate(zip(self._blocks, self._prices, strict=True)):
                entering, leaving = step.entering - block.first, step.leaving - block.first
                length = self._counts[number] if step.step else 0
                if not (length or 0 <= entering < block.width or 0 <= leaving < block.width):
                    continue
                if streamed:
                    await spe.wait(_PRICES)
                    await get_block(spe, prices, home, _PRICES)
                    for near, far in zip(self._row, self._homes.rows[number], strict=True):
                        await get_block(spe, near[: padded(length)], far[: padded(length)], _PRICES)
                    await spe.wait(_PRICES)
                await spe.run(update_prices, prices, *self._row, length, entering, leaving, *step[2:])
                if streamed:
                    await put_block(spe, prices, home, _PRICES)
            await self.rest()

    async def rest(self) -> None:
        """Finish all that is on its way to main memory."""
        if not self._plan.resident_prices:
            await self._spe.wait(_PRICES)
