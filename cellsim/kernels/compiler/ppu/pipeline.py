"""The PPU's pipeline with its instruction fetch, which is where a correctly predicted branch costs time.

A thread fetches four instructions every other cycle. A branch ends the group, and delays the next one. The
fetch runs ahead while instructions wait for their operands, so a long dependence hides a branch.
"""

from __future__ import annotations

from dataclasses import replace

from cellsim.kernels.compiler.graph import Block, Edge
from cellsim.kernels.compiler.instructions import Instruction, Processor
from cellsim.kernels.compiler.pipeline import InFlight, Pipeline
from cellsim.machine.cores import PpuParameters

_GROUP = 4
_GROUP_CYCLES = 2


class PpuPipeline(Pipeline):
    """A pipeline in which no instruction issues before it has been fetched."""

    def __init__(self, processor: Processor, ppu: PpuParameters, before: InFlight | None = None) -> None:
        super().__init__(processor, before)
        self._ppu = ppu
        self._fetched = before.front_end.get("fetched", 0) if before else 0
        """The cycle from which the next instruction is at hand. It is in the past if the fetch is ahead."""
        self._in_group = 0
        self.fetch_cycles = 0
        """The time that the fetch alone would need for this code."""

    def enter(self, edge: Edge, block: Block) -> None:
        """Arrive along `edge`."""
        self.follow_branch(edge.taken, edge.missed)

    def follow_branch(self, taken: bool, missed: bool) -> None:
        """Go on after a branch. A misprediction discards all that was fetched ahead."""
        if missed:
            self._spend("branch_miss", self.processor.branch_miss)
            self._unpaired = None
            self._fetched = self.cycles
        elif taken:
            self._end_group(self._ppu.taken_branch - self._ppu.untaken_branch)

    def earliest(self, instruction: Instruction) -> tuple[int, str]:
        """The cycle in which `instruction` would issue if it came next, and what it would wait for."""
        cycle, cause = super().earliest(instruction)
        return (self._fetched, "fetch_stall") if self._fetched > cycle else (cycle, cause)

    def issue(self, instruction: Instruction) -> None:
        """Issue `instruction` as early as possible, and move the fetch on."""
        super().issue(instruction)
        self._fetched = max(self._fetched, self.issues[-1].cycle - self._ppu.fetch_ahead)
        self._in_group += 1
        if self.processor.timings[instruction.name].pipe == "branch":
            self._end_group(self._ppu.untaken_branch)
        elif self._in_group == _GROUP:
            self._end_group(_GROUP_CYCLES)

    def in_flight(self) -> InFlight:
        """What this code leaves to the code after it."""
        return replace(super().in_flight(), front_end={"fetched": self._fetched - self.cycles})

    def _end_group(self, cycles: int) -> None:
        self._fetched += cycles
        self.fetch_cycles += cycles
        self._in_group = 0
