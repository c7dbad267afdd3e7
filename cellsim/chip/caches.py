"""The PPE's two data caches, modelled from the footprint of each buffer that a kernel uses.

A kernel reports how often it loaded and stored through each argument, not where. Sequential accesses are
taken to walk the argument from its start, and scattered ones to fall on its lines at random. Both caches
replace first in, first out, so a line is present until a cacheful of others have entered after it.
"""

from __future__ import annotations

from array import array
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cellsim.chip.buffer import DESCRIPTOR, Allocation, Buffer, rows_of
from cellsim.chip.bus.packets import LINE
from cellsim.kernels.meter import Meter
from cellsim.machine import Machine
from cellsim.native.functions import Record, array_at, compiled, entry_point, index, inner, layout, new_record

_CACHES = layout("l1 streamed blocking written_back random", capacity=(np.int64, 2), entered=(np.int64, 2))


class Misses(NamedTuple):
    """What a kernel's accesses cost beyond level-1 hits, in lines."""

    l1: int
    """Loads that level 2 had to answer."""
    streamed: int
    """Lines from memory that can overlap: those of sequential loads, and of stores."""
    blocking: int
    """Lines from memory for scattered loads, which come one at a time."""
    written_back: int


class Caches:
    """The level-1 and level-2 caches, which both PPE threads share."""

    def __init__(self, machine: Machine) -> None:
        state, self._state = new_record(_CACHES)
        state["capacity"] = state["entered"] = machine.ppe.l1 // LINE, machine.ppe.l2 // LINE
        self._counts = state.base.view(np.int64)[: len(Misses._fields)]
        self._walk = entry_point(_walk)
        self._walk_all = entry_point(_walk_all)

    def access_byte(self, allocation: Allocation, offset: int, store: bool) -> int:
        """Account for one load or store. A result other than 0 means that there are misses to `collect`."""
        return self._walk(
            self._state, allocation.cached_descriptor(), offset, 1, 1, 1, 1, not store, store, True
        )

    def load_buffer(self, buffer: Buffer) -> int:
        """As `access_byte`, for a load of each element of a buffer."""
        return self._walk(self._state, *_footprint(buffer), buffer.nbytes // buffer.dtype.itemsize, 0, False)

    def footprints(self, meter: Meter, arguments: Sequence[Any]) -> array[int]:
        """What `access_arrays` needs to know of a call's arrays. It serves every call with those arrays."""
        words = [len(meter.tallies)]
        for position, terms, counts, length in meter.tallies:
            words += _footprint(arguments[position])
            words += terms, counts, length
        return array("q", words)

    def access_arrays(self, footprints: array[int]) -> int:
        """Account for the accesses of a kernel's last call.

        If level 2 has answered all the misses, return their number. Otherwise return -1, and leave the misses
        for `collect`.
        """
        return self._walk_all(self._state, footprints.buffer_info()[0])

    def collect(self) -> Misses:
        """The misses since the last call."""
        misses = Misses._make(self._counts.tolist())
        self._counts.fill(0)
        return misses


def _footprint(buffer: Buffer) -> tuple[int, ...]:
    offset, width, stride, rows = rows_of(buffer)
    return buffer.allocation.cached_descriptor(), offset, width, stride, rows, buffer.dtype.itemsize


@compiled
def _walk(
    state: int,
    descriptor: int,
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
    table = array_at(descriptor, 1, DESCRIPTOR)[0].cached
    entries = array_at(table, ((start + rows * stride + width) // LINE + 1, 2), np.int64)
    accesses = max(loads, stores)
    lines = rows * -(-width // LINE)
    if not lines:
        return int(caches.l1 | caches.streamed | caches.blocking)
    if scattered and (accesses < 4 * lines or lines > caches.capacity[0]):
        _scatter(caches, entries, start, width, stride, rows, loads, stores)
    else:
        # Up to two accesses to an element are taken to come together, and more to be further passes.
        left = accesses * size
        whole = rows * width
        if left <= 2 * whole or lines <= caches.capacity[0]:
            left = min(left, whole)
        row = 0
        while left > 0:
            first = start + row * stride
            for line in range(first // LINE, (first + min(left, width) - 1) // LINE + 1):
                _touch(caches, entries, line, loads > 0, stores > 0, scattered > 0)
            left = left - width
            row = (row + 1) % rows
    return int(caches.l1 | caches.streamed | caches.blocking)


@compiled
def _walk_all(state: int, address: int) -> int:
    """`_walk` for each array in `Caches.footprints`, with its accesses taken from a meter's tally."""
    for walk in array_at(address + 8, (array_at(address, 1, np.int64)[0], 9), np.int64):
        descriptor, start, width, stride, rows, size, terms_address, counts_address, length = walk
        terms = array_at(terms_address, (length, 4), np.int64)
        counts = array_at(counts_address, 1, np.int64)
        loads = stores = scattered_accesses = 0
        for term in range(len(terms)):
            count = counts[index(terms[term, 0])]
            loads += terms[term, 1] * count
            stores += terms[term, 2] * count
            scattered_accesses += terms[term, 3] * count
        if loads or stores:
            scattered = int(2 * scattered_accesses > loads + stores)
            _walk(state, descriptor, start, width, stride, rows, size, loads, stores, scattered)
    caches = array_at(state, 1, _CACHES)[0]
    if caches.streamed or caches.blocking or caches.written_back:
        return -1
    misses = caches.l1
    caches.l1 = 0
    return int(misses)


@inner
def _scatter(
    caches: Record, entries: Record, start: int, width: int, stride: int, rows: int, loads: int, stores: int
) -> None:
    """`_touch` a random line for each access, but without branches, which the host would mispredict."""
    random = caches.random
    l1_count = caches.entered[0]
    l2_count = caches.entered[1]
    l1_lines = caches.capacity[0]
    l2_lines = caches.capacity[1]
    blocking = written_back = 0
    for count in range(max(loads, stores)):
        random = random * 6364136223846793005 + 1442695040888963407
        row = ((random >> 16) & 0xFFFFFF) * rows >> 24
        column = ((random >> 40) & 0xFFFFFF) * width >> 24
        line = index(start + row * stride + column) // index(LINE)
        load = int(count < loads)
        l1_entry = entries[line, 0]
        l2_entry = entries[line, 1]
        l1_miss = load & int(l1_count - l1_entry >= l1_lines)
        l2_miss = (l1_miss | 1 - load) & int(l2_count - l2_entry >= l2_lines)
        l1_count = l1_count + l1_miss
        l2_count = l2_count + l2_miss
        entries[line, 0] = l1_entry + l1_miss * (l1_count - l1_entry)
        entries[line, 1] = l2_entry + l2_miss * (l2_count - l2_entry)
        blocking += l2_miss & load
        written_back += l2_miss & int(count < stores) & int(l2_count > 2 * l2_lines)
    caches.l1 += l1_count - caches.entered[0]
    caches.streamed += l2_count - caches.entered[1] - blocking
    caches.blocking += blocking
    caches.written_back += written_back
    caches.random = random
    caches.entered[0] = l1_count
    caches.entered[1] = l2_count


@inner
def _touch(caches: Record, entries: Record, line: int, load: bool, store: bool, blocking: bool) -> None:
    """Level 1 writes through and does not fetch a line for a store. Level 2 does, and writes it back."""
    if load:
        if not _fetches(caches, entries, line, 0):
            return
        caches.l1 += 1
    if _fetches(caches, entries, line, 1):
        if load and blocking:
            caches.blocking += 1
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
