"""The values of the models' compiled code, and the LLVM instructions of each operation on them.

A value is a 64-bit integer, a `View` of host memory, or a tuple of values. A truth value is 0 or 1.
"""

import ast
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir

WORD = ir.IntType(64)
_BIT = ir.IntType(1)
_POINTER = ir.IntType(8).as_pointer()

_INSTRUCTIONS: dict[type[ast.operator], str] = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.BitAnd: "and_",
    ast.BitOr: "or_",
    ast.BitXor: "xor",
    ast.LShift: "shl",
    ast.RShift: "ashr",
}
_COMPARISONS: dict[type[ast.cmpop], str] = {
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
}


class Unsupported(Exception):
    """The source asks for something that compiled code cannot do. The message names it."""


@dataclass(frozen=True)
class View:
    """One NumPy item in host memory, such as a record, or an array of such items."""

    dtype: np.dtype[Any]
    is_array: bool
    pointer: Any = None
    """It is None where the view stands for its type."""


def type_of(value: Any) -> Any:
    """`WORD`, a view without a pointer, or a tuple of types."""
    if isinstance(value, tuple):
        return tuple(map(type_of, value))
    if isinstance(value, View):
        return View(value.dtype, value.is_array)
    return integer(value).type


def llvm_type(kind: Any) -> Any:
    """The type in which LLVM holds a value of the type `kind`."""
    if isinstance(kind, tuple):
        return ir.LiteralStructType(map(llvm_type, kind))
    return _POINTER if isinstance(kind, View) else WORD


def integer(value: Any) -> Any:
    """The value, which must be an integer."""
    if not isinstance(value, ir.Value):
        raise Unsupported(f"a {type(value).__name__} in place of an integer")
    return value


class Operations:
    """Emits the operations on values, at the position of a builder."""

    def __init__(self, builder: Any) -> None:
        self._builder = builder
        self.primitives: dict[str, Callable[..., Any]] = {
            "abs": lambda number: self._extreme(">", [number, builder.neg(number)]),
            "array_at": self._array_at,
            "bit_length": lambda number: builder.sub(WORD(64), builder.ctlz(number, _BIT(0))),
            "bool": lambda number: builder.zext(self.is_true(number), WORD),
            "divmod": self._divide,
            "int": integer,
            "int64": integer,
            "lowest_bit": lambda mask: builder.cttz(mask, _BIT(0)),
            "max": lambda *numbers: self._extreme(">", numbers),
            "min": lambda *numbers: self._extreme("<", numbers),
            "move_bytes": lambda target, source, size: self._move(self._at(target), self._at(source), size),
        }
        """The functions that compiled code may call though they are not compiled code, by name."""

    def constant(self, outer: object) -> Any:
        """The value of a Python object. A module, a type or a function stays as it is."""
        if isinstance(outer, int | np.integer):
            return WORD(int(outer))
        if isinstance(outer, tuple):
            return tuple(map(self.constant, outer))
        if not isinstance(outer, np.ndarray):
            return outer
        module = self._builder.module
        kind = ir.ArrayType(ir.IntType(8), outer.nbytes)
        table = ir.GlobalVariable(module, kind, module.get_unique_name("table"))
        table.initializer = kind(bytearray(outer.tobytes()))
        table.global_constant = True
        table.align = outer.dtype.alignment
        return View(np.dtype((outer.dtype, outer.shape[1:])), True, self._builder.bitcast(table, _POINTER))

    def pack(self, value: Any) -> Any:
        """A value as a single LLVM value."""
        if not isinstance(value, tuple):
            return value.pointer if isinstance(value, View) else value
        packed = llvm_type(type_of(value))(None)
        for position, item in enumerate(value):
            packed = self._builder.insert_value(packed, self.pack(item), position)
        return packed

    def unpack(self, kind: Any, packed: Any) -> Any:
        """The inverse of `pack`, for a value of the type `kind`."""
        if isinstance(kind, tuple):
            extract = self._builder.extract_value
            return tuple(self.unpack(item, extract(packed, position)) for position, item in enumerate(kind))
        return View(kind.dtype, kind.is_array, packed) if isinstance(kind, View) else packed

    def is_true(self, value: Any) -> Any:
        """The bit on which to branch."""
        return self._builder.icmp_signed("!=", integer(value), WORD(0))

    def unary(self, operator: ast.unaryop, operand: Any) -> Any:
        if isinstance(operator, ast.Not):
            return self.compare(ast.Eq(), operand, WORD(0))
        if isinstance(operator, ast.Invert):
            return self._builder.not_(integer(operand))
        return self._builder.neg(integer(operand)) if isinstance(operator, ast.USub) else integer(operand)

    def binary(self, operator: ast.operator, left: Any, right: Any) -> Any:
        if isinstance(operator, ast.FloorDiv | ast.Mod):
            quotient, remainder = self._divide(left, right)
            return remainder if isinstance(operator, ast.Mod) else quotient
        if type(operator) not in _INSTRUCTIONS:
            raise Unsupported(f"the operator {type(operator).__name__}")
        return getattr(self._builder, _INSTRUCTIONS[type(operator)])(integer(left), integer(right))

    def compare(self, operator: ast.cmpop, left: Any, right: Any) -> Any:
        if type(operator) not in _COMPARISONS:
            raise Unsupported(f"the comparison {type(operator).__name__}")
        holds = self._builder.icmp_signed(_COMPARISONS[type(operator)], integer(left), integer(right))
        return self._builder.zext(holds, WORD)

    def field(self, record: Any, name: str) -> View:
        """A field of a record, which is not yet loaded."""
        if not isinstance(record, View) or record.is_array or name not in (record.dtype.names or ()):
            raise Unsupported(f"the attribute {name}")
        fields: Any = record.dtype.fields
        dtype, offset = fields[name]
        return self._view(dtype, record.pointer, WORD(offset))

    def element(self, array: Any, subscripts: Sequence[Any]) -> View:
        """An element or a row of an array, which is not yet loaded."""
        view: View = array
        for subscript in subscripts:
            if not isinstance(view, View) or not view.is_array:
                raise Unsupported("a subscript of something that is not an array")
            offset = self._builder.mul(integer(subscript), WORD(view.dtype.itemsize), flags=["nsw"])
            view = self._view(view.dtype, view.pointer, offset)
        return view

    def item(self, items: tuple[Any, ...], subscript: Any) -> Any:
        """An item of a tuple. If the subscript is not a constant, the items must be integers."""
        if isinstance(subscript, ir.Constant):
            return items[subscript.constant]
        chosen = integer(items[0])
        for position, item in enumerate(items[1:], 1):
            is_meant = self._builder.icmp_signed("==", integer(subscript), WORD(position))
            chosen = self._builder.select(is_meant, integer(item), chosen)
        return chosen

    def load(self, view: View) -> Any:
        """The integer that a view holds. A record or an array stays a view."""
        if view.is_array or view.dtype.names:
            return view
        stored = self._builder.load(self._typed_pointer(view), align=1)
        return (self._builder.sext if view.dtype.kind == "i" else self._builder.zext)(stored, WORD)

    def store(self, view: View, value: Any) -> None:
        """Store the low bits of an integer, or copy a record."""
        if view.dtype.names and not view.is_array and type_of(view) == type_of(value):
            self._move(view.pointer, value.pointer, WORD(view.dtype.itemsize))
        else:
            pointer = self._typed_pointer(view)
            low_bits = self._builder.trunc(integer(value), ir.IntType(8 * view.dtype.itemsize))
            self._builder.store(low_bits, pointer, align=1)

    def _typed_pointer(self, view: View) -> Any:
        if view.is_array or view.dtype.kind not in "iu" or not view.dtype.isnative:
            raise Unsupported(f"a number in {'an array' if view.is_array else 'an item'} of {view.dtype}")
        return self._builder.bitcast(view.pointer, ir.IntType(8 * view.dtype.itemsize).as_pointer())

    def _view(self, dtype: np.dtype[Any], base: Any, offset: Any) -> View:
        pointer = self._builder.gep(base, [offset], inbounds=True)
        if dtype.shape:
            return View(np.dtype((dtype.base, dtype.shape[1:])), True, pointer)
        return View(dtype, False, pointer)

    def _at(self, address: Any) -> Any:
        return self._builder.inttoptr(integer(address), _POINTER)

    def _array_at(self, address: Any, shape: Any, kind: Any) -> View:
        row = shape[1:] if isinstance(shape, tuple) else ()
        if not all(isinstance(length, ir.Constant) for length in row):
            raise Unsupported("rows whose length is not a constant")
        return View(np.dtype((kind, tuple(length.constant for length in row))), True, self._at(address))

    def _move(self, target: Any, source: Any, size: Any) -> None:
        memmove = self._builder.module.declare_intrinsic("llvm.memmove", [_POINTER, _POINTER, WORD])
        self._builder.call(memmove, [target, source, integer(size), _BIT(0)])

    def _extreme(self, comparison: str, numbers: Sequence[Any]) -> Any:
        def better(one: Any, other: Any) -> Any:
            return self._builder.select(self._builder.icmp_signed(comparison, one, other), one, other)

        return reduce(better, map(integer, numbers))

    def _divide(self, dividend: Any, divisor: Any) -> tuple[Any, Any]:
        """Python's `divmod`, which rounds down. As in NumPy, a divisor of zero gives zeros."""
        builder = self._builder
        is_defined = self.is_true(divisor)
        dividend = builder.select(is_defined, integer(dividend), WORD(0))
        divisor = builder.select(is_defined, divisor, WORD(1))
        quotient = builder.sdiv(dividend, divisor)
        remainder = builder.srem(dividend, divisor)
        signs_differ = builder.icmp_signed("<", builder.xor(remainder, divisor), WORD(0))
        was_rounded_up = builder.and_(self.is_true(remainder), signs_differ)
        return (
            builder.sub(quotient, builder.zext(was_rounded_up, WORD)),
            builder.add(remainder, builder.select(was_rounded_up, divisor, WORD(0))),
        )
