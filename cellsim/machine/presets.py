"""Real machines, as changes to the defaults."""

import os

from cellsim.machine.cores import GCC_SPU
from cellsim.machine.parameter import Provenance, Value

Change = tuple[Value, Provenance, str]
"""A preset's value for a parameter, its provenance and its source."""

PRESETS: dict[str, dict[str, Change]] = {
    "cell": {},
    "ps3": {
        "chip.clock": (3.192, "documented", "cellmark"),
        "chip.spes": (6, "documented", "cellmark"),
        "chip.timebase": (79.8, "documented", "cellmark"),
        "memory.size": (256 << 20, "documented", "cellmark"),
        "cost.spare_spes": (2, "documented", "cellmark"),
    },
    "qs22": {
        "chip.timebase": (26.67, "assumed", ""),
        "memory.size": (32 << 30, "documented", "IBM QS22, at its largest"),
        "spu.double_latency": (9, "documented", GCC_SPU),
        "spu.double_stall": (0, "documented", GCC_SPU),
        "spu.double_compare": (True, "assumed", ""),
    },
}


def preset_named(source: object) -> str | None:
    """The preset that `source` names, in any case. A file wins, unless it has the preset's very name."""
    if not isinstance(source, str) or source.lower() not in PRESETS:
        return None
    return source.lower() if source in PRESETS or not os.path.isfile(source) else None
