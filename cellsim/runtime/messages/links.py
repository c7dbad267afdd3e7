"""Links, which carry envelopes between units in order, and never make a sender wait for a receiver.

Each unit has an inbox in its own memory, with a line for each sender. A sender overwrites its line with each
new envelope, and also adds the envelope to a backlog in main memory. A receiver that finds the sequence
number that it expects has its message after one DMA. A receiver that has been busy finds a later number, and
gets the envelopes in between from the backlog. Every envelope says how many messages going the other way have
been released, so that their lines of the backlog can be used again.
"""

from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from cellsim.chip import Buffer, Ppe, Spe
from cellsim.chip.memory import MainMemory
from cellsim.errors import ProgramError
from cellsim.runtime.messages.envelopes import (
    FIELDS,
    NUMBER,
    RELEASED,
    ROUTE,
    SUCCESSOR,
    WORDS,
    Words,
    seal,
    unseal,
)

LAST_TAG = 31
"""An SPE uses one DMA tag for each unit, from this one down."""
RECEIPT_INTERVAL = 16
"""A unit with nothing to say sends a receipt after releasing this number of messages."""
_GROWTH = 8
_RECEIPT = (0.0,) * FIELDS


def _new_inbox(owner: MainMemory | Spe, units: int) -> Buffer:
    return owner.alloc("inbox", (units, WORDS), np.float64, volatile=True)


class AddressMap:
    """Turns an address that a unit has learnt into the buffer that a DMA command takes.

    The host makes the PPE's inboxes and the first lines of the backlogs, so all units know where those are.
    """

    def __init__(self, memory: MainMemory, units: Sequence[str]) -> None:
        self.memory = memory
        self.units = units
        self.spe_inboxes: dict[tuple[str, int], Buffer] = {}
        """The SPEs' inboxes, by owner and address."""
        self.lines: dict[float, Buffer] = {}
        """The lines of the backlogs, by address."""
        self.ppe_inboxes = {unit: _new_inbox(memory, len(units)) for unit in units if "ppe" in unit}
        self.first_lines = [self.new_lines(len(units)) for _ in units]

    def new_lines(self, count: int) -> list[Buffer]:
        lines = list(self.memory.alloc("filed envelopes", (count, WORDS), np.float64))
        self.lines |= {line.address: line for line in lines}
        return lines

    def inbox(self, unit: str, spe_inbox: int) -> Buffer:
        """The inbox of a unit. That of every SPE lies at the address `spe_inbox` of its local store."""
        if "ppe" in unit:
            return self.ppe_inboxes[unit]
        if (unit, spe_inbox) not in self.spe_inboxes:
            raise ProgramError(f"{unit} has no inbox at {spe_inbox:#x}")
        return self.spe_inboxes[unit, spe_inbox]


@dataclass(eq=False, slots=True)
class Link:
    """One unit's end of its two-way connection with another, or with itself."""

    peer: int
    next_out: Buffer
    next_in: Buffer
    """The backlog's lines for the next envelope to go and the next to come."""
    sent: int = 0
    returned: int = 0
    """The number of sent messages that the peer is known to have released."""
    backlog: deque[Buffer] = field(default_factory=deque)
    """The lines of the last envelopes sent."""
    received: int = 0
    held: dict[int, None] = field(default_factory=dict)
    """The sequence numbers of the messages that have been received and not yet released, in order."""
    released: int = 0
    """The sequence number up to which all received messages have been released."""
    reported: int = 0
    slot: Buffer | None = None
    """This unit's line of the peer's inbox, once it has been looked up."""

    def has_free_line(self) -> bool:
        """A line is free once a later message is released, which shows that its own DMA is over."""
        return self.sent - len(self.backlog) + 1 < self.returned


Deliver = Callable[[Link, Words], bool]
"""A function that takes an envelope, whose number is its link's `received`, and says if it lends buffers."""


class Endpoint:
    """One unit's end of all its links. This class serves a PPE thread."""

    def __init__(self, unit: Ppe | Spe, addresses: AddressMap, spe_inbox: int, deliver: Deliver) -> None:
        self.unit = unit
        self.spe_inbox = spe_inbox
        self._addresses = addresses
        self._deliver = deliver
        self.number = number = addresses.units.index(unit.name)
        lines = addresses.first_lines
        self.links = [Link(peer, lines[number][peer], lines[peer][number]) for peer in range(len(lines))]
        self.receipts = 0
        self.looked_at = -1
        """The cycle at which it last finished reading its inbox."""
        self.busy = unit.phase("messages")
        self.waiting = unit.phase("waiting")
        owner = unit if isinstance(unit, Spe) else addresses.memory
        inbox = addresses.inbox(unit.name, spe_inbox)
        self._inbox = list(inbox)
        self._numbers = inbox[:, 0:1]
        self._seen: Words = (0.0,) * len(lines)
        self._spare: list[Buffer] = []
        self._own_line = owner.alloc("envelope", (WORDS,), np.float64)

    def post(self, link: Link, route: int, fields: Sequence[float]) -> Awaitable[None]:
        """Send an envelope. Route 0 is a receipt, which no role sees."""
        if link.peer == self.number:
            return self._post_to_itself(link, route, fields)
        if self._spare or link.has_free_line():
            return self._file(link, route, fields)
        return self._post_after_reading(link, route, fields)

    async def collect(self, wait: bool, acknowledge: bool = True) -> None:
        """Deliver all that has come, and send the receipts that are due. With `wait`, wait for something."""
        unit = self.unit
        seen = self._seen
        with self.waiting if wait else self.busy:
            numbers = await unit.spin(self._numbers, seen if wait else None)
        if numbers != seen:
            self._seen = numbers
            news = []
            with self.busy:
                for link in self.links:
                    if numbers[link.peer] > link.received:
                        news.append(link)
                        newest = await unit.run(unseal, self._inbox[link.peer])
                        while link.received + 1 < newest[NUMBER]:
                            self._accept(link, await self._read_backlog(link.next_in))
                        self._accept(link, newest)
                for link in news:
                    if acknowledge and link.released - link.reported >= RECEIPT_INTERVAL:
                        self.receipts += 1
                        await self.post(link, 0, _RECEIPT)
        if acknowledge:
            self.looked_at = unit.now

    def release(self, link: Link, number: int) -> None:
        """The receiver of a message has finished with it."""
        link.held.pop(number, None)
        link.released = next(iter(link.held)) - 1 if link.held else link.received
        if link.peer == self.number:
            link.returned = link.released

    async def close(self) -> None:
        """Wait until the last envelopes have been sent."""

    async def _post_to_itself(self, link: Link, route: int, fields: Sequence[float]) -> None:
        link.sent += 1
        await self.unit.run(seal, self._own_line, link.sent, 0.0, 0.0, route, *fields)
        self._accept(link, await self.unit.run(unseal, self._own_line))
        link.returned = link.released

    async def _post_after_reading(self, link: Link, route: int, fields: Sequence[float]) -> None:
        await self.collect(wait=False, acknowledge=False)  # A receipt may have come, which frees a line.
        await self._file(link, route, fields)

    def _file(self, link: Link, route: int, fields: Sequence[float]) -> Awaitable[None]:
        """Give an envelope its number and its line of the backlog, and transmit it."""
        line = link.next_out
        if link.has_free_line():
            link.next_out = link.backlog.popleft()
        else:
            self._spare = self._spare or self._addresses.new_lines(_GROWTH)
            link.next_out = self._spare.pop()
        link.backlog.append(line)
        link.sent += 1
        link.reported = link.released
        if link.slot is None:
            link.slot = self._addresses.inbox(self._addresses.units[link.peer], self.spe_inbox)[self.number]
        words = link.sent, link.reported, link.next_out.address, route, *fields
        return self._transmit(link.peer, words, link.slot, line)

    def _accept(self, link: Link, envelope: Words) -> None:
        link.received += 1
        if link.peer != self.number:
            link.returned = int(envelope[RELEASED])
            link.next_in = self._addresses.lines[envelope[SUCCESSOR]]
        if envelope[ROUTE] and self._deliver(link, envelope):
            link.held[link.received] = None
        elif not link.held:
            link.released = link.received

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

    async def _read_backlog(self, line: Buffer) -> Words:
        words: Words = await self.unit.run(unseal, line)
        return words


class SpeEndpoint(Endpoint):
    """An SPE's end of its links. The inbox is its first buffer, so that has one address on all SPEs."""

    unit: Spe

    def __init__(self, unit: Spe, addresses: AddressMap, deliver: Deliver) -> None:
        inbox = _new_inbox(unit, len(addresses.units))
        addresses.spe_inboxes[unit.name, inbox.address] = inbox
        super().__init__(unit, addresses, inbox.address, deliver)
        unit.link(seal, unseal)
        self._outbox = list(unit.alloc("outbox", (len(self.links), WORDS), np.float64))

    async def close(self) -> None:
        await self.unit.wait(*(LAST_TAG - link.peer for link in self.links))

    async def _transmit(self, peer: int, words: Words, slot: Buffer, line: Buffer) -> None:
        spe = self.unit
        envelope = self._outbox[peer]
        tag = LAST_TAG - peer
        await spe.wait(tag)  # the last envelope must be in the backlog before this one overwrites it
        await spe.run(seal, envelope, *words)
        await spe.put(envelope, slot, tag)
        await spe.put(envelope, line, tag)

    async def _read_backlog(self, line: Buffer) -> Words:
        await self.unit.get(self._own_line, line, LAST_TAG - self.number)
        await self.unit.wait(LAST_TAG - self.number)
        words: Words = await self.unit.run(unseal, self._own_line)
        return words
