"""The options of a solve: their choices, their defaults, and which go together."""

from __future__ import annotations

import operator
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from cellsim.errors import InputError
from cellsim.machine import Machine, load_machine

CHOICES = {
    "method": ("standard",),
    "precision": ("double", "single", "mixed", "exact"),
    "pricing": ("devex", "dantzig", "bland"),
    "protocol": ("direct", "mailbox"),
    "residency": ("auto", "resident", "stream"),
    "form": ("primal", "dual"),
    "mailboxes": ("mapped", "syscall"),
}
"""The first choice of each is its default."""

_SWITCHES = ("simd", "scaling", "check_races")
_COUNTS = {"spes": 0, "buffers": 1, "buffer_size": 16, "block": 1, "max_iterations": 0}
_FOR_EXACT = ("method", "precision", "pricing", "max_iterations")


@dataclass(frozen=True)
class Options:
    """None stands for an option that was not given. docs/solving.md says what each one does."""

    method: str | None = None
    precision: str | None = None
    pricing: str | None = None
    max_iterations: int | None = None
    form: str | None = None
    scaling: bool | None = None
    spes: int | None = None
    protocol: str | None = None
    mailboxes: str | None = None
    residency: str | None = None
    buffers: int | None = None
    buffer_size: int | None = None
    block: int | None = None
    simd: bool | None = None
    check_races: bool | None = None
    machine: str | os.PathLike[str] | Machine | None = None
    parameters: Mapping[str, object] | None = None

    def resolve(self) -> tuple[Options, Machine | None]:
        """These options, checked and with their defaults, and their machine. An exact solve has none."""
        given = {
            field.name: value for field in fields(self) if (value := getattr(self, field.name)) is not None
        }
        checked = {name: _checked(name, value) for name, value in given.items()}
        defaults: dict[str, Any] = {name: choices[0] for name, choices in CHOICES.items()}
        if self.precision == "exact":
            if extra := [_flag(name, value) for name, value in given.items() if name not in _FOR_EXACT]:
                raise InputError(f"--precision exact solves on the host, so it takes no {', '.join(extra)}")
            return Options(**{name: defaults.get(name) for name in _FOR_EXACT} | checked), None

        machine = load_machine(self.machine or "cell", self.parameters)
        defaults |= dict.fromkeys(_SWITCHES, True) | {
            "spes": machine.chip.spes,
            "buffers": 3,
            "machine": "cell",
        }
        options = replace(Options(**defaults | checked), parameters=machine.settings())
        if checked.get("spes", 0) > machine.chip.spes:
            raise InputError(f"--spes {self.spes} is more than the machine's {machine.chip.spes} SPEs")
        if checked.get("buffers", 0) > 4:
            raise InputError(f"--buffers must be from 1 to 4, not {self.buffers}")
        if checked.get("buffer_size", 0) % 16:
            raise InputError(f"--buffer-size must be a multiple of 16 bytes, not {self.buffer_size}")
        return options, machine

    def record(self) -> dict[str, Any]:
        """Resolved options as JSON values, which `solve` takes again as keywords."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        if self.precision == "exact":
            return {name: values[name] for name in _FOR_EXACT}
        # The parameters are complete, so the record of a machine file does not depend on that file.
        preset = isinstance(self.machine, str) and not os.path.exists(self.machine)
        parameters = {
            key: list(value) if isinstance(value, tuple) else value
            for key, value in values["parameters"].items()
        }
        return values | {"machine": self.machine if preset else "cell", "parameters": parameters}


def _checked(name: str, value: Any) -> Any:
    if name in CHOICES and value not in CHOICES[name]:
        raise InputError(f"{_flag(name)} must be one of {', '.join(CHOICES[name])}, not {value!r}")
    if name in _SWITCHES and value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}")
    if name in _COUNTS:
        if isinstance(value, bool) or not hasattr(value, "__index__") or value < _COUNTS[name]:
            raise InputError(f"{_flag(name)} must be a whole number from {_COUNTS[name]} up, not {value!r}")
        return operator.index(value)
    return bool(value) if name in _SWITCHES else value


def _flag(name: str, value: object = None) -> str:
    if name == "parameters":
        return "--set"
    return ("--no-" if value is False else "--") + name.replace("_", "-")
