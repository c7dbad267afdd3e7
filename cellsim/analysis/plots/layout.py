"""How the runs of a sweep of any shape are shared among series, panels and pages."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from matplotlib.figure import Figure

from cellsim.analysis.plots.style import MOST_SERIES, styled
from cellsim.analysis.records import FAILED, Record, asked, label, solving_cycles
from cellsim.analysis.series import Point, axes, group_by, is_number
from cellsim.analysis.timeline import Timeline
from cellsim.machine import Machine
from cellsim.machine.machine import parameters

Page = Callable[[], Figure]
_T = TypeVar("_T")

_AXIS_NAMES = {
    "spes": "SPEs (count)",
    "buffers": "Buffers (count)",
    "buffer_size": "Buffer size (bytes)",
    "block": "Block (pivots)",
    "unroll": "Unrolling (copies of the loop)",
    "max_iterations": "Limit (iterations)",
    "time_limit": "Limit (host seconds)",
    "cutoff": "Cut-off (fraction)",
}


@dataclass(frozen=True)
class Material:
    """What a plot is made from."""

    runs: Sequence[Point]
    wanted_x: str | None
    timeline: Callable[[Record], Timeline | None]

    @property
    def timed(self) -> list[Point]:
        """The runs that have cycles."""
        return [run for run in self.runs if solving_cycles(run.record)]

    @property
    def x(self) -> str | None:
        """The axis that was asked for; or the SPEs; or the longest that all runs have, numbers first."""
        runs = self.timed
        found = {name: values for name, values in axes(runs).items() if len(values) > 1}

        def merit(name: str) -> tuple[int, ...]:
            everywhere, numbers = all(name in run.at for run in runs), any(map(is_number, found[name]))
            return name == "spes", name != "problem", everywhere, numbers, name != "buffers", len(found[name])

        return self.wanted_x or max(found, key=merit, default=None)

    def title(self, what: str) -> str:
        """With what all the runs share of problem, method, SPEs and machine."""
        shared = {}
        for name in ("problem", "method", "spes", "machine"):
            values = [asked(run.record).get(name) for run in self.timed]
            if values and values[0] is not None and values.count(values[0]) == len(values):
                shared[name] = values[0]
        if "machine" in shared:
            shared["machine"] = f"on {shared['machine']}"
        separator = ": " if shared.keys() - {"machine"} else ", "
        return what + separator + label(shared) if shared else what

    @property
    def notes(self) -> list[str]:
        """What a reader must know of the runs: where they stopped, and which are not shown."""
        notes = []
        if stopped := [run.record for run in self.timed if run.record["status"].endswith("_limit")]:
            which = "Each run" if len(stopped) == len(self.timed) else f"{len(stopped)} of the runs"
            counts = {record.get("iterations") for record in stopped}
            when = f"after {counts.pop()} iterations" if len(counts) == 1 else "at a limit"
            notes.append(f"{which} stopped {when}.")
        if troubled := sum(run.record["status"] == "numerical_trouble" for run in self.timed):
            notes.append(f"{troubled} ended in numerical trouble.")
        failed = sum(run.record["status"] == FAILED for run in self.runs)
        absent = {"failed": failed, "without cycles": len(self.runs) - len(self.timed) - failed}
        if left := [f"{count} {why}" for why, count in absent.items() if count]:
            notes.append(f"Points not shown: {', '.join(left)}.")
        return notes


@dataclass(frozen=True)
class Panel:
    """Lots of runs that are drawn together, each as one series or bar."""

    title: str
    lots: list[list[Point]]
    names: list[str]
    """Of the lots."""
    looks: list[int]
    """The number of each lot's style. A name keeps its style from panel to panel, if there are enough."""


def panels(
    lots: Sequence[list[Point]], most: int, along: str | None = None, apart: Sequence[str] = ()
) -> list[Panel]:
    """At most so many lots in each. The axes `apart`, and then as few leading ones as will do, split them."""
    heads = [Point(lot[0].record, lot[0].without(along)) for lot in lots]
    lot_of = {id(head): lot for head, lot in zip(heads, lots, strict=True)}
    varied = [name for name, values in axes(heads).items() if len(values) > 1]
    split = [name for name in apart if name in varied]
    rest = [name for name in varied if name not in split]
    while len(rest) > 1 and max(map(len, group_by(heads, split))) > most:
        split.append(rest.pop(0))
    constant = [name for name in axes(heads) if name not in varied and all(name in head.at for head in heads)]
    name_of = {id(head): label(head.without(*split, *constant)) for head in heads}
    everywhere = list(dict.fromkeys(name_of.values()))
    found = []
    for part in (part for group in group_by(heads, split) for part in _evenly(group, most)):
        title = label({name: value for name, value in part[0].at.items() if name in split + constant})
        names = [name_of[id(head)] for head in part]
        looks = list(map((everywhere if len(everywhere) <= MOST_SERIES else names).index, names))
        found.append(Panel(title, [lot_of[id(head)] for head in part], names, looks))
    return found


def pages(items: Sequence[_T], most: int, draw: Callable[[Sequence[_T], str], Figure]) -> list[Page]:
    """`draw` is given the items of one page, and a note of which page that is."""
    parts = list(_evenly(items, most))

    def page(number: int) -> Figure:
        with styled():
            return draw(parts[number], f"Page {number + 1} of {len(parts)}." if len(parts) > 1 else "")

    return [partial(page, number) for number in range(len(parts))]


def axis_name(name: str, values: Sequence[Any]) -> str:
    """With its unit, if its values are numbers."""
    if not any(map(is_number, values)):
        return name if "." in name else name.replace("_", " ").capitalize()
    units = {key: spec.unit for key, _, spec in parameters(Machine())}
    if name in units:
        return f"{name} ({units[name]})"
    return _AXIS_NAMES.get(name, f"{name.replace('_', ' ').capitalize()} (count)")


def _evenly(items: Sequence[_T], most: int) -> Iterator[Sequence[_T]]:
    parts = -(-len(items) // most)
    for part in range(parts):
        yield items[len(items) * part // parts : len(items) * (part + 1) // parts]
