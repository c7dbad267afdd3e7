"""Parameters and machines in the words of a caption, as in `qs22 with local store 128 KiB`."""

from __future__ import annotations

import functools
import re
from collections.abc import Mapping
from typing import Any

from cellsim.machine.machine import Machine, parameters
from cellsim.machine.presets import PRESETS

_NAMES = {
    "chip.spes": "chip's SPEs",
    "spe.local_store": "local store",
    "ppe.spe_start": "SPE start",
    "ppe.spe_stop": "SPE stop",
}
"""The parameters whose keys do not read well as words."""
_CAPITALS = re.compile(r"\b(spe|spu|mfc|ppe|ppu|mmio|dma|tlb|simd|l1|l2)(?=s?\b)")
_SILENT_UNITS = ("", "flag", "ratio", "fraction", "positions")
_BYTE_OPTIONS = ("buffer_size",)


@functools.cache
def _units() -> dict[str, str]:
    return {key: spec.unit for key, _, spec in parameters(Machine())} | dict.fromkeys(_BYTE_OPTIONS, "bytes")


def name_of(key: str) -> str:
    """The name of a parameter or an option in words, as in `memory bandwidth`."""
    words = key.removeprefix("chip.").replace(".", " ").replace("_", " ")
    return _NAMES.get(key) or _CAPITALS.sub(lambda word: word[0].upper(), words)


def unit_of(key: str) -> str:
    """The unit of a parameter or an option. It is empty if there is none, or if the name already says it."""
    unit = _units().get(key, "")
    if unit in _SILENT_UNITS or name_of(key).endswith(unit):
        return ""
    return "\u00b5s" if unit == "us" else unit


def format_bytes(count: int) -> str:
    """A size in the largest binary unit of which it is a whole number."""
    for unit, size in (("GiB", 1 << 30), ("MiB", 1 << 20), ("KiB", 1 << 10)):
        if count and count % size == 0:
            return f"{count // size:,} {unit}"
    return f"{count:,} bytes"


def quantity(key: str, value: object) -> str:
    """The value of a parameter or an option with its unit, as in `128 KiB`."""
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, list | tuple):
        return f"[{','.join(map(str, value))}]"
    if isinstance(value, int) and unit_of(key) == "bytes":
        return format_bytes(value)
    if isinstance(value, int | float):
        return f"{value:,.12g} {unit_of(key)}".rstrip()
    return "default" if value is None else str(value)


def overrides(preset: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters among `settings` whose values are not those of the preset."""
    usual = _preset_settings(preset)
    values = {key: tuple(value) if isinstance(value, list) else value for key, value in settings.items()}
    return {key: value for key, value in values.items() if key in usual and value != usual[key]}


def machine_name(preset: str, changes: Mapping[str, Any]) -> str:
    """A preset's name, followed by its `overrides`."""
    phrases = [f"{name_of(key)} {quantity(key, value)}" for key, value in changes.items()]
    return f"{preset} with {', '.join(phrases)}" if phrases else preset


def too_many_spes(spes: int, machine: Machine) -> str:
    """The message for a run that asks for more SPEs than the machine has."""
    most = next(spec.most for key, _, spec in parameters(machine) if key == "chip.spes")
    remedy = (
        f"--set chip.spes={spes} makes a larger chip"
        if spes <= most
        else f"chip.spes can be {most:g} at most"
    )
    return f"--spes {spes} is more than the machine's {machine.chip.spes} SPEs; {remedy}"


@functools.cache
def _preset_settings(preset: str) -> dict[str, Any]:
    return Machine().settings() | {key: change[0] for key, change in PRESETS.get(preset, {}).items()}
