"""The host's plan for the SPEs: which columns each owns, and what of them stays in its local store."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cellsim.chip import Chip
from cellsim.errors import InputError
from cellsim.runtime.transfers import LINE
from cellsim.runtime.workspace import GRAIN
from solvers.dual import field_indices as fields
from solvers.dual.memory_layout import Image
from solvers.lp.matrix import Integers
from solvers.sparse.pricing import LONGEST_CHUNK, Pricer
from solvers.sparse.rows import Block, column_lengths, write_blocks

COLUMN_BYTES = 8 * fields.PRICE_FIELDS + 8 + 12 + 1
"""A column's prices, its product, its place in the packed pivot row, and its mark."""
_COLUMN_WORK = 2
"""The ratio test and the update of a column count as so many of its nonzeros."""
_LEAST_CHUNK = 64
_MARGIN = 12 * LINE
"""What rounding each buffer up to whole lines can take."""
LEAST_ROOM = 16384


@dataclass(frozen=True)
class Plan:
    """One SPE's share of the columns."""

    blocks: tuple[Block, ...]
    chunk: int
    """The rows that it prices at a time, and the candidates that it can hold."""
    resident_matrix: bool
    resident_prices: bool

    @property
    def layout(self) -> dict[str, int | str]:
        return {
            "columns": sum(block.width for block in self.blocks),
            "nonzeros": sum(block.entries for block in self.blocks),
            "blocks": len(self.blocks),
            "matrix": "resident" if self.resident_matrix else "streamed",
            "prices": "resident" if self.resident_prices else "streamed",
        }


def plan_shares(chip: Chip, image: Image, rooms: Sequence[int], residency: str) -> list[Plan]:
    """Share the columns among SPEs that have so many free bytes each, with about equal nonzeros.

    A share that is too wide for its local store is several blocks, which alternate with the other SPEs'.
    """
    if (least := min(rooms)) < LEAST_ROOM:
        size = chip.machine.spe.local_store
        enough = -(-(size + LEAST_ROOM - least) // 1024) * 1024
        raise InputError(
            f"a local store of {size:,} bytes cannot hold the code and the least buffers; "
            f"use --set spe.local_store={enough} or more"
        )
    chunks = [min(max(room // 400 // 32 * 32, _LEAST_CHUNK), LONGEST_CHUNK) for room in rooms]
    spare = [
        [
            room - _MARGIN - 8 * fields.CANDIDATE_FIELDS * chunk - Pricer.footprint(chunk, streams)
            for streams in (False, True)
        ]
        for room, chunk in zip(rooms, chunks, strict=True)
    ]
    widest = [streaming // COLUMN_BYTES // GRAIN * GRAIN for _, streaming in spare]
    work = np.cumsum(column_lengths(chip, image.matrix, image.movable) + _COLUMN_WORK * image.movable)
    cuts = _even_cuts(work, len(rooms) * -(-len(work) // sum(widest)))

    owners, finer = [], [0]
    for number, (first, stop) in enumerate(pairwise(cuts)):
        owner = number % len(rooms)
        parts = -(-(stop - first) // widest[owner])
        finer += [first + (stop - first) // GRAIN * (part + 1) // parts * GRAIN for part in range(parts)]
        owners += [owner] * parts
    blocks, plans = write_blocks(chip, image.matrix, image.movable, finer), []
    for rank, (chunk, (room, _)) in enumerate(zip(chunks, spare, strict=True)):
        own = tuple(block for block, owner in zip(blocks, owners, strict=True) if owner == rank)
        keeps = len(own) <= 1 and residency != "stream"
        needed = sum(block.nbytes + COLUMN_BYTES * block.width for block in own)
        plans.append(Plan(own, chunk, keeps and needed <= room, keeps))
        if residency == "resident" and not plans[-1].resident_matrix:
            raise InputError(
                f"spe{rank}'s share of the columns takes {needed:,} bytes, and cannot stay in its local "
                "store; use more SPEs, or --residency auto"
            )
    return plans


def _even_cuts(work: Integers, parts: int) -> list[int]:
    """Aligned cuts between parts of about equal work, given its running sum. A part may be empty."""
    inner = np.searchsorted(work, work[-1] * np.arange(1, parts) / parts)
    return [0, *((inner + GRAIN // 2) // GRAIN * GRAIN).tolist(), len(work)]
