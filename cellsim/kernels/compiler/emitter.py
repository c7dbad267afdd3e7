"""Instruction selection, with common-subexpression elimination and hoisting of loop invariants."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from cellsim.kernels.compiler.graph import Block
from cellsim.kernels.compiler.instructions import QUADWORD, Access, Instruction, Linear, Processor, Register
from cellsim.kernels.language.tree import BYTES, Type

_LARGEST_IMMEDIATE = (1 << 15) - 1


@dataclass
class Scope:
    """The function itself, or one of the loops around the code that is being emitted."""

    before: Block
    """The block before the loop, to which its invariants are hoisted."""
    computed: dict[Hashable, Register] = field(default_factory=dict)
    induction: dict[Register, tuple[Register, Register]] = field(default_factory=dict)
    """The registers that grow by the same step in each pass, with their first value and that step."""
    pointers: dict[Hashable, Register] = field(default_factory=dict)
    """The induction registers that are addresses, by the terms of the address."""


class Emitter:
    """The blocks so far, and the values that are known in the last of them."""

    def __init__(self, processor: Processor) -> None:
        self.processor = processor
        self.blocks = [Block("entry")]
        self.scopes = [Scope(self.blocks[0])]
        self._immediates: dict[int, Register] = {}

    @property
    def block(self) -> Block:
        """The block that is being filled."""
        return self.blocks[-1]

    @property
    def depth(self) -> int:
        """The number of loops around that block."""
        return len(self.scopes) - 1

    @contextmanager
    def conditionally(self) -> Iterator[None]:
        """Afterwards, forget what was computed meanwhile, since it may have been skipped."""
        computed = dict(self.scopes[-1].computed)
        yield
        self.scopes[-1].computed = computed

    def constant(self, kind: Type, value: float) -> Register:
        """A constant. A small integer is part of the instruction that uses it."""
        known = Linear(offset=int(value)) if kind in ("int", "bool") else None
        if known and abs(value) <= _LARGEST_IMMEDIATE:
            return self._immediates.setdefault(known.offset, Register(name=str(known.offset), known=known))
        register = self._expand(self.processor.scalar["constant", kind], (), (kind, value), 0)
        register.known = known
        return register

    def move(self, kind: Type, value: Register) -> Register:
        """A copy that is made here, even of an invariant."""
        copy = self._expand(self.processor.scalar["move", kind], (value,), object(), self.depth)
        copy.known = value.known
        return copy

    def splat(self, kind: Type, value: Register) -> Register:
        """`value` in every lane."""
        if value.vector:
            return value
        if value.constant is not None and value.name:
            return self.scopes[0].computed.setdefault(("splat", value), replace(value, vector=True))
        return self._expand(self.processor.vector["splat", kind], (value,), "splat", 0, vector=True)

    def lane_numbers(self, first: Register) -> Register:
        """`first`, `first + 1` and so on, one in each lane."""
        return self._expand(
            self.processor.vector["add", "int"], (self.splat("int", first),) * 2, "lanes", 0, vector=True
        )

    def reduce(self, name: str, kind: Type, vectors: list[Register], lanes: int) -> Register:
        """One scalar from all the lanes of `vectors`, by the operation `name`."""
        while len(vectors) > 1:
            vectors = [*vectors[2:], self._apply(name, kind, *vectors[:2])]
        (total,) = vectors
        for _ in range(lanes.bit_length() - 1):
            total = self._apply(name, kind, total, self._apply("shuffle", kind, total))
        total = self._expand(self.processor.vector["extract", kind], (total,), "extract", 0)
        total.vector = False
        return total

    def operate(self, name: str, kind: Type, *operands: Register) -> Register:
        """An operation on operands of type `kind`. It is a vector operation if any of them is a vector."""
        if kind == "int" and len(operands) == 2 and (simpler := self._simplify(name, *operands)):
            return simpler
        return self._apply(name, kind, *operands)

    def transfer(
        self, name: str, operands: tuple[Register, ...], access: Access, memory: Register
    ) -> Register:
        """A load or a store. `memory` stands for the array's contents, and changes with each store."""
        vector = access.elements > 1
        pattern = (self.processor.vector if vector else self.processor.scalar)[name, access.array.type]
        purpose = object() if access.is_store else (access, memory)
        depth = self.depth if access.is_store else memory.depth
        return self._expand(pattern, operands, purpose, depth, vector=vector, access=access)

    def _simplify(self, name: str, left: Register, right: Register) -> Register | None:
        """Strength-reduce integer arithmetic with a constant, and note the linear form of each result."""
        if name in ("add", "multiply") and left.constant is not None:
            left, right = right, left
        by = right.constant
        shift = log2(by)
        if name in ("add", "subtract"):
            return self._sum(name, left, right, left.sum.plus(1 if name == "add" else -1, right.sum))
        if name == "multiply" and by is not None:
            if shift is not None:
                name = "shift_left"
                right = self.constant("int", shift)
            return self._sum(name, left, right, Linear().plus(by, left.sum))
        if name in ("floor_divide", "modulo") and by:
            return self._divide(name, left, right, shift)
        return None

    def _sum(self, name: str, left: Register, right: Register, total: Linear) -> Register:
        if not total.terms:
            return self.constant("int", (total.offset + 2**31) % 2**32 - 2**31)
        if total == left.sum:
            return left
        result = self._apply(name, "int", left, right)
        result.known = total
        return result

    def _apply(self, name: str, kind: Type, *operands: Register) -> Register:
        if not any(operand.vector for operand in operands):
            return self._expand(self.processor.scalar[name, kind], operands, (name, kind), 0)
        vectors = tuple(self.splat(kind, operand) for operand in operands)
        return self._expand(self.processor.vector[name, kind], vectors, (name, kind), 0, vector=True)

    def _divide(self, name: str, left: Register, right: Register, shift: int | None) -> Register:
        if shift is not None:
            if name == "modulo":
                return self.operate("and", "int", left, self.constant("int", (1 << shift) - 1))
            return self.operate("shift_right", "int", left, self.constant("int", shift))
        quotient = self.operate("divide_by_constant", "int", left, right)
        if name == "floor_divide":
            return quotient
        return self.operate("subtract", "int", left, self.operate("multiply", "int", quotient, right))

    def _expand(
        self,
        pattern: str,
        operands: tuple[Register, ...],
        purpose: Hashable,
        least_depth: int,
        *,
        vector: bool = False,
        access: Access | None = None,
    ) -> Register:
        """Emit each step of `pattern` that is not yet computed, hoisted as far as its inputs allow."""
        values = dict(zip("abc", operands, strict=False))
        result = operands[0] if operands else Register()
        for position, step in enumerate(pattern.split(";") if pattern else ()):
            name, *names = step.split()
            inputs = tuple(values[each] for each in names)
            stores = access is not None and name in self.processor.stores
            reaches_memory = stores or name in self.processor.loads
            # A step of a load or a store that does not reach memory depends on its inputs alone.
            is_pure = access is not None and not reaches_memory
            depth = max([0 if is_pure else least_depth, *(register.depth for register in inputs)])
            key = (None if is_pure else purpose, position, name, inputs)
            computed = self.scopes[depth].computed
            if key not in computed:
                computed[key] = Register(depth, vector=vector)
                block = self.block if depth == self.depth else self.scopes[depth + 1].before
                footprint = (
                    _footprint(access, stores, position, pattern) if access and reaches_memory else None
                )
                block.instructions.append(
                    Instruction(name, None if stores else computed[key], inputs, footprint)
                )
            result = values[str(position)] = computed[key]
        return result


def log2(number: float | None) -> int | None:
    """The exponent of a power of 2, and None for anything else."""
    if number and number > 0 and int(number).bit_count() == 1:
        return int(number).bit_length() - 1
    return None


def _footprint(access: Access, stores: bool, position: int, pattern: str) -> Access:
    """The memory that one step of a load or a store touches. Only one step counts the elements."""
    counts = position == (pattern.count(";") if access.is_store else 0)
    reads_back = access.is_store and not stores  # It reads the quadword that the store will write back.
    span = max(access.span, QUADWORD // BYTES[access.array.type]) if reads_back else access.span
    return replace(access, is_store=stores, span=span, elements=access.elements if counts else 0)
