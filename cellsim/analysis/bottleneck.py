"""Why a run took as long as it did. docs/chip.md gives the definitions."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from cellsim.analysis.critical_path import Estimate, estimate, own_work
from cellsim.analysis.runs import cycles_after_startup, kernel_cycles
from cellsim.chip.results import Run, UnitCycles
from cellsim.machine import Machine
from cellsim.machine.resources import resources_of

CLEAR_LEAD = 0.05
"""A resource dominates if making it twice as good gains this share of the run more than any other does."""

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
    """The name that `cellsim explain` gives it, or `none` for an empty run."""
    sentence: str
    cycles: int
    """The cycles of the run without its start-up. No bound is larger."""
    bounds: dict[str, int]
    """The cycles that `arithmetic`, `memory` and `synchronisation` would each need."""
    dominant: bool = False
    """Whether the resource is clearly ahead of the next."""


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

    found = estimate(run, machine)
    first, second, *_ = sorted(found.gains, key=lambda name: -found.gains[name])
    dominant = found.gains[first] - found.gains[second] >= CLEAR_LEAD
    resources = resources_of(has_spes=found.spe is not None)
    reason = _reason(first, found, run, machine)
    if dominant:
        sentence = f"The limit is {resources[first].words}: {reason}."
    else:
        sentence = (
            f"No one resource dominates. Most is lost to {resources[first].words}: {reason}. "
            f"About as much is lost to {resources[second].words}."
        )
    return Bottleneck(first, sentence, cycles, bounds, dominant)


def _reason(resource: str, found: Estimate, run: Run, machine: Machine) -> str:
    """The counters that point to a resource."""
    cycles = cycles_after_startup(run)
    share = f"{found.shares[resource]:.0%}"
    worker = found.spe or found.ppe
    if resource.endswith("arithmetic"):
        name = found.ppe if resource == "ppe_arithmetic" else worker
        unit = run.units[name]
        return f"{name} runs kernels for {_percent(kernel_cycles(unit), cycles)} of the time{_stalls(unit)}"
    if resource == "synchronisation":
        name = (
            found.ppe
            if 2 * own_work(run.units[found.ppe])["messages"] > found.shares[resource] * cycles
            else worker
        )
        return f"it takes {share} of the time, with {name} mostly {_WAITS[_largest(_WAITS, run.units[name])]}"

    busy = {name: f"busy for {each:.0%} of the time" for name, each in found.utilisations.items()}
    moved = run.traffic.memory_bytes_read + run.traffic.memory_bytes_written
    rate = f"{moved * machine.chip.clock / cycles:.1f} of its {machine.memory.bandwidth:g} GB/s"
    return {
        "memory": f"main memory is {busy['memory']}, and moves {rate}",
        "banks": f"they are {busy['banks']}, while memory moves only {rate}",
        "bus": f"{found.link} is {busy['bus']}",
        "latency": f"waits for data take {share} of the run, though main memory is {busy['memory']}",
        "control": f"{share} of the time goes between kernels, because the steps are small",
    }[resource]


def peak_gflops(machine: Machine, spes: int, single: bool = False) -> float:
    """The rate of multiply-adds in every lane of `spes` SPEs, or of the PPE if `spes` is 0."""
    if spes == 0:
        return machine.chip.clock * (8 if single else 2)
    return spes * machine.chip.clock * (8 if single else 4 / (1 + machine.spu.double_stall))


def _own_cycles(unit: UnitCycles) -> int:
    """The cycles that a unit would need if it never waited for another, or sent it a word."""
    work = own_work(unit)
    return work.total() - work["messages"]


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
