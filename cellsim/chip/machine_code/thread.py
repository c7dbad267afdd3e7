"""Machine code as an SPE's program: the loop that keeps its processor and the chip in step.

The processor runs ahead in slices. It returns at each channel instruction, which is where it can affect the
chip, and at the end of a slice, where it sees the bytes that DMA has brought meanwhile.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from cellsim.chip.buffer import Buffer, VectorClock, contents
from cellsim.chip.bus.topology import packet_cycles
from cellsim.chip.dma.mfc import PORT_UNTIL
from cellsim.chip.engine import Condition
from cellsim.chip.machine_code.addresses import effective_address, spe_address
from cellsim.chip.machine_code.channels import Channels
from cellsim.chip.machine_code.mfc import MfcInterface
from cellsim.chip.results import Execution
from cellsim.chip.spe import Spe
from cellsim.chip.wait_queues import WaitQueue
from cellsim.errors import ProgramError
from cellsim.native.clock import compiling
from cellsim.spu import abi
from cellsim.spu.disassembler import instruction_text
from cellsim.spu.image import Image
from cellsim.spu.isa import INSTRUCTION_BYTES, decode
from cellsim.spu.processor import ChannelAccess, Halt, IllegalInstruction, Processor, Stop
from cellsim.spu.syntax import Channel

SLICE = 4096
SHORT_SLICE = 64
"""The slice while an event could interrupt, or once another unit has reached for the local store."""

_SPE_NUMBER = 3
_OWN_ADDRESS = 6
"""The registers that libspe2 sets, which keep these values unless arguments replace them."""
_OWN_PHASES = ("other", "startup", "idle")
_LIBRARIES = {0x2100: "the host's C library", 0x2101: "the host's POSIX library", 0x2104: "the host's system"}


@dataclass(frozen=True, eq=False)
class SpeStop:
    """A `stop` that is not an exit. The SPE waits until the PPE resumes it."""

    spe: int
    code: int
    address: int
    argument: int
    """The word after the `stop`, in which a call of the host's library has its argument."""
    registers: NDArray[np.uint32] = field(repr=False)
    """The four words of each register, which the handler may change."""
    cycle: int


class MachineThread:
    """One run of a program in machine code on one SPE.

    `threads` is where the SPE and the PPE wait for each other. `window` is the first cycle and the number of
    the instructions to keep for a listing.
    """

    def __init__(
        self, spe: Spe, image: Image, arguments: Sequence[object], threads: WaitQueue, window: tuple[int, int]
    ) -> None:
        self._spe = spe
        self._clock = spe._clock
        self._image = image
        self._threads = threads
        self._store = spe._hardware.store
        whole = self._store.take_whole(image.name, image.end)
        values = [
            np.uint64(effective_address(each)) if isinstance(each, Buffer) else each for each in arguments
        ]
        with compiling():
            processor = abi.start(image, *values, machine=spe.machine, store=contents(whole))
        for register, value in ((_SPE_NUMBER, spe.index), (_OWN_ADDRESS, spe_address(spe.index))):
            if register not in abi.ARGUMENT_REGISTERS[: len(values)]:
                processor.registers[register] = abi.register_value(np.uint64(value))
        processor.watch(window[1], window[0])
        self._processor = processor
        self._profile = _Profile(image, processor)
        self._channels = Channels(spe, MfcInterface(spe, whole), image.locate)
        self._origin = 0
        """The chip's cycle at the processor's cycle 0."""
        self._span_start = 0
        self._last_code: int | None = None
        self.stop: SpeStop | None = None
        """The stop at which the SPE waits."""
        self.is_noticed = False
        """Whether the PPE has been told of that stop."""
        self.is_abandoned: Condition = lambda: False
        """Says whether the PPE will never resume the SPE."""
        self.message: VectorClock | None = None
        """The vector clock that goes with a stop, and then with the resumption."""

    async def run(self, spe: Spe) -> int:
        """Run to an exit, or to a stop after which the PPE joins the SPE. Return the stop code."""
        clock = self._clock
        self._origin = self._span_start = clock.now
        try:
            stop = await self._run_to_stop()
            while stop.code not in abi.EXIT_CODES and await self._wait_for_ppe(stop):
                stop = await self._run_to_stop()
            await spe._finish()
            return stop.code
        finally:
            self._settle()

    def resume(self, cycle: int, message: VectorClock | None) -> None:
        """Let the SPE go on after its stop."""
        self.stop = None
        self.message = message
        self._threads.notify(cycle)

    async def _run_to_stop(self) -> Stop:
        processor = self._processor
        channels = self._channels
        clock = self._clock
        while True:
            reason = processor.run(until=self._end_of_slice() - self._origin)
            self._catch_up()
            if isinstance(reason, ChannelAccess) and channels.latch(reason):
                processor.complete()
                continue
            if isinstance(reason, ChannelAccess | Stop) or clock.now - self._span_start >= SLICE:
                self._end_span()
            await clock.synchronise()
            self._spe._acquire(self._store.released)
            if isinstance(reason, Stop):
                self._last_code = reason.code
                return reason
            if isinstance(reason, Halt | IllegalInstruction):
                raise self._fault(reason)
            if isinstance(reason, ChannelAccess):
                await self._serve(reason)
            processor.event_pending = channels.event_count() if processor.interrupts_enabled else 0

    def _end_of_slice(self) -> int:
        now = self._clock.now
        is_armed = self._processor.interrupts_enabled and self._channels.event_mask
        end = now + (SHORT_SLICE if is_armed or self._store.exposed_from <= now else SLICE)
        if is_armed:
            end = min(end, self._channels.decrementer_event() or end)
        return min(end, self._clock.limit + 1)

    def _catch_up(self) -> None:
        """Bring the unit's clock up to the processor's. The causes stay with the processor until the end."""
        clock = self._clock
        cycles = self._origin + self._processor.cycles - clock.now
        is_cut = clock.passes_limit(cycles)
        clock.now = min(clock.now + cycles, clock.limit)
        if is_cut:
            self._end_span()
            clock.halt("control", f"running at {self._image.locate(self._processor.pc)}")

    async def _serve(self, access: ChannelAccess) -> None:
        processor = self._processor
        asked = self._clock.now
        word = await self._channels.access(access, interruptible=bool(processor.interrupts_enabled))
        if self._clock.now > asked:
            self._after_wait()
        if word is not None:
            processor.complete(word)
            self._catch_up()
        if access.channel == Channel.MFC_Cmd:
            self._share_port()

    def _share_port(self) -> None:
        """Have the commands in the queue compete for the local store's port, at the full rate of the bus."""
        line_cycles, _ = packet_cycles(self._spe.machine)
        cycles = max(self._spe._queue.words[PORT_UNTIL] - self._clock.now, 0)
        self._processor.share_port(round(cycles / line_cycles), cycles)

    def _after_wait(self) -> None:
        self._processor.wait_until(self._clock.now - self._origin)
        self._span_start = self._clock.now
        if self._spe.listeners:
            self._profile.busiest()

    def _end_span(self) -> None:
        """Tell the listeners of the instructions since the last span, under the symbol that took longest."""
        now = self._clock.now
        if self._spe.listeners and now > self._span_start:
            symbol = self._profile.busiest()
            for listener in self._spe._fabric.listeners:
                listener.kernel(self._spe.name, symbol, self._span_start, now)
        self._span_start = now

    async def _wait_for_ppe(self, stop: Stop) -> bool:
        """Offer a stop to the PPE, and say whether it has resumed the SPE."""
        processor = self._processor
        clock = self._clock
        argument = self._word_at(processor.pc)
        self.stop = SpeStop(
            self._spe.index, stop.code, stop.address, argument, processor.registers, clock.now
        )
        self.is_noticed = False
        self.message = self._spe._release()
        self._threads.notify(clock.now)
        await self._threads.until(
            clock,
            lambda: not self.stop or self.is_abandoned(),
            "stop_wait",
            lambda: f"the PPE to handle {self._describe(stop)}",
        )
        self._after_wait()
        if self.stop and not self.is_noticed:
            raise ProgramError(
                f"{self._spe.name}: unhandled {self._describe(stop)}. A program exits with a code from "
                "0x2000 to 0x20ff; any other needs a PPE program that calls wait_stop and resume"
            )
        if self.stop:
            return False
        self._spe._acquire(self.message)
        if stop.code in abi.HOST_CALLS:
            processor.pc += INSTRUCTION_BYTES
        return True

    def _describe(self, stop: Stop) -> str:
        text = f"stop {stop.code:#x} at {self._image.locate(stop.address)}"
        if stop.code in abi.HOST_CALLS:
            return f"{text}, which calls {_LIBRARIES.get(stop.code, 'a library on the host')}"
        if not stop.code:
            return f"{text}, which is a word of zeros: the program may have run past its end"
        return text

    def _fault(self, reason: Halt | IllegalInstruction) -> ProgramError:
        word = self._word_at(reason.address)
        place = self._image.locate(reason.address)
        if isinstance(reason, Halt):
            return ProgramError(f"{self._spe.name}: halted by `{instruction_text(word)}` at {place}")
        decoded = decode(word)
        advice = f": only the PowerXCell 8i (machine qs22) has {decoded.opcode.mnemonic}" if decoded else ""
        return ProgramError(f"{self._spe.name}: illegal instruction {word:#010x} at {place}{advice}")

    def _word_at(self, address: int) -> int:
        return int.from_bytes(self._processor.store[address : address + INSTRUCTION_BYTES].tobytes())

    def _settle(self) -> None:
        """Hand the processor's counts to the SPE, with the cycles of each symbol as a phase."""
        processor = self._processor
        clock = self._clock
        elapsed = clock.now - self._origin
        processor.wait_until(elapsed)
        beyond_limit = processor.cycles - elapsed
        causes = Counter(processor.causes)
        del causes["wait"]  # the unit's clock has counted these, by what they waited for
        clock.credit(_trimmed(causes, beyond_limit))
        clock.switch_phase(clock.phases["other"])
        clock.phases["other"].cycles -= elapsed
        for symbol, cycles in _trimmed(self._profile.by_symbol(), beyond_limit).items():
            clock.phases[f"{symbol}:" if symbol in _OWN_PHASES else symbol].cycles += cycles
        registers = tuple(map(tuple, processor.registers.tolist()))
        self._spe._instructions += processor.instructions
        self._spe._execution = Execution(self._image, self._last_code, registers, tuple(processor.window))


class _Profile:
    """The cycles of a processor by symbol."""

    def __init__(self, image: Image, processor: Processor) -> None:
        self._cycles = processor.cycles_by_address
        starts = {0: image.name} | {
            -(-address // INSTRUCTION_BYTES): name for address, name in image.labels.items()
        }
        inside = {word: name for word, name in starts.items() if word < len(self._cycles)}
        self._names = list(inside.values())
        self._starts = np.array(list(inside))
        self._code = self._cycles[: max(image.end // INSTRUCTION_BYTES, max(inside) + 1)]
        self._seen = np.zeros(len(inside), np.int64)

    def by_symbol(self) -> Counter[str]:
        """All cycles so far."""
        totals: Counter[str] = Counter()
        for name, cycles in zip(
            self._names, np.add.reduceat(self._cycles, self._starts).tolist(), strict=True
        ):
            totals[name] += cycles
        return +totals

    def busiest(self) -> str:
        """The symbol that has taken most cycles since the last call."""
        totals = np.add.reduceat(self._code, self._starts)
        position = int(np.argmax(totals - self._seen))
        self._seen = totals
        return self._names[position]


def _trimmed(cycles: Counter[str], excess: int) -> Counter[str]:
    """The counts without the few cycles beyond the limit, which are taken from the largest."""
    for name, count in cycles.most_common():
        cycles[name] -= min(count, excess)
        excess -= min(count, excess)
    return cycles
