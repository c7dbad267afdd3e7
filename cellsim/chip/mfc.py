"""An MFC's command queue: its depth, tags, fences and barriers. The bus unrolls what the queue releases."""

from collections.abc import Iterable
from functools import partial

from cellsim.chip.buffer import Buffer, Space
from cellsim.chip.commands import Command, Copy, ListCopy
from cellsim.chip.engine import Alarm, Clock, Gate
from cellsim.chip.fabric import Fabric
from cellsim.chip.races import first_lane
from cellsim.chip.rules import LARGEST_DMA, check_transfer, whole_number
from cellsim.chip.shadow import TAGS

OVERLAY_TAG = TAGS
"""The overlay manager has a tag of its own, so that programs keep all theirs."""
_PROXY_TAGS = 16


def tags_in(mask: int) -> tuple[int, ...]:
    """The tags whose bits are set."""
    return tuple(tag for tag in range(mask.bit_length()) if mask >> tag & 1)


class CommandQueue(Gate):
    """The SPU's queue, or the proxy queue through which the PPE uses the same MFC."""

    def __init__(self, fabric: Fabric, spe: int, space: Space, proxy: bool) -> None:
        super().__init__()
        self._fabric, self._spe, self._space = fabric, spe, space
        self._lanes = first_lane(spe, proxy)
        self.depth = fabric.machine.mfc.proxy_queue if proxy else fabric.machine.mfc.queue
        self.tags = _PROXY_TAGS if proxy else TAGS
        self.issued = 0
        """How many commands it has taken, which is the serial of the last."""
        self.commands: list[Command] = []
        """Those that have not finished, oldest first."""
        self.busy = 0
        """A bit for each tag that has such commands."""
        self.stalled: list[ListCopy] = []
        """Lists that have stalled, of which the SPU has not been told."""
        self._paused: list[ListCopy] = []
        self._held: list[Command] = []
        self._counts = [0] * (TAGS + 1)
        self._barriers = [0] * (TAGS + 1)
        self._barrier_all = 0

    def has_room(self) -> bool:
        """Whether it can take another command."""
        return len(self.commands) < self.depth

    def copy(self, unit: str, put: bool, local: Buffer, remote: Buffer) -> Copy:
        """A get or put, if it is legal."""
        operation = "put" if put else "get"
        plain = (
            type(local) is type(remote) is Buffer
            and local.allocation.space is self._space
            and local.nbytes == remote.nbytes <= LARGEST_DMA
            and not (local.nbytes | local.pointer | remote.pointer) & 15
            and local.contiguous
            and remote.contiguous
        )
        home = remote.allocation.space if plain else None
        if home is None or home.chip is not self._space.chip:
            check_transfer(unit, operation, self._space, local, remote)
            home = remote.allocation.space
            assert home is not None
        return Copy(operation, put, local, remote, home.stop)

    def tag(self, unit: str, tag: int) -> int:
        """`tag`, if this queue has it."""
        return (
            tag if type(tag) is int and 0 <= tag < self.tags else whole_number(unit, "a tag", tag, self.tags)
        )

    def mask(self, unit: str, tags: Iterable[int]) -> int:
        """A bit for each of `tags`."""
        mask = 0
        for tag in tags:
            mask |= 1 << self.tag(unit, tag)
        return mask

    def enqueue(self, clock: Clock, command: Command, tag: int, fence: bool, barrier: bool) -> None:
        """Take a command, for which there is room, at the present time of its issuer."""
        earlier = self.issued
        self.issued = command.serial = earlier + 1
        command.unit, command.issuer, command.issued = clock.rank, clock.name, clock.now
        command.tag, command.lane = tag, self._lanes + tag
        command.after = earlier if fence or barrier else self._barriers[tag]
        command.after_all = self._barrier_all
        command.prepare(self._fabric)
        if barrier:
            self._barriers[tag] = earlier
        if (command.after or command.after_all) and self._must_wait(command):
            self._held.append(command)
        else:
            self._start(command, clock.now)
        self.commands.append(command)
        self._counts[tag] += 1
        self.busy |= 1 << tag

    def barrier(self) -> None:
        """Hold back all later commands, whatever their tags, until the earlier ones have finished."""
        self._barrier_all = self.issued

    def all_done(self, clock: Clock, mask: int, cause: str = "dma_wait") -> Alarm:
        """An event for when no command has a tag in `mask`, as some have now."""
        return clock.sleep(self, lambda: not self.busy & mask, cause, partial(self.predicament, mask))

    def observe(self, clock: Clock, tags: Iterable[int]) -> None:
        """A unit has seen that `tags` have no commands left."""
        if races := self._fabric.races:
            races.waited(clock.rank, self._lanes, tags, self.issued)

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
            self._start(command, cycle)
        return bool(lists)

    def predicament(self, mask: int = -1) -> str:
        """What a unit that waits for the tags in `mask` is waiting for."""
        tags = ", ".join(map(str, tags_in(self.busy & mask))) or "(none given)"
        stalls = [
            f", whose list with tag {command.tag} is stalled" for command in self.stalled + self._paused
        ]
        return f"tag {tags} of spe{self._spe}'s MFC{''.join(stalls)}"

    def _must_wait(self, command: Command) -> bool:
        return any(
            other.serial <= command.after_all or (other.serial <= command.after and other.tag == command.tag)
            for other in self.commands
        )

    def _start(self, command: Command, cycle: int) -> None:
        command.start(self._fabric, self._spe, cycle, partial(self._finished, command))

    def _finished(self, command: Command, cycle: int) -> None:
        if command.land(self._fabric, cycle):
            self.commands.remove(command)
            self._counts[command.tag] -= 1
            if not self._counts[command.tag]:
                self.busy ^= 1 << command.tag
            if self._held:
                self._release(cycle)
        else:
            assert isinstance(command, ListCopy)
            self.stalled.append(command)
        if self.waiters:
            self.changed(cycle)

    def _release(self, cycle: int) -> None:
        held, self._held = self._held, []
        for command in held:
            if self._must_wait(command):
                self._held.append(command)
            else:
                self._start(command, max(cycle, command.issued))
