"""The part of an SPE program's interface that stays inside the SPE: its local store, code and decrementer."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from cellsim.chip.buffer import Buffer, Index, Shape
from cellsim.chip.bus.topology import PPE_THREADS
from cellsim.chip.causes import SPE_CAUSES
from cellsim.chip.channels import WORDS
from cellsim.chip.dma.commands import CodeFetch, Command
from cellsim.chip.dma.mfc import OVERLAY_TAG
from cellsim.chip.dma.rules import LARGEST_DMA, misplaced
from cellsim.chip.element import Element
from cellsim.chip.engine import Alarm, Clock
from cellsim.chip.fabric import Fabric
from cellsim.chip.memory import whole_lines
from cellsim.chip.races.shadow import WRITE
from cellsim.chip.results import UnitCycles
from cellsim.chip.unit import Routine, Unit
from cellsim.kernels import Kernel

OPERATIONS = ("get", "put", "get_list", "put_list")
_LONGEST_LEAD = 100_000
"""Cycles that a program may run ahead unseen. One that spins on plain memory thus meets its race report."""


@dataclass(eq=False)
class _Region:
    """Room in the local store that holds one segment of an overlay at a time."""

    resident: _Segment | None = None


@dataclass(eq=False)
class _Segment:
    region: _Region
    size: int


class Spu(Unit):
    """See `Spe`, which adds all that reaches outside."""

    def __init__(self, fabric: Fabric, elements: Sequence[Element], index: int) -> None:
        clock = Clock(fabric.engine, f"spe{index}", PPE_THREADS + index, SPE_CAUSES)
        super().__init__(fabric, clock, elements[index].space, "spu", fabric.machine.spe.control)
        self.index = index
        self._elements, self._element, self._queue = elements, elements[index], elements[index].queue
        self._channel, self._issue = fabric.machine.spe.channel, fabric.machine.mfc.issue
        self._command_time = self._control + self._issue
        self._wait_request = self._control + 2 * self._channel
        self._commands = self._waits = self._calls = 0
        """The commonest operations only advance the clock and count themselves; `_account` charges them."""
        self._bus, self._watched, races = fabric.bus, bool(fabric.listeners), fabric.races
        self._actions = [races.action(name) for name in OPERATIONS] if races else []
        self._known = races.cells[clock.rank][self._queue.lanes :] if races else None
        """For each tag, the last serial that the race checker knows it to have waited for."""
        self._linked: dict[Routine, _Segment | None] = {}
        self._lead = _LONGEST_LEAD if races else 0
        self._decrementer_zero = 0
        """The tick of the timebase at which the decrementer reads 0."""

    @property
    def free_bytes(self) -> int:
        """What is left of the local store. Buffers and kernels each take whole 128-byte lines."""
        return self._element.store.free_bytes

    def alloc(
        self, name: str, shape: Shape, dtype: DTypeLike = np.float64, *, volatile: bool = False
    ) -> Buffer:
        """A buffer of zeros that starts on a 128-byte line. Units synchronise through `volatile` ones."""
        return self._element.store.alloc(name, shape, dtype, volatile)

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
        self._element.store.free(allocation)

    def ignore_races(self, buffer: Buffer) -> None:
        """Declare that from now on the contents of `buffer`, which may be a view, do not matter."""
        super().ignore_races(buffer)
        if buffer.allocation.space is self._space:
            self._lead = self._horizon = 0

    def link(self, *kernels: Kernel, precision: DTypeLike = np.float64) -> None:
        """Take room for the code of kernels now. One that is not linked takes its room when it first runs."""
        for routine in self._compile(kernels, precision):
            self._link(routine)

    def overlay(self, *segments: Iterable[Kernel], precision: DTypeLike = np.float64) -> None:
        """Let groups of kernels share room. Running one whose group is absent first fetches the group."""
        groups = [self._compile(segment, precision) for segment in segments]
        routines = [routine for group in groups for routine in group]
        for routine in routines:
            if routine in self._linked or routines.count(routine) > 1:
                raise self._error(f"kernel {routine.name} is already linked, or in another segment")
        sizes = [whole_lines(sum(routine.code_bytes for routine in group)) for group in groups]
        label = "overlay of " + ", ".join(routine.name for routine in routines)
        self._element.store.reserve(label, max(sizes, default=0))
        region = _Region()
        for group, size in zip(groups, sizes, strict=True):
            self._linked |= dict.fromkeys(group, _Segment(region, size))

    async def run(self, kernel: Kernel, *arguments: Any) -> Any:
        """Run a kernel on buffers in this SPE's local store, and return its result."""
        clock = self._clock
        routine = self._shortcut(kernel, arguments)
        if routine is None:
            routine = await self._prepare(kernel, arguments)
        else:
            self._calls += 1
            clock.now += self._control
            if clock.now >= self._horizon:
                await self._catch_up()
        return self._execute(routine, arguments)

    async def _prepare(self, kernel: Kernel, arguments: Sequence[Any]) -> Routine:
        """All that a call may need: checks, compiling, linking, its overlay, and the chip catching up."""
        routine = self._checked_routine(kernel, arguments)
        self._link(routine)
        segment = self._linked[routine]
        if segment and segment.region.resident is not segment:
            await self._fetch(segment)
        self._recent[kernel] = routine
        self._clock.charge("control", self._control)
        await self._catch_up()
        return routine

    async def write_decrementer(self, value: int) -> None:
        """Set the 32-bit decrementer, which counts down at the rate of the timebase."""
        self._use_channels(1)
        self._decrementer_zero = self._tick() + self._word(value)

    async def read_decrementer(self) -> int:
        """The decrementer's value. After 0 it wraps round."""
        self._use_channels(1)
        return (self._decrementer_zero - self._tick()) % WORDS

    async def wait_decrementer(self) -> None:
        """Wait for the event that the decrementer raises when it passes 0, if it has not yet."""
        self._use_channels(1)
        self._clock.stall("timer_wait", math.ceil((self._decrementer_zero + 1) * self._tick_cycles()))
        await self._clock.catch_up()

    def _tick_cycles(self) -> float:
        return 1000 * self.machine.chip.clock / self.machine.chip.timebase

    def _tick(self) -> int:
        return int(self._clock.now / self._tick_cycles() + 1e-6)  # the margin keeps a tick's own cycle in it

    def _begin(self, cycle: int) -> None:
        super()._begin(cycle)
        self._linked.clear()
        self._recent.clear()
        self._decrementer_zero = self._tick()

    def _compile(self, kernels: Iterable[Kernel], precision: DTypeLike) -> list[Routine]:
        routines = []
        for kernel in kernels:
            if not isinstance(kernel, Kernel):
                raise self._error(f"only a @kernel can be linked, not {kernel!r}")
            routines.append(self._routine(kernel, precision))
        return routines

    def _link(self, routine: Routine) -> None:
        if routine not in self._linked:
            self._element.store.reserve(f"kernel {routine.name}", routine.code_bytes)
            self._linked[routine] = None

    async def _fetch(self, segment: _Segment) -> None:
        for start in range(0, segment.size, LARGEST_DMA):
            await self._enqueue(CodeFetch(min(LARGEST_DMA, segment.size - start)), OVERLAY_TAG, False, False)
        await self._queue.all_done(self._clock, 1 << OVERLAY_TAG, "overlay_wait")
        evicted, segment.region.resident = segment.region.resident, segment
        if evicted:
            self._recent = {
                kernel: routine
                for kernel, routine in self._recent.items()
                if self._linked[routine] is not evicted
            }

    async def _enqueue(self, command: Command, tag: int, fence: bool, barrier: bool) -> None:
        self._commands += 1
        self._clock.now += self._command_time
        if not self._queue.has_room():
            await self._room()
        if self._queue.must_skip():
            await self._clock.catch_up()
        self._queue.enqueue(self._clock, command, tag, fence, barrier)

    def _room(self) -> Alarm:
        queue = self._queue
        return queue.change(
            self._clock, queue.has_room, "queue_wait", lambda: f"room behind {queue.predicament()}"
        )

    def _account(self, cycles: int, startup: int) -> UnitCycles:
        spent = self._clock.spent
        spent["control"] += (self._commands + self._waits + self._calls) * self._control
        spent["channel"] += self._commands * self._issue + self._waits * 3 * self._channel
        return replace(super()._account(cycles, startup), local_store=self._element.store.fullest())

    def _use_channels(self, count: int) -> None:
        self._clock.charge("control", self._control)
        self._clock.charge("channel", count * self._channel)

    async def _catch_up(self) -> None:
        """Without the race checker nothing rules out a race, so every access must see its own moment."""
        await self._clock.catch_up()
        self._horizon = self._clock.now + self._lead

    async def _reach(self, buffer: Buffer, index: Index, kind: int) -> int:
        offset, clock = self._locate(buffer, index), self._clock
        clock.charge("control", self._control)
        if buffer.allocation.volatile or clock.now >= self._horizon:
            await self._catch_up()
        self._note_scalar(buffer, offset, kind)
        return offset
