"""The operations of an SPE program that stay inside the SPE: its local store, kernels and decrementer."""

from __future__ import annotations

import math
from collections.abc import Awaitable, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from cellsim.chip.buffer import Buffer, Shape
from cellsim.chip.bus.topology import PPE_THREADS, packet_cycles
from cellsim.chip.causes import SPE_CAUSES
from cellsim.chip.channels import WORD_LIMIT
from cellsim.chip.dma.commands import CodeFetch, Command
from cellsim.chip.dma.mfc import OVERLAY_TAG, PORT_UNTIL
from cellsim.chip.dma.rules import LARGEST_DMA, misplaced
from cellsim.chip.engine import GO_ON, Clock
from cellsim.chip.fabric import Fabric
from cellsim.chip.loaded_kernel import LoadedKernel, PreparedCall
from cellsim.chip.memory import whole_lines
from cellsim.chip.races.shadow import WRITE
from cellsim.chip.results import Execution, UnitCycles
from cellsim.chip.unit import Unit
from cellsim.errors import CapacityError
from cellsim.kernels import Kernel
from cellsim.native.clock import compiling

if TYPE_CHECKING:
    from cellsim.kernels.execution import Executor
    from cellsim.kernels.meter import Compiled, Meter

QUANTUM = 100_000
"""The most cycles that an SPE works on its local store without synchronising.

Running ahead is safe only where the race checker, or the promise `race_free`, rules out accesses that another
unit could see. The limit lets a program that polls plain memory reach its race report.
"""


@dataclass(eq=False)
class _Region:
    """Room in the local store that holds one segment of an overlay at a time."""

    resident: _Segment | None = None


@dataclass(eq=False)
class _Segment:
    region: _Region
    size: int


class _Placement(NamedTuple):
    """Where a kernel's code is, and its segment if it is overlaid."""

    address: int
    segment: _Segment | None = None


class Spu(Unit):
    """An SPE's processor and local store. `Spe` adds the operations that reach outside."""

    _least_kept_arrays = 4

    def __init__(self, fabric: Fabric, index: int) -> None:
        machine = fabric.machine
        control = machine.spe.control
        channel = machine.spe.channel
        clock = Clock(fabric.engine, f"spe{index}", PPE_THREADS + index, SPE_CAUSES)
        self.index = index
        self._hardware = fabric.spes[index]
        self._queue = self._hardware.queue
        super().__init__(fabric, clock, self._hardware.space, "spu", control)

        # The fixed costs of an SPE's operations, beside `_control` for one that uses no channel.
        self._command = clock.cost(control=control, channel=machine.mfc.issue)
        self._channel_access = clock.cost(control=control, channel=channel)
        self._tag_request = clock.cost(control=control, channel=2 * channel)  # the mask, then the request
        self._channel_read = clock.cost(channel=channel)  # the result of an operation that has waited

        self._line_cycles, _ = packet_cycles(machine)
        self._quantum = QUANTUM if fabric.races or fabric.race_free else 0
        self._next_sync = 0
        """The cycle from which the SPE must synchronise before it touches its local store."""
        self._linked: dict[LoadedKernel, _Placement] = {}
        self._executor: Executor | None = None
        if fabric.execute:
            from cellsim.kernels import execution  # It imports the compiler, which a fast run seldom needs.

            with compiling():
                self._executor = execution.Executor(machine.spu, self._hardware.store.bytes)
        self._cycles_per_tick = 1000 * machine.chip.clock / machine.chip.timebase
        self._decrementer_zero = 0
        """The tick of the timebase at which the decrementer reads 0."""
        self._instructions = 0
        """The machine instructions that it has executed."""
        self._execution: Execution | None = None

    @property
    def free_bytes(self) -> int:
        """The bytes left in the local store. Buffers and kernels each take whole 128-byte lines."""
        return self._hardware.store.free_bytes

    def alloc(
        self, name: str, shape: Shape, dtype: DTypeLike = np.float64, *, volatile: bool = False
    ) -> Buffer:
        """A buffer of zeros that starts on a 128-byte line. Units synchronise through `volatile` ones."""
        return self._hardware.store.alloc(name, shape, dtype, volatile)

    def free(self, buffer: Buffer) -> None:
        """Give back a whole buffer, which no DMA may still be using."""
        if problem := misplaced(buffer, self._space):
            raise self._error(f"cannot free: {problem}")
        allocation = buffer.allocation
        if buffer.nbytes != len(allocation.data):
            raise self._error(f"cannot free {buffer!r}, which is only a part of its buffer")
        if races := self._races:
            races.access(self._clock.rank, WRITE, races.site("freeing it"), buffer)
            races.forget(allocation)
        self._hardware.store.free(allocation)
        self._forget_buffers()

    def ignore_races(self, buffer: Buffer) -> None:
        """Declare that from now on the contents of `buffer`, which may be a view, do not matter."""
        super().ignore_races(buffer)
        if buffer.allocation.space is self._space:
            self._quantum = self._next_sync = 0

    def link(self, *kernels: Kernel, precision: DTypeLike = np.float64) -> None:
        """Take room for the code of kernels now. One that is not linked takes its room when it first runs."""
        for loaded in self._load_kernels(kernels, precision):
            self._link(loaded)

    def overlay(self, *segments: Iterable[Kernel], precision: DTypeLike = np.float64) -> None:
        """Let groups of kernels share room. A call into an absent group first fetches the group."""
        groups = [self._load_kernels(segment, precision) for segment in segments]
        kernels = [loaded for group in groups for loaded in group]
        for loaded in kernels:
            if loaded in self._linked or kernels.count(loaded) > 1:
                raise self._error(f"kernel {loaded.name} is already linked, or in another segment")
        sizes = {loaded: whole_lines(loaded.compiled.code_bytes) for loaded in kernels}
        segment_sizes = [sum(sizes[loaded] for loaded in group) for group in groups]
        label = "overlay of " + ", ".join(loaded.name for loaded in kernels)
        start = self._hardware.store.reserve(label, max(segment_sizes, default=0))
        region = _Region()
        for group, size in zip(groups, segment_sizes, strict=True):
            segment = _Segment(region, size)
            address = start
            for loaded in group:
                self._linked[loaded] = _Placement(address, segment)
                address += sizes[loaded]

    async def run(self, kernel: Kernel, *arguments: Any) -> Any:
        """Run a kernel on buffers in this SPE's local store, and return its result."""
        try:
            loaded = self._ready[kernel]
            prepared = self._quick_call(loaded, arguments)
        except (LookupError, AttributeError, TypeError):
            prepared = None
        if prepared is None:
            loaded, prepared = await self._make_ready(kernel, arguments)
        call, volatile = prepared
        clock = self._clock
        clock.charge(self._control)
        start = clock.now
        if volatile or start >= self._next_sync:
            await self._synchronise()
        result = self._execute(loaded, call, arguments)
        if self._queue.words[PORT_UNTIL] > start:
            self._stall_for_port(loaded, start)
        return result

    async def write_decrementer(self, value: int) -> None:
        """Set the 32-bit decrementer, which counts down at the rate of the timebase."""
        self._clock.charge(self._channel_access)
        self._set_decrementer(self._check_word(value))

    async def read_decrementer(self) -> int:
        """The decrementer's value. After 0 it wraps round."""
        self._clock.charge(self._channel_access)
        return self._decrementer()

    async def wait_decrementer(self) -> None:
        """Wait until the decrementer has passed 0."""
        clock = self._clock
        clock.charge(self._channel_access)
        clock.stall("timer_wait", math.ceil((self._decrementer_zero + 1) * self._cycles_per_tick) - clock.now)
        await clock.synchronise()

    def _set_decrementer(self, value: int) -> None:
        self._decrementer_zero = self._tick() + value

    def _decrementer(self) -> int:
        return (self._decrementer_zero - self._tick()) % WORD_LIMIT

    def _decrementer_passes_zero(self) -> int:
        """The next cycle at which the decrementer wraps round."""
        return math.ceil((self._tick() + self._decrementer() + 1) * self._cycles_per_tick)

    def _stall_for_port(self, loaded: LoadedKernel, start: int) -> None:
        """Charge the call that began at `start` for its expected collisions with DMA at the store's port."""
        clock = self._clock
        overlap = min(self._queue.words[PORT_UNTIL], clock.now) - start
        if overlap >= self._line_cycles:
            share = loaded.meter.port_cycles() / (clock.now - start)
            clock.stall("port_stall", round(overlap / self._line_cycles * share))

    def _tick(self) -> int:
        return int(self._clock.now / self._cycles_per_tick + 1e-6)  # the margin absorbs rounding at a tick

    def _load_kernels(self, kernels: Iterable[Kernel], precision: DTypeLike) -> list[LoadedKernel]:
        loaded = []
        for kernel in kernels:
            if not isinstance(kernel, Kernel):
                raise self._error(f"only a @kernel can be linked, not {kernel!r}")
            loaded.append(self._load_kernel(kernel, precision))
        return loaded

    def _link(self, loaded: LoadedKernel) -> None:
        if loaded not in self._linked:
            address = self._hardware.store.reserve(f"kernel {loaded.name}", loaded.compiled.code_bytes)
            self._linked[loaded] = _Placement(address)

    def _new_meter(self, compiled: Compiled) -> Meter:
        if (needed := compiled.costs.stack_bytes) > self.machine.spe.stack:
            cause = f"kernel {compiled.name} needs {needed:,} bytes of stack for the values that it spills"
            raise CapacityError(cause, "spe.stack", needed)
        return self._executor.meter(compiled) if self._executor else compiled.meter()

    async def _make_ready(
        self, kernel: Kernel, arguments: tuple[Any, ...]
    ) -> tuple[LoadedKernel, PreparedCall]:
        """Check a call in full, and compile, link or fetch its kernel as needed."""
        loaded, prepared = self._checked_call(kernel, arguments)
        self._link(loaded)
        address, segment = self._linked[loaded]
        if self._executor:
            self._executor.addresses[loaded.compiled] = address
        if segment and segment.region.resident is not segment:
            await self._fetch(segment)
        self._ready[kernel] = loaded
        return loaded, prepared

    async def _fetch(self, segment: _Segment) -> None:
        for start in range(0, segment.size, LARGEST_DMA):
            await self._enqueue(CodeFetch(min(LARGEST_DMA, segment.size - start)), OVERLAY_TAG, False, False)
        await self._queue.all_done(self._clock, 1 << OVERLAY_TAG, "overlay_wait")
        if evicted := segment.region.resident:
            self._ready = {
                kernel: loaded
                for kernel, loaded in self._ready.items()
                if self._linked[loaded].segment is not evicted
            }
        segment.region.resident = segment

    async def _enqueue(self, command: Command, tag: int, fence: bool, barrier: bool) -> None:
        self._clock.charge(self._command)
        await self._wait_for_entry()
        self._queue.enqueue(self._clock, command, tag, fence, barrier)

    async def _wait_for_entry(self) -> None:
        """Wait for room in the DMA queue, and until it is certain which entry the next command takes."""
        queue = self._queue
        if not queue.has_room():
            await queue.wait_for_room(self._clock)
        if queue.next_entry_in_use():
            await self._synchronise()

    def _synchronise(self) -> Awaitable[None]:
        self._next_sync = self._clock.now + self._quantum
        return self._clock.synchronise()

    def _access_element(self, buffer: Buffer, offset: int, kind: int) -> Awaitable[None]:
        if buffer.allocation.volatile or self._clock.now >= self._next_sync:
            return self._access_in_order(buffer, offset, kind)
        if self._races:
            self._check_element(buffer, offset, kind)
        return GO_ON

    async def _access_in_order(self, buffer: Buffer, offset: int, kind: int) -> None:
        await self._synchronise()
        self._check_element(buffer, offset, kind)

    def _begin(self, cycle: int) -> None:
        super()._begin(cycle)
        self._linked.clear()
        self._ready.clear()
        self._forget_buffers()
        self._decrementer_zero = self._tick()

    def _account(self, cycles: int, startup: int) -> UnitCycles:
        account = super()._account(cycles, startup)
        instructions = self._instructions + (self._executor.instructions if self._executor else 0)
        return replace(account, local_store=self._hardware.store.fullest(), instructions=instructions)
