"""What a PPE thread and an SPE have in common: kernels, loads and stores, phases and the count of cycles."""

from __future__ import annotations

import inspect
import struct
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, ClassVar, NoReturn

import numpy as np
from numpy.typing import DTypeLike

from cellsim.chip.buffer import STRUCT_CODES, Buffer, Index, Space, VectorClock, element_offset
from cellsim.chip.channels import WORD_LIMIT
from cellsim.chip.dma.rules import misplaced, whole_number
from cellsim.chip.engine import Clock
from cellsim.chip.fabric import Fabric
from cellsim.chip.flags import Flags
from cellsim.chip.loaded_kernel import MOST_PREPARED, LoadedKernel, PreparedCall
from cellsim.chip.phases import Phase, ReportedPhase
from cellsim.chip.races.shadow import IGNORE, READ, WRITE
from cellsim.chip.results import UnitCycles
from cellsim.chip.sites import program_error
from cellsim.errors import ProgramError
from cellsim.kernels import Kernel
from cellsim.kernels.meter import Call, CallAbandoned, Compiled, Meter
from cellsim.native.clock import compiling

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


class Unit:
    """A processor that runs one program at a time."""

    # Python finds an object's attributes and methods more slowly once its dictionary has 30 entries.
    __slots__ = (
        "_called",
        "_clock",
        "_control",
        "_fabric",
        "_flags",
        "_kernels",
        "_load_latency",
        "_phases",
        "_processor",
        "_races",
        "_ready",
        "_space",
        "listeners",
        "machine",
        "name",
    )

    _least_kept_arrays: ClassVar[int] = 1
    """A call with fewer arrays is checked again sooner than it is looked up."""

    def __init__(self, fabric: Fabric, clock: Clock, space: Space, processor: str, control: int) -> None:
        self.name = clock.name
        self.machine = fabric.machine
        self.listeners = fabric.listeners
        """The watchers of the run, to which a library can report events of its own."""
        self._fabric = fabric
        self._clock = clock
        self._space = space
        self._processor = processor
        self._races = fabric.races
        self._control = clock.cost(control=control)
        self._load_latency: int = getattr(fabric.machine, processor).load_latency
        self._kernels: dict[tuple[Kernel, np.dtype[Any]], LoadedKernel] = {}
        self._called: set[LoadedKernel] = set()
        self._ready: dict[Kernel, LoadedKernel] = {}
        """The kernels that are ready to run, in the precision of their last call."""
        self._phases: dict[str, Phase] = {}
        self._flags: dict[Buffer, Flags] = {}

    @property
    def now(self) -> int:
        """This unit's present time, in cycles. Reading it costs nothing."""
        return self._clock.now

    def phase(self, name: str) -> Phase:
        """Count the cycles of a `with` block under `name`. Blocks nest, and the innermost counts."""
        try:
            return self._phases[name]
        except KeyError:
            kind = ReportedPhase if self.listeners else Phase
            return self._phases.setdefault(name, kind(self._clock, name))

    def ignore_races(self, buffer: Buffer) -> None:
        """Declare that from now on the contents of `buffer`, which may be a view, do not matter."""
        if problem := misplaced(buffer, self._space, anywhere=True):
            raise self._error(f"cannot ignore races: {problem}")
        if races := self._fabric.races:
            races.access(self._clock.rank, IGNORE, 0, buffer)

    async def run(self, kernel: Kernel, *arguments: Any) -> Any:
        """Run a kernel on buffers in this unit's own memory, and return its result."""
        raise NotImplementedError

    async def load(self, buffer: Buffer, index: Index) -> Any:
        """Read one element of a buffer in this unit's own memory."""
        offset = self._begin_access(buffer, index)
        await self._access_element(buffer, offset, READ)
        return struct.unpack_from(STRUCT_CODES[buffer.dtype], buffer.allocation.memory, offset)[0]

    async def store(self, buffer: Buffer, index: Index, value: float) -> None:
        """Write one element of a buffer in this unit's own memory."""
        offset = self._begin_access(buffer, index)
        await self._access_element(buffer, offset, WRITE)
        try:
            packed = struct.pack(STRUCT_CODES[buffer.dtype], value)
        except (struct.error, OverflowError, TypeError):
            raise self._error(f"{buffer!r} cannot hold {value!r}") from None
        allocation = buffer.allocation
        allocation.memory[offset : offset + len(packed)] = packed
        if allocation.volatile:
            allocation.spinners.notify(self._clock.now)

    async def spin(self, flags: Buffer, seen: tuple[Any, ...] | None = None) -> tuple[Any, ...]:
        """Load all of a volatile view, row after row, until the values differ from those `seen`."""
        try:
            view = self._flags[flags]
        except (KeyError, TypeError):
            view = self._prepare_flags(flags)
        clock = self._clock
        clock.spend("control", view.cycles)
        await clock.synchronise()
        while True:
            values = view.read()
            if self._fabric.races:
                self._acquire(flags.allocation.released)
            if waiting := self._wait_for_loads(view):
                await waiting
            if values != seen:
                return values
            view.seen = seen
            if waiting and view.have_changed():
                clock.spend("control", view.cycles)
                await clock.synchronise()
            else:
                spinners = flags.allocation.spinners
                await spinners.sleep(clock, view.have_changed, "spin_wait", view.describe_wait, view.cycles)
                clock.spend("control", view.cycles)

    def _prepare_flags(self, flags: Buffer) -> Flags:
        if problem := misplaced(flags, self._space):
            raise self._error(f"cannot spin: {problem}")
        if not flags.allocation.volatile:
            raise self._error(f"cannot spin: buffer {flags.name!r} was not allocated with volatile=True")
        if len(self._flags) >= MOST_PREPARED:
            self._flags.clear()
        loads = flags.nbytes // flags.dtype.itemsize
        return self._flags.setdefault(flags, Flags(flags, self._control.cycles + loads * self._load_latency))

    def _wait_for_loads(self, flags: Flags) -> Awaitable[None] | None:
        """Spend what loading flags costs beyond instructions. None means that nothing is to be awaited."""
        return None

    def _access_element(self, buffer: Buffer, offset: int, kind: int) -> Awaitable[None]:
        """Do what a load or store needs beyond its instructions, before its bytes move."""
        raise NotImplementedError

    def _begin_access(self, buffer: Buffer, index: Index) -> int:
        """Charge for a load or store, and return the element's offset in its allocation."""
        if type(buffer) is not Buffer or buffer.allocation.space is not self._space:
            raise self._error(f"cannot load or store: {misplaced(buffer, self._space)}")
        self._clock.charge(self._control)
        try:
            return element_offset(buffer, index)
        except ProgramError as error:
            raise self._error(str(error)) from None

    def _check_element(self, buffer: Buffer, offset: int, kind: int) -> None:
        """Tell the race checker of a load or store."""
        if races := self._races:
            site = races.site("a store" if kind == WRITE else "a load")
            size = buffer.dtype.itemsize
            races.access_rows(self._clock.rank, kind, site, buffer.allocation, offset, size, size, 1)

    def _quick_call(self, loaded: LoadedKernel, arguments: tuple[Any, ...]) -> PreparedCall | None:
        """The fast check of a call: None unless its arrays are in reach, and of the last call's types.

        Arguments that are not even buffers may raise a `LookupError`, an `AttributeError` or a `TypeError`.
        """
        if loaded.leading and (prepared := loaded.prepared.get(arguments[: loaded.leading])):
            return prepared
        volatile = []
        space = self._space
        for position, dtype in loaded.dtypes:
            buffer = arguments[position]
            allocation = buffer.allocation
            if allocation.space is not space or buffer.dtype is not dtype:
                return None
            if allocation.volatile:
                volatile.append(position)
        if loaded.leading:
            loaded.keep(arguments, volatile)
        return loaded.meter.call, volatile

    def _forget_buffers(self) -> None:
        """Drop all that has been prepared for buffers, since one of them has been freed."""
        self._flags.clear()
        for loaded in self._called:
            loaded.prepared.clear()

    def _checked_call(self, kernel: Kernel, arguments: tuple[Any, ...]) -> tuple[LoadedKernel, PreparedCall]:
        """The full check of a call, which refuses arrays that this unit cannot reach."""
        if not isinstance(kernel, Kernel):
            raise self._error(f"only a @kernel can be run, not {kernel!r}")
        for position in kernel.arrays:
            if problem := misplaced(arguments[position] if position < len(arguments) else None, self._space):
                raise self._error(f"argument {position + 1} of kernel {kernel.name}: {problem}")
        loaded = self._load_kernel(kernel, kernel.precision_of(arguments))
        if loaded not in self._called:
            with compiling():
                loaded.meter = self._new_meter(loaded.compiled)
            loaded.meter.is_too_long = self._clock.passes_limit
            self._called.add(loaded)
        loaded.dtypes = tuple((position, arguments[position].dtype) for position in kernel.arrays)
        volatile = [position for position in kernel.arrays if arguments[position].allocation.volatile]
        return loaded, (loaded.meter.call, volatile)

    def _new_meter(self, compiled: Compiled) -> Meter:
        return compiled.meter()

    def _load_kernel(self, kernel: Kernel, precision: DTypeLike) -> LoadedKernel:
        key = kernel, np.dtype(precision)
        if key not in self._kernels:
            with compiling():
                compiled = kernel.compile(self.machine, self._processor, precision)
            same = (known for known in self._kernels.values() if known.compiled is compiled)
            self._kernels[key] = next(same, None) or LoadedKernel(
                compiled, self._fabric.races, self._least_kept_arrays
            )
        return self._kernels[key]

    def _execute(self, loaded: LoadedKernel, call: Call, arguments: tuple[Any, ...]) -> Any:
        """Run a kernel and advance the clock. The kernel's meter keeps the causes until the run ends."""
        clock = self._clock
        if races := self._races:
            site = loaded.action | races.here(3)
            rank = clock.rank
            for position, kind in loaded.accesses:
                buffer = arguments[position]
                allocation = buffer.allocation
                size = buffer.extent
                # One call of compiled code settles the usual case: contiguous, not volatile, and no race.
                if (
                    size < 0
                    or allocation.volatile
                    or races.unit_access(
                        races.address, rank, kind, site, allocation.descriptor, buffer.pointer, size
                    )
                ):
                    races.access(rank, kind, site, buffer)
        try:
            result, cycles = call(arguments)
        except CallAbandoned as abandoned:
            self._halt_in_kernel(loaded, abandoned.cycles)
        end = clock.now + cycles
        if end > clock.limit:
            self._halt_in_kernel(loaded, cycles)
        clock.now = end
        if self.listeners:
            self._report_kernel(loaded, arguments, end - cycles)
        return result

    def _report_kernel(self, loaded: LoadedKernel, arguments: tuple[Any, ...], start: int) -> None:
        buffers = [arguments[position].name for position, _ in loaded.accesses]
        for listener in self.listeners:
            listener.kernel(self.name, loaded.name, start, self.now)
            listener.operands(self.name, buffers, start, self.now)

    def _halt_in_kernel(self, loaded: LoadedKernel, cycles: int) -> NoReturn:
        """End the program at the cycle limit, which falls inside a call of `cycles`."""
        clock = self._clock
        for listener in self._fabric.listeners:
            listener.kernel(self.name, loaded.name, clock.now, clock.limit)
        loaded.cycles_cut = clock.now + cycles - clock.limit
        clock.now = clock.limit
        clock.halt("control", f"in kernel {loaded.name}")

    def _check_word(self, word: int) -> int:
        return whole_number(self.name, "a word", word, WORD_LIMIT)

    def _check_spe(self, index: int) -> int:
        return whole_number(self.name, "an SPE's number", index, self.machine.chip.spes)

    def _check_register(self, register: int) -> int:
        return whole_number(self.name, "a signal register", register, 2)

    def _check_signal_mode(self, mode: str) -> None:
        if mode not in ("overwrite", "or"):
            raise self._error(f"a signal mode is 'overwrite' or 'or', not {mode!r}")

    def _release(self) -> VectorClock | None:
        """The vector clock to send with a message."""
        races = self._fabric.races
        return races.release(self._clock.rank) if races else None

    def _acquire(self, vector_clock: VectorClock | None) -> None:
        """Take in the vector clock that came with a message."""
        if races := self._fabric.races:
            races.acquire(self._clock.rank, vector_clock)

    def _error(self, problem: str) -> ProgramError:
        return program_error(self.name, problem)

    def _begin(self, cycle: int) -> None:
        """Take up a program at `cycle`."""
        self._clock.spend("idle", cycle - self._clock.now)
        self._clock.switch_phase(self._clock.phases["other"])

    async def _finish(self) -> None:
        """Do what must follow the end of a program."""
        raise NotImplementedError

    def _account(self, cycles: int, startup: int) -> UnitCycles:
        """Account for all of a run's `cycles`.

        Time without a program counts as `startup`, up to the run's `startup` cycles, and the rest as `idle`.
        """
        self._begin(cycles)
        causes = self._clock.causes()
        phases = {name: self._clock.phases[name].cycles for name in (*self._clock.phases, "startup")}
        flops = flop_cycles = 0
        for loaded in self._called:
            kernel_causes, operations, pipe_cycles = loaded.account()
            flops += operations
            flop_cycles += pipe_cycles
            for cause, count in kernel_causes.items():
                causes[cause] += count
        moved = min(causes["idle"], startup - causes["startup"])
        for table in (causes, phases):
            table["idle"] -= moved
            table["startup"] += moved
        return UnitCycles(
            causes, {name: count for name, count in phases.items() if count}, flops, flop_cycles
        )
