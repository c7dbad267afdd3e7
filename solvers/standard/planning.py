"""Choose a layout from the sizes of the problem and of the local stores."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cellsim.errors import InputError
from cellsim.runtime.transfers import LINE, QUADWORD, round_up
from solvers.standard.field_indices import HELD
from solvers.standard.layout import Layout, records_footprint
from solvers.standard.settings import STRETCH, Precision, Settings

LARGEST_BLOCK = STRETCH
"""A refresh applies what is held back, so a larger block would never fill."""
_RESIDENT_BLOCK = 4
_STREAMED_BLOCK: dict[Precision, int] = {np.float64: 16, np.float32: 32}
_RESIDENT_BUFFER = 4096
_SMALL_BUFFER = 16384
_LARGE_BUFFER = 65536
_NARROWEST_RESIDENT_PANEL = 64
_WIDEST_STREAMED_PANEL = 1024
_MOST_SPES_SUGGESTED = 4096


def largest_block(settings: Settings) -> int:
    """The most pivots that any layout for these settings holds back."""
    return min(settings.block or _STREAMED_BLOCK[settings.stages[0]], LARGEST_BLOCK)


def plan_stages(shape: tuple[int, int], settings: Settings, free: int) -> list[Layout]:
    """A layout for each precision. All stages use records of one size, the largest that any needs."""
    if len(settings.stages) > 1:
        free -= records_footprint(0, 2 * round_up(HELD + largest_block(settings), 4))
    return [plan(shape, precision, settings, free) for precision in settings.stages]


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
        if layout.footprint <= free:
            if not layout.workable and settings.residency == "resident":
                raise InputError(_small_buffer(layout))
            if layout.workable:
                return layout
        elif settings.residency == "resident":
            raise InputError(_shortage(layout, settings, free))
    for block in range(_wanted_block(blank, settings, resident=False), 0, -1):
        layout = _streamed(replace(blank, block=block), settings, free)
        if layout.footprint <= free and layout.workable:
            return layout
    if settings.buffer_size is not None and replace(layout, panel_width=layout.quad).footprint <= free:
        raise InputError(_small_buffer(layout))
    wanted = f"{buffers} x {settings.buffer_size:,} bytes of" if settings.buffer_size else "its"
    raise InputError(
        f"a local store has {max(free, 0):,} bytes free beside the solver's code and stack, "
        f"too few for {wanted} buffers and other data"
    )


def _wanted_block(layout: Layout, settings: Settings, *, resident: bool) -> int:
    """Holding back K pivots divides the traffic by K, but costs about K (rows + columns) / 2 more a pivot.

    A resident tableau gains only from applying pivots in pairs. In single precision the arithmetic is so much
    faster that it takes a larger block to hide the traffic.
    """
    if settings.block is not None:
        return min(settings.block, LARGEST_BLOCK)
    if settings.by_mailbox:
        return 1
    enough = _RESIDENT_BLOCK if resident else _STREAMED_BLOCK[layout.precision]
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
    while layout.footprint > free:
        if layout.panel_width > _NARROWEST_RESIDENT_PANEL:
            layout = replace(layout, panel_width=round_up(layout.panel_width // 2, layout.quad))
        elif settings.block is None and layout.block > 1:
            layout = replace(layout, block=layout.block // 2, panel_width=layout.width)
        else:
            break
    return layout


def _streamed(layout: Layout, settings: Settings, free: int) -> Layout:
    """Give small buffers and a panel their room, then the states, then as many rows as fit.

    If hardly any rows could stay, their room goes to a wider panel and to larger buffers instead.
    """
    small = min(_SMALL_BUFFER, free // (2 * layout.buffers) // LINE * LINE)
    layout = replace(layout, buffer_size=settings.buffer_size or small)
    layout = _with_panel(layout, min(free // 6, _room_for_panel(layout, free)))
    if layout.footprint + layout.row_state_bytes <= free:
        layout = replace(layout, resident_row_state=True)
    if layout.footprint + layout.column_state_bytes <= free:
        layout = replace(layout, resident_column_state=True)

    share = len(layout.row_ranges[0])
    if settings.residency == "stream" or share * layout.width * layout.itemsize > 8 * free:
        room = min(free // 4, _room_for_panel(layout, free))
        if settings.buffer_size is None:
            widest = _with_panel(replace(layout, buffer_size=_LARGE_BUFFER), room)
            left = free - LINE - replace(widest, buffer_size=0).footprint
            layout = replace(layout, buffer_size=min(left // layout.buffers // LINE * LINE, _LARGE_BUFFER))
        layout = _with_panel(layout, min(room, _room_for_panel(layout, free)))
    if settings.residency == "stream":
        return layout
    return replace(layout, resident_rows=min(_spare_rows(layout, free), share))


def _room_for_panel(layout: Layout, free: int) -> int:
    return free - LINE - replace(layout, panel_width=0).footprint


def _with_panel(layout: Layout, room: int) -> Layout:
    fitting = room // (max(layout.block, 2) * layout.itemsize)
    width = max(min(layout.width, layout.widest_tile, _WIDEST_STREAMED_PANEL, fitting), 0)
    slice_width = len(layout.column_ranges[0])  # a panel is part of one member's slice, or whole slices
    multiple = slice_width if slice_width <= width < layout.width else layout.quad
    return replace(layout, panel_width=width // multiple * multiple)


def _spare_rows(layout: Layout, free: int) -> int:
    rows = max(free - layout.footprint - LINE, 0) // (layout.width * layout.itemsize)
    return rows // layout.quad * layout.quad


def _shortage(layout: Layout, settings: Settings, free: int) -> str:
    def fits(members: int) -> bool:
        return _resident(replace(layout, members=members), settings, free).footprint <= free

    enough, most = layout.members, min(layout.height // layout.quad, _MOST_SPES_SUGGESTED)
    while enough <= most and not fits(enough):
        enough += 1 + enough // 64
    remedy = (
        f"it takes {enough} SPEs, {enough - layout.members} more"
        if enough <= most
        else "more SPEs would not do"
    )
    return (
        f"the tableau cannot be resident: an SPE needs {layout.footprint:,} bytes and has {free:,} free, so "
        f"{layout.footprint - free:,} bytes are missing; {remedy}. --residency auto streams what does not fit"
    )


def _small_buffer(layout: Layout) -> str:
    least = layout.buffer_size
    while not replace(layout, buffer_size=least, panel_width=layout.quad).workable:
        least += QUADWORD
    return f"a buffer of {layout.buffer_size:,} bytes is too small: the solver needs {least:,} or more"
