"""Plots of timelines: what each unit was doing, and which of its DMAs were in flight meanwhile."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from cellsim.analysis.colours import EVENT_COLOURS, OTHER_COLOUR, transfer_kind
from cellsim.analysis.excerpts import (
    Profile,
    lead_unit,
    profile_of_record,
    profile_of_timeline,
    typical,
    typical_window,
)
from cellsim.analysis.plots import style
from cellsim.analysis.plots.layout import Page, PlotData
from cellsim.analysis.records import label, spe_count
from cellsim.analysis.series import Series, axes, series_along
from cellsim.analysis.timeline import Timeline
from cellsim.analysis.times import clock_rate
from cellsim.errors import InputError

_LEGIBLE_EVENTS = 40
"""With no more of the lead unit's events than this, its transfers can be told apart."""
_MOST_RUNS = 4
_MOST_LANES = 16
_LANES_ON_A_SLIDE = 6
_LABELS = {"get": "DMA get", "put": "DMA put"}


class _View(NamedTuple):
    """A timeline as a panel shows it."""

    timeline: Timeline
    profile: Profile | None = None
    """The profile of the whole run, if the timeline is to be typical of it."""
    rate: float = 1
    """The cycles in one unit of the time axis, which is a cycle or a second."""

    @property
    def length(self) -> float:
        return max(1, self.timeline.end - self.timeline.start) / self.rate


def timeline(data: PlotData) -> list[Page]:
    """Runs that differ in their buffers, on the fewest SPEs; or else the two ends of the x axis."""
    runs = data.timed
    if not runs:
        return []
    along = "buffers" if len(axes(runs).get("buffers", ())) > 1 and not data.wanted_x else data.x
    candidates = series_along(runs, along) if along else [runs]
    for series in sorted(candidates, key=lambda each: (-len(each), spe_count(each[-1].record) or math.inf)):
        few = len(series) <= _MOST_RUNS and sum(spe_count(run.record) for run in series) <= _MOST_LANES
        kept = series if along == "buffers" or (few and along != "spes") else _ends(series)
        views = {
            label(run.at): _View(
                stored, profile_of_record(run.record), clock_rate(run.record) if data.in_seconds else 1
            )
            for run in kept
            if (stored := data.timeline(run.record))
        }
        if views:
            data.chosen({"lanes": None})
            return [partial(_draw, views, partial(data.figure, "Timeline"), data.medium, data.in_seconds)]
    return []


def draw(timelines: Mapping[str, Timeline], zoom: bool) -> Figure:
    """Draw timelines under their titles: all of each, or with `zoom` a typical excerpt."""
    if not timelines or not all(isinstance(each, Timeline) for each in timelines.values()):
        raise InputError("expected a Timeline, or a dictionary of them by their titles")
    views = {
        name: _View(each, profile_of_timeline(each) if zoom else None) for name, each in timelines.items()
    }
    with style.styled():
        return _draw(views, partial(style.new_figure, "Timeline"), style.SCREEN, in_seconds=False)


def _excerpts(views: Mapping[str, _View]) -> dict[str, _View]:
    """Typical excerpts of one length. That suits the run with the longest steps, if the others last."""
    legible = (
        view._replace(timeline=typical(view.timeline, _LEGIBLE_EVENTS, view.profile))
        for view in views.values()
    )
    length = min(max(view.length for view in legible), *(view.length for view in views.values()))
    return {
        name: view._replace(timeline=typical_window(view.timeline, round(length * view.rate), view.profile))
        for name, view in views.items()
    }


def _draw(
    views: Mapping[str, _View],
    new_figure: Callable[[float, list[str]], style.Plot],
    medium: style.Medium,
    in_seconds: bool,
) -> Figure:
    """Draw the panels, all on one time scale."""
    if all(view.profile for view in views.values()):
        views = _excerpts(views)
    length = max(view.length for view in views.values())
    unit, size = style.time_scale(length, in_seconds)
    notes = ["Above each unit's kernels and waits are its DMAs, each from its issue to its end."]
    notes.append("Start-up is not counted.")
    lanes = [_units(view.timeline) for view in views.values()]
    on_slide = medium is style.MEDIA["slide"]
    if on_slide and sum(map(len, lanes)) > _LANES_ON_A_SLIDE:
        lanes = [units[: max(1, _LANES_ON_A_SLIDE // len(lanes) - 1)] for units in lanes]
        notes.append("Only the first units are shown.")
    heights = [len(units) * (0.6 if len(units) < 3 and not on_slide else 0.3) for units in lanes]
    figure = new_figure(sum(heights) + 0.42 * len(lanes) + 0.5, notes)
    grid = figure.subplots(len(lanes), 1, squeeze=False, sharex=True, height_ratios=heights)[:, 0]
    drawn: set[str] = set()
    for panel, units, (name, view) in zip(grid, lanes, views.items(), strict=True):
        drawn |= _draw_lanes(panel, view.timeline, units, length * view.rate, size * view.rate)
        panel.set_xlim(0, length / size)
        if medium is style.SCREEN:
            panel.set_title(style.plain(name, 40))
            panel.set_title(style.plain(_whereabouts(view)), loc="right", size=8, color=style.GREY)
        else:
            panel.set_title(style.plain(name, 44))
    grid[-1].set_xlabel(f"Time ({unit})")
    names = [name for name in EVENT_COLOURS if name in drawn] + sorted(drawn - EVENT_COLOURS.keys())
    style.legend(figure, [(Patch(color=_colour(name)), _LABELS.get(name, name)) for name in names])
    return figure


def _whereabouts(view: _View) -> str:
    """Where an excerpt lies in its run, and how typical it is."""
    here = profile_of_timeline(view.timeline)
    words = f"from cycle {view.timeline.start:,}" + (f", in {here.phase}" if here.phase else "")
    if view.profile is None:
        return words
    waiting, usually = (sum(each.waits.values()) for each in (here, view.profile))
    return f"{words}; {lead_unit(view.timeline)} waits {waiting:.0%} here, {usually:.0%} in all"


def _colour(name: str) -> str:
    return EVENT_COLOURS.get(name, OTHER_COLOUR)


def _ends(series: Series) -> Series:
    on_spes = [run for run in series if spe_count(run.record)] or series
    return [on_spes[0], on_spes[-1]]


def _units(timeline: Timeline) -> list[str]:
    """The SPEs, and those threads of the PPE that do more than wait for them."""
    active = {span.unit for span in timeline.spans if span.kind == "kernel" or span.name == "mmio"}
    spes = [unit for unit in timeline.units if unit.startswith("spe")]
    return [unit for unit in timeline.units if unit in spes or unit in active or not spes] or ["none"]


def _draw_lanes(panel: Axes, timeline: Timeline, units: list[str], length: float, size: float) -> set[str]:
    """Draw `length` cycles of a timeline in units of `size` cycles. Return the names of what was drawn."""
    strips: dict[tuple[str, float, float], list[tuple[float, float]]] = defaultdict(list)

    def add(name: str, unit: str, start: int, end: int, top: float = 0.46, height: float = 0.4) -> None:
        if unit in units and start < timeline.start + length:
            bar = (start - timeline.start) / size, (end - start) / size
            strips[name, units.index(unit) + top, height].append(bar)

    # While a program runs, what is neither kernel nor wait is control. The rest is drawn over that.
    for unit in units:
        if spans := [span for span in timeline.spans if span.unit == unit]:
            add("control", unit, min(span.start for span in spans), max(span.end for span in spans))
    for span in timeline.spans:
        if span.kind != "phase":
            add("kernel" if span.kind == "kernel" else span.name, span.unit, span.start, span.end)
    for transfer in timeline.transfers:
        kind = transfer_kind(transfer.operation)
        add(kind, transfer.unit, transfer.start, transfer.end, 0.26 if kind == "put" else 0.06, 0.17)

    for (name, top, height), bars in strips.items():
        # A thin white edge parts neighbours, but it would hide a short bar.
        for edge in (0, 0.5):
            if some := [bar for bar in bars if (bar[1] * size > length / 80) == bool(edge)]:
                panel.broken_barh(
                    some, (top, height), facecolor=_colour(name), edgecolor="white", linewidth=edge
                )
    panel.set_yticks([row + 0.66 for row in range(len(units))], list(map(style.plain, units)))
    panel.set_ylim(len(units), 0)
    panel.tick_params(axis="y", length=0)
    panel.spines["left"].set_visible(False)
    return {name for name, _, _ in strips}
