"""From lists of problems, options and parameters to the points of a sweep."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields
from difflib import get_close_matches
from typing import Any

from cellsim.errors import InputError
from cellsim.experiments.sweeps import grid
from cellsim.experiments.sweeps.points import Point, fingerprint
from cellsim.machine import Machine, load_machine
from cellsim.machine.presets import PRESETS
from solvers.experiments.payloads import parcels_of
from solvers.result import SCHEMA
from solvers.simplex.options import CHOICES, Options, applicable, checked, flag

_TYPES = {entry.name: str(entry.type).partition(" ")[0] for entry in fields(Options)}
_WORDS = {"true": True, "on": True, "yes": True, "false": False, "off": False, "no": False}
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
    for name in options.keys() - _TYPES.keys():
        nearest = get_close_matches(name, _TYPES, 1, 0)[0]
        raise InputError(f"a sweep has no option {name!r}; the nearest is {nearest}")
    if parameters is not None and not isinstance(parameters, Mapping):
        raise InputError('parameters must map keys to values, as in {"memory.bandwidth": [12.8, 25.6]}')
    # The SPE count changes fastest, so that a table reads as one scaling series after another.
    given = [name for name in _TYPES if options.get(name) is not None]
    axes = {name: _values(name, options[name]) for name in given if name != "machine"}
    machines = _machines(options["machine"]) if "machine" in given else {}
    axes |= {"machine": list(machines)} if machines else {}
    axes |= {key: grid.parameter_values(key, values) for key, values in (parameters or {}).items()}
    axes |= {"spes": axes.pop("spes")} if "spes" in axes else {}
    parcels = parcels_of(grid.several("PROBLEM", problems))
    grid.combinations({"problem": parcels} | axes)  # It refuses too many.

    chosen = list(grid.combinations(axes))
    places = [_applying(at) for at in chosen]
    for name in axes:
        if not any(name in at for at in places):  # No method that is swept has it: let a solve say so.
            places = [{name: next((v for v in axes[name] if v is not None), None)} | at for at in places]
    settled = [(at, *_settle(at, machines)) for at in places]
    if all(refusal for _, _, refusal in settled):
        raise InputError(str(settled[0][2]))
    points: dict[str, Point] = {}
    for parcel in parcels:
        for at, config, refusal in settled:
            key = fingerprint(parcel.identity, config)
            blank = {"schema": SCHEMA, "problem": parcel.label, **_UNKNOWN, "units": {}, "config": config}
            where = {"problem": parcel.label} | at
            points.setdefault(key, Point(key, where, (parcel, config), blank, refusal))
    return list(points.values())


def _values(name: str, given: Any) -> list[Any]:
    values = (_typed(name, value) for value in grid.values(flag(name), given))
    return [None if value is None else checked(name, value) for value in values]


def _typed(name: str, value: Any) -> Any:
    """A word as a value of this option. One that is none stays a word, and the option's check refuses it."""
    if not isinstance(value, str) or value in CHOICES.get(name, ()):
        return value
    if value == "default":
        return None
    with suppress(ValueError, KeyError):
        return _WORDS[value] if _TYPES[name] == "bool" else {"int": int, "float": float}[_TYPES[name]](value)
    return value


def _machines(given: Any) -> dict[str | None, str | Machine | None]:
    """By their labels. Files are read once, now."""
    found: dict[str | None, str | Machine | None] = {}
    for number, machine in enumerate(grid.machines(given), 1):
        if machine is None or (isinstance(machine, str) and machine in PRESETS):
            found[machine] = machine
        elif isinstance(machine, Machine):
            found[f"machine {number}"] = machine
        elif isinstance(machine, str | os.PathLike):
            found[os.fspath(machine)] = load_machine(machine)
        else:
            raise InputError(f"a machine is a preset's name, a file or a Machine, not {machine!r}")
    return found


def _applying(at: Mapping[str, Any]) -> dict[str, Any]:
    """Without the options that this point's method does not have."""
    known = applicable(at.get("method") or CHOICES["method"][0], at.get("precision"))
    return {name: value for name, value in at.items() if (name if name in _TYPES else "parameters") in known}


def _settle(at: Mapping[str, Any], machines: Mapping[Any, Any]) -> tuple[dict[str, Any], str | None]:
    """The whole configuration of a point; or what was asked for, and why that cannot be."""
    asked = {name: value for name, value in at.items() if name in _TYPES}
    asked["parameters"] = {name: value for name, value in at.items() if name not in _TYPES} or None
    try:
        return Options(**asked | {"machine": machines.get(at.get("machine"))}).resolve()[0].record(), None
    except InputError as error:
        return asked, str(error)
