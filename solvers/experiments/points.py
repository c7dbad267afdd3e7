"""From lists of problems, options and parameters to the points of a sweep."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

from cellsim.errors import InputError
from cellsim.experiments.sweeps import grid
from cellsim.experiments.sweeps.points import Point, fingerprint
from cellsim.machine import Machine, load_machine
from cellsim.machine.presets import preset_named
from cellsim.options import Option, flag
from solvers.experiments.payloads import payloads_of
from solvers.methods import OPTIONS, config_of, option_names, resolve
from solvers.result import SCHEMA

_KEYWORDS = (*OPTIONS, "machine")
_UNKNOWN = dict.fromkeys(
    (
        "status",
        "error",
        "objective",
        "x",
        "iterations",
        "pivot_digest",
        "cycles",
        "startup_cycles",
        "host_seconds",
    )
)


def points_of(problems: Any, options: Mapping[str, Any], parameters: Mapping[str, Any] | None) -> list[Point]:
    """A value that is wrong by itself is an error. One that does not go with the others fails its points."""
    for name in options.keys() - set(_KEYWORDS):
        nearest = get_close_matches(name, _KEYWORDS, 1, 0)[0]
        raise InputError(f"a sweep has no option {name!r}; the nearest is {nearest}")
    if parameters is not None and not isinstance(parameters, Mapping):
        raise InputError('parameters must map keys to values, as in {"memory.bandwidth": [12.8, 25.6]}')
    # The SPE count changes fastest, so that a table reads as one scaling series after another.
    given = {name: values for name, values in options.items() if values is not None}
    axes = {name: _values(option, given[name]) for name, option in OPTIONS.items() if name in given}
    machines = _machines(given["machine"]) if "machine" in given else {}
    axes |= {"machine": list(machines)} if machines else {}
    axes |= {key: grid.parameter_values(key, values) for key, values in (parameters or {}).items()}
    axes |= {"spes": axes.pop("spes")} if "spes" in axes else {}
    payloads = payloads_of(grid.several("PROBLEM", problems))
    grid.combinations({"problem": payloads} | axes)  # It refuses too many.

    chosen = list(grid.combinations(axes))
    places = [_applying(at) for at in chosen]
    for name in axes:
        if not any(name in at for at in places):  # No method that is swept has it: let a solve say so.
            places = [{name: next((v for v in axes[name] if v is not None), None)} | at for at in places]
    settled = [(at, *_settle(at, machines)) for at in places]
    if all(refusal for _, _, refusal in settled):
        raise InputError(str(settled[0][2]))
    points: dict[str, Point] = {}
    for payload in payloads:
        for at, config, refusal in settled:
            key = fingerprint(payload.identity, config)
            blank = {"schema": SCHEMA, "problem": payload.label, **_UNKNOWN, "units": {}, "config": config}
            where = {"problem": payload.label} | at
            points.setdefault(key, Point(key, where, (payload, config), blank, refusal))
    return list(points.values())


def _values(option: Option, given: Any) -> list[Any]:
    """The checked values of one axis. None stands for the default."""
    values = []
    for value in grid.values(flag(option.name), given):
        if isinstance(value, str):
            value = option.parse(value)
        elif value is not None:
            value = option.check(value)
        values.append(None if value == math.inf else value)  # A record is JSON, which has no infinity.
    return values


def _machines(given: Any) -> dict[str | None, str | Machine | None]:
    """By their labels. Files are read once, now."""
    found: dict[str | None, str | Machine | None] = {}
    for number, machine in enumerate(grid.machines(given), 1):
        if machine is None or preset_named(machine):
            found[preset_named(machine)] = preset_named(machine)
        elif isinstance(machine, Machine):
            found[f"machine {number}"] = machine
        elif isinstance(machine, str | os.PathLike):
            found[os.fspath(machine)] = load_machine(machine)
        else:
            raise InputError(f"a machine is a preset's name, a file or a Machine, not {machine!r}")
    return found


def _applying(at: Mapping[str, Any]) -> dict[str, Any]:
    """Without the options that this point's method does not have."""
    known = option_names(at.get("method"), at.get("precision"))
    return {
        name: value for name, value in at.items() if (name if name in _KEYWORDS else "parameters") in known
    }


def _settle(at: Mapping[str, Any], machines: Mapping[Any, Any]) -> tuple[dict[str, Any], str | None]:
    """The whole configuration of a point; or what was asked for, and why that cannot be."""
    asked = {name: value for name, value in at.items() if name in _KEYWORDS}
    asked["parameters"] = {name: value for name, value in at.items() if name not in _KEYWORDS} or None
    try:
        return config_of(resolve(**asked | {"machine": machines.get(at.get("machine"))})), None
    except InputError as error:
        return asked, str(error)
