"""The page's controls, which come from the declarations of the options and of the machine's parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from cellsim.lab import limits
from cellsim.machine import Machine
from cellsim.machine.machine import parameters
from cellsim.machine.presets import PRESETS
from cellsim.options import Option

PARAMETERS = {
    "memory.bandwidth": "Bandwidth",
    "spe.local_store": "Local store",
    "bus.rings": "Rings",
    "chip.spes": "SPEs in all",
}
"""The parameters of the machine that the page may change, with their labels."""

SPECS = {key: spec for key, _, spec in parameters(Machine()) if key in PARAMETERS}
PRESET = Option("A real machine to start from.", name="machine", choices=tuple(PRESETS), default="cell")

_LABELS = PARAMETERS | {"spes": "SPEs", "simd": "SIMD", "machine": "Preset"}


def offered(options: Mapping[str, Option]) -> dict[str, Option]:
    """The options that the page may set. Free text is not among them, since it could name a file."""
    kept = {name: option for name, option in options.items() if option.kind is not str or option.choices}
    for name, option in kept.items():
        if option.kind is int:
            most = max(limits.WHOLE_NUMBER, option.default or 0)
            kept[name] = replace(option, most=min(option.most, most))
    return kept


def machine_options(preset: Machine) -> dict[str, Option]:
    """The preset and the parameters, as options."""
    options = {"machine": PRESET}
    values = preset.settings()
    for key in PARAMETERS:
        value = values[key]
        spec = SPECS[key]
        options[key] = Option(
            spec.meaning[0].upper() + spec.meaning[1:] + ".",
            name=key,
            kind=type(value),
            default=value,
            least=spec.least,
            most=spec.most,
            multiple_of=spec.multiple,
            unit=spec.unit,
        )
    return options


def describe(option: Option, settled: object, prominent: bool) -> dict[str, Any]:
    """What controls.js makes a control from. `settled` is the value that the run has, if that is known."""
    name = option.name
    place = "run" if prominent else "more"
    label = _LABELS.get(name, name.replace("_", " ").capitalize())
    value = option.default if settled is None else settled
    return {
        "name": name,
        "label": label,
        "unit": "" if option.unit.lower() in label.lower() else option.unit,
        "help": f"{option.help} It is {option.accepted}.".strip() if option.kind is not bool else option.help,
        "place": "machine" if name == "machine" or name in PARAMETERS else place,
        "kind": option.kind.__name__,
        "choices": option.choices,
        "least": _finite(option.least),
        "most": _finite(option.most),
        "step": option.multiple_of,
        "value": _finite(value),
        "placeholder": option.default_text,
    }


def _finite(value: object) -> object:
    return None if isinstance(value, float) and not math.isfinite(value) else value
