"""The operations of an SPE program that reach outside the SPE: DMA, mailboxes, signals and atomics."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from cellsim.chip.buffer import Buffer, Space
from cellsim.chip.bus.packets import LINE
from cellsim.chip.channels import Mailbox, Signal
from cellsim.chip.dma import rules
from cellsim.chip.dma.commands import Barrier, Copy, ListCopy, Word
from cellsim.chip.dma.mfc import BUSY, ISSUED, tags_in
from cellsim.chip.dma.queues import BARRIER, FENCE, REFUSED, TAKEN
from cellsim.chip.fabric import Fabric
from cellsim.chip.loaded_kernel import MOST_PREPARED
from cellsim.chip.memory import LocalStore, whole_lines
from cellsim.chip.races.shadow import READ, TAGS, WRITE
from cellsim.chip.spu import Spu
from cellsim.kernels import Kernel
from cellsim.machine import Machine

_OPERATIONS = ("get", "put", "get_list", "put_list")
_GET, _PUT, _GET_LIST, _PUT_LIST = range(len(_OPERATIONS))
_INT32 = np.dtype(np.int32)


def free_bytes(machine: Machine, kernels: Iterable[Kernel] = (), precision: DTypeLike = np.float64) -> int:
    """What `spe.free_bytes` would be on a fresh SPE after linking `kernels`; negative if they do not fit."""
    code = (kernel.compile(machine, "spu", precision) for kernel in dict.fromkeys(kernels))
    empty = LocalStore(Space("spe", 0, None), machine).free_bytes
    return empty - sum(whole_lines(compiled.code_bytes) for compiled in code)


def _line_of(buffer: Buffer) -> memoryview:
    return buffer.allocation.memory[buffer.offset : buffer.offset + LINE]


def _a_loss() -> str:
    return "a lost reservation"


class Spe(Spu):
    """The first argument of an SPE program.

    Awaiting a command only enqueues it, and stalls only while the queue is full. With `fence` it starts after
    the earlier commands of its tag have finished; with `barrier` the later ones of its tag do so too.
    """

    def __init__(self, fabric: Fabric, index: int) -> None:
        super().__init__(fabric, index)
        races = fabric.races
        self._transport = fabric.transport
        self._copy = fabric.transport.copy
        self._bus = fabric.transport.address
        self._lines: dict[tuple[Buffer, Buffer], tuple[int, memoryview, memoryview]] = {}
        """For the two ends of each recent atomic command: the line's address, and the bytes of both."""
        self._actions = [races.action(name) for name in _OPERATIONS] if races else []
        self._waited = races.vector_clocks[self._clock.rank][self._queue.first_strand :] if races else None
        """The part of this unit's vector clock that says how far it has waited for each of its tags."""

    async def get(
        self, local: Buffer, remote: Buffer, tag: int = 0, fence: bool = False, barrier: bool = False
    ) -> None:
        """Copy `remote`, in main memory or any local store, into `local`."""
        self._clock.charge(self._command)
        if not self._issue_copy(_GET, local, remote, tag, fence, barrier):
            await self._issue_slowly(_GET, local, remote, None, tag, fence, barrier)

    async def put(
        self, local: Buffer, remote: Buffer, tag: int = 0, fence: bool = False, barrier: bool = False
    ) -> None:
        """Copy `local` into `remote`, in main memory or any local store."""
        self._clock.charge(self._command)
        if not self._issue_copy(_PUT, local, remote, tag, fence, barrier):
            await self._issue_slowly(_PUT, local, remote, None, tag, fence, barrier)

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
        self._clock.charge(self._command)
        if not self._issue_list(_GET_LIST, local, remote, elements, tag, fence, barrier):
            await self._issue_slowly(_GET_LIST, local, remote, elements, tag, fence, barrier)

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
        self._clock.charge(self._command)
        if not self._issue_list(_PUT_LIST, local, remote, elements, tag, fence, barrier):
            await self._issue_slowly(_PUT_LIST, local, remote, elements, tag, fence, barrier)

    async def barrier(self, tag: int = 0) -> None:
        """Hold back all later commands, whatever their tags, until the earlier ones have finished.

        This is a command like any other. It takes a queue entry, and keeps `tag` busy until then.
        """
        await self._enqueue(Barrier(), self._queue.check_tag(self.name, tag), False, False)

    async def wait(self, *tags: int) -> None:
        """Wait until none of `tags` has a command left."""
        clock = self._clock
        queue = self._queue
        mask = 0
        # This is an inner loop of most programs, so it avoids `queue.mask` and `queue.observe`.
        for tag in tags:
            mask |= 1 << (tag if type(tag) is int and 0 <= tag < TAGS else queue.check_tag(self.name, tag))
        clock.charge(self._tag_request)
        if queue.words[BUSY] & mask:
            await queue.all_done(clock, mask)
        clock.charge(self._channel_read)
        if waited := self._waited:
            for tag in tags:
                waited[tag] = queue.words[ISSUED]
            if queue.barriers:
                queue.observe(clock, tags)

    async def wait_any(self, *tags: int) -> tuple[int, ...]:
        """Wait until one of `tags` has no command left, and return all that have none."""
        queue = self._queue
        mask = queue.mask(self.name, tags)
        self._clock.charge(self._tag_request)
        await queue.until(self._clock, lambda: mask & ~queue.busy, "dma_wait", lambda: queue.describe(mask))
        return self._tag_status(mask)

    async def poll(self, *tags: int) -> tuple[int, ...]:
        """Return those of `tags` that have no command left, without waiting."""
        mask = self._queue.mask(self.name, tags)
        self._clock.charge(self._tag_request)
        await self._clock.synchronise()
        return self._tag_status(mask)

    async def wait_stall(self) -> tuple[int, ...]:
        """Wait until a list stalls, and return the tags of all that have stalled since the last call."""
        queue = self._queue
        self._clock.charge(self._channel_access)
        await queue.until(self._clock, lambda: queue.stalled, "dma_wait", lambda: "a list to stall")
        return queue.report_stalls()

    async def resume_list(self, tag: int) -> None:
        """Let a list that `wait_stall` has reported go on, with its later elements as they now are."""
        self._clock.charge(self._channel_access)
        await self._clock.synchronise()
        if not self._queue.resume(self._queue.check_tag(self.name, tag), self._clock.now):
            raise self._error(f"wait_stall has reported no list with tag {tag} that is still stalled")

    async def read_mailbox(self) -> int:
        """Take the oldest word from the inbound mailbox, waiting while it is empty."""
        return await self._read(self._hardware.inbound, "mailbox_wait", "a word in its inbound mailbox")

    async def mailbox_count(self) -> int:
        """The number of words in the inbound mailbox."""
        return await self._count(self._hardware.inbound)

    async def write_mailbox(self, word: int) -> None:
        """Leave a word for the PPE in the outbound mailbox, waiting while the last one is still there."""
        await self._write(self._hardware.outbound, word, "room in its outbound mailbox")

    async def write_interrupt_mailbox(self, word: int) -> None:
        """As `write_mailbox`, in the mailbox that interrupts the PPE."""
        await self._write(self._hardware.interrupt, word, "room in its interrupt mailbox")

    async def send_mailbox(
        self, target: int, word: int, tag: int = 0, fence: bool = False, barrier: bool = False
    ) -> None:
        """Put a word in the inbound mailbox of SPE `target` by DMA. If that is full, its newest is lost."""
        peer = self._fabric.spes[self._check_spe(target)]
        command = Word(peer.space, peer.inbound, self._check_word(word))
        await self._enqueue(command, self._queue.check_tag(self.name, tag), fence, barrier)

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
        peer = self._fabric.spes[self._check_spe(target)]
        command = Word(peer.space, peer.signals[self._check_register(register)], self._check_word(word))
        await self._enqueue(command, self._queue.check_tag(self.name, tag), fence, barrier)

    async def read_signal(self, register: int = 0) -> int:
        """Read and clear a signal register, waiting until it has been written."""
        return await self._read(self._signal(register), "signal_wait", f"signal register {register}")

    async def signal_count(self, register: int = 0) -> int:
        """1 if a signal register has been written since it was last read, else 0."""
        return await self._count(self._signal(register))

    def signal_mode(self, register: int, mode: str) -> None:
        """Choose whether a signal will `overwrite` an unread one, or be combined with it by `or`."""
        self._check_signal_mode(mode)
        self._signal(register).modes.append((self.now, mode))

    async def getllar(self, local: Buffer, line: Buffer, when_lost: bool = False) -> None:
        """Get one 128-byte line of a volatile buffer in main memory, and reserve it.

        With `when_lost`, first do what `wait_reservation_lost` does.
        """
        address, local_bytes, line_bytes = self._checked_line("getllar", local, line)
        clock = self._clock
        reservations = self._fabric.reservations
        if when_lost:
            clock.charge(self._channel_access)
        if when_lost and not self._has_lost():
            await reservations.sleep(clock, self._has_lost, "atomic_wait", _a_loss, self._command.cycles)
            clock.charge(self._command)
        else:
            clock.charge(self._command)
            await clock.synchronise()
        await reservations.reserve(clock, self.index, address)
        if self._races:
            self._check_line("getllar", line, local, "")
        local_bytes[:] = line_bytes
        clock.stall("atomic_wait", self.machine.mfc.atomic_latency)
        clock.charge(self._channel_read)

    async def putllc(self, local: Buffer, line: Buffer) -> bool:
        """Put a line if nothing has written it since this SPE's `getllar`, and say whether it was put."""
        return await self._issue_atomic("putllc", local, line)

    async def putlluc(self, local: Buffer, line: Buffer) -> None:
        """Put a line unconditionally."""
        await self._issue_atomic("putlluc", local, line)

    async def wait_reservation_lost(self) -> None:
        """Wait until another unit has written the line of this SPE's last `getllar`."""
        self._clock.charge(self._channel_access)
        await self._fabric.reservations.until(self._clock, self._has_lost, "atomic_wait", _a_loss)

    def _has_lost(self) -> bool:
        return self.index in self._fabric.reservations.lost

    def _issue_copy(
        self, put: int, local: Buffer, remote: Buffer, tag: int, fence: bool, barrier: bool
    ) -> bool:
        """Check and enqueue a get or put in one call of compiled code. Return False if it needs Python."""
        if type(tag) is not int or self.listeners:
            return False
        try:
            outcome = self._copy(
                self._bus,
                self._queue.number,
                self._clock.now,
                self._actions[put] | self._races.here(3) if self._races else 0,
                put,
                tag,
                (FENCE if fence else 0) | (BARRIER if barrier else 0),
                local.allocation.descriptor,
                local.pointer,
                local.extent,
                remote.allocation.descriptor,
                remote.pointer,
                remote.extent,
                0,
                0,
                0,
            )
        except (AttributeError, OverflowError):
            return False
        if outcome == TAKEN:
            return True
        if outcome != REFUSED:
            self._transport.handlers[outcome] = partial(self._queue.land, remote)
        return outcome != REFUSED

    def _issue_list(
        self,
        operation: int,
        local: Buffer,
        remote: Buffer,
        elements: Buffer,
        tag: int,
        fence: bool,
        barrier: bool,
    ) -> bool:
        """As `_issue_copy`, for a list."""
        if type(tag) is not int or self.listeners or self._clock.now >= self._next_sync:
            return False
        try:
            length, columns = elements.shape
            if elements.dtype is not _INT32 or columns != 2 or elements.extent < 0:
                return False
            site = self._actions[operation] | self._races.here(3) if self._races else 0
            options = (FENCE if fence else 0) | (BARRIER if barrier else 0)
            near = local.allocation.descriptor, local.pointer, local.extent
            far = remote.allocation.descriptor, remote.pointer, remote.extent
            listed = elements.allocation.descriptor, elements.pointer, length
            head = self._bus, self._queue.number, self._clock.now, site, operation & _PUT, tag, options
            return self._copy(*head, *near, *far, *listed) == TAKEN
        except (AttributeError, OverflowError, ValueError):
            return False

    async def _issue_slowly(
        self,
        operation: int,
        local: Buffer,
        remote: Buffer,
        elements: Any,
        tag: int,
        fence: bool,
        barrier: bool,
    ) -> None:
        """Wait for whatever held a command up. Then try compiled code again, or else handle it in Python."""
        is_list = operation >= _GET_LIST
        was_full = not self._queue.has_room()
        await self._wait_for_entry()
        if is_list:
            volatile = isinstance(elements, Buffer) and elements.allocation.volatile
            if volatile or self._clock.now >= self._next_sync:
                await self._synchronise()
            if self._issue_list(operation, local, remote, elements, tag, fence, barrier):
                return
        elif was_full and self._issue_copy(operation, local, remote, tag, fence, barrier):
            return
        put = bool(operation & _PUT)
        command: Copy
        if is_list:
            rules.check_list(self.name, _OPERATIONS[operation], self._space, local, remote, elements)
            command = ListCopy(self._transport, put, local, remote, elements)
        else:
            rules.check_transfer(self.name, _OPERATIONS[operation], self._space, local, remote)
            command = Copy(put, local, remote)
        self._queue.enqueue(self._clock, command, self._queue.check_tag(self.name, tag), fence, barrier)

    def _tag_status(self, mask: int) -> tuple[int, ...]:
        done = tags_in(mask & ~self._queue.busy)
        self._queue.observe(self._clock, done)
        self._clock.charge(self._channel_read)
        return done

    def _signal(self, register: int) -> Signal:
        return self._hardware.signals[self._check_register(register)]

    async def _read(self, register: Mailbox, cause: str, reason: str) -> int:
        clock = self._clock
        clock.charge(self._control)
        await register.until(clock, register.count, cause, lambda: reason)
        word, vector_clock = register.take(clock.now)
        self._acquire(vector_clock)
        clock.charge(self._channel_read)
        return word

    async def _count(self, register: Mailbox) -> int:
        self._clock.charge(self._channel_access)
        await self._clock.synchronise()
        return register.count()

    async def _write(self, mailbox: Mailbox, word: int, reason: str) -> None:
        word = self._check_word(word)
        self._clock.charge(self._channel_access)
        await mailbox.until(self._clock, mailbox.room, "mailbox_wait", lambda: reason)
        mailbox.deliver((word, self._release()), self._clock.now)

    def _checked_line(
        self, operation: str, local: Buffer, line: Buffer
    ) -> tuple[int, memoryview, memoryview]:
        """Refuse an illegal atomic command. Return the address of its line, and the bytes of its two ends."""
        try:
            return self._lines[local, line]
        except (KeyError, TypeError):
            pass
        rules.check_atomic(self.name, operation, self._space, self._fabric.memory, local, line)
        if len(self._lines) >= MOST_PREPARED:
            self._lines.clear()
        return self._lines.setdefault((local, line), (line.address, _line_of(local), _line_of(line)))

    def _forget_buffers(self) -> None:
        super()._forget_buffers()
        self._lines.clear()

    async def _issue_atomic(self, operation: str, local: Buffer, line: Buffer) -> bool:
        self._checked_line(operation, local, line)
        self._clock.charge(self._command)
        done = await self._atomic(operation, local, line)
        self._clock.charge(self._channel_read)
        return done

    async def _atomic(self, operation: str, local: Buffer, line: Buffer, place: str = "") -> bool:
        """Carry out a legal atomic command, and say whether it succeeded. `place` is for machine code."""
        clock = self._clock
        reservations = self._fabric.reservations
        done = True
        if operation == "getllar":
            await clock.synchronise()
            await reservations.reserve(clock, self.index, line.address)
            self._copy_line(operation, line, local, place)
        elif operation == "putllc":
            done = await reservations.claim(clock, self.index, line.address)
        else:
            await reservations.overwrite(clock, self.index, line.address)
        if done and operation != "getllar":
            self._copy_line(operation, local, line, place)
            line.allocation.invalidate(line.offset, LINE)
            reservations.revoke(line.address, LINE, clock.rank, clock.now, keep=self.index)
            line.allocation.spinners.notify(clock.now)
        clock.stall("atomic_wait", self.machine.mfc.atomic_latency)
        return done

    def _copy_line(self, operation: str, source: Buffer, target: Buffer, place: str) -> None:
        self._check_line(operation, source, target, place)
        _line_of(target)[:] = _line_of(source)

    def _check_line(self, operation: str, source: Buffer, target: Buffer, place: str) -> None:
        if races := self._races:
            site = races.site(operation, place)
            races.access(self._clock.rank, READ, site, source)
            races.access(self._clock.rank, WRITE, site, target)

    async def _warn_of_outstanding_dma(self, program: Any) -> None:
        """Warn, at the line that defines it, of a program that has ended before its commands."""
        await self._clock.synchronise()
        if self._queue.busy:
            function = inspect.unwrap(getattr(program, "func", program))  # a `partial` has no line of its own
            warnings.warn_explicit(
                f"{self.name} ends with DMA outstanding; it should wait for {self._queue.describe()}",
                RuntimeWarning,
                function.__code__.co_filename,
                function.__code__.co_firstlineno,
                function.__module__,
            )

    async def _finish(self) -> None:
        """An SPE stops only when its MFC is empty. Unlike a `wait`, this orders no accesses."""
        if self._queue.busy:
            await self._queue.all_done(self._clock, self._queue.busy)
