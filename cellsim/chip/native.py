"""What the chip's Numba code needs beyond Numba itself: raw host memory, and calls that cost little.

Each compiled model keeps its state in one NumPy record, and is called with that record's address.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, event, types
from numba.extending import intrinsic

from cellsim.kernels.cache import folder
from cellsim.kernels.host.jit import tell_listeners

Record = Any
"""A NumPy record, or an array of them, as compiled code sees it: fields are attributes."""

_F = TypeVar("_F", bound=Callable[..., Any])
_BYTE_POINTER = ir.IntType(8).as_pointer()
_PART = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_COMPILED_FILES = ("buffer", "caches", "native", "bus/packets", "dma/queues", "dma/rules", "races/shadow")
_SOURCES = b"".join((Path(__file__).parent / f"{name}.py").read_bytes() for name in _COMPILED_FILES)
_VERSION = hashlib.sha256(_SOURCES).hexdigest()[:12]


def compiled(function: _F) -> _F:
    """Compile on first use, and keep the result on disk."""
    # Numba's cache notices a change only in the function's own file, but it files the code by this name.
    function.__qualname__ += f"_{_VERSION}"
    dispatcher = numba.njit(error_model="numpy", no_cfunc_wrapper=True)(function)
    settings: Any = numba.config
    users_folder = settings.CACHE_DIR
    settings.CACHE_DIR = users_folder or str(folder().with_name("chip"))  # not inside the installation
    with suppress(RuntimeError):  # no folder can be written, so every process compiles
        dispatcher.enable_caching()
    settings.CACHE_DIR = users_folder
    return cast(_F, dispatcher)


def inner(function: _F) -> _F:
    """A part of a compiled function, never called from Python."""
    return cast(_F, numba.njit(forceinline=True, **_PART)(function))


def called(function: _F) -> _F:
    """Like `inner`, for a part that is too large to copy into each of its callers."""
    return cast(_F, numba.njit(**_PART)(function))


def entry_point(function: Callable[..., int]) -> Callable[..., int]:
    """The machine code of `function`, which takes only integers, without the cost of Numba's dispatch."""
    dispatcher: Any = function
    with event.install_listener("numba:compile", _Announcer()):
        code = dispatcher.compile((types.int64,) * dispatcher.py_func.__code__.co_argcount)
    return cast(Callable[..., int], code)


class _Announcer(event.Listener):  # type: ignore[misc]
    """Passes on to `kernels.compiling.announce` that Numba's cache has failed."""

    def on_start(self, happening: object) -> None:
        tell_listeners("the chip")

    def on_end(self, happening: object) -> None:
        pass


def layout(integers: str, **others: Any) -> np.dtype[np.void]:
    """A record of the 64-bit integers named in `integers`, then of `others` by NumPy type."""
    return np.dtype([(name, np.int64) for name in integers.split()] + list(others.items()), align=True)


def new_record(kind: np.dtype[np.void]) -> tuple[Record, int]:
    """One record of zeros, and its host address."""
    array = np.zeros(1, kind)
    return array[0], address_of(array)


def address_of(array: np.ndarray[Any, Any]) -> int:
    """Where an array starts in host memory."""
    return array.ctypes.data


def _as_pointer(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], _BYTE_POINTER)

    return types.voidptr(types.int64), generate


def _move_bytes(typing_context: Any, target: Any, source: Any, size: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        to, start = (builder.inttoptr(value, _BYTE_POINTER) for value in values[:2])
        cgutils.raw_memmove(builder, to, start, values[2], 1)

    return types.void(types.int64, types.int64, types.int64), generate


def _lowest_bit(typing_context: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.Constant(ir.IntType(1), 0))

    return types.int64(types.int64), generate


_pointer_to = intrinsic(_as_pointer)
move_bytes = intrinsic(_move_bytes)
"""`move_bytes(target, source, size)`: C's memmove between host addresses."""
lowest_bit = intrinsic(_lowest_bit)
"""`lowest_bit(mask)`: the position of the lowest bit that is set."""


@inner
def array_at(address: int, shape: int | tuple[int, int], kind: Any) -> Record:
    """The array at a host address."""
    return numba.carray(_pointer_to(address), shape, kind)


@inner
def index(number: int) -> Any:
    """A subscript that is known not to be negative, which spares Numba's test for that."""
    return np.uint64(number)
