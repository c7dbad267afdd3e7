"""A member's passes over the stored tableau, a panel of columns and a tile of rows at a time."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from cellsim.chip import Buffer
from cellsim.runtime import read, transform, update, write
from cellsim.runtime.steps import Step
from cellsim.runtime.transfers import get_block, put_block
from solvers.standard import kernels
from solvers.standard.field_indices import (
    ENTRY,
    PROBE,
    PROBE_SUM,
    REDUCED_COST,
    VALUE,
    VALUE_SUM,
    WORKING_COST,
)
from solvers.standard.layout import MOST_LISTED_ROWS, cut_below
from solvers.standard.member import Member
from solvers.standard.partition import TAG, Band, Sheet


class _Tile(NamedTuple):
    band: Band
    entries: Buffer


@dataclass(frozen=True)
class _Panel:
    """Consecutive columns: the parts of their owners' sheets, and this member's tiles."""

    span: range
    sheets: list[Sheet]
    tiles: list[_Tile]
    full_steps: dict[tuple[int, bool], list[Step]] = field(default_factory=dict)
    """The steps that apply a full block, kept because they recur."""


class Tableau:
    """Make it after the stage's first barrier, when every member's holdings are known."""

    def __init__(self, member: Member) -> None:
        self._member = member
        everyone = [holdings for _, holdings in sorted(member.stage.holdings.items())]
        self._bands = [band for holdings in everyone for band in holdings.bands]
        self._band_starts = [band.span.start for band in self._bands]
        sheets = [holdings.columns for holdings in everyone if holdings.columns.span]
        panels = [self._panel(span, sheets) for span in _panel_spans(sheets, member)]
        # Members start at different panels, so that they do not all get pivot rows from one port at once.
        start = len(panels) * member.communicator.rank // member.communicator.size
        self._panels, self._own_order = panels, panels[start:] + panels[:start]

    def _panel(self, span: range, sheets: list[Sheet]) -> _Panel:
        member, layout = self._member, self._member.layout
        overlaps = (range(max(span.start, s.span.start), min(span.stop, s.span.stop)) for s in sheets)
        parts = [sheet.part(overlap) for sheet, overlap in zip(sheets, overlaps, strict=True) if overlap]
        tiles = []
        for band in member.holdings.bands:
            if member.reaches(band.state, band.entries):
                bands = [band]
            elif member.reaches(band.entries):
                bands = band.cut_below(layout.tile_rows(0), layout.quad)
            elif layout.resident_row_state:  # the tile has the buffer to itself
                rows = layout.buffer_size // (len(span) * layout.itemsize)
                bands = band.cut_below(min(rows, MOST_LISTED_ROWS), 1)
            else:
                bands = band.cut_below(layout.tile_rows(len(span)), layout.quad)
            tiles += [_Tile(part, part.entries[:, span.start : span.stop]) for part in bands]
        return _Panel(span, parts, tiles)

    def stored_row(self, position: int) -> Buffer:
        """A row, in whichever local store or memory it lives."""
        band = self._bands[bisect_right(self._band_starts, position) - 1]
        return band.entries[position - band.span.start]

    async def load(self, source: Buffer) -> None:
        """Fill this member's rows from `source`, unless they are there already."""
        member, image = self._member, self._member.stage.image
        for band in member.holdings.bands:
            if member.spe is not None and member.reaches(band.entries):
                await get_block(member.spe, band.entries, source[band.span.start : band.span.stop], TAG)
                await member.spe.wait(TAG)
            elif source is not image.tableau:
                width = member.layout.width if member.spe is None else member.layout.widest_tile // 2
                steps = (
                    (write(tile.entries), read(source[tile.band.span.start : tile.band.span.stop, columns]))
                    for columns, tile in self._tiles_of([band], range(member.layout.width), width, copies=2)
                )
                async for target, original in member.stream.over(steps):
                    await member.run(kernels.copy_rows, target, original)

    async def flush(self, gather: int | None = None) -> None:
        """Apply the held-back pivots, and on the way take the column `gather` for the next ratio test."""
        member, count, pivots = self._member, self._member.held, self._member.scratch.pivots
        if count == 0:
            return
        current = None
        async for tile, result, multipliers, column, band, panel in member.stream.over(
            step for coming in self._own_order for step in self._update_steps(coming, gather)
        ):
            if panel is not current:
                current, pivot_rows = panel, await self._fetch(panel.sheets, lambda sheet: sheet.held[:count])
            rest = (multipliers, pivot_rows, pivots, band.span.start, panel.span.start)
            if result is tile:
                await member.run(kernels.apply_pivots, tile, *rest)
            else:
                await member.run(kernels.apply_pivots_into, result, tile, *rest)
            if column is not None and gather is not None:
                at = gather - panel.span.start
                await member.run(kernels.gather_column, column, result, at, member.tolerances.noise)
        member.held = 0

    def _update_steps(self, panel: _Panel, gather: int | None) -> list[Step]:
        count, gathers = self._member.held, gather is not None and gather in panel.span
        if (steps := panel.full_steps.get((count, gathers))) is None:
            steps = []
            for band, tile in panel.tiles:
                column = write(band.state[ENTRY]) if gathers else None
                steps.append(Step(transform(tile), read(band.held[:count]), column, band, panel))
            if count == self._member.layout.block:
                panel.full_steps[count, gathers] = steps
        return steps

    async def multiply(self) -> None:
        """Add the tableau times the columns' values and probe to the rows' sums."""
        member = self._member
        for panel in self._panels if member.holdings.bands else []:
            vectors = await self._fetch(panel.sheets, lambda sheet: sheet.state[VALUE : PROBE + 1])
            steps = (
                (update(band.state[VALUE_SUM : PROBE_SUM + 1]), read(tile)) for band, tile in panel.tiles
            )
            async for sums, tile in member.stream.over(steps):
                await member.run(kernels.multiply, sums, tile, vectors)

    async def price_out(self) -> None:
        """Add every row, times its cost, to this member's reduced costs."""
        member, layout, sheet = self._member, self._member.layout, self._member.holdings.columns
        longest = layout.width if member.spe is None else min(layout.widest_tile, layout.panel_width)
        for span in cut_below(sheet.span, longest, layout.multiple(longest)):
            part = sheet.part(span)
            reduced = await self._fetch([part], lambda sheet: sheet.state[REDUCED_COST : REDUCED_COST + 1])
            tiles = self._tiles_of(self._bands, span, longest)
            steps = ((read(tile), read(band.state[WORKING_COST])) for _, (band, tile) in tiles)
            async for tile, costs in member.stream.over(steps):
                await member.run(kernels.add_rows, reduced[0], tile, costs)
            if member.spe is not None and not member.reaches(part.state):
                await put_block(member.spe, reduced[0], part.state[REDUCED_COST], TAG)
                await member.spe.wait(TAG)

    def _tiles_of(
        self, bands: list[Band], span: range, longest: int, copies: int = 1
    ) -> Iterator[tuple[slice, _Tile]]:
        """Tiles of the columns `span`, so small that a buffer holds that many `copies` of one."""
        member, layout = self._member, self._member.layout
        longest = max(longest, layout.quad)
        for part in cut_below(span, longest, layout.multiple(longest)):
            columns = slice(part.start, part.stop)
            rows = (
                layout.height
                if member.spe is None
                else max(layout.tile_rows(copies * len(part)), layout.quad)
            )
            for band in bands:
                for piece in band.cut_below(rows, layout.quad):
                    yield columns, _Tile(piece, piece.entries[:, columns])

    async def _fetch(self, sheets: list[Sheet], rows_of: Callable[[Sheet], Buffer]) -> Buffer:
        """Some rows of consecutive sheets, side by side where a kernel can reach them."""
        spe, sources = self._member.spe, [rows_of(sheet) for sheet in sheets]
        if spe is None or (len(sources) == 1 and self._member.reaches(sources[0])):
            return sources[0]
        first, height = sheets[0].span.start, len(sources[0])
        width = sheets[-1].span.stop - first
        panel = self._member.scratch.panel[: height * width].reshape((height, width))
        for sheet, source in zip(sheets, sources, strict=True):
            await get_block(spe, panel[:, sheet.span.start - first : sheet.span.stop - first], source, TAG)
        await spe.wait(TAG)
        return panel


def _panel_spans(sheets: list[Sheet], member: Member) -> list[range]:
    """Cut a sheet that is wider than a panel, and join narrower ones."""
    widest, spans = member.layout.panel_width, list[range]()
    for sheet in sheets:
        if spans and sheet.span.stop - spans[-1].start <= widest:
            spans[-1] = range(spans[-1].start, sheet.span.stop)
        else:
            spans += cut_below(sheet.span, widest, member.layout.multiple(widest))
    return spans
