"""Arithmetic on the accounts of runs."""

from collections.abc import Sequence
from dataclasses import fields, is_dataclass, replace
from functools import reduce
from typing import Any

from cellsim.chip.bus.topology import ring_order
from cellsim.chip.results import Run, StoreContents
from cellsim.machine import Machine


def in_sequence(runs: Sequence[Run]) -> Run:
    """The account of runs of the same units, one after another, with the result of the last.

    Counters are added up, and each local store is given as it was when fullest.
    """
    total: Run = reduce(_add, (replace(run, result=0) for run in runs))
    return replace(total, result=runs[-1].result)


def cycles_after_startup(run: Run) -> int:
    """The run without its start-up, except for any that a unit worked through."""
    return run.cycles - min(unit.cycles["startup"] for unit in run.units.values())


def segment_packets(run: Run, machine: Machine) -> tuple[list[float], list[float]]:
    """The packets that cross the gap after each stop, going up the stops and going down them.

    Where both ways are equally long, the bus takes whichever is free; half are counted for each.
    """
    order = ring_order(machine)
    stops = len(order)
    up, down = [0.0] * stops, [0.0] * stops
    for sender, targets in run.traffic.packets_between.items():
        for receiver, packets in targets.items():
            source, target = order.index(sender), order.index(receiver)
            hops = (target - source) % stops
            upward = 1 if 2 * hops < stops or machine.bus.rings == 1 else 0.5 if 2 * hops == stops else 0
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
