"""The LLVM instructions for each operation of the kernel language."""

from typing import Any

from llvmlite import ir

from cellsim.kernels.host import single
from cellsim.kernels.host.single import like, uniform
from cellsim.kernels.language.tree import FLOATS, LANES, SCALAR, VECTORS, Element, Type
from cellsim.native.jit import WORD

INT = ir.IntType(32)
DOUBLE = ir.DoubleType()

_RELATIONS = {
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "equal": "==",
    "not_equal": "!=",
}
# The operations that are one method of LLVM's builder.
_ON_INTEGERS = {
    "add": "add",
    "subtract": "sub",
    "multiply": "mul",
    "and": "and_",
    "or": "or_",
    "xor": "xor",
}
_ON_FLOATS = {
    "add": "fadd",
    "subtract": "fsub",
    "multiply": "fmul",
    "divide": "fdiv",
    "negate": "fneg",
}


class Arithmetic:
    """Emits operations. Singles are IEEE, as on the PPE, unless `spu_singles` is set."""

    def __init__(self, builder: Any, spu_singles: bool) -> None:
        self._builder = builder
        self._spu_singles = spu_singles
        self.types: dict[Type, Any] = {
            "bool": ir.IntType(1),
            "int": INT,
            "single": DOUBLE if spu_singles else ir.FloatType(),
            "double": DOUBLE,
        }
        """The LLVM type that holds a value of each type."""
        for (scalar, lanes), vector in VECTORS.items():
            self.types[vector] = ir.VectorType(self.types[scalar], lanes)

    def constant(self, kind: Type, value: float) -> Any:
        """A constant. A single is rounded to nearest."""
        if kind in FLOATS:
            return self.from_argument(DOUBLE(float(value)), kind)
        return self.types[kind](int(value))

    def from_argument(self, value: Any, kind: Type) -> Any:
        """A double from outside the kernel as a float of type `kind`."""
        if self._is_spu_single(kind):
            return single.call(self._builder, "narrow", value)
        return self.convert(value, "double", kind)

    def load(self, element: Element, address: Any) -> Any:
        """The value of an element, which is at an address."""
        builder = self._builder
        array = element.array
        stored = builder.load(
            builder.bitcast(address, self._in_memory(element).as_pointer()), align=array.size
        )
        if array.size < 4:
            return builder.sext(stored, INT) if array.is_signed else builder.zext(stored, INT)
        return single.call(builder, "decode", stored) if self._is_spu_single(element.type) else stored

    def store(self, element: Element, value: Any, address: Any) -> None:
        """Store the value of an element, which is at an address."""
        builder = self._builder
        if element.array.size < 4:
            value = builder.trunc(value, self._in_memory(element))
        elif self._is_spu_single(element.type):
            value = single.call(builder, "encode", value, result=INT)
        builder.store(value, builder.bitcast(address, value.type.as_pointer()), align=element.array.size)

    def _in_memory(self, element: Element) -> Any:
        kind = self.types[element.type]
        is_integer = element.array.type == "int" or self._is_spu_single(element.type)
        return like(kind, ir.IntType(8 * element.array.size)) if is_integer else kind

    def pack(self, kind: Type, scalars: list[Any]) -> Any:
        """A vector of one scalar for each lane, or of one for all."""
        vector = self.types[kind](None)
        for lane in range(LANES[kind]):
            vector = self._builder.insert_element(vector, scalars[lane % len(scalars)], INT(lane))
        return vector

    def convert(self, value: Any, source: Type, target: Type) -> Any:
        """`value` as another type. A float becomes an integer by truncation, with saturation."""
        builder = self._builder
        if source == target:
            return value
        if source == "bool":
            return builder.zext(value, INT)
        if SCALAR[target] == "int":
            wide = builder.fpext(value, like(value.type, DOUBLE))
            return single.intrinsic(builder, "fptosi.sat", wide, result=self.types[target])
        if SCALAR[source] == "int":
            value = builder.sitofp(value, self.types[target])
            return single.call(builder, "truncate", value) if self._is_spu_single(target) else value
        if self._spu_singles:
            return single.call(builder, "round" if target == "single" else "widen", value)
        resize = builder.fptrunc if target == "single" else builder.fpext
        return resize(value, self.types[target])

    def operate(self, name: str, kind: Type, *operands: Any) -> Any:
        """The result of an operation, other than a conversion, on operands of type `kind`."""
        builder = self._builder
        first = operands[0]
        last = operands[-1]
        is_float = SCALAR[kind] in FLOATS
        if self._is_spu_single(kind) and (result := single.operate(builder, name, *operands)):
            return result
        if method := (_ON_FLOATS if is_float else _ON_INTEGERS).get(name):
            return getattr(builder, method)(*operands)
        match name:
            case "select":
                return builder.select(*operands)
            case "extract":
                return builder.extract_element(first, builder.and_(last, INT(LANES[kind] - 1)))
            case "shuffle":
                return self._shuffle(kind, *operands)
            case "not":
                return builder.xor(first, uniform(first.type, 1))
            case "negate":
                return builder.sub(first.type(None), first)
            case "fma":
                return single.intrinsic(builder, "fma", *operands)
            case "fms":
                return self.operate("fma", kind, first, operands[1], builder.fneg(last))
            case "fnms":
                return self.operate("fma", kind, builder.fneg(first), operands[1], last)
            case "min" | "max":  # As in Python, the first operand wins a tie or a NaN.
                last_wins = self.operate("less" if name == "min" else "greater", kind, last, first)
                return builder.select(last_wins, last, first)
            case "abs" | "sqrt" if is_float:
                return single.intrinsic(builder, "fabs" if name == "abs" else "sqrt", first)
            case "abs":
                return self.operate("max", kind, first, self.operate("negate", kind, first))
            case "shift_left" | "shift_right" | "floor_divide" | "modulo":
                words = like(first.type, WORD)
                wide = self._in_words(name, builder.sext(first, words), builder.sext(last, words))
                return builder.trunc(wide, first.type)
        if not is_float:
            return builder.icmp_signed(_RELATIONS[name], first, last)
        compare = builder.fcmp_unordered if name == "not_equal" else builder.fcmp_ordered
        return compare(_RELATIONS[name], first, last)

    def _is_spu_single(self, kind: Type) -> bool:
        return self._spu_singles and SCALAR[kind] == "single"

    def _shuffle(self, kind: Type, first: Any, second: Any, *numbers: Any) -> Any:
        """The lane numbers may be variables here. LLVM makes one shuffle of it where it knows them."""
        builder = self._builder
        lanes = 2 * LANES[kind]
        both = builder.shuffle_vector(first, second, ir.VectorType(INT, lanes)(list(range(lanes))))
        return self.pack(
            kind, [builder.extract_element(both, builder.and_(n, INT(lanes - 1))) for n in numbers]
        )

    def _in_words(self, name: str, left: Any, right: Any) -> Any:
        """A shift or a division in 64 bits, where it cannot overflow. Division by zero gives 0."""
        builder = self._builder
        if name in ("shift_left", "shift_right"):
            longest = uniform(right.type, 32)
            count = builder.select(builder.icmp_unsigned("<", right, longest), right, longest)
            return builder.shl(left, count) if name == "shift_left" else builder.ashr(left, count)
        by_zero = builder.icmp_signed("==", right, WORD(0))
        divisor = builder.select(by_zero, WORD(1), right)
        rounded_up = builder.icmp_signed("<", builder.mul(builder.srem(left, divisor), divisor), WORD(0))
        result = builder.sub(builder.sdiv(left, divisor), builder.zext(rounded_up, WORD))
        if name == "modulo":
            result = builder.sub(left, builder.mul(result, divisor))
        return builder.select(by_zero, WORD(0), result)
