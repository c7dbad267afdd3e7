"""The loader of a workload's function, from the shipped package or from a file of the user's."""

from __future__ import annotations

import hashlib
import inspect
import linecache
import os
import pkgutil
import sys
import traceback
from collections.abc import Callable
from difflib import get_close_matches
from importlib import import_module
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any

import cellsim
from cellsim.errors import InputError, ProgramError
from cellsim.experiments.subjects.user_code import is_users_file

SHIPPED_PACKAGE = "cellsim.workloads"


def shipped_names() -> list[str]:
    """The workloads that come with the simulator. Each is a function in a module of the same name."""
    modules = pkgutil.iter_modules([os.path.join(cellsim.__path__[0], "workloads")])
    return [module.name for module in modules if not module.name.startswith("_")]


def unknown_workload(word: str) -> InputError:
    """The error for a word that names nothing."""
    names = shipped_names()
    nearest = "".join(f" (the nearest is {name})" for name in get_close_matches(word, names, 1))
    cause = "not a workload" if os.path.exists(word) else "no such file or workload"
    kinds = f"FILE.s, an SPU's ELF file, FILE.py:NAME or one of {', '.join(names)}"
    return InputError(f"{word}: {cause}{nearest}; a workload is {kinds}")


def load_shipped(name: str) -> Callable[..., Any]:
    """The function of a shipped workload."""
    function: Callable[..., Any] = getattr(import_module(f"{SHIPPED_PACKAGE}.{name}"), name)
    return function


def load_function(path: str, name: str) -> tuple[Callable[..., Any], bytes]:
    """The function `name` of a Python file, and the content of the file."""
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        cause = (
            "no such file" if isinstance(error, FileNotFoundError) else f"cannot be read: {error.strerror}"
        )
        raise InputError(f"{path}: {cause}") from None
    module = _execute(path, content)
    if name in vars(module):
        return vars(module)[name], content
    offered = [key for key, value in vars(module).items() if _looks_like_workload(value, module)]
    choices = " or ".join(f"{path}:{key}" for key in offered)
    advice = f"try {choices}" if offered else "a workload is a function whose first parameter is `chip`"
    raise InputError(
        f"{path} has no function {name!r}; {advice}" if name else f"{path}: name a function; {advice}"
    )


def failure_text(error: BaseException) -> str:
    """An exception, with the last line of the user's own code that led to it."""
    kind = type(error).__name__
    if isinstance(error, SyntaxError) and error.filename:
        return _at_line(error.filename, error.lineno, error.text, f"{kind}: {error.msg}")
    frames = traceback.extract_tb(error.__traceback__)
    frame = _users_frame(error) or frames[-1]
    return _at_line(frame.filename, frame.lineno, frame.line, f"{kind}: {error}".removesuffix(": "))


def add_users_line(error: ProgramError) -> None:
    """Make the message of a broken rule name the user's line, unless it names that file already."""
    frame = _users_frame(error)
    if frame and f"{os.path.basename(frame.filename)}:" not in str(error):
        error.args = (_at_line(frame.filename, frame.lineno, frame.line, str(error)),)


def _users_frame(error: BaseException) -> traceback.FrameSummary | None:
    frames = traceback.extract_tb(error.__traceback__)
    return next((frame for frame in reversed(frames) if is_users_file(frame.filename)), None)


def _at_line(file: str, number: int | None, line: str | None, text: str) -> str:
    return f"{os.path.basename(file)}:{number}: {text}\n    {(line or '').strip()}".rstrip()


def _execute(path: str, content: bytes) -> ModuleType:
    """Run a file as a module. As with a script, the modules beside it can be imported."""
    location = os.path.abspath(path)
    module = ModuleType(f"_workload_{hashlib.sha256(os.fsencode(location)).hexdigest()[:8]}")
    module.__file__ = location
    sys.modules[module.__name__] = module
    if (folder := os.path.dirname(location)) not in sys.path:
        sys.path.append(folder)
    try:
        code = compile(content, location, "exec", dont_inherit=True)
        # Kernels are compiled from their text, which must be this one even if the file is edited meanwhile.
        lines = [line + "\n" for line in decode_source(content).split("\n")]
        linecache.cache[location] = (len(content), None, lines, location)
        exec(code, vars(module))
    except InputError:
        raise
    except (Exception, SystemExit) as error:  # It is the user's code, and can fail in any way.
        raise InputError(f"cannot load {path}: {failure_text(error)}") from error
    return module


def _looks_like_workload(value: object, module: ModuleType) -> bool:
    if not inspect.isfunction(value) or value.__module__ != module.__name__:
        return False
    return list(inspect.signature(value).parameters)[:1] == ["chip"]
