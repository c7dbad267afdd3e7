"""One member's part of the tableau and of the states, wherever the layout puts it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cellsim.chip import Buffer, Spe
from cellsim.runtime.transfers import get_block, put_block
from solvers.standard.field_indices import COLUMN_FIELDS
from solvers.standard.layout import cut_below
from solvers.standard.memory_layout import Image

TAG = 4
"""The DMA tag of transfers outside the stream, whose buffers use the tags below it."""


@dataclass(frozen=True)
class Sheet:
    """Consecutive positions: their state, and their entries in the held-back pivots."""

    span: range
    state: Buffer
    held: Buffer

    def part(self, span: range) -> Sheet:
        start, stop = span.start - self.span.start, span.stop - self.span.start
        return Sheet(span, self.state[:, start:stop], self.held[:, start:stop])


@dataclass(frozen=True)
class Band(Sheet):
    """Consecutive rows, with their entries in the stored tableau."""

    entries: Buffer

    def cut_below(self, longest: int, multiple: int) -> list[Band]:
        bands = []
        for span in cut_below(self.span, longest, multiple):
            sheet, start = self.part(span), span.start - self.span.start
            bands.append(Band(span, sheet.state, sheet.held, self.entries[start : start + len(span)]))
        return bands


class Holdings:
    """The columns that a member prices, and its rows as a resident band and a streamed one.

    Other members read these by DMA, so that it makes no difference to them where each lives.
    """

    def __init__(self, image: Image, rank: int, spe: Spe | None) -> None:
        layout = image.layout
        self._spe = spe
        self._moved: list[tuple[Buffer, Buffer]] = []
        self._local: list[Buffer] = []

        span = layout.column_ranges[rank]
        state, held = (
            image.state[:COLUMN_FIELDS, span.start : span.stop],
            image.held[:, span.start : span.stop],
        )
        if layout.resident_column_state:
            state = self._keep_state("column state", state)
            held = held if layout.by_mailbox else self._keep("pivot rows", held)
        self.columns = Sheet(span, state, held)

        span = layout.row_ranges[rank]
        positions = slice(layout.width + span.start, layout.width + span.stop)
        state, held = image.state[:, positions], image.held[:, positions]
        if layout.resident_row_state:
            state, held = self._keep_state("row state", state), self._keep("multipliers", held)
        rows = Sheet(span, state, held)

        self.bands = []
        for part, resident in ((span[: layout.resident_rows], True), (span[layout.resident_rows :], False)):
            if part:
                sheet, entries = rows.part(part), image.tableau[part.start : part.stop]
                entries = self._keep("resident rows", entries) if resident else entries
                self.bands.append(Band(part, sheet.state, sheet.held, entries))

    def _keep(self, name: str, home: Buffer) -> Buffer:
        if self._spe is None or not home.nbytes:
            return home
        self._local.append(self._spe.alloc(name, home.shape, np.dtype(home.dtype)))
        return self._local[-1]

    def _keep_state(self, name: str, home: Buffer) -> Buffer:
        local = self._keep(name, home)
        if local is not home:
            self._moved.append((local, home))
        return local

    async def fetch_states(self) -> None:
        if self._spe is not None:
            for local, home in self._moved:
                await get_block(self._spe, local, home, TAG)
            await self._spe.wait(TAG)

    async def store_states(self) -> None:
        if self._spe is not None:
            for local, home in self._moved:
                await put_block(self._spe, local, home, TAG)
            await self._spe.wait(TAG)

    def free(self) -> None:
        if self._spe is not None:
            for buffer in self._local:
                self._spe.free(buffer)
