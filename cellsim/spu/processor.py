"""An SPU that runs machine code from a local store, cycle for cycle."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from cellsim.errors import InputError, ProgramError
from cellsim.machine.cores import SpuParameters
from cellsim.native.functions import address_of, entry_point, new_record
from cellsim.spu import interpreter, pipeline
from cellsim.spu.isa import BY_TOP_BITS, INSTRUCTION_BYTES, OPCODE_SHIFT, REGISTERS
from cellsim.spu.operations import QUADWORD_BYTES, decoding_table
from cellsim.spu.registers import LANES, STATUS, WORD_MASK

_MACHINE_STATUS = 13
_WRITE_SRR0 = 14
_READ_SRR0 = 15
_FOR_EVER = 1 << 62
_SLICE = 1 << 22
"""The most instructions between two returns to Python, which lets an interrupt from the keyboard through."""


@dataclass(frozen=True)
class Stop:
    """The `stop` at `address` has executed. Running again goes on after it."""

    address: int
    code: int


@dataclass(frozen=True)
class Halt:
    """The condition of the halt instruction at `address` held."""

    address: int


@dataclass(frozen=True)
class IllegalInstruction:
    """The word at `address` is no instruction of this machine."""

    address: int
    word: int


@dataclass(frozen=True)
class ChannelAccess:
    """The instruction at `address` could issue in `cycle`, and waits for `Processor.complete`.

    `bisled` asks for the count of channel 0. The processor serves its own channels, 13 to 15, except counts.
    """

    address: int
    kind: Literal["read", "write", "count"]
    channel: int
    value: int
    """The word that a write gives."""
    cycle: int


@dataclass(frozen=True)
class InterruptsEnabled:
    """A branch has enabled interrupts, so `Processor.event_pending` must be kept true to time from now on."""


@dataclass(frozen=True)
class Limit:
    """The limit on cycles or instructions is reached."""


Reason = Stop | Halt | IllegalInstruction | ChannelAccess | InterruptsEnabled | Limit
"""Why a processor has returned to its caller."""


@dataclass(frozen=True)
class Issue:
    """One executed instruction. Before its cycle came a refill, if any, and then a wait for `cause`."""

    address: int
    word: int
    pipe: str
    cycle: int
    refilled: int
    waited: int
    cause: str


class _Field:
    """An integer in the processor's record, as an attribute."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, processor: Processor, owner: type | None = None) -> int:
        return int(processor._core[self._name])

    def __set__(self, processor: Processor, value: int) -> None:
        processor._core[self._name] = value


class Processor:
    """An SPU over `store`, an array of bytes that it reads as big-endian. Its clock starts at 0.

    The caller may change the store, the code in it included, and the registers between any two calls.
    """

    interrupts_enabled = _Field()
    event_pending = _Field()
    """The caller sets it while channel 0 has a count. If interrupts are enabled, one comes at once."""

    def __init__(self, spu: SpuParameters, store: NDArray[np.uint8], pc: int = 0) -> None:
        is_bytes = store.dtype == np.uint8 and store.ndim == 1 and store.flags.carray
        if not is_bytes or not store.size or store.size % QUADWORD_BYTES:
            raise InputError("a local store is a writable, contiguous array of uint8, in whole quadwords")
        self.store = store
        self.cycles_by_address = np.zeros(store.size // INSTRUCTION_BYTES, np.int64)
        """The cycles of the instruction in each word: its waits, its issue, and the refill if it missed."""
        self.element_sizes = np.ones(store.size // INSTRUCTION_BYTES, np.int64)
        """A load or a store in each word reverses the bytes of elements of this size."""
        self._table = decoding_table(spu)
        self._window = np.zeros(0, interpreter.WINDOW_ROW)
        self._pending: ChannelAccess | None = None
        self._run = entry_point(interpreter.run)

        self._state, self._state_address = new_record(interpreter.PIPELINE)
        for name, value in pipeline.initial_state(spu).items():
            self._state[name] = value
        self._idle = {name: self._state[name].copy() for name in interpreter.PIPELINE.names or ()}
        self._core, self._core_address = new_record(interpreter.CORE)
        self._core["store"] = address_of(store)
        self._core["store_bytes"] = store.size
        self._core["address_mask"] = (1 << (store.size - 1).bit_length()) - INSTRUCTION_BYTES
        self._core["table"] = address_of(self._table)
        self._core["profile"] = address_of(self.cycles_by_address)
        self._core["element_sizes"] = address_of(self.element_sizes)
        self._core["return_address"] = pipeline.NOWHERE

        file = self._core["registers"].reshape(-1, LANES)
        self.registers: NDArray[np.uint32] = file[:REGISTERS]
        """A row of four words for each register, which may be written. Word 0 is the preferred slot."""
        self.status: NDArray[np.uint32] = file[STATUS]
        """The four words of the floating-point status and control register."""
        self.pc = pc

    @property
    def pc(self) -> int:
        """The address of the next instruction. Setting it costs no cycles."""
        return int(self._core["pc"])

    @pc.setter
    def pc(self, address: int) -> None:
        self._core["pc"] = self._wrap(address)
        self._pending = None
        pipeline.start_at(_Attributes(self._state), self.pc)

    @property
    def srr0(self) -> int:
        """The address to which `iret` returns."""
        return int(self._core["srr0"])

    @property
    def cycles(self) -> int:
        """The processor's clock: the first cycle in which nothing has issued or stalled yet."""
        return int(self._state["cycles"])

    @property
    def instructions(self) -> int:
        """The instructions that have executed, no-ops included."""
        return int(self._state["issued"])

    @property
    def causes(self) -> dict[str, int]:
        """The cycles by cause, which sum to `cycles`. `wait` holds what `complete` and `wait_until` added.

        The last cycle may yet change its cause, if the next instruction joins it as the second of a pair.
        """
        return dict(zip(pipeline.CAUSES, self._state["causes"].tolist(), strict=True))

    def run(self, *, until: int | None = None, instructions: int | None = None) -> Reason:
        """Execute at most so many more `instructions`, and begin none once the clock has reached `until`.

        If a channel access has not been completed, its instruction asks again, or is interrupted.
        """
        last_cycle = _FOR_EVER if until is None else min(until, _FOR_EVER)
        last = _FOR_EVER if instructions is None else self.instructions + instructions
        while True:
            reason = self._execute(last_cycle, min(last, self.instructions + _SLICE))
            if isinstance(reason, ChannelAccess) and self._serve(reason):
                continue
            if not isinstance(reason, Limit) or self.cycles >= last_cycle or self.instructions >= last:
                return reason

    def call(self, address: int, most_cycles: int) -> bool:
        """Run the function at `address` from an idle pipeline at cycle 0, and say whether it has returned.

        It must use no channel, and no branch of its own may lead to `address`, which is its return address
        too.
        """
        for name, value in self._idle.items():
            self._state[name] = value
        self._core["ready"] = 0
        self.pc = address
        self.registers[0, 0] = address
        self._core["return_address"] = address
        outcome = interpreter.LIMIT
        while outcome == interpreter.LIMIT and self.cycles < most_cycles:
            outcome = self._run(
                self._core_address, self._state_address, most_cycles, self.instructions + _SLICE
            )
        self._core["return_address"] = pipeline.NOWHERE
        return outcome == interpreter.RETURNED

    def step(self) -> Reason:
        """Execute one instruction."""
        return self.run(instructions=1)

    def complete(self, value: int = 0, cycle: int = 0) -> None:
        """Issue the waiting channel instruction, no sooner than `cycle`. A read or a count gives `value`."""
        if self._pending is None:
            raise ProgramError("no channel instruction is waiting to be completed")
        if cycle > self._pending.cycle:
            self.wait_until(cycle)
        self._core["value"] = value & WORD_MASK
        self._core["is_answered"] = 1
        self._execute(_FOR_EVER, self.instructions + 1)

    def wait_until(self, cycle: int) -> None:
        """Issue nothing before `cycle`. The time is charged to the next instruction, as `wait`."""
        self.cycles_by_address[self.pc // INSTRUCTION_BYTES] += max(cycle - self.cycles, 0)
        pipeline.stall(_Attributes(self._state), cycle, pipeline.WAIT)

    def share_port(self, lines: int, cycles: int) -> None:
        """DMA reads or writes `lines` lines of the store, evenly over the next `cycles` cycles.

        This replaces what an earlier call said. DMA has at most one cycle in 8, so it may take longer.
        """
        interval = max(cycles // max(lines, 1), pipeline.DMA_INTERVAL)
        start = self.cycles + interval // 2
        self._state["dma_start"] = start
        self._state["dma_interval"] = interval
        self._state["dma_end"] = start + lines * interval

    def watch(self, instructions: int, start: int = 0) -> None:
        """Keep in `window` the next so many `instructions` that issue in cycle `start` or later."""
        self._window = np.zeros(instructions, interpreter.WINDOW_ROW)
        self._core["window"] = address_of(self._window)
        self._core["window_rows"] = instructions
        self._core["window_start"] = start
        self._core["window_used"] = 0

    @property
    def window(self) -> list[Issue]:
        """The instructions that `watch` has kept so far."""
        issues = []
        for address, word, cycle, refilled, waited, cause in self._window[
            : self._core["window_used"]
        ].tolist():
            opcode = BY_TOP_BITS[word >> OPCODE_SHIFT]
            assert opcode
            name = pipeline.CAUSES[cause] if waited else ""
            issues.append(Issue(address, word, opcode.pipe, cycle, refilled, waited, name))
        return issues

    def _execute(self, last_cycle: int, last_instruction: int) -> Reason:
        core = self._core
        outcome = self._run(self._core_address, self._state_address, last_cycle, last_instruction)
        self._pending = None
        address = int(core["address"])
        match outcome:
            case interpreter.LIMIT:
                return Limit()
            case interpreter.STOPPED:
                return Stop(address, int(core["code"]))
            case interpreter.HALTED:
                return Halt(address)
            case interpreter.ILLEGAL:
                return IllegalInstruction(address, int(core["code"]))
            case interpreter.ENABLED:
                return InterruptsEnabled()
        cycle = int(pipeline.issue_cycle(_Attributes(self._state)))
        self._pending = ChannelAccess(
            address, _KINDS[outcome], int(core["channel"]), int(core["value"]), cycle
        )
        return self._pending

    def _serve(self, access: ChannelAccess) -> bool:
        """Complete an access to one of the processor's own channels, and say whether it was one."""
        if access.kind == "read" and access.channel == _MACHINE_STATUS:
            self.complete(self.interrupts_enabled)
        elif access.kind == "read" and access.channel == _READ_SRR0:
            self.complete(self.srr0)
        elif access.kind == "write" and access.channel == _WRITE_SRR0:
            self._core["srr0"] = self._wrap(access.value)
            self.complete()
        else:
            return False
        return True

    def _wrap(self, address: int) -> int:
        return (address & int(self._core["address_mask"])) % self.store.size


_KINDS: dict[int, Literal["read", "write", "count"]] = {
    interpreter.READ: "read",
    interpreter.WRITE: "write",
    interpreter.COUNT: "count",
}


class _Attributes:
    """A record whose fields are attributes, as the pipeline's rules expect. NumPy's own form is slower."""

    def __init__(self, record: Any) -> None:
        self.__dict__["record"] = record

    def __getattr__(self, name: str) -> Any:
        return self.record[name]

    def __setattr__(self, name: str, value: int) -> None:
        self.record[name] = value
