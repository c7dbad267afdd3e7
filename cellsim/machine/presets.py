"""Real machines, as changes to the defaults."""

from cellsim.machine.cores import PRESET_CHANGES
from cellsim.machine.parameter import Provenance, Value

Change = tuple[Value, Provenance, str]
"""A preset's value for a parameter, its provenance and its source."""

_SYSTEMS: dict[str, dict[str, Change]] = {
    "cell": {},
    "ps3": {
        "chip.clock": (3.192, "documented", "cellmark"),
        "chip.spes": (6, "documented", "cellmark"),
        "chip.timebase": (79.8, "documented", "cellmark"),
        "memory.size": (256 << 20, "documented", "cellmark"),
    },
    "qs22": {
        "chip.timebase": (26.67, "assumed", ""),
        "memory.size": (32 << 30, "documented", "IBM QS22, at its largest"),
    },
}

PRESETS = {name: changes | PRESET_CHANGES.get(name, {}) for name, changes in _SYSTEMS.items()}
