"""The operators of the kernel language: their operand types, conversions and constant folding."""

import ast
import operator
from collections.abc import Callable
from typing import Any

from cellsim.kernels.language.tree import (
    FLOATS,
    LANES,
    SCALAR,
    VECTORS,
    WIDENING,
    Constant,
    Expression,
    Operation,
    Type,
)

BINARY: dict[type[ast.operator], str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.FloorDiv: "floor_divide",
    ast.Mod: "modulo",
    ast.Pow: "power",
    ast.BitAnd: "and",
    ast.BitOr: "or",
    ast.BitXor: "xor",
    ast.LShift: "shift_left",
    ast.RShift: "shift_right",
}
COMPARISONS: dict[type[ast.cmpop], str] = {
    ast.Lt: "less",
    ast.LtE: "less_equal",
    ast.Gt: "greater",
    ast.GtE: "greater_equal",
    ast.Eq: "equal",
    ast.NotEq: "not_equal",
}
LOGICAL = ("and", "or", "xor")
DIVISIONS = ("divide", "floor_divide", "modulo", "sqrt")
HIGHEST_POWER = 16
_POWERS = f"the exponent of ** must be a constant int from 0 to {HIGHEST_POWER}; a root is math.sqrt"
_ON_INTEGERS = ("floor_divide", "modulo", "shift_left", "shift_right", *LOGICAL)
_FOLDED: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "floor_divide": operator.floordiv,
    "power": operator.pow,
    "shift_left": operator.lshift,
    "negate": operator.neg,
}
NAMES: dict[Type, str] = {
    "bool": "a bool",
    "int": "an int",
    "single": "a float",
    "double": "a float",
    "bool4": "a mask of 4 lanes",
    "bool2": "a mask of 2 lanes",
    "int4": "a vector of 4 ints",
    "single4": "a vector of 4 singles",
    "double2": "a vector of 2 doubles",
}
"""What a message calls a value of each type."""


class OperandError(Exception):
    """An operator was given an operand that it cannot take. The translator adds the line to the message."""


def constant(value: float, precision: Type) -> Constant:
    """A Python number as a constant."""
    if isinstance(value, bool):
        return Constant("bool", value)
    if isinstance(value, float):
        return Constant(precision, float(value))
    if not -(2**31) <= value < 2**31:
        raise OperandError(f"{value} does not fit a 32-bit integer")
    return Constant("int", int(value))


def widest(*types: Type) -> Type:
    """The type to which mixed operands are converted. A scalar float takes a float vector's precision."""
    scalar = max((SCALAR[kind] for kind in types), key=WIDENING.index)
    vectors = [kind for kind in types if LANES[kind] > 1]
    if not vectors:
        return scalar
    vector = max(vectors, key=lambda kind: WIDENING.index(SCALAR[kind]))
    return "single4" if vector == "int4" and scalar == "single" else vector


def convert(value: Expression, to: Type) -> Expression:
    """`value` as another type."""
    if value.type == to:
        return value
    if LANES[to] > 1 or LANES[value.type] > 1:
        return _to_vector(value, to)
    if isinstance(value, Constant):
        if to == "bool":
            return Constant(to, bool(value.value))
        if to in FLOATS:
            return Constant(to, float(value.value))
        if value.type == "bool":
            return Constant(to, int(value.value))
    if to == "bool":
        return Operation(to, "not_equal", (value, convert(Constant("bool", False), value.type)))
    if value.type == "bool" and to in FLOATS:
        value = convert(value, "int")
    return Operation(to, f"to_{to}", (value,))


def _to_vector(value: Expression, to: Type) -> Expression:
    """A scalar in every lane, or ints as singles. Nothing else becomes a vector, or ceases to be one."""
    if (value.type, to) == ("int4", "single4"):
        return Operation(to, "to_single", (value,))
    lane = SCALAR[to]
    if LANES[value.type] == 1 and (lane in FLOATS or widest(value.type, lane) == lane):
        return Operation(to, "splat", (convert(value, lane),))
    raise OperandError(f"{NAMES[value.type]} cannot be used as {NAMES[to]}")


def operate(name: str, operands: list[Expression], precision: Type) -> Expression:
    """The operation `name`, on operands widened to one type."""
    common = widest(*(operand.type for operand in operands))
    if name in _ON_INTEGERS and SCALAR[common] in FLOATS:
        raise OperandError("//, %, &, |, ^, ~, << and >> take integers")
    if LANES[common] > 1:
        return _on_vectors(name, operands, common, precision)
    if name in ("divide", "sqrt"):
        common = widest(common, precision)
    elif name not in LOGICAL:
        common = widest(common, "int")
    widened = tuple(convert(operand, common) for operand in operands)
    known = [operand.value for operand in widened if isinstance(operand, Constant)]
    if name in _FOLDED and len(known) == len(widened):
        return _fold(name, known, widest(common, precision))
    if name == "power":
        raise OperandError(_POWERS)
    return Operation("bool" if name in COMPARISONS.values() else common, name, widened)


def _on_vectors(name: str, operands: list[Expression], common: Type, precision: Type) -> Expression:
    if name == "power":
        raise OperandError(_POWERS)
    if SCALAR[common] == "bool" and name not in LOGICAL:
        raise OperandError("a mask takes only &, |, ^ and ~; simd.select turns it into numbers")
    if common == "int4" and name in ("divide", "sqrt"):
        common = VECTORS[precision, 4 if precision == "single" else 2]
    widened = tuple(convert(operand, common) for operand in operands)
    if name in ("floor_divide", "modulo"):  # Neither processor divides integers in vectors.
        lanes = ([_lane_of(operand, lane) for operand in widened] for lane in range(LANES[common]))
        return Operation(common, "pack", tuple(operate(name, pair, precision) for pair in lanes))
    return Operation(
        VECTORS["bool", LANES[common]] if name in COMPARISONS.values() else common, name, widened
    )


def _lane_of(vector: Expression, lane: int) -> Expression:
    if isinstance(vector, Operation) and vector.name == "splat":
        return vector.operands[0]
    return Operation(SCALAR[vector.type], "extract", (vector, Constant("int", lane)))


def _fold(name: str, operands: list[float], precision: Type) -> Constant:
    try:
        value = _FOLDED[name](*operands)
    except (ArithmeticError, ValueError) as error:
        raise OperandError(f"a constant has no value: {error}") from None
    if isinstance(value, complex):
        raise OperandError("a constant is not a real number")
    return constant(value, precision)
