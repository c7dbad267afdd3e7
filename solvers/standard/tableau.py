"""A worker's passes over the stored tableau, a panel of columns and a tile of rows at a time."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

from cellsim.chip import Buffer
from cellsim.runtime import read, transform, update, write
from cellsim.runtime.steps import Step
from cellsim.runtime.transfers import get_block, pieces, put_block
from solvers.standard import field_indices as fields
from solvers.standard import kernels
from solvers.standard.kernels.update import TILE_PIVOTS, TILE_ROWS
from solvers.standard.layout import MOST_LISTED_ROWS, Layout
from solvers.standard.partition import Band, Segment
from solvers.standard.worker import TAG, Worker

_Tile = tuple[Band, Buffer]
"""Some rows, and their entries in some columns."""


class _Fetch(NamedTuple):
    """Some rows of a panel where a kernel can reach them, and the two ends of each get that brings them."""

    rows: Buffer
    gets: list[tuple[Buffer, Buffer]]


@dataclass(frozen=True)
class _Panel:
    """Consecutive columns, with their parts of their owners' segments, and this worker's tiles."""

    span: range
    segments: list[Segment]
    tiles: list[_Tile]
    full_steps: dict[bool, list[Step]] = field(default_factory=dict)
    """The steps that apply a full block, with and without gathering a column. They recur, so are kept."""
    pivot_rows: dict[int, _Fetch] = field(default_factory=dict)
    """The fetch of each number of held-back pivot rows that has been needed."""


class Tableau:
    """The tableau as one worker sees it. Make it after the stage's first barrier."""

    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._layout = worker.layout
        communicator = worker.communicator
        partitions = [worker.partition_of(rank) for rank in range(communicator.size)]
        self._bands = [band for partition in partitions for band in partition.bands]
        self._band_starts = [band.span.start for band in self._bands]
        segments = [partition.columns for partition in partitions if partition.columns.span]
        self._splits: dict[int, list[Band]] = {}
        """This worker's rows as they are cut into tiles, by the width of the tiles."""
        self._panels = [self._panel(span, segments) for span in _panel_spans(segments, worker.layout)]
        # Workers start at different panels, so that they do not all get pivot rows from one port at once.
        start = len(self._panels) * communicator.rank // communicator.size
        self._update_order = self._panels[start:] + self._panels[:start]

    def _panel(self, span: range, segments: list[Segment]) -> _Panel:
        panel = _Panel(span, [], [])
        for segment in segments:
            if overlap := range(max(span.start, segment.span.start), min(span.stop, segment.span.stop)):
                panel.segments.append(segment.part(overlap))
        if len(span) not in self._splits:
            bands = self._worker.partition.bands
            self._splits[len(span)] = [part for band in bands for part in self._split(band, len(span))]
        panel.tiles.extend(
            (part, part.entries[:, span.start : span.stop]) for part in self._splits[len(span)]
        )
        return panel

    def _split(self, band: Band, width: int) -> list[Band]:
        """Cut a band so that a buffer holds what is not resident of each part's tile and state."""
        layout = self._layout
        if self._worker.reaches(band.state, band.entries):
            return [band]
        if self._worker.reaches(band.entries):
            return band.split(layout.tile_rows(0), layout.quad)
        rows = layout.tile_rows(width)
        if layout.resident_row_state:  # the tile has the buffer to itself
            rows = min(layout.buffer_size // (width * layout.itemsize), MOST_LISTED_ROWS)
        has_register_tiles = rows >= TILE_ROWS and layout.block >= TILE_PIVOTS
        return band.split(rows, TILE_ROWS if has_register_tiles else layout.quad)

    def stored_row(self, position: int) -> Buffer:
        """A row of the tableau, in whichever local store or memory it lives."""
        band = self._bands[bisect_right(self._band_starts, position) - 1]
        return band.entries[position - band.span.start]

    async def load(self, source: Buffer) -> None:
        """Fill this worker's rows from `source`, unless they are there already."""
        worker = self._worker
        layout = self._layout
        for band in worker.partition.bands:
            if worker.spe and worker.reaches(band.entries):
                await get_block(worker.spe, band.entries, source[band.span.start : band.span.stop], TAG)
                await worker.spe.wait(TAG)
            elif source is not worker.stage.memory.tableau:
                widest = max(layout.widest_tile // 2, layout.quad) if worker.spe else layout.width
                steps = (
                    (write(tile), read(source[part.span.start : part.span.stop, span.start : span.stop]))
                    for span in layout.split_columns(range(layout.width), widest)
                    for part, tile in self._tiles([band], span, copies=2)
                )
                async for target, original in worker.stream.over(steps):
                    await worker.run(kernels.copy_rows, target, original)

    async def flush(self, gather: int | None = None) -> None:
        """Apply the held-back pivots, and on the way take the column `gather` for the next ratio test."""
        worker = self._worker
        if worker.held == 0:
            return
        steps = chain.from_iterable(self._update_steps(panel, gather) for panel in self._update_order)
        current = None
        async for tile, result, multipliers, column, corner, panel in worker.stream.over(steps):
            if panel is not current:
                current = panel
                pivot_rows = await self._fetch(self._pivot_rows(panel))
            held = (multipliers, pivot_rows, worker.pivots)
            if result is tile:
                await worker.run(kernels.apply_pivots, tile, *held, *corner)
            else:
                await worker.run(kernels.apply_pivots_into, result, tile, *held, *corner)
                if worker.held > 1:
                    await worker.run(kernels.apply_pivots, result, *(each[1:] for each in held), *corner)
            if column is not None and gather is not None:
                at = gather - panel.span.start
                await worker.run(kernels.gather_column, column, result, at, worker.tolerances.noise)
        worker.held = 0

    def _update_steps(self, panel: _Panel, gather: int | None) -> list[Step]:
        count = self._worker.held
        gathers = gather is not None and gather in panel.span
        known = panel.full_steps if count == self._layout.block else {}
        if gathers not in known:
            known[gathers] = []
            for band, tile in panel.tiles:
                multipliers = band.held if count == len(band.held) else band.held[:count]
                column = write(band.column) if gathers else None
                corner = (band.span.start, panel.span.start)
                known[gathers].append(Step(transform(tile), read(multipliers), column, corner, panel))
        return known[gathers]

    def _pivot_rows(self, panel: _Panel) -> _Fetch:
        count = self._worker.held
        if count not in panel.pivot_rows:
            panel.pivot_rows[count] = self._side_by_side([each.held[:count] for each in panel.segments])
        return panel.pivot_rows[count]

    async def multiply(self) -> None:
        """Add the tableau times the columns' values and probe to the rows' sums."""
        worker = self._worker
        if not worker.partition.bands:
            return
        for panel in self._panels:
            parts = [segment.state[fields.VALUE : fields.PROBE + 1] for segment in panel.segments]
            vectors = await self._fetch(self._side_by_side(parts))
            async for sums, tile in worker.stream.over(
                (update(band.sums), read(tile)) for band, tile in panel.tiles
            ):
                await worker.run(kernels.multiply, sums, tile, vectors)

    async def price_out(self) -> None:
        """Add every row, times its cost, to this worker's reduced costs."""
        worker = self._worker
        layout = self._layout
        widest = min(layout.widest_tile, layout.panel_width) if worker.spe else layout.width
        for span in layout.split_columns(worker.partition.columns.span, widest):
            part = worker.partition.columns.part(span)
            home = part.state[fields.REDUCED_COST : fields.REDUCED_COST + 1]
            (reduced,) = await self._fetch(self._side_by_side([home]))
            async for tile, costs in worker.stream.over(
                (read(tile), read(band.state[fields.WORKING_COST]))
                for band, tile in self._tiles(self._bands, span)
            ):
                await worker.run(kernels.add_rows, reduced, tile, costs)
            if worker.spe and not worker.reaches(part.state):
                await put_block(worker.spe, reduced, part.state[fields.REDUCED_COST], TAG)
                await worker.spe.wait(TAG)

    def _tiles(self, bands: list[Band], span: range, copies: int = 1) -> Iterator[_Tile]:
        """Tiles of the columns `span`, so short that a buffer holds that many `copies` of one."""
        layout = self._layout
        rows = max(layout.tile_rows(copies * len(span)), layout.quad) if self._worker.spe else layout.height
        for band in bands:
            for part in band.split(rows, layout.quad):
                yield part, part.entries[:, span.start : span.stop]

    def _side_by_side(self, sources: list[Buffer]) -> _Fetch:
        """The fetch that joins the same rows of consecutive segments."""
        worker = self._worker
        if worker.spe is None or (len(sources) == 1 and worker.reaches(sources[0])):
            return _Fetch(sources[0], [])
        height = len(sources[0])
        width = sum(source.shape[1] for source in sources)
        rows = worker.panel[: height * width].reshape((height, width))
        gets: list[tuple[Buffer, Buffer]] = []
        start = 0
        for source in sources:
            gets += pieces(rows[:, start : start + source.shape[1]], source)
            start += source.shape[1]
        return _Fetch(rows, gets)

    async def _fetch(self, fetch: _Fetch) -> Buffer:
        spe = self._worker.spe
        if spe and fetch.gets:
            for local, remote in fetch.gets:
                await spe.get(local, remote, TAG)
            await spe.wait(TAG)
        return fetch.rows


def _panel_spans(segments: list[Segment], layout: Layout) -> list[range]:
    """The columns of each panel. A segment wider than a panel is split, and narrower ones are joined."""
    spans: list[range] = []
    for segment in segments:
        if spans and segment.span.stop - spans[-1].start <= layout.panel_width:
            spans[-1] = range(spans[-1].start, segment.span.stop)
        else:
            spans += layout.split_columns(segment.span, layout.panel_width)
    return spans
