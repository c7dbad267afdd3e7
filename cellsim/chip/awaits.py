"""The error for a forgotten `await`.

Python notices when a coroutine is dropped without having been awaited, but only warns. During a run that
warning becomes an error. Python can also record where each coroutine was made, but that slows every operation
down, so the call is looked up in the program's source once it is known to be there.
"""

import ast
import inspect
import linecache
import re
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from types import FrameType
from typing import Any, NoReturn

from cellsim.chip.sites import in_library
from cellsim.errors import ProgramError

_WARNING = re.compile(r"coroutine '(.*)' was never awaited")
_errors: ContextVar[list[ProgramError] | None] = ContextVar("errors", default=None)
"""The errors of the run in this thread."""


class _WarningHook:
    """Takes Python's warning while any thread has a run, since the threads share one `warnings` module."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._runs = 0
        self._undo = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            self._runs += 1
            if self._runs == 1:
                self._undo.enter_context(warnings.catch_warnings())
                warnings.filterwarnings("always", _WARNING.pattern, RuntimeWarning)
                warnings.showwarning = _intercepting(warnings.showwarning)

    def __exit__(self, *failure: object) -> None:
        with self._lock:
            self._runs -= 1
            if not self._runs:
                self._undo.close()


_hook = _WarningHook()


@contextmanager
def requiring_awaits() -> Iterator[None]:
    """In the block, a coroutine that is never awaited raises a `ProgramError` that names its line."""
    errors: list[ProgramError] = []
    token = _errors.set(errors)
    tracer = sys.gettrace()
    try:
        with _hook:
            yield
    except Exception as failure:
        if not errors and "coroutine" in str(failure):  # it was used as if it were its result
            errors += _errors_in_variables(failure)
        if not errors:
            raise
    finally:
        _errors.reset(token)
        if errors:
            sys.settrace(tracer)
    if errors:
        raise errors[0] from None


def check_result(result: object) -> None:
    """Refuse a program's result if it is a coroutine, or a tuple that holds one."""
    for value in filter(inspect.iscoroutine, result if isinstance(result, tuple) else (result,)):
        value.close()
        raise forgotten_await(value.__qualname__, sys._getframe(1))


def forgotten_await(name: str, frame: FrameType) -> ProgramError:
    """The error for a coroutine of the qualified `name`, which was left behind at or below `frame`."""
    name = name.rpartition(".")[2]
    places = list(_places(frame))
    calls = [(rank, file, line) for file, near in places for rank, line in _bare_calls(name, file, near)]
    file, line = min(calls)[1:] if calls else next(iter(places), ("unknown", 0))
    return ProgramError(f"{name}(...) does nothing without `await` ({file}:{line})")


def _intercepting(show: Callable[..., None]) -> Callable[..., None]:
    def show_or_fail(message: Warning | str, *arguments: Any, **named: Any) -> None:
        errors = _errors.get()
        found = _WARNING.match(str(message))
        if errors is None or not found:
            show(message, *arguments, **named)
        elif not errors:
            frame: Any = sys._getframe(1)
            while frame.f_globals.get("__name__") in ("warnings", "_py_warnings"):
                frame = frame.f_back
            errors.append(forgotten_await(found[1], frame))
            _raise_in(frame, errors[0])

    return show_or_fail


def _raise_in(frame: FrameType, error: ProgramError) -> None:
    """Raise an error at a frame's next line. One that is raised while an object is dropped would be lost."""

    def fail(*_: object) -> NoReturn:
        raise error

    frame.f_trace = fail
    sys.settrace(lambda *_: None)


def _errors_in_variables(failure: Exception) -> Iterator[ProgramError]:
    for frame, _ in traceback.walk_tb(failure.__traceback__):
        for value in list(frame.f_locals.values()):
            if inspect.iscoroutine(value) and inspect.getcoroutinestate(value) == inspect.CORO_CREATED:
                value.close()
                yield forgotten_await(value.__qualname__, frame)


def _places(innermost: FrameType) -> Iterator[tuple[str, int]]:
    """The file and line of each program on the stack, and of those that the library has just run."""
    for frame, line in traceback.walk_stack(innermost):
        code = frame.f_code
        if not in_library(code):
            yield code.co_filename, line
        else:
            for program in filter(inspect.iscoroutinefunction, list(frame.f_locals.values())):
                if hasattr(program, "__code__") and not in_library(program.__code__):
                    yield program.__code__.co_filename, program.__code__.co_firstlineno
        if frame.f_back and not frame.f_back.f_code.co_flags & inspect.CO_COROUTINE and in_library(code):
            return


def _bare_calls(name: str, file: str, near: int) -> Iterator[tuple[tuple[bool, bool, int], int]]:
    """The line of each call of `name` without `await` in a file's coroutines, after a rank: low is likely."""
    with suppress(SyntaxError, ValueError):
        for function in ast.walk(ast.parse("".join(linecache.getlines(file)))):
            if not isinstance(function, ast.AsyncFunctionDef):
                continue
            nodes = list(ast.walk(function))
            awaited = {node.value for node in nodes if isinstance(node, ast.Await)}
            parameters = {parameter.arg for parameter in function.args.args}
            is_elsewhere = not function.lineno <= near <= (function.end_lineno or near)
            for call in nodes:
                if isinstance(call, ast.Call) and call not in awaited:
                    owner, _, called = ast.unparse(call.func).rpartition(".")
                    if called == name:
                        may_be_other = bool(owner) and owner not in parameters  # such as a dictionary's `get`
                        yield (may_be_other, is_elsewhere, abs(call.lineno - near)), call.lineno
