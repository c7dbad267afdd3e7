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

from cellsim.chip.buffer import PLACE, Allocation, Buffer
from cellsim.chip.bus.packets import LINE
from cellsim.chip.native import Record, array_at, compiled, entry_point, index, inner, layout, new_record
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
        self._walk = entry_point(_walk)
        self._walk_all = entry_point(_walk_all)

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

    def walks(self, meter: Meter, arguments: Sequence[Any]) -> array[int]:
        """What `use_all` needs to know of a call's arrays. It serves for any call with the same ones."""
        words = [len(meter.tallies)]
        for position, terms, counts, length in meter.tallies:
            buffer = arguments[position]
            allocation, rows = buffer.allocation, 1 if buffer.extent >= 0 else buffer.shape[0]
            if allocation.cached is None:
                allocation.enter_caches()
            start, width = buffer.pointer - allocation.pointer, buffer.nbytes // rows
            words += allocation.place, start, width, buffer.stride, rows, buffer.dtype.itemsize
            words += terms, counts, length
        return array("q", words)

    def use_all(self, walks: array[int]) -> int:
        """As `use`, for each array of a kernel's last call. This is the PPE's inner loop.

        If level 2 has answered all the misses, it collects them and gives their number. Otherwise it gives
        -1.
        """
        return self._walk_all(self._state, walks.buffer_info()[0])

    def use_byte(self, allocation: Allocation, byte: int, store: bool) -> int:
        """As `use`, for one load or store at a known place."""
        if allocation.cached is None:
            allocation.enter_caches()
        return self._walk(self._state, allocation.place, byte, 1, 1, 1, 1, not store, store, True)

    def collect(self) -> Misses:
        """The misses since the last call."""
        misses = Misses._make(self._counts.tolist())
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
        _scatter(caches, entries, start, width, stride, rows, loads, stores)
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
def _walk_all(state: int, address: int) -> int:
    """`_walk` for each array in a list of `Caches.walks`, with its accesses taken from a meter's tally."""
    for walk in array_at(address + 8, (array_at(address, 1, np.int64)[0], 9), np.int64):
        terms, counts = array_at(walk[6], (walk[8], 4), np.int64), array_at(walk[7], 1, np.int64)
        loads = stores = apart = 0
        for term in range(len(terms)):
            count = counts[index(terms[term, 0])]
            loads += terms[term, 1] * count
            stores += terms[term, 2] * count
            apart += terms[term, 3] * count
        if loads or stores:
            scattered = int(2 * apart > loads + stores)
            _walk(state, walk[0], walk[1], walk[2], walk[3], walk[4], walk[5], loads, stores, scattered)
    caches = array_at(state, 1, _CACHES)[0]
    if caches.streamed or caches.lone or caches.written_back:
        return -1
    misses, caches.l1 = caches.l1, 0
    return int(misses)


@inner
def _scatter(
    caches: Record, entries: Record, start: int, width: int, stride: int, rows: int, loads: int, stores: int
) -> None:
    """`_touch` a random line for each access. The host could predict no branch on a hit, so there is none."""
    random, first, second = caches.random, caches.entered[0], caches.entered[1]
    near, far = caches.capacity[0], caches.capacity[1]
    lone = written_back = 0
    for count in range(max(loads, stores)):
        random = random * 6364136223846793005 + 1442695040888963407
        row, column = ((random >> 16) & 0xFFFFFF) * rows >> 24, ((random >> 40) & 0xFFFFFF) * width >> 24
        line, load = index(start + row * stride + column) // index(LINE), int(count < loads)
        entered, entered_second = entries[line, 0], entries[line, 1]
        missed = load & int(first - entered >= near)
        absent = (missed | 1 - load) & int(second - entered_second >= far)
        first, second = first + missed, second + absent
        entries[line, 0] = entered + missed * (first - entered)
        entries[line, 1] = entered_second + absent * (second - entered_second)
        lone += absent & load
        written_back += absent & int(count < stores) & int(second > 2 * far)
    caches.l1 += first - caches.entered[0]
    caches.streamed += second - caches.entered[1] - lone
    caches.lone += lone
    caches.written_back += written_back
    caches.random, caches.entered[0], caches.entered[1] = random, first, second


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
