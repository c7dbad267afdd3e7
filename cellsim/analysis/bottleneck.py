"""Why a run took as long as it did. docs/chip.md gives the definitions."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from cellsim.analysis.colours import by_family
from cellsim.analysis.runs import cycles_after_startup, kernel_cycles, segment_packets
from cellsim.chip.bus.topology import packet_cycles, ring_order
from cellsim.chip.results import Run, UnitCycles
from cellsim.machine import Machine

_SATURATED = 2 / 3
"""Waits for data are blamed on latency unless memory or the bus is busy for this share of their time."""
_NOTABLE = 1 / 4
"""A second resource is named if it needs this share of the run."""

_RESOURCES = {
    "arithmetic": "arithmetic",
    "memory": "memory bandwidth",
    "synchronisation": "synchronisation",
    "bus": "the bus",
    "latency": "the latency of transfers",
    "control": "control code",
}
_STALLS = {
    "double_stall": "the stall after each double-precision instruction",
    "dependency": "waiting for operands",
    "branch_miss": "mispredicted branches",
    "unit_busy": "divides and multiplies that are not pipelined",
    "hint_stall": "late branch hints",
    "fetch_stall": "waiting for instructions to be fetched",
    "port_stall": "waiting while DMA has the local store's port",
}
_WAITS = {
    "mailbox_wait": "waiting on mailboxes",
    "signal_wait": "waiting for signals",
    "spin_wait": "spinning on flags",
    "atomic_wait": "in atomic commands",
    "timer_wait": "waiting for the decrementer",
    "event_wait": "waiting for events",
    "stop_wait": "waiting for the PPE to handle a stop",
    "mmio": "reading and writing the SPEs' registers",
    "system_call": "in the operating system",
    "join": "waiting for other programs to end",
    "idle": "without a program",
}


@dataclass(frozen=True)
class Bottleneck:
    """The resource that limits a run, and the time that each of three would need if all else were free."""

    resource: str
    """`arithmetic`, `memory`, `synchronisation`, `bus`, `latency` or `control`; `none` for an empty run."""
    sentence: str
    cycles: int
    """The cycles of the run without its start-up. No bound is larger."""
    bounds: dict[str, int]
    """The cycles that `arithmetic`, `memory` and `synchronisation` would each need."""


def find_bottleneck(run: Run, machine: Machine) -> Bottleneck:
    """Find what limits a run, from its counters."""
    cycles = cycles_after_startup(run)
    busiest = max(run.units, key=lambda name: _own_cycles(run.units[name]))
    computing = max(run.units, key=lambda name: kernel_cycles(run.units[name]))
    bounds = {
        "arithmetic": kernel_cycles(run.units[computing]),
        # Memory acknowledges a write before it has made it, so its last work can outlast the run.
        "memory": min(run.traffic.memory_busy_cycles, cycles),
        "synchronisation": cycles - _own_cycles(run.units[busiest]),
    }
    if cycles == 0:
        return Bottleneck("none", "Nothing ran on the chip, so nothing limits it.", 0, bounds)

    link, link_cycles = _busiest_link(run, machine)
    families = by_family(run.units[busiest].cycles)
    needs = bounds | {"bus": min(link_cycles, cycles), "control": families["control"]}
    if max(needs["memory"], needs["bus"]) < _SATURATED * families["data waits"]:
        needs["latency"] = families["data waits"]
    first, second, *_ = sorted(needs, key=lambda resource: -needs[resource])

    share = _percent(needs[first], cycles)
    moved = run.traffic.memory_bytes_read + run.traffic.memory_bytes_written
    rate = f"{moved * machine.chip.clock / cycles:.1f} of its {machine.memory.bandwidth:g} GB/s"
    transfers = "cache misses" if busiest.startswith("ppe") else "DMAs"
    reason = {
        "arithmetic": f"{computing} runs kernels for {share} of the time{_stalls(run.units[computing])}",
        "memory": f"main memory is busy for {share} of the time, and moves {rate}",
        "synchronisation": f"even the busiest unit, {busiest}, is held up by the others for "
        f"{share} of the time, mostly {_WAITS[_largest(_WAITS, run.units[busiest])]}",
        "bus": f"{link} is busy for {share} of the time",
        "latency": f"{busiest} waits for its {transfers} for {share} of the time, "
        f"though main memory is busy for only {_percent(needs['memory'], cycles)}",
        "control": f"{busiest} spends {share} of the time between kernels, because its steps are small",
    }[first]
    if needs[second] >= _NOTABLE * cycles:
        reason += f"; next comes {_RESOURCES[second]}, at {_percent(needs[second], cycles)}"
    return Bottleneck(first, f"The limit is {_RESOURCES[first]}: {reason}.", cycles, bounds)


def peak_gflops(machine: Machine, spes: int, single: bool = False) -> float:
    """The rate of multiply-adds in every lane of `spes` SPEs, or of the PPE if `spes` is 0."""
    if spes == 0:
        return machine.chip.clock * (8 if single else 2)
    return spes * machine.chip.clock * (8 if single else 4 / (1 + machine.spu.double_stall))


def _own_cycles(unit: UnitCycles) -> int:
    """The cycles that a unit would need if it never waited for another."""
    families = by_family(unit.cycles)
    return kernel_cycles(unit) + families["control"] + families["data waits"]


def _busiest_link(run: Run, machine: Machine) -> tuple[str, int]:
    """The ring, ring segment or port that needs most cycles for its packets, and those cycles."""
    bus = machine.bus
    traffic = run.traffic
    port_cycles, ring_cycles = packet_cycles(machine)
    links = {f"ring {ring}": busy / bus.ring_transfers for ring, busy in enumerate(traffic.ring_busy_cycles)}
    for way, counts in (("out of", traffic.packets_sent), ("into", traffic.packets_received)):
        links |= {f"the port {way} {port}": n * port_cycles for port, n in counts.items() if port != "memory"}
    up, down = segment_packets(run, machine)
    order = ring_order(machine)
    for stop, name in enumerate(order):
        packets = max(up[stop] / ((bus.rings + 1) // 2), down[stop] / max(bus.rings // 2, 1))
        links[f"the ring segment between {name} and {order[(stop + 1) % len(order)]}"] = packets * ring_cycles
    link = max(links, key=links.__getitem__)
    return link, int(links[link])


def _stalls(unit: UnitCycles) -> str:
    """A clause on the largest stall in a unit's kernels, if it takes over a fifth of their time."""
    cause = _largest(_STALLS, unit)
    lost = unit.cycles.get(cause, 0)
    if 5 * lost <= kernel_cycles(unit):
        return ""
    return f", and loses {_percent(lost, kernel_cycles(unit))} of that to {_STALLS[cause]}"


def _largest(causes: Iterable[str], unit: UnitCycles) -> str:
    return max(causes, key=lambda cause: unit.cycles.get(cause, 0))


def _percent(part: int, whole: int) -> str:
    return f"{100 * part / whole:.0f}%"
