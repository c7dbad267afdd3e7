"""An in-order pipeline that issues up to two instructions a cycle, and gives every cycle one cause.

The scheduler consults it for code that has no addresses yet. A kernel's cycles come from `PpuPipeline` or
`SpuPipeline`, which add the fetch of instructions and the branches.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from cellsim.kernels.compiler.instructions import Instruction, Processor, Register


@dataclass(frozen=True)
class InFlight:
    """What earlier code leaves behind: cycles until each register is ready, and until each pipe is free."""

    registers: Mapping[Register, int] = field(default_factory=dict)
    pipes: Mapping[str, int] = field(default_factory=dict)
    front_end: Mapping[str, int] = field(default_factory=dict)
    """The state of the instruction fetch, and of the SPU's hints."""


@dataclass(frozen=True)
class Issue:
    """The cycle in which an instruction issued, how many cycles it waited, and the cause of the wait."""

    instruction: Instruction
    cycle: int
    waited: int
    cause: str


class Pipeline:
    """Runs straight-line code that starts at cycle 0."""

    def __init__(self, processor: Processor, before: InFlight | None = None) -> None:
        self.processor = processor
        self.cycles = 0
        """The first cycle in which nothing has issued or stalled yet."""
        self.causes: Counter[str] = Counter()
        self.issues: list[Issue] = []
        self._ready = dict(before.registers) if before else {}
        self._free = dict(before.pipes) if before else {}
        self._unpaired: Instruction | None = None  # The last instruction, if another may join it.

    def run(self, instructions: Iterable[Instruction]) -> Pipeline:
        """Issue them in order."""
        for instruction in instructions:
            self.issue(instruction)
        return self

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
                cause = "dependency"
        return cycle, cause

    def issue(self, instruction: Instruction) -> None:
        """Issue `instruction` as early as possible."""
        timing = self.processor.timings[instruction.name]
        cycle, cause = self.earliest(instruction)
        waited = max(cycle - self.cycles, 0)
        self.issues.append(Issue(instruction, cycle, waited, cause))
        if self._unpaired and cycle < self.cycles:
            self.causes["single_issue"] -= 1
            self.causes["dual_issue"] += 1
            self._unpaired = None
        else:
            self._spend(cause, waited)
            self._spend("single_issue", 1)
            self._spend("double_stall", timing.stall)
            self._unpaired = None if timing.stall else instruction
        self._free[timing.pipe] = cycle + timing.busy
        if instruction.result:
            self._ready[instruction.result] = cycle + self.processor.latency(instruction)

    def in_flight(self) -> InFlight:
        """What this code leaves to the code after it."""
        now = self.cycles
        return InFlight(
            {register: ready - now for register, ready in self._ready.items() if ready > now},
            {pipe: free - now for pipe, free in self._free.items() if free > now},
        )

    def _can_pair(self, second: Instruction) -> bool:
        """Whether `second` may join the last instruction. If it needs the same pipe, it finds that busy."""
        issues_alone = self.processor.timings[second.name].stall
        return bool(self._unpaired and self.processor.dual_issue and not issues_alone)

    def _spend(self, cause: str, cycles: int) -> None:
        if cycles:
            self.causes[cause] += cycles
            self.cycles += cycles
