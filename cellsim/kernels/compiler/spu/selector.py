"""Instruction selection for the SPU."""

import struct
from collections.abc import Sequence

from cellsim.kernels.compiler.instructions import QUADWORD, Instruction, Processor, Register
from cellsim.kernels.compiler.selector import Place, Selector
from cellsim.kernels.compiler.spu import doubles, integers, memory, singles
from cellsim.kernels.compiler.spu.builder import ALL_BITS, Builder
from cellsim.kernels.compiler.spu.processor import FILE
from cellsim.kernels.host.single import single_bits
from cellsim.kernels.language.tree import Type


def scalar_bytes(kind: Type, value: float) -> bytes:
    """The bytes with which a register that holds a scalar begins."""
    if kind == "double":
        return struct.pack(">d", value)
    if kind == "single":
        return struct.pack(">I", single_bits(value))
    return struct.pack(">I", (-bool(value) if kind == "bool" else int(value)) & ALL_BITS)


class SpuSelector(Selector):
    """Chooses the SPU's instructions."""

    def __init__(self, processor: Processor) -> None:
        super().__init__(processor)
        assert processor.spu
        self._compares_doubles = processor.spu.double_compare
        self._op = Builder(self.emitter, self._inverses)

    def file_of(self, kind: Type, vector: bool) -> str:
        return FILE

    def load_constant(self, destination: Register, constant: Register) -> Instruction:
        assert constant.literal
        name, immediate = _constant_load(constant.literal)
        return Instruction(name, destination, (), immediate)

    def lane_numbers(self, lanes: int) -> Register:
        return self._op.literal(struct.pack(">4I", *(word * lanes // 4 for word in range(4))), vector=True)

    def shuffle(self, kind: Type, left: Register, right: Register, lanes: Sequence[int]) -> Register:
        width = 4 // len(lanes)
        words = [width * lane + word for lane in lanes for word in range(width)]
        if left is right and words == [(words[0] + word) % 4 for word in range(4)]:
            return self._op("rotqbyi", left, 4 * words[0])
        return self._op.shuffle(left, right, words)

    def extract(self, kind: Type, vector: Register, lane: int, lanes: int) -> Register:
        word = 4 * lane // lanes
        if word:
            scalar = self._op("rotqbyi", vector, 4 * word, vector=False)
        else:
            scalar = self._op("lr", vector, vector=False)
        # Anything narrower than a double is splatted to four words, even from a vector of two lanes.
        self._op.origins[scalar] = (vector, [lane] * 2 if kind == "double" else [word] * 4)
        return scalar

    def pack(self, kind: Type, scalars: Sequence[Register]) -> Register:
        if all(each.literal for each in scalars):
            size = QUADWORD // len(scalars)
            return self._op.literal(b"".join((each.literal or b"")[:size] for each in scalars), vector=True)
        if len(scalars) == 4:
            scalars = [self._op.shuffle(left, right, (0, 4)) for left, right in (scalars[:2], scalars[2:])]
        return self._op("lr", self._op.shuffle(scalars[0], scalars[1], (0, 1, 4, 5)), vector=True)

    def load(self, place: Place) -> Register:
        return memory.load(self._op, place)

    def store(self, place: Place, value: Register, guard: Register | None, is_inside: bool) -> None:
        memory.store(self._op, place, value, guard, is_inside)

    def _new_constant(self, kind: Type, value: float, vector: bool) -> Register:
        pattern = scalar_bytes(kind, value)
        return Register(file=FILE, vector=vector, literal=pattern * (QUADWORD // len(pattern)))

    def _splat(self, kind: Type, scalar: Register) -> Register:
        if scalar.literal:
            return self._op.literal(scalar.literal, vector=True)
        if scalar in self._op.origins:
            vector, lanes = self._op.origins[scalar]
            return self.shuffle(kind, vector, vector, lanes)
        pattern = self._op.literal(bytes(range(8 if kind == "double" else 4)))
        return self._op("shufb", scalar, scalar, pattern, vector=True)

    def _apply(self, name: str, kind: Type, *operands: Register) -> Register:
        op = self._op
        first = operands[0]
        last = operands[-1]
        match name, kind:
            case "select", _:
                return op.select(first, operands[1], last, doubles=kind == "double")
            case "min" | "max", _:  # As in Python, the first operand wins a tie or a NaN.
                last_wins = self._apply("less" if name == "min" else "greater", kind, last, first)
                return self._apply("select", kind, last_wins, last, first)
            case "less" | "less_equal", _:
                return self._apply(name.replace("less", "greater"), kind, last, first)
            case "not_equal", _:
                return op.invert(self._apply("equal", kind, first, last))
            case "greater" | "greater_equal" | "equal", "double":
                return doubles.compare(op, name, first, last, self._compares_doubles)
            case "greater_equal", _:
                return op.invert(self._apply("greater", kind, last, first))
            case _, "double":
                return doubles.operate(op, name, *operands)
            case _, "single":
                return singles.operate(op, name, *operands)
            case _, "int":
                return integers.operate(op, name, *operands)
        return integers.on_truths(op, name, *operands)


def _constant_load(literal: bytes) -> tuple[str, int | bytes]:
    """An instruction that makes the constant from its immediate, or else the load from the kernel's pool."""
    word = int.from_bytes(literal[:4])
    if literal == literal[:4] * 4:
        if (word + 0x8000) & ALL_BITS < 0x10000:
            return "il", int.from_bytes(literal[:4], signed=True)
        if word < 1 << 18:
            return "ila", word
        if word & 0xFFFF == 0:
            return "ilhu", word >> 16
        if word & 0xFFFF == word >> 16:
            return "ilh", word >> 16
    if set(literal) <= {0, 0xFF}:
        return "fsmbi", sum(1 << bit for bit, byte in enumerate(reversed(literal)) if byte)
    return "lqr", literal
