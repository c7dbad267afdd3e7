"""The models' compiled code: Python functions over raw host memory, which are translated to machine code.

Each compiled model keeps its state in one NumPy record, and is called with that record's address. Compiled
code is a small subset of Python, and anything outside it is refused with its line:

- Numbers are 64-bit integers, which wrap around. A shift is by 0 to 63 bits.
- The other values are tuples, and the records and arrays that `array_at` gives. A variable keeps one type.
- A subscript is not checked, and does not count from the end.
- The statements are assignments, `if`, `while`, `for` over a range or a tuple, `break`, `continue` and
  `return`.
- A call is to another compiled function, to a primitive of this module, or to `abs`, `bool`, `divmod`, `int`,
  `max` or `min`. It gives every argument, by position.
- A global is a constant: an integer, a member of an `IntEnum`, a tuple, an array or a NumPy type.
"""

import ctypes
import functools
import inspect
import linecache
import pickle
from collections.abc import Callable, Iterator
from enum import EnumType
from typing import Any, NamedTuple, TypeVar

import numpy as np

from cellsim.native import jit
from cellsim.native.cache import source_digest

Record = Any
"""A NumPy record, or an array of them, as compiled code sees it: fields are attributes."""

_Function = TypeVar("_Function", bound=Callable[..., Any])
_TRANSLATOR = source_digest("native/functions.py", "native/translator.py", "native/values.py")


class _Source(NamedTuple):
    file_lines: list[str]
    """They are read on import, so they are those of the running code even if the file changes later."""
    is_inlined: bool


_sources: dict[Callable[..., Any], _Source] = {}
"""Every function that compiled code may call."""


def compiled(function: _Function) -> _Function:
    """Mark a function as compiled code. Python calls its machine code through `entry_point`."""
    return _mark(function, is_inlined=False)


def inner(function: _Function) -> _Function:
    """Mark a function as compiled code that is copied into each of its callers."""
    return _mark(function, is_inlined=True)


def _mark(function: _Function, is_inlined: bool) -> _Function:
    file = function.__code__.co_filename
    linecache.checkcache(file)
    _sources[function] = _Source(linecache.getlines(file, function.__globals__), is_inlined)
    return function


@functools.cache
def entry_point(function: Callable[..., int]) -> Callable[..., int]:
    """The machine code of a compiled function that takes only integers and returns one."""
    functions = [function]
    fingerprint: list[object] = []
    for each in functions:  # The list grows as callees are found.
        text, callees = _dependencies(each)
        functions += [callee for callee in dict.fromkeys(callees) if callee not in functions]
        fingerprint += [text, [functions.index(callee) for callee in callees]]

    def generate() -> Any:
        from cellsim.native.translator import translate  # Only a miss needs it.

        return jit.parse(translate(function, _sources, jit.ENTRY))

    parameters = [jit.WORD] * function.__code__.co_argcount
    return jit.load("the chip", f"{_TRANSLATOR} {fingerprint}", parameters, generate)


@functools.cache
def _dependencies(function: Callable[..., Any]) -> tuple[str, list[Callable[..., Any]]]:
    """A text that holds a function's bytecode and the constants that it names, and its compiled callees."""
    code = function.__code__
    parts = [
        _sources[function].is_inlined,
        code.co_argcount,
        code.co_code.hex(),
        code.co_names,
        code.co_consts,
    ]
    callees: list[Callable[..., Any]] = []
    for name, value in _outer_values(code.co_names, function.__globals__):
        if inspect.isfunction(value) and value in _sources:
            callees.append(value)
            parts.append(name)
        elif isinstance(value, EnumType):
            parts.append((name, list(value)))
        elif isinstance(value, int | np.integer | tuple | np.ndarray | np.dtype | type):
            parts.append((name, pickle.dumps(value).hex()))
        else:
            parts.append((name, getattr(value, "__name__", None)))
    return str(parts), callees


def _outer_values(names: tuple[str, ...], scope: dict[str, Any]) -> Iterator[tuple[str, object]]:
    """What each name would mean as a global, and as an attribute of each module that is such a global."""
    for name in names:
        if name in scope:
            yield name, scope[name]
            members = vars(scope[name]) if inspect.ismodule(scope[name]) else {}
            yield from ((f"{name}.{each}", members[each]) for each in names if each in members)


def array_at(address: int, shape: int | tuple[int, int], kind: Any) -> Record:
    """The array at a host address."""
    size = int(np.prod(shape)) * np.dtype(kind).itemsize
    return np.ndarray(shape, kind, (ctypes.c_char * size).from_address(address)).view(np.recarray)


def move_bytes(target: int, source: int, size: int) -> None:
    """C's `memmove`, between host addresses."""
    ctypes.memmove(target, source, size)


def lowest_bit(mask: int) -> int:
    """The position of the lowest bit that is set in a mask that is not zero."""
    return int(mask & -mask).bit_length() - 1


def bit_length(number: int) -> int:
    """The significant bits of a number that is not negative."""
    return int(number).bit_length()


def layout(integers: str, **others: Any) -> np.dtype[np.void]:
    """A record type: the 64-bit integers named in `integers`, and then `others` with their NumPy types."""
    return np.dtype([(name, np.int64) for name in integers.split()] + list(others.items()), align=True)


def new_record(kind: np.dtype[np.void]) -> tuple[Record, int]:
    """One record of zeros, and its host address."""
    array = np.zeros(1, kind)
    return array[0], address_of(array)


def address_of(array: np.ndarray[Any, Any]) -> int:
    """The host address at which an array starts."""
    return array.ctypes.data
