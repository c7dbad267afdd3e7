"""The control-flow graph of a lowered kernel. Each edge has its frequency in terms of the counters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from cellsim.kernels.compiler.instructions import Instruction, Linear, Register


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
    """Its branch, which joins `instructions` when the blocks are laid out."""
    hinted_in: Block | None = None
    """The block that should hold the hint for this one's branch."""
    incoming: list[Edge] = field(default_factory=list)
    depth: int = 0
    """The number of loops around it."""
    before_loops: Block | None = None
    """The block before the outermost of those loops."""
    arrays_are_apart: bool = False
    """Whether a guard has made sure that no array to which it stores overlaps another."""
    steps: Mapping[Register, Linear] = field(default_factory=dict)
    """If it begins a loop, what a pass adds to each induction variable."""

    @property
    def code(self) -> list[Instruction]:
        """Its instructions and its branch, before the blocks are laid out."""
        return [*self.instructions, self.branch] if self.branch else self.instructions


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
    """The (destination, source) pairs of the block's phi registers. Coalescing removes them."""


Successors = dict[Block | None, list[tuple[Edge, Block]]]


def successors_of(blocks: list[Block]) -> Successors:
    """The edges out of each block, each with its target."""
    successors: Successors = {block: [] for block in (None, *blocks)}
    for block in blocks:
        for edge in block.incoming:
            successors[edge.source].append((edge, block))
    return successors


def split_edges(blocks: list[Block], edges: list[Edge], target: Block, label: str) -> Block:
    """Make `edges`, which leave one block the same way, pass through a new block that falls into `target`."""
    source = edges[0].source
    assert source
    depth = min(source.depth, target.depth)
    middle = Block(label, incoming=edges, depth=depth, before_loops=target.before_loops if depth else None)
    onward = Edge(middle, sum((edge.frequency for edge in edges), Frequency()), backward=edges[0].backward)
    target.incoming[target.incoming.index(edges[0])] = onward
    target.incoming = [edge for edge in target.incoming if edge not in edges]
    for edge in edges:
        edge.backward = False
    blocks.insert(blocks.index(source) + 1, middle)
    return middle


def rename_registers(blocks: list[Block], renamed: Callable[[Register], Register]) -> None:
    """Replace every register."""
    for block in blocks:
        for instruction in block.code:
            instruction.operands = tuple(map(renamed, instruction.operands))
            if instruction.result:
                instruction.result = renamed(instruction.result)
        for edge in block.incoming:
            edge.copies = [(renamed(destination), renamed(source)) for destination, source in edge.copies]


def remove_dead_code(blocks: list[Block]) -> None:
    """Keep only what a store or a branch depends on."""
    needs: dict[Register, list[Register]] = {}
    wanted: list[Register] = []
    for block in blocks:
        for edge in block.incoming:
            for destination, source in edge.copies:
                needs.setdefault(destination, []).append(source)
        for instruction in block.code:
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
