"""Constant folding of ints and bools, with the results that the kernel would get at run time."""

import operator
from collections.abc import Callable

from cellsim.errors import InputError
from cellsim.kernels.language.tree import (
    LANES,
    Constant,
    Element,
    Expression,
    LocalElement,
    Operation,
    Site,
    Type,
    Variable,
)

_ON_INTEGERS: dict[str, Callable[..., int]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "floor_divide": lambda left, right: left // right if right else 0,
    "modulo": lambda left, right: left % right if right else 0,
    "shift_left": lambda left, right: left << right if 0 <= right < 32 else 0,
    "shift_right": lambda left, right: left >> (right if 0 <= right < 32 else 32),
    "and": operator.and_,
    "or": operator.or_,
    "xor": operator.xor,
    "not": operator.not_,
    "negate": operator.neg,
    "abs": abs,
    "min": min,
    "max": max,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
    "to_int": int,
}
_EXACT_IN_A_SINGLE = 1 << 24


def wrapped(number: int) -> int:
    """The int that has the low 32 bits of `number`."""
    return (number + 2**31) % 2**32 - 2**31


def constant_operands(operation: Operation) -> tuple[Expression, ...]:
    """The operands that must turn out to be constants: lane numbers, and the index of a tuple."""
    match operation.name:
        case "shuffle":
            return operation.operands[2:]
        case "extract":
            return operation.operands[1:]
        case "look_up":
            return operation.operands[:1]
    return ()


class Folder:
    """Folds expressions, given the variables whose values are known.

    If it `is_final`, whatever must be a constant and is not, or is out of range, is an error.
    """

    def __init__(self, constants: dict[Variable, Constant], is_final: bool) -> None:
        self.constants = constants
        self.is_final = is_final

    def fold(self, expression: Expression) -> Expression:
        """`expression`, with every int and bool that is known as a constant."""
        if isinstance(expression, Variable):
            return self.constants.get(expression) or self.place(expression)
        if isinstance(expression, Operation):
            return self._operation(expression)
        return self.element(expression) if isinstance(expression, Element) else expression

    def element(self, element: Element) -> Element:
        """`element`, with its indices folded."""
        row = None if element.row is None else self.fold(element.row)
        return Element(
            element.type, element.array, row, self.fold(element.column), element.site, element.aligned
        )

    def place(self, variable: Variable) -> Variable:
        """`variable`, with its indices folded if it is an element of a local array."""
        if not isinstance(variable, LocalElement):
            return variable
        indices = tuple(map(self.fold, variable.indices))
        for index, length in zip(indices, variable.shape, strict=True):
            self._check(index, length, "the index of a local array", variable.site)
        return LocalElement(variable.type, variable.name, variable.shape, indices, variable.site)

    def _operation(self, operation: Operation) -> Expression:
        name = operation.name
        first = self.fold(operation.operands[0])
        if name == "look_up":
            items = operation.operands[1:]
            self._check(first, len(items), "the index of a tuple", operation.site)
            if isinstance(first, Constant) and 0 <= first.value < len(items):
                return self.fold(items[int(first.value)])
        elif name in ("and", "or") and isinstance(first, Constant) and first.type == "bool":
            return first if first.value == (name == "or") else self.fold(operation.operands[1])
        operands = (first, *map(self.fold, operation.operands[1:]))
        folded = Operation(operation.type, name, operands, operation.site)
        if name in ("shuffle", "extract"):
            lanes = LANES[first.type] * (2 if name == "shuffle" else 1)
            for lane in constant_operands(folded):
                self._check(lane, lanes, "a lane number", operation.site)
        elif first.type in ("int", "bool") and LANES[operation.type] == 1:
            return _on_integers(operation.type, name, operands) or folded
        return folded

    def _check(self, index: Expression, length: int, called: str, site: Site | None) -> None:
        if not self.is_final:
            return
        if not isinstance(index, Constant):
            raise InputError(
                f"{site}: {called} must be a constant, "
                "or follow from constants and the variables of loops of constant length"
            )
        if not 0 <= index.value < length:
            raise InputError(f"{site}: {called} is {index.value} here, and must be from 0 to {length - 1}")


def _on_integers(kind: Type, name: str, operands: tuple[Expression, ...]) -> Expression | None:
    """A simpler form of an operation on ints or bools, if there is one."""
    known = [int(operand.value) for operand in operands if isinstance(operand, Constant)]
    if len(known) == len(operands):
        if name in ("to_single", "to_double"):
            return Constant(kind, float(known[0])) if abs(known[0]) <= _EXACT_IN_A_SINGLE else None
        if name in _ON_INTEGERS:
            value = _ON_INTEGERS[name](*known)
            return Constant(kind, bool(value) if kind == "bool" else wrapped(value))
    match name, operands:
        case ("add" | "subtract", (other, Constant(value=0))) | ("add", (Constant(value=0), other)):
            return other
        case "multiply", (other, Constant(value=1)) | (Constant(value=1), other):
            return other
    return None
