"""Who owns which rows and columns, what stays in the local stores, and how much room that takes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import ceil

import numpy as np

from cellsim.runtime import Stream
from cellsim.runtime.collectives.communicator import communicator_footprint
from cellsim.runtime.transfers import LARGEST_DMA, LINE, QUADWORD, round_up
from solvers.standard.field_indices import COLUMN_FIELDS, HELD, ROW_FIELDS
from solvers.standard.options import StandardOptions

Precision = type[np.float32] | type[np.float64]

MOST_LISTED_ROWS = 128
"""The most rows of the tableau that one DMA list moves."""


def precisions(options: StandardOptions) -> tuple[Precision, ...]:
    """The precision of each stage of a solve, the lowest first."""
    if options.precision == "mixed":
        return (np.float32, np.float64)
    return (np.float32,) if options.precision == "single" else (np.float64,)


def padded_shape(shape: tuple[int, int], options: StandardOptions) -> tuple[int, int]:
    """The shape with dummy rows and columns added, so that every part can be moved by DMA."""
    itemsize = np.dtype(precisions(options)[0]).itemsize
    height, width = (max(size, 1) for size in shape)
    # Wide rows are cut at 128-byte lines, where DMA is fastest, and narrow ones at quadwords.
    granule = LINE if width * itemsize >= 8 * LINE else QUADWORD
    return round_up(height, QUADWORD // itemsize), round_up(width, granule // itemsize)


def split(span: range, count: int, multiple: int) -> list[range]:
    """Split a range into `count` parts, as evenly as cuts at a `multiple` from its start allow."""
    units = ceil(len(span) / multiple)
    edges = [min(span.start + ceil(units * n / count) * multiple, span.stop) for n in range(count + 1)]
    return [range(start, stop) for start, stop in pairwise(edges)]


def split_at_most(span: range, longest: int, multiple: int) -> list[range]:
    """Split a range into the fewest even parts that are no longer than `longest`."""
    if not span:
        return []
    return split(span, ceil(len(span) / (longest // multiple * multiple)), multiple)


def records_footprint(workers: int, words: int) -> int:
    """The bytes of the communicator's buffers and of the entering and leaving records."""
    return communicator_footprint(workers, words) + 2 * round_up(4 * words, LINE)


@dataclass(frozen=True)
class Layout:
    """Where the data of one precision lives. What is not resident stays in main memory and is streamed."""

    precision: Precision
    height: int
    width: int
    workers: int
    by_mailbox: bool
    buffers: int
    panel_width: int
    """The tableau is updated a panel of columns at a time, with that part of the pivot rows at hand."""
    buffer_size: int = 0
    block: int = 1
    """The most pivots that are held back."""
    resident_rows: int = 0
    """How many of its rows each SPE keeps."""
    resident_row_state: bool = False
    resident_column_state: bool = False

    @cached_property
    def itemsize(self) -> int:
        return np.dtype(self.precision).itemsize

    @cached_property
    def quad(self) -> int:
        """The number of elements in a quadword."""
        return QUADWORD // self.itemsize

    @cached_property
    def row_ranges(self) -> list[range]:
        return split(range(self.height), self.workers, self.quad)

    @cached_property
    def column_ranges(self) -> list[range]:
        """The columns that each worker prices."""
        if self.by_mailbox:
            return [range(self.width)] + [range(0)] * (self.workers - 1)
        return split(range(self.width), self.workers, self._column_multiple(self.width // self.workers))

    @property
    def record_words(self) -> int:
        return round_up(HELD + self.block, self.quad) * self.itemsize // 4

    @property
    def list_length(self) -> int:
        return MOST_LISTED_ROWS + ROW_FIELDS + self.block

    @property
    def panel_size(self) -> int:
        """The elements of the panel's buffer, which also holds the two vectors of a rebuild."""
        return max(self.block, 2) * self.panel_width

    def quadword_of(self, position: int) -> slice:
        """The positions that share a quadword with this one, which is the least that a DMA here moves."""
        start = position - position % self.quad
        return slice(start, start + self.quad)

    def split_columns(self, span: range, longest: int) -> list[range]:
        return split_at_most(span, longest, self._column_multiple(longest))

    def _column_multiple(self, longest: int) -> int:
        """Long parts are cut at lines, and short ones at quadwords."""
        line = LINE // self.itemsize
        return line if longest >= 4 * line else self.quad

    def longest_part(self, elements: int) -> int:
        """How many positions fit a buffer, if each has so many `elements` in up to three operands."""
        room = self.buffer_size - 2 * LINE
        return max(room, 0) // (elements * self.itemsize) // self.quad * self.quad

    @property
    def widest_tile(self) -> int:
        """The most columns of a streamed tile, which has a quadword of rows at least."""
        fitting = self.longest_part(self.quad) - self._beside_tile
        return min(fitting // self.quad * self.quad, LARGEST_DMA // self.itemsize)

    def tile_rows(self, width: int) -> int:
        """The most rows of a tile of `width` columns that shares a buffer with those rows' state."""
        return min(self.longest_part(width + self._beside_tile), MOST_LISTED_ROWS)

    @property
    def _beside_tile(self) -> int:
        """The elements that travel with each row of a tile: its multipliers, and two fields."""
        return self.block + 2

    @property
    def row_state_bytes(self) -> int:
        return self._arrays(len(self.row_ranges[0]), ROW_FIELDS, self.block)

    @property
    def column_state_bytes(self) -> int:
        return self._arrays(len(self.column_ranges[0]), COLUMN_FIELDS, 0 if self.by_mailbox else self.block)

    @property
    def footprint(self) -> int:
        """The bytes that the fullest SPE needs for data."""
        return (
            Stream.footprint(self.buffers, self.buffer_size, self.list_length)
            + records_footprint(self.workers, self.record_words)
            + round_up(8 * self.block, LINE)
            + self._arrays(1, self.panel_size)
            + self._arrays(self.width, self.resident_rows)
            + self.row_state_bytes * self.resident_row_state
            + self.column_state_bytes * self.resident_column_state
        )

    def fits(self, free: int) -> bool:
        """Whether the data fits `free` bytes, and a buffer holds the smallest step of every pass."""
        smallest = min(self.longest_part(ROW_FIELDS + self.block + self.quad), self.widest_tile)
        return self.footprint <= free and min(smallest, self.panel_width) >= self.quad

    def record(self) -> dict[str, int | str]:
        """The layout as a solve's record shows it."""
        resident = sum(min(len(rows), self.resident_rows) for rows in self.row_ranges)
        return {
            "precision": "single" if self.precision is np.float32 else "double",
            "block": self.block,
            "buffers": self.buffers,
            "buffer_size": self.buffer_size,
            "resident_rows": resident,
            "streamed_rows": self.height - resident,
        }

    def _arrays(self, length: int, *rows: int) -> int:
        return sum(round_up(count * length * self.itemsize, LINE) for count in rows)
