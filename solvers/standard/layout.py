"""Who owns which rows and columns, what stays in the local stores, and how much room that takes."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cellsim.runtime import Stream
from cellsim.runtime.collectives.communicator import communicator_footprint
from cellsim.runtime.transfers import LARGEST_DMA, LINE, QUADWORD, round_up
from solvers.standard.field_indices import COLUMN_FIELDS, HELD, ROW_FIELDS
from solvers.standard.settings import Precision

MOST_LISTED_ROWS = 128
"""Rows of the tableau that one DMA list moves."""


def padded_shape(shape: tuple[int, int], stages: tuple[Precision, ...]) -> tuple[int, int]:
    """The shape with dummy rows and columns added, so that every part can be moved by DMA."""
    itemsize = min(np.dtype(precision).itemsize for precision in stages)
    height, width = (max(size, 1) for size in shape)
    return round_up(height, QUADWORD // itemsize), round_up(width, _granule(width, itemsize))


def _granule(width: int, itemsize: int) -> int:
    """Wide rows are cut at 128-byte lines, where DMA is fastest; narrow ones at quadwords."""
    return (LINE if width * itemsize >= 8 * LINE else QUADWORD) // itemsize


def cut(span: range, count: int, multiple: int) -> list[range]:
    """`count` consecutive ranges, as even as can be when each is cut at a `multiple` from the start."""
    units = -(-len(span) // multiple)
    edges = [min(span.start + -(-units * n // count) * multiple, span.stop) for n in range(count + 1)]
    return [range(start, stop) for start, stop in pairwise(edges)]


def cut_below(span: range, longest: int, multiple: int) -> list[range]:
    """The fewest even ranges that are no longer than `longest`."""
    if not span:
        return []
    return cut(span, -(-len(span) // (longest // multiple * multiple)), multiple)


def records_footprint(members: int, words: int) -> int:
    """The bytes of the communicator's buffers and of the entering and leaving records."""
    return communicator_footprint(members, words) + 2 * round_up(4 * words, LINE)


@dataclass(frozen=True)
class Layout:
    """Where the data of one precision lives. What is not resident stays in main memory and is streamed."""

    precision: Precision
    height: int
    width: int
    members: int
    by_mailbox: bool
    block: int
    buffers: int
    buffer_size: int
    panel_width: int
    """The tableau is updated a panel of columns at a time, with that part of the pivot rows at hand."""
    resident_rows: int = 0
    """How many of its rows each SPE keeps."""
    resident_row_state: bool = False
    resident_column_state: bool = False

    @property
    def itemsize(self) -> int:
        return np.dtype(self.precision).itemsize

    @property
    def quad(self) -> int:
        """Elements in a quadword."""
        return QUADWORD // self.itemsize

    @property
    def row_ranges(self) -> list[range]:
        return cut(range(self.height), self.members, self.quad)

    @property
    def column_ranges(self) -> list[range]:
        """The columns that each member prices."""
        if self.by_mailbox:
            return [range(self.width)] + [range(0)] * (self.members - 1)
        return cut(range(self.width), self.members, self.multiple(self.width // self.members))

    @property
    def record_words(self) -> int:
        return round_up(HELD + self.block, self.quad) * self.itemsize // 4

    @property
    def list_length(self) -> int:
        return MOST_LISTED_ROWS + ROW_FIELDS + self.block

    @property
    def panel_size(self) -> int:
        """Elements of the buffer for a panel, which also serves for the two vectors of a refresh."""
        return max(self.block, 2) * self.panel_width

    def multiple(self, longest: int) -> int:
        """Where columns are cut into parts of up to `longest`."""
        line = LINE // self.itemsize
        return line if longest >= 4 * line else self.quad

    def longest_part(self, elements: int) -> int:
        """How many positions of so many `elements` each fit a buffer, as up to three operands."""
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
            + records_footprint(self.members, self.record_words)
            + round_up(8 * self.block, LINE)
            + self._arrays(1, self.panel_size)
            + self._arrays(self.width, self.resident_rows)
            + self.row_state_bytes * self.resident_row_state
            + self.column_state_bytes * self.resident_column_state
        )

    @property
    def workable(self) -> bool:
        """Whether a buffer holds the smallest step of every pass."""
        smallest = min(self.longest_part(ROW_FIELDS + self.block + self.quad), self.widest_tile)
        return min(smallest, self.panel_width) >= self.quad

    def record(self) -> dict[str, int | str]:
        """What a user may want to know of it."""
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
