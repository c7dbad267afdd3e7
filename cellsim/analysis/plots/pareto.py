"""Time against the estimates of area and energy, with the Pareto front."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cellsim.analysis.cost import pareto_front
from cellsim.analysis.plots import style
from cellsim.analysis.plots.layout import Page, PlotData
from cellsim.analysis.records import label, solving_seconds
from cellsim.analysis.series import Point, comparable, group_by
from cellsim.analysis.tables import time_unit

_KEYS = {"area": "area_mm2", "energy": "net_energy_joules"}
_SUBJECTS = ("problem", "workload")
_MOST_LETTERED = 12


def cost(data: PlotData) -> list[Page]:
    """A page for each problem or workload, with a panel for each estimate in which its runs differ."""
    priced = [run for run in data.timed if (run.record.get("cost") or {}).get("area_mm2")]
    pages: list[Page] = []
    for group in group_by(priced, _SUBJECTS):
        runs = [run for run in group if comparable(group[0].record, run.record)]
        if any(_varies(runs, key) for key in _KEYS.values()):
            pages.append(partial(_draw_page, data, runs, len(group) - len(runs)))
    return pages


def _varies(runs: Sequence[Point], key: str) -> bool:
    return len({run.record["cost"][key] for run in runs}) > 1


def _draw_page(data: PlotData, runs: Sequence[Point], unlike: int) -> Figure:
    keys = data.chosen(
        {name: key for name, key in _KEYS.items() if _varies(runs, key) or name == data.wanted_panel}
    )
    fronts = {key: [runs[n] for n in pareto_front([_coordinates(run, key) for run in runs])] for key in keys}
    on_a_front = list(dict.fromkeys(run for front in fronts.values() for run in front))
    letters = dict(zip(on_a_front[:_MOST_LETTERED], "ABCDEFGHIJKL", strict=False))
    notes = [
        *(f"{letter}: {label(run.without(*_SUBJECTS))}." for run, letter in letters.items()),
        "Area and energy are estimates.",
        style.NO_STARTUP,
        f"{unlike} runs that did not get as far as the first are not shown." if unlike else "",
        *data.notes,
    ]
    subject = label({name: value for name, value in runs[0].at.items() if name in _SUBJECTS})
    title = f"Time against cost{f' for {subject}' if subject else ''}"
    height = data.medium.row_height or 3.2
    if data.medium.narrow:
        figure = data.figure(title, height * len(keys) + 0.45, notes)
        panels = figure.subplots(len(keys), 1, squeeze=False)[:, 0]
    else:
        figure = data.figure(title, height, notes, min(style.SCREEN.width, 4 + 3.5 * len(keys)))
        panels = figure.subplots(1, len(keys), squeeze=False)[0]
    for axes, key in zip(panels, keys, strict=True):
        _draw_panel(axes, key, runs, fronts[key], letters)
    others = Line2D([], [], color=style.GREY, marker="o", markerfacecolor="white", linestyle="none")
    style.legend(panels[-1], [(Line2D([], [], **style.series_style(0)), "Pareto front"), (others, "beaten")])
    return figure


def _coordinates(run: Point, key: str) -> tuple[float, float]:
    return run.record["cost"][key], solving_seconds(run.record) or 0.0


def _draw_panel(
    axes: Axes, key: str, runs: Sequence[Point], front: Sequence[Point], letters: dict[Point, str]
) -> None:
    prices, times = zip(*(_coordinates(run, key) for run in runs), strict=True)
    unit, size = time_unit(max(times))
    prefix, price_size = time_unit(max(prices)) if key == _KEYS["energy"] else ("", 1.0)

    def place(run: Point) -> tuple[float, float]:
        price, time = _coordinates(run, key)
        return price / price_size, time / size

    if beaten := [place(run) for run in runs if run not in front]:
        axes.plot(*zip(*beaten, strict=True), "o", color=style.GREY, markerfacecolor="white", markersize=4)
    axes.plot(*zip(*map(place, front), strict=True), drawstyle="steps-post", **style.series_style(0))
    for run in front:  # No run lies below and to the left of the front, so a letter there hides none.
        letter = letters.get(run, "")
        axes.annotate(letter, place(run), (-3, -3), textcoords="offset points", ha="right", va="top")
    energy = f"Estimated energy ({prefix.removesuffix('s')}J)"
    axes.set_xlabel(energy if prefix else "Estimated area (mm\u00b2)")
    axes.set_ylabel(f"Simulated time ({unit})")
    axes.margins(x=0.08)
    axes.set_ylim(0, 1.12 * max(times) / size)
    axes.grid(axis="y")
