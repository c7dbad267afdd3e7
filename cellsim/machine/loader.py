"""The loader, which makes a machine from a preset's name or a TOML file, and from settings."""

from __future__ import annotations

import codecs
import functools
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cellsim.errors import InputError
from cellsim.machine.machine import Machine, parameters
from cellsim.machine.parameter import Range, Value
from cellsim.machine.presets import PRESETS, preset_named

FORMAT = 1
_LARGEST_FILE = 1 << 20
_COMMON_MISTAKES = {
    r"=\s*[-+]?\d+,\d": "write a decimal point, no thousands separators, and a list in brackets",
    r"=\s*[-+]?[\d.]+\s*[a-df-zA-DF-Z%]": 'write the number without its unit, or a size in quotes, as "128K"',
    r"=\s*[A-Za-z\u2018\u201c]": "put a word in straight quotes, and write true and false in lower case",
    r"^[\w.]+\s*:": "write = after a key",
}

Source = str | os.PathLike[str]


@dataclass(frozen=True)
class Description:
    """One parameter of one machine. The provenance of a value that the user chose is `set`."""

    key: str
    value: Value
    unit: str
    meaning: str
    provenance: str
    source: str
    plausible: Range | None
    """The low and high ends of what the real value might be, if the value is assumed."""


def load_machine(source: Source | Machine = "cell", settings: Mapping[str, object] | None = None) -> Machine:
    """The preset or TOML file `source`, with `settings` on top."""
    if isinstance(source, Machine):
        return source.with_settings(settings or {})
    preset, from_file = _read(source)
    machine = _preset_machine(preset)
    try:
        machine = machine.with_settings(from_file)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return machine.with_settings(settings or {})


def describe(source: Source = "cell", settings: Mapping[str, object] | None = None) -> list[Description]:
    """Every parameter of the machine that `load_machine` gives, with where its value comes from."""
    preset, _ = _read(source)
    rows = []
    for key, value, spec in parameters(load_machine(source, settings)):
        base, provenance, cited = PRESETS[preset].get(key, (spec.default, spec.provenance, spec.source))
        origin = (provenance, cited) if value == base else ("set", "")
        plausible = spec.plausible if origin[0] == "assumed" else None
        rows.append(Description(key, value, spec.unit, spec.meaning, *origin, plausible))
    return rows


@functools.cache
def _preset_machine(name: str) -> Machine:
    return Machine().with_settings({key: change[0] for key, change in PRESETS[name].items()})


def _read(source: Source) -> tuple[str, dict[str, object]]:
    """The preset that `source` starts from, and what it changes."""
    if name := preset_named(source):
        return name, {}
    table = _parse(Path(source))
    version = table.pop("format", FORMAT)
    preset = table.pop("preset", "cell")
    if str(version) != str(FORMAT):
        raise InputError(f"{source}: format {version!r} is unknown; this release reads format {FORMAT}")
    if not isinstance(preset, str) or preset.lower() not in PRESETS:
        raise InputError(f"{source}: preset {preset!r} is not one of {', '.join(PRESETS)}")
    changes: dict[str, object] = {}
    for key, value in _flatten(table):
        if key in changes:
            raise InputError(f"{source}: {key} is set twice")
        changes[key] = value
    return preset.lower(), changes


def _parse(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        presets = ", ".join(PRESETS)
        raise InputError(f"{path}: not a preset ({presets}) or a readable file: {error.strerror}") from None
    if len(data) > _LARGEST_FILE:
        raise InputError(f"{path}: larger than 1 MiB, so not a machine file")
    utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeError:  # keys and values are ASCII, so any code page reads them alike
        text = data.decode("latin-1")
    if "\0" in text:
        raise InputError(f"{path}: holds NUL bytes; save it as UTF-8 text")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_locate_error(str(error), text)}") from None
    if not table:
        raise InputError(f"{path}: names no preset and sets no parameter")
    return table


def _locate_error(error: str, text: str) -> str:
    """The line that the parser's message points at, and the likely mistake in it."""
    if not (place := re.search(r"at line (\d+)", error)):
        return ""
    line = text.split("\n")[int(place[1]) - 1].partition("#")[0].strip()[:60]
    for pattern, advice in _COMMON_MISTAKES.items():
        if re.search(pattern, line):
            return f" in {line!r}: {advice}"
    return f" in {line!r}"


def _flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    for name, value in table.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value
