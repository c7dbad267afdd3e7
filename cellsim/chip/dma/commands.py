"""The DMA commands that need Python: what each hands to the bus, and what happens when it completes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cellsim.chip.buffer import Buffer, Space, VectorClock, contents
from cellsim.chip.bus.packets import MEMORY_STOP, Endpoints, Payload
from cellsim.chip.channels import Mailbox, Signal
from cellsim.chip.dma import rules
from cellsim.chip.dma.atomics import Reservations
from cellsim.chip.dma.transport import Transport
from cellsim.chip.listener import Dma, Listener
from cellsim.chip.races.checker import Order, RaceChecker, merged
from cellsim.chip.races.shadow import READ
from cellsim.native.functions import address_of

_SECTION_WORDS = rules.SECTION.itemsize // 8


class Observers(NamedTuple):
    """The parts of the chip that must be told what a command does."""

    races: RaceChecker | None
    listeners: Sequence[Listener]
    reservations: Reservations


class Command:
    """An entry of a DMA queue. The queue fills in the first five attributes."""

    issuer: str
    issued: int
    tag: int
    order: Order
    id: int
    operation: str
    endpoints: Endpoints
    payload: Payload
    stalls = False
    place = ""
    """The instruction that issued it, if machine code did."""
    _vector_clock: VectorClock | None = None

    def issue(self, observers: Observers) -> None:
        """Do what is due when the command enters its queue."""

    def settle(self, observers: Observers) -> None:
        """The SPU has been told of a list's stall, so it may use what the list has moved so far."""

    def complete(self, observers: Observers, cycle: int) -> None:
        """Take effect, now that the bus has carried the command's bytes."""
        raise NotImplementedError

    def _report(
        self,
        observers: Observers,
        cycle: int,
        source: str,
        target: str,
        buffer: str = "",
        data: Any = (),
        source_buffer: str = "",
    ) -> None:
        size = self.payload[0]
        for listener in observers.listeners:
            listener.dma(
                Dma(
                    self.issuer,
                    self.operation,
                    self.tag,
                    source,
                    target,
                    buffer,
                    size,
                    self.issued,
                    cycle,
                    data,
                    source_buffer,
                )
            )


class Copy(Command):
    """A legal get or put."""

    _section: Buffer | None = None

    def __init__(self, put: bool, local: Buffer, remote: Buffer) -> None:
        assert remote.allocation.space is not None
        self.operation = "put" if put else "get"
        self.endpoints = put, remote.allocation.space.stop, local.pointer, remote.pointer, remote.address
        self.payload = local.nbytes, 0, 0
        self._put = put
        self._local = local
        self._remote = remote
        self._source, self._target = (local, remote) if put else (remote, local)

    def issue(self, observers: Observers) -> None:
        if races := observers.races:
            self._check(races, races.site(self.operation, self.place))
            if self._target.allocation.volatile:
                self._vector_clock = races.release_through(self.order)

    def _check(self, races: RaceChecker, site: int, settle: bool = False) -> None:
        races.command(
            self.order, site, self._put, self._local, self._remote, self.payload, self._section, settle
        )

    def complete(self, observers: Observers, cycle: int) -> None:
        source = self._source.allocation
        target = self._target.allocation
        if source.volatile and observers.races:
            observers.races.acquire(self.order.unit, source.released)
        if target.volatile:
            target.released = merged(target.released, self._vector_clock)
        if target.owner == "memory" and (target.volatile or target.cached is not None):
            for start, size in self._written():
                target.invalidate(start, size)
                if target.volatile:
                    observers.reservations.revoke(target.address + start, size, self.order.unit, cycle)
        if observers.listeners:
            data = tuple(target.data[start : start + size] for start, size in self._written())
            self._report(observers, cycle, source.owner, target.owner, target.name, data, source.name)
        if target.volatile:
            target.spinners.notify(cycle)

    def _written(self) -> list[tuple[int, int]]:
        """Each run of bytes that the command writes, as its offset in the allocation and its size."""
        return [(self._target.offset, self.payload[0])]


class ListCopy(Copy):
    """A list get or put. It runs in sections, which are separated by the elements that stall."""

    def __init__(
        self, transport: Transport, put: bool, local: Buffer, remote: Buffer, elements: Buffer
    ) -> None:
        super().__init__(put, local, remote)
        self.operation += "_list"
        self._unroll = transport.unroll_list
        self._elements = elements
        self._words = np.zeros(_SECTION_WORDS + 3 * len(elements), np.int64)
        """A `rules.SECTION`, followed by the pieces of that section."""
        self._done = 0

    def issue(self, observers: Observers) -> None:
        """Read the next section of the list."""
        elements = self._elements
        local = self._local
        remote = self._remote
        if problem := rules.freed(elements, local, remote):
            raise rules.illegal_command(self.issuer, self.operation, local, remote, problem)
        first = self._done
        section = address_of(self._words)
        pieces = section + rules.SECTION.itemsize
        rule = self._unroll(
            section,
            elements.pointer,
            len(elements),
            pieces,
            local.nbytes,
            remote.allocation.descriptor,
            remote.pointer,
        )
        _, self._done, count, size, self.stalls = self._words[:_SECTION_WORDS].tolist()
        self.payload = size, pieces, count
        self._section = elements[first : self._done + bool(rule)]
        if races := observers.races:  # the SPU must know that the elements have arrived, whatever they say
            races.access(self.order.unit, READ, races.site(self.operation), self._section)
        if rule:
            size, offset = contents(elements)[self._done].tolist()
            element = f"element {self._done} has size {size & ~rules.STALL} and offset {offset}"
            problem = f"{element}: {rules.RULES[rule]}"
            raise rules.illegal_command(self.issuer, self.operation, local, remote, problem)
        super().issue(observers)

    def settle(self, observers: Observers) -> None:
        if observers.races:
            self._check(observers.races, 0, settle=True)

    def _written(self) -> list[tuple[int, int]]:
        pieces = self._words[_SECTION_WORDS:].reshape(-1, 3)[: self.payload[2]].tolist()
        start = self._target.offset
        return [(start + (remote if self._put else local), size) for local, remote, size in pieces]


class Word(Command):
    """Four bytes for another SPE's signal register or inbound mailbox."""

    payload = (4, 0, 0)

    def __init__(self, target: Space, register: Mailbox, word: int) -> None:
        self.operation = "signal" if isinstance(register, Signal) else "mailbox"
        self.endpoints = True, target.stop, 0, 0, 0
        self._target = target.owner
        self._register = register
        self._word = word

    def issue(self, observers: Observers) -> None:
        if observers.races:
            self._vector_clock = observers.races.release_through(self.order)

    def complete(self, observers: Observers, cycle: int) -> None:
        self._register.deliver((self._word, self._vector_clock), cycle)
        self._report(observers, cycle, self.issuer, self._target)


class Barrier(Command):
    """The barrier command. It makes no bus request, and finishes after all earlier commands of its queue."""

    operation = "barrier"
    endpoints = (False, MEMORY_STOP, 0, 0, 0)
    payload = (0, 0, 0)

    def complete(self, observers: Observers, cycle: int) -> None:
        """It has no effect but on the order of other commands."""


class CodeFetch(Command):
    """A get of part of an overlay. Code takes room and time, but has no bytes to copy."""

    operation = "overlay"
    endpoints = (False, MEMORY_STOP, 0, 0, 0)

    def __init__(self, size: int) -> None:
        self.payload = size, 0, 0

    def complete(self, observers: Observers, cycle: int) -> None:
        self._report(observers, cycle, "memory", self.issuer)
