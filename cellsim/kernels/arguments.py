"""A kernel's array arguments: the types that annotate them, and what a call needs to know of each.

The annotations are protocols. They tell the compiler, and a type checker, what a kernel may do with an array.
"""

from collections.abc import Iterator
from typing import Any, Protocol, TypeVar, overload

import numpy as np

_Element = TypeVar("_Element", int, float)
_Row_co = TypeVar("_Row_co", covariant=True)


class _Vector(Protocol[_Element]):
    @property
    def shape(self) -> tuple[int]: ...
    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[_Element]: ...
    def __getitem__(self, index: int, /) -> _Element: ...
    def __setitem__(self, index: int, value: _Element, /) -> None: ...


class _Matrix(Protocol[_Element, _Row_co]):
    @property
    def shape(self) -> tuple[int, int]: ...
    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[_Row_co]: ...
    @overload
    def __getitem__(self, index: int, /) -> _Row_co: ...
    @overload
    def __getitem__(self, index: tuple[int, int], /) -> _Element: ...
    def __setitem__(self, index: tuple[int, int], value: _Element, /) -> None: ...


class Vector(_Vector[float], Protocol):
    """A 1-D array of the kernel's precision: float32 or float64."""


class Matrix(_Matrix[float, Vector], Protocol):
    """A 2-D array of the kernel's precision, whose rows are contiguous."""


class Vector64(_Vector[float], Protocol):
    """A 1-D array of float64, whatever the kernel's precision."""


class Matrix64(_Matrix[float, Vector64], Protocol):
    """A 2-D array of float64, whatever the kernel's precision."""


class IntVector(_Vector[int], Protocol):
    """A 1-D array of int32."""


class IntMatrix(_Matrix[int, IntVector], Protocol):
    """A 2-D array of int32."""


class Int8Vector(_Vector[int], Protocol):
    """A 1-D array of int8."""


class Int8Matrix(_Matrix[int, Int8Vector], Protocol):
    """A 2-D array of int8."""


class UInt8Vector(_Vector[int], Protocol):
    """A 1-D array of uint8."""


class UInt8Matrix(_Matrix[int, UInt8Vector], Protocol):
    """A 2-D array of uint8."""


class Int16Vector(_Vector[int], Protocol):
    """A 1-D array of int16."""


class Int16Matrix(_Matrix[int, Int16Vector], Protocol):
    """A 2-D array of int16."""


class UInt16Vector(_Vector[int], Protocol):
    """A 1-D array of uint16."""


class UInt16Matrix(_Matrix[int, UInt16Vector], Protocol):
    """A 2-D array of uint16."""


class Array:
    """A 1-D or 2-D array in host memory, which its owner keeps alive. The chip's buffers derive from it."""

    __slots__ = ("dtype", "pointer", "shape", "stride")

    def __init__(self, pointer: int, dtype: np.dtype[Any], shape: tuple[int, ...], stride: int) -> None:
        self.pointer = pointer
        """The host address of the first element."""
        self.dtype = dtype
        self.shape = shape
        self.stride = stride
        """The bytes from one row of a 2-D array to the next."""
