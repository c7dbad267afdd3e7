"""Figures of a run along an axis of the sweep: scaling, the effect of buffers, and utilisation."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cellsim.analysis import records
from cellsim.analysis.plots import bars, style
from cellsim.analysis.plots.layout import Material, Page, Panel, axis_name, pages, panels
from cellsim.analysis.records import Record, label, text
from cellsim.analysis.series import (
    Point,
    axes,
    baseline,
    efficiency,
    is_number,
    series_along,
    spe_count,
    speedup,
)

_IDEAL: dict[str, Any] = {"color": "#777777", "linestyle": (0, (4, 3)), "linewidth": 1}
_NO_STARTUP = "Times leave out starting and stopping the SPEs."


@dataclass(frozen=True)
class _Measure:
    name: str
    of: Callable[[Record, Record], float | None]
    """From the baseline of a series, and a run of it."""
    relative: bool = False
    ideal: Callable[[int, int], float] | None = None
    """From the SPEs of the baseline and of a run."""
    percent: bool = False

    def has_news(self, pairs: Sequence[tuple[Point, Point]]) -> bool:
        """That a baseline is as fast as itself is none."""
        compared = [(base, run) for base, run in pairs if base is not run]
        return not self.relative or any(self.of(base.record, run.record) for base, run in compared)


def _dma_share(_: Record, run: Record) -> float | None:
    spent = records.mean_cycles(run)
    return (spent.get("dma_wait", 0) + spent.get("queue_wait", 0)) / sum(spent.values())


_TIME = _Measure("Simulated time", lambda _, run: records.solving_seconds(run))
_SPEEDUP = _Measure("Speed-up", speedup, relative=True)
_SCALING = (
    _TIME,
    replace(_SPEEDUP, ideal=lambda base, spes: spes / base),
    _Measure("Efficiency (%)", efficiency, relative=True, ideal=lambda base, spes: 1, percent=True),
)
_BUFFERS = (_TIME, _SPEEDUP, _Measure("Waiting for DMA (% of time)", _dma_share, percent=True))
_USE = (
    _Measure("Memory busy (% of time)", lambda _, run: records.memory_utilisation(run), percent=True),
    _Measure(
        "Busiest ring (% of capacity)",
        lambda _, run: max(records.ring_utilisations(run), default=0),
        percent=True,
    ),
    _Measure(
        "All rings (% of capacity)",
        lambda _, run: sum(rings := records.ring_utilisations(run)) / max(1, len(rings)),
        percent=True,
    ),
)


def scaling(material: Material) -> list[Page]:
    """Time and speed-up along the x axis; and, if that is the SPEs, efficiency and the ideal line."""
    x = material.x
    if x is None or (x == "problem" and material.wanted_x is None):
        return []
    if x == "spes":
        return _curves(material, "Scaling", x, _SCALING)
    return _curves(material, f"Effect of {x}", x, (_TIME,) if x == "problem" else (_TIME, _SPEEDUP))


def buffers(material: Material) -> list[Page]:
    """What more buffers gain, and the waiting that they remove."""
    if len(axes(material.timed).get("buffers", ())) < 2:
        return []
    return _curves(material, "Effect of buffers", "buffers", _BUFFERS)


def utilisation(material: Material) -> list[Page]:
    """How busy memory and the rings were."""
    if (x := material.x) is None:
        return bars.resources(material)
    return _curves(material, "Utilisation", x, _USE)


def _curves(material: Material, title: str, x: str, measures: Sequence[_Measure]) -> list[Page]:
    lots = series_along(material.timed, x)
    values = axes(material.timed).get(x, [])
    if lacking := sum(x not in run.at for run in material.timed):
        extra = [f"{lacking} run{'s' * (lacking > 1)} without {x} not shown."]
    else:
        extra = []

    def draw(shown: Sequence[Panel], page: str) -> Figure:
        pairs = [(_base(lot, x), run) for panel in shown for lot in panel.lots for run in lot]
        used = [each for each in measures if each.has_news(pairs)]
        relative = _comparison_notes(pairs) if any(each.relative for each in measures) else []
        notes = [_NO_STARTUP, *relative, *material.notes, *extra, page]
        slanted = not all(map(is_number, values)) and sum(len(text(value)) + 2 for value in values) > 26
        figure = style.new_figure(material.title(title), (2.9 + 0.6 * slanted) * len(shown), notes)
        grid = figure.subplots(len(shown), len(used), squeeze=False)
        for row, panel in zip(grid, shown, strict=True):
            for each, measure in zip(row, used, strict=True):
                _draw(each, panel, x, _x_axis(each, x, values, slanted), measure)
            if panel.title:
                row[0].set_title(" ")  # It keeps the room for a title that may run on over the next axes.
                above = {"xycoords": "axes fraction", "textcoords": "offset points", "in_layout": False}
                row[0].annotate(style.plain(panel.title, 100), (0, 1), (0, 6), size=10, **above)
            ideal = [(style.key(**_IDEAL), "ideal")] * any(each.ideal for each in used)
            style.legend(row[-1], [*style.keys(panel.looks, panel.names), *ideal])
        return figure

    return pages(panels(lots, style.MOST_SERIES, x), 4, draw)


def _base(lot: Sequence[Point], x: str) -> Point:
    return baseline(lot, x) or lot[0]


def _draw(axes: Axes, panel: Panel, x: str, position: Callable[[Any], float], measure: _Measure) -> None:
    found = [[measure.of(_base(lot, x).record, run.record) for run in lot] for lot in panel.lots]
    known = [value for values in found for value in values if value is not None] or [1.0]
    unit, size = style.time_unit(max(known)) if measure is _TIME else ("", 0.01 if measure.percent else 1.0)
    for number, (lot, values) in enumerate(zip(panel.lots, found, strict=True)):
        look, base = style.series_style(panel.looks[number]), _base(lot, x).record
        xs = [position(run.at[x]) for run in lot]
        ys = [math.nan if value is None else value / size for value in values]
        # The PPE alone is another processor, and words have nothing between them: no line joins those.
        joined = [is_number(run.at[x]) and (x, run.at[x]) != ("spes", 0) for run in lot]
        if not any(is_number(run.at[x]) for run in lot):
            xs = [at + 0.06 * (number - (len(found) - 1) / 2) for at in xs]
        axes.plot(xs, [y if on else math.nan for y, on in zip(ys, joined, strict=True)], color=look["color"])
        hollow = [measure.relative and _other_path(base, run.record) for run in lot]
        for empty in set(hollow):
            marked = [y if each == empty else math.nan for y, each in zip(ys, hollow, strict=True)]
            face = "white" if empty else look["color"]
            axes.plot(xs, marked, linestyle="none", markerfacecolor=face, clip_on=False, **look)
    if measure.ideal:
        last = max(spe_count(run.record) for lot in panel.lots for run in lot)
        for first in sorted({spe_count(_base(lot, x).record) for lot in panel.lots} - {0}):
            counts = range(first, last + 1)
            axes.plot(counts, [measure.ideal(first, n) / size for n in counts], zorder=1, **_IDEAL)
    axes.grid(axis="y")
    if measure is _TIME and max(known) > 30 * min(known):
        axes.set_yscale("log")
        style.plain_numbers(axes.yaxis)
    elif measure is _SPEEDUP:
        axes.axhline(1, color="#999999", linewidth=0.8, zorder=1)
        room = max(0.08 * (max(*known, 1) - min(*known, 1)), 0.01)
        axes.set_ylim(max(0, min(*known, 1) - room), max(*known, 1) + room)
    else:
        top = axes.dataLim.y1 if axes.dataLim.y1 > 0 else 1
        axes.set_ylim(0, 1.06 * (max(top, 100) if measure.percent and top > 50 else top))
    firsts = {label({x: _base(lot, x).at[x]}) for lot in panel.lots}
    over = min(firsts) if len(firsts) == 1 and "=" not in min(firsts) else "the first point"
    names = {_TIME.name: f"{_TIME.name} ({unit})", _SPEEDUP.name: f"Speed-up over {over} (\u00d7)"}
    axes.set_ylabel(style.plain(names.get(measure.name, measure.name), 40))


def _x_axis(axes: Axes, x: str, values: Sequence[Any], slanted: bool) -> Callable[[Any], float]:
    """Label the axis, and give the place of each value on it."""
    axes.set_xlabel(style.plain(axis_name(x, values)))
    if not all(map(is_number, values)):
        turn: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
        size = 9.5 if len(values) < 14 else max(3, 130 / len(values))
        axes.set_xticks(range(len(values)), [style.plain(text(v), 18) for v in values], size=size, **turn)
        axes.set_xlim(-0.5, len(values) - 0.5)
        return values.index
    wide = x != "spes" and values[0] > 0 and values[-1] >= 8 * values[0] and values[1] >= 1.5 * values[0]
    if wide and len(values) > 2 and values[-1] >= 1.5 * values[-2]:
        axes.set_xscale("log")
        axes.minorticks_off()
    names = ["PPE" if (x, value) == ("spes", 0) else text(value) for value in values]
    step = math.ceil(sum(len(name) + 1 for name in names) / 28)
    axes.set_xticks(values[::step], names[::step])
    return float


def _other_path(base: Record, run: Record) -> bool:
    return base.get("pivot_digest") != run.get("pivot_digest")


def _comparison_notes(pairs: Sequence[tuple[Point, Point]]) -> list[str]:
    gains = [(speedup(base.record, run.record), _other_path(base.record, run.record)) for base, run in pairs]
    notes = ["Each series is its own baseline."] * (len({id(base) for base, _ in pairs}) > 1)
    if any(gain and other for gain, other in gains):
        notes.append("Hollow: other pivots than the baseline's, so the work differs too.")
    if unlike := sum(gain is None for gain, _ in gains):
        notes.append(f"No speed-up for {unlike} that did not get as far as the baseline, or got further.")
    return notes
