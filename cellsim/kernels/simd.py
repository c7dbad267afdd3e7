"""Explicit vectors, local arrays and unrolled loops for kernels.

A vector fills a 16-byte register, with 4 singles, 4 ints or 2 doubles. The compiler translates calls of these
functions. Their bodies here run only under a kernel's `python` method.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Generic, Self, TypeVar, overload

import numpy as np

from cellsim.kernels.arguments import IntMatrix, IntVector, Matrix, Matrix64, Vector, Vector64

__all__ = [
    "Floats",
    "Ints",
    "Local",
    "Mask",
    "extract",
    "lanes",
    "load",
    "load_unaligned",
    "local",
    "maximum",
    "minimum",
    "multiply_add",
    "pack",
    "select",
    "shuffle",
    "splat",
    "sqrt",
    "store",
    "store_unaligned",
    "sum_across",
    "to_floats",
    "to_ints",
    "unrolled",
]

_REGISTER_BYTES = 16
_precision: ContextVar[type[np.floating[Any]]] = ContextVar("precision", default=np.float64)
_Item = TypeVar("_Item")
_Scalar = TypeVar("_Scalar", int, float)


class _Register:
    """The lanes of a vector."""

    __array_ufunc__ = None  # A NumPy scalar on the left of an operator must leave it to the vector.

    def __init__(self, values: Any) -> None:
        self._values = values

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._values.tolist()})"

    def __bool__(self) -> bool:
        raise TypeError("a vector is neither true nor false; use simd.select")


def _lanes_of(value: object) -> Any:
    """The lanes of a vector, or a scalar as a Python number, which takes the precision of a vector."""
    if isinstance(value, _Register):
        return value._values
    return value.item() if isinstance(value, np.generic) else value


def _apply(function: Callable[..., Any], *operands: object) -> Any:
    """The vector that a function of NumPy arrays gives."""
    with np.errstate(all="ignore"):
        values = np.asarray(function(*map(_lanes_of, operands)))
    if values.dtype.kind == "b":
        return Mask(values)
    if len(values) == 2:
        return Floats(values.astype(np.float64))
    return Floats(values.astype(np.float32)) if values.dtype.kind == "f" else Ints(values.astype(np.int32))


def _operator(function: Callable[..., Any]) -> Any:
    return lambda *operands: _apply(function, *operands)


def _reflected(function: Callable[..., Any]) -> Any:
    return lambda right, left: _apply(function, left, right)


class Mask(_Register):
    """A bool for each lane, from a comparison of vectors. It takes `&`, `|`, `^` and `~`."""

    __and__: Callable[[Mask, Mask], Mask] = _operator(operator.and_)
    __or__: Callable[[Mask, Mask], Mask] = _operator(operator.or_)
    __xor__: Callable[[Mask, Mask], Mask] = _operator(operator.xor)
    __invert__: Callable[[Mask], Mask] = _operator(operator.invert)


class _Numbers(_Register, Generic[_Scalar]):
    """The operators of both kinds of numbers. A scalar operand stands for itself in every lane."""

    __add__: Callable[[Self, Self | _Scalar], Self] = _operator(operator.add)
    __sub__: Callable[[Self, Self | _Scalar], Self] = _operator(operator.sub)
    __mul__: Callable[[Self, Self | _Scalar], Self] = _operator(operator.mul)
    __radd__: Callable[[Self, _Scalar], Self] = _reflected(operator.add)
    __rsub__: Callable[[Self, _Scalar], Self] = _reflected(operator.sub)
    __rmul__: Callable[[Self, _Scalar], Self] = _reflected(operator.mul)
    __pow__: Callable[[Self, int], Self] = _operator(operator.pow)
    __neg__: Callable[[Self], Self] = _operator(operator.neg)
    __lt__: Callable[[Self, Self | _Scalar], Mask] = _operator(operator.lt)
    __le__: Callable[[Self, Self | _Scalar], Mask] = _operator(operator.le)
    __gt__: Callable[[Self, Self | _Scalar], Mask] = _operator(operator.gt)
    __ge__: Callable[[Self, Self | _Scalar], Mask] = _operator(operator.ge)
    __eq__: Callable[[Self, Self | _Scalar], Mask] = _operator(operator.eq)  # type: ignore[assignment]
    __ne__: Callable[[Self, Self | _Scalar], Mask] = _operator(operator.ne)  # type: ignore[assignment]

    def __abs__(self) -> Self:
        return type(self)(abs(self._values))


class Floats(_Numbers[float]):
    """A vector of 4 singles or 2 doubles. It takes `+ - * / **`, `abs` and comparisons."""

    __truediv__: Callable[[Floats, Floats | float], Floats] = _operator(operator.truediv)
    __rtruediv__: Callable[[Floats, float], Floats] = _reflected(operator.truediv)


class Ints(_Numbers[int]):
    """A vector of 4 ints. It takes the operators of ints, `abs` and comparisons."""

    __floordiv__: Callable[[Ints, Ints | int], Ints] = _operator(operator.floordiv)
    __mod__: Callable[[Ints, Ints | int], Ints] = _operator(operator.mod)
    __and__: Callable[[Ints, Ints | int], Ints] = _operator(operator.and_)
    __or__: Callable[[Ints, Ints | int], Ints] = _operator(operator.or_)
    __xor__: Callable[[Ints, Ints | int], Ints] = _operator(operator.xor)
    __lshift__: Callable[[Ints, Ints | int], Ints] = _operator(operator.lshift)
    __rshift__: Callable[[Ints, Ints | int], Ints] = _operator(operator.rshift)
    __rfloordiv__: Callable[[Ints, int], Ints] = _reflected(operator.floordiv)
    __rmod__: Callable[[Ints, int], Ints] = _reflected(operator.mod)
    __rand__: Callable[[Ints, int], Ints] = _reflected(operator.and_)
    __ror__: Callable[[Ints, int], Ints] = _reflected(operator.or_)
    __rxor__: Callable[[Ints, int], Ints] = _reflected(operator.xor)
    __rlshift__: Callable[[Ints, int], Ints] = _reflected(operator.lshift)
    __rrshift__: Callable[[Ints, int], Ints] = _reflected(operator.rshift)
    __invert__: Callable[[Ints], Ints] = _operator(operator.invert)


_AnyNumbers = TypeVar("_AnyNumbers", Floats, Ints)


class Local(Generic[_Item]):
    """A small 1-D or 2-D array in registers, which `local` makes. It is indexed as `v[j]` or `a[i, j]`."""

    def __init__(self, shape: int | tuple[int, int], fill: _Item) -> None:
        self._items: Any = np.empty(shape, object)
        self._items.fill(fill)
        self.shape: tuple[int, ...] = self._items.shape

    def __repr__(self) -> str:
        return f"Local({self._items.tolist()})"

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[_Item]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: int | tuple[int, int]) -> _Item:
        item: _Item = self._items[index]
        return item

    def __setitem__(self, index: int | tuple[int, int], item: _Item) -> None:
        self._items[index] = item


def local(shape: int | tuple[int, int], fill: _Item, /) -> Local[_Item]:
    """A new local array, with the scalar or the vector `fill` in every element."""
    return Local(shape, fill)


def unrolled(values: Iterable[_Item], /) -> Iterable[_Item]:
    """Ask for a loop of constant length to be copied out, as in `for k in unrolled(range(64))`."""
    return values


def lanes(of: Vector | Matrix | Vector64 | Matrix64 | IntVector | IntMatrix | Floats | Ints, /) -> int:
    """The number of lanes in a vector, or in the vectors of an array. It is the constant 4 or 2."""
    return int(_REGISTER_BYTES // _lanes_of(of).itemsize)


def _span(array: Any, index: int) -> slice:
    stop = index + lanes(array)
    if index < 0 or stop > len(array):
        raise IndexError(f"elements {index} to {stop - 1} are not all in an array of {len(array)}")
    return slice(index, stop)


@overload
def load(array: IntVector, index: int, /) -> Ints: ...
@overload
def load(array: Vector | Vector64, index: int, /) -> Floats: ...
def load(array: Any, index: int, /) -> Any:
    """The vector that starts at `array[index]`, whose address must be a multiple of 16."""
    return _apply(np.copy, array[_span(array, index)])


@overload
def load_unaligned(array: IntVector, index: int, /) -> Ints: ...
@overload
def load_unaligned(array: Vector | Vector64, index: int, /) -> Floats: ...
def load_unaligned(array: Any, index: int, /) -> Any:
    """The vector that starts at `array[index]`, at any address. It costs more than `load`."""
    return load(array, index)


@overload
def store(array: IntVector, index: int, value: Ints, /) -> None: ...
@overload
def store(array: Vector | Vector64, index: int, value: Floats, /) -> None: ...
def store(array: Any, index: int, value: Any, /) -> None:
    """Store a vector from `array[index]` on, whose address must be a multiple of 16."""
    array[_span(array, index)] = _lanes_of(value)


@overload
def store_unaligned(array: IntVector, index: int, value: Ints, /) -> None: ...
@overload
def store_unaligned(array: Vector | Vector64, index: int, value: Floats, /) -> None: ...
def store_unaligned(array: Any, index: int, value: Any, /) -> None:
    """Store a vector from `array[index]` on, at any address. It costs more than `store`."""
    store(array, index, value)


def _lane_type(*values: float) -> Any:
    floats = [value for value in values if isinstance(value, float | np.floating)]
    if not floats:
        return np.int32
    return np.result_type(*(each if isinstance(each, np.floating) else _precision.get() for each in floats))


@overload
def splat(value: int, /) -> Ints: ...
@overload
def splat(value: float, /) -> Floats: ...
def splat(value: float, /) -> Any:
    """A vector with `value` in every lane."""
    return pack(*[value] * (_REGISTER_BYTES // np.dtype(_lane_type(value)).itemsize))


@overload
def pack(*values: int) -> Ints: ...
@overload
def pack(*values: float) -> Floats: ...
def pack(*values: float) -> Any:
    """A vector with one of `values` in each lane."""
    return _apply(np.copy, np.array(values, _lane_type(*values)))


def shuffle(first: _AnyNumbers, second: _AnyNumbers, /, *numbers: int) -> _AnyNumbers:
    """A vector of the lanes that the constant `numbers` name. They count through `first`, then `second`."""
    result: _AnyNumbers = _apply(lambda *both: np.concatenate(both)[list(numbers)], first, second)
    return result


@overload
def select(mask: Mask, if_true: Ints | int, if_false: Ints | int, /) -> Ints: ...
@overload
def select(mask: Mask, if_true: Floats | float, if_false: Floats | float, /) -> Floats: ...
def select(mask: Mask, if_true: Any, if_false: Any, /) -> Any:
    """A vector with the lanes of `if_true` where `mask` is true, and those of `if_false` elsewhere."""
    return _apply(np.where, mask, if_true, if_false)


def extract(vector: _Numbers[_Scalar], lane: int, /) -> _Scalar:
    """The scalar in one lane, whose number is a constant."""
    value: _Scalar = vector._values[lane]
    return value


def sum_across(vector: _Numbers[_Scalar], /) -> _Scalar:
    """The sum of the lanes: `v0 + v1`, or `(v0 + v2) + (v1 + v3)`."""
    values = vector._values
    pair = values if len(values) == 2 else values[:2] + values[2:]
    total: _Scalar = pair[0] + pair[1]
    return total


def multiply_add(a: Floats | float, b: Floats | float, c: Floats, /) -> Floats:
    """`a * b + c`, with one rounding."""
    return a * b + c


def sqrt(vector: Floats, /) -> Floats:
    """The square root of each lane."""
    return Floats(np.sqrt(vector._values))


def minimum(a: _AnyNumbers, b: _AnyNumbers | float, /) -> _AnyNumbers:
    """`min(a, b)` in each lane."""
    result: _AnyNumbers = _apply(lambda a, b: np.where(b < a, b, a), a, b)
    return result


def maximum(a: _AnyNumbers, b: _AnyNumbers | float, /) -> _AnyNumbers:
    """`max(a, b)` in each lane."""
    result: _AnyNumbers = _apply(lambda a, b: np.where(b > a, b, a), a, b)
    return result


def to_ints(vector: Floats, /) -> Ints:
    """`int(x)` of each of 4 singles."""
    return Ints(vector._values.astype(np.float64).clip(-(2**31), 2**31 - 1).astype(np.int32))


def to_floats(vector: Ints, /) -> Floats:
    """Each of 4 ints as a single."""
    return Floats(vector._values.astype(np.float32))


@contextmanager
def precision_of(arguments: Iterable[object]) -> Iterator[None]:
    """Within the block, a Python float has the precision of the first array or vector of floats, if any."""
    items = (each._items.flat[0] if isinstance(each, Local) else each for each in arguments)
    arrays = (each for each in map(_lanes_of, items) if isinstance(each, np.ndarray))
    token = _precision.set(
        next((each.dtype.type for each in arrays if each.dtype.kind == "f"), _precision.get())
    )
    try:
        yield
    finally:
        _precision.reset(token)
