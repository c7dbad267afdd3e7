"""Who owns the columns: prices them, lists their candidates, and updates their reduced costs."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Protocol

import numpy as np

from cellsim.chip import Buffer
from cellsim.runtime.workspace import Code, Workspace
from solvers.dual import field_indices as fields
from solvers.dual.choices import Step, Test
from solvers.dual.kernels.columns import list_candidates, update_prices
from solvers.primal.field_indices import INFINITY
from solvers.sparse.forrest_tomlin.factor import Packed
from solvers.sparse.kernels.bitmap import mark_words
from solvers.sparse.kernels.rowwise import add_rows
from solvers.sparse.rows import Block

COLUMN_CODE = Code(indexing=(add_rows, list_candidates, update_prices))
_FEW = 96
"""The room that the candidates are given first. They seldom need more, and so much stays in the cache."""


def first_rows(matrix: Buffer) -> Callable[[int], Buffer]:
    """Gives views of so many rows. The host runs a kernel faster on the very views that it has had before."""
    return lru_cache(_FEW)(lambda count: matrix[:count])


class Columns(Protocol):
    """The columns as the boss sees them."""

    async def price(self, row: Packed, test: Test) -> Buffer:
        """PRICE a row of the inverse, and give the candidates of the ratio test, in main memory."""

    async def update(self, step: Step) -> None:
        """Take a step along the row that was last priced. It need only be done by the next `price`."""

    async def recall(self) -> None:
        """The boss is about to write the prices afresh in main memory. Later steps start from those."""


class OwnColumns:
    """The boss's own work on one block that has all the columns."""

    def __init__(self, space: Workspace, block: Block, prices: Buffer) -> None:
        self._run, self._block, self._prices = space.run, block, prices.reshape(-1)
        self._pricing, self._choosing, self._updating = map(space.unit.phase, ("PRICE", "CHUZC", "UPDATE"))
        self._products = space.alloc("products of PRICE", block.width)
        self._marks = space.alloc("marks of PRICE", mark_words(block.width), np.int32)
        self._row = Packed.new(space, "pivot row", block.width)
        self._candidates = space.alloc("candidates", (block.width + 32, fields.CANDIDATE_FIELDS))
        self._firsts = first_rows(self._candidates)
        self._few = self._firsts(_FEW)

    async def price(self, row: Packed, test: Test) -> Buffer:
        block, packed, products, marks = self._block, self._row, self._products, self._marks
        with self._pricing:
            matrix = block.starts, block.columns, block.values
            await self._run(add_rows, products, marks, *matrix, row.indices, row.values, row.count)
        with self._choosing:
            arrays = products, marks, self._prices, packed.indices, packed.values
            so_far = await self._run(list_candidates, *arrays, self._few, 0, *test, 0, 0, 0, INFINITY)
            if so_far[0] < len(marks):
                so_far = await self._run(list_candidates, *arrays, self._candidates, 0, *test, *so_far)
            _, packed.count, found, _ = so_far
        return self._firsts(found)

    async def update(self, step: Step) -> None:
        with self._updating:
            row = self._row
            await self._run(update_prices, self._prices, row.indices, row.values, row.count, *step)

    async def recall(self) -> None:
        """They are never anywhere else."""
