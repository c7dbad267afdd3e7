"""The colour of each cause, phase and transfer, in every plot and report.

A family of causes shares a hue, and its members differ in lightness. The hues follow Okabe and Ito's
palette, which stays distinct under the common kinds of colour blindness.
"""

import zlib
from collections.abc import Iterable, Mapping

_FAMILIES = {
    "instructions": {"dual_issue": "#08386b", "single_issue": "#0072b2"},
    "pipeline stalls": {
        "branch_miss": "#3597d3",
        "load_hit_store": "#4aa9e1",
        "dependency": "#62bbee",
        "unit_busy": "#78c5f1",
        "fetch_stall": "#8dcff4",
        "double_stall": "#a2d8f6",
        "port_stall": "#b6e0f8",
        "hint_stall": "#cbe9fa",
        "nop": "#e0f2fc",
    },
    "control": {"channel": "#c2b50f", "control": "#f0e442", "other_thread": "#f9f4b0"},
    "data waits": {
        "l2_miss": "#8f3d00",
        "dma_wait": "#d55e00",
        "queue_wait": "#f08a33",
        "l1_miss": "#f7b274",
        "overlay_wait": "#fbd7b5",
    },
    "synchronisation": {
        "system_call": "#3d0c2b",
        "mmio": "#611644",
        "mailbox_wait": "#882262",
        "signal_wait": "#ad4486",
        "spin_wait": "#cc79a7",
        "atomic_wait": "#dc9dc1",
        "event_wait": "#e3aecd",
        "timer_wait": "#e9bfd8",
        "stop_wait": "#eecee1",
        "join": "#f3dcea",
    },
    "no program": {"startup": "#9a9a9a", "idle": "#d9d9d9"},
}
_TYPICAL_CAUSES = ("single_issue", "dependency", "control", "dma_wait", "signal_wait", "idle")
"""The cause whose colour stands for each family."""

CAUSE_COLOURS = {cause: colour for family in _FAMILIES.values() for cause, colour in family.items()}
"""The causes are in the order in which a bar stacks them."""
FAMILIES = {name: tuple(family) for name, family in _FAMILIES.items()}
FAMILY_COLOURS = {name: CAUSE_COLOURS[cause] for name, cause in zip(FAMILIES, _TYPICAL_CAUSES, strict=True)}
KERNEL_COLOUR = FAMILY_COLOURS["instructions"]
"""A timeline does not split a kernel's cycles by cause."""
OTHER = "other"
OTHER_COLOUR = "#666666"
TRANSFER_COLOURS = {"get": "#3fbf98", "put": "#00573f", "message": "#222222"}
EVENT_COLOURS = {"kernel": KERNEL_COLOUR} | CAUSE_COLOURS | TRANSFER_COLOURS
"""All that a timeline shows apart from phases, in the order of its legend."""
STORE_COLOURS = {"code": "#4b4591", "stack": "#a9a4d8", "buffers": "#e6b422", "free": "#f1f3f5"}
BUFFER_SHADES = (STORE_COLOURS["buffers"], "#f3d77e")
"""Neighbouring buffers in a local store take these in turn."""

_PHASE_PALETTE = (
    *("#77aadd", "#ee8866", "#eedd88", "#ffaabb", "#99ddff", "#bbcc33"),
    *("#fde3c8", "#d8d4c4", "#b9a0dc", "#c9a27e", "#cceecc", "#8ea3b0"),
)
"""These are light enough for black labels. The first six are from Paul Tol's light scheme."""
_NO_PHASE = {OTHER: OTHER_COLOUR} | _FAMILIES["no program"]


def cause_colour(cause: str) -> str:
    """The colour of a cause or a family of causes. Any other name is grey."""
    return CAUSE_COLOURS.get(cause) or FAMILY_COLOURS.get(cause, OTHER_COLOUR)


def ink_on(colour: str) -> str:
    """Black or white, whichever can be read on `colour`."""
    red, green, blue = bytes.fromhex(colour[1:])
    return "#000000" if 0.299 * red + 0.587 * green + 0.114 * blue > 128 else "#ffffff"


def transfer_kind(operation: str) -> str:
    """`get`, `put` or `message`: the key in `TRANSFER_COLOURS` for a transfer's operation."""
    if operation.startswith(("get", "overlay")):
        return "get"
    return "put" if "put" in operation else "message"


def phase_colours(names: Iterable[str]) -> dict[str, str]:
    """A colour for each phase. A hash of the name chooses it, unless another phase has taken that colour."""
    colours: dict[str, str] = {}
    for name in sorted(set(names)):
        first = zlib.crc32(name.encode(errors="replace")) % len(_PHASE_PALETTE)
        candidates = _PHASE_PALETTE[first:] + _PHASE_PALETTE[:first]
        unused = (colour for colour in candidates if colour not in colours.values())
        colours[name] = _NO_PHASE.get(name) or next(unused, candidates[0])
    return colours


def by_family(cycles: Mapping[str, int]) -> dict[str, int]:
    """Cycles by cause, added up by family."""
    return {name: sum(cycles.get(cause, 0) for cause in causes) for name, causes in FAMILIES.items()}
