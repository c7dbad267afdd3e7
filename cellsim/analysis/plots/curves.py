"""Line plots: scaling, the effect of buffers, a workload's metrics, and utilisation along an axis."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from cellsim.analysis import caveats, records
from cellsim.analysis.plots import bars, style
from cellsim.analysis.plots.layout import Page, Panel, PlotData, axis_name, metric_axis_name, pages, panels
from cellsim.analysis.records import Record, format_value, label, spe_count
from cellsim.analysis.series import (
    SUBJECT_AXES,
    Point,
    Series,
    axes,
    baseline,
    efficiency,
    is_number,
    ppe_alone,
    same_pivots,
    series_along,
    speedup,
)
from cellsim.analysis.tables import time_unit
from cellsim.analysis.times import dma_wait_share, total_seconds
from cellsim.machine.wording import name_of, unit_of

_IDEAL: dict[str, Any] = {"color": "#999999", "linestyle": (0, (4, 3)), "linewidth": 1}
_WITH_STARTUP: dict[str, Any] = {"linestyle": (0, (1, 1.3)), "markersize": 3}
_RING: dict[str, Any] = {"marker": "o", "markersize": 11, "markerfacecolor": "none"}
_MOST_LAYOUT_CHANGES = 4
_METRICS_IN_A_ROW = 3

_Value = Callable[[Record, Record], float | None]
"""A value, given the baseline of a series and a run in it."""


class _Metric(NamedTuple):
    """A quantity on the y axis."""

    name: str
    """The name by which a user chooses its panel."""
    label: str
    of: _Value
    relative: bool = False
    ideal: Callable[[int, int], float] | None = None
    """The ideal value, given the SPEs of the baseline and of a run."""
    percent: bool = False
    with_startup: _Value | None = None
    """The same quantity with start-up counted, which is drawn as a dotted line."""
    own: bool = False
    """Whether the workload computed it, so that it is not known whether it counts start-up."""


def _percentage(name: str, label: str, share: Callable[[Record], float | None]) -> _Metric:
    return _Metric(name, label, lambda _, run: share(run), percent=True)


def _busiest_ring(run: Record) -> float:
    return max(records.ring_utilisations(run), default=0)


_TIME = _Metric("time", "Simulated time ({unit})", lambda _, run: records.solving_seconds(run))
_BOTH_TIMES = _TIME._replace(with_startup=lambda _, run: total_seconds(run))
_SPEEDUP = _Metric("speedup", "Speed-up over {baseline} (\u00d7)", speedup, relative=True)
_SCALING = (
    _BOTH_TIMES,
    _SPEEDUP._replace(
        ideal=lambda base, spes: spes / base, with_startup=partial(speedup, measure=total_seconds)
    ),
    _Metric("efficiency", "Efficiency (%)", efficiency, relative=True, ideal=lambda *_: 1, percent=True),
)
_BUFFERS = (_TIME, _SPEEDUP, _percentage("waiting", "Waiting for DMA (% of time)", dma_wait_share))
_UTILISATION = (
    _percentage("memory", "Memory busy (% of time)", records.memory_utilisation),
    _percentage("ring", "Busiest ring (% of capacity)", _busiest_ring),
    _percentage("rings", "All rings (% of capacity)", records.mean_ring_utilisation),
)


def scaling(data: PlotData) -> list[Page]:
    """Time and speed-up along the x axis. Along the SPEs there are also efficiency and the ideal line."""
    x = data.x
    if x is None or (x in SUBJECT_AXES and data.wanted_x is None):
        return []
    if x == "spes":
        return _curves(data, "Scaling", x, _SCALING)
    time = _BOTH_TIMES if len(axes(data.timed).get("spes", ())) > 1 else _TIME
    return _curves(data, f"Effect of {name_of(x)}", x, (time,) if x in SUBJECT_AXES else (time, _SPEEDUP))


def buffers(data: PlotData) -> list[Page]:
    """What more buffers gain, and the waiting that they remove."""
    if len(axes(data.timed).get("buffers", ())) < 2:
        return []
    return _curves(data, "Effect of buffers", "buffers", _BUFFERS)


def metrics(data: PlotData) -> list[Page]:
    """A workload's own figures along the x axis. Each has a panel, under its own name."""
    names = records.metric_names(run.record for run in data.timed)
    if data.x is None or not names:
        return []
    own = {name: _own_metric(name) for name in names}
    shown = data.chosen(own) if data.wanted_panel else list(own.values())
    in_a_row = _METRICS_IN_A_ROW if data.medium is style.SCREEN else 1
    rows = [shown[first : first + in_a_row] for first in range(0, len(shown), in_a_row)]
    return [page for row in rows for page in _curves(data, "Metrics", data.x, row)]


def _own_metric(name: str) -> _Metric:
    label = metric_axis_name(name).replace("{", "{{").replace("}", "}}")
    return _Metric(name, label, lambda _, run: records.metric(run, name), own=True)


def utilisation(data: PlotData) -> list[Page]:
    """How busy memory and the rings were."""
    return bars.resources(data) if data.x is None else _curves(data, "Utilisation", data.x, _UTILISATION)


def _curves(data: PlotData, title: str, x: str, metrics: Sequence[_Metric]) -> list[Page]:
    """Pages with a row of axes for each panel, and a column for each metric."""
    runs = data.timed
    # Along the SPEs, the PPE alone is another processor, which is drawn as a level line.
    if x == "spes" and any(each.with_startup for each in metrics):
        runs = [run for run in runs if spe_count(run.record)]
    draw = partial(_draw_page, data, title, x, axes(runs).get(x, []), metrics)
    return pages(panels(series_along(runs, x), along=x), data.per_page(4), draw)


def _draw_page(
    data: PlotData,
    title: str,
    x: str,
    values: Sequence[Any],
    metrics: Sequence[_Metric],
    shown: Sequence[Panel],
    page: str,
) -> Figure:
    all_series = [series for panel in shown for series in panel.series]
    pairs = [(_base(series, x), run) for series in all_series for run in series]
    others = [(base.record, run.record) for base, run in pairs if base is not run]
    possible = [each for each in metrics if not each.relative or any(each.of(*pair) for pair in others)]
    used = data.chosen({each.name: each for each in possible}, for_slide="speedup")
    both_measures = any(each.with_startup for each in used)
    alone = {run for series in all_series for run in ppe_alone(series, data.timed)} if x == "spes" else set()
    on_page = [run for run in data.timed if run in alone or any(run in series for series in all_series)]
    lacking = sum(x not in run.at for run in data.timed)
    notes = [
        *(
            ["Solid lines leave out start-up.", *caveats.startup_notes(on_page)]
            if both_measures
            else [style.NO_STARTUP] * (not used[0].own)
        ),
        *(_comparison_notes(pairs) if any(each.relative for each in metrics) else []),
        _layout_note(all_series, x),
        *data.notes,
        f"{records.plural(lacking, 'run')} without {name_of(x)} not shown." if lacking else "",
        page,
    ]

    slanted = not all(map(is_number, values)) and sum(len(format_value(v)) + 2 for v in values) > 26
    medium = data.medium
    height = (medium.row_height or 2.9) + 0.6 * slanted
    if medium.narrow:
        figure = data.figure(title, height * len(used) + 0.45 * (len(used) == 1), notes)
        grid = figure.subplots(len(used), 1, squeeze=False).T
    else:
        figure = data.figure(title, height * len(shown), notes, min(style.SCREEN.width, 4 + 3 * len(used)))
        grid = figure.subplots(len(shown), len(used), squeeze=False)
    for row, panel in zip(grid, shown, strict=True):
        for each, metric in zip(row, used, strict=True):
            _draw_metric(each, data, panel, x, _x_axis(each, x, values, slanted), metric)
        if panel.title:
            heading = style.plain(panel.title, style.letters(figure.get_figwidth() - 0.8, medium.type_size))
            # A blank title keeps room for this one, which may run on over the next axes.
            row[0].set_title(" " + "\n" * heading.count("\n"))
            above = {"xycoords": "axes fraction", "textcoords": "offset points", "in_layout": False}
            row[0].annotate(heading, (0, 1), (0, 6), **above)
        style.legend(row[-1], panel.legend + _keys(panel, x, used))
    return figure


def _keys(panel: Panel, x: str, metrics: Sequence[_Metric]) -> list[tuple[Line2D, str]]:
    """The legend's entries for what is not a series."""
    keys = []
    if any(each.with_startup for each in metrics):
        if not panel.legend:
            keys.append((Line2D([], [], **panel.styles[0]), "without start-up"))
        keys.append((Line2D([], [], color="black", **_WITH_STARTUP), "with start-up"))
    if any(each.ideal for each in metrics):
        keys.append((Line2D([], [], **_IDEAL), "ideal"))
    if any(_layout_changes(series, x) for series in panel.series):
        keys.append((Line2D([], [], color=style.GREY, linestyle="none", **_RING), "new layout"))
    return keys


def _base(series: Series, x: str) -> Point:
    return baseline(series, x) or series[0]


def _draw_metric(
    axes: Axes, data: PlotData, panel: Panel, x: str, position: Callable[[Any], float], metric: _Metric
) -> None:
    bases = [_base(series, x) for series in panel.series]

    def values(of: _Value | None, base: Point, runs: Sequence[Point]) -> NDArray[np.float64]:
        """NumPy turns a value of None into NaN, which leaves a gap in the line."""
        return np.array([of and of(base.record, run.record) for run in runs], dtype=float)

    levels = [
        ppe_alone(series, data.timed) if x == "spes" and metric.with_startup else []
        for series in panel.series
    ]
    known = [
        value
        for base, series, alone in zip(bases, panel.series, levels, strict=True)
        for of in (metric.of, metric.with_startup)
        for value in values(of, base, [*series, *alone])
        if not math.isnan(value)
    ] or [1.0]
    unit, size = time_unit(max(known)) if metric.of is _TIME.of else ("", 0.01 if metric.percent else 1.0)

    level_lines: dict[float, tuple[str, bool]] = {}
    for number, (series, base, look) in enumerate(zip(panel.series, bases, panel.styles, strict=True)):
        xs = np.array([position(run.at[x]) for run in series], dtype=float)
        ys = values(metric.of, base, series) / size
        if not any(is_number(run.at[x]) for run in series):
            xs += 0.06 * (number - (len(bases) - 1) / 2)
        # The PPE alone is another processor, and words have nothing between them, so no line joins those.
        joined = [is_number(run.at[x]) and (x, run.at[x]) != ("spes", 0) for run in series]
        axes.plot(xs, np.where(joined, ys, math.nan), color=look["color"])
        if any("seeds" in run.record for run in series):
            bands = np.array([_band(metric.of, base.record, run.record) for run in series]) / size
            axes.fill_between(xs, *bands.T, color=look["color"], alpha=0.18, linewidth=0)
            known += (size * bands[np.isfinite(bands)]).tolist()
        hollow = np.array([metric.relative and not same_pivots(base.record, run.record) for run in series])
        changes = _layout_changes(series, x)
        for marked, marks in (
            (~hollow, look),
            (hollow, look | {"markerfacecolor": "white"}),
            (np.array([run in changes for run in series]), look | _RING),
        ):
            if marked.any():
                axes.plot(xs, np.where(marked, ys, math.nan), linestyle="none", clip_on=False, **marks)
        if metric.with_startup:
            axes.plot(xs, values(metric.with_startup, base, series) / size, **look | _WITH_STARTUP)
        for of in (metric.of, metric.with_startup):
            for level in values(of, base, levels[number]) / size:
                if not math.isnan(level):
                    level_lines.setdefault(level, (look["color"], of is metric.with_startup))
    _draw_ppe_alone(axes, level_lines, data.medium)
    if metric.ideal:
        last = max(spe_count(run.record) for series in panel.series for run in series)
        for first in sorted({spe_count(base.record) for base in bases} - {0}):
            counts = range(first, last + 1)
            axes.plot(counts, [metric.ideal(first, n) / size for n in counts], zorder=1, **_IDEAL)

    _y_axis(axes, metric, known)
    names = {label({x: base.at[x]}) for base in bases}
    over = min(names) if len(names) == 1 else "the first point"
    width = 24 if data.medium.narrow else 34
    axes.set_ylabel(style.plain(metric.label.format(unit=unit, baseline=over), width))


def _band(of: _Value, base: Record, median: Record) -> tuple[float, float]:
    """The least and the greatest value of the runs that a median run stands for."""
    values = [value for run in median.get("seeds", [median]) if (value := of(base, run)) is not None]
    return min(values, default=math.nan), max(values, default=math.nan)


def _draw_ppe_alone(axes: Axes, lines: Mapping[float, tuple[str, bool]], medium: style.Medium) -> None:
    """Draw level lines, given each one's colour and whether it counts start-up. The highest is named."""
    for level, (colour, with_startup) in lines.items():
        dashes = _WITH_STARTUP["linestyle"] if with_startup else "-"
        axes.axhline(level, color=colour, linestyle=dashes, linewidth=0.7, zorder=1.5, label="PPE alone")
    if lines:
        place: dict[str, Any] = {
            "xycoords": ("axes fraction", "data"),
            "textcoords": "offset points",
            "ha": "right",
        }
        axes.annotate("PPE alone", (1, max(lines)), (0, 2), size=max(medium.small_size, 7), **place)


def _y_axis(axes: Axes, metric: _Metric, values: Sequence[float]) -> None:
    axes.grid(axis="y")
    if metric.of is _TIME.of and max(values) > (10 if metric.with_startup else 30) * min(values):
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
        axes.set_ylim(1.08 * min(0, *values), 1.08 * (max(top, 100) if metric.percent and top > 50 else top))


def _x_axis(axes: Axes, x: str, values: Sequence[Any], slanted: bool) -> Callable[[Any], float]:
    """Label the x axis, and return the function that places a value on it."""
    names = ["PPE" if (x, value) == ("spes", 0) else format_value(value) for value in values]
    unit = None
    if unit_of(x) == "bytes" and all(is_number(value) and value % 1024 == 0 for value in values):
        names = [f"{value // 1024:,}" for value in values]
        unit = "KiB"
    axes.set_xlabel(style.plain(axis_name(x, values, unit)))
    if not all(map(is_number, values)):
        slant: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
        size = "medium" if len(values) < 14 else max(3, 130 / len(values))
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


def _layout_changes(series: Series, x: str) -> list[Point]:
    return [] if x == "problem" else caveats.layout_changes(series, x)


def _layout_note(all_series: Sequence[Series], x: str) -> str:
    changes = dict.fromkeys(
        f"at {label({x: run.at[x]})} to {caveats.layout_name(run.record)}"
        for series in all_series
        for run in _layout_changes(series, x)
    )
    listed = "; ".join(list(changes)[:_MOST_LAYOUT_CHANGES]) + "; and more" * (
        len(changes) > _MOST_LAYOUT_CHANGES
    )
    return f"The solver changed the tableau's layout {listed}." if changes else ""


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
