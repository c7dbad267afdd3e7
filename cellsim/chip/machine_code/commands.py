"""The DMA commands that only machine code can issue, since it names memory by address and not by buffer."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cellsim.chip.buffer import Buffer, Space, contents
from cellsim.chip.bus.packets import MEMORY_STOP, PIECE
from cellsim.chip.channels import Mailbox
from cellsim.chip.dma.commands import Command, Copy, Observers, Word
from cellsim.native.functions import address_of


class Section(NamedTuple):
    """Pairs of a local and a remote buffer, which move together, and whether the list stalls after them."""

    pairs: list[tuple[Buffer, Buffer]]
    stalls: bool = False


class _Part(Copy):
    """One pair of a `Scatter`, which does a copy's bookkeeping but is in no queue."""

    def move(self) -> None:
        contents(self._target)[:] = contents(self._source)

    def settle(self, observers: Observers) -> None:
        if observers.races:
            self._check(observers.races, 0, settle=True)


class Scatter(Command):
    """A get or put of any number of pieces, which may lie in different buffers.

    It serves for a list, for a transfer that wraps round the local store, and for one of no bytes. The bus
    only times the pieces, all by the route of a section's first, and they are copied when the section ends.
    """

    def __init__(self, operation: str, store: Buffer, sections: Iterator[Section]) -> None:
        self.operation = operation
        self._put = operation.startswith("put")
        self._store = store
        self._sections = sections
        self._parts: list[_Part] = []

    def issue(self, observers: Observers) -> None:
        """Take the next section."""
        pairs, self.stalls = next(self._sections)
        self._parts = [_Part(self._put, local, remote) for local, remote in pairs]
        for part in self._parts:
            part.operation = self.operation
            part.order = self.order
            part.place = self.place
            part.issue(observers)
        self._pieces = np.array(
            [(local.offset, remote.address, len(local)) for local, remote in pairs], PIECE
        )
        peer = pairs[0][1].allocation.space if pairs else None
        self.endpoints = self._put, peer.stop if peer else MEMORY_STOP, self._store.pointer, 0, 0
        self.payload = int(self._pieces["size"].sum()), address_of(self._pieces), len(pairs)
        self._pairs = pairs

    def settle(self, observers: Observers) -> None:
        for part in self._parts:
            part.settle(observers)

    def complete(self, observers: Observers, cycle: int) -> None:
        unwatched = observers._replace(listeners=())
        for part in self._parts:
            part.move()
            part.complete(unwatched, cycle)
        if self._pairs and observers.listeners:
            ends = [pair if self._put else pair[::-1] for pair in self._pairs]
            source, target = ends[0]
            landed = tuple(contents(each) for _, each in ends)
            self._report(observers, cycle, source.owner, target.owner, target.name, landed)


class StoredWord(Word):
    """A word for another SPE's register, which is read from the local store as the command is carried out."""

    def __init__(self, target: Space, register: Mailbox, source: Buffer) -> None:
        super().__init__(target, register, 0)
        self._source = source

    def complete(self, observers: Observers, cycle: int) -> None:
        self._word = int.from_bytes(contents(self._source).tobytes())
        super().complete(observers, cycle)
