"""How a PPE thread computes: through the caches, and in turns with the other thread."""

from __future__ import annotations

import struct
from array import array
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

from cellsim.chip.buffer import Buffer, Index
from cellsim.chip.bus.packets import LINE, MEMORY_STOP
from cellsim.chip.bus.topology import Transfer
from cellsim.chip.causes import PPE_CAUSES
from cellsim.chip.engine import Clock
from cellsim.chip.fabric import Fabric
from cellsim.chip.races.shadow import WRITE
from cellsim.chip.threads import Threads
from cellsim.chip.unit import Routine, Unit
from cellsim.kernels import Kernel
from cellsim.kernels.meter import Call

_Habit = tuple[Routine, Call, "array[int]", list[int]]
"""A call's routine, how to run it, its walks through the caches, and the volatile arrays that it writes."""
_MOST_REMEMBERED = 4096


class Ppu(Unit):
    """See `Ppe`, which adds all that concerns the SPEs.

    The caches and the pipeline are shared, so a PPE thread lets the chip catch up before every operation.
    """

    def __init__(self, fabric: Fabric, threads: Threads, thread: int) -> None:
        clock = Clock(fabric.engine, f"ppe{thread}", thread, PPE_CAUSES)
        super().__init__(fabric, clock, fabric.memory, "ppu", fabric.machine.ppe.control)
        self._threads, self._thread = threads, thread
        self._l2_latency = fabric.machine.ppe.l2_latency
        self._met: set[Hashable] = set()
        self._habits: dict[Hashable, _Habit] = {}
        """By kernel and arrays, all that a call needs, which saves host time. Main memory is never freed."""
        if thread == 0:
            self._races = None  # until it starts another program, there is nothing to race with

    async def run(self, kernel: Kernel, *arguments: Any) -> Any:
        """Run a kernel on buffers in main memory, and return its result."""
        clock, fabric = self._clock, self._fabric
        try:
            routine, call, walks, published = self._habits[kernel, arguments[: len(kernel.arrays)]]
        except (KeyError, TypeError, AttributeError):
            routine, call, walks, published = self._prepare(kernel, arguments)
        clock.now += self._control
        clock.spent["control"] += self._control
        if fabric.engine.launches > 1:
            await clock.catch_up()
        start = clock.now
        result = self._execute(routine, arguments, call)
        level_one = fabric.caches.use_all(walks)
        misses = fabric.caches.collect() if level_one < 0 else None
        for position in published:
            self._publish(arguments[position], routine.meter.accesses()[position][1], start)
        if self._threads.second_thread:
            await self._share_pipeline(start)
        else:
            self._threads.computing_until[self._thread] = clock.now
        if misses:
            await self._serve(*misses)
        elif level_one:
            clock.stall("l1_miss", clock.now + level_one * self._l2_latency)
        return result

    def _prepare(self, kernel: Kernel, arguments: tuple[Any, ...]) -> _Habit:
        """Check a call. One whose arrays come first, and have been given before, is remembered."""
        routine = self._shortcut(kernel, arguments)
        if routine is None:
            routine = self._recent[kernel] = self._checked_routine(kernel, arguments)
        meter, leading = routine.meter, len(kernel.arrays)
        published = [at for at, kind in routine.uses if kind == WRITE and arguments[at].allocation.volatile]
        habit = routine, meter.call, self._fabric.caches.walks(meter, arguments), published
        if leading and kernel.arrays[-1] == leading - 1:
            key = kernel, arguments[:leading]
            if len(self._met) > _MOST_REMEMBERED:
                self._met, self._habits = set(), {}
            if key in self._met:
                with suppress(struct.error, TypeError, ValueError, OverflowError):  # the call will say why
                    self._habits[key] = routine, meter.repeat(arguments), *habit[2:]
            self._met.add(key)
        return habit

    def _publish(self, buffer: Buffer, stores: int, start: int) -> None:
        """Let others notice a kernel's stores to a volatile buffer."""
        if stores:
            span = buffer.nbytes if buffer.contiguous else len(buffer) * buffer.stride
            self._fabric.reservations.revoke(buffer.address, span, self._clock.rank, start)
            self._fabric.wake_spinners(buffer.allocation, self._clock.now)

    async def _reach(self, buffer: Buffer, index: Index, kind: int) -> int:
        offset, clock, allocation = self._locate(buffer, index), self._clock, buffer.allocation
        clock.charge("control", self._control)
        await clock.catch_up()
        if self._fabric.caches.use_byte(allocation, offset, kind == WRITE):
            await self._serve(*self._fabric.caches.collect())
            await clock.catch_up()
        self._note_scalar(buffer, offset, kind)
        if kind == WRITE and allocation.volatile:
            self._fabric.reservations.revoke(allocation.address + offset, 1, clock.rank, clock.now)
        return offset

    async def _after_loads(self, buffer: Buffer, count: int) -> None:
        if self._fabric.caches.use(buffer, count, 0, False):
            await self._serve(*self._fabric.caches.collect())

    async def _share_pipeline(self, start: int) -> None:
        """While both threads are in kernels, each runs at half of `ppe.thread_gain`."""
        clock, ends, other = self._clock, self._threads.computing_until, 1 - self._thread
        overlap = max(min(clock.now, ends[other]) - start, 0)
        delay = round(overlap * (2 / self.machine.ppe.thread_gain - 1))
        ends[self._thread] = clock.now + delay
        ends[other] += delay
        await clock.catch_up()
        while ends[self._thread] > clock.now:
            clock.hold("other_thread", ends[self._thread] - clock.now)
            await clock.catch_up()

    async def _serve(self, l1: int, streamed: int, lone: int, written_back: int) -> None:
        """Wait for a kernel's misses. The core is in order, so none of their time hides behind its work."""
        clock, requester = self._clock, self.machine.chip.spes + self._thread
        clock.hold("l1_miss", l1 * self.machine.ppe.l2_latency)
        # The caches know how many lines move, not which: take consecutive ones, spread over all banks.
        address = clock.now * LINE
        if streamed or written_back:
            reads = Transfer(False, MEMORY_STOP, address, streamed * LINE)
            writes = Transfer(True, MEMORY_STOP, address + 8 * LINE, written_back * LINE)
            await clock.transfers("l2_miss", requester, reads, writes)
        if lone:
            await clock.transfers(
                "l2_miss", requester, Transfer(False, MEMORY_STOP, address, lone * LINE, lone=True)
            )
