"""A plain Python function as a workload. The manual is docs/workloads.md."""

from __future__ import annotations

import hashlib
import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from cellsim.errors import InputError, ProgramError
from cellsim.experiments.subjects import loader, user_code
from cellsim.experiments.subjects.workload import CHIP_OPTIONS, RESERVED, Workload
from cellsim.options import Option, flag, options_of

if TYPE_CHECKING:
    from cellsim.chip import Chip, Run


class FunctionWorkload(Workload):
    """A function that takes a `Chip` and returns its `Run`. Its other parameters are its options."""

    def __init__(self, function: Callable[..., Any], word: str = "", file_content: bytes = b"") -> None:
        self.options = _options(function, word) | CHIP_OPTIONS
        self.word = word or _word(function)
        self.description = (inspect.getdoc(function) or "").partition("\n\n")[0]
        self._name = word.rpartition(":")[2] or function.__name__
        self._function: Callable[..., Any] | None = function
        """None on a worker, which has the function packed."""
        self._file_digest = hashlib.sha256(file_content).hexdigest()

    @classmethod
    def claims(cls, word: str) -> bool:
        return (
            word.endswith(".py") or word.rpartition(":")[0].endswith(".py") or word in loader.shipped_names()
        )

    @classmethod
    def named(cls, word: str) -> Self:
        if word in loader.shipped_names():
            return cls(loader.load_shipped(word))
        path, _, name = (word + ":" if word.endswith(".py") else word).rpartition(":")
        function, content = loader.load_function(path, name)
        return cls(function, word, content)

    @property
    def label(self) -> str:
        return self._name

    @cached_property
    def identity(self) -> str:
        function = self._function or user_code.unpack(self._packed)
        return f"{self._name} {self._file_digest} {user_code.digest(function)}"

    def inputs(self, keywords: Mapping[str, Any]) -> dict[str, object]:
        return super().inputs(keywords) | {"the workload": self.word.rpartition(":")[0]}

    def execute(self, chip: Chip, arguments: Mapping[str, Any]) -> Run:
        from cellsim.chip import CycleLimitError, Run

        function = self._function or user_code.unpack(self._packed)
        try:
            run = function(chip, **arguments)
        except (InputError, CycleLimitError, MemoryError):
            raise
        except ProgramError as error:
            loader.add_users_line(error)
            raise
        except (Exception, SystemExit) as error:
            raise ProgramError(loader.failure_text(error)) from error
        if not isinstance(run, Run):
            raise InputError(f"{self.word} must return the Run that chip.run gives, not {type(run).__name__}")
        return run

    @cached_property
    def _packed(self) -> bytes:
        assert self._function is not None
        return user_code.pack(self._function)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_packed": self._packed, "_function": None}


def _options(function: Callable[..., Any], word: str) -> dict[str, Option]:
    """The options that a function declares, if it can be a workload."""
    name = word or getattr(function, "__name__", repr(function))
    is_plain = inspect.isfunction(function) and not inspect.iscoroutinefunction(function)
    parameters = list(inspect.signature(function).parameters.values()) if is_plain else []
    if not parameters or parameters[0].default is not inspect.Parameter.empty:
        raise InputError(
            f"{name} is not a workload, which is a plain function whose first parameter is the chip"
        )
    for parameter in parameters[1:]:
        if parameter.name in RESERVED:
            raise InputError(
                f"the parameter {parameter.name} of {name} has the name of an option of the commands "
                f"themselves ({flag(parameter.name)}); rename it"
            )
        if parameter.kind not in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            raise InputError(f"the parameter {parameter.name} of {name} must take one value, by keyword")
    declared = options_of(function, skip=[parameters[0].name])
    return {key: replace(option, group="The workload") for key, option in declared.items()}


def _word(function: Callable[..., Any]) -> str:
    """The word by which a command would find a function, or else its name."""
    path = function.__code__.co_filename
    if function.__module__.startswith(loader.SHIPPED_PACKAGE) or not os.path.isfile(path):
        return function.__name__
    return f"{os.path.relpath(path)}:{function.__name__}"
