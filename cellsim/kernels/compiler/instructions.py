"""Registers, instructions, and the description of a processor that executes them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from cellsim.kernels.language.tree import WIDENING, ArrayParameter, Type
from cellsim.machine.cores import PpuParameters, SpuParameters

QUADWORD = 16


@dataclass(frozen=True)
class Linear:
    """An integer as `offset + sum(factor * register)`. Addresses are built from this form."""

    terms: tuple[tuple[Register, int], ...] = ()
    offset: int = 0

    def plus(self, factor: int, other: Linear) -> Linear:
        """`self + factor * other`."""
        terms = dict(self.terms)
        for register, weight in other.terms:
            terms[register] = terms.get(register, 0) + factor * weight
        return Linear(tuple(term for term in terms.items() if term[1]), self.offset + factor * other.offset)

    def distance(self, other: Linear) -> int:
        """The distance between the two values, or 0 if it is not known."""
        return abs(self.offset - other.offset) if self.terms == other.terms else 0


@dataclass(eq=False, slots=True)
class Register:
    """A virtual register, which is written once."""

    depth: int = 0
    """How many of the enclosing loops change it."""
    name: str = ""
    vector: bool = False
    known: Linear | None = None
    is_induction: bool = False
    """Whether its loop changes it only by constant steps."""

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
    """The elements that a load or a store touches."""

    array: ArrayParameter
    row: Linear
    column: Linear
    span: int
    """No element this far away, or further, is touched."""
    elements: int
    is_store: bool

    def conflicts(self, other: Access) -> bool:
        """Whether the two must stay in order. Different parameters are taken not to overlap."""
        if self.array != other.array or not (self.is_store or other.is_store):
            return False
        apart = self.column.distance(other.column) >= max(self.span, other.span)
        return not apart and not self.row.distance(other.row)


@dataclass(eq=False, slots=True)
class Instruction:
    """One instruction. A branch that has a hint reads the hint's result."""

    name: str
    result: Register | None = None
    operands: tuple[Register, ...] = ()
    access: Access | None = None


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


Patterns = Mapping[tuple[str, Type], str]
"""The instructions for an operation on a type, such as `"fcgt a b; selb b a 0"`.

`a`, `b` and `c` are the operands, and a number is the result of that step. The last step gives the result;
an empty pattern gives `a`. In a load or a store, `a` is the address and `b` the value.
"""


@dataclass(frozen=True)
class Processor:
    """All that the compiler and the pipeline model know of the SPU or the PPU."""

    name: str
    timings: Mapping[str, Timing]
    scalar: Patterns
    vector: Patterns
    loads: frozenset[str]
    stores: frozenset[str]
    branches: Mapping[str, str]
    """The instructions for `branch`, `jump` and `return`."""
    dual_issue: bool
    branch_miss: int
    hints: Hints | None = None
    """None if the processor predicts its branches itself."""
    padding: Mapping[str, str] = field(default_factory=dict)
    """If pairs must be aligned: the pipes in the order of a pair, each with its no-op."""
    spu: SpuParameters | None = None
    """The parameters of its pipeline, if it is an SPU."""
    ppu: PpuParameters | None = None
    """The same, if it is the PPU."""


HINT = "hbr"


def timing_table(*rows: tuple[str, Timing]) -> dict[str, Timing]:
    """A table by instruction, from rows that each name several."""
    return {name: timing for names, timing in rows for name in names.split()}


def pattern_table(**by_type: Mapping[str, str]) -> dict[tuple[str, Type], str]:
    """A table by operation and type, from a table for each type whose keys may name several operations."""
    return {
        (name, kind): pattern
        for kind in WIDENING
        for names, pattern in by_type.get(kind, {}).items()
        for name in names.split()
    }
