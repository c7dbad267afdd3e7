"""First-order estimates of a machine's area and power, and of a run's energy. See docs/cost.md."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cellsim.analysis.colours import by_family
from cellsim.chip.results import Run, UnitCycles
from cellsim.machine import Machine

_CELL = Machine()
"""The machine for which the parameters of the cost are stated."""


@dataclass(frozen=True)
class Cost:
    """The estimates for one run. They are None for a solve on the host."""

    area_mm2: float | None = None
    peak_watts: float | None = None
    energy_joules: float | None = None
    net_energy_joules: float | None = None
    """The energy without start-up."""


def area(machine: Machine) -> float:
    """The estimated area of the die, in square millimetres."""
    return (machine.chip.spes + machine.cost.spare_spes) * _spe_area(machine) + _other_area(machine)


def peak_power(machine: Machine) -> float:
    """The estimated watts with every core busy, and with main memory at its full bandwidth."""
    cost = machine.cost
    cores = _clock_factor(machine) * (machine.chip.spes * _spe_power(machine) + cost.ppe_power)
    transfers = machine.memory.bandwidth * (cost.bus_energy + cost.memory_energy)
    return cores + cost.other_power * _other_area(machine) + transfers


def cost_of(run: Run, machine: Machine) -> Cost:
    """Each core draws its idle power throughout the run, and the rest of its power while it is busy."""
    cost = machine.cost
    spe_watts = _clock_factor(machine) * _spe_power(machine)
    ppe_watts = _clock_factor(machine) * cost.ppe_power
    idle_watts = cost.idle_share * (machine.chip.spes * spe_watts + ppe_watts)
    idle_watts += cost.other_power * _other_area(machine)

    spe_cycles = sum(_busy_cycles(unit) for name, unit in run.units.items() if name.startswith("spe"))
    ppe_cycles = sum(_busy_cycles(unit) for name, unit in run.units.items() if name.startswith("ppe"))
    ppe_cycles = min(ppe_cycles, run.net_cycles)  # Its two threads share one core.
    hertz = machine.chip.clock * 1e9
    work = (1 - cost.idle_share) * (spe_cycles * spe_watts + ppe_cycles * ppe_watts) / hertz

    traffic = run.traffic
    memory_bytes = traffic.memory_bytes_read + traffic.memory_bytes_written
    transfers = 1e-9 * (traffic.bytes * cost.bus_energy + memory_bytes * cost.memory_energy)

    net = idle_watts * run.net_cycles / hertz + work + transfers
    startup = (idle_watts + (1 - cost.idle_share) * ppe_watts) * run.startup_cycles / hertz
    return Cost(area(machine), peak_power(machine), net + startup, net)


def pareto_front(points: Sequence[tuple[float, float]]) -> list[int]:
    """The positions of the pairs of a cost and a time that no other beats in both, the cheapest first."""
    front: list[int] = []
    for position in sorted(range(len(points)), key=points.__getitem__):
        if not front or points[position][1] < points[front[-1]][1]:
            front.append(position)
    return front


def describe_cost(cost: Mapping[str, Any]) -> str:
    """A record's `cost` in words."""
    joules = cost["energy_joules"]
    unit, size = next((each for each in (("J", 1), ("mJ", 1e-3)) if joules >= each[1]), ("uJ", 1e-6))
    return f"{cost['area_mm2']:.0f} mm2 and {joules / size:.3g} {unit} with start-up, both estimated"


def _spe_area(machine: Machine) -> float:
    cost = machine.cost
    store = machine.spe.local_store / _CELL.spe.local_store
    pipelining = max(1 - machine.spu.double_stall / _CELL.spu.double_stall, 0)
    return cost.spe_area * (1 - cost.store_share + cost.store_share * store) + cost.double_area * pipelining


def _other_area(machine: Machine) -> float:
    cost = machine.cost
    cache = cost.l2_area * machine.ppe.l2 / _CELL.ppe.l2
    rings = cost.ring_area * machine.bus.rings * machine.chip.sites / _CELL.chip.sites
    interface = cost.channel_area * machine.memory.bandwidth / _CELL.memory.bandwidth
    return cost.other_area + cache + rings + interface


def _spe_power(machine: Machine) -> float:
    """A busy SPE's watts at the Cell's clock. They grow with the SPE's area."""
    return machine.cost.spe_power * _spe_area(machine) / machine.cost.spe_area


def _clock_factor(machine: Machine) -> float:
    """A core's power over that at the Cell's clock. Above the knee, a faster clock needs a higher voltage."""

    def power(clock: float) -> float:
        return float(clock * max(clock / machine.cost.knee, 1) ** machine.cost.voltage_exponent)

    return power(machine.chip.clock) / power(_CELL.chip.clock)


def _busy_cycles(unit: UnitCycles) -> int:
    """The cycles in which a unit ran code. A loop that polls a flag runs too."""
    families = by_family(unit.cycles)
    running = families["instructions"] + families["pipeline stalls"] + families["control"]
    return running + unit.cycles.get("spin_wait", 0) - unit.cycles.get("other_thread", 0)
