"""Instruction selection: what each target must offer, and the simplifications that both targets share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from cellsim.kernels.compiler.emitter import Emitter
from cellsim.kernels.compiler.instructions import Access, Instruction, Linear, Processor, Register
from cellsim.kernels.language.folding import wrapped
from cellsim.kernels.language.tree import Type

_MOST_TERMS = 16
"""A longer sum is no address, and noting its terms at every step would take quadratic time."""


@dataclass(frozen=True)
class Place:
    """Where a load or a store goes: `offset` bytes after `pointer`."""

    pointer: Register
    offset: int
    access: Access
    contents: Register
    """Stands for the contents of the array, and changes with each store that may reach it."""
    least_depth: int
    """The number of loops out of which a load may not be hoisted."""
    modulus: int
    remainder: int
    """What the address is known to leave when it is divided by `modulus`."""
    rows_are_aligned: bool
    """Whether no two rows of the array share a quadword."""
    low_bits: Register
    """A register whose low four bits are those of `pointer`, and which changes in fewer loops if possible."""


class Selector(ABC):
    """Chooses the instructions for operations. A `kind` is always the type of one lane."""

    def __init__(self, processor: Processor) -> None:
        self.processor = processor
        self.emitter = Emitter()
        self._constants: dict[tuple[Type, str, bool], Register] = {}
        self._inverses: dict[Register, Register] = {}
        """For each truth value that is the opposite of a simpler one, that one."""

    @abstractmethod
    def file_of(self, kind: Type, vector: bool) -> str:
        """The register file that holds such a value."""

    @abstractmethod
    def load_constant(self, destination: Register, constant: Register) -> Instruction:
        """The one instruction that puts a constant in a register."""

    @abstractmethod
    def lane_numbers(self, lanes: int) -> Register:
        """The integers from 0, one in each lane."""

    @abstractmethod
    def shuffle(self, kind: Type, left: Register, right: Register, lanes: Sequence[int]) -> Register:
        """The vector of the given lanes. Those of `right` are numbered after those of `left`."""

    @abstractmethod
    def extract(self, kind: Type, vector: Register, lane: int, lanes: int) -> Register:
        """One lane as a scalar."""

    @abstractmethod
    def pack(self, kind: Type, scalars: Sequence[Register]) -> Register:
        """The vector with one scalar in each lane."""

    @abstractmethod
    def load(self, place: Place) -> Register:
        """The elements at a place."""

    @abstractmethod
    def store(self, place: Place, value: Register, guard: Register | None, is_inside: bool) -> None:
        """Store the lanes in which `guard` holds. The place may be outside its array, unless `is_inside`."""

    @abstractmethod
    def _new_constant(self, kind: Type, value: float, vector: bool) -> Register:
        """A register with the bytes of a constant."""

    @abstractmethod
    def _splat(self, kind: Type, scalar: Register) -> Register:
        """A scalar that is not a constant, in every lane."""

    @abstractmethod
    def _apply(self, name: str, kind: Type, *operands: Register) -> Register:
        """An operation whose operands are all scalars or all vectors."""

    def constant(self, kind: Type, value: float, vector: bool = False) -> Register:
        """A constant. An integer wraps at 32 bits."""
        if kind == "int":
            value = wrapped(int(value))
        key = (kind, float(value).hex(), vector)
        if key not in self._constants:
            register = self._new_constant(kind, value, vector)
            register.known = Linear(offset=int(value)) if kind == "int" else None
            self._constants[key] = register
        return self._constants[key]

    def splat(self, kind: Type, value: Register) -> Register:
        """`value` in every lane."""
        if value.vector:
            return value
        if value.constant is not None:
            return self.constant(kind, value.constant, vector=True)
        return self._splat(kind, value)

    def test(self, condition: Register, wanted: bool) -> Instruction:
        """The branch that is taken if `condition` is as `wanted`."""
        if condition in self._inverses:
            return self.test(self._inverses[condition], not wanted)
        return Instruction(self.processor.branches["if_true" if wanted else "if_false"], None, (condition,))

    def operate(self, name: str, kind: Type, *operands: Register) -> Register:
        """An operation on operands of type `kind`. It is a vector operation if any of them is a vector."""
        if kind == "int" and len(operands) == 2 and (simpler := self._simplify(name, *operands)):
            return simpler
        return self._apply_to_lanes(name, kind, *operands)

    def _apply_to_lanes(self, name: str, kind: Type, *operands: Register) -> Register:
        if any(operand.vector for operand in operands):
            kinds: list[Type] = ["bool" if name == "select" else kind, *[kind] * (len(operands) - 1)]
            operands = tuple(map(self.splat, kinds, operands))
        return self._apply(name, kind, *operands)

    def _simplify(self, name: str, left: Register, right: Register) -> Register | None:
        """Strength-reduce integer arithmetic with a constant, and note the linear form of each result."""
        if name in ("add", "multiply") and left.constant is not None:
            left, right = right, left
        by = right.constant
        shift = log2(by)
        if name in ("add", "subtract"):
            return self._sum(name, left, right, left.sum.plus(1 if name == "add" else -1, right.sum))
        if name == "multiply" and by == -1:
            return self.operate("subtract", "int", self.constant("int", 0), left)
        if name == "multiply" and by is not None:
            if shift is not None:
                name = "shift_left"
                right = self.constant("int", shift)
            return self._sum(name, left, right, Linear().plus(by, left.sum))
        if name == "floor_divide" and shift is not None:
            return self.operate("shift_right", "int", left, self.constant("int", shift))
        if name == "modulo" and shift is not None:
            return self.operate("and", "int", left, self.constant("int", (1 << shift) - 1))
        return None

    def _sum(self, name: str, left: Register, right: Register, total: Linear) -> Register:
        if not total.terms:
            return self.constant("int", total.offset)
        if total == left.sum:
            return left
        result = self._apply_to_lanes(name, "int", left, right)
        if len(total.terms) <= _MOST_TERMS:
            result.known = total
        return result


def log2(number: float | None) -> int | None:
    """The exponent of a whole power of 2, and None for anything else."""
    if number and number > 0 and int(number).bit_count() == 1:
        return int(number).bit_length() - 1
    return None
