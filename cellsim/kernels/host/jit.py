"""From the text of a kernel's numerics to a function of the host that Python can call cheaply.

Numba compiles the text, and the machine code is cached. Loading that code needs only LLVM's linker, and
takes a small part of the time that Numba's own cache would.
"""

import ctypes
import functools
import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from cellsim.errors import InputError
from cellsim.kernels.cache import cached, compiler_digest

_ENTRY = "numerics"
_SETTINGS = ("OPT", "LOOP_VECTORIZE", "CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "DEBUGINFO")
_PROTOTYPE = ctypes.PYFUNCTYPE(ctypes.c_int64, ctypes.c_char_p)
_listeners: ContextVar[tuple[Callable[[str], object], ...]] = ContextVar("listeners", default=())


@contextmanager
def announce(callback: Callable[[str], object]) -> Iterator[None]:
    """Meanwhile, call `callback` with a kernel's name before each compilation that the cache cannot spare."""
    token = _listeners.set((*_listeners.get(), callback))
    try:
        yield
    finally:
        _listeners.reset(token)


def tell_listeners(name: str) -> None:
    """Say to those who asked, by `announce`, that `name` is about to be compiled."""
    for callback in _listeners.get():
        callback(name)


@functools.cache
def load(name: str, text: str) -> Callable[[bytes], int]:
    """The function that `text` defines. It takes the argument block."""
    settings = [os.environ.get(f"NUMBA_{setting}") for setting in _SETTINGS]
    helpers = compiler_digest("host/intrinsics.py", "host/single.py", "host/layout.py")
    key = f"{_host()} {llvmlite.__version__} {settings} {helpers}"
    code = cached("code", key + text, lambda: _compile(name, text))
    linker = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
    linker.add_object_file(llvm.ObjectFileRef.from_data(code))
    linker.finalize_object()
    function = _PROTOTYPE(linker.get_function_address(_ENTRY))
    vars(function)["linker"] = linker  # It owns the memory that the code is in.
    return function


def _compile(name: str, text: str) -> bytes:
    tell_listeners(name)
    # Imported here, because a run that finds all its kernels in the cache does not need them.
    import numba

    from cellsim.kernels.host import intrinsics, single

    if numba.config.DISABLE_JIT:
        raise InputError(f"kernel {name} cannot be compiled while NUMBA_DISABLE_JIT is set")
    scope = {"inf": math.inf, "nan": math.nan, "sqrt": math.sqrt, **vars(intrinsics), **vars(single)}
    scope |= {kind.__name__: kind for kind in (np.int64, np.float32, np.float64)}
    exec(text, scope)
    signature = numba.int64(numba.types.CPointer(numba.int64))
    # Inlined into its C wrapper, the function is seen never to raise, and so needs nothing of Python.
    function = numba.cfunc(signature, error_model="numpy", forceinline=True, _nrt=False)(scope[_ENTRY])
    module = llvm.parse_assembly(function.inspect_llvm())
    for each in module.functions:
        if each.name == function.native_name:
            each.name = _ENTRY
    return bytes(_target_machine().emit_object(module))


@functools.cache
def _host() -> tuple[str, str, str]:
    """The host's triple, processor and features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot ask every system.
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def _target_machine() -> Any:
    triple, processor, features = _host()
    target = llvm.Target.from_triple(triple)
    return target.create_target_machine(processor, features, opt=3, codemodel="jitdefault", jit=True)
