"""The assumed parameters that a run may lean on, judged from that run's counters alone.

A counter shows the time that a parameter has a part in, but not whether another unit's work hides that time.
The rule therefore names too many rather than too few. `cellsim sensitivity` measures the effect by trial.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, cast

from cellsim.analysis.records import format_value
from cellsim.analysis.tables import Table
from cellsim.chip.results import Run
from cellsim.machine.machine import Machine, parameters

_LEAST_CHARGE = 0.003
"""A cost that is charged directly counts from this share of the time, since its range may quadruple it."""
_LEAST_WAIT = 0.05
"""A wait counts from this share of the time, since any one parameter accounts for only a part of it."""
_MAIN_SHARES = 4
_NAMED_KEYS = 3

_DATA_WAITS = ("dma_wait", "queue_wait", "atomic_wait", "overlay_wait")
_CHARGES = {
    "spe.control": ("spe", "control"),
    "spu.double_compare": ("spe", "double_stall"),
    "chip.timebase": ("spe", "timer_wait"),
    "ppe.control": ("ppe", "control"),
    "ppe.mmio_read": ("ppe", "mmio"),
    "ppe.system_call": ("ppe", "system_call"),
    "ppe.thread_gain": ("ppe", "other_thread"),
    "ppe.l1_ways": ("ppe", "l1_miss"),
    "ppe.l2_ways": ("ppe", "l2_miss"),
    "ppu.branch_miss": ("ppe", "branch_miss"),
    "ppu.load_hit_store": ("ppe", "load_hit_store"),
    "ppu.fetch_ahead": ("ppe", "fetch_stall"),
}
"""The kind of unit, and the cause of its cycles, that each of these parameters has a part in."""
_LATENCY = ("mfc.command_interval", "bus.command_latency", "bus.hop")
_THROUGHPUT = ("mfc.turn", "bus.ring_gap", "bus.command_interval", "bus.coherent_interval")
_MEMORY = ("memory.write_buffer", "memory.banks", "memory.bank_busy", "memory.turnaround", "memory.batch")
_ROOM = ("spe.stack", "spe.program")


class Evidence(NamedTuple):
    """A share of a run's time, and the assumed parameters that have a part in it."""

    keys: tuple[str, ...]
    share: float
    what: str


def leaned_on(run: Run, machine: Machine) -> dict[str, Evidence]:
    """Each assumed parameter that the run may lean on, with the strongest evidence first."""
    found: dict[str, Evidence] = {}
    for evidence in sorted(_evidence(run, machine), key=lambda each: -each.share):
        for key in evidence.keys:
            found.setdefault(key, evidence)
    assumed = {key for key, _, spec in parameters(machine) if spec.plausible}
    return {key: evidence for key, evidence in found.items() if key in assumed}


def main_assumptions_table(run: Run, machine: Machine) -> Table:
    """A row for each of the few largest shares of the time, with the parameters that have a part in it."""
    keys: dict[tuple[float, str], list[str]] = {}
    for key, evidence in leaned_on(run, machine).items():
        keys.setdefault((evidence.share, evidence.what), []).append(key)
    rows = [(f"{share:.1%}", what, _first_few(names)) for (share, what), names in keys.items()]
    return Table("", ("share", "of the time is", "assumed parameters"), rows[:_MAIN_SHARES], left=(1, 2))


def _first_few(keys: list[str]) -> str:
    more = f", and {len(keys) - _NAMED_KEYS} more" if len(keys) > _NAMED_KEYS else ""
    return ", ".join(keys[:_NAMED_KEYS]) + more


def assumptions_table(run: Run, machine: Machine) -> Table:
    """A row for each parameter that the run may lean on."""
    declared = {key: (value, spec) for key, value, spec in parameters(machine)}
    rows = []
    for key, evidence in leaned_on(run, machine).items():
        value, spec = declared[key]
        plausible = " to ".join(map(format_value, spec.plausible or ()))
        rows.append((key, format_value(value), plausible, spec.unit, f"{evidence.share:.1%}", evidence.what))
    header = ("parameter", "value", "plausible range", "unit", "share", "of the time is")
    return Table("", header, rows, left=(0, 3, 5))


def _evidence(run: Run, machine: Machine) -> Iterator[Evidence]:
    if run.startup_cycles > _LEAST_CHARGE * run.cycles:
        yield Evidence(("ppe.spe_start", "ppe.spe_stop"), run.startup_cycles / run.cycles, "start-up")
    if not run.net_cycles:
        return
    for key, (kind, cause) in _CHARGES.items():
        if (share := _share(run, kind, cause)) >= _LEAST_CHARGE:
            unit = "an SPE" if kind == "spe" else "the PPE"
            yield Evidence((key,), share, f"{cause} on {unit}")
    yield from (each for each in _waits(run, machine) if each.share >= _LEAST_WAIT)


def _waits(run: Run, machine: Machine) -> Iterator[Evidence]:
    data = max(_share(run, "spe", *_DATA_WAITS), _share(run, "ppe", "dma_wait"))
    # While the PPE is at the SPEs' registers, it is those that a mailbox waits for, and not the bus.
    mail = _share(run, "spe", "mailbox_wait") - _share(run, "ppe", "mmio", "system_call")
    messages = max(_share(run, "spe", "signal_wait", "spin_wait"), mail)
    yield Evidence((*_LATENCY, *_THROUGHPUT), data, "waiting for DMA")
    yield Evidence(_LATENCY, messages, "waiting for a message")
    if run.traffic.memory_busy_cycles >= _LEAST_CHARGE * run.net_cycles:
        yield Evidence(_MEMORY, data, "waiting for DMA")
        yield Evidence((*_MEMORY, *_LATENCY[1:]), _share(run, "ppe", "l2_miss"), "l2_miss on the PPE")
    if _short_of_room(run, machine):
        yield Evidence(_ROOM, data, "waiting for DMA, with a full local store")


def _share(run: Run, kind: str, *causes: str) -> float:
    """The greatest share of the time without start-up that one unit of this kind spent on these causes."""
    units = [unit for name, unit in run.units.items() if name.startswith(kind)]
    cycles = [sum(unit.cycles.get(cause, 0) for cause in causes) for unit in units]
    return max(cycles, default=0) / run.net_cycles


def _short_of_room(run: Run, machine: Machine) -> bool:
    """Whether what some local store held would not fit beside the largest plausible stack and program."""
    ends = [spec.plausible[1] for key, _, spec in parameters(machine) if key in _ROOM and spec.plausible]
    growth = sum(cast("list[int]", ends)) - machine.spe.stack - machine.spe.program
    stores = [unit.local_store for unit in run.units.values() if unit.local_store]
    return any(store.used + growth > machine.spe.local_store for store in stores)
