"""The host's plan for the SPEs: which columns each owns, and what of them stays in its local store."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from math import ceil
from typing import NamedTuple

import numpy as np

from cellsim.chip import Buffer, Chip
from cellsim.errors import InputError
from cellsim.runtime.transfers import LINE
from cellsim.runtime.workspace import ALIGNMENT, padded, store_too_small
from solvers.dual.field_indices import CANDIDATE_FIELDS, PRICE_FIELDS
from solvers.dual.memory_layout import DualLayout
from solvers.sparse.forrest_tomlin.factor import SparseArrays
from solvers.sparse.pricing import LONGEST_CHUNK, Block, Pricer, write_blocks

LEAST_ROOM = 16384
"""The bytes of local store that the owner of a partition needs at least."""
_COLUMN_BYTES = 8 * PRICE_FIELDS + 8 + 12 + 1
"""A column's prices, its product, its place in the packed pivot row, and its bit."""
_COLUMN_WORK = 2
"""The ratio test and the update of a column count as so many of its nonzeros."""
_LEAST_CHUNK = 64
_MARGIN = 12 * LINE
"""The most bytes that are lost in rounding each buffer up to whole lines."""


class Partition(NamedTuple):
    """One SPE's columns, and its buffers in main memory."""

    blocks: tuple[Block, ...]
    chunk: int
    """The rows that the SPE prices at a time, and the candidates that it can hold."""
    resident_matrix: bool
    resident_prices: bool
    prices: Buffer
    """The prices of all the columns."""
    pivot_rows: tuple[SparseArrays, ...]
    """Where each block's part of the pivot row waits for the update, if the prices are streamed."""
    candidates: Buffer

    def describe(self) -> dict[str, int | str]:
        """The partition's entry in the record's `layouts`."""
        return {
            "columns": sum(block.width for block in self.blocks),
            "nonzeros": sum(block.entries for block in self.blocks),
            "blocks": len(self.blocks),
            "matrix": "resident" if self.resident_matrix else "streamed",
            "prices": "resident" if self.resident_prices else "streamed",
        }


def partition_columns(chip: Chip, layout: DualLayout, rooms: Sequence[int]) -> list[Partition]:
    """Divide the columns, by about equal work, among SPEs that have so many free bytes each."""
    if min(rooms) < LEAST_ROOM:
        raise store_too_small(chip.machine, LEAST_ROOM - min(rooms))
    widest = [_spare_bytes(room, streams=True) // _COLUMN_BYTES // ALIGNMENT * ALIGNMENT for room in rooms]
    residency = layout.options.residency
    alloc = chip.memory.alloc
    partitions = []
    for rank, blocks in enumerate(_assign_blocks(chip, layout, widest)):
        width = sum(block.width for block in blocks)
        needed = _COLUMN_BYTES * width + sum(array.nbytes for block in blocks for array in block.arrays)
        resident_prices = len(blocks) <= 1 and residency != "stream"
        resident_matrix = resident_prices and needed <= _spare_bytes(rooms[rank], streams=False)
        if residency == "resident" and not resident_matrix:
            raise InputError(
                f"spe{rank}'s partition of the columns takes {needed:,} bytes, and cannot stay in its local "
                "store; use --residency auto"
            )
        rows = tuple(
            SparseArrays.new(alloc, "pivot row", each.width) for each in blocks if not resident_prices
        )
        candidates = alloc("an SPE's candidates", (padded(width), CANDIDATE_FIELDS))
        chunk = _chunk(rooms[rank])
        partitions.append(
            Partition(tuple(blocks), chunk, resident_matrix, resident_prices, layout.prices, rows, candidates)
        )
    return partitions


def _chunk(room: int) -> int:
    return min(max(room // 400 // 32 * 32, _LEAST_CHUNK), LONGEST_CHUNK)


def _spare_bytes(room: int, streams: bool) -> int:
    """The bytes that are left for the columns, beside the buffers of one chunk."""
    chunk = _chunk(room)
    return room - _MARGIN - 8 * CANDIDATE_FIELDS * chunk - Pricer.footprint(chunk, streams)


def _assign_blocks(chip: Chip, layout: DualLayout, widest: Sequence[int]) -> list[list[Block]]:
    """Write each SPE's blocks, none wider than its `widest`. If it needs several, the SPEs' alternate."""
    lengths = np.diff(chip.read(layout.matrix.columns.ends), prepend=0)
    work = np.cumsum((lengths + _COLUMN_WORK) * layout.movable)
    parts = len(widest) * ceil(len(work) / sum(widest))
    inner = np.searchsorted(work, work[-1] * np.arange(1, parts) / parts)
    aligned = (inner + ALIGNMENT // 2) // ALIGNMENT * ALIGNMENT
    cuts = [0]
    ranks = []
    # A part of equal work may be empty, or may be too wide and so be cut again.
    for number, (first, stop) in enumerate(pairwise([0, *aligned.tolist(), len(work)])):
        rank = number % len(widest)
        pieces = ceil((stop - first) / widest[rank])
        cuts += [first + (stop - first) // ALIGNMENT * (k + 1) // pieces * ALIGNMENT for k in range(pieces)]
        ranks += [rank] * pieces
    owned: list[list[Block]] = [[] for _ in widest]
    for rank, block in zip(ranks, write_blocks(chip, layout.matrix, layout.movable, cuts), strict=True):
        owned[rank].append(block)
    return owned
