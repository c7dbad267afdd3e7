"""The LLVM instructions for each operation of the kernel language."""

from typing import Any

from llvmlite import ir

from cellsim.kernels.host import single
from cellsim.kernels.language.tree import FLOATS, Type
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
    "negate": "neg",
    "not": "not_",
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
    "fma": "fma",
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

    def constant(self, kind: Type, value: float) -> Any:
        """A constant. A single is rounded to nearest."""
        if kind in FLOATS:
            return self.convert(DOUBLE(float(value)), "double", kind)
        return self.types[kind](int(value))

    def load(self, kind: Type, address: Any) -> Any:
        """The value at an address."""
        builder = self._builder
        if self._is_spu_single(kind):
            return single.call(builder, "decode", builder.load(builder.bitcast(address, INT.as_pointer())))
        return builder.load(builder.bitcast(address, self.types[kind].as_pointer()))

    def store(self, kind: Type, value: Any, address: Any) -> None:
        """Store a value at an address."""
        builder = self._builder
        if self._is_spu_single(kind):
            value = single.call(builder, "encode", value, result=INT)
        builder.store(value, builder.bitcast(address, value.type.as_pointer()))

    def convert(self, value: Any, source: Type, target: Type) -> Any:
        """`value` as another type. A float becomes an integer by truncation, with saturation."""
        builder = self._builder
        if source == target:
            return value
        if source == "bool":
            return builder.zext(value, INT)
        if target == "int":
            return single.call(builder, "llvm.fptosi.sat.i32.f64", builder.fpext(value, DOUBLE), result=INT)
        if source == "int":
            value = builder.sitofp(value, self.types[target])
            return single.call(builder, "truncate", value) if self._is_spu_single(target) else value
        if self._spu_singles:
            return single.call(builder, "narrow" if target == "single" else "widen", value)
        resize = builder.fptrunc if target == "single" else builder.fpext
        return resize(value, self.types[target])

    def operate(self, name: str, kind: Type, *operands: Any) -> Any:
        """The result of an operation, other than a conversion, on operands of type `kind`."""
        builder = self._builder
        first = operands[0]
        last = operands[-1]
        is_float = kind in FLOATS
        if self._is_spu_single(kind) and (result := single.operate(builder, name, *operands)):
            return result
        if method := (_ON_FLOATS if is_float else _ON_INTEGERS).get(name):
            return getattr(builder, method)(*operands)
        match name:
            case "fms":
                return self.operate("fma", kind, first, operands[1], builder.fneg(last))
            case "fnms":
                return self.operate("fma", kind, builder.fneg(first), operands[1], last)
            case "min" | "max":  # As in Python, the first operand wins a tie or a NaN.
                last_wins = self.operate("less" if name == "min" else "greater", kind, last, first)
                return builder.select(last_wins, last, first)
            case "abs" | "sqrt" if is_float:
                intrinsic = "llvm.fabs" if name == "abs" else "llvm.sqrt"
                return builder.call(builder.module.declare_intrinsic(intrinsic, [first.type]), [first])
            case "abs":
                return self.operate("max", kind, first, builder.neg(first))
            case "shift_left" | "shift_right" | "floor_divide" | "modulo":
                wide = self._in_words(name, builder.sext(first, WORD), builder.sext(last, WORD))
                return builder.trunc(wide, INT)
        if not is_float:
            return builder.icmp_signed(_RELATIONS[name], first, last)
        compare = builder.fcmp_unordered if name == "not_equal" else builder.fcmp_ordered
        return compare(_RELATIONS[name], first, last)

    def _is_spu_single(self, kind: Type) -> bool:
        return self._spu_singles and kind == "single"

    def _in_words(self, name: str, left: Any, right: Any) -> Any:
        """A shift or a division in 64 bits, where it cannot overflow. Division by zero gives 0."""
        builder = self._builder
        if name in ("shift_left", "shift_right"):
            count = builder.select(builder.icmp_unsigned("<", right, WORD(32)), right, WORD(32))
            return builder.shl(left, count) if name == "shift_left" else builder.ashr(left, count)
        by_zero = builder.icmp_signed("==", right, WORD(0))
        divisor = builder.select(by_zero, WORD(1), right)
        rounded_up = builder.icmp_signed("<", builder.mul(builder.srem(left, divisor), divisor), WORD(0))
        result = builder.sub(builder.sdiv(left, divisor), builder.zext(rounded_up, WORD))
        if name == "modulo":
            result = builder.sub(left, builder.mul(result, divisor))
        return builder.select(by_zero, WORD(0), result)
