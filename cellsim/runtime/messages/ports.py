"""Ports, through which roles send and receive messages."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Awaitable, Callable, Generator, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from cellsim.chip import Buffer
from cellsim.chip.buffer import element_type, vector
from cellsim.chip.memory import MainMemory
from cellsim.errors import ProgramError
from cellsim.runtime.messages.envelopes import Codec, route
from cellsim.runtime.messages.links import AddressMap, Endpoint, Link
from cellsim.runtime.transfers import LINE

T = TypeVar("T")


@dataclass
class MessageCounts:
    """The network's counters, which no role reads. A message to several roles counts once for each."""

    messages: int = 0
    message_bytes: int = 0
    """Envelopes, and the bodies that they refer to."""
    receipts: int = 0
    """Envelopes that only say what has been released."""


@dataclass(slots=True, eq=False)
class Message:
    """A message that a role has received.

    `content` is the named tuple that was sent. If it has buffers, `Port.release` it after their use.
    """

    sender: str
    content: Any
    _link: Link
    _number: int


class Loan(list[tuple[Link, int]]):
    """The buffers of a message that has been sent. Their owner must leave them alone until it is returned."""

    @property
    def returned(self) -> bool:
        """Whether the sender has heard that every receiver has released the message."""
        return all(link.returned >= number for link, number in self)


class Pool(Generic[T]):
    """A pool of items that messages lend again and again. It grows when all are on loan."""

    def __init__(self, make: Callable[[], T]) -> None:
        self._make = make
        self._lent: deque[tuple[T, Loan]] = deque()

    def take(self) -> T:
        if self._lent and self._lent[0][1].returned:
            return self._lent.popleft()[0]
        return self._make()

    def lend(self, item: T, loan: Loan) -> None:
        self._lent.append((item, loan))


class _Numbers(dict[str, tuple[int, int]]):
    """For the name of each role, its number and the number of its unit."""

    def __missing__(self, name: str) -> tuple[int, int]:
        raise ProgramError(f"there is no role {name!r}, only {', '.join(self)}")


class Directory:
    """What is fixed before the run: the unit of each role, and the encoding of messages."""

    def __init__(self, memory: MainMemory, places: Mapping[str, str]) -> None:
        self.names = list(places)
        self.units = sorted(set(places.values()))
        self.numbers = _Numbers({name: (n, self.units.index(places[name])) for n, name in enumerate(places)})
        self.addresses = AddressMap(memory, self.units)
        self.codec = Codec()
        self.counts = MessageCounts()
        self.unread: defaultdict[tuple[int, int], deque[int]] = defaultdict(deque)
        """Only for listeners: when each unread message was sent, by the numbers of its two roles."""


class _EndOfTurn:
    def __await__(self) -> Generator[_EndOfTurn, None, None]:
        yield self


END_OF_TURN = _EndOfTurn()
"""A role awaits this to let its unit look for messages, and run its other roles."""


class Port:
    """A role's end of the network, and the first argument of its program.

    Roles on one unit take turns at `receive` and `poll`, so neither belongs inside a `phase` block.
    """

    def __init__(
        self, directory: Directory, name: str, endpoint: Endpoint, end_turn: Callable[[bool], Awaitable[None]]
    ) -> None:
        self.name = name
        self.unit = endpoint.unit
        self._directory = directory
        self._endpoint = endpoint
        self._number, _ = directory.numbers[name]
        self._end_turn = end_turn
        """Lets the unit look for messages. It is told whether this role has to wait for one."""
        self._queue: list[Message] = []
        self._awaited: tuple[type, ...] = ()
        self._can_run = True
        """False while the role waits for a message of the `_awaited` kinds, and none has come."""
        self._blocks: dict[int, Pool[Buffer]] = {}
        self._blank: dict[int, Buffer] = {}

    def body(self, length: int, dtype: DTypeLike = np.float64) -> Buffer:
        """Return a buffer in main memory for one `send`. It is used again once it has been released."""
        kind = element_type(dtype)
        if length < 0:
            raise ProgramError(f"a message's body cannot have {length} elements")
        size = length * kind.itemsize
        room = max(1 << (size - 1).bit_length(), LINE)
        if room not in self._blocks:
            memory = self._directory.addresses.memory
            self._blocks[room] = Pool(lambda: memory.alloc("message body", (room,), np.uint8))
        block = self._blocks[room].take()
        self._blank[block.pointer] = block
        return vector(block.allocation, block.pointer, kind, length)

    async def send(self, to: str | Iterable[str], content: tuple[Any, ...]) -> Loan:
        """Send a named tuple to one role or several. The puts that fill its buffers must have finished."""
        directory = self._directory
        endpoint = self._endpoint
        loan = Loan()
        numbers = directory.numbers
        receivers = [numbers[to]] if isinstance(to, str) else [numbers[name] for name in to]
        kind, fields, bodies = directory.codec.encode(content, len(receivers))
        first_route = route(kind, bool(bodies), self._number, 0)
        with endpoint.busy:
            for number, place in receivers:
                link = endpoint.links[place]
                if self.unit.listeners:
                    directory.unread[self._number, number].append(self.unit.now)
                await endpoint.post(link, first_route + number, fields)
                loan.append((link, link.sent))
        size = LINE
        for body in bodies:
            size += body.nbytes
            if (block := self._blank.pop(body.pointer, None)) is not None:
                self._blocks[block.nbytes].lend(block, loan)
        directory.counts.messages += len(receivers)
        directory.counts.message_bytes += len(receivers) * size
        return loan

    async def receive(self, *kinds: type) -> Message:
        """Take the oldest message of one of `kinds`, or of any if none is named, waiting until it comes."""
        while (message := self._take(kinds)) is None:
            self._awaited = kinds
            self._can_run = False
            await self._end_turn(True)
        return message

    async def poll(self, *kinds: type) -> Message | None:
        """As `receive`, but None if no such message has come."""
        if message := self._take(kinds):
            return message
        if self._endpoint.looked_at == self.unit.now:
            self._endpoint.looked_at = -1  # the inbox has just been read, which serves for one poll
            return None
        await self._end_turn(False)
        return self._take(kinds)

    def release(self, message: Message) -> None:
        """Give a message's buffers back to its sender. The gets that read them must have finished."""
        self._endpoint.release(message._link, message._number)

    def _put(self, message: Message) -> None:
        self._queue.append(message)
        if not self._awaited or type(message.content) in self._awaited:
            self._can_run = True

    def _take(self, kinds: tuple[type, ...]) -> Message | None:
        for message in self._queue:
            if not kinds or type(message.content) in kinds:
                self._queue.remove(message)
                return message
        return None
