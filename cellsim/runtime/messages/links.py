"""Carries envelopes between units, in order, and never makes a sender wait for a receiver.

Each unit has an inbox in its own memory, with a line for each other unit. A sender overwrites its line with
each new envelope, and also files the envelope in main memory. A receiver that finds the number it expects
has its message after one DMA. One that has been busy finds a later number, and gets the envelopes between
from the file. Every envelope says how many have been released the other way, and so the file's lines are
used again.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from cellsim.chip import Buffer, Ppe, Spe
from cellsim.chip.memory import MainMemory
from cellsim.runtime.messages.envelopes import FIELDS, WORDS, Words, seal, unseal

LAST_TAG = 31
"""An SPE uses one DMA tag for each unit, from this one down."""
RECEIPT_INTERVAL = 16
"""A unit with nothing to say sends a receipt after releasing so many messages."""
_GROWTH = 8
_RECEIPT = (0.0,) * FIELDS


def _new_inbox(owner: MainMemory | Spe, units: int) -> Buffer:
    return owner.alloc("inbox", (units, WORDS), np.float64, volatile=True)


class Wiring:
    """The addresses that all units know from the start."""

    def __init__(self, memory: MainMemory, units: Sequence[str]) -> None:
        self.memory = memory
        self.inboxes = {n: _new_inbox(memory, len(units)) for n, unit in enumerate(units) if "ppe" in unit}
        """By unit. Each SPE adds its own."""
        self.lines: dict[float, Buffer] = {}
        """The lines of the files, by address."""
        self.first_lines = [self.new_lines(len(units)) for _ in units]

    def new_lines(self, count: int) -> list[Buffer]:
        lines = list(self.memory.alloc("filed envelopes", (count, WORDS), np.float64))
        self.lines |= {line.address: line for line in lines}
        return lines


@dataclass(eq=False)
class Link:
    """One unit's end of its two-way connection with another, or with itself."""

    peer: int
    next_out: Buffer
    next_in: Buffer
    """Where the next envelope to go, and the next to come, are filed."""
    sent: int = 0
    returned: int = 0
    """How many of those sent the peer is known to have released."""
    filed: deque[Buffer] = field(default_factory=deque)
    """The lines of the last envelopes sent."""
    received: int = 0
    held: dict[int, None] = field(default_factory=dict)
    """The numbers of those received and not yet released, in order."""
    reported: int = 0

    @property
    def released(self) -> int:
        """It has released all messages up to this number."""
        return next(iter(self.held)) - 1 if self.held else self.received

    @property
    def has_free_line(self) -> bool:
        """A line is free once a later message is released, which shows that its own DMA is over."""
        return self.sent - len(self.filed) + 1 < self.returned


Deliver = Callable[[Link, int, Words], None]
"""Is given an envelope's link, route and fields. Its number is the link's `received`."""


class Station:
    """One unit's end of all its links. This class serves a PPE thread."""

    def __init__(self, unit: Ppe | Spe, number: int, wiring: Wiring, deliver: Deliver) -> None:
        self.unit, self.number, self._wiring, self._deliver = unit, number, wiring, deliver
        lines = wiring.first_lines
        self.links = [Link(peer, lines[number][peer], lines[peer][number]) for peer in range(len(lines))]
        self.receipts = 0
        self.looked_at = -1
        """The cycle at which it last finished reading its inbox."""
        self.busy, self.waiting = unit.phase("messages"), unit.phase("waiting")
        owner = unit if isinstance(unit, Spe) else wiring.memory
        inbox = wiring.inboxes[number]
        self._inbox, self._numbers = list(inbox), inbox[:, 0:1]
        self._seen: Words = (0.0,) * len(lines)
        self._slots: dict[int, Buffer] = {}
        self._spare: list[Buffer] = []
        self._own_line = owner.alloc("envelope", (WORDS,), np.float64)

    async def post(self, link: Link, route: int, fields: Sequence[float]) -> None:
        """Send an envelope. Route 0 is a receipt, which no role sees."""
        if link.peer == self.number:
            link.sent += 1
            await self.unit.run(seal, self._own_line, link.sent, 0.0, 0.0, route, *fields)
            self._accept(link, await self.unit.run(unseal, self._own_line))
            link.returned = link.released
            return
        if not link.has_free_line and not self._spare:
            await self._read_inbox(wait=False)  # a receipt may have come
        line, link.next_out = link.next_out, self._free_line(link)
        link.filed.append(line)
        link.sent, link.reported = link.sent + 1, link.released
        if link.peer not in self._slots:
            self._slots[link.peer] = self._wiring.inboxes[link.peer][self.number]
        words = link.sent, link.reported, link.next_out.address, route, *fields
        await self._transmit(link.peer, words, self._slots[link.peer], line)

    async def collect(self, wait: bool) -> None:
        """Deliver all that has come. With `wait`, first wait until something has."""
        for link in await self._read_inbox(wait):
            if link.released - link.reported >= RECEIPT_INTERVAL:
                self.receipts += 1
                with self.busy:
                    await self.post(link, 0, _RECEIPT)
        self.looked_at = self.unit.now

    def release(self, link: Link, number: int) -> None:
        """The receiver of a message has finished with it."""
        link.held.pop(number, None)
        if link.peer == self.number:
            link.returned = link.released

    async def close(self) -> None:
        """See the last envelopes off."""

    async def _read_inbox(self, wait: bool) -> list[Link]:
        """Return the links on which something has come."""
        unit = self.unit
        with self.waiting if wait else self.busy:
            numbers = await unit.spin(self._numbers, self._seen if wait else None)
        if numbers == self._seen:
            return []
        self._seen, news = numbers, [link for link in self.links if numbers[link.peer] > link.received]
        with self.busy:
            for link in news:
                newest = await unit.run(unseal, self._inbox[link.peer])
                while link.received + 1 < newest[0]:
                    self._accept(link, await self._read_filed(link.next_in))
                self._accept(link, newest)
        return news

    def _accept(self, link: Link, words: Words) -> None:
        link.received += 1
        if link.peer != self.number:
            link.returned, link.next_in = int(words[1]), self._wiring.lines[words[2]]
        if words[3]:
            self._deliver(link, int(words[3]), words[WORDS - FIELDS :])

    def _free_line(self, link: Link) -> Buffer:
        if link.has_free_line:
            return link.filed.popleft()
        self._spare = self._spare or self._wiring.new_lines(_GROWTH)
        return self._spare.pop()

    async def _transmit(self, peer: int, words: Words, slot: Buffer, line: Buffer) -> None:
        ppe = self.unit
        assert isinstance(ppe, Ppe)
        await ppe.run(seal, line, *words)
        if slot.owner == line.owner:
            await ppe.run(seal, slot, *words)
            return
        tag = int(ppe.name.removeprefix("ppe"))
        while not await ppe.get(slot, line, tag, fence=True):
            await ppe.wait(int(slot.owner.removeprefix("spe")), 0, 1)

    async def _read_filed(self, line: Buffer) -> Words:
        words: Words = await self.unit.run(unseal, line)
        return words


class SpeStation(Station):
    unit: Spe

    def __init__(self, unit: Spe, number: int, wiring: Wiring, deliver: Deliver) -> None:
        wiring.inboxes[number] = _new_inbox(unit, len(wiring.first_lines))
        super().__init__(unit, number, wiring, deliver)
        unit.link(seal, unseal)
        self._outbox = list(unit.alloc("outbox", (len(self.links), WORDS), np.float64))

    async def close(self) -> None:
        await self.unit.wait(*(LAST_TAG - link.peer for link in self.links))

    async def _transmit(self, peer: int, words: Words, slot: Buffer, line: Buffer) -> None:
        spe, envelope, tag = self.unit, self._outbox[peer], LAST_TAG - peer
        await spe.wait(tag)  # the last envelope must be on file before this one overwrites it
        await spe.run(seal, envelope, *words)
        await spe.put(envelope, slot, tag)
        await spe.put(envelope, line, tag)

    async def _read_filed(self, line: Buffer) -> Words:
        await self.unit.get(self._own_line, line, LAST_TAG - self.number)
        await self.unit.wait(LAST_TAG - self.number)
        return await super()._read_filed(self._own_line)
