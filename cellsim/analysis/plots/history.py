"""The objective over simulated time."""

from __future__ import annotations

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cellsim.analysis.plots import style
from cellsim.analysis.plots.layout import Material, Page, Panel, pages, panels
from cellsim.analysis.records import Record, settings

_PHASES = {1: "Infeasibility in phase 1 (scaled units)", 2: "Objective (the problem's units)"}


def objective(material: Material) -> list[Page]:
    """A line for each run. Phase 1 minimises something else, so it has axes of its own."""
    lots = [[run] for run in material.timed if _moments(run.record)]

    def draw(shown: Sequence[Panel], page: str) -> Figure:
        notes = [
            "Time is counted from each run's first iteration; a marker is its last.",
            *material.notes,
            page,
        ]
        figure = style.new_figure(material.title("Objective over time"), 3.0 * len(shown), notes, 8.5)
        rows = figure.add_gridspec(len(shown), 2)
        for number, panel in enumerate(shown):
            histories = [_moments(lot[0].record) for lot in panel.lots]
            phases = sorted({phase for history in histories for _, _, phase in history} & _PHASES.keys())
            cells = [rows[number, 0], rows[number, 1]] if len(phases) == 2 else [rows[number, :]]
            row = [figure.add_subplot(cell) for cell in cells]
            for axes, phase in zip(row, phases, strict=False):
                _draw(axes, histories, panel.looks, phase)
            row[0].set_title(style.plain(panel.title, 50))
            style.legend(row[-1], style.keys(panel.looks, panel.names))
        return figure

    return pages(panels(lots, style.MOST_SERIES, apart=["problem"]), 4, draw)


def _moments(record: Record) -> list[tuple[float, float, int]]:
    """Seconds, value and phase."""
    known = [entry for entry in record.get("history") or () if None not in entry]
    rate = settings(record)["chip.clock"] * 1e9
    return [((cycle - known[0][1]) / rate, value, phase) for _, cycle, value, phase in known]


def _draw(
    axes: Axes, histories: Sequence[list[tuple[float, float, int]]], looks: Sequence[int], phase: int
) -> None:
    parts = [[(time, value) for time, value, during in history if during == phase] for history in histories]
    unit, size = style.time_unit(max(time for part in parts for time, _ in part))
    for number, part in enumerate(parts):
        if part:
            times, values = [time / size for time, _ in part], [value for _, value in part]
            look = style.series_style(looks[number])
            axes.plot(times, values, drawstyle="steps-post", markevery=[len(part) - 1], clip_on=False, **look)
    axes.set(xlabel=f"Simulated time ({unit})", ylabel=_PHASES[phase])
    axes.set_xlim(left=0)
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}".replace("-", "\u2212"))
    axes.grid(axis="y")
