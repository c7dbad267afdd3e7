"""The types with which a kernel annotates its array parameters.

They are protocols: they tell the compiler, and a type checker, what a kernel may do with an argument.
"""

from typing import Protocol, TypeVar, overload

_Element = TypeVar("_Element", int, float)
_Row_co = TypeVar("_Row_co", covariant=True)


class _Vector(Protocol[_Element]):
    @property
    def shape(self) -> tuple[int]: ...
    def __len__(self) -> int: ...
    def __getitem__(self, index: int, /) -> _Element: ...
    def __setitem__(self, index: int, value: _Element, /) -> None: ...


class _Matrix(Protocol[_Element, _Row_co]):
    @property
    def shape(self) -> tuple[int, int]: ...
    def __len__(self) -> int: ...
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
