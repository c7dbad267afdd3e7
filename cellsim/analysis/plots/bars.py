"""Bar charts: cycles by cause, and the use that a single run makes of memory and the rings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import NDArray

from cellsim.analysis.colours import CAUSE_COLOURS, OTHER, cause_colour
from cellsim.analysis.plots import style
from cellsim.analysis.plots.layout import Page, PlotData, pages, panels
from cellsim.analysis.records import mean_cycles, memory_utilisation, ring_utilisations, working_units
from cellsim.analysis.series import Point
from cellsim.analysis.times import clock_rate

_MOST_BARS = 24
_BAR_INCHES = 0.22
_LEAST_SHARE = 0.015
"""A cause is shown by itself if it has this share of some bar."""

Cycles = Mapping[str, float]
"""Cycles by cause, or seconds where the clocks differ."""


class _BarPanel(NamedTuple):
    title: str
    names: list[str]
    bars: Sequence[Cycles]


def causes(data: PlotData) -> list[Page]:
    """A bar for each run, or for each unit of a lone run: in time on the left, in shares on the right."""
    runs = data.timed
    if len(runs) == 1:
        whose = "each unit"
        units = list(runs[0].record["units"])
        found = [_BarPanel("", units, [mean_cycles(runs[0].record, units=[unit]) for unit in units])]
    else:
        kinds = sorted({working_units(run.record)[0][:3] for run in runs}, reverse=True)
        whose = " or ".join("an average SPE" if kind == "spe" else "the PPE alone" for kind in kinds)
        # With one run of each problem, the problems are the bars. With more, each has a panel and a scale.
        apart = ["problem"] if len({run.at.get("problem") for run in runs}) < len(runs) else []
        found = [
            _BarPanel(panel.title, panel.names, [_bar(run, data.in_seconds) for (run,) in panel.series])
            for panel in panels([[run] for run in runs], _MOST_BARS, apart=apart)
        ]
    notes = [f"Time of {whose}, without starting and stopping the SPEs.", *data.notes]
    notes.append("The clocks differ, so times are compared, and not cycles." * data.in_seconds)
    tallest = max((len(panel.names) for panel in found), default=1)
    most = data.per_page(max(1, 48 // (tallest + 4)))
    return pages(found, most, lambda shown, page: _draw(data, shown, [*notes, page]))


def _bar(run: Point, in_seconds: bool) -> Cycles:
    rate = clock_rate(run.record) if in_seconds else 1
    return {cause: cycles / rate for cause, cycles in mean_cycles(run.record).items()}


def resources(data: PlotData) -> list[Page]:
    """A bar for memory and one for each ring, for a lone run."""

    def draw(shown: Sequence[Point], _: str) -> Figure:
        shares = {"memory": 100 * (memory_utilisation(shown[0].record) or 0)}
        shares |= {f"ring {n}": 100 * share for n, share in enumerate(ring_utilisations(shown[0].record))}
        notes = [style.NO_STARTUP, *data.notes]
        data.chosen({"use": None})
        figure = data.figure("Utilisation", 0.3 * len(shares) + 0.6, notes, 8.5)
        axes = figure.subplots()
        bars = axes.barh(list(shares), list(shares.values()), 0.7, color=style.GREY)
        axes.bar_label(bars, fmt="%.1f%%", padding=3)
        axes.set(xlim=(0, 100), xlabel="Use (% of capacity)")
        axes.invert_yaxis()
        axes.grid(axis="x")
        return figure

    return pages(data.timed, 1, draw)


def merge_minor_causes(bars: Sequence[Cycles]) -> list[dict[str, float]]:
    """The bars, all with the same causes in stacking order. The minor causes are added up under `OTHER`."""
    major = {cause for bar in bars for cause, n in bar.items() if n and n >= _LEAST_SHARE * sum(bar.values())}
    kept = [cause for cause in CAUSE_COLOURS if cause in major]
    rests = [sum(n for cause, n in bar.items() if cause not in kept) for bar in bars]
    return [
        {cause: bar.get(cause, 0) for cause in kept} | ({OTHER: rest} if any(rests) else {})
        for bar, rest in zip(bars, rests, strict=True)
    ]


def _draw(data: PlotData, shown: Sequence[_BarPanel], notes: Sequence[str]) -> Figure:
    bars = merge_minor_causes([bar for panel in shown for bar in panel.bars])
    causes = list(bars[0])
    all_times = np.array([list(bar.values()) for bar in bars])
    views = data.chosen({"time": "time", "share": "share"})
    # If all bars are equally long, their shares would be the same picture again.
    if data.medium.narrow or all_times.sum(axis=1).min() > 0.999 * all_times.sum(axis=1).max():
        views = views[:1]
    width = 52 if data.medium is style.SCREEN else 22
    names = [[style.plain(name, width) for name in panel.names] for panel in shown]
    heights = [max(len(each), 2) * max(map(_bar_inches, each)) for each in names]
    least = data.medium.row_height or 0.19 * len(causes) + 0.1
    what = "Time by cause" if data.in_seconds else "Cycles by cause"
    figure = data.figure(what, max(sum(heights) + 0.8 * len(shown), least), notes)
    grid = figure.subplots(len(shown), len(views), squeeze=False, sharey="row", height_ratios=heights)
    for row, panel, labels in zip(grid, shown, names, strict=True):
        times, all_times = np.split(all_times, [len(labels)])
        totals = times.sum(axis=1, keepdims=True)
        unit, size = style.time_scale(totals.max(), data.in_seconds)
        for axes, view in zip(row, views, strict=True):
            if view == "time":
                _stack(axes, times / size, causes)
                axes.set(xlabel=f"Time ({unit})", xlim=(0, 1.02 * totals.max() / size))
            else:
                _stack(axes, 100 * times / np.where(totals, totals, 1), causes)
                axes.set(xlabel="Share of the time (%)", xlim=(0, 100))
        row[0].set_yticks(range(len(labels)), labels, size=data.medium.type_size - 1)
        row[0].set_ylim(len(labels) - 0.4, -0.6)
        row[0].set_title(style.plain(panel.title, width + 8))
    style.legend(figure, [(Patch(color=cause_colour(cause)), cause) for cause in causes])
    return figure


def _bar_inches(name: str) -> float:
    return _BAR_INCHES + 0.13 * name.count("\n")


def _stack(axes: Axes, lengths: NDArray[np.float64], causes: Sequence[str]) -> None:
    """Draw a bar for each row of `lengths`, which has a column for each cause."""
    starts = lengths.cumsum(axis=1) - lengths
    for k, cause in enumerate(causes):
        axes.barh(
            range(len(lengths)), lengths[:, k], 0.78, starts[:, k], color=cause_colour(cause), linewidth=0
        )
    axes.grid(axis="x")
    axes.tick_params(axis="y", length=0)
