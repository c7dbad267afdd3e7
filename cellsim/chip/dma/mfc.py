"""Python's side of an MFC's command queue: the units that wait on it, and the commands that need Python."""

from collections.abc import Awaitable, Iterable
from functools import partial

import numpy as np

from cellsim.chip.buffer import Buffer
from cellsim.chip.bus.topology import PPE_THREADS
from cellsim.chip.dma import queues
from cellsim.chip.dma.commands import Barrier, Command, Observers
from cellsim.chip.dma.rules import whole_number
from cellsim.chip.dma.transport import Transport
from cellsim.chip.engine import Clock, Condition
from cellsim.chip.races.checker import Order, first_strand
from cellsim.chip.races.shadow import TAGS
from cellsim.chip.wait_queues import WaitQueue

OVERLAY_TAG = TAGS
"""The overlay manager has a tag of its own, so that programs keep all theirs."""
_PROXY_TAGS = 16
_ANY_COMMAND = -1

BUSY, ISSUED, PORT_UNTIL, _COUNT, _WATCH, _AFTER_ALL, _LIVE, _AFTER, _ENTRY = (
    (queues.QUEUE.names or ()).index(name)
    for name in ("busy", "issued", "port_until", "count", "watch", "after_all", "live", "after", "entry")
)
"""Indices into `CommandQueue.words`."""


def tags_in(mask: int) -> tuple[int, ...]:
    """The tags whose bits are set."""
    return tuple(tag for tag in range(mask.bit_length()) if mask >> tag & 1)


class CommandQueue(WaitQueue):
    """The SPU's queue, or the proxy queue through which the PPE uses the same MFC."""

    def __init__(self, transport: Transport, observers: Observers, spe: int, depth: int, proxy: bool) -> None:
        super().__init__()
        self._transport = transport
        self._observers = observers
        self._spe = spe
        self._depth = depth
        self._tags = _PROXY_TAGS if proxy else TAGS
        self.number = queues.QUEUE_KINDS * spe + (queues.PROXY_QUEUE if proxy else queues.SPU_QUEUE)
        self.first_strand = first_strand(spe, proxy)
        record = transport.queues[self.number : self.number + 1]
        record["depth"] = depth
        record["unit"] = PPE_THREADS + spe
        record["first_strand"] = self.first_strand
        self.words: memoryview = record.view(np.int64).data
        """The queue's `queues.QUEUE` record, in the form from which one field is read fastest."""
        self.stalled: list[Command] = []
        """Lists that have stalled, of which the SPU has not been told."""
        self.barriers: dict[int, int] = {}
        """For each tag whose barrier command has not been seen to finish, the serial before that command."""
        self._reported: list[Command] = []
        self._sleeper: Clock | None = None
        transport.handlers[queues.WATCHED + self.number] = self._progressed

    @property
    def busy(self) -> int:
        """A bit for each tag that has commands left."""
        return self.words[BUSY]

    def has_room(self) -> bool:
        """Whether the queue can take another command."""
        return self.words[_COUNT] < self._depth

    def room(self) -> int:
        """The number of commands that the queue can still take."""
        return self._depth - self.words[_COUNT]

    def next_entry_in_use(self) -> bool:
        """Whether the next entry is in use, as far as the bus has run. See `queues.ENTRY_RANGES`."""
        return bool(self.words[_LIVE] >> self.words[_ENTRY] & 1)

    def check_tag(self, unit: str, tag: int) -> int:
        """Return `tag`, or raise an error if this queue has no such tag."""
        return whole_number(unit, "a tag", tag, self._tags)

    def mask(self, unit: str, tags: Iterable[int]) -> int:
        """A bit for each of `tags`."""
        return sum({1 << self.check_tag(unit, tag) for tag in tags})

    def enqueue(self, clock: Clock, command: Command, tag: int, fence: bool, barrier: bool) -> None:
        """Take a command at the present cycle of its issuer. The queue must have room."""
        words = self.words
        transport = self._transport
        after = words[ISSUED] if fence or barrier else words[_AFTER + tag]
        command.order = Order(
            clock.rank, self.first_strand + tag, words[ISSUED] + 1, after, words[_AFTER_ALL]
        )
        command.issuer = clock.name
        command.issued = clock.now
        command.tag = tag
        command.issue(self._observers)
        options = queues.FENCE * bool(fence) | queues.BARRIER * bool(barrier) | queues.STALLS * command.stalls
        if isinstance(command, Barrier):
            options = queues.BARRIER_COMMAND
            self.barriers[tag] = words[ISSUED]
        command.id = transport.enqueue(
            transport.address, self.number, clock.now, tag, options, *command.endpoints, *command.payload
        )
        transport.handlers[command.id] = partial(self._complete, command)

    def all_done(self, clock: Clock, mask: int, cause: str = "dma_wait") -> Awaitable[None]:
        """Suspend the SPU until no command has a tag in `mask`. Some must have one now."""
        self.words[_WATCH] = mask
        self._sleeper = clock
        return clock.suspend(cause, self._describe_watched)

    def wait_for_room(self, clock: Clock) -> Awaitable[None]:
        """Suspend the SPU until the queue, which must be full, has room."""
        self.words[_WATCH] = _ANY_COMMAND
        self._sleeper = clock
        return clock.suspend("queue_wait", self._describe_room)

    def enlist(self, clock: Clock, ready: Condition) -> None:
        """As for any wait queue. Meanwhile the compiled model reports the end of every command."""
        self.words[_WATCH] = _ANY_COMMAND
        super().enlist(clock, ready)

    def land(self, target: Buffer, cycle: int) -> None:
        """A put that compiled code has taken has written a volatile buffer."""
        allocation = target.allocation
        if allocation.owner == "memory":
            self._observers.reservations.revoke(target.address, target.nbytes, PPE_THREADS + self._spe, cycle)
        if allocation.spinners.waiters:
            allocation.spinners.notify(cycle)
        if self.words[_WATCH]:
            self._progressed(cycle)

    def observe(self, clock: Clock, tags: Iterable[int]) -> None:
        """Tell the race checker that a unit has seen that `tags` have no commands left."""
        if races := self._observers.races:
            seen = races.vector_clocks[clock.rank][self.first_strand :]
            for tag in map(int, tags):
                seen[tag] = self.words[ISSUED]
                if serial := self.barriers.pop(tag, 0):
                    for other in range(TAGS):
                        seen[other] = max(seen[other], serial)

    def report_stalls(self) -> tuple[int, ...]:
        """The tags of the lists that have stalled since the last report."""
        lists = self.stalled
        self.stalled = []
        self._reported += lists
        for command in lists:
            command.settle(self._observers)
        return tuple(sorted({command.tag for command in lists}))

    def resume(self, tag: int, cycle: int) -> bool:
        """Resume the lists of `tag` whose stall has been reported. Say whether there were any."""
        lists = [command for command in self._reported if command.tag == tag]
        for command in lists:
            self._reported.remove(command)
            command.issued = cycle
            command.issue(self._observers)
            self._transport.resume(
                self._transport.address, command.id, cycle, command.stalls, *command.payload
            )
        return bool(lists)

    def describe(self, mask: int = -1) -> str:
        """The busy tags in `mask` and the stalled lists, for the report of a deadlock."""
        tags = ", ".join(map(str, tags_in(self.busy & mask))) or "(none given)"
        stalls = (f", whose list with tag {each.tag} is stalled" for each in self.stalled + self._reported)
        return f"tag {tags} of spe{self._spe}'s MFC{''.join(stalls)}"

    def _describe_watched(self) -> str:
        return self.describe(self.words[_WATCH])

    def _describe_room(self) -> str:
        return f"room behind {self.describe()}"

    def _complete(self, command: Command, cycle: int) -> None:
        command.complete(self._observers, cycle)
        if command.stalls:
            self.stalled.append(command)
        self._progressed(cycle)

    def _progressed(self, cycle: int) -> None:
        words = self.words
        if self._sleeper:
            watch = words[_WATCH]
            if words[_COUNT] < self._depth if watch == _ANY_COMMAND else not words[BUSY] & watch:
                self._sleeper.resume(cycle)
                self._sleeper = None
                words[_WATCH] = 0
        elif self.waiters:
            self.notify(cycle)
            words[_WATCH] = _ANY_COMMAND if self.waiters else 0
