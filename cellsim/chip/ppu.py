"""How a PPE thread computes: through the caches, and sharing the pipeline with the other thread."""

from __future__ import annotations

from collections.abc import Awaitable, Mapping
from typing import Any

from cellsim.chip.buffer import Buffer
from cellsim.chip.bus.packets import LINE, MEMORY_STOP
from cellsim.chip.bus.topology import PPE_THREADS
from cellsim.chip.causes import PPE_CAUSES
from cellsim.chip.dma.queues import BLOCKING
from cellsim.chip.engine import Clock
from cellsim.chip.fabric import Fabric
from cellsim.chip.flags import Flags
from cellsim.chip.loaded_kernel import LoadedKernel
from cellsim.chip.races.shadow import WRITE
from cellsim.chip.unit import Unit
from cellsim.kernels import Kernel
from cellsim.kernels.meter import Compiled, Meter


def conflict_rate(first: Mapping[str, float], second: Mapping[str, float], least_gain: float) -> float:
    """The cycles that each thread loses for each cycle in which both run.

    `first` and `second` are the share of its time for which each thread holds each pipe. When both threads
    want the same pipe, they take turns. Together they do at least `least_gain` times the work of one.
    """
    conflicts = sum(share * second.get(pipe, 0) for pipe, share in first.items())
    return min(conflicts, 2 / least_gain - 1)


class Pipeline:
    """The pipeline that the PPE's two threads share."""

    def __init__(self) -> None:
        self.shared = False
        """Whether the second thread has been spawned and not yet joined."""
        self.busy_until = [0] * PPE_THREADS
        """The cycle at which each thread's kernel will end, if the other thread starts no new one."""
        self.kernels: dict[int, tuple[Meter, int]] = {}
        """The meter of each thread's last kernel, and the cycles of that call."""


class Ppu(Unit):
    """A PPE thread as a processor. `Ppe` adds the operations that concern other units.

    The caches and the pipeline are shared, so a PPE thread synchronises before every operation.
    """

    def __init__(self, fabric: Fabric, pipeline: Pipeline, thread: int) -> None:
        clock = Clock(fabric.engine, f"ppe{thread}", thread, PPE_CAUSES)
        super().__init__(fabric, clock, fabric.memory, "ppu", fabric.machine.ppe.control)
        self._pipeline = pipeline
        self._thread = thread
        self._l2_latency = fabric.machine.ppe.l2_latency
        self._caches = fabric.caches
        self._last_storing_call: tuple[LoadedKernel, int, bytes] | None = None
        self._requester = fabric.machine.chip.spes + thread
        if thread == 0:
            self._races = None  # until it starts another program, there is nothing to race with

    async def run(self, kernel: Kernel, *arguments: Any) -> Any:
        """Run a kernel on buffers in main memory, and return its result."""
        try:
            loaded = self._ready[kernel]
            prepared = self._quick_call(loaded, arguments)
        except (LookupError, AttributeError, TypeError):
            prepared = None
        if prepared is None:
            loaded, prepared = self._checked_call(kernel, arguments)
            self._ready[kernel] = loaded
        call, volatile = prepared
        clock = self._clock
        clock.charge(self._control)
        if clock.engine.launches > 1:
            await clock.synchronise()
        start = clock.now
        result = self._execute(loaded, call, arguments)
        misses = self._caches.collect()
        for position in volatile:
            if self._has_stored(loaded, position):
                self._publish_stores(arguments[position], start)
        if self._pipeline.shared:
            await self._share_pipeline(start, loaded.meter)
        else:
            self._pipeline.busy_until[self._thread] = clock.now
        if waiting := self._wait_for_misses(*misses):
            await waiting
        return result

    def _new_meter(self, compiled: Compiled) -> Meter:
        return compiled.meter(self._fabric.caches.line_table)

    def _has_stored(self, loaded: LoadedKernel, position: int) -> bool:
        """Whether the last call of a kernel has stored to one of its arguments."""
        if position not in loaded.compiled.writes:
            return False
        call = loaded, position, loaded.meter.counts.tobytes()
        if call != self._last_storing_call:
            if not loaded.meter.accesses()[position][1]:
                return False
            self._last_storing_call = call
        return True

    def _publish_stores(self, buffer: Buffer, start: int) -> None:
        """Let other units notice that the kernel that began at `start` has written a volatile buffer."""
        span = buffer.nbytes if buffer.contiguous else len(buffer) * buffer.stride
        self._fabric.reservations.revoke(buffer.address, span, self._clock.rank, start)
        buffer.allocation.spinners.notify(self._clock.now)

    async def _access_element(self, buffer: Buffer, offset: int, kind: int) -> None:
        clock = self._clock
        allocation = buffer.allocation
        await clock.synchronise()
        if self._caches.access_byte(buffer, offset, kind == WRITE):
            if waiting := self._wait_for_misses(*self._caches.collect()):
                await waiting
            await clock.synchronise()
        self._check_element(buffer, offset, kind)
        if kind == WRITE and allocation.volatile:
            self._fabric.reservations.revoke(allocation.address + offset, 1, clock.rank, clock.now)

    def _wait_for_loads(self, flags: Flags) -> Awaitable[None] | None:
        self._caches.load_lines(flags.buffer, flags.lines)
        return self._wait_for_misses(*self._caches.collect())

    async def _share_pipeline(self, start: int, meter: Meter) -> None:
        """Slow down both threads while both are in kernels, as far as the kernels need the same pipes."""
        clock = self._clock
        ends = self._pipeline.busy_until
        other = 1 - self._thread
        overlap = max(min(clock.now, ends[other]) - start, 0)
        kernels = self._pipeline.kernels
        kernels[self._thread] = meter, clock.now - start
        delay = 0
        if overlap and other in kernels:
            first, second = (each.pipe_shares(cycles) for each, cycles in (kernels[0], kernels[1]))
            delay = round(overlap * conflict_rate(first, second, self.machine.ppe.thread_gain))
        ends[self._thread] = clock.now + delay
        ends[other] += delay
        await clock.synchronise()
        while ends[self._thread] > clock.now:
            clock.stall("other_thread", ends[self._thread] - clock.now)
            await clock.synchronise()

    def _wait_for_misses(
        self, l1: int, streamed: int, blocking: int, written_back: int, store_stalls: int
    ) -> Awaitable[None] | None:
        """Stall for what `Caches.collect` has counted. None means that no line has to come from memory.

        The core runs in order, so none of this time hides behind its work.
        """
        if store_stalls:
            self._clock.stall("load_hit_store", store_stalls)
        if l1:
            self._clock.stall("l1_miss", l1 * self._l2_latency)
        if streamed or blocking or written_back:
            return self._wait_for_memory(streamed, blocking, written_back)
        return None

    async def _wait_for_memory(self, streamed: int, blocking: int, written_back: int) -> None:
        clock = self._clock
        transport = self._fabric.transport
        requester = self._requester
        # The caches only count the lines that move: take consecutive ones, spread over all banks.
        address = clock.now * LINE
        if streamed or written_back:
            transport.occupy(requester, clock.now, False, MEMORY_STOP, address, streamed * LINE)
            transport.occupy(requester, clock.now, True, MEMORY_STOP, address + 8 * LINE, written_back * LINE)
            await transport.finish(requester, clock, "l2_miss")
        if blocking:
            transport.occupy(requester, clock.now, False, MEMORY_STOP, address, blocking * LINE, BLOCKING)
            await transport.finish(requester, clock, "l2_miss")
