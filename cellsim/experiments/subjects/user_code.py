"""The user's own code: how it is told from installed code, sent to a worker, and recognised again.

A worker cannot import a notebook, a script or a file that it lacks. So the user's functions travel by value,
with all that they refer to. Installed code travels by name.
"""

from __future__ import annotations

import ast
import dis
import functools
import hashlib
import io
import linecache
import marshal
import os
import pickle
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from cellsim.errors import InputError

_CachedFunction = type(functools.cache(int))


@functools.cache
def _installed_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    # In a checkout, the simulator and the packages that extend it lie outside those folders.
    extensions = [entry.module.partition(".")[0] for entry in entry_points(group="cellsim.subjects")]
    for package in ["cellsim", *extensions]:
        folders += import_module(package).__path__
    return tuple(os.path.realpath(folder) + os.sep for folder in folders)


def is_users_file(name: str) -> bool:
    """Whether code with this file name belongs to neither Python, an installed package nor the simulator."""
    return not name.startswith("<frozen") and not os.path.realpath(name).startswith(_installed_folders())


def _is_users(value: object) -> bool:
    """Whether a module, or the module of a function or a class, is the user's."""
    module = value if isinstance(value, ModuleType) else sys.modules.get(getattr(value, "__module__", ""))
    if module is None or module.__name__ == "__main__":
        return True
    file = getattr(module, "__file__", None)
    return file is not None and file.endswith(".py") and is_users_file(file)


def _is_kernel(value: object) -> bool:
    from cellsim.kernels import Kernel

    return isinstance(value, Kernel)


def pack(function: Callable[..., Any]) -> bytes:
    """A function as bytes, from which `unpack` makes it again on any computer that has the simulator."""
    stream = io.BytesIO()
    packer = _Packer(stream)
    try:
        packer.dump(function)
    except (pickle.PicklingError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"{function.__name__} uses a global that cannot be sent to a worker ({error}); "
            "make that object inside the function"
        ) from None
    finally:
        for module in packer.modules:
            cloudpickle.unregister_pickle_by_value(module)
    return pickle.dumps((packer.sources, stream.getvalue()))


def unpack(packed: bytes) -> Callable[..., Any]:
    """The function that `pack` was given. Its text comes too, since kernels are compiled from their text."""
    sources, pickled = pickle.loads(packed)
    for name, lines in sources.items():
        linecache.cache[name] = (0, None, lines, name)
    function: Callable[..., Any] = pickle.loads(pickled)
    return function


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    """A pickler that takes the user's modules by value, and notes the text of their functions."""

    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        self.sources: dict[str, list[str]] = {}
        self.modules: list[ModuleType] = []

    def reducer_override(self, value: Any) -> Any:
        if _is_kernel(value):
            return _make_kernel, (value.source.function, value.options, _type_aliases(value.source))
        if isinstance(value, _CachedFunction) and _is_users(value):
            return functools.cache, (value.__wrapped__,)
        if isinstance(value, FunctionType | type | ModuleType) and _is_users(value):
            module = value if isinstance(value, ModuleType) else sys.modules.get(value.__module__)
            if module and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                self.modules.append(module)
        if isinstance(value, CodeType):
            self.sources[value.co_filename] = linecache.getlines(value.co_filename)
            return marshal.loads, (marshal.dumps(value),)  # cloudpickle would drop the file's name.
        return super().reducer_override(value)


def _type_aliases(source: Any) -> dict[str, type]:
    """The global types that a kernel's text names. Its code does not refer to those in annotations."""
    names = {node.id for node in ast.walk(source.definition) if isinstance(node, ast.Name)}
    scope = source.function.__globals__
    return {name: scope[name] for name in names if isinstance(scope.get(name), type)}


def _make_kernel(function: FunctionType, options: Any, aliases: dict[str, type]) -> object:
    from cellsim.kernels import kernel

    function.__globals__.update(aliases)
    return kernel(**vars(options))(function)


def digest(function: Callable[..., Any]) -> str:
    """A hash of a function's code, and of all the code and values of the user's that it refers to.

    Unlike a pickle, it is the same in every process, and in whichever cell of a notebook the code stands.
    """
    return hashlib.sha256(b"\0".join(_contents(function, {}))).hexdigest()


def _contents(value: Any, seen: dict[int, object]) -> Iterator[bytes]:
    """`seen` holds the objects that have been visited, so that a cycle ends."""
    if isinstance(value, bytes):
        yield value
    elif value is None or isinstance(value, str | int | float | complex):
        yield ascii(value).encode()
    elif isinstance(value, set | frozenset):
        yield from sorted(b"\0".join(_contents(item, dict(seen))) for item in value)
    elif isinstance(value, tuple) or id(value) not in seen:
        if not isinstance(value, tuple):  # Whether equal tuples are one object is up to the compiler.
            seen[id(value)] = value
        yield type(value).__name__.encode()
        for part in _parts(value):
            yield from _contents(part, seen)
        yield b"end"
    else:
        yield f"object {list(seen).index(id(value))}".encode()


def _parts(value: Any) -> list[Any]:
    """The values that make up an object."""
    if isinstance(value, tuple | list):
        return list(value)
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
    if _is_kernel(value):
        return [value.source.function, value.options, repr(value.source.parameters)]
    if isinstance(value, FunctionType | type | ModuleType | _CachedFunction) and not _is_users(value):
        return [getattr(value, "__module__", None), getattr(value, "__name__", None)]
    if isinstance(value, FunctionType):
        return _function_parts(value)
    if isinstance(value, type | ModuleType):
        members = {name: member for name, member in vars(value).items() if not name.startswith("__")}
        methods = [member for member in vars(value).values() if isinstance(member, FunctionType)]
        return [getattr(value, "__bases__", ()), members, methods]
    if isinstance(value, staticmethod | classmethod | _CachedFunction):
        return [value.__wrapped__]
    if isinstance(value, property):
        return [value.fget, value.fset]
    try:
        reduced = value.__reduce_ex__(4)
    except (TypeError, pickle.PicklingError):  # It has no state that can be read. `pack` judges that.
        return []
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _function_parts(function: FunctionType) -> list[Any]:
    instructions = list(_instructions(function.__code__))
    names = [each.argval for each in instructions if each.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
    used = {name: function.__globals__[name] for name in names if name in function.__globals__}
    enclosed = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # The variable has no value yet.
            enclosed.append(cell.cell_contents)
    # A module that the function imports only when it runs is not among its globals.
    folder = Path(function.__code__.co_filename).parent
    neighbours = [folder / f"{each.argval}.py" for each in instructions if each.opname == "IMPORT_NAME"]
    imported = [path.read_bytes() for path in neighbours if path.is_file()]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, used, enclosed, imported]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """The instructions of a function, and of the functions inside it."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
