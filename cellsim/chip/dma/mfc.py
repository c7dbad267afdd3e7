"""Python's side of an MFC's command queue: who waits on it, and the commands that need attention."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from cellsim.chip.bus.topology import PPE_THREADS
from cellsim.chip.dma import queues
from cellsim.chip.dma.commands import Command, ListCopy
from cellsim.chip.dma.rules import whole_number
from cellsim.chip.engine import Alarm, Clock, Gate
from cellsim.chip.fabric import Fabric
from cellsim.chip.races.checker import Order, first_lane
from cellsim.chip.races.shadow import TAGS

OVERLAY_TAG = TAGS
"""The overlay manager has a tag of its own, so that programs keep all theirs."""
_PROXY_TAGS = 16
_ANY_COMMAND = -1

BUSY, ISSUED, _COUNT, _WATCH, _AFTER_ALL, _LIVE, _BARRIER_ALL, _AFTER, _ENTRY = (
    (queues.QUEUE.names or ()).index(name)
    for name in ("busy", "issued", "count", "watch", "after_all", "live", "barrier_all", "after", "entry")
)
"""Places in `CommandQueue.words`."""


def tags_in(mask: int) -> tuple[int, ...]:
    """The tags whose bits are set."""
    return tuple(tag for tag in range(mask.bit_length()) if mask >> tag & 1)


class CommandQueue(Gate):
    """The SPU's queue, or the proxy queue through which the PPE uses the same MFC."""

    def __init__(self, fabric: Fabric, spe: int, proxy: bool) -> None:
        super().__init__()
        self._fabric, self._bus, self._spe = fabric, fabric.bus, spe
        self.number = 3 * spe + (queues.PROXY_QUEUE if proxy else queues.SPU_QUEUE)
        self.lanes = first_lane(spe, proxy)
        self._depth = fabric.machine.mfc.proxy_queue if proxy else fabric.machine.mfc.queue
        self._tags = _PROXY_TAGS if proxy else TAGS
        record = fabric.bus.queues[self.number : self.number + 1]
        record["depth"], record["unit"], record["lanes"] = self._depth, PPE_THREADS + spe, self.lanes
        self.words: memoryview = record.view(np.int64).data
        """Its `queues.QUEUE`, in the form that is quickest to read one field of."""
        self.stalled: list[ListCopy] = []
        """Lists that have stalled, of which the SPU has not been told."""
        self._paused: list[ListCopy] = []
        self._sleeper: Clock | None = None
        fabric.bus.handlers[queues.WATCHED + self.number] = self._progressed

    @property
    def busy(self) -> int:
        """A bit for each tag that has commands left."""
        return self.words[BUSY]

    def has_room(self) -> bool:
        """Whether it can take another command."""
        return self.words[_COUNT] < self._depth

    def must_skip(self) -> bool:
        """Whether its next entry is in use, as far as the bus has run. See `queues.ENTRY_RANGES`."""
        return bool(self.words[_LIVE] >> self.words[_ENTRY] & 1)

    def tag(self, unit: str, tag: int) -> int:
        """`tag`, if this queue has it."""
        return whole_number(unit, "a tag", tag, self._tags)

    def mask(self, unit: str, tags: Iterable[int]) -> int:
        """A bit for each of `tags`."""
        return sum({1 << self.tag(unit, tag) for tag in tags})

    def enqueue(self, clock: Clock, command: Command, tag: int, fence: bool, barrier: bool) -> None:
        """Take a command, for which there is room, at the present time of its issuer."""
        words, bus = self.words, self._bus
        after = words[ISSUED] if fence or barrier else words[_AFTER + tag]
        command.order = Order(clock.rank, self.lanes + tag, words[ISSUED] + 1, after, words[_AFTER_ALL])
        command.issuer, command.issued, command.tag = clock.name, clock.now, tag
        command.prepare(self._fabric)
        options = (
            queues.BARRIER if barrier else queues.FENCE if fence else 0
        ) | queues.STALLS * command.stalls
        command.id = bus.enqueue(
            bus.address, self.number, clock.now, tag, options, *command.route, *command.moved
        )
        bus.handlers[command.id] = partial(self._finished, command)

    def barrier(self) -> None:
        """Hold back all later commands, whatever their tags, until the earlier ones have finished."""
        self.words[_AFTER_ALL], self.words[_BARRIER_ALL] = self.words[ISSUED], self.words[_LIVE]

    def all_done(self, clock: Clock, mask: int, cause: str = "dma_wait") -> Alarm:
        """For the SPU: an event for when no command has a tag in `mask`, as some have now."""
        self.words[_WATCH], self._sleeper = mask, clock
        return clock.doze(cause, self._awaited)

    async def until(
        self, clock: Clock, ready: Callable[[], object], cause: str, reason: Callable[[], str]
    ) -> None:
        """`Clock.until`, for any condition on this queue."""
        if ready():
            await clock.catch_up()
        while not ready():
            await self.change(clock, ready, cause, reason)

    def change(
        self, clock: Clock, ready: Callable[[], object], cause: str, reason: Callable[[], str]
    ) -> Alarm:
        """`Clock.sleep`, for any condition on this queue."""
        self.words[_WATCH] = _ANY_COMMAND
        return clock.sleep(self, ready, cause, reason)

    def observe(self, clock: Clock, tags: Iterable[int]) -> None:
        """A unit has seen that `tags` have no commands left."""
        if races := self._fabric.races:
            for tag in tags:
                races.cells[clock.rank][self.lanes + int(tag)] = self.words[ISSUED]

    def report_stalls(self) -> tuple[int, ...]:
        """The tags of the lists that have stalled since the last report."""
        lists, self.stalled = self.stalled, []
        for command in lists:
            command.settle(self._fabric)
        self._paused += lists
        return tuple(sorted({command.tag for command in lists}))

    def resume(self, tag: int, cycle: int) -> bool:
        """Let the lists of `tag` whose stall has been reported go on. Say whether there were any."""
        lists = [command for command in self._paused if command.tag == tag]
        for command in lists:
            self._paused.remove(command)
            command.issued = cycle
            command.prepare(self._fabric)
            self._bus.resume(
                self._bus.address, command.id, cycle, queues.STALLS * command.stalls, *command.moved
            )
        return bool(lists)

    def predicament(self, mask: int = -1) -> str:
        """What a unit that waits for the tags in `mask` is waiting for."""
        tags = ", ".join(map(str, tags_in(self.busy & mask))) or "(none given)"
        stalls = [
            f", whose list with tag {command.tag} is stalled" for command in self.stalled + self._paused
        ]
        return f"tag {tags} of spe{self._spe}'s MFC{''.join(stalls)}"

    def _awaited(self) -> str:
        return self.predicament(self.words[_WATCH])

    def _finished(self, command: Command, cycle: int) -> None:
        command.land(self._fabric, cycle)
        if command.stalls:
            assert isinstance(command, ListCopy)
            self.stalled.append(command)
        self._progressed(cycle)

    def _progressed(self, cycle: int) -> None:
        words = self.words
        if self._sleeper:
            if not words[BUSY] & words[_WATCH]:
                self._sleeper.wake(cycle)
                words[_WATCH], self._sleeper = 0, None
        elif self.waiters:
            self.changed(cycle)
            words[_WATCH] = _ANY_COMMAND if self.waiters else 0
