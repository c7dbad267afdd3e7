"""The objective of a solve over time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cellsim.analysis.plots import style
from cellsim.analysis.plots.layout import Page, Panel, PlotData, pages, panels
from cellsim.analysis.records import Record
from cellsim.analysis.tables import time_unit
from cellsim.analysis.times import clock_rate

_PHASE_LABELS = {1: "Infeasibility in phase 1 (scaled units)", 2: "Objective (the problem's units)"}


def objective(data: PlotData) -> list[Page]:
    """A line for each run's objective. Phase 1 minimises something else, so it has axes of its own."""

    def draw(shown: Sequence[Panel], page: str) -> Figure:
        notes = ["Time is counted from each run's first iteration; a marker is its last.", *data.notes, page]
        data.chosen({"objective": None})
        narrow = data.medium.narrow
        stacked = narrow and len({phase for (run,) in shown[0].series for phase in _history(run.record)}) > 1
        height = 2.3 * (1 + stacked) if narrow else (data.medium.row_height or 3.0) * len(shown)
        figure = data.figure("Objective over time", height, notes, 8.5)
        grid = figure.add_gridspec(2, 1) if stacked else figure.add_gridspec(len(shown), 2)
        for number, panel in enumerate(shown):
            histories = [_history(run.record) for (run,) in panel.series]
            phases = [phase for phase in _PHASE_LABELS if any(phase in history for history in histories)]
            cells = [grid[2 * number], grid[2 * number + 1]] if len(phases) == 2 else [grid[number, :]]
            row = [figure.add_subplot(cell) for cell in cells]
            for each, phase in zip(row, phases, strict=False):
                _draw_phase(each, [history.get(phase, []) for history in histories], panel, phase)
            row[0].set_title(style.plain(panel.title, 36))
            style.legend(row[-1], panel.legend)
        return figure

    return pages(
        panels([[run] for run in data.timed if _history(run.record)], apart=["problem"]),
        data.per_page(4),
        draw,
    )


_Steps = list[tuple[float, float]]
"""The seconds since the first iteration, and the objective then."""


def _history(record: Record) -> dict[int, _Steps]:
    """The steps of each phase."""
    entries = [entry for entry in record.get("history") or () if None not in entry]
    rate = clock_rate(record)
    history: dict[int, _Steps] = {}
    for _, cycle, value, phase in entries:
        history.setdefault(phase, []).append(((cycle - entries[0][1]) / rate, value))
    return history


def _draw_phase(axes: Axes, lines: Sequence[_Steps], panel: Panel, phase: int) -> None:
    unit, size = time_unit(max(time for steps in lines for time, _ in steps))
    for steps, look in zip(lines, panel.styles, strict=True):
        if steps:
            times, values = np.array(steps).T
            axes.plot(times / size, values, drawstyle="steps-post", markevery=[-1], clip_on=False, **look)
    axes.set(xlabel=f"Simulated time ({unit})", ylabel=_PHASE_LABELS[phase])
    axes.set_xlim(left=0)
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}".replace("-", "\u2212"))
    axes.grid(axis="y")
