"""Bar charts: cycles by cause, and the use that a single run makes of memory and the rings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from cellsim.analysis.colours import CAUSE_COLOURS, OTHER, cause_colour
from cellsim.analysis.plots import style
from cellsim.analysis.plots.layout import Page, PlotData, pages, panels
from cellsim.analysis.records import mean_cycles, memory_utilisation, ring_utilisations, working_units
from cellsim.analysis.series import Point

_MOST_BARS = 24
_BAR_INCHES = 0.22
_LEAST_SHARE = 0.015
"""A cause is shown by itself if it has this share of some bar."""

Cycles = Mapping[str, float]
"""Cycles by cause."""


class _BarPanel(NamedTuple):
    title: str
    names: list[str]
    bars: Sequence[Cycles]


def causes(data: PlotData) -> list[Page]:
    """A bar for each run, or for each unit of a lone run: in cycles on the left, in shares on the right."""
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
            _BarPanel(panel.title, panel.names, [mean_cycles(run.record) for (run,) in panel.series])
            for panel in panels([[run] for run in runs], _MOST_BARS, apart=apart)
        ]
    title = data.title("Cycles by cause")
    notes = [f"Cycles of {whose}, without starting and stopping the SPEs.", *data.notes]
    tallest = max((len(panel.names) for panel in found), default=1)
    return pages(found, max(1, 48 // (tallest + 4)), lambda shown, page: _draw(title, shown, [*notes, page]))


def resources(data: PlotData) -> list[Page]:
    """A bar for memory and one for each ring, for a lone run."""

    def draw(shown: Sequence[Point], _: str) -> Figure:
        shares = {"memory": 100 * (memory_utilisation(shown[0].record) or 0)}
        shares |= {f"ring {n}": 100 * share for n, share in enumerate(ring_utilisations(shown[0].record))}
        notes = [style.NO_STARTUP, *data.notes]
        figure = style.new_figure(data.title("Utilisation"), 0.3 * len(shares) + 0.6, notes, 8.5)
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


def _draw(title: str, shown: Sequence[_BarPanel], notes: Sequence[str]) -> Figure:
    bars = merge_minor_causes([bar for panel in shown for bar in panel.bars])
    causes = list(bars[0])
    all_cycles = np.array([list(bar.values()) for bar in bars])
    heights = [max(len(panel.names), 2) * _BAR_INCHES for panel in shown]
    figure = style.new_figure(title, max(sum(heights) + 0.8 * len(shown), 0.19 * len(causes) + 0.1), notes)
    # If all bars are equally long, their shares would be the same picture again.
    columns = 1 if all_cycles.sum(axis=1).min() > 0.999 * all_cycles.sum(axis=1).max() else 2
    grid = figure.subplots(len(shown), columns, squeeze=False, sharey="row", height_ratios=heights)
    for row, panel in zip(grid, shown, strict=True):
        cycles, all_cycles = np.split(all_cycles, [len(panel.names)])
        totals = np.maximum(cycles.sum(axis=1, keepdims=True), 1)
        unit, size = style.cycle_unit(totals.max())
        ys = range(len(panel.names))
        for axes, lengths in zip(row, (cycles / size, 100 * cycles / totals), strict=False):
            starts = lengths.cumsum(axis=1) - lengths
            for k, cause in enumerate(causes):
                axes.barh(ys, lengths[:, k], 0.78, starts[:, k], color=cause_colour(cause), linewidth=0)
            axes.grid(axis="x")
            axes.tick_params(axis="y", length=0)
        row[-1].set(xlabel="Share of the time (%)", xlim=(0, 100))
        row[0].set(xlabel=f"Time ({unit})", xlim=(0, 1.02 * totals.max() / size))
        row[0].set_yticks(ys, [style.plain(name, 52) for name in panel.names], size=8.5)
        row[0].set_ylim(len(ys) - 0.4, -0.6)
        row[0].set_title(style.plain(panel.title, 60))
    patches = [Patch(color=cause_colour(cause), label=cause) for cause in causes]
    figure.legend(handles=patches, loc="outside right center", labelspacing=0.3)
    return figure
