"""One worker's part of the tableau and of the states, wherever the layout puts it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from cellsim.chip import Buffer
from solvers.standard.field_indices import COLUMN_FIELDS, ENTRY, PROBE_SUM, VALUE_SUM
from solvers.standard.layout import split_at_most
from solvers.standard.memory_layout import MemoryLayout


@dataclass(frozen=True)
class Segment:
    """Consecutive rows or columns: their state, and their entries in the held-back pivots."""

    span: range
    state: Buffer
    held: Buffer

    @cached_property
    def first_held(self) -> list[Buffer]:
        """For each count from 0 up, the entries in that many of the first held-back pivots."""
        return [self.held[:count] for count in range(len(self.held) + 1)]

    def part(self, span: range) -> Segment:
        positions = slice(span.start - self.span.start, span.stop - self.span.start)
        return Segment(span, self.state[:, positions], self.held[:, positions])


@dataclass(frozen=True)
class Band(Segment):
    """Consecutive rows, with their entries in the stored tableau."""

    entries: Buffer

    @cached_property
    def column(self) -> Buffer:
        """The rows' entries in the entering column."""
        return self.state[ENTRY]

    @cached_property
    def sums(self) -> Buffer:
        """The rows' two sums in a rebuild."""
        return self.state[VALUE_SUM : PROBE_SUM + 1]

    def split(self, longest: int, multiple: int) -> list[Band]:
        bands = []
        for span in split_at_most(self.span, longest, multiple):
            part = self.part(span)
            start = span.start - self.span.start
            bands.append(Band(span, part.state, part.held, self.entries[start : start + len(span)]))
        return bands


class Partition:
    """The columns that a worker prices, and its rows as a resident band and a streamed one.

    `place` is called for each resident array, with its name and its home in main memory, and returns the
    array's buffer in the worker's local store. Other workers read a partition by DMA, wherever it lies.
    """

    def __init__(self, memory: MemoryLayout, rank: int, place: Callable[[str, Buffer], Buffer]) -> None:
        layout = memory.layout
        self.resident_states: list[tuple[Buffer, Buffer]] = []
        """Each state in the local store, with its home in main memory."""

        def resident(name: str, home: Buffer, *, is_state: bool = False) -> Buffer:
            if not home.nbytes:
                return home
            local = place(name, home)
            if is_state:
                self.resident_states.append((local, home))
            return local

        span = layout.column_ranges[rank]
        state = memory.state[:COLUMN_FIELDS, span.start : span.stop]
        held = memory.held[:, span.start : span.stop]
        if layout.resident_column_state:
            state = resident("column state", state, is_state=True)
            if not layout.by_mailbox:
                held = resident("pivot rows", held)
        self.columns = Segment(span, state, held)

        span = layout.row_ranges[rank]
        positions = slice(layout.width + span.start, layout.width + span.stop)
        state = memory.state[:, positions]
        held = memory.held[:, positions]
        if layout.resident_row_state:
            state = resident("row state", state, is_state=True)
            held = resident("multipliers", held)
        rows = Segment(span, state, held)

        self.bands = []
        for part in filter(None, (span[: layout.resident_rows], span[layout.resident_rows :])):
            entries = memory.tableau[part.start : part.stop]
            if part.start < span.start + layout.resident_rows:
                entries = resident("resident rows", entries)
            segment = rows.part(part)
            self.bands.append(Band(part, segment.state, segment.held, entries))
