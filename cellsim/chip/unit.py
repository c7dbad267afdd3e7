"""What a PPE thread and an SPE have in common: kernels, scalar access, phases and the account of cycles."""

from __future__ import annotations

import inspect
import struct
from collections import defaultdict
from collections.abc import Callable, Coroutine, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from cellsim.chip.buffer import Buffer, Index, Space, contents, element_offset
from cellsim.chip.channels import Message
from cellsim.chip.dma.rules import misplaced, whole_number
from cellsim.chip.engine import Clock, Gate
from cellsim.chip.fabric import Fabric
from cellsim.chip.races.checker import RaceChecker
from cellsim.chip.races.shadow import IGNORE, READ, WRITE
from cellsim.chip.races.sites import refusal
from cellsim.chip.results import UnitCycles
from cellsim.errors import ProgramError
from cellsim.kernels import Kernel
from cellsim.kernels.meter import Call, Compiled, Meter

Program = Callable[..., Coroutine[Any, Any, Any]]
"""`async def program(unit, *arguments)`."""


def check_program(program: object) -> None:
    """Refuse what cannot be run as a program."""
    if inspect.iscoroutine(program):
        program.close()
        raise ProgramError(
            f"pass the function {program.__name__} and its arguments, not the result of calling it"
        )
    if not inspect.iscoroutinefunction(program):
        raise ProgramError(f"a program is an `async def` function, not {program!r}")


class Routine:
    """A compiled kernel, with one unit's count of its cycles."""

    def __init__(self, compiled: Compiled, races: RaceChecker | None) -> None:
        self.compiled = compiled
        self.meter: Meter
        """Made at the first call, since that compiles the numerics and an overlay may never be called."""
        self.name, self.code_bytes = compiled.name, compiled.code_bytes
        self.action = races.action(f"kernel {compiled.name}") if races else 0
        self.uses = tuple(
            (dict.fromkeys(compiled.reads, READ) | dict.fromkeys(compiled.writes, WRITE)).items()
        )
        """The position of each array argument that it touches, and whether it writes there."""
        self.dtypes: tuple[tuple[int, np.dtype[Any]], ...] = ()
        """The position and type of each array argument, as in its last checked call."""


class Phase:
    """A `with` block whose cycles are counted under a name. It spells out `_switch_phase`, for speed."""

    __slots__ = ("_entered", "_name", "_unit")

    def __init__(self, unit: Unit, name: str) -> None:
        self._unit, self._name = unit, name
        self._entered: list[tuple[str, int]] = []

    def __enter__(self) -> None:
        unit = self._unit
        outer, now = unit._phase, unit._clock.now
        unit._phases[outer] += now - unit._phase_start
        unit._phase, unit._phase_start = self._name, now
        self._entered.append((outer, now))

    def __exit__(self, *failure: object) -> None:
        unit, (outer, start) = self._unit, self._entered.pop()
        now = unit._clock.now
        unit._phases[unit._phase] += now - unit._phase_start
        unit._phase, unit._phase_start = outer, now
        for listener in unit._fabric.listeners:
            listener.phase(unit.name, self._name, start, now)


class Unit:
    """A processor that runs one program at a time."""

    def __init__(self, fabric: Fabric, clock: Clock, space: Space, processor: str, control: int) -> None:
        self.name = clock.name
        self.machine = fabric.machine
        self._fabric, self._clock, self._space, self._races = fabric, clock, space, fabric.races
        self._processor, self._control = processor, control
        self._load_time: int = getattr(fabric.machine, processor).load_latency
        self._horizon = 0
        """The cycle from which it must let the chip catch up before it touches its memory."""
        self._routines: dict[tuple[Kernel, np.dtype[Any]], Routine] = {}
        self._called: set[Routine] = set()
        self._recent: dict[Kernel, Routine] = {}
        """Routines that are ready to run, as they were last called."""
        self._phases: defaultdict[str, int] = defaultdict(int)
        self._blocks: dict[str, Phase] = {}
        self._phase, self._phase_start = "idle", 0

    @property
    def now(self) -> int:
        """This unit's present time, in cycles. Looking costs nothing."""
        return self._clock.now

    def phase(self, name: str) -> Phase:
        """Count the cycles of a `with` block under `name`. Blocks nest, and the innermost counts."""
        return self._blocks.get(name) or self._blocks.setdefault(name, Phase(self, name))

    def ignore_races(self, buffer: Buffer) -> None:
        """Declare that from now on the contents of `buffer`, which may be a view, do not matter."""
        if problem := misplaced(buffer, self._space, anywhere=True):
            raise self._error(f"cannot ignore races: {problem}")
        if self._races:
            self._races.access(self._clock.rank, IGNORE, 0, buffer)

    async def run(self, kernel: Kernel, *arguments: Any) -> Any:
        """Run a kernel on buffers in this unit's own memory, and return its result."""
        raise NotImplementedError

    async def load(self, buffer: Buffer, index: Index) -> Any:
        """Read one element of a buffer in this unit's own memory."""
        offset = await self._reach(buffer, index, READ)
        return struct.unpack_from(buffer.dtype.char, buffer.allocation.data.data, offset)[0]

    async def store(self, buffer: Buffer, index: Index, value: float) -> None:
        """Write one element of a buffer in this unit's own memory."""
        offset = await self._reach(buffer, index, WRITE)
        try:
            packed = struct.pack(buffer.dtype.char, value)
        except (struct.error, OverflowError, TypeError):
            raise self._error(f"{buffer!r} cannot hold {value!r}") from None
        buffer.allocation.data.data[offset : offset + len(packed)] = packed
        self._fabric.wake_spinners(buffer.allocation, self._clock.now)

    async def spin(self, flags: Buffer, seen: tuple[Any, ...] | None = None) -> tuple[Any, ...]:
        """Load all of a volatile view, row after row, until the values are not those `seen`."""
        if type(flags) is not Buffer or flags.allocation.space is not self._space:
            raise self._error(f"cannot spin: {misplaced(flags, self._space)}")
        allocation, clock, view = flags.allocation, self._clock, contents(flags)
        if not allocation.volatile:
            raise self._error(f"cannot spin: buffer {flags.name!r} was not allocated with volatile=True")

        def changed() -> bool:
            return tuple(view.ravel().tolist()) != seen

        while True:
            clock.charge("control", self._control + view.size * self._load_time)
            await clock.catch_up()
            values = tuple(view.ravel().tolist())
            self._receive((0, allocation.published))
            await self._after_loads(flags, view.size)
            if values != seen:
                return values
            if not changed():
                gate = self._fabric.spinners.setdefault(allocation, Gate())
                await clock.sleep(gate, changed, "spin_wait", lambda: f"a change in buffer {flags.name!r}")

    async def _after_loads(self, buffer: Buffer, count: int) -> None:
        """Spend what reading a whole buffer costs beyond its instructions."""

    async def _reach(self, buffer: Buffer, index: Index, kind: int) -> int:
        """Spend the time of a scalar access, and return its place in the allocation."""
        raise NotImplementedError

    def _locate(self, buffer: Buffer, index: Index) -> int:
        if type(buffer) is not Buffer or buffer.allocation.space is not self._space:
            raise self._error(f"cannot load or store: {misplaced(buffer, self._space)}")
        try:
            return element_offset(buffer, index)
        except ProgramError as error:
            raise self._error(str(error)) from None

    def _note_scalar(self, buffer: Buffer, offset: int, kind: int) -> None:
        if races := self._races:
            site, size = races.site("a store" if kind else "a load"), buffer.dtype.itemsize
            races.access_rows(
                self._clock.rank,
                kind,
                site,
                buffer.allocation,
                buffer.allocation.pointer + offset,
                size,
                size,
                1,
            )

    def _shortcut(self, kernel: Kernel, arguments: Sequence[Any]) -> Routine | None:
        """The routine of the last call of `kernel`, if this one has buffers of the same types, in reach."""
        try:
            routine = self._recent[kernel]
            for position, dtype in routine.dtypes:
                buffer = arguments[position]
                allocation = buffer.allocation
                if allocation.space is not self._space or buffer.dtype is not dtype:
                    return None
                if allocation.volatile:
                    self._horizon = 0
        except (LookupError, AttributeError, TypeError):
            return None
        return routine

    def _checked_routine(self, kernel: Kernel, arguments: Sequence[Any]) -> Routine:
        """The routine for a call, unless it has arrays that this unit cannot reach."""
        if not isinstance(kernel, Kernel):
            raise self._error(f"only a @kernel can be run, not {kernel!r}")
        for position in kernel.arrays:
            if problem := misplaced(arguments[position] if position < len(arguments) else None, self._space):
                raise self._error(f"argument {position + 1} of kernel {kernel.name}: {problem}")
        routine = self._routine(kernel, kernel.precision_of(arguments))
        if routine not in self._called:
            with self._fabric.compiling():
                routine.meter = routine.compiled.meter()
            self._called.add(routine)
        routine.dtypes = tuple((position, arguments[position].dtype) for position in kernel.arrays)
        return routine

    def _routine(self, kernel: Kernel, precision: DTypeLike) -> Routine:
        key = kernel, np.dtype(precision)
        if key not in self._routines:
            with self._fabric.compiling():
                compiled = kernel.compile(self.machine, self._processor, precision)
            same = (known for known in self._routines.values() if known.compiled is compiled)
            self._routines[key] = next(same, None) or Routine(compiled, self._fabric.races)
        return self._routines[key]

    def _execute(self, routine: Routine, arguments: tuple[Any, ...], call: Call | None = None) -> Any:
        """Compute, and advance the clock. The causes stay with the routine's meter until the run ends."""
        clock = self._clock
        if races := self._races:
            site, rank = routine.action | races.here(3), clock.rank
            for position, kind in routine.uses:
                buffer = arguments[position]
                allocation, size = buffer.allocation, buffer.extent
                if (
                    size < 0
                    or allocation.volatile
                    or races.unit_access(
                        races.address, rank, kind, site, allocation.place, buffer.pointer, size
                    )
                ):
                    races.access(rank, kind, site, buffer)
        result, cycles = (call or routine.meter.call)(arguments)
        clock.now += cycles
        for listener in self._fabric.listeners:
            listener.kernel(self.name, routine.name, clock.now - cycles, clock.now)
        return result

    def _word(self, word: int) -> int:
        return whole_number(self.name, "a word", word, 1 << 32)

    def _spe_number(self, index: int) -> int:
        return whole_number(self.name, "an SPE's number", index, self.machine.chip.spes)

    def _message(self, word: int) -> Message:
        return word, self._fabric.races.share(self._clock.rank) if self._fabric.races else None

    def _receive(self, message: Message) -> int:
        if races := self._fabric.races:
            races.learn(self._clock.rank, message[1])
        return message[0]

    def _error(self, problem: str) -> ProgramError:
        return ProgramError(refusal(self.name, problem))

    def _switch_phase(self, name: str) -> str:
        """Begin to count under `name`, and return the name that was in force."""
        old, now = self._phase, self._clock.now
        self._phases[old] += now - self._phase_start
        self._phase, self._phase_start = name, now
        return old

    def _begin(self, cycle: int) -> None:
        """Take up a program at `cycle`."""
        self._clock.charge("idle", cycle - self._clock.now)
        self._switch_phase("other")

    async def _finish(self) -> None:
        """Do what must follow the end of a program."""
        raise NotImplementedError

    def _account(self, cycles: int, startup: int) -> UnitCycles:
        """Close the books. Time without a program is `startup` as far as the run had any, and else `idle`."""
        self._begin(cycles)
        self._blocks.clear()  # they refer back to the unit, and would keep the chip's memory alive
        causes, phases = dict(self._clock.spent), dict(self._phases)
        flops = flop_cycles = 0
        for routine in self._called:
            done, held = routine.meter.arithmetic()
            flops, flop_cycles = flops + done, flop_cycles + held
            for cause, count in routine.meter.causes().items():
                causes[cause] += count
        moved = min(causes["idle"], startup - causes["startup"])
        for table in (causes, phases):
            table["idle"] -= moved
            table["startup"] = table.get("startup", 0) + moved
        return UnitCycles(
            causes, {name: count for name, count in phases.items() if count}, flops, flop_cycles
        )
