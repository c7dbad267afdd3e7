"""The options of a solve: their choices, their defaults, and which go together."""

from __future__ import annotations

import math
import numbers
import operator
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from cellsim.errors import InputError
from cellsim.machine import Machine, load_machine
from cellsim.machine.presets import PRESETS
from solvers.methods import METHODS

CHOICES = {
    "method": tuple(METHODS),
    "precision": ("double", "single", "mixed", "exact"),
    "pricing": ("devex", "dantzig", "bland", "steepest"),
    "protocol": ("direct", "mailbox"),
    "residency": ("auto", "resident", "stream"),
    "storage": ("columns", "blocked"),
    "invert_on": ("ppe", "own-spe", "shared"),
    "managers_on": ("ppe", "one-spe", "own-spes", "shared"),
    "form": ("primal", "dual"),
    "mailboxes": ("mapped", "syscall"),
}
"""The first choice of each is its default, unless the method has its own."""

_SWITCHES = ("simd", "scaling", "check_races", "bound_flipping")
_COUNTS = {
    "spes": 0,
    "buffers": 1,
    "buffer_size": 16,
    "block": 1,
    "max_iterations": 0,
    "iteration_processes": 1,
    "unroll": 1,
    "candidates": 1,
}
_AMOUNTS = {"time_limit": (math.inf, "a number of seconds from 0 up"), "cutoff": (1, "a number from 0 to 1")}
_MOST = {"buffers": 4, "unroll": 64, "candidates": 64}
_DEFAULTS: dict[str, Any] = (
    {name: choices[0] for name, choices in CHOICES.items()}
    | dict.fromkeys(_SWITCHES, True)
    | {"buffers": 3, "unroll": 8, "cutoff": 0.95, "candidates": 8}
)
_FOR_EXACT = ("method", "precision", "pricing", "max_iterations", "time_limit")
_COMMON = (
    *_FOR_EXACT,
    "form",
    "scaling",
    "spes",
    "mailboxes",
    "simd",
    "check_races",
    "machine",
    "parameters",
)


@dataclass(frozen=True)
class Options:
    """None stands for an option that was not given. docs/solving.md says what each one does."""

    method: str | None = None
    precision: str | None = None
    pricing: str | None = None
    max_iterations: int | None = None
    time_limit: float | None = None
    form: str | None = None
    scaling: bool | None = None
    spes: int | None = None
    protocol: str | None = None
    mailboxes: str | None = None
    residency: str | None = None
    buffers: int | None = None
    buffer_size: int | None = None
    block: int | None = None
    unroll: int | None = None
    storage: str | None = None
    iteration_processes: int | None = None
    invert_on: str | None = None
    managers_on: str | None = None
    bound_flipping: bool | None = None
    cutoff: float | None = None
    candidates: int | None = None
    simd: bool | None = None
    check_races: bool | None = None
    machine: str | os.PathLike[str] | Machine | None = None
    parameters: Mapping[str, object] | None = None

    def resolve(self) -> tuple[Options, Machine | None]:
        """These options, checked and with their defaults, and their machine. An exact solve has none."""
        given = {name: checked(name, value) for name, value in vars(self).items() if value is not None}
        name = given.get("method", _DEFAULTS["method"])
        method = METHODS[name]
        if given.get("precision", "double") not in method.precisions:
            raise InputError(f"--method {name} has no --precision {self.precision}")
        if given.setdefault("pricing", method.pricings[0]) not in method.pricings:
            rules = ", ".join(method.pricings)
            raise InputError(f"with --method {name}, --pricing must be one of {rules}, not {self.pricing!r}")
        known = applicable(name, self.precision)
        if extra := ", ".join(flag(option, value) for option, value in given.items() if option not in known):
            owner = (
                "--precision exact, which solves on the host,"
                if self.precision == "exact"
                else f"--method {name}"
            )
            raise InputError(f"{owner} takes no {extra}")
        options = Options(**{option: _DEFAULTS.get(option) for option in known} | given)
        if self.precision == "exact":
            return options, None

        machine = load_machine(given.get("machine", "cell"), self.parameters)
        most = min(machine.chip.spes, method.most_spes or machine.chip.spes)
        spes = given.get("spes", most)
        if spes > machine.chip.spes:
            raise InputError(f"--spes {spes} is more than the machine's {machine.chip.spes} SPEs")
        if not method.least_spes <= spes <= most:
            raise InputError(f"--method {name} runs on {method.least_spes} to {most} SPEs, not {spes}")
        placement = {"spes": spes} | method.place(given, most)
        return replace(options, parameters=machine.settings(), **placement), machine

    def record(self) -> dict[str, Any]:
        """Resolved options as JSON values, which `solve` takes again as keywords."""
        values = {name: getattr(self, name) for name in applicable(str(self.method), self.precision)}
        if self.parameters is None:
            return values
        # The parameters are complete, so the record of a run on a machine file does not depend on that file.
        preset = self.machine if isinstance(self.machine, str) and self.machine in PRESETS else "cell"
        parameters = {
            key: list(item) if isinstance(item, tuple) else item for key, item in self.parameters.items()
        }
        return values | {"machine": preset, "parameters": parameters}


def applicable(method: str, precision: str | None) -> list[str]:
    """The names of the options that apply."""
    if precision == "exact":
        return list(_FOR_EXACT)
    return [field.name for field in fields(Options) if field.name in _COMMON + METHODS[method].options]


def checked(name: str, value: Any) -> Any:
    """The value as the option holds it, if the option can have it."""
    if name in CHOICES and value not in CHOICES[name]:
        raise InputError(f"{flag(name)} must be one of {', '.join(CHOICES[name])}, not {value!r}")
    if name in _SWITCHES and value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}")
    if name in _COUNTS:
        if isinstance(value, bool) or not hasattr(value, "__index__") or value < _COUNTS[name]:
            raise InputError(f"{flag(name)} must be a whole number from {_COUNTS[name]} up, not {value!r}")
        if value > _MOST.get(name, value):
            raise InputError(f"{flag(name)} must be from {_COUNTS[name]} to {_MOST[name]}, not {value}")
        if name == "buffer_size" and value % 16:
            raise InputError(f"--buffer-size must be a multiple of 16 bytes, not {value}")
        return operator.index(value)
    if name in _AMOUNTS:
        most, kind = _AMOUNTS[name]
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) <= most:
            raise InputError(f"{flag(name)} must be {kind}, not {value!r}")
        return float(value) if math.isfinite(value) else None
    return bool(value) if name in _SWITCHES else value


def flag(name: str, value: object = None) -> str:
    if name == "parameters":
        return "--set"
    return ("--no-" if value is False else "--") + name.replace("_", "-")
