"""How the runs of a sweep are divided into series, panels and pages."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cellsim.analysis.caveats import machine_of
from cellsim.analysis.plots.style import MOST_SERIES, SCREEN, Medium, Plot, new_figure, series_style
from cellsim.analysis.records import FAILED, Record, asked, format_value, label, solving_cycles
from cellsim.analysis.series import Point, Series, axes, group_by, is_number, main_axis
from cellsim.analysis.spread import spread_notes
from cellsim.analysis.timeline import Timeline
from cellsim.analysis.times import clocks_differ
from cellsim.errors import InputError
from cellsim.machine.wording import name_of, unit_of

Page = Callable[[], Figure]
_T = TypeVar("_T")

_LONGEST_MACHINE_IN_TITLE = 70
_AXIS_NAMES = {
    "spes": "SPEs (count)",
    "buffers": "Buffers (count)",
    "unroll": "Unrolling (copies of the loop)",
    "max_iterations": "Limit (iterations)",
    "time_limit": "Limit (host seconds)",
    "cutoff": "Cut-off (fraction)",
}
_UNIT_SYMBOLS = {"gflops": "GFLOP/s", "flops": "FLOPs", "gb per (s|second)": "GB/s"}


@dataclass(frozen=True)
class PlotData:
    """The runs that a plot is made from, and what the user has asked of it."""

    runs: Sequence[Point]
    wanted_x: str | None
    timeline: Callable[[Record], Timeline | None]
    medium: Medium = SCREEN
    wanted_title: str | None = None
    wanted_panel: str | None = None

    @property
    def timed(self) -> list[Point]:
        """The runs that have cycles."""
        return [run for run in self.runs if solving_cycles(run.record)]

    @property
    def x(self) -> str | None:
        """The x axis: the one that was asked for, or else the one that suits best."""
        return self.wanted_x or main_axis(self.timed)

    @property
    def in_seconds(self) -> bool:
        """Whether the clocks differ, so that no axis may count cycles."""
        return clocks_differ(run.record for run in self.timed)

    def per_page(self, most: int) -> int:
        """The rows of axes on a page, given the `most` that fit a screen."""
        return most if self.medium is SCREEN else 1

    def chosen(self, panels: Mapping[str, _T], for_slide: str | None = None) -> list[_T]:
        """Of a plot's panels by their names, the one that was asked for, or else all. A slide gets one."""
        wanted = self.wanted_panel
        if wanted is None and self.medium is not SCREEN and not self.medium.narrow:
            wanted = for_slide if for_slide in panels else next(iter(panels))
        if wanted is not None and wanted not in panels:
            raise InputError(f"the panels of this plot are {', '.join(panels)}, not {wanted!r}")
        return [panel for name, panel in panels.items() if wanted in (None, name)]

    def figure(self, what: str, height: float, notes: Sequence[str], width: float = SCREEN.width) -> Plot:
        """A figure for this medium. What the title does not say of the runs and the machine, the notes do."""
        subject = self._subject(what)
        machine = machine_of(*(run.record for run in self.timed))
        title = f"{subject}, on {machine}"
        if self.wanted_title is not None:
            return new_figure(self.wanted_title, height, [f"{title}.", *notes], width, self.medium)
        if len(machine) > _LONGEST_MACHINE_IN_TITLE:
            return new_figure(subject, height, [f"The machine is {machine}.", *notes], width, self.medium)
        return new_figure(title, height, notes, width, self.medium)

    def _subject(self, what: str) -> str:
        """What is plotted, followed by the problem, method and SPEs where all runs agree on them."""
        shared = {}
        for name in ("problem", "workload", "method", "spes"):
            values = [asked(run.record).get(name) for run in self.timed]
            if values and values[0] is not None and values.count(values[0]) == len(values):
                shared[name] = values[0]
        return f"{what}: {label(shared)}" if shared else what

    @property
    def notes(self) -> list[str]:
        """Notes on the seeds, on settings that vary in step, on limits, and on runs that are not shown."""
        notes = spread_notes([run.record for run in self.timed])
        for name in self.runs[0].tied if self.runs else ():
            values = dict.fromkeys(format_value(run.tied[name]) for run in self.runs)
            notes.append(f"Varied in step with those: {name_of(name)} {', '.join(values)}.")
        if stopped := [run.record for run in self.timed if run.record["status"].endswith("_limit")]:
            which = "Each run" if len(stopped) == len(self.timed) else f"{len(stopped)} of the runs"
            counts = {record.get("iterations") for record in stopped}
            when = (
                f"after {counts.pop()} iterations"
                if len(counts) == 1 and None not in counts
                else "at a limit"
            )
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
    """Series that are drawn together, each as one line or bar."""

    title: str
    series: list[Series]
    names: list[str]
    styles: list[dict[str, Any]]
    """A name keeps its style from panel to panel, if there are enough styles."""

    @property
    def legend(self) -> list[tuple[Line2D, str]]:
        """An entry for each series that has a name."""
        entries = zip(self.styles, self.names, strict=True)
        return [(Line2D([], [], **style), name) for style, name in entries if name]


def panels(
    series: Sequence[Series], most: int = MOST_SERIES, along: str | None = None, apart: Sequence[str] = ()
) -> list[Panel]:
    """Divide series that run `along` an axis into panels of at most `most`.

    The axes `apart` split the panels, and so do as few of the other leading axes as are needed.
    """
    heads = {Point(each[0].record, each[0].without(along)): each for each in series}
    values = axes(list(heads))
    varied = [name for name in values if len(values[name]) > 1]
    constant = [name for name in values if name not in varied and all(name in head.at for head in heads)]
    split = [name for name in apart if name in varied]
    rest = [name for name in varied if name not in split]
    while len(rest) > 1 and max(map(len, group_by(heads, split))) > most:
        split.append(rest.pop(0))

    name_of = {head: label(head.without(*split, *constant)) for head in heads}
    all_names = list(dict.fromkeys(name_of.values()))
    found = []
    for group in group_by(heads, split):
        for part in _split_evenly(group, most):
            title = label({name: value for name, value in part[0].at.items() if name in split + constant})
            names = [name_of[head] for head in part]
            order = all_names if len(all_names) <= MOST_SERIES else names
            styles = [series_style(order.index(name)) for name in names]
            found.append(Panel(title, [heads[head] for head in part], names, styles))
    return found


def pages(items: Sequence[_T], most: int, draw: Callable[[Sequence[_T], str], Figure]) -> list[Page]:
    """Divide items into pages of at most `most`. `draw` is given a page's items, and a note of its number."""
    parts = list(_split_evenly(items, most))

    def page(number: int) -> Figure:
        return draw(parts[number], f"Page {number + 1} of {len(parts)}." if len(parts) > 1 else "")

    return [partial(page, number) for number in range(len(parts))]


def axis_name(name: str, values: Sequence[Any], unit: str | None = None) -> str:
    """The label of an axis, with its own unit or the given one if its values are numbers."""
    words = name_of(name)
    words = words[0].upper() + words[1:]
    unit = unit or unit_of(name)
    if not any(map(is_number, values)):
        return words
    return _AXIS_NAMES.get(name, f"{words} ({unit})" if unit else words)


def metric_axis_name(name: str) -> str:
    """The label of an axis with a workload's metric. A name that is not in snake case is the user's label."""
    if not re.fullmatch("[a-z][a-z0-9_]*", name):
        return name
    words = name_of(name)
    for pattern, symbol in _UNIT_SYMBOLS.items():
        words = re.sub(rf"\b{pattern}\b", symbol, words)
    return words if words.startswith(("ns ", "ms ")) else words[0].upper() + words[1:]


def _split_evenly(items: Sequence[_T], most: int) -> Iterator[Sequence[_T]]:
    parts = math.ceil(len(items) / most)
    for part in range(parts):
        yield items[len(items) * part // parts : len(items) * (part + 1) // parts]
