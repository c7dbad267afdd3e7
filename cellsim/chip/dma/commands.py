"""DMA commands that need Python: what each gives to the bus, and what happens when it arrives."""

from __future__ import annotations

import numpy as np

from cellsim.chip.buffer import Buffer, Knowledge, contents
from cellsim.chip.bus.packets import MEMORY_STOP, Moved, Route
from cellsim.chip.channels import Mailbox, Signal
from cellsim.chip.dma import rules
from cellsim.chip.fabric import Fabric
from cellsim.chip.listener import Dma
from cellsim.chip.native import address_of
from cellsim.chip.races.checker import Order, merged
from cellsim.chip.races.shadow import READ

_HEADER = rules.STRETCH.itemsize // 8


class Command:
    """An entry of a DMA queue. The queue fills in the first five attributes."""

    issuer: str
    issued: int
    tag: int
    order: Order
    id: int
    route: Route
    moved: Moved
    stalls = False

    def prepare(self, fabric: Fabric) -> None:
        """Do what is due at the moment of issue."""

    def land(self, fabric: Fabric, cycle: int) -> None:
        """Take effect, now that the bus has finished."""
        raise NotImplementedError

    def _report(self, fabric: Fabric, cycle: int, operation: str, source: str, target: str) -> None:
        for listener in fabric.listeners:
            listener.dma(
                Dma(
                    self.issuer,
                    operation,
                    self.tag,
                    source,
                    target,
                    "",
                    self.moved[0],
                    self.issued,
                    cycle,
                    (),
                )
            )


class Copy(Command):
    """A legal get or put."""

    _knowledge: Knowledge | None = None
    _stretch: Buffer | None = None

    def __init__(self, operation: str, put: bool, local: Buffer, remote: Buffer) -> None:
        assert remote.allocation.space is not None
        self._operation, self._put, self._local, self._remote = operation, put, local, remote
        self._source, self._target = (local, remote) if put else (remote, local)
        self.route = put, remote.allocation.space.stop, local.pointer, remote.pointer, remote.address
        self.moved = local.nbytes, 0, 0

    def prepare(self, fabric: Fabric) -> None:
        if races := fabric.races:
            site, listed = races.site(self._operation), self._stretch
            races.command(self.order, site, self._put, self._local, self._remote, self.moved, listed)
            if self._target.allocation.volatile:
                self._knowledge = races.share_through(self.order)

    def land(self, fabric: Fabric, cycle: int) -> None:
        read, written = self._source.allocation, self._target.allocation
        if read.volatile and fabric.races:
            fabric.races.learn(self.order.unit, read.published)
        if written.volatile:
            written.published = merged(written.published, self._knowledge)
        if written.space is fabric.memory and (written.volatile or written.cached is not None):
            for start, size in self._written():
                fabric.overwritten(written, start, size, self.order.unit, cycle)
        for listener in fabric.listeners:
            payload = tuple(written.data[start : start + size] for start, size in self._written())
            names = self._operation, self.tag, read.owner, written.owner, written.name
            listener.dma(Dma(self.issuer, *names, self.moved[0], self.issued, cycle, payload))
        fabric.wake_spinners(written, cycle)

    def _written(self) -> list[tuple[int, int]]:
        """The start in its allocation, and the size, of each run of bytes that the command writes."""
        return [(self._target.pointer - self._target.allocation.pointer, self.moved[0])]


class ListCopy(Copy):
    """A list get or put. It runs in stretches, each up to an element that stalls."""

    def __init__(self, put: bool, local: Buffer, remote: Buffer, elements: Buffer) -> None:
        super().__init__("put_list" if put else "get_list", put, local, remote)
        self._elements = elements
        self._words = np.zeros(_HEADER + 3 * len(elements), np.int64)
        """A `rules.STRETCH`, and then the pieces."""
        self._done = 0

    def prepare(self, fabric: Fabric) -> None:
        """Read the next stretch of elements."""
        elements, remote, state, first = self._elements, self._remote, address_of(self._words), self._done
        if problem := rules.freed(elements, self._local, remote):
            raise rules.illegal(self.issuer, self._operation, self._local, remote, problem)
        pieces, room = state + rules.STRETCH.itemsize, self._local.nbytes
        listed, target = (elements.pointer, len(elements)), (remote.allocation.place, remote.pointer)
        rule = fabric.unroll_list(state, *listed, pieces, room, *target)
        _, self._done, count, size, self.stalls = self._words[:_HEADER].tolist()
        self.moved, self._stretch = (size, pieces, count), elements[first : self._done + bool(rule)]
        if races := fabric.races:  # the SPU must know that the elements have arrived, whatever they say
            races.access(self.order.unit, READ, races.site(self._operation), self._stretch)
        if rule:
            size, offset = contents(elements)[self._done].tolist()
            element = f"element {self._done} has size {size & ~rules.STALL} and offset {offset}"
            raise rules.illegal(
                self.issuer, self._operation, self._local, remote, f"{element}: {rules.BROKEN[rule]}"
            )
        super().prepare(fabric)

    def settle(self, fabric: Fabric) -> None:
        """The SPU has been told of the stall, so it may use what the list has moved so far."""
        if races := fabric.races:
            races.command(
                self.order, 0, self._put, self._local, self._remote, self.moved, self._stretch, True
            )

    def _written(self) -> list[tuple[int, int]]:
        ((base, _),) = super()._written()
        pieces = self._words[_HEADER:].reshape(-1, 3)[: self.moved[2]].tolist()
        return [(base + (far if self._put else near), size) for near, far, size in pieces]


class Word(Command):
    """Four bytes for another SPE's signal register or inbound mailbox."""

    moved = (4, 0, 0)

    def __init__(self, target: int, stop: int, register: Mailbox | Signal, word: int) -> None:
        self._target, self._register, self._word = target, register, word
        self.route = True, stop, 0, 0, 0

    def prepare(self, fabric: Fabric) -> None:
        self._knowledge = fabric.races.share_through(self.order) if fabric.races else None

    def land(self, fabric: Fabric, cycle: int) -> None:
        self._register.deliver((self._word, self._knowledge), cycle)
        if fabric.listeners:
            operation = "signal" if isinstance(self._register, Signal) else "mailbox"
            self._report(fabric, cycle, operation, self.issuer, f"spe{self._target}")


class CodeFetch(Command):
    """A get of part of an overlay. Code takes room and time, but has no bytes to copy."""

    route = (False, MEMORY_STOP, 0, 0, 0)

    def __init__(self, size: int) -> None:
        self.moved = size, 0, 0

    def land(self, fabric: Fabric, cycle: int) -> None:
        self._report(fabric, cycle, "overlay", "memory", self.issuer)
