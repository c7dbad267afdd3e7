"""The PPE's two data caches, which both of its threads share.

The look-ups are in `cellsim.kernels.host.caches`, since they are compiled into the PPE's kernels. This module
holds their state.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from cellsim.chip.buffer import Allocation, Buffer
from cellsim.chip.bus.packets import LINE
from cellsim.kernels.host.caches import ENTRY_BYTES, RECENT_STORES, Header, State, access_function
from cellsim.machine import Machine
from cellsim.native.functions import address_of

_COUNTS = 5
_NO_MISSES = memoryview(bytes(8 * _COUNTS)).cast("q")


class Caches:
    """The level-1 and level-2 caches, and the store queue."""

    def __init__(self, machine: Machine) -> None:
        ppe = machine.ppe
        self._state = np.zeros(State.STORES + 2 * RECENT_STORES, np.int64)
        self._state[State.L2_LATENCY] = ppe.l2_latency
        self._state[State.LOAD_HIT_STORE] = machine.ppu.load_hit_store
        self._ways = (self._level(State.L1, ppe.l1, ppe.l1_ways), self._level(State.L2, ppe.l2, ppe.l2_ways))
        self._counts = self._state.data.cast("B").cast("q")[:_COUNTS]
        self._headers: dict[Allocation, int] = {}
        self._header_words: list[NDArray[np.int64]] = []
        self._access = access_function()

    def _level(self, first_word: State, size: int, associativity: int) -> NDArray[np.int64]:
        """Set up an empty cache, and give its ways. Lines that would not fill a set are left unused."""
        lines = size // LINE
        ways_in_set = min(associativity, lines)
        ways = np.zeros(lines, np.int64)
        self._state[first_word : first_word + 3] = lines // ways_in_set, ways_in_set, address_of(ways)
        return ways

    def line_table(self, buffer: Buffer) -> int:
        """The address of the header of a buffer's line table. The first use of an allocation makes it."""
        allocation = buffer.allocation
        if allocation not in self._headers:
            header = np.zeros(len(Header), np.int64)
            header[Header.STATE] = address_of(self._state)
            header[Header.TO_SIMULATED] = allocation.address - allocation.pointer
            header[Header.ENTRIES] = allocation.new_line_table() - allocation.address // LINE * ENTRY_BYTES
            self._header_words.append(header)
            self._headers[allocation] = address_of(header)
        return self._headers[allocation]

    def access_byte(self, buffer: Buffer, offset: int, store: bool) -> int:
        """Load or store at an offset in a buffer's allocation. The result is 0 if nothing has missed."""
        return self._access(self.line_table(buffer), buffer.allocation.address + offset, store)

    def load_lines(self, buffer: Buffer, addresses: list[int]) -> None:
        """Load some lines of a buffer."""
        table = self.line_table(buffer)
        for address in addresses:
            self._access(table, address, False)

    def collect(self) -> list[int]:
        """What the accesses since the last call have cost beyond level-1 hits. The five counts are:

        - loads that went to level 2;
        - lines from memory that can overlap: those of sequential loads, and of stores;
        - lines from memory for all other loads, which come one at a time;
        - dirty lines that went back to memory;
        - the cycles for which loads waited for stores to the same address.
        """
        misses = self._counts.tolist()
        self._counts[:] = _NO_MISSES
        return misses
