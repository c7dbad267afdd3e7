"""Bars: cycles by cause, and the use that a single run makes of memory and the rings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from cellsim.analysis.colours import cause_colour, fold
from cellsim.analysis.plots import style
from cellsim.analysis.plots.layout import Material, Page, pages, panels
from cellsim.analysis.records import mean_cycles, memory_utilisation, ring_utilisations, working_units
from cellsim.analysis.series import Point

_MOST_BARS = 24
_BAR_INCHES = 0.22

_Stacks = tuple[str, list[str], Sequence[Mapping[str, float]]]
"""A panel's title, the names of its bars, and their cycles by cause."""


def causes(material: Material) -> list[Page]:
    """A bar for each run, in cycles on the left and as shares on the right. A single run has one a unit."""
    runs = material.timed
    found: list[_Stacks]
    if len(runs) == 1:
        record, whose = runs[0].record, "each unit"
        units = list(record["units"])
        found = [("", units, [mean_cycles(record, units=[unit]) for unit in units])]
    else:
        kinds = sorted({working_units(run.record)[0][:3] for run in runs}, reverse=True)
        whose = " or ".join("an average SPE" if kind == "spe" else "the PPE alone" for kind in kinds)
        # With one run of each problem, the problems are the bars. With more, each has a panel and a scale.
        apart = ["problem"] * (len({run.at.get("problem") for run in runs}) < len(runs))
        found = [
            (panel.title, panel.names, [mean_cycles(lot[0].record) for lot in panel.lots])
            for panel in panels([[run] for run in runs], _MOST_BARS, apart=apart)
        ]
    notes = [f"Cycles of {whose}, without starting and stopping the SPEs.", *material.notes]
    title, tallest = material.title("Cycles by cause"), max((len(names) for _, names, _ in found), default=1)
    return pages(found, max(1, 48 // (tallest + 4)), lambda shown, page: _draw(title, shown, [*notes, page]))


def resources(material: Material) -> list[Page]:
    """Memory and each ring, for a run that has no others beside it."""

    def draw(shown: Sequence[Point], _: str) -> Figure:
        record = shown[0].record
        shares = [100 * share for share in (memory_utilisation(record) or 0, *ring_utilisations(record))]
        notes = ["Times leave out starting and stopping the SPEs.", *material.notes]
        figure = style.new_figure(material.title("Utilisation"), 0.3 * len(shares) + 0.6, notes, 8.5)
        axes = figure.subplots()
        names = ["memory", *(f"ring {ring}" for ring in range(len(shares) - 1))]
        axes.bar_label(axes.barh(names, shares, 0.7, color=style.GREY), fmt="%.1f%%", padding=3)
        axes.set(xlim=(0, 100), xlabel="Use (% of capacity)")
        axes.invert_yaxis()
        axes.grid(axis="x")
        return figure

    return pages(material.timed, 1, draw)


def _draw(title: str, shown: Sequence[_Stacks], notes: Sequence[str]) -> Figure:
    folded = fold((bar for _, _, bars in shown for bar in bars), least=0.015)
    heights = [max(len(names), 2) * _BAR_INCHES for _, names, _ in shown]
    height = max(sum(heights) + 0.8 * len(shown), 0.19 * len(folded[0]) + 0.1)
    figure = style.new_figure(title, height, notes)
    columns = 1 if _equally_long(folded) else 2
    grid = figure.subplots(len(shown), columns, squeeze=False, sharey="row", height_ratios=heights)
    following = iter(folded)
    for row, (heading, names, _) in zip(grid, shown, strict=True):
        cycles = np.array([list(next(following).values()) for _ in names])
        totals = np.maximum(cycles.sum(axis=1, keepdims=True), 1)
        unit, size = style.cycle_unit(totals.max())
        places = range(len(names))
        for axes, lengths in zip(row, (cycles / size, 100 * cycles / totals), strict=False):
            starts = lengths.cumsum(axis=1) - lengths
            for k, cause in enumerate(folded[0]):
                axes.barh(places, lengths[:, k], 0.78, starts[:, k], color=cause_colour(cause), linewidth=0)
            axes.grid(axis="x")
            axes.tick_params(axis="y", length=0)
        row[-1].set(xlabel="Share of the time (%)", xlim=(0, 100))
        row[0].set(xlabel=f"Time ({unit})", xlim=(0, 1.02 * totals.max() / size))
        row[0].set_yticks(places, [style.plain(name, 52) for name in names], size=8.5)
        row[0].set_ylim(len(names) - 0.4, -0.6)
        row[0].set_title(style.plain(heading, 60))
    patches = [Patch(color=cause_colour(cause), label=cause) for cause in folded[0]]
    figure.legend(handles=patches, loc="outside right center", labelspacing=0.3)
    return figure


def _equally_long(bars: Sequence[Mapping[str, float]]) -> bool:
    """Their shares would then be the same picture again."""
    totals = [sum(bar.values()) for bar in bars]
    return min(totals) > 0.999 * max(totals)
