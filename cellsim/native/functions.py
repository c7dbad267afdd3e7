"""The models' compiled code: Python functions over raw host memory, which Numba translates.

Each compiled model keeps its state in one NumPy record, and is called with that record's address. Compiled
code cannot allocate memory, and any exception in it reaches Python as a `RuntimeError`.

This is the only module that uses Numba, and only when the cache lacks a function. Numba gives LLVM code,
which is compiled, cached and loaded just as a kernel's is.
"""

import contextlib
import ctypes
import dis
import functools
import inspect
import os
import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from enum import EnumType
from importlib.metadata import version
from pathlib import Path
from types import CodeType
from typing import Any, TypeVar

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir

from cellsim.errors import InputError
from cellsim.native import jit
from cellsim.native.cache import source_digest

Record = Any
"""A NumPy record, or an array of them, as compiled code sees it: fields are attributes."""

_Function = TypeVar("_Function", bound=Callable[..., Any])
_SOURCE = source_digest("native/functions.py")
_IRRELEVANT_SETTINGS = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS")
_MESSAGE = "the chip's compiled code raised an exception"

# This is all that we use of Numba's internals: the calling convention of the function behind a `cfunc`, and
# the names of the two functions that count references. No array here owns its memory, so those do nothing.
_ADAPTER = """
@message = constant [{length} x i8] c"{message}\\00"
@cellsim_RuntimeError = external global i8
declare void @PyErr_SetString(i8*, i8*)
declare i32 @translated(i64*, i8**{arguments})

define i64 @{entry}({parameters}) {{
    %result = alloca i64
    %exception = alloca i8*
    %status = call i32 @translated(i64* %result, i8** %exception{arguments})
    %has_returned = icmp eq i32 %status, 0
    br i1 %has_returned, label %returned, label %raised
returned:
    %value = load i64, i64* %result
    ret i64 %value
raised:
    %text = bitcast [{length} x i8]* @message to i8*
    call void @PyErr_SetString(i8* @cellsim_RuntimeError, i8* %text)
    ret i64 -1
}}

define void @NRT_incref(i8* %array) alwaysinline {{ ret void }}
define void @NRT_decref(i8* %array) alwaysinline {{ ret void }}
"""

_is_inlined: dict[Callable[..., Any], bool] = {}
"""Every function that compiled code may call, and whether it is copied into its callers."""


def compiled(function: _Function) -> _Function:
    """Mark a function as compiled code. Python calls its machine code through `entry_point`."""
    _is_inlined[function] = False
    return function


def inner(function: _Function) -> _Function:
    """Mark a function as compiled code that is copied into each of its callers."""
    _is_inlined[function] = True
    return function


@functools.cache
def entry_point(function: Callable[..., int]) -> Callable[..., int]:
    """The machine code of a compiled function that takes only integers and returns one."""
    key, functions = _identify(function)
    parameters = [jit.WORD] * function.__code__.co_argcount
    return jit.load("the chip", key, parameters, lambda: _translate(functions))


@functools.cache
def compile_on_another_core(*functions: Callable[..., int]) -> None:
    """Have another process put these entry points in the cache, while this one compiles something else.

    If `entry_point` asks for one too soon, it waits at the cache's lock. A failure loses nothing.
    """
    missing = [each for each in functions if not jit.is_compiled(_identify(each)[0])]
    if missing and (os.cpu_count() or 1) > 1:
        names = [f"{each.__module__}:{each.__name__}" for each in missing]
        threading.Thread(target=_run_compiler, args=(names,), daemon=True).start()


def _run_compiler(names: list[str]) -> None:
    import subprocess

    program = (
        f"import sys, pkgutil; sys.path[:] = {sys.path!r}; from {__name__} import entry_point; "
        f"[entry_point(pkgutil.resolve_name(name)) for name in {names!r}]"
    )
    with contextlib.suppress(OSError):
        subprocess.run([sys.executable, "-c", program], stdin=subprocess.DEVNULL, capture_output=True)


@functools.cache
def _identify(function: Callable[..., int]) -> tuple[str, list[Callable[..., Any]]]:
    """A text that holds all that a function's machine code depends on, and the function with its callees."""
    functions = [function]
    fingerprint: list[object] = []
    for each in functions:  # The list grows as callees are found.
        fingerprint += [each.__defaults__, _is_inlined.get(each)]
        for part in _dependencies(each, each.__code__):
            if inspect.isfunction(part) and part in _is_inlined:
                if part not in functions:
                    functions.append(part)
                fingerprint.append(functions.index(part))
            else:
                fingerprint.append(pickle.dumps(part))
    return f"{_compiler()} {fingerprint}", functions


def _dependencies(function: Callable[..., Any], code: CodeType) -> Iterator[object]:
    """All that Numba reads of a function: its bytecode, its constants and the outer values that it names."""
    yield f"{code.co_argcount} {code.co_code.hex()} {code.co_names}"
    yield from (cell.cell_contents for cell in function.__closure__ or ())
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _dependencies(function, constant)
        else:
            yield repr(constant)
    value = None
    for instruction in dis.get_instructions(code):
        if instruction.opname == "LOAD_GLOBAL":
            value = function.__globals__.get(instruction.argval)
        elif instruction.opname in ("LOAD_ATTR", "LOAD_METHOD") and inspect.ismodule(value):
            value = getattr(value, instruction.argval)
        elif instruction.opname == "LOAD_ATTR" and isinstance(value, EnumType):
            value = getattr(value, instruction.argval).value
        else:
            continue
        if not inspect.ismodule(value):
            yield value


@functools.cache
def _compiler() -> str:
    """The versions, settings and source that shape Numba's translation of any function."""
    settings = sorted(
        (name, value)
        for name, value in os.environ.items()
        if name.startswith("NUMBA_") and name not in _IRRELEVANT_SETTINGS
    )
    settings_file = Path(".numba_config.yaml")
    stored_settings = settings_file.read_bytes() if os.access(settings_file, os.R_OK) else b""
    return f"{version('numba')} {np.__version__} {settings} {stored_settings!r} {_SOURCE}"


def _translate(functions: list[Callable[..., Any]]) -> Any:
    """The LLVM module of the first function, which calls the others."""
    import numba

    if numba.config.DISABLE_JIT:
        raise InputError("the chip cannot be compiled while NUMBA_DISABLE_JIT is set; unset it")
    _register_primitives()
    for callee in functions[1:]:
        _register(callee)
    parameters = [f"i64 %argument{n}" for n in range(functions[0].__code__.co_argcount)]
    translated = numba.cfunc(numba.int64(*[numba.int64] * len(parameters)), error_model="numpy")(functions[0])
    module = llvm.parse_assembly(translated.inspect_llvm())
    module.get_function(translated.native_name.removeprefix("cfunc.")).name = "translated"
    adapter = _ADAPTER.format(
        entry=jit.ENTRY,
        parameters=", ".join(parameters),
        arguments=", ".join(["", *parameters]),
        message=_MESSAGE,
        length=len(_MESSAGE) + 1,
    )
    module.link_in(llvm.parse_assembly(adapter))
    return module


@functools.cache
def _register(function: Callable[..., Any]) -> None:
    from numba.extending import register_jitable

    register_jitable(forceinline=_is_inlined[function], error_model="numpy")(function)


@functools.cache
def _register_primitives() -> None:
    """Give Numba the compiled forms of `array_at`, `move_bytes`, `lowest_bit` and `bit_length`."""
    from numba import carray, types
    from numba.extending import intrinsic, overload

    def emit_pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], jit.POINTER)

    def emit_move(context: Any, builder: Any, signature: Any, values: Any) -> None:
        memmove = builder.module.declare_intrinsic("llvm.memmove", [jit.POINTER, jit.POINTER, jit.WORD])
        builder.call(memmove, [*values, ir.IntType(1)(0)])

    def emit_lowest_bit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    def emit_leading_zeros(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ctlz(values[0], ir.IntType(1)(0))

    word = types.int64
    pointer = intrinsic(lambda _, address: (types.voidptr(word), emit_pointer))
    move = intrinsic(
        lambda _, target, source, size: (types.void(types.voidptr, types.voidptr, word), emit_move)
    )
    trailing_zeros = intrinsic(lambda _, mask: (word(word), emit_lowest_bit))
    leading_zeros = intrinsic(lambda _, number: (word(word), emit_leading_zeros))

    def register(primitive: Callable[..., Any], form: Callable[..., Any]) -> None:
        overload(primitive, jit_options={"forceinline": True}, strict=False)(lambda *_: form)

    register(array_at, lambda address, shape, kind: carray(pointer(address), shape, kind))
    register(move_bytes, lambda target, source, size: move(pointer(target), pointer(source), size))
    register(lowest_bit, lambda mask: trailing_zeros(mask))
    register(bit_length, lambda number: 64 - leading_zeros(number))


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


@inner
def index(number: int) -> Any:
    """A subscript that is known not to be negative, which spares Numba's test for that."""
    return np.uint64(number)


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
