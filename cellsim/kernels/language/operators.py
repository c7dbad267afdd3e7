"""The operators of the kernel language: their operand types, conversions and constant folding."""

import ast
import operator
from collections.abc import Callable
from typing import Any

from cellsim.kernels.language.tree import FLOATS, WIDENING, Constant, Expression, Operation, Type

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
    """The type to which mixed operands are converted."""
    return max(types, key=WIDENING.index)


def convert(value: Expression, to: Type) -> Expression:
    """`value` as another type."""
    if value.type == to:
        return value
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


def operate(name: str, operands: list[Expression], precision: Type) -> Expression:
    """The operation `name`, on operands widened to one type."""
    common = widest(*(operand.type for operand in operands))
    if name in _ON_INTEGERS and common in FLOATS:
        raise OperandError("//, %, &, |, ^, ~, << and >> take integers")
    if name in ("divide", "sqrt"):
        common = widest(common, precision)
    elif name not in LOGICAL:
        common = widest(common, "int")
    widened = tuple(convert(operand, common) for operand in operands)
    known = [operand.value for operand in widened if isinstance(operand, Constant)]
    if name in _FOLDED and len(known) == len(widened):
        return _fold(name, known, widest(common, precision))
    if name == "power":
        raise OperandError("** takes constants only; write the product out")
    return Operation("bool" if name in COMPARISONS.values() else common, name, widened)


def _fold(name: str, operands: list[float], precision: Type) -> Constant:
    try:
        value = _FOLDED[name](*operands)
    except (ArithmeticError, ValueError) as error:
        raise OperandError(f"a constant has no value: {error}") from None
    if isinstance(value, complex):
        raise OperandError("a constant is not a real number")
    return constant(value, precision)
