"""The planner, which chooses a layout from the sizes of the problem and of the local stores."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cellsim.runtime.transfers import LINE, QUADWORD, round_up
from solvers.standard.field_indices import HELD
from solvers.standard.layout import Layout, Precision, padded_shape, precisions, records_footprint
from solvers.standard.options import StandardOptions
from solvers.standard.termination import REBUILD_INTERVAL

_LARGEST_BLOCK = REBUILD_INTERVAL
"""A rebuild applies the pivots that are held back, so a larger block would never fill."""
_RESIDENT_BLOCK = 4
_STREAMED_BLOCK: dict[Precision, int] = {np.float64: 16, np.float32: 32}
_SMALL_TABLEAU = 1 << 17
"""A streamed tableau with at most so many entries gets half the block."""
_RESIDENT_BUFFER = 4096
_SMALL_BUFFER = 16384
_LARGE_BUFFER = 65536
_NARROWEST_RESIDENT_PANEL = 64
_WIDEST_STREAMED_PANEL = 1024


def largest_block(options: StandardOptions) -> int:
    """The most pivots that any layout for these options holds back."""
    return min(options.block or _STREAMED_BLOCK[precisions(options)[0]], _LARGEST_BLOCK)


def plan_stages(shape: tuple[int, int], options: StandardOptions, free: int) -> list[Layout] | None:
    """A layout for each precision on SPEs with `free` bytes each for data, or None if one does not fit."""
    if options.precision == "mixed":  # both stages use records of one size, the larger that either needs
        free -= records_footprint(0, 2 * round_up(HELD + largest_block(options), 4))
    height, width = padded_shape(shape, options)
    workers = max(options.spes, 1)
    by_mailbox = options.protocol == "mailbox" and options.spes > 0
    layouts = []
    for precision in precisions(options):
        blank = Layout(precision, height, width, workers, by_mailbox, options.buffers, panel_width=width)
        if not (layout := _plan(blank, options, free)):
            return None
        layouts.append(layout)
    return layouts


def _plan(blank: Layout, options: StandardOptions, free: int) -> Layout | None:
    """Keep all in the local stores if that fits. Otherwise stream, with the largest block that fits."""
    if options.spes == 0:
        return replace(blank, block=_wanted_block(blank, options, resident=True), resident_rows=blank.height)
    if options.residency != "stream":
        layout = _resident(blank, options, free)
        if layout.fits(free):
            return layout
    if options.residency != "resident":
        for block in range(_wanted_block(blank, options, resident=False), 0, -1):
            layout = _streamed(replace(blank, block=block), options, free)
            if layout.fits(free):
                return layout
    return None


def _wanted_block(layout: Layout, options: StandardOptions, *, resident: bool) -> int:
    """The block to use if there is room for it.

    Holding back K pivots divides the traffic by K, but costs about K (rows + columns) / 2 more a pivot.
    A resident tableau gains only from applying pivots four at a time. In single precision the arithmetic is
    so much faster that it takes a larger block to hide the traffic.
    """
    if options.block is not None:
        return largest_block(options)
    if layout.by_mailbox:
        return 1
    enough = _STREAMED_BLOCK[layout.precision]
    if resident:
        enough = _RESIDENT_BLOCK
    elif layout.height * layout.width <= _SMALL_TABLEAU:
        enough //= 2
    return max(1, min(enough, layout.height // 4, layout.width // 4))


def _resident(blank: Layout, options: StandardOptions, free: int) -> Layout:
    """The best layout with everything in the local stores, or if none fits the smallest."""
    block = _wanted_block(blank, options, resident=True)
    layout = replace(
        blank,
        block=block,
        buffer_size=options.buffer_size or max(_RESIDENT_BUFFER, 2 * QUADWORD * (HELD + block)),
        resident_rows=len(blank.row_ranges[0]),
        resident_row_state=True,
        resident_column_state=True,
    )
    while layout.footprint > free:
        if layout.panel_width > _NARROWEST_RESIDENT_PANEL:
            layout = replace(layout, panel_width=round_up(layout.panel_width // 2, layout.quad))
        elif options.block is None and layout.block > 1:
            layout = replace(layout, block=layout.block // 2, panel_width=layout.width)
        else:
            break
    return layout


def _streamed(layout: Layout, options: StandardOptions, free: int) -> Layout:
    """A layout that gives small buffers and a panel their room, then the states, then as many rows as fit.

    If hardly any rows could stay, their room goes to a wider panel and to larger buffers instead.
    """
    least = replace(layout, panel_width=layout.quad).footprint + LINE
    small = min(_SMALL_BUFFER, min(free // 2, free - least) // layout.buffers // LINE * LINE)
    layout = replace(layout, buffer_size=options.buffer_size or small)
    layout = _with_panel(layout, min(free // 6, _room_for_panel(layout, free)))
    if layout.footprint + layout.row_state_bytes <= free:
        layout = replace(layout, resident_row_state=True)
    if layout.footprint + layout.column_state_bytes <= free:
        layout = replace(layout, resident_column_state=True)

    own_rows = len(layout.row_ranges[0])
    if options.residency == "stream" or own_rows * layout.width * layout.itemsize > 8 * free:
        room = min(free // 4, _room_for_panel(layout, free))
        if options.buffer_size is None:
            widest = _with_panel(replace(layout, buffer_size=_LARGE_BUFFER), room)
            left = free - LINE - replace(widest, buffer_size=0).footprint
            layout = replace(layout, buffer_size=min(left // layout.buffers // LINE * LINE, _LARGE_BUFFER))
        layout = _with_panel(layout, min(room, _room_for_panel(layout, free)))
    if options.residency == "stream":
        return layout
    spare_rows = max(free - layout.footprint - LINE, 0) // (layout.width * layout.itemsize)
    return replace(layout, resident_rows=min(spare_rows // layout.quad * layout.quad, own_rows))


def _room_for_panel(layout: Layout, free: int) -> int:
    return free - LINE - replace(layout, panel_width=0).footprint


def _with_panel(layout: Layout, room: int) -> Layout:
    fitting = room // (max(layout.block, 2) * layout.itemsize)
    width = max(min(layout.width, layout.widest_tile, _WIDEST_STREAMED_PANEL, fitting), 0)
    slice_width = len(layout.column_ranges[0])  # a panel is part of one worker's slice, or whole slices
    multiple = slice_width if slice_width <= width < layout.width else layout.quad
    return replace(layout, panel_width=width // multiple * multiple)
