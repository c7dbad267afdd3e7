"""Sums over the counters of runs."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from functools import reduce
from typing import Any

from cellsim.analysis.colours import by_family
from cellsim.chip.bus.topology import ring_order
from cellsim.chip.results import Run, StoreContents, UnitCycles
from cellsim.machine import Machine


def in_sequence(runs: Sequence[Run]) -> Run:
    """Runs of the same units, one after another, as one run with the result of the last.

    Counters are added up, and each local store is given as it was when fullest.
    """
    total: Run = reduce(_add, (replace(run, result=0, machine=None, executions={}) for run in runs))
    last = runs[-1]
    return replace(
        total, result=last.result, machine=last.machine, status=last.status, executions=last.executions
    )


def cycles_after_startup(run: Run) -> int:
    """The cycles of a run without start-up. Start-up during which some unit worked is counted."""
    return run.cycles - min(unit.cycles["startup"] for unit in run.units.values())


def without_startup(cycles: Mapping[str, int]) -> dict[str, int]:
    """Cycles by cause or phase, without start-up, which can take far longer than the rest of a small run."""
    return {key: count for key, count in cycles.items() if count and key != "startup"}


def kernel_cycles(unit: UnitCycles) -> int:
    """The cycles in which a unit ran kernels."""
    families = by_family(unit.cycles)
    return families["instructions"] + families["pipeline stalls"]


def segment_packets(run: Run, machine: Machine) -> tuple[list[float], list[float]]:
    """The packets that cross the ring segment after each stop: in the order of the stops, and against it.

    Where both ways are equally long, the bus takes whichever is free; half are counted for each.
    """
    order = ring_order(machine)
    stops = len(order)
    up = [0.0] * stops
    down = [0.0] * stops
    for sender, targets in run.traffic.packets_between.items():
        for receiver, packets in targets.items():
            source = order.index(sender)
            target = order.index(receiver)
            hops = (target - source) % stops
            upward = 0.0
            if 2 * hops < stops or machine.bus.rings == 1:
                upward = 1.0
            elif 2 * hops == stops:
                upward = 0.5
            for hop in range(hops):
                up[(source + hop) % stops] += packets * upward
            for hop in range(stops - hops):
                down[(target + hop) % stops] += packets * (1 - upward)
    return up, down


def _add(first: Any, second: Any) -> Any:
    if first is None:
        return second
    if isinstance(first, StoreContents):
        return max(first, second, key=lambda contents: contents.used)
    if is_dataclass(first) and not isinstance(first, type):
        names = (entry.name for entry in fields(first))
        return replace(first, **{name: _add(getattr(first, name), getattr(second, name)) for name in names})
    if isinstance(first, dict):
        return first | second | {key: _add(first[key], second[key]) for key in first.keys() & second.keys()}
    if isinstance(first, tuple):
        return tuple(map(_add, first, second))
    return first + second
