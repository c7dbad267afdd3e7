"""The just-in-time compiler, which turns an LLVM module into a function that Python can call.

Kernels and the chip's own compiled code both come through here. The machine code is cached. It is called as
a built-in function, through CPython's stable ABI, because a call through `ctypes` costs several times more.
"""

import ctypes
import functools
import hashlib
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

import llvmlite
import llvmlite.binding as llvm
from llvmlite import ir

from cellsim.errors import ProgramError
from cellsim.native.cache import cached, is_cached, source_digest

WORD = ir.IntType(64)
POINTER = ir.IntType(8).as_pointer()
ENTRY = "entry"
"""The name of the function in a module that Python is to call. It returns a `WORD`.

As in CPython's own functions, -1 with an exception set means failure.
"""

_SOURCE = source_digest("native/jit.py")
_METH_FASTCALL = 0x80
_PYTHON_API = {
    "PyBytes_AsString": ir.FunctionType(POINTER, [POINTER]),
    "PyErr_BadArgument": ir.FunctionType(ir.IntType(32), []),
    "PyErr_Occurred": ir.FunctionType(POINTER, []),
    "PyLong_AsLongLong": ir.FunctionType(WORD, [POINTER]),
    "PyLong_FromLongLong": ir.FunctionType(POINTER, [WORD]),
    "PyNumber_Long": ir.FunctionType(POINTER, [POINTER]),
    "PyObject_CallNoArgs": ir.FunctionType(POINTER, [POINTER]),
    "Py_DecRef": ir.FunctionType(ir.VoidType(), [POINTER]),
}
_PYTHON_SYMBOLS = {
    name: ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value
    for name in (*_PYTHON_API, "PyErr_SetString")
} | {"cellsim_RuntimeError": id(RuntimeError)}  # Numba gives `PyExc_RuntimeError` its own meaning.
"""The address of all that a module may use from outside itself."""
_listeners: ContextVar[tuple[Callable[[str], object], ...]] = ContextVar("listeners", default=())
_addresses: dict[str, int] = {}
_link_lock = threading.Lock()


class _PyMethodDef(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char_p),
        ("function", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


@contextmanager
def announce(callback: Callable[[str], object]) -> Iterator[None]:
    """Within the block, call `callback` with the name of whatever is about to be compiled."""
    token = _listeners.set((*_listeners.get(), callback))
    try:
        yield
    finally:
        _listeners.reset(token)


def load(name: str, key: str, parameters: Sequence[Any], generate: Callable[[], Any]) -> Callable[..., int]:
    """The function `ENTRY` of the module that `generate` gives. `key` holds all that the module depends on.

    A parameter is a `WORD`, for which Python passes an integer, or a `POINTER`, for which it passes bytes.
    """

    key = _with_compiler(key)
    symbol = f"wrapper_{hashlib.sha256(key.encode()).hexdigest()[:32]}"

    def compile_module() -> bytes:
        for callback in _listeners.get():
            callback(name)
        module = generate()
        module.link_in(parse(_wrapper(symbol, parameters)))
        return _object_code(name, symbol, module)

    address = _link(symbol, cached("code", key, compile_module))
    definition = _PyMethodDef(name.encode(), address, _METH_FASTCALL)
    prototype = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)
    new_function = prototype(("PyCFunction_NewEx", ctypes.pythonapi))
    # The function keeps its `self` alive, which is the definition.
    function: Callable[..., int] = new_function(ctypes.byref(definition), definition, None)
    return function


def is_compiled(key: str) -> bool:
    """Whether `load` would find this key in the cache."""
    return is_cached("code", _with_compiler(key))


def _with_compiler(key: str) -> str:
    return f"{_host()} {llvmlite.__version__} {llvm.llvm_version_info} {_SOURCE} {key}"


def parse(module: Any) -> Any:
    """LLVM's own form of a module that is text, or that `llvmlite.ir` has built."""
    return llvm.parse_assembly(str(module))


def call_python(builder: Any, address: Any) -> Any:
    """Call the Python object at an address without arguments, and give whether it raised an exception."""

    def call(name: str, argument: Any) -> Any:
        return builder.call(builder.module.declare_intrinsic(name, fnty=_PYTHON_API[name]), [argument])

    result = call("PyObject_CallNoArgs", builder.inttoptr(address, POINTER))
    call("Py_DecRef", result)  # which accepts a null pointer
    return builder.icmp_unsigned("==", result, POINTER(None))


def _wrapper(symbol: str, parameters: Sequence[Any]) -> Any:
    """A module with the built-in function that converts Python's arguments and calls `ENTRY`."""
    module = ir.Module()
    entry = ir.Function(module, ir.FunctionType(WORD, parameters), ENTRY)
    wrapper = ir.Function(module, ir.FunctionType(POINTER, [POINTER, POINTER.as_pointer(), WORD]), symbol)
    builder = ir.IRBuilder(wrapper.append_basic_block())
    null = POINTER(None)

    def call(name: str, *arguments: Any) -> Any:
        return builder.call(module.declare_intrinsic(name, fnty=_PYTHON_API[name]), arguments)

    def raise_if(operator: str, left: Any, right: Any) -> None:
        with builder.if_then(builder.icmp_signed(operator, left, right), likely=False):
            builder.ret(null)

    def raise_if_failed(word: Any) -> None:
        with builder.if_then(builder.icmp_signed("==", word, WORD(-1))):
            raise_if("!=", call("PyErr_Occurred"), null)

    _, objects, count = wrapper.args
    with builder.if_then(builder.icmp_signed("!=", count, WORD(len(parameters))), likely=False):
        call("PyErr_BadArgument")
        builder.ret(null)
    arguments = []
    for position, parameter in enumerate(parameters):
        given = builder.load(builder.gep(objects, [WORD(position)]))
        if parameter is POINTER:
            argument = call("PyBytes_AsString", given)
            raise_if("==", argument, null)
        else:
            integer = call("PyNumber_Long", given)
            raise_if("==", integer, null)
            argument = call("PyLong_AsLongLong", integer)
            call("Py_DecRef", integer)
            raise_if_failed(argument)
        arguments.append(argument)
    result = builder.call(entry, arguments)
    raise_if_failed(result)
    builder.ret(call("PyLong_FromLongLong", result))
    return module


def _object_code(name: str, wrapper: str, module: Any) -> bytes:
    """Optimise a module, keeping only what its wrapper needs, and emit its machine code."""
    machine = _target_machine()
    module.triple = machine.triple
    module.data_layout = str(machine.target_data)
    for symbol in (*module.functions, *module.global_variables):
        if not symbol.is_declaration and symbol.name != wrapper:
            symbol.linkage = "internal"
    module.verify()
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=3))
    passes.getModulePassManager().run(module, passes)
    for symbol in (*module.functions, *module.global_variables):
        if symbol.is_declaration and not symbol.name.startswith(("llvm.", *_PYTHON_SYMBOLS)):
            raise ProgramError(f"{name} cannot be compiled: its code needs {symbol.name} from a library")
    return bytes(machine.emit_object(module))


def _link(symbol: str, code: bytes) -> int:
    """Load object code into this process, where it stays, and give the address of its symbol."""
    with _link_lock:
        if symbol not in _addresses:
            engine = _engine()
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
            _addresses[symbol] = engine.get_function_address(symbol)
        return _addresses[symbol]


@functools.cache
def _engine() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())


@functools.cache
def _host() -> tuple[str, str, str]:
    """Set LLVM up, and give the host's triple, processor and features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    for name, address in _PYTHON_SYMBOLS.items():
        llvm.add_symbol(name, address)
    features = ""
    with suppress(RuntimeError):  # LLVM cannot find the features on every system.
        features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def _target_machine() -> Any:
    triple, processor, features = _host()
    target = llvm.Target.from_triple(triple)
    return target.create_target_machine(processor, features, opt=3, codemodel="jitdefault", jit=True)
