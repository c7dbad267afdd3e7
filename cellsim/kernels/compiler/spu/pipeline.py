"""The SPU's pipeline, as the interpreter has it, applied to a kernel's blocks."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from types import SimpleNamespace

from cellsim.kernels.compiler.graph import Block, Edge
from cellsim.kernels.compiler.instructions import Instruction, Processor
from cellsim.kernels.compiler.pipeline import InFlight, Issue, Pipeline
from cellsim.spu import pipeline as rules
from cellsim.spu.isa import INSTRUCTION_BYTES


class Layout:
    """The addresses of blocks that follow each other from the start of a line."""

    def __init__(self, blocks: list[Block]) -> None:
        self.starts: dict[Block, int] = {}
        self.branches: dict[Instruction, tuple[int, int]] = {}
        """The address of each branch, and that of its target."""
        address = 0
        for block in blocks:
            self.starts[block] = address
            address += INSTRUCTION_BYTES * len(block.instructions)
        if not blocks[-1].instructions:  # It stands for the caller, who goes on at the start of a line.
            self.starts[blocks[-1]] += -address % rules.LINE_BYTES
        taken = {edge.source: block for block in blocks for edge in block.incoming if edge.taken}
        for block in blocks:
            if block.branch:
                site = self.starts[block] + INSTRUCTION_BYTES * block.instructions.index(block.branch)
                target = self.starts[taken[block]] if block in taken else site + INSTRUCTION_BYTES
                self.branches[block.branch] = (site, target)

    def last_address(self, block: Block) -> int:
        """The address of a block's last instruction."""
        return self.starts[block] + INSTRUCTION_BYTES * (len(block.instructions) - 1)


class SpuPipeline(Pipeline):
    """Runs one block of a layout, from cycle 0."""

    def __init__(self, processor: Processor, layout: Layout, before: InFlight) -> None:
        super().__init__(processor, before)
        assert processor.spu
        self._layout = layout
        self._state = SimpleNamespace(**rules.initial_state(processor.spu) | dict(before.front_end))
        self._address = 0

    def enter(self, edge: Edge, block: Block) -> None:
        """Arrive along `edge`. The hints that have run say whether its branch misses."""
        self._address = self._layout.starts[block]
        if edge.source and edge.source.instructions:
            rules.resolve(self._state, self._layout.last_address(edge.source), self._address, edge.taken)

    def run(self, instructions: Iterable[Instruction]) -> Pipeline:
        """Issue them in order."""
        super().run(instructions)
        self.cycles = self._state.cycles
        self.causes = +Counter(dict(zip(rules.CAUSES, self._state.causes, strict=True)))
        return self

    def issue(self, instruction: Instruction) -> None:
        """Issue `instruction`, which lies at the next address, as early as possible."""
        state = self._state
        timing = self.processor.timings[instruction.name]
        operands_ready = max((self._ready.get(each, 0) for each in instruction.operands), default=0)
        cycle = rules.wait_to_issue(state, self._address, timing.traits, operands_ready)
        cause = rules.CAUSES[state.cause] if state.waited else ""
        self.issues.append(Issue(instruction, cycle, state.waited, cause))
        rules.issue(state, self._address, timing.traits)
        self._address += INSTRUCTION_BYTES
        if instruction.name == "sync":
            rules.synchronise(state, self._address)
        elif instruction.hinted:
            rules.hint(state, *self._layout.branches[instruction.hinted])
        elif instruction.result:
            self._ready[instruction.result] = cycle + self.processor.latency(instruction)

    def in_flight(self) -> InFlight:
        """What this code leaves to the code after it."""
        return replace(super().in_flight(), front_end=rules.front_end(self._state))
