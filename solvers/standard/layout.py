"""Decide, from the sizes alone, who owns which rows and columns and what stays in the local stores."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from cellsim.errors import InputError
from cellsim.runtime import Stream
from cellsim.runtime.team import member_footprint
from cellsim.runtime.transfers import LARGEST_DMA, LINE, QUADWORD, round_up
from solvers.standard.fields import COLUMN_FIELDS, HELD, ROW_FIELDS
from solvers.standard.settings import Precision, Settings

MOST_LISTED_ROWS = 128
"""Rows of the tableau that one DMA list moves."""
LARGEST_BLOCK = 256
_SMALL_BUFFER = 16384
_LARGE_BUFFER = 65536
_BUFFER_STEP = 1024
_RESIDENT_BUFFER = 4096
_NARROWEST_PANEL = 64
_MOST_SPES_SUGGESTED = 4096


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
    def resident(self) -> bool:
        return self.resident_rows >= len(self.row_ranges[0])

    @property
    def record_length(self) -> int:
        return round_up(HELD + self.block, self.quad)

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

    def longest_part(self, elements: int, operands: int = 3) -> int:
        """How many positions of so many `elements` each fit a buffer, in that many operands."""
        room = self.buffer_size - (operands - 1) * LINE
        return max(room, 0) // (elements * self.itemsize) // self.quad * self.quad

    @property
    def widest_tile(self) -> int:
        """The most columns of a streamed tile, which has a quadword of rows at least."""
        fitting = self.longest_part(self.quad) - self._beside_tile
        return min(fitting // self.quad * self.quad, LARGEST_DMA // self.itemsize)

    def tile_rows(self, width: int, *, alone: bool = False) -> int:
        """The most rows of a tile of `width` columns, `alone` in a buffer or with its rows' state."""
        rows = self.longest_part(width, 1) if alone else self.longest_part(width + self._beside_tile)
        return min(rows, MOST_LISTED_ROWS)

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
            + self._arrays(1, self.panel_size, 8 * self.block // self.itemsize)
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


def shared_footprint(members: int, record_words: int) -> int:
    """The bytes of the team's buffers and of the entering and leaving records, which serve every precision."""
    return member_footprint(members, record_words) + 2 * round_up(4 * record_words, LINE)


def plan(shape: tuple[int, int], precision: Precision, settings: Settings, free: int) -> Layout:
    """The layout of a padded `shape` on SPEs that have `free` bytes each beside their code and stack.

    A block that is too large for the local stores is reduced.
    """
    height, width = shape
    members, buffers = max(settings.spes, 1), settings.buffers
    blank = Layout(precision, height, width, members, settings.by_mailbox, 1, buffers, 0, width)
    if settings.spes == 0:
        return replace(blank, block=_wanted_block(blank, settings, resident=True), resident_rows=height)
    if settings.residency != "stream":
        layout = _resident(blank, settings, free)
        if _needs(layout) <= free and layout.workable:
            return layout
        if settings.residency == "resident" and layout.workable:
            raise InputError(_shortage(layout, settings, free))
    for block in range(_wanted_block(blank, settings, resident=False), 0, -1):
        layout = _streamed(replace(blank, block=block), settings, free)
        if _needs(layout) <= free and layout.workable:
            return layout
    raise InputError(_buffer_fault(layout, settings, free))


def _needs(layout: Layout) -> int:
    # A record's size is reckoned in doubles, since the records of a mixed solve serve both precisions.
    return layout.footprint + shared_footprint(layout.members, 2 * layout.record_length)


def _wanted_block(layout: Layout, settings: Settings, *, resident: bool) -> int:
    """Holding back K pivots divides the traffic by K, but costs about K (rows + columns) / 2 more a pivot."""
    if settings.block is not None:
        return min(settings.block, LARGEST_BLOCK)
    if settings.by_mailbox:
        return 1
    enough = 4 if resident else 16 * (8 // layout.itemsize)
    return max(1, min(enough, layout.height // 4, layout.width // 4))


def _resident(blank: Layout, settings: Settings, free: int) -> Layout:
    """The best layout with everything in the local stores, or if none fits the smallest."""
    block = _wanted_block(blank, settings, resident=True)
    layout = replace(
        blank,
        block=block,
        buffer_size=settings.buffer_size or max(_RESIDENT_BUFFER, 2 * QUADWORD * (HELD + block)),
        resident_rows=len(blank.row_ranges[0]),
        resident_row_state=True,
        resident_column_state=True,
    )
    while _needs(layout) > free:
        if layout.panel_width > _NARROWEST_PANEL:
            layout = replace(layout, panel_width=round_up(layout.panel_width // 2, layout.quad))
        elif settings.block is None and layout.block > 1:
            layout = replace(layout, block=layout.block // 2, panel_width=layout.width)
        else:
            break
    return layout


def _streamed(layout: Layout, settings: Settings, free: int) -> Layout:
    """Give the buffers and the panel their room, then the states, then as many rows as fit.

    Large buffers mean fewer commands. They get room from the rows only if few of those could stay anyway.
    """
    if settings.buffer_size is not None:
        return _with_buffers(layout, settings, free, settings.buffer_size)
    size = min(_SMALL_BUFFER, free // (2 * layout.buffers) // LINE * LINE)
    best = _with_buffers(layout, settings, free, size)
    while (size := size + _BUFFER_STEP) <= _LARGE_BUFFER:
        larger = _with_buffers(layout, settings, free, size)
        states = (larger.resident_row_state, larger.resident_column_state)
        if _needs(larger) > free or states != (best.resident_row_state, best.resident_column_state) and best.workable:
            break
        if best.resident_rows * 8 >= len(best.row_ranges[0]) and best.workable:
            break
        best = larger
    return best


def _with_buffers(layout: Layout, settings: Settings, free: int, size: int) -> Layout:
    layout = replace(layout, buffer_size=size, panel_width=0)
    room = min(free // 6, free - _needs(layout) - LINE)
    widest = min(layout.width, layout.widest_tile, room // (max(layout.block, 2) * layout.itemsize))
    layout = replace(layout, panel_width=max(widest, 0) // layout.quad * layout.quad)
    if _needs(layout) + layout.row_state_bytes <= free:
        layout = replace(layout, resident_row_state=True)
    if _needs(layout) + layout.column_state_bytes <= free:
        layout = replace(layout, resident_column_state=True)
    if settings.residency == "stream":
        return layout
    rows = max(free - _needs(layout) - LINE, 0) // (layout.width * layout.itemsize)
    return replace(layout, resident_rows=min(rows // layout.quad * layout.quad, len(layout.row_ranges[0])))


def _shortage(layout: Layout, settings: Settings, free: int) -> str:
    def fits(members: int) -> bool:
        return _needs(_resident(replace(layout, members=members), settings, free)) <= free

    most = min(layout.height // layout.quad, _MOST_SPES_SUGGESTED)
    enough = next((count for count in range(layout.members + 1, most + 1) if fits(count)), None)
    remedy = (
        f"it takes {enough} SPEs, {enough - layout.members} more" if enough else "no number of SPEs is enough"
    )
    return (
        f"the tableau cannot be resident: each SPE needs {_needs(layout):,} bytes and has {free:,} free, "
        f"so {_needs(layout) - free:,} bytes are missing; {remedy}. --residency auto streams what does not fit"
    )


def _buffer_fault(layout: Layout, settings: Settings, free: int) -> str:
    if _needs(replace(layout, panel_width=layout.quad)) > free or settings.buffer_size is None:
        wanted = f"{layout.buffers} x {layout.buffer_size:,} bytes of" if settings.buffer_size else "the"
        return (
            f"a local store has {max(free, 0):,} bytes free beside the solver's code and stack, "
            f"too few for {wanted} buffers and the solver's other data"
        )
    least = layout.buffer_size
    while not replace(layout, buffer_size=least, panel_width=layout.quad).workable:
        least += QUADWORD
    return f"a buffer of {layout.buffer_size:,} bytes is too small: the solver needs {least:,} or more"
