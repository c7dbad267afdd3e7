"""Registers, instructions, and the description of a processor that executes them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from cellsim.kernels.language.folding import wrapped
from cellsim.kernels.language.tree import QUADWORD as QUADWORD
from cellsim.kernels.language.tree import ArrayParameter
from cellsim.machine.cores import PpuParameters, SpuParameters

STACK = "stack"
"""The register file whose members are the slots of the stack."""


@dataclass(frozen=True)
class Linear:
    """An integer as `offset + sum(factor * register)`. Addresses are built from this form."""

    terms: tuple[tuple[Register, int], ...] = ()
    offset: int = 0

    def plus(self, factor: int, other: Linear) -> Linear:
        """`self + factor * other`, which wraps at 32 bits as the registers do."""
        terms = dict(self.terms)
        for register, weight in other.terms:
            terms[register] = wrapped(terms.get(register, 0) + factor * weight)
        offset = wrapped(self.offset + factor * other.offset)
        return Linear(tuple(term for term in terms.items() if term[1]), offset)

    @property
    def congruence(self) -> tuple[int, int]:
        """A modulus that divides 16, and the remainder that the value is known to leave."""
        modulus = math.gcd(QUADWORD, *(factor * register.modulus for register, factor in self.terms))
        remainder = self.offset + sum(factor * register.remainder for register, factor in self.terms)
        return modulus, remainder % modulus


@dataclass(eq=False, slots=True)
class Register:
    """A register. A virtual one is written once until copies are coalesced. One of the machine has a number.

    A register without a file needs no room: it is an immediate, the stack pointer, or an array's contents.
    """

    depth: int = 0
    """How many of the enclosing loops change it."""
    name: str = ""
    file: str = ""
    vector: bool = False
    """Whether every lane holds a value."""
    number: int | None = None
    literal: bytes | None = None
    """The bytes of a constant. It is loaded only where an instruction needs it in a register."""
    known: Linear | None = None
    modulus: int = 1
    remainder: int = 0
    """What the value is known to leave when it is divided by `modulus`."""

    @property
    def sum(self) -> Linear:
        """The value in terms of simpler ones, or else of itself."""
        return self.known or Linear(((self, 1),))

    @property
    def constant(self) -> int | None:
        """The value, if it is a constant integer."""
        return self.known.offset if self.known and not self.known.terms else None


@dataclass(frozen=True)
class Access:
    """The elements that a load or a store touches: those from `column + first` to `column + last`."""

    array: ArrayParameter
    row: Linear
    column: Linear
    first: int
    last: int
    elements: int
    """How many of them the kernel's source names."""
    is_store: bool
    leaves_row: bool = False
    """Whether it may also touch the end of the row before, or the start of the next."""

    def conflicts(self, other: Access, arrays_are_apart: bool) -> bool:
        """Whether the two must stay in order, given that one of them is a store."""
        if self.array.position != other.array.position:
            return not arrays_are_apart
        if self.row != other.row:
            if self.leaves_row or other.leaves_row:
                return True
            if self.row.terms == other.row.terms:
                return False
        if self.column.terms != other.column.terms:
            return True
        gap = other.column.offset - self.column.offset
        return self.first <= other.last + gap and other.first + gap <= self.last

    def in_next_pass(self, steps: Mapping[Register, Linear], depth: int) -> Access:
        """The access one pass later, in a loop at `depth` whose induction variables grow by `steps`."""

        def advanced(index: Linear) -> Linear:
            for register, factor in index.terms:
                if register.depth >= depth:
                    index = index.plus(factor, steps.get(register) or Register(depth).sum)
            return index

        return replace(self, row=advanced(self.row), column=advanced(self.column))


@dataclass(eq=False, slots=True)
class Instruction:
    """One instruction. On the SPU, its operands are in the order in which the table of the SPU reads them."""

    name: str
    result: Register | None = None
    operands: tuple[Register, ...] = ()
    immediate: int | bytes | None = None
    """A number in the instruction, or the constant that it loads from the kernel's pool."""
    access: Access | None = None
    vector: bool = False
    """Whether every lane does useful work."""
    hinted: Instruction | None = None
    """The branch, if this is a hint."""
    is_prologue: bool = False
    """Whether it fills a software pipeline. Its work is counted in the loop."""


@dataclass(frozen=True)
class Timing:
    """How an instruction uses the pipeline."""

    pipe: str
    latency: int = 1
    stall: int = 0
    """Cycles afterwards in which nothing at all issues. Such an instruction also issues alone."""
    busy: int = 1
    """Cycles until its pipe takes another instruction."""
    traits: int = 0
    """What the rules of the SPU's pipeline need to know of it."""


@dataclass(frozen=True)
class Hints:
    """The fewest and the most instructions that may lie between a branch hint and its branch."""

    lead: int
    reach: int


@dataclass(frozen=True)
class RegisterFile:
    """The registers of one kind that a kernel may use, and the instructions that move their values."""

    prefix: str
    numbers: tuple[int, ...]
    arguments: range
    """The registers that pass arguments and results."""
    copy: str
    spill: str
    reload: str


@dataclass(frozen=True)
class Processor:
    """All that the scheduler, the register allocator and the pipeline model know of the SPU or the PPU."""

    name: str
    timings: Mapping[str, Timing]
    files: Mapping[str, RegisterFile]
    stores: frozenset[str]
    branches: Mapping[str, str]
    """The instructions for `if_true`, `if_false`, `jump` and `return`."""
    dual_issue: bool
    branch_miss: int
    accumulating: frozenset[str] = frozenset()
    """The instructions whose result replaces their last operand."""
    hints: Hints | None = None
    """None if the processor predicts its branches itself."""
    padding: Mapping[str, str] = field(default_factory=dict)
    """If pairs must be aligned: the pipes in the order of a pair, each with its no-op."""
    spu: SpuParameters | None = None
    """The parameters of its pipeline, if it is an SPU."""
    ppu: PpuParameters | None = None
    """The same, if it is the PPU."""

    def latency(self, instruction: Instruction) -> int:
        """The cycles until its result can be read. An SPU can load a slot of the stack once it is stored."""
        if self.spu and instruction.result and instruction.result.file == STACK:
            return 1
        return self.timings[instruction.name].latency

    def copy(self, destination: Register, source: Register) -> Instruction:
        """The instruction that copies a register."""
        return Instruction(self.files[destination.file].copy, destination, (source,))

    def is_copy(self, instruction: Instruction) -> bool:
        """Whether `instruction` only copies a register."""
        file = self.files.get(instruction.result.file) if instruction.result else None
        return file is not None and instruction.name == file.copy
