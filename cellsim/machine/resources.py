"""The resources of a machine that can limit a run, and the parameters that make each twice as good."""

from contextlib import suppress
from typing import NamedTuple

from cellsim.errors import InputError
from cellsim.machine.machine import Machine
from cellsim.machine.parameter import Value


class Resource(NamedTuple):
    """A resource in words, and the parameters that are halved or doubled to make it twice as good."""

    words: str
    halved: tuple[str, ...] = ()
    doubled: tuple[str, ...] = ()


def _latencies(group: str) -> tuple[str, ...]:
    return tuple(key for key in Machine().settings() if key.startswith(group) and key.endswith("_latency"))


RESOURCES = {
    "arithmetic": Resource(
        "the SPEs' arithmetic", (*_latencies("spu."), "spu.double_stall", "spu.branch_miss")
    ),
    "ppe_arithmetic": Resource(
        "the PPE's arithmetic",
        (
            *_latencies("ppu."),
            "ppu.branch_miss",
            "ppu.taken_branch",
            "ppu.untaken_branch",
            "ppu.load_hit_store",
        ),
    ),
    "memory": Resource(
        "memory bandwidth", ("memory.partial_write", "memory.turnaround"), ("memory.bandwidth",)
    ),
    "banks": Resource("the memory's banks", ("memory.bank_busy",)),
    "latency": Resource(
        "the latency of transfers",
        (
            *_latencies("memory."),
            *_latencies("bus."),
            "mfc.list_element",
            "ppe.l2_latency",
            "ppe.early_restart",
        ),
    ),
    "bus": Resource("the bus's rings", (), ("bus.rings", "bus.width")),
    "synchronisation": Resource(
        "synchronisation by messages",
        (
            *("ppe.mmio_read", "ppe.mmio_write", "ppe.system_call", "ppe.interrupt"),
            *("mfc.atomic_latency", "mfc.atomic_line_busy", "bus.line_busy"),
        ),
    ),
    "control": Resource("control code", ("spe.control", "ppe.control", "spe.channel", "mfc.issue")),
    "local_store": Resource("the size of the local store", (), ("spe.local_store",)),
}


def resources_of(has_spes: bool) -> dict[str, Resource]:
    """The resources that a run can depend on. Without SPEs, `arithmetic` is that of the PPE."""
    if has_spes:
        return RESOURCES
    others = {name: each for name, each in RESOURCES.items() if name not in ("ppe_arithmetic", "local_store")}
    return others | {"arithmetic": RESOURCES["ppe_arithmetic"]}


def twice_as_good(resource: Resource, machine: Machine) -> dict[str, Value]:
    """The changed parameters. A whole number is rounded up, and one at the end of its range stays."""
    settings = machine.settings()
    changes: dict[str, Value] = {}
    for key in (*resource.halved, *resource.doubled):
        value = settings[key]
        assert isinstance(value, int | float)
        if key in resource.doubled:
            better = 2 * value
        else:
            better = value / 2 if isinstance(value, float) else (value + 1) // 2
        with suppress(InputError):
            machine.with_settings({key: better})
            changes[key] = better
    return {key: value for key, value in changes.items() if value != settings[key]}
