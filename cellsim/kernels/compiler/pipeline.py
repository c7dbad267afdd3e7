"""An in-order pipeline that issues up to two instructions a cycle, and gives every cycle one cause."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from cellsim.kernels.compiler.instructions import HINT, Instruction, Processor, Register


@dataclass(frozen=True)
class InFlight:
    """What earlier code leaves behind: cycles until each register is ready, and until each pipe is free."""

    registers: Mapping[Register, int] = field(default_factory=dict)
    pipes: Mapping[str, int] = field(default_factory=dict)

    def copied(self, copies: Iterable[tuple[Register, Register]]) -> InFlight:
        """The same, after each (destination, source) pair has been made one register."""
        renamed = {destination: self.registers.get(source, 0) for destination, source in copies}
        return InFlight({**self.registers, **renamed}, self.pipes)


@dataclass(frozen=True)
class Issue:
    """The cycle in which an instruction issued, how many cycles it waited, and the cause of the wait."""

    instruction: Instruction
    cycle: int
    waited: int
    cause: str


class Pipeline:
    """Runs straight-line code that starts at cycle 0, on an 8-byte boundary.

    `aligned=False` lifts the SPU's rule on where a pair must lie, for code that is yet to be padded.
    """

    def __init__(self, processor: Processor, before: InFlight | None = None, *, aligned: bool = True) -> None:
        self.processor = processor
        self.cycles = 0
        """The first cycle in which nothing has issued or stalled yet."""
        self.causes: Counter[str] = Counter()
        self.issues: list[Issue] = []
        self._pair_order = tuple(processor.padding) if aligned else ()
        self._ready = dict(before.registers) if before else {}
        self._free = dict(before.pipes) if before else {}
        self._unpaired: Instruction | None = None  # The last instruction, if another may join it.

    def run(self, instructions: Iterable[Instruction]) -> Pipeline:
        """Issue them in order."""
        for instruction in instructions:
            self.issue(instruction)
        return self

    def miss(self) -> None:
        """Refill after a branch that went the unexpected way."""
        self._spend("branch_miss", self.processor.branch_miss)
        self._unpaired = None

    def earliest(self, instruction: Instruction) -> tuple[int, str]:
        """The cycle in which `instruction` would issue if it came next, and what it would wait for."""
        cycle = self.cycles - 1 if self._can_pair(instruction) else self.cycles
        cause = ""
        free = self._free.get(self.processor.timings[instruction.name].pipe, 0)
        if free > cycle:
            cycle = free
            cause = "unit_busy"
        for operand in instruction.operands:
            if self._ready.get(operand, 0) > cycle:
                cycle = self._ready[operand]
                cause = "hint_stall" if operand.name == HINT else "dependency"
        return cycle, cause

    def issue(self, instruction: Instruction) -> None:
        """Issue `instruction` as early as possible."""
        timing = self.processor.timings[instruction.name]
        cycle, cause = self.earliest(instruction)
        waited = max(cycle - self.cycles, 0)
        self.issues.append(Issue(instruction, cycle, waited, cause))
        if self._unpaired and cycle < self.cycles:
            self.causes[self._issue_cause(self._unpaired)] -= 1
            self.causes[self._issue_cause(self._unpaired, instruction)] += 1
            self._unpaired = None
        else:
            self._spend(cause, waited)
            self._spend(self._issue_cause(instruction), 1)
            self._spend("double_stall", timing.stall)
            self._unpaired = None if timing.stall else instruction
        self._free[timing.pipe] = cycle + timing.busy
        if instruction.result:
            self._ready[instruction.result] = cycle + timing.latency

    def in_flight(self) -> InFlight:
        """What this code leaves to the code after it."""
        now = self.cycles
        return InFlight(
            {register: ready - now for register, ready in self._ready.items() if ready > now},
            {pipe: free - now for pipe, free in self._free.items() if free > now},
        )

    def _can_pair(self, second: Instruction) -> bool:
        timings = self.processor.timings
        if not self._unpaired or not self.processor.dual_issue or timings[second.name].stall:
            return False
        if not self._pair_order:
            return True  # If it needs the same pipe, it finds that busy.
        pipes = (timings[self._unpaired.name].pipe, timings[second.name].pipe)
        return len(self.issues) % 2 == 1 and pipes == self._pair_order

    def _issue_cause(self, *together: Instruction) -> str:
        useful = sum(each.name not in self.processor.padding.values() for each in together)
        return ("nop", "single_issue", "dual_issue")[useful]

    def _spend(self, cause: str, cycles: int) -> None:
        if cycles:
            self.causes[cause] += cycles
            self.cycles += cycles
