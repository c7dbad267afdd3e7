"""How a PPE thread computes: through the caches, and in turns with the other thread."""

from __future__ import annotations

from typing import Any

from cellsim.chip.buffer import Buffer, Index
from cellsim.chip.bus import Transfer
from cellsim.chip.causes import PPE_CAUSES
from cellsim.chip.engine import Clock
from cellsim.chip.fabric import Fabric
from cellsim.chip.packets import LINE, MEMORY_STOP
from cellsim.chip.shadow import WRITE
from cellsim.chip.threads import Threads
from cellsim.chip.unit import Unit
from cellsim.kernels import Kernel


class Ppu(Unit):
    """See `Ppe`, which adds all that concerns the SPEs.

    The caches and the pipeline are shared, so a PPE thread lets the chip catch up before every operation.
    """

    def __init__(self, fabric: Fabric, threads: Threads, thread: int) -> None:
        clock = Clock(fabric.engine, f"ppe{thread}", thread, PPE_CAUSES)
        super().__init__(fabric, clock, fabric.memory, "ppu", fabric.machine.ppe.control)
        self._threads, self._thread = threads, thread
        if thread == 0:
            self._races = None  # until it starts another program, there is nothing to race with

    async def run(self, kernel: Kernel, *arguments: Any) -> Any:
        """Run a kernel on buffers in main memory, and return its result."""
        routine, clock = self._shortcut(kernel, arguments), self._clock
        if routine is None:
            routine = self._recent[kernel] = self._checked_routine(kernel, arguments)
        clock.charge("control", self._control)
        await clock.catch_up()
        start = clock.now
        result = self._execute(routine, arguments)
        caches, level_one, misses = self._fabric.caches, 0, None
        if caches.use_all(routine.meter, arguments) and not (level_one := caches.collect_level_one()):
            misses = caches.collect()
        for position, kind in routine.uses:
            if kind == WRITE and (buffer := arguments[position]).allocation.volatile:
                self._publish(buffer, routine.meter.accesses()[position][1], start)
        if self._threads.second_thread:
            await self._share_pipeline(start)
        else:
            self._threads.computing_until[self._thread] = clock.now
        if misses:
            await self._serve(*misses)
        elif level_one:
            clock.hold("l1_miss", level_one * self.machine.ppe.l2_latency)
        return result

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
