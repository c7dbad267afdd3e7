"""The translation of calls of the functions in `cellsim.kernels.simd`."""

import ast
import functools
import inspect
import math
from collections.abc import Callable

from cellsim.kernels import simd
from cellsim.kernels.language.expressions import ExpressionTranslator
from cellsim.kernels.language.operators import NAMES, OperandError, convert, operate, widest
from cellsim.kernels.language.tree import (
    BYTES,
    FLOATS,
    LANES,
    QUADWORD,
    SCALAR,
    VECTORS,
    Assign,
    Constant,
    Element,
    Expression,
    LocalElement,
    Operation,
    Site,
    Statement,
    Store,
    Type,
    Unrolled,
)
from cellsim.kernels.language.values import LocalArray, Value, View

_MOST_LOCAL_ELEMENTS = 256


class IntrinsicTranslator(ExpressionTranslator):
    """Adds explicit vectors and local arrays to the expressions."""

    _site: Site
    """The line of the call that is being translated."""

    def intrinsic(self, function: object, node: ast.Call) -> Value | None:
        if not inspect.isfunction(function) or function.__module__ != simd.__name__:
            return None
        handlers: dict[object, Callable[..., Value]] = {
            simd.lanes: self._lanes,
            simd.load: functools.partial(self._place, aligned=True),
            simd.load_unaligned: functools.partial(self._place, aligned=False),
            simd.store: functools.partial(self._store, aligned=True),
            simd.store_unaligned: functools.partial(self._store, aligned=False),
            simd.splat: self._splat,
            simd.pack: self._pack,
            simd.shuffle: self._shuffle,
            simd.select: self._select,
            simd.extract: self._extract,
            simd.sum_across: self._sum_across,
            simd.multiply_add: functools.partial(self._on_floats, "fma"),
            simd.sqrt: functools.partial(self._on_floats, "sqrt"),
            simd.minimum: functools.partial(self._lane_by_lane, "min"),
            simd.maximum: functools.partial(self._lane_by_lane, "max"),
            simd.to_ints: self._to_ints,
            simd.to_floats: self._to_floats,
            simd.local: self._local_array,
        }
        if function not in handlers:
            raise self.source.error(node, f"simd.{function.__name__} cannot be used here")
        values = self._arguments(node)
        self.translation.needs_constants = True
        self._site = self.source.site(node)
        try:
            inspect.signature(function).bind(*values)
        except TypeError as error:
            raise self.source.error(node, f"simd.{function.__name__}: {error}") from None
        try:
            return handlers[function](*values)
        except OperandError as error:
            raise self.source.error(node, f"simd.{function.__name__}: {error}") from None

    def _arguments(self, node: ast.Call) -> list[Value]:
        """The arguments of a call, in which `*` spreads a tuple."""
        nodes = [each.value if isinstance(each, ast.Starred) else each for each in node.args]
        values: list[Value] = []
        for argument, value in zip(node.args, self.in_order(nodes), strict=True):
            if not isinstance(argument, ast.Starred):
                values.append(value)
            elif isinstance(value, tuple):
                values += value
            else:
                raise self.source.unsupported(argument)
        return values

    def _lanes(self, value: Value) -> Constant:
        kind = _array_vector(value) if isinstance(value, View) else _vector(value).type
        return Constant("int", LANES[kind])

    def _place(self, array: Value, index: Value, *, aligned: bool) -> Element:
        if not isinstance(array, View) or len(array.shape) != 1:
            raise OperandError("its first argument must be a 1-D array, or a row such as a[i]")
        return Element(_array_vector(array), array.array, array.row, _integer(index), self._site, aligned)

    def _store(self, array: Value, index: Value, value: Value, *, aligned: bool) -> Value:
        target = self._place(array, index, aligned=aligned)
        self.body.append(Store(target, convert(_vector(value), target.type)))
        return ()

    def _splat(self, value: Value) -> Expression:
        scalar = _scalar(value)
        return convert(scalar, _vector_of(widest(scalar.type, "int")))

    def _pack(self, *values: Value) -> Expression:
        scalars = list(map(_scalar, values))
        kind = _vector_of(widest("int", *(scalar.type for scalar in scalars)))
        if len(scalars) != LANES[kind]:
            raise OperandError(f"{NAMES[kind]} needs {LANES[kind]} numbers, not {len(scalars)}")
        return Operation(kind, "pack", tuple(convert(scalar, SCALAR[kind]) for scalar in scalars))

    def _shuffle(self, first: Value, second: Value, *lanes: Value) -> Expression:
        vectors = [_vector(first), _vector(second)]
        kind = widest(*(vector.type for vector in vectors))
        if len(lanes) != LANES[kind]:
            raise OperandError(f"{NAMES[kind]} needs {LANES[kind]} lane numbers, not {len(lanes)}")
        operands = (*(convert(vector, kind) for vector in vectors), *map(_integer, lanes))
        return Operation(kind, "shuffle", operands, self._site)

    def _select(self, mask: Value, if_true: Value, if_false: Value) -> Expression:
        if not isinstance(mask, Expression) or mask.type not in ("bool4", "bool2"):
            raise OperandError("its first argument must be a mask, which comes from comparing vectors")
        arms = [_number(if_true), _number(if_false)]
        kind = widest(*(arm.type for arm in arms))
        if LANES[kind] == 1 and mask.type == "bool2":
            kind = "double2"
        elif LANES[kind] == 1:
            kind = "single4" if kind in FLOATS else "int4"
        if LANES[kind] != LANES[mask.type]:
            raise OperandError(f"{NAMES[mask.type]} cannot choose the lanes of {NAMES[kind]}")
        self._check_singles(kind)
        return Operation(kind, "select", (mask, *(convert(arm, kind) for arm in arms)))

    def _extract(self, value: Value, lane: Value) -> Expression:
        vector = _vector(value)
        return Operation(SCALAR[vector.type], "extract", (vector, _integer(lane)), self._site)

    def _sum_across(self, value: Value) -> Expression:
        """Each step adds the lanes that are half as far apart as in the step before."""
        total = _vector(value)
        lanes = LANES[total.type]
        for distance in (2, 1) if lanes == 4 else (1,):
            kept = self.snapshot(total)
            partners = (Constant("int", lane ^ distance) for lane in range(lanes))
            total = operate("add", [kept, self._shuffle(kept, kept, *partners)], self.precision)
        return self._extract(total, Constant("int", 0))

    def _lane_by_lane(self, name: str, *values: Value) -> Expression:
        return operate(name, list(map(_number, values)), self.precision)

    def _on_floats(self, name: str, *values: Value) -> Expression:
        result = self._lane_by_lane(name, *values)
        if SCALAR[result.type] not in FLOATS:
            raise OperandError("it takes floats")
        return result

    def _to_ints(self, value: Value) -> Expression:
        vector = _vector(value)
        if vector.type != "single4":
            raise OperandError(f"it takes a vector of 4 singles, not {NAMES[vector.type]}")
        return Operation("int4", "to_int", (vector,))

    def _to_floats(self, value: Value) -> Expression:
        self._check_singles("single4")
        return convert(_vector(value), "single4")

    def _check_singles(self, kind: Type) -> None:
        if kind == "single4" and self.precision != "single":
            raise OperandError("4 lanes of floats are singles, and this call's precision is double")

    def _local_array(self, shape: Value, fill: Value) -> LocalArray:
        given = [self.folded(_integer(each)) for each in (shape if isinstance(shape, tuple) else (shape,))]
        lengths = tuple(int(each.value) for each in given if isinstance(each, Constant))
        if len(lengths) != len(given) or len(lengths) not in (1, 2):
            raise OperandError("its shape must be a constant, or a pair of constants")
        if min(lengths) < 1 or math.prod(lengths) > _MOST_LOCAL_ELEMENTS:
            raise OperandError(f"a local array has from 1 to {_MOST_LOCAL_ELEMENTS} elements")
        value = _number(fill)
        kind = self.precision if value.type in FLOATS else value.type
        name = self.variable(kind, "local").name
        indices = tuple(self.variable("int", "index") for _ in lengths)
        filling: Statement = Assign(
            LocalElement(kind, name, lengths, indices, self._site), self.snapshot(convert(value, kind))
        )
        for index, length in reversed(list(zip(indices, given, strict=True))):
            filling = Unrolled(index, Constant("int", 0), length, Constant("int", 1), [filling], self._site)
        self.body.append(filling)
        return LocalArray(kind, name, lengths)


def _vector_of(scalar: Type) -> Type:
    return VECTORS[scalar, QUADWORD // BYTES[scalar]]


def _array_vector(view: View) -> Type:
    if view.array.size != BYTES[view.array.type]:
        raise OperandError("there are no vectors of bytes or halfwords")
    return _vector_of(view.array.type)


def _number(value: Value) -> Expression:
    if not isinstance(value, Expression):
        raise OperandError("it needs a number or a vector, not an array or a tuple")
    return value


def _scalar(value: Value) -> Expression:
    number = _number(value)
    if LANES[number.type] > 1:
        raise OperandError(f"it needs a scalar, not {NAMES[number.type]}")
    return number


def _vector(value: Value) -> Expression:
    number = _number(value)
    if number.type not in ("int4", "single4", "double2"):
        raise OperandError(f"it needs a vector of numbers, not {NAMES[number.type]}")
    return number


def _integer(value: Value) -> Expression:
    number = _number(value)
    if number.type not in ("bool", "int"):
        raise OperandError(f"it needs an int, not {NAMES[number.type]}")
    return convert(number, "int")
