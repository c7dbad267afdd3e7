"""The control-flow graph of a lowered kernel. Each edge has its frequency in terms of the counters."""

from __future__ import annotations

from dataclasses import dataclass, field

from cellsim.kernels.compiler.instructions import Instruction, Register


@dataclass(frozen=True)
class Frequency:
    """How often something happens, as a sum of (counter, weight) terms.

    Flow into a block equals flow out, so the host code's few counters determine the count of every edge.
    """

    terms: tuple[tuple[int, int], ...] = ()

    @staticmethod
    def of(counter: int) -> Frequency:
        """The frequency that one counter counts."""
        return Frequency(((counter, 1),))

    def __add__(self, other: Frequency) -> Frequency:
        weights = dict(self.terms)
        for counter, weight in other.terms:
            weights[counter] = weights.get(counter, 0) + weight
        return Frequency(tuple(term for term in weights.items() if term[1]))

    def __sub__(self, other: Frequency) -> Frequency:
        return self + Frequency(tuple((counter, -weight) for counter, weight in other.terms))


@dataclass(eq=False)
class Block:
    """Straight code, which may end in a branch."""

    label: str
    instructions: list[Instruction] = field(default_factory=list)
    branch: Instruction | None = None
    hinted_in: Block | None = None
    """The block that should hold the hint for this one's branch."""
    incoming: list[Edge] = field(default_factory=list)


@dataclass(eq=False)
class Edge:
    """An edge into a block. The edge into the entry block has no source."""

    source: Block | None
    frequency: Frequency
    missed: bool = False
    """Whether the compiler expects the pipeline to refill."""
    taken: bool = False
    """Whether it follows a branch that is taken."""
    backward: bool = False
    copies: list[tuple[Register, Register]] = field(default_factory=list)
    """(destination, source) pairs that are one machine register, and so cost nothing."""


def remove_dead_code(blocks: list[Block]) -> None:
    """Keep only what a store or a branch depends on."""
    needs: dict[Register, list[Register]] = {}
    wanted: list[Register] = []
    for block in blocks:
        for edge in block.incoming:
            for destination, source in edge.copies:
                needs.setdefault(destination, []).append(source)
        for instruction in filter(None, [*block.instructions, block.branch]):
            if instruction.result:
                needs.setdefault(instruction.result, []).extend(instruction.operands)
            else:
                wanted += instruction.operands
    live: set[Register] = set()
    while wanted:
        register = wanted.pop()
        if register not in live:
            live.add(register)
            wanted += needs.get(register, ())
    for block in blocks:
        block.instructions = [each for each in block.instructions if not each.result or each.result in live]
        for edge in block.incoming:
            edge.copies = [copy for copy in edge.copies if copy[0] in live]
