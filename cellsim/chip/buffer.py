"""Buffers: a program's opaque handles on bytes in main memory or a local store."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from cellsim.chip.bus.packets import LINE
from cellsim.chip.wait_queues import WaitQueue
from cellsim.errors import ProgramError
from cellsim.kernels.arguments import Array
from cellsim.native.functions import address_of, layout

Shape = int | tuple[int, ...]
Index = int | tuple[int, int]
VectorClock = NDArray[np.int64]
"""For the race checker: how far each strand of work is known to have finished."""

STRUCT_CODES = {np.dtype(order + code): order + code for order in "<>" for code in "bBhHiIqQfd"}
"""The format for `struct` of each type that a buffer can hold."""

_ELEMENT_TYPES: dict[type, np.dtype[Any]] = {kind.type: np.dtype(kind.type) for kind in STRUCT_CODES}

_BYTE = np.dtype(np.uint8)
_new = object.__new__

_PAGE_BITS = 14
"""The race checker records accesses by pages, which start this large and shrink where they are crowded."""


@dataclass(frozen=True, eq=False)
class Space:
    """Main memory or one local store."""

    owner: str
    stop: int
    """Its stop on the ring."""
    chip: object
    """Tells the spaces of one chip from those of another."""


DESCRIPTOR = layout("pointer address size stop chip volatile page_heads page_bits cached")
"""An allocation as compiled code sees it. `chip` is 0 once it is freed."""


class Allocation:
    """The bytes behind a buffer and all its views. Their host address is the simulated one, modulo a line."""

    def __init__(
        self, name: str, space: Space, address: int, data: NDArray[np.uint8], pointer: int, volatile: bool
    ) -> None:
        self.name = name
        self.owner = space.owner
        self.address = address
        self.volatile = volatile
        self.data = data
        self.memory = data.data
        """`data` in the form in which a few bytes are reached fastest."""
        self.pointer = pointer
        self.space: Space | None = space
        """None once it is freed."""
        self.pages = np.zeros((len(data) >> _PAGE_BITS) + 1, np.int32)
        """For the race checker: the first past access of each page."""
        self.released: VectorClock | None = None
        """The joined vector clocks of a volatile buffer's writers, which its readers acquire."""
        self.spinners = WaitQueue()
        """The units that wait for a volatile buffer to change."""
        self.cached: NDArray[np.int64] | None = None
        """When each line was last used in the PPE's two caches, or 0. It is None until the PPE uses one."""
        pages = address_of(self.pages)
        self._record = np.array(
            [(pointer, address, len(data), space.stop, id(space.chip), volatile, pages, _PAGE_BITS, 0)],
            DESCRIPTOR,
        )
        self.descriptor = address_of(self._record)

    def new_line_table(self) -> int:
        """Make the table `cached`, with a spare entry before and after it, and give its address."""
        self.cached = np.zeros((len(self.data) // LINE + 3, 2), np.int64)[1:-1]
        self._record["cached"] = address_of(self.cached)
        return address_of(self.cached)

    def invalidate(self, start: int, size: int) -> None:
        """Remove from the PPE's caches the lines that an SPE has written."""
        if self.cached is not None and size:
            self.cached[start // LINE : (start + size - 1) // LINE + 1] = 0

    def quarter_pages(self) -> NDArray[np.int32]:
        """Change to empty pages of a quarter of the size, and return the old ones."""
        old = self.pages
        self.pages = np.zeros(4 * len(self.pages), np.int32)
        self._record["page_heads"] = address_of(self.pages)
        self._record["page_bits"] -= 2
        return old

    def free(self) -> None:
        """Make any later use an error."""
        self.space = None
        self._record["chip"] = 0


class Buffer(Array):
    """A vector or matrix in main memory or a local store.

    Indexing gives views, as in NumPy, never values: only a kernel, a DMA, `load` or `store` reaches those.
    """

    __slots__ = ("allocation", "extent", "nbytes")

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
        self.extent = nbytes if stride == width or nbytes <= width else -1
        """`nbytes` if it is contiguous, else -1."""

    @property
    def contiguous(self) -> bool:
        """Whether there are no gaps between its rows."""
        return self.extent >= 0

    @property
    def name(self) -> str:
        """The name that it was allocated under."""
        return self.allocation.name

    @property
    def owner(self) -> str:
        """`memory`, or the name of the SPE in whose local store it lies."""
        return self.allocation.owner

    @property
    def offset(self) -> int:
        """The distance of its first byte from the start of its allocation."""
        return self.pointer - self.allocation.pointer

    @property
    def address(self) -> int:
        """The address of its first byte, in its owner's space."""
        return self.allocation.address + self.pointer - self.allocation.pointer

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<Buffer {self.name!r} {self.dtype}{list(self.shape)} at {self.owner}:{self.address:#x}>"

    def __getitem__(self, key: int | slice | tuple[int | slice, slice]) -> Buffer:
        shape = self.shape
        if type(key) is not slice or len(shape) == 2:
            return self._part_of_matrix(key)
        # Views of vectors are made in inner loops, so this spells out what __init__ would do.
        if key.step is not None:
            raise self._no_view(key)
        start, stop, _ = key.indices(shape[0])
        length = stop - start if stop > start else 0
        view = _new(Buffer)
        view.allocation = self.allocation
        view.dtype = self.dtype
        view.stride = itemsize = self.stride
        view.pointer = self.pointer + start * itemsize
        view.shape = (length,)
        view.nbytes = view.extent = length * itemsize
        return view

    def _part_of_matrix(self, key: Any) -> Buffer:
        if len(self.shape) == 1:
            raise self._no_view(key)
        height, columns = self.shape
        pointer = self.pointer
        itemsize = self.dtype.itemsize
        rows = key
        if type(key) is tuple:
            if len(key) != 2 or type(key[1]) is not slice or key[1].step is not None:
                raise self._no_view(key)
            rows, span = key
            start, stop, _ = span.indices(columns)
            pointer += start * itemsize
            columns = stop - start if stop > start else 0
        if type(rows) is slice:
            if rows.step is not None:
                raise self._no_view(key)
            start, stop, _ = rows.indices(height)
            block = (stop - start if stop > start else 0, columns)
            return Buffer(self.allocation, pointer + start * self.stride, self.dtype, block, self.stride)
        if type(rows) is not int or not 0 <= rows < height:
            rows = self._row(rows)
        return vector(self.allocation, pointer + rows * self.stride, self.dtype, columns)

    def __iter__(self) -> Iterator[Buffer]:
        """The rows of a matrix."""
        return map(self.__getitem__, range(len(self)))

    def _row(self, index: Any) -> int:
        if not isinstance(index, int | np.integer) or not -len(self) <= index < len(self):
            raise ProgramError(f"{self!r} has no row {index!r}")
        return int(index) % len(self)

    def _no_view(self, key: object) -> ProgramError:
        return ProgramError(
            f"{self!r} has no view [{key}]: take b[a:b], or of a matrix b[i], b[i, c:d] or b[a:b, c:d], "
            "without steps; one value is read with `await unit.load(buffer, index)`"
        )

    def reshape(self, *shape: Shape) -> Buffer:
        """The same contiguous elements in another shape. One extent may be -1."""
        if shape == (-1,) and self.extent >= 0:
            return vector(self.allocation, self.pointer, self.dtype, self.nbytes // self.dtype.itemsize)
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
        if len(self.shape) == 1 and not (self.nbytes | self.pointer) % kind.itemsize:
            return vector(self.allocation, self.pointer, kind, self.nbytes // kind.itemsize)
        width = self.shape[-1] * self.dtype.itemsize
        rows = self.shape[:-1]
        stride = self.stride if rows else kind.itemsize
        if (width | self.pointer | stride) % kind.itemsize:
            raise ProgramError(f"the rows of {self!r} do not start and end on whole elements of {kind}")
        return Buffer(self.allocation, self.pointer, kind, (*rows, width // kind.itemsize), stride)


def vector(allocation: Allocation, pointer: int, dtype: np.dtype[Any], length: int) -> Buffer:
    """A buffer of one dimension. This is quicker than calling the class."""
    view = _new(Buffer)
    view.allocation = allocation
    view.pointer = pointer
    view.dtype = dtype
    view.shape = (length,)
    view.stride = itemsize = dtype.itemsize
    view.nbytes = view.extent = length * itemsize
    return view


def byte_span(buffer: Buffer, start: int, size: int) -> Buffer:
    """Up to `size` bytes of a contiguous buffer, from its byte `start`."""
    if not 0 <= start <= buffer.extent:
        raise ProgramError(f"{buffer!r} is not contiguous, or has no byte {start}")
    left = buffer.extent - start
    return vector(buffer.allocation, buffer.pointer + start, _BYTE, size if size < left else left)


def dense(allocation: Allocation, pointer: int, dtype: np.dtype[Any], shape: tuple[int, ...]) -> Buffer:
    """A buffer without gaps between its rows."""
    if len(shape) == 1:
        return vector(allocation, pointer, dtype, shape[0])
    return Buffer(allocation, pointer, dtype, shape, shape[1] * dtype.itemsize)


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
    """Return `dtype`, or raise an error if a buffer cannot hold it. It may have either byte order."""
    if type(dtype) is type and dtype in _ELEMENT_TYPES:
        return _ELEMENT_TYPES[dtype]
    kind = np.dtype(dtype)
    if kind not in STRUCT_CODES:
        raise ProgramError(f"a buffer holds integers, float32 or float64, not {kind}")
    return kind


def element_offset(buffer: Buffer, index: Any) -> int:
    """Where one element is, in bytes from the start of the allocation."""
    shape = buffer.shape
    start = buffer.pointer - buffer.allocation.pointer
    try:
        if len(shape) == 1:
            if 0 <= (position := operator.index(index)) < shape[0]:
                return start + position * buffer.stride
        else:
            row, column = map(operator.index, index)
            if 0 <= row < shape[0] and 0 <= column < shape[1]:
                return int(start + row * buffer.stride + column * buffer.dtype.itemsize)
    except (TypeError, ValueError):
        pass
    raise ProgramError(f"{buffer!r} has no element {index!r}")


def rows_of(buffer: Buffer) -> tuple[int, int, int, int]:
    """The offset, width, stride and number of a buffer's rows. A contiguous buffer counts as one row."""
    offset = buffer.pointer - buffer.allocation.pointer
    if buffer.extent >= 0:
        return offset, buffer.nbytes, buffer.nbytes, 1
    return offset, buffer.nbytes // buffer.shape[0], buffer.stride, buffer.shape[0]


def contents(buffer: Buffer) -> NDArray[Any]:
    """The bytes of a buffer themselves, as an array. This is for the simulator, not for programs."""
    if not buffer.nbytes:
        return np.empty(buffer.shape, buffer.dtype)
    strides = (buffer.stride, buffer.dtype.itemsize)[: len(buffer.shape)]
    return np.ndarray(buffer.shape, buffer.dtype, buffer.allocation.memory, buffer.offset, strides)
