"""How a PPE thread computes: through the caches, and sharing the pipeline with the other thread."""

from __future__ import annotations

import struct
from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

from cellsim.chip.buffer import Buffer, Index
from cellsim.chip.bus.packets import LINE, MEMORY_STOP
from cellsim.chip.bus.topology import PPE_THREADS
from cellsim.chip.caches import Misses
from cellsim.chip.causes import PPE_CAUSES
from cellsim.chip.dma.transport import Transfer
from cellsim.chip.engine import Clock
from cellsim.chip.fabric import Fabric
from cellsim.chip.races.shadow import WRITE
from cellsim.chip.unit import LoadedKernel, Unit
from cellsim.kernels import Kernel
from cellsim.kernels.meter import Call, Compiled, Meter

_PreparedCall = tuple[LoadedKernel, Call, list[int]]
"""A kernel, the function that runs it, and the volatile arguments that it writes."""
_MOST_PREPARED_CALLS = 4096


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
        self.pipe_shares: list[dict[str, float]] = [{} for _ in range(PPE_THREADS)]
        """The share of its time for which each thread's kernel holds each pipe."""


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
        self._seen_calls: set[Hashable] = set()
        self._prepared_calls: dict[Hashable, _PreparedCall] = {}
        """Calls by kernel and arrays, kept to save host time. They stay valid: main memory is never freed."""
        if thread == 0:
            self._races = None  # until it starts another program, there is nothing to race with

    async def run(self, kernel: Kernel, *arguments: Any) -> Any:
        """Run a kernel on buffers in main memory, and return its result."""
        clock = self._clock
        fabric = self._fabric
        try:
            loaded, call, volatile = self._prepared_calls[kernel, arguments[: len(kernel.arrays)]]
        except (KeyError, TypeError, AttributeError):
            loaded, call, volatile = self._prepare(kernel, arguments)
        clock.charge(self._control)
        if fabric.engine.launches > 1:
            await clock.synchronise()
        start = clock.now
        result = self._execute(loaded, call, arguments)
        misses = fabric.caches.collect()
        for position in volatile:
            if loaded.meter.accesses()[position][1]:
                self._publish_stores(arguments[position], start)
        if self._pipeline.shared:
            await self._share_pipeline(start, loaded.meter)
        else:
            self._pipeline.busy_until[self._thread] = clock.now
        self._stall_in_caches(misses)
        if misses.streamed or misses.blocking:
            await self._wait_for_memory(misses)
        return result

    def _new_meter(self, compiled: Compiled) -> Meter:
        return compiled.meter(self._fabric.caches.line_table)

    def _prepare(self, kernel: Kernel, arguments: tuple[Any, ...]) -> _PreparedCall:
        """Check a call. Keep it if its arrays are its first arguments, and this is their second call."""
        loaded = self._ready_kernel(kernel, arguments)
        if loaded is None:
            loaded = self._ready[kernel] = self._checked_kernel(kernel, arguments)
        meter = loaded.meter
        volatile = [at for at, kind in loaded.accesses if kind == WRITE and arguments[at].allocation.volatile]
        arrays = len(kernel.arrays)
        if arrays and kernel.arrays[-1] == arrays - 1:
            key = kernel, arguments[:arrays]
            if len(self._seen_calls) > _MOST_PREPARED_CALLS:
                self._seen_calls.clear()
                self._prepared_calls.clear()
            if key in self._seen_calls:
                with suppress(struct.error, TypeError, ValueError, OverflowError):  # the call will say why
                    self._prepared_calls[key] = loaded, meter.repeat(arguments), volatile
            self._seen_calls.add(key)
        return loaded, meter.call, volatile

    def _publish_stores(self, buffer: Buffer, start: int) -> None:
        """Let other units notice that the kernel that began at `start` has written a volatile buffer."""
        span = buffer.nbytes if buffer.contiguous else len(buffer) * buffer.stride
        self._fabric.reservations.revoke(buffer.address, span, self._clock.rank, start)
        buffer.allocation.spinners.notify(self._clock.now)

    async def _access_element(self, buffer: Buffer, index: Index, kind: int) -> int:
        offset = self._begin_access(buffer, index)
        clock = self._clock
        allocation = buffer.allocation
        await clock.synchronise()
        if self._fabric.caches.access_byte(buffer, offset, kind == WRITE):
            await self._wait_for_misses()
            await clock.synchronise()
        self._check_element(buffer, offset, kind)
        if kind == WRITE and allocation.volatile:
            self._fabric.reservations.revoke(allocation.address + offset, 1, clock.rank, clock.now)
        return offset

    async def _wait_for_loads(self, buffer: Buffer) -> None:
        self._fabric.caches.load_buffer(buffer)
        await self._wait_for_misses()

    async def _share_pipeline(self, start: int, meter: Meter) -> None:
        """Slow down both threads while both are in kernels, as far as the kernels need the same pipes."""
        clock = self._clock
        ends = self._pipeline.busy_until
        other = 1 - self._thread
        overlap = max(min(clock.now, ends[other]) - start, 0)
        shares = self._pipeline.pipe_shares
        shares[self._thread] = meter.pipe_shares(clock.now - start)
        delay = round(overlap * conflict_rate(shares[0], shares[1], self.machine.ppe.thread_gain))
        ends[self._thread] = clock.now + delay
        ends[other] += delay
        await clock.synchronise()
        while ends[self._thread] > clock.now:
            clock.stall("other_thread", ends[self._thread] - clock.now)
            await clock.synchronise()

    async def _wait_for_misses(self) -> None:
        """Stall for cache misses. The core runs in order, so none of their time hides behind its work."""
        misses = self._fabric.caches.collect()
        self._stall_in_caches(misses)
        await self._wait_for_memory(misses)

    def _stall_in_caches(self, misses: Misses) -> None:
        if misses.store_stalls:
            self._clock.stall("load_hit_store", misses.store_stalls)
        if misses.l1:
            self._clock.stall("l1_miss", misses.l1 * self._l2_latency)

    async def _wait_for_memory(self, misses: Misses) -> None:
        clock = self._clock
        transport = self._fabric.transport
        requester = self.machine.chip.spes + self._thread
        # The caches only count the lines that move: take consecutive ones, spread over all banks.
        address = clock.now * LINE
        if misses.streamed or misses.written_back:
            reads = Transfer(False, MEMORY_STOP, address, misses.streamed * LINE)
            writes = Transfer(True, MEMORY_STOP, address + 8 * LINE, misses.written_back * LINE)
            await transport.transfer(clock, "l2_miss", requester, reads, writes)
        if misses.blocking:
            reads = Transfer(False, MEMORY_STOP, address, misses.blocking * LINE, blocking=True)
            await transport.transfer(clock, "l2_miss", requester, reads)
