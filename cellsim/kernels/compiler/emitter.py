"""Emits the instructions for operations: nothing twice, and nothing in a loop that can go before it."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from cellsim.kernels.compiler.graph import Block
from cellsim.kernels.language.tree import BYTES, Type
from cellsim.kernels.processors.instructions import QUADWORD, Access, Instruction, Processor, Register, Sum

_LARGEST_IMMEDIATE = (1 << 15) - 1


@dataclass
class Level:
    """The function itself, or one of the loops around the code that is being emitted."""

    before: Block
    """Where the loop's invariants go."""
    computed: dict[Hashable, Register] = field(default_factory=dict)
    stepping: dict[Register, tuple[Register, Register]] = field(default_factory=dict)
    """The registers that grow by the same step in each pass, with their first value and that step."""
    pointers: dict[Hashable, Register] = field(default_factory=dict)
    """Those of them that are addresses, by what they point to."""


class Emitter:
    """The blocks so far, and the values that are known in the last of them."""

    def __init__(self, processor: Processor) -> None:
        self.processor = processor
        self.blocks = [Block("entry")]
        self.levels = [Level(self.blocks[0])]
        self._immediates: dict[int, Register] = {}

    @property
    def block(self) -> Block:
        """The block that is being filled."""
        return self.blocks[-1]

    @property
    def depth(self) -> int:
        """How many loops are around it."""
        return len(self.levels) - 1

    @contextmanager
    def conditionally(self) -> Iterator[None]:
        """Afterwards, forget what was computed meanwhile, since it may have been skipped."""
        computed = dict(self.levels[-1].computed)
        yield
        self.levels[-1].computed = computed

    def constant(self, kind: Type, value: float) -> Register:
        """A constant. A small integer is part of the instruction that uses it."""
        known = Sum(offset=int(value)) if kind in ("int", "bool") else None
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
            return self.levels[0].computed.setdefault(("splat", value), replace(value, vector=True))
        return self._expand(self.processor.vector["splat", kind], (value,), "splat", 0, vector=True)

    def lane_numbers(self, first: Register) -> Register:
        """`first`, `first + 1` and so on, one in each lane."""
        return self._expand(
            self.processor.vector["add", "int"], (self.splat("int", first),) * 2, "lanes", 0, vector=True
        )

    def merge(self, name: str, kind: Type, vectors: list[Register], lanes: int) -> Register:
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
        recipe = (self.processor.vector if vector else self.processor.scalar)[name, access.array.type]
        key, depth = (object(), self.depth) if access.is_store else ((access, memory), memory.depth)
        return self._expand(recipe, operands, key, depth, vector=vector, access=access)

    def _simplify(self, name: str, left: Register, right: Register) -> Register | None:
        """Cheaper code for integer arithmetic with a constant, and each sum noted as a `Sum`."""
        if name in ("add", "multiply") and left.constant is not None:
            left, right = right, left
        by = right.constant
        shift = by.bit_length() - 1 if by and by > 0 and by.bit_count() == 1 else None
        if name in ("add", "subtract"):
            return self._sum(name, left, right, left.sum.plus(1 if name == "add" else -1, right.sum))
        if name == "multiply" and by is not None:
            if shift is not None:
                name, right = "shift_left", self.constant("int", shift)
            return self._sum(name, left, right, Sum().plus(by, left.sum))
        if name in ("floor_divide", "modulo") and by:
            return self._divide(name, left, right, shift)
        return None

    def _sum(self, name: str, left: Register, right: Register, total: Sum) -> Register:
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
        recipe: str,
        operands: tuple[Register, ...],
        purpose: Hashable,
        least_depth: int,
        *,
        vector: bool = False,
        access: Access | None = None,
    ) -> Register:
        """Emit each step of `recipe` that is not yet computed, outside every loop that does not change it."""
        values = dict(zip("abc", operands, strict=False))
        result = operands[0] if operands else Register()
        for position, step in enumerate(recipe.split(";") if recipe else ()):
            name, *names = step.split()
            inputs = tuple(values[each] for each in names)
            stores = access is not None and name in self.processor.stores
            touches = stores or name in self.processor.loads
            # A step of a load or a store that does not reach memory depends on its inputs alone.
            meant, floor = (None, 0) if access and not touches else (purpose, least_depth)
            depth = max([floor, *(register.depth for register in inputs)])
            key = (meant, position, name, inputs)
            computed = self.levels[depth].computed
            if key not in computed:
                computed[key] = Register(depth, vector=vector)
                block = self.block if depth == self.depth else self.levels[depth + 1].before
                footprint = _footprint(access, stores, position, recipe) if access and touches else None
                block.instructions.append(
                    Instruction(name, None if stores else computed[key], inputs, footprint)
                )
            result = values[str(position)] = computed[key]
        return result


def _footprint(access: Access, stores: bool, position: int, recipe: str) -> Access:
    """What one instruction of a load or a store touches. The elements are counted once for the recipe."""
    counts = position == (recipe.count(";") if access.is_store else 0)
    merges = access.is_store and not stores  # It reads the quadword that the store will write back.
    span = max(access.span, QUADWORD // BYTES[access.array.type]) if merges else access.span
    return replace(access, is_store=stores, span=span, elements=access.elements if counts else 0)
