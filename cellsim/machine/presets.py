"""Real machines, as changes to the defaults."""

from cellsim.machine.parameter import Provenance, Value

Change = tuple[Value, Provenance, str]
"""A preset's value for a parameter, its provenance and its source."""

PRESETS: dict[str, dict[str, Change]] = {
    "cell": {},
    "ps3": {
        "chip.clock": (3.192, "documented", "cellmark"),
        "chip.spes": (6, "documented", "cellmark"),
        "memory.size": (256 << 20, "documented", "cellmark"),
    },
    "qs22": {
        "spu.double_stall": (0, "documented", "GCC's SPU machine description"),
    },
}
