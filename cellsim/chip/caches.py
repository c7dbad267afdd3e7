"""The PPE's two data caches, modelled from the footprint of each buffer that a kernel uses.

A kernel reports how often it loaded and stored through each argument, not where. Sequential accesses are
taken to walk the argument from its start, and scattered ones to fall on its lines at random. Both caches
replace first in, first out, so a line is present until a cacheful of others have entered after it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cellsim.chip.buffer import PLACE, Allocation, Buffer
from cellsim.chip.native import Record, array_at, compiled, entry_point, inner, layout, new_record
from cellsim.chip.packets import LINE
from cellsim.kernels.host.layout import WORDS_A_COUNTER
from cellsim.kernels.meter import Meter
from cellsim.machine import Machine

_CACHES = layout("l1 streamed lone written_back random", capacity=(np.int64, 2), entered=(np.int64, 2))


class Misses(NamedTuple):
    """What a kernel's accesses cost beyond level-1 hits, in lines."""

    l1: int
    """Loads that level 2 had to answer."""
    streamed: int
    """Lines from memory that can overlap: those of sequential loads, and of stores."""
    lone: int
    """Lines from memory for scattered loads, which come one at a time."""
    written_back: int


class Caches:
    """Both threads share them."""

    def __init__(self, machine: Machine) -> None:
        state, self._state = new_record(_CACHES)
        state["capacity"] = state["entered"] = machine.ppe.l1 // LINE, machine.ppe.l2 // LINE
        self._counts = state.base.view(np.int64)[: len(Misses._fields)]
        self._count_words = self._counts.data
        self._walk = entry_point(_walk)
        self._walk_tallied = entry_point(_walk_tallied)

    def use(self, buffer: Buffer, loads: int, stores: int, scattered: bool) -> int:
        """Account for a kernel's accesses to one argument. Nonzero means misses to `collect`."""
        rows = 1 if buffer.extent >= 0 else buffer.shape[0]
        allocation, size = buffer.allocation, buffer.dtype.itemsize
        if allocation.cached is None:
            allocation.enter_caches()
        start, width = buffer.pointer - allocation.pointer, buffer.nbytes // rows
        return self._walk(
            self._state, allocation.place, start, width, buffer.stride, rows, size, loads, stores, scattered
        )

    def use_all(self, meter: Meter, arguments: Sequence[Any]) -> int:
        """As `use`, for each array of a kernel's last call. This is the PPE's inner loop."""
        missed, walk, state = 0, self._walk_tallied, self._state
        for position, weights, counts, counters in meter.tallies:
            buffer = arguments[position]
            allocation, rows = buffer.allocation, 1 if buffer.extent >= 0 else buffer.shape[0]
            if allocation.cached is None:
                allocation.enter_caches()
            start, width, size = (
                buffer.pointer - allocation.pointer,
                buffer.nbytes // rows,
                buffer.dtype.itemsize,
            )
            missed = walk(
                state, allocation.place, start, width, buffer.stride, rows, size, weights, counts, counters
            )
        return missed

    def use_byte(self, allocation: Allocation, byte: int, store: bool) -> int:
        """As `use`, for one load or store at a known place."""
        if allocation.cached is None:
            allocation.enter_caches()
        return self._walk(self._state, allocation.place, byte, 1, 1, 1, 1, not store, store, True)

    def collect_level_one(self) -> int:
        """If level 2 has answered all the misses since they were last collected, collect them. If not, 0."""
        counts = self._count_words
        if counts[1] or counts[2] or counts[3]:
            return 0
        misses, counts[0] = counts[0], 0
        return int(misses)

    def collect(self) -> Misses:
        """The misses since the last call."""
        misses = Misses(*self._counts.tolist())
        self._counts.fill(0)
        return misses

    def invalidate(self, allocation: Allocation, start: int, size: int) -> None:
        """Drop the lines that another unit has written."""
        if allocation.cached is not None and size:
            allocation.cached[start // LINE : (start + size - 1) // LINE + 1] = 0


@compiled
def _walk(
    state: int,
    place: int,
    start: int,
    width: int,
    stride: int,
    rows: int,
    size: int,
    loads: int,
    stores: int,
    scattered: int,
) -> int:
    """Pass the accesses to `rows` rows of `width` bytes, in elements of `size`, through the caches."""
    caches = array_at(state, 1, _CACHES)[0]
    table = array_at(place, 1, PLACE)[0].cached
    entries = array_at(table, ((start + rows * stride + width) // LINE + 1, 2), np.int64)
    accesses, lines = max(loads, stores), rows * -(-width // LINE)
    if not lines:
        return int(caches.l1 | caches.streamed | caches.lone)
    if scattered and (accesses < 4 * lines or lines > caches.capacity[0]):
        for count in range(accesses):
            caches.random = caches.random * 6364136223846793005 + 1442695040888963407
            row = ((caches.random >> 16) & 0xFFFFFF) * rows >> 24
            column = ((caches.random >> 40) & 0xFFFFFF) * width >> 24
            _touch(
                caches, entries, (start + row * stride + column) // LINE, count < loads, count < stores, True
            )
    else:
        # Up to two accesses to an element are taken to come together, and more to be further passes.
        left, whole = accesses * size, rows * width
        if left <= 2 * whole or lines <= caches.capacity[0]:
            left = min(left, whole)
        row = 0
        while left > 0:
            first = start + row * stride
            for line in range(first // LINE, (first + min(left, width) - 1) // LINE + 1):
                _touch(caches, entries, line, loads > 0, stores > 0, scattered > 0)
            left, row = left - width, (row + 1) % rows
    return int(caches.l1 | caches.streamed | caches.lone)


@compiled
def _walk_tallied(
    state: int,
    place: int,
    start: int,
    width: int,
    stride: int,
    rows: int,
    size: int,
    weights: int,
    counts: int,
    counters: int,
) -> int:
    """`_walk`, with the accesses taken from one of a meter's `tallies`."""
    weight, count = (
        array_at(weights, (3, counters), np.int64),
        array_at(counts, (counters, WORDS_A_COUNTER), np.int64),
    )
    loads = stores = apart = 0
    for counter in range(counters):
        loads += weight[0, counter] * count[counter, 0]
        stores += weight[1, counter] * count[counter, 0]
        apart += weight[2, counter] * count[counter, 0]
    return _walk(
        state, place, start, width, stride, rows, size, loads, stores, int(2 * apart > loads + stores)
    )


@inner
def _touch(caches: Record, entries: Record, line: int, load: bool, store: bool, lone: bool) -> None:
    """Level 1 writes through and does not fetch a line for a store. Level 2 does, and writes it back."""
    if load:
        if not _fetches(caches, entries, line, 0):
            return
        caches.l1 += 1
    if _fetches(caches, entries, line, 1):
        if load and lone:
            caches.lone += 1
        else:
            caches.streamed += 1
        if store and caches.entered[1] > 2 * caches.capacity[1]:
            caches.written_back += 1


@inner
def _fetches(caches: Record, entries: Record, line: int, level: int) -> bool:
    """Whether a line is absent from a level, which it then enters."""
    if caches.entered[level] - entries[line, level] < caches.capacity[level]:
        return False
    caches.entered[level] += 1
    entries[line, level] = caches.entered[level]
    return True
