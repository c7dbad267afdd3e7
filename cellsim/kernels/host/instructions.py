"""The LLVM instructions for each operation: what `formulas` has as Python text, but for singles."""

from typing import Any

from llvmlite import ir

WORD = ir.IntType(64)
TYPES = {"bool": ir.IntType(1), "int": ir.IntType(32), "double": ir.DoubleType()}

_RELATIONS = {"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">="}
_RELATIONS |= {"equal": "==", "not_equal": "!="}
_ON_INTEGERS = {"add": "add", "subtract": "sub", "multiply": "mul", "negate": "neg"}
_ON_INTEGERS |= {"not": "not_", "and": "and_", "or": "or_", "xor": "xor"}
_ON_DOUBLES = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv", "negate": "fneg"}
_INTRINSICS = {"abs": "llvm.fabs.f64", "sqrt": "llvm.sqrt.f64", "to_int": "llvm.fptosi.sat.i32.f64"}


def operate(builder: Any, name: str, kind: str, *operands: Any) -> Any:
    """The result of the operation `name` on operands of one `kind`."""
    first, last, real = operands[0], operands[-1], kind == "double"
    if name in _RELATIONS:
        floating = builder.fcmp_unordered if name == "not_equal" else builder.fcmp_ordered
        return (floating if real else builder.icmp_signed)(_RELATIONS[name], first, last)
    if method := (_ON_DOUBLES if real else _ON_INTEGERS).get(name):
        return getattr(builder, method)(*operands)
    if real and name in _INTRINSICS:
        signature = ir.FunctionType(TYPES["int" if name == "to_int" else kind], [first.type])
        return builder.call(builder.module.declare_intrinsic(_INTRINSICS[name], fnty=signature), [first])
    match name:
        case "min" | "max":
            beats = operate(builder, "less" if name == "min" else "greater", kind, last, first)
            return builder.select(beats, last, first)
        case "abs":
            return operate(builder, "max", kind, first, builder.neg(first))
        case "fma" | "fms" | "fnms":
            factor = builder.fneg(first) if name == "fnms" else first
            return builder.fma(factor, operands[1], builder.fneg(last) if name == "fms" else last)
        case "to_double":
            return builder.sitofp(first, TYPES["double"])
        case "to_int":
            return builder.zext(first, TYPES["int"])
    wide = _in_words(builder, name, builder.sext(first, WORD), builder.sext(last, WORD))
    return builder.trunc(wide, TYPES["int"])


def _in_words(builder: Any, name: str, left: Any, right: Any) -> Any:
    """The shifts and divisions, in 64 bits, where none of them overflows."""
    if name in ("shift_left", "shift_right"):
        count = builder.select(builder.icmp_unsigned("<", right, WORD(32)), right, WORD(32))
        return (builder.shl if name == "shift_left" else builder.ashr)(left, count)
    by_zero = builder.icmp_signed("==", right, WORD(0))
    divisor = builder.select(by_zero, WORD(1), right)
    quotient = builder.sdiv(left, divisor)
    rounded_up = builder.icmp_signed("<", builder.mul(builder.srem(left, divisor), divisor), WORD(0))
    quotient = builder.sub(quotient, builder.zext(rounded_up, WORD))
    result = {"floor_divide": quotient, "modulo": builder.sub(left, builder.mul(quotient, divisor))}[name]
    return builder.select(by_zero, WORD(0), result)
