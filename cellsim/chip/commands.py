"""The kinds of DMA command: what each gives to the bus, and what happens when it arrives."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellsim.chip import rules
from cellsim.chip.buffer import Buffer, Knowledge, contents
from cellsim.chip.channels import Mailbox, Signal
from cellsim.chip.fabric import Fabric
from cellsim.chip.listener import Dma
from cellsim.chip.native import address_of
from cellsim.chip.packets import MEMORY_STOP, PIECE
from cellsim.chip.races import Order, merged
from cellsim.chip.shadow import READ

Finished = Callable[[int], None]


class Command(Order):
    """An entry of a DMA queue. The queue fills in the order, `issuer`, `issued` and `tag`."""

    __slots__ = ("issued", "issuer", "tag")

    issuer: str
    issued: int
    tag: int

    def prepare(self, fabric: Fabric) -> None:
        """Do what is due at the moment of issue."""

    def start(self, fabric: Fabric, requester: int, cycle: int, finished: Finished) -> None:
        """Hand the command to the bus."""
        raise NotImplementedError

    def land(self, fabric: Fabric, cycle: int) -> bool:
        """Take effect, now that the bus has finished. Return False for a list that has only stalled."""
        raise NotImplementedError

    def _report(self, fabric: Fabric, cycle: int, operation: str, ends: tuple[str, str], size: int) -> None:
        for listener in fabric.listeners:
            listener.dma(Dma(self.issuer, operation, self.tag, *ends, "", size, self.issued, cycle, ()))


class Copy(Command):
    """A get or a put."""

    __slots__ = ("count", "knowledge", "local", "operation", "peer", "pieces", "put", "remote", "size")

    def __init__(self, operation: str, put: bool, local: Buffer, remote: Buffer, peer: int) -> None:
        self.operation, self.put, self.local, self.remote, self.peer = operation, put, local, remote, peer
        self.size = local.nbytes
        self.pieces = self.count = 0
        self.knowledge: Knowledge | None = None

    def prepare(self, fabric: Fabric) -> None:
        if races := fabric.races:
            put, local, remote = self.put, self.local, self.remote
            races.command(
                self, races.site(self.operation), put, local, remote, self.size, self.pieces, self.count
            )
            if (remote if put else local).allocation.volatile:
                self.knowledge = races.share_through(self)

    def start(self, fabric: Fabric, requester: int, cycle: int, finished: Finished) -> None:
        remote = self.remote
        pointer, allocation = remote.pointer, remote.allocation
        address = allocation.address + pointer - allocation.pointer
        local, size, pieces, count = self.local.pointer, self.size, self.pieces, self.count
        fabric.bus.submit(
            finished, requester, cycle, self.put, self.peer, local, pointer, address, size, pieces, count, 0
        )

    def land(self, fabric: Fabric, cycle: int) -> bool:
        source, target = (self.local, self.remote) if self.put else (self.remote, self.local)
        read, written = source.allocation, target.allocation
        if read.volatile and fabric.races:
            fabric.races.learn(self.unit, read.published)
        if written.volatile:
            written.published = merged(written.published, self.knowledge)
        if written.cached is not None or (written.volatile and self.put and self.peer == MEMORY_STOP):
            for start, size in self._written():
                fabric.overwritten(written, start, size, self.unit, cycle)
        for listener in fabric.listeners:
            payload = tuple(written.data[start : start + size] for start, size in self._written())
            names = source.owner, target.owner, target.name
            listener.dma(
                Dma(self.issuer, self.operation, self.tag, *names, self.size, self.issued, cycle, payload)
            )
        return True

    def _written(self) -> list[tuple[int, int]]:
        """The start in its allocation, and the size, of each run of bytes that the command writes."""
        target = self.remote if self.put else self.local
        return [(target.pointer - target.allocation.pointer, self.size)]


class ListCopy(Copy):
    """A list get or put. It runs in stretches, each up to an element that stalls."""

    __slots__ = ("_done", "_near", "_stretch", "_table", "elements")

    def __init__(self, put: bool, local: Buffer, remote: Buffer, peer: int, elements: Buffer) -> None:
        super().__init__("put_list" if put else "get_list", put, local, remote, peer)
        self.elements = elements
        self._done = self._near = 0

    def prepare(self, fabric: Fabric) -> None:
        """Read the next stretch of elements."""
        self._stretch = stretch = self._unroll(fabric)
        self._done += len(stretch)
        if races := fabric.races:
            site = races.site(self.operation)
            races.access(self.unit, READ, site, stretch)
            races.command(self, site, True, stretch, None, stretch.nbytes)
        super().prepare(fabric)

    def _unroll(self, fabric: Fabric) -> Buffer:
        rest, remote = self.elements[self._done :], self.remote
        table: NDArray[Any] = np.zeros(len(rest), PIECE)
        below = remote.allocation.pointer - remote.pointer
        bounds = self._near, self.local.nbytes, remote.pointer, below, below + len(remote.allocation.data)
        done, rule = divmod(fabric.unroll_list(rest.pointer, len(rest), address_of(table), *bounds), 8)
        if rule:
            if races := fabric.races:  # an element that has not arrived is a race, whatever it says
                races.access(self.unit, READ, races.site(self.operation), rest[: done + 1])
            size, offset = contents(rest)[done].tolist()
            element = f"element {self._done + done} has size {size & ~rules.STALL} and offset {offset}"
            raise rules.illegal(
                self.issuer, self.operation, self.local, remote, f"{element}: {rules.BROKEN[rule]}"
            )
        sizes = table["size"]
        self._table = table if np.count_nonzero(sizes) == len(table) else table[sizes > 0]
        self.size, self.pieces, self.count = int(sizes.sum()), address_of(self._table), len(self._table)
        if self.count:
            near, _, size = self._table[-1].item()
            self._near = (near + size + 15) & -16
        return rest[:done]

    def land(self, fabric: Fabric, cycle: int) -> bool:
        super().land(fabric, cycle)
        return self._done == len(self.elements)

    def settle(self, fabric: Fabric) -> None:
        """The SPU has been told of the stall, so it may use what the list has moved so far."""
        if races := fabric.races:
            races.command(
                self, 0, self.put, self.local, self.remote, self.size, self.pieces, self.count, True
            )
            races.command(self, 0, True, self._stretch, None, self._stretch.nbytes, settle=True)

    def _written(self) -> list[tuple[int, int]]:
        ((base, _),) = super()._written()
        return [(base + (far if self.put else near), size) for near, far, size in self._table.tolist()]


class Word(Command):
    """Four bytes for another SPE's signal register or inbound mailbox."""

    __slots__ = ("_knowledge", "_register", "_target", "_word")

    def __init__(self, target: int, register: Mailbox | Signal, word: int) -> None:
        self._target, self._register, self._word = target, register, word

    def prepare(self, fabric: Fabric) -> None:
        self._knowledge = fabric.races.share_through(self) if fabric.races else None

    def start(self, fabric: Fabric, requester: int, cycle: int, finished: Finished) -> None:
        fabric.bus.occupy(finished, requester, cycle, True, fabric.bus.spe_stops[self._target], 0, 4)

    def land(self, fabric: Fabric, cycle: int) -> bool:
        self._register.deliver((self._word, self._knowledge), cycle)
        if fabric.listeners:
            operation = "signal" if isinstance(self._register, Signal) else "mailbox"
            self._report(fabric, cycle, operation, (self.issuer, f"spe{self._target}"), 4)
        return True


class CodeFetch(Command):
    """A get of part of an overlay. Code takes room and time, but has no bytes to copy."""

    __slots__ = ("_size",)

    def __init__(self, size: int) -> None:
        self._size = size

    def start(self, fabric: Fabric, requester: int, cycle: int, finished: Finished) -> None:
        fabric.bus.occupy(finished, requester, cycle, False, MEMORY_STOP, 0, self._size)

    def land(self, fabric: Fabric, cycle: int) -> bool:
        self._report(fabric, cycle, "overlay", ("memory", self.issuer), self._size)
        return True
