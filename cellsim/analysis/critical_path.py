"""A guess, from one run's counters, at what each resource costs. `cellsim explain` finds out by trial.

The run's time is first shared among the units that hold it up. The PPE's main thread accounts for as much of
the busiest SPE's waiting as its own work can fill. The rest of that waiting is for other SPEs, whose work is
taken to be like the busiest one's, or else for messages in flight. The PPE's second thread is ignored.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

from cellsim.analysis.colours import by_family
from cellsim.analysis.runs import cycles_after_startup, segment_packets
from cellsim.chip.bus.packets import LINE
from cellsim.chip.bus.topology import packet_cycles, ring_order
from cellsim.chip.results import Run, UnitCycles
from cellsim.machine import Machine

_STALLS_SAVED = 0.62
"""Halving the latencies removes more than half of the stalls, since short ones vanish."""
_SATURATED = 0.6
"""Waits for DMA are blamed on a shared resource if it is busy for this share of their time."""
_LEAST_UTILISATION = 0.15
_IDLE = 0.1


@dataclass(frozen=True)
class Estimate:
    """The estimate of what each resource costs a run.

    Each figure is a share of the run without start-up.
    """

    gains: dict[str, float]
    """The time that each resource would save if it were twice as good."""
    shares: dict[str, float]
    """The time that is charged to each resource."""
    utilisations: dict[str, float]
    """How busy `memory`, its `banks` and the `bus` are."""
    link: str
    """The busiest part of the bus."""
    ppe: str
    spe: str | None
    """The PPE thread and the SPE that stand for the rest."""


def own_work(unit: UnitCycles) -> Counter[str]:
    """The cycles that a unit would need if it never waited for another, by their family."""
    families = by_family(unit.cycles)
    work = Counter(
        {name: families[name] for name in ("instructions", "pipeline stalls", "control", "data waits")}
    )
    work["messages"] = unit.cycles.get("mmio", 0) + unit.cycles.get("system_call", 0)
    return work


def estimate(run: Run, machine: Machine) -> Estimate:
    """The estimate for a run that took at least one cycle."""
    cycles = cycles_after_startup(run)
    work = {name: own_work(unit) for name, unit in run.units.items()}
    spes = [name for name in work if name.startswith("spe")]
    spe = max(spes, key=lambda name: work[name].total(), default=None)
    ppe = "ppe0" if spes else max(work, key=lambda name: work[name].total())

    ppe_cycles = min(work[ppe].total(), cycles - (work[spe].total() if spe else 0))
    # An SPE that waits on a reserved line for the PPE's next order is not using atomic commands to work.
    atomic_cycles = run.units[spe].cycles.get("atomic_wait", 0) if spe and ppe_cycles < _IDLE * cycles else 0
    spe_cycles = min(sum(work[name].total() for name in spes), max(cycles - ppe_cycles - atomic_cycles, 0))
    on_ppe = _scaled(work[ppe], ppe_cycles / cycles)
    on_spe = _scaled(work[spe or ppe], spe_cycles / cycles)
    in_flight = 1 - (ppe_cycles + spe_cycles) / cycles
    fetching_lines = min(_atomic_latency(run, machine) / max(len(spes), 1), atomic_cycles) / cycles

    link, link_cycles = _busiest_link(run, machine)
    memory = machine.memory
    bank_cycles = _memory_lines(run) * memory.bank_busy / memory.banks * machine.chip.clock / memory.clock
    busy = {"memory": run.traffic.memory_busy_cycles, "banks": bank_cycles, "bus": link_cycles}
    utilisations = {name: min(each / cycles, 1.0) for name, each in busy.items()}
    fullest = max(utilisations, key=utilisations.__getitem__)

    shares = dict.fromkeys(utilisations, 0.0)
    shares["latency"] = fetching_lines
    waits = on_ppe["data waits"] + on_spe["data waits"]
    saturated = utilisations[fullest] >= max(_SATURATED * waits, _LEAST_UTILISATION)
    shares[fullest if saturated else "latency"] += waits
    shares["synchronisation"] = on_ppe["messages"] + max(in_flight - fetching_lines, 0)
    shares["control"] = on_ppe["control"] + on_spe["control"]
    gains = {name: share / 2 for name, share in shares.items()}

    # Faster kernels gain little while a shared resource is nearly full.
    headroom = min(2 * (1 - utilisations[fullest]), 1)
    cores = {"arithmetic": on_spe, "ppe_arithmetic": on_ppe} if spes else {"arithmetic": on_ppe}
    for name, core in cores.items():
        shares[name] = core["instructions"] + core["pipeline stalls"]
        gains[name] = headroom * max(_STALLS_SAVED * core["pipeline stalls"], shares[name] / 10)
    return Estimate(gains, shares, utilisations, link, ppe, spe)


def _scaled(work: Counter[str], share: float) -> dict[str, float]:
    """A unit's kinds of work in their own proportions, adding up to this share of the run."""
    return {name: share * cycles / (work.total() or 1) for name, cycles in work.items()}


def _atomic_latency(run: Run, machine: Machine) -> float:
    """The most cycles that atomic commands can have waited for main memory, and not for each other."""
    round_trip = machine.bus.command_latency + machine.memory.read_latency + machine.bus.data_latency
    return _memory_lines(run) * round_trip


def _memory_lines(run: Run) -> float:
    return (run.traffic.memory_bytes_read + run.traffic.memory_bytes_written) / LINE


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
