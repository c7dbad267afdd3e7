"""What an SPE program can do: DMA, mailboxes, signals and atomics, on top of `Spu`."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from cellsim.chip.buffer import Buffer, Space, contents
from cellsim.chip.bus.packets import LINE
from cellsim.chip.channels import SIGNAL_MODES, Mailbox, Signal
from cellsim.chip.dma import rules
from cellsim.chip.dma.commands import Copy, ListCopy, Word
from cellsim.chip.dma.mfc import BUSY, ISSUED, tags_in
from cellsim.chip.dma.queues import BARRIER, FENCE
from cellsim.chip.memory import LocalStore, whole_lines
from cellsim.chip.races.shadow import READ, TAGS, WRITE
from cellsim.chip.spu import OPERATIONS, Spu
from cellsim.kernels import Kernel
from cellsim.machine import Machine

_GET, _PUT, _GET_LIST, _PUT_LIST = range(len(OPERATIONS))
_INT32 = np.dtype(np.int32)


def free_bytes(machine: Machine, kernels: Iterable[Kernel] = (), precision: DTypeLike = np.float64) -> int:
    """What `spe.free_bytes` would be on a fresh SPE after linking `kernels`; negative if they do not fit."""
    code = (kernel.compile(machine, "spu", precision) for kernel in dict.fromkeys(kernels))
    empty = LocalStore(Space("spe", 0, None), machine).free_bytes
    return empty - sum(whole_lines(compiled.code_bytes) for compiled in code)


class Spe(Spu):
    """The first argument of an SPE program.

    Awaiting a command only enqueues it, and stalls only while the queue is full. With `fence` it starts after
    the earlier commands of its tag have finished; with `barrier` the later ones of its tag do so too.
    """

    async def get(
        self, local: Buffer, remote: Buffer, tag: int = 0, fence: bool = False, barrier: bool = False
    ) -> None:
        """Copy `remote`, in main memory or any local store, into `local`."""
        if not self._issue_plainly(_GET, local, remote, None, tag, fence, barrier):
            await self._issue_carefully(_GET, local, remote, None, tag, fence, barrier)

    async def put(
        self, local: Buffer, remote: Buffer, tag: int = 0, fence: bool = False, barrier: bool = False
    ) -> None:
        """Copy `local` into `remote`, in main memory or any local store."""
        if not self._issue_plainly(_PUT, local, remote, None, tag, fence, barrier):
            await self._issue_carefully(_PUT, local, remote, None, tag, fence, barrier)

    async def get_list(
        self,
        local: Buffer,
        remote: Buffer,
        elements: Buffer,
        tag: int = 0,
        fence: bool = False,
        barrier: bool = False,
    ) -> None:
        """Gather into `local`. Each row of `elements` is a size and an offset from `remote`, in bytes."""
        if not self._issue_plainly(_GET_LIST, local, remote, elements, tag, fence, barrier):
            await self._issue_carefully(_GET_LIST, local, remote, elements, tag, fence, barrier)

    async def put_list(
        self,
        local: Buffer,
        remote: Buffer,
        elements: Buffer,
        tag: int = 0,
        fence: bool = False,
        barrier: bool = False,
    ) -> None:
        """Scatter from `local`, as `get_list` gathers."""
        if not self._issue_plainly(_PUT_LIST, local, remote, elements, tag, fence, barrier):
            await self._issue_carefully(_PUT_LIST, local, remote, elements, tag, fence, barrier)

    async def barrier(self) -> None:
        """Hold back all later commands, whatever their tags, until the earlier ones have finished."""
        self._use_channels(1)
        self._queue.barrier()

    async def wait(self, *tags: int) -> None:
        """Wait until none of `tags` has a command left."""
        clock, queue, mask = self._clock, self._queue, 0
        for tag in tags:
            mask |= 1 << (tag if type(tag) is int and 0 <= tag < TAGS else queue.tag(self.name, tag))
        self._waits += 1
        clock.now += self._wait_request
        if queue.words[BUSY] & mask:
            await queue.all_done(clock, mask)
        clock.now += self._channel
        if known := self._known:
            for tag in tags:
                known[tag] = queue.words[ISSUED]

    async def wait_any(self, *tags: int) -> tuple[int, ...]:
        """Wait until one of `tags` has no command left, and return all that have none."""
        queue = self._queue
        mask = queue.mask(self.name, tags)
        self._use_channels(2)
        await queue.until(
            self._clock, lambda: mask & ~queue.busy, "dma_wait", lambda: queue.predicament(mask)
        )
        return self._tag_status(mask)

    async def poll(self, *tags: int) -> tuple[int, ...]:
        """Those of `tags` that have no command left, without waiting."""
        mask = self._queue.mask(self.name, tags)
        self._use_channels(2)
        await self._clock.catch_up()
        return self._tag_status(mask)

    async def wait_stall(self) -> tuple[int, ...]:
        """Wait until a list stalls, and return the tags of all that have stalled since the last call."""
        queue = self._queue
        self._use_channels(1)
        await queue.until(self._clock, lambda: queue.stalled, "dma_wait", lambda: "a list to stall")
        return queue.report_stalls()

    async def resume_list(self, tag: int) -> None:
        """Let a list that `wait_stall` has reported go on, with its later elements as they now are."""
        self._use_channels(1)
        await self._clock.catch_up()
        if not self._queue.resume(self._queue.tag(self.name, tag), self._clock.now):
            raise self._error(f"wait_stall has reported no list with tag {tag} that is still stalled")

    async def read_mailbox(self) -> int:
        """Take the oldest word from the inbound mailbox, waiting while it is empty."""
        return await self._read(self._element.inbound, "mailbox_wait", "a word in its inbound mailbox")

    async def mailbox_count(self) -> int:
        """The number of words in the inbound mailbox."""
        return await self._count(self._element.inbound)

    async def write_mailbox(self, word: int) -> None:
        """Leave a word for the PPE in the outbound mailbox, waiting while the last one is still there."""
        await self._write(self._element.outbound, word, "room in its outbound mailbox")

    async def write_interrupt_mailbox(self, word: int) -> None:
        """As `write_mailbox`, in the mailbox that interrupts the PPE."""
        await self._write(self._element.interrupt, word, "room in its interrupt mailbox")

    async def send_mailbox(
        self, target: int, word: int, tag: int = 0, fence: bool = False, barrier: bool = False
    ) -> None:
        """Put a word in the inbound mailbox of SPE `target` by DMA. If that is full, its newest is lost."""
        target = self._spe_number(target)
        command = Word(target, self._bus.spe_stops[target], self._elements[target].inbound, self._word(word))
        await self._enqueue(command, self._queue.tag(self.name, tag), fence, barrier)

    async def send_signal(
        self,
        target: int,
        word: int,
        register: int = 0,
        tag: int = 0,
        fence: bool = False,
        barrier: bool = False,
    ) -> None:
        """Write a signal register of SPE `target` by DMA."""
        target = self._spe_number(target)
        command = Word(target, self._bus.spe_stops[target], self._signal(target, register), self._word(word))
        await self._enqueue(command, self._queue.tag(self.name, tag), fence, barrier)

    async def read_signal(self, register: int = 0) -> int:
        """Read and clear a signal register, waiting until it has been written."""
        return await self._read(
            self._signal(self.index, register), "signal_wait", f"signal register {register}"
        )

    async def signal_count(self, register: int = 0) -> int:
        """1 if a signal register has been written since it was last read, else 0."""
        return await self._count(self._signal(self.index, register))

    def signal_mode(self, register: int, mode: str) -> None:
        """Choose, as the program begins, whether a signal replaces an unread one or is combined by `or`."""
        if mode not in SIGNAL_MODES:
            raise self._error(f"a signal mode is 'overwrite' or 'or', not {mode!r}")
        self._signal(self.index, register).modes.append((self.now, mode))

    async def getllar(self, local: Buffer, line: Buffer) -> None:
        """Get one 128-byte line of a volatile buffer in main memory, and reserve it."""
        self._issue_atomic("getllar", local, line)
        await self._fabric.reservations.reserve(self._clock, self.index, line.address)
        self._copy_line("getllar", line, local)
        self._read_atomic_status()

    async def putllc(self, local: Buffer, line: Buffer) -> bool:
        """Put a line if nothing has written it since this SPE's `getllar`, and say whether it was put."""
        self._issue_atomic("putllc", local, line)
        reserved = await self._fabric.reservations.claim(self._clock, self.index, line.address)
        if reserved:
            self._store_line("putllc", local, line)
        self._read_atomic_status()
        return reserved

    async def putlluc(self, local: Buffer, line: Buffer) -> None:
        """Put a line whatever has happened to it."""
        self._issue_atomic("putlluc", local, line)
        await self._fabric.reservations.write_through(self._clock, self.index, line.address)
        self._store_line("putlluc", local, line)
        self._clock.charge("channel", self._channel)

    async def wait_reservation_lost(self) -> None:
        """Wait until another unit has written the line of this SPE's last `getllar`."""
        reservations = self._fabric.reservations
        self._use_channels(1)
        await self._clock.until(
            reservations, lambda: self.index in reservations.lost, "atomic_wait", lambda: "a lost reservation"
        )

    def _issue_plainly(
        self,
        operation: int,
        local: Buffer,
        remote: Buffer,
        elements: Any,
        tag: int,
        fence: bool,
        barrier: bool,
        paid: bool = False,
    ) -> bool:
        """Pay for a command, and enqueue it in one call of compiled code. False if it needs more."""
        clock, bus, races = self._clock, self._bus, self._races
        if not paid:
            self._commands += 1
            clock.now += self._command_time
        if type(tag) is not int or self._watched:
            return False
        try:
            list_place = list_start = length = 0
            if operation >= _GET_LIST:
                length, columns = elements.shape
                if elements.dtype != _INT32 or columns != 2 or elements.extent < 0:
                    return False
                if clock.now >= self._horizon:
                    return False
                list_place, list_start = elements.allocation.place, elements.pointer
            return bus.copy(  # type: ignore[return-value]
                bus.address,
                self._queue.number,
                clock.now,
                self._actions[operation] | races.here(3) if races else 0,
                operation & _PUT,
                tag,
                BARRIER if barrier else FENCE if fence else 0,
                local.allocation.place,
                local.pointer,
                local.extent,
                remote.allocation.place,
                remote.pointer,
                remote.extent,
                list_place,
                list_start,
                length,
            )
        except (AttributeError, OverflowError, ValueError):
            return False

    async def _issue_carefully(
        self,
        operation: int,
        local: Buffer,
        remote: Buffer,
        elements: Any,
        tag: int,
        fence: bool,
        barrier: bool,
    ) -> None:
        """Wait for what held a command up, and if it is still not plain, do or refuse it in Python."""
        listed, put, name = operation >= _GET_LIST, bool(operation & _PUT), OPERATIONS[operation]
        full = not self._queue.has_room()
        if full:
            await self._room()
        # Listeners send every command this way, and must not change where the unit catches up.
        volatile = isinstance(elements, Buffer) and elements.allocation.volatile
        if (listed and (volatile or self._clock.now >= self._horizon)) or self._queue.must_skip():
            await self._catch_up()
        if (full or listed) and self._issue_plainly(
            operation, local, remote, elements, tag, fence, barrier, paid=True
        ):
            return
        if listed:
            rules.check_list(self.name, name, self._space, local, remote, elements)
        else:
            rules.check_transfer(self.name, name, self._space, local, remote)
        command = ListCopy(put, local, remote, elements) if listed else Copy(name, put, local, remote)
        self._queue.enqueue(self._clock, command, self._queue.tag(self.name, tag), fence, barrier)

    def _tag_status(self, mask: int) -> tuple[int, ...]:
        done = tags_in(mask & ~self._queue.busy)
        self._queue.observe(self._clock, done)
        self._clock.charge("channel", self._channel)
        return done

    def _signal(self, spe: int, register: int) -> Signal:
        return self._elements[spe].signals[rules.whole_number(self.name, "a signal register", register, 2)]

    async def _read(self, register: Mailbox | Signal, cause: str, reason: str) -> int:
        clock = self._clock
        clock.charge("control", self._control)
        await clock.until(register, register.count, cause, lambda: reason)
        word = self._receive(register.take(clock.now))
        clock.charge("channel", self._channel)
        return word

    async def _count(self, register: Mailbox | Signal) -> int:
        self._use_channels(1)
        await self._clock.catch_up()
        return register.count()

    async def _write(self, mailbox: Mailbox, word: int, reason: str) -> None:
        word = self._word(word)
        self._use_channels(1)
        await self._clock.until(mailbox, mailbox.room, "mailbox_wait", lambda: reason)
        mailbox.deliver(self._message(word), self._clock.now)

    def _issue_atomic(self, operation: str, local: Buffer, line: Buffer) -> None:
        rule = rules.misplaced(local, self._space) or rules.misplaced(line, self._fabric.memory)
        if not rule and not all(
            end.contiguous and end.nbytes == LINE and not end.pointer % LINE for end in (local, line)
        ):
            rule = f"both ends must be one whole {LINE}-byte line"
        if not rule and not line.allocation.volatile:
            rule = "the line must be in a buffer allocated with volatile=True"
        if rule:
            raise rules.illegal(self.name, operation, local, line, rule)
        self._clock.charge("control", self._control)
        self._clock.charge("channel", self._issue)

    def _copy_line(self, operation: str, source: Buffer, target: Buffer) -> None:
        if races := self._races:
            site = races.site(operation)
            races.access(self._clock.rank, READ, site, source)
            races.access(self._clock.rank, WRITE, site, target)
        contents(target).reshape(-1).view(np.uint8)[:] = contents(source).reshape(-1).view(np.uint8)

    def _store_line(self, operation: str, local: Buffer, line: Buffer) -> None:
        self._copy_line(operation, local, line)
        fabric, clock, allocation = self._fabric, self._clock, line.allocation
        fabric.caches.invalidate(allocation, line.address - allocation.address, LINE)
        fabric.reservations.revoke(line.address, LINE, clock.rank, clock.now, keep=self.index)
        fabric.wake_spinners(allocation, clock.now)

    def _read_atomic_status(self) -> None:
        self._clock.stall("atomic_wait", self._clock.now + self.machine.mfc.atomic_latency)
        self._clock.charge("channel", self._channel)

    async def _finish(self) -> None:
        """An SPE stops only when its MFC has nothing left. That is no `wait`: it orders nothing."""
        if self._queue.busy:
            await self._queue.all_done(self._clock, self._queue.busy)
