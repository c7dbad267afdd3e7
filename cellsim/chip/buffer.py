"""Buffers: a program's opaque handles on bytes in main memory or a local store."""

from __future__ import annotations

import math
import operator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from cellsim.chip.native import address_of
from cellsim.chip.packets import LINE
from cellsim.errors import ProgramError
from cellsim.kernels.calling import Array

Shape = int | tuple[int, ...]
Index = int | tuple[int, int]
Knowledge = NDArray[np.int64]
"""A vector clock of the race checker: what is known to have finished."""

PAGE = 4096
"""The race checker files accesses by pages of this many bytes."""


@dataclass(frozen=True, eq=False)
class Space:
    """Main memory or one local store."""

    owner: str
    stop: int
    """Its place on the ring."""
    chip: object
    """Tells the spaces of one chip from those of another."""


class Allocation:
    """The bytes behind a buffer and all its views. Their host address is the simulated one, modulo a line."""

    __slots__ = (
        "address",
        "cached",
        "data",
        "history",
        "name",
        "owner",
        "pages",
        "pointer",
        "published",
        "space",
        "volatile",
    )

    def __init__(self, name: str, space: Space, address: int, size: int, volatile: bool) -> None:
        self.name, self.owner, self.address, self.volatile = name, space.owner, address, volatile
        self.space: Space | None = space
        """None once it is freed."""
        padded = np.zeros(size + LINE, np.uint8)
        start = -address_of(padded) % LINE
        self.data = padded[start : start + size]
        self.pointer = address_of(padded) + start
        self.pages = np.zeros(size // PAGE + 1, np.int32)
        self.history = address_of(self.pages)
        """Where the race checker keeps the first past access of each page."""
        self.published: Knowledge | None = None
        """What the writers of a volatile buffer knew, which its readers learn."""
        self.cached: NDArray[np.int64] | None = None
        """When each line last entered the PPE's caches; None if the PPE has touched none."""


class Buffer(Array):
    """A vector or matrix in main memory or a local store.

    Indexing gives views, as in NumPy, never values: only a kernel, a DMA, `load` or `store` reaches those.
    """

    __slots__ = ("allocation", "contiguous", "nbytes")

    def __init__(
        self, allocation: Allocation, pointer: int, dtype: np.dtype[Any], shape: tuple[int, ...], stride: int
    ) -> None:
        self.allocation = allocation
        self.pointer = pointer
        self.dtype = dtype
        self.shape = shape
        self.stride = stride
        width = shape[-1] * dtype.itemsize
        self.nbytes = nbytes = width if len(shape) == 1 else width * shape[0]
        self.contiguous = nbytes <= width or stride == width

    @property
    def name(self) -> str:
        """The name that it was allocated under."""
        return self.allocation.name

    @property
    def owner(self) -> str:
        """`memory`, or the name of the SPE in whose local store it lies."""
        return self.allocation.owner

    @property
    def address(self) -> int:
        """The address of its first byte, in its owner's space."""
        return self.allocation.address + self.pointer - self.allocation.pointer

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<Buffer {self.name!r} {self.dtype}{list(self.shape)} at {self.owner}:{self.address:#x}>"

    def __getitem__(self, key: int | slice | tuple[int | slice, slice]) -> Buffer:
        shape, dtype, stride, pointer = self.shape, self.dtype, self.stride, self.pointer
        if type(key) is slice:
            start, stop, step = key.indices(shape[0])
            if step == 1:
                shape = (stop - start if stop > start else 0, *shape[1:])
                return Buffer(self.allocation, pointer + start * stride, dtype, shape, stride)
        elif len(shape) == 2 and type(key) is not tuple:
            return Buffer(
                self.allocation, pointer + self._row(key) * stride, dtype, shape[1:], dtype.itemsize
            )
        elif len(shape) == 2 and type(key) is tuple and len(key) == 2 and type(key[1]) is slice:
            rows, size = key[0], dtype.itemsize
            start, stop, step = key[1].indices(shape[1])
            pointer, columns = pointer + start * size, stop - start if stop > start else 0
            if step == 1 and type(rows) is not slice:
                return Buffer(self.allocation, pointer + self._row(rows) * stride, dtype, (columns,), size)
            if step == 1 and type(rows) is slice:
                start, stop, step = rows.indices(shape[0])
                if step == 1:
                    shape = (stop - start if stop > start else 0, columns)
                    return Buffer(self.allocation, pointer + start * stride, dtype, shape, stride)
        raise ProgramError(
            f"{self!r} has no view [{key}]: take b[a:b], or of a matrix b[i], b[i, c:d] or b[a:b, c:d], "
            "without steps; one value is read with `await unit.load(buffer, index)`"
        )

    def _row(self, index: Any) -> int:
        row, rows = operator.index(index), self.shape[0]
        if not -rows <= row < rows:
            raise ProgramError(f"{self!r} has no row {row}")
        return row + rows if row < 0 else row

    def reshape(self, *shape: Shape) -> Buffer:
        """The same contiguous elements in another shape. One extent may be -1."""
        extents = extents_of(shape[0] if len(shape) == 1 else shape)
        count = self.nbytes // self.dtype.itemsize
        if extents.count(-1) == 1 and (known := -math.prod(extents)) > 0:
            extents = tuple(count // known if extent == -1 else extent for extent in extents)
        if not self.contiguous or min(extents) < 0 or math.prod(extents) != count:
            raise ProgramError(
                f"{self!r} is not {list(extents)} contiguous elements, so it cannot be reshaped"
            )
        return dense(self.allocation, self.pointer, self.dtype, extents)

    def view(self, dtype: DTypeLike) -> Buffer:
        """The same bytes as elements of another type."""
        kind = element_type(dtype)
        width, rows = self.shape[-1] * self.dtype.itemsize, self.shape[:-1]
        stride = self.stride if rows else kind.itemsize
        if (width | self.pointer | stride) % kind.itemsize:
            raise ProgramError(f"the rows of {self!r} do not start and end on whole elements of {kind}")
        return Buffer(self.allocation, self.pointer, kind, (*rows, width // kind.itemsize), stride)


def dense(allocation: Allocation, pointer: int, dtype: np.dtype[Any], shape: tuple[int, ...]) -> Buffer:
    """A buffer without gaps between its rows."""
    return Buffer(allocation, pointer, dtype, shape, math.prod(shape[1:]) * dtype.itemsize)


def extents_of(shape: Any) -> tuple[int, ...]:
    """A shape as one or two Python integers."""
    try:
        extents = tuple(map(operator.index, shape if isinstance(shape, tuple | list) else (shape,)))
    except TypeError:
        extents = ()
    if len(extents) not in (1, 2):
        raise ProgramError(f"a buffer's shape is one or two whole numbers, not {shape!r}")
    return extents


def element_type(dtype: DTypeLike) -> np.dtype[Any]:
    """`dtype`, if a buffer can hold it."""
    kind = np.dtype(dtype)
    if not kind.isnative or not (kind.kind in "iu" or kind.char in "fd"):
        raise ProgramError(f"a buffer holds integers, float32 or float64, not {kind}")
    return kind


def element_offset(buffer: Buffer, index: Any) -> int:
    """Where one element is, in bytes from the start of the allocation."""
    shape, start = buffer.shape, buffer.pointer - buffer.allocation.pointer
    try:
        if len(shape) == 1:
            if 0 <= (place := operator.index(index)) < shape[0]:
                return start + place * buffer.stride
        else:
            row, column = map(operator.index, index)
            if 0 <= row < shape[0] and 0 <= column < shape[1]:
                return int(start + row * buffer.stride + column * buffer.dtype.itemsize)
    except (TypeError, ValueError):
        pass
    raise ProgramError(f"{buffer!r} has no element {index!r}")


def contents(buffer: Buffer) -> NDArray[Any]:
    """The bytes of a buffer themselves, as an array. This is for the simulator, not for programs."""
    if not buffer.nbytes:
        return np.empty(buffer.shape, buffer.dtype)
    strides = (buffer.stride, buffer.dtype.itemsize)[: len(buffer.shape)]
    offset = buffer.pointer - buffer.allocation.pointer
    return np.ndarray(buffer.shape, buffer.dtype, buffer.allocation.data.data, offset, strides)
