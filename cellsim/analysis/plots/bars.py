"""Stacked cycles by cause."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from cellsim.analysis.colours import cause_colour, fold
from cellsim.analysis.plots import style
from cellsim.analysis.plots.layout import Material, Page, Panel, pages, panels
from cellsim.analysis.records import mean_cycles, working_units

_MOST_BARS = 24
_BAR_INCHES = 0.21


def causes(material: Material) -> list[Page]:
    """A bar for each run: its length in cycles on the left, and the same as shares on the right."""
    runs = material.timed
    on_ppe = {not working_units(run.record)[0].startswith("spe") for run in runs}
    whose = (
        "an average SPE"
        if on_ppe == {False}
        else "the PPE"
        if on_ppe == {True}
        else "an average SPE, or the PPE if alone"
    )
    found = panels([[run] for run in runs], _MOST_BARS, apart=["problem"] * _several_each(material))

    def draw(shown: Sequence[Panel], page: str) -> Figure:
        folded = fold((mean_cycles(lot[0].record) for panel in shown for lot in panel.lots), least=0.015)
        heights = [max(len(panel.lots), 2) * _BAR_INCHES for panel in shown]
        notes = [f"Cycles of {whose}, without starting and stopping the SPEs.", *material.notes, page]
        height = max(sum(heights) + 0.8 * len(shown), 0.2 * len(folded[0]) + 0.4)
        figure = style.new_figure(material.title("Where the cycles go"), height, notes)
        grid = figure.subplots(len(shown), 2, squeeze=False, sharey="row", height_ratios=heights)
        bars = iter(folded)
        for (left, right), panel in zip(grid, shown, strict=True):
            cycles = np.array([list(next(bars).values()) for _ in panel.lots])
            totals = cycles.sum(axis=1, keepdims=True)
            unit, size = style.cycle_unit(totals.max())
            rows = range(len(cycles))
            for axes, lengths in ((left, cycles / size), (right, 100 * cycles / totals)):
                starts = lengths.cumsum(axis=1) - lengths
                for k, cause in enumerate(folded[0]):
                    axes.barh(rows, lengths[:, k], 0.78, starts[:, k], color=cause_colour(cause), linewidth=0)
                axes.grid(axis="x")
                axes.tick_params(axis="y", length=0)
            left.set_yticks(rows, [style.plain(name, 52) for name in panel.names], size=8.5)
            left.set(
                xlabel=f"Time ({unit})", xlim=(0, 1.03 * totals.max() / size), ylim=(len(cycles) - 0.4, -0.6)
            )
            left.set_title(style.plain(panel.title, 60))
            right.set(xlabel="Share of the time (%)", xlim=(0, 100))
        patches = [Patch(color=cause_colour(cause), label=cause) for cause in folded[0]]
        figure.legend(handles=patches, loc="outside right center", labelspacing=0.35)
        return figure

    return pages(found, max(1, 48 // max((len(panel.lots) + 4 for panel in found), default=1)), draw)


def _several_each(material: Material) -> bool:
    """With one run of each problem, the problems are the bars. With more, each has a panel and a scale."""
    return len({run.at.get("problem") for run in material.timed}) < len(material.timed)
