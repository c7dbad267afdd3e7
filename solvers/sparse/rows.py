"""The matrix [A | I] by rows, in blocks of adjacent columns that a unit can own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from cellsim.chip import Buffer, Chip
from cellsim.runtime.workspace import GRAIN, padded
from solvers.lp.matrix import Integers
from solvers.sparse.matrix import MatrixImage


@dataclass(frozen=True)
class Block:
    """Compressed rows of the `width` columns from `first`, which are numbered from 0 within it."""

    first: int
    width: int
    entries: int
    starts: Buffer
    columns: Buffer
    values: Buffer

    @property
    def nbytes(self) -> int:
        return self.starts.nbytes + self.columns.nbytes + self.values.nbytes


def column_lengths(chip: Chip, matrix: MatrixImage, wanted: NDArray[np.bool_]) -> Integers:
    """The entries of each column that is `wanted`, and 0 for the others."""
    lengths: Integers = np.diff(chip.read(matrix.columns.ends), prepend=0) * wanted
    return lengths


def write_blocks(
    chip: Chip, matrix: MatrixImage, wanted: NDArray[np.bool_], cuts: Sequence[int]
) -> list[Block]:
    """Lay out a block between each two `cuts`, with the entries of the columns that are `wanted`."""
    ends, rows, values = (chip.read(getattr(matrix.columns, part)) for part in ("ends", "rows", "values"))
    owners = np.repeat(np.arange(len(ends), dtype=np.int32), np.diff(ends, prepend=0))
    blocks = []
    for first, stop in pairwise(cuts):
        entries = np.arange(ends[first - 1] if first else 0, ends[stop - 1])
        entries = entries[wanted[owners[entries]]]
        entries = entries[np.argsort(rows[entries], kind="stable")]
        name, room = f"rows of columns {first} to {stop - 1}", padded(len(entries))
        # A DMA can fetch the two aligned groups that hold any row's start and end.
        starts = chip.memory.alloc(f"{name}: starts", padded(matrix.size) + GRAIN, np.int32)
        columns = chip.memory.alloc(f"{name}: columns", room, np.int32)
        block = Block(
            first, stop - first, len(entries), starts, columns, chip.memory.alloc(f"{name}: values", room)
        )
        chip.write(starts, np.searchsorted(rows[entries], np.arange(len(starts))).astype(np.int32))
        chip.write(columns[: len(entries)], owners[entries] - first)
        chip.write(block.values[: len(entries)], values[entries])
        blocks.append(block)
    return blocks
