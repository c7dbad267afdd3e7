"""Instruction selection for the PPU."""

import struct
from collections.abc import Hashable, Sequence
from dataclasses import replace

from cellsim.kernels.compiler.instructions import QUADWORD, Instruction, Register
from cellsim.kernels.compiler.ppu.patterns import SCALAR_PATTERNS, VECTOR_PATTERNS
from cellsim.kernels.compiler.selector import Place, Selector
from cellsim.kernels.language.operators import COMPARISONS
from cellsim.kernels.language.tree import FLOATS, Type

_IMMEDIATES = range(-(1 << 15), 1 << 15)
_CONVERSIONS: dict[str, Type] = {"to_int": "int", "to_single": "single", "to_double": "double"}
_CONSTANT_LOADS = {"integer": "li", "float": "lfd", "vector": "lvx"}
_LOADS = ("lwz", "lfd", "lvx")


class PpuSelector(Selector):
    """Chooses the PPU's instructions, from the patterns."""

    def file_of(self, kind: Type, vector: bool) -> str:
        if vector:
            return "vector"
        return "float" if kind in FLOATS else "integer"

    def load_constant(self, destination: Register, constant: Register) -> Instruction:
        return Instruction(_CONSTANT_LOADS[destination.file], destination)

    def lane_numbers(self, lanes: int) -> Register:
        return Register(file="vector", vector=True, literal=struct.pack(">4I", *range(lanes)))

    def shuffle(self, kind: Type, left: Register, right: Register, lanes: Sequence[int]) -> Register:
        return self._expand(VECTOR_PATTERNS["shuffle", kind], (left, right), tuple(lanes), kind, vector=True)

    def extract(self, kind: Type, vector: Register, lane: int, lanes: int) -> Register:
        return self._expand(VECTOR_PATTERNS["extract", kind], (vector,), lane, kind, vector=False)

    def pack(self, kind: Type, scalars: Sequence[Register]) -> Register:
        return self._expand(VECTOR_PATTERNS["pack", kind], tuple(scalars), "pack", kind, vector=True)

    def load(self, place: Place) -> Register:
        return self._transfer("load", replace(place, access=replace(place.access, is_store=False)))

    def store(self, place: Place, value: Register, guard: Register | None, is_inside: bool) -> None:
        if guard:
            value = self.operate("select", place.access.array.type, guard, value, self.load(place))
        self._transfer("store", place, value)

    def _new_constant(self, kind: Type, value: float, vector: bool) -> Register:
        literal = struct.pack(">d", value)
        if kind not in FLOATS and not vector and int(value) in _IMMEDIATES:
            return Register(name=str(int(value)), literal=literal)
        return Register(file=self.file_of(kind, vector), vector=vector, literal=literal)

    def _splat(self, kind: Type, scalar: Register) -> Register:
        if scalar.literal:
            return self.constant(kind, struct.unpack(">d", scalar.literal)[0], vector=True)
        return self._expand(VECTOR_PATTERNS["splat", kind], (scalar,), "splat", kind, vector=True)

    def _apply(self, name: str, kind: Type, *operands: Register) -> Register:
        vector = operands[0].vector
        if name == "not":  # The branch or the select that uses it is turned round.
            return operands[0]
        if name in ("floor_divide", "modulo") and operands[1].constant and not vector:
            quotient = self._apply("divide_by_constant", kind, *operands)
            product = self.operate("multiply", kind, quotient, operands[1])
            return quotient if name == "floor_divide" else self._apply("subtract", kind, operands[0], product)
        result_kind = "bool" if name in COMPARISONS.values() else _CONVERSIONS.get(name, kind)
        pattern = (VECTOR_PATTERNS if vector else SCALAR_PATTERNS)[name, kind]
        return self._expand(pattern, operands, name, result_kind, vector=vector)

    def _transfer(self, name: str, place: Place, *value: Register) -> Register:
        access = place.access
        vector = access.elements > 1
        if vector and (place.modulus < QUADWORD or place.remainder):
            name += "_shifted"
        pattern = (VECTOR_PATTERNS if vector else SCALAR_PATTERNS)[name, access.array.type]
        return self._expand(
            pattern, (place.pointer, *value), name, access.array.type, vector=vector, place=place
        )

    def _expand(
        self,
        pattern: str,
        operands: tuple[Register, ...],
        purpose: Hashable,
        kind: Type,
        *,
        vector: bool,
        place: Place | None = None,
    ) -> Register:
        """Emit the steps of `pattern`, whose result is of type `kind`."""
        values = dict(zip("abcd", operands, strict=False))
        file = self.file_of(kind, vector)
        steps = pattern.split(";")
        result = operands[0]
        for position, step in enumerate(steps):
            name, *names = step.split()
            inputs = tuple(values[each] for each in names)
            access = None
            if place and (name in _LOADS or name in self.processor.stores):
                counts = position == (len(steps) - 1 if place.access.is_store else 0)
                elements = place.access.elements if counts else 0
                access = replace(place.access, is_store=name not in _LOADS, elements=elements)
            if access and access.is_store:
                self.emitter.block.instructions.append(Instruction(name, None, inputs, access=access))
                continue
            instruction = self.emitter.compute(
                name,
                inputs,
                file,
                vector,
                purpose=(purpose, position, place.offset, place.contents) if place else (purpose, position),
                least_depth=place.least_depth if place else 0,
            )
            instruction.access = access
            assert instruction.result
            result = values[str(position)] = instruction.result
        return result
