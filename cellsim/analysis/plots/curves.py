"""Line plots: scaling, the effect of buffers and utilisation along an axis, and the objective over time."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cellsim.analysis import records
from cellsim.analysis.plots import bars, style
from cellsim.analysis.plots.layout import Page, Panel, PlotData, axis_name, pages, panels
from cellsim.analysis.records import Record, format_value, label, spe_count
from cellsim.analysis.series import (
    Point,
    Series,
    axes,
    baseline,
    efficiency,
    is_number,
    same_pivots,
    series_along,
    speedup,
)
from cellsim.analysis.tables import time_unit

_IDEAL: dict[str, Any] = {"color": "#777777", "linestyle": (0, (4, 3)), "linewidth": 1}
_PHASE_LABELS = {1: "Infeasibility in phase 1 (scaled units)", 2: "Objective (the problem's units)"}


class _Metric(NamedTuple):
    """A quantity on the y axis."""

    label: str
    of: Callable[[Record, Record], float | None]
    """The value, given the baseline of a series and a run in it."""
    relative: bool = False
    ideal: Callable[[int, int], float] | None = None
    """The ideal value, given the SPEs of the baseline and of a run."""
    percent: bool = False


def _percentage(label: str, share: Callable[[Record], float | None]) -> _Metric:
    return _Metric(label, lambda _, run: share(run), percent=True)


def _dma_share(run: Record) -> float:
    cycles = records.mean_cycles(run)
    return (cycles.get("dma_wait", 0) + cycles.get("queue_wait", 0)) / sum(cycles.values())


_TIME = _Metric("Simulated time ({unit})", lambda _, run: records.solving_seconds(run))
_SPEEDUP = _Metric("Speed-up over {baseline} (\u00d7)", speedup, relative=True)
_SCALING = (
    _TIME,
    _SPEEDUP._replace(ideal=lambda base, spes: spes / base),
    _Metric("Efficiency (%)", efficiency, relative=True, ideal=lambda base, spes: 1, percent=True),
)
_BUFFERS = (_TIME, _SPEEDUP, _percentage("Waiting for DMA (% of time)", _dma_share))
_UTILISATION = (
    _percentage("Memory busy (% of time)", records.memory_utilisation),
    _percentage("Busiest ring (% of capacity)", lambda run: max(records.ring_utilisations(run), default=0)),
    _percentage("All rings (% of capacity)", records.mean_ring_utilisation),
)


def scaling(data: PlotData) -> list[Page]:
    """Time and speed-up along the x axis. Along the SPEs there are also efficiency and the ideal line."""
    x = data.x
    if x is None or (x == "problem" and data.wanted_x is None):
        return []
    if x == "spes":
        return _curves(data, "Scaling", x, _SCALING)
    return _curves(data, f"Effect of {x}", x, (_TIME,) if x == "problem" else (_TIME, _SPEEDUP))


def buffers(data: PlotData) -> list[Page]:
    """What more buffers gain, and the waiting that they remove."""
    if len(axes(data.timed).get("buffers", ())) < 2:
        return []
    return _curves(data, "Effect of buffers", "buffers", _BUFFERS)


def utilisation(data: PlotData) -> list[Page]:
    """How busy memory and the rings were."""
    return bars.resources(data) if data.x is None else _curves(data, "Utilisation", data.x, _UTILISATION)


def _curves(data: PlotData, title: str, x: str, metrics: Sequence[_Metric]) -> list[Page]:
    """Pages with a row of axes for each panel, and a column for each metric."""
    values = axes(data.timed).get(x, [])
    slanted = not all(map(is_number, values)) and sum(len(format_value(v)) + 2 for v in values) > 26
    lacking = sum(x not in run.at for run in data.timed)
    left_out = f"{records.plural(lacking, 'run')} without {x} not shown." if lacking else ""

    def draw(shown: Sequence[Panel], page: str) -> Figure:
        pairs = [(_base(series, x), run) for panel in shown for series in panel.series for run in series]
        others = [(base.record, run.record) for base, run in pairs if base is not run]
        used = [each for each in metrics if not each.relative or any(each.of(*pair) for pair in others)]
        comparisons = _comparison_notes(pairs) if any(each.relative for each in metrics) else []
        notes = [style.NO_STARTUP, *comparisons, *data.notes, left_out, page]
        figure = style.new_figure(data.title(title), (3.5 if slanted else 2.9) * len(shown), notes)
        for row, panel in zip(figure.subplots(len(shown), len(used), squeeze=False), shown, strict=True):
            for each, metric in zip(row, used, strict=True):
                _draw_metric(each, panel, x, _x_axis(each, x, values, slanted), metric)
            if panel.title:
                row[0].set_title(" ")  # This keeps room for a title that may run on over the next axes.
                above = {"xycoords": "axes fraction", "textcoords": "offset points", "in_layout": False}
                row[0].annotate(style.plain(panel.title, 100), (0, 1), (0, 6), size=10, **above)
            ideal = [(Line2D([], [], **_IDEAL), "ideal")] if any(each.ideal for each in used) else []
            style.legend(row[-1], panel.legend + ideal)
        return figure

    return pages(panels(series_along(data.timed, x), along=x), 4, draw)


def _base(series: Series, x: str) -> Point:
    return baseline(series, x) or series[0]


def _draw_metric(axes: Axes, panel: Panel, x: str, position: Callable[[Any], float], metric: _Metric) -> None:
    bases = [_base(series, x) for series in panel.series]
    # NumPy turns a value of None into NaN, which leaves a gap in the line.
    values = [
        np.array([metric.of(base.record, run.record) for run in series], dtype=float)
        for base, series in zip(bases, panel.series, strict=True)
    ]
    known = [value for each in values for value in each if not math.isnan(value)] or [1.0]
    unit, size = time_unit(max(known)) if metric is _TIME else ("", 1.0)
    if metric.percent:
        size = 0.01

    for number, (series, base, look) in enumerate(zip(panel.series, bases, panel.styles, strict=True)):
        xs = np.array([position(run.at[x]) for run in series], dtype=float)
        ys = values[number] / size
        if not any(is_number(run.at[x]) for run in series):
            xs += 0.06 * (number - (len(bases) - 1) / 2)
        # The PPE alone is another processor, and words have nothing between them, so no line joins those.
        joined = [is_number(run.at[x]) and (x, run.at[x]) != ("spes", 0) for run in series]
        axes.plot(xs, np.where(joined, ys, math.nan), color=look["color"])
        hollow = np.array([metric.relative and not same_pivots(base.record, run.record) for run in series])
        for marked, face in ((~hollow, look["color"]), (hollow, "white")):
            if marked.any():
                markers = np.where(marked, ys, math.nan)
                axes.plot(xs, markers, linestyle="none", markerfacecolor=face, clip_on=False, **look)
    if metric.ideal:
        last = max(spe_count(run.record) for series in panel.series for run in series)
        for first in sorted({spe_count(base.record) for base in bases} - {0}):
            counts = range(first, last + 1)
            axes.plot(counts, [metric.ideal(first, n) / size for n in counts], zorder=1, **_IDEAL)

    _y_axis(axes, metric, known)
    names = {label({x: base.at[x]}) for base in bases}
    over = min(names) if len(names) == 1 and "=" not in min(names) else "the first point"
    axes.set_ylabel(style.plain(metric.label.format(unit=unit, baseline=over), 40))


def _y_axis(axes: Axes, metric: _Metric, values: Sequence[float]) -> None:
    axes.grid(axis="y")
    if metric is _TIME and max(values) > 30 * min(values):
        axes.set_yscale("log")
        style.plain_numbers(axes.yaxis)
    elif metric is _SPEEDUP:
        axes.axhline(1, color="#999999", linewidth=0.8, zorder=1)
        low = min(*values, 1)
        high = max(*values, 1)
        margin = max(0.08 * (high - low), 0.01)
        axes.set_ylim(max(0, low - margin), high + margin)
    else:
        top = axes.dataLim.y1 if axes.dataLim.y1 > 0 else 1
        axes.set_ylim(0, 1.06 * (max(top, 100) if metric.percent and top > 50 else top))


def _x_axis(axes: Axes, x: str, values: Sequence[Any], slanted: bool) -> Callable[[Any], float]:
    """Label the x axis, and return the function that places a value on it."""
    axes.set_xlabel(style.plain(axis_name(x, values)))
    names = ["PPE" if (x, value) == ("spes", 0) else format_value(value) for value in values]
    if not all(map(is_number, values)):
        slant: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
        size = 9.5 if len(values) < 14 else max(3, 130 / len(values))
        axes.set_xticks(range(len(values)), [style.plain(name, 18) for name in names], size=size, **slant)
        axes.set_xlim(-0.5, len(values) - 0.5)
        return values.index
    wide = x != "spes" and len(values) > 2 and values[-1] >= 8 * values[0] > 0
    if wide and values[1] >= 1.5 * values[0] and values[-1] >= 1.5 * values[-2]:
        axes.set_xscale("log")
        axes.minorticks_off()
    step = math.ceil(sum(len(name) + 1 for name in names) / 28)
    axes.set_xticks(values[::step], names[::step])
    return float


def _comparison_notes(pairs: Sequence[tuple[Point, Point]]) -> list[str]:
    """Notes on the speed-ups, given each run behind its baseline."""
    notes = []
    compared = [(base.record, run.record) for base, run in pairs if speedup(base.record, run.record)]
    if len({base for base, _ in pairs}) > 1:
        notes.append("Each series is its own baseline.")
    if not all(same_pivots(*pair) for pair in compared):
        notes.append("Hollow: other pivots than the baseline's, so the work differs too.")
    if unlike := len(pairs) - len(compared):
        notes.append(f"No speed-up for {unlike} that did not get as far as the baseline, or got further.")
    return notes


def objective(data: PlotData) -> list[Page]:
    """A line for each run's objective. Phase 1 minimises something else, so it has axes of its own."""

    def draw(shown: Sequence[Panel], page: str) -> Figure:
        notes = ["Time is counted from each run's first iteration; a marker is its last.", *data.notes, page]
        figure = style.new_figure(data.title("Objective over time"), 3.0 * len(shown), notes, 8.5)
        grid = figure.add_gridspec(len(shown), 2)
        for number, panel in enumerate(shown):
            histories = [_history(run.record) for (run,) in panel.series]
            phases = [phase for phase in _PHASE_LABELS if any(phase in history for history in histories)]
            cells = [grid[number, 0], grid[number, 1]] if len(phases) == 2 else [grid[number, :]]
            row = [figure.add_subplot(cell) for cell in cells]
            for each, phase in zip(row, phases, strict=False):
                _draw_phase(each, [history.get(phase, []) for history in histories], panel, phase)
            row[0].set_title(style.plain(panel.title, 50))
            style.legend(row[-1], panel.legend)
        return figure

    return pages(panels([[run] for run in data.timed if _history(run.record)], apart=["problem"]), 4, draw)


_Steps = list[tuple[float, float]]
"""The seconds since the first iteration, and the objective then."""


def _history(record: Record) -> dict[int, _Steps]:
    """The steps of each phase."""
    entries = [entry for entry in record.get("history") or () if None not in entry]
    rate = records.settings(record)["chip.clock"] * 1e9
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
