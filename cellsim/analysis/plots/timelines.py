"""Plots of timelines: what each unit was doing, and which of its DMAs were in flight meanwhile."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from cellsim.analysis.colours import EVENT_COLOURS, OTHER_COLOUR, transfer_kind
from cellsim.analysis.excerpts import end_of_events, lead_phases, typical
from cellsim.analysis.plots import style
from cellsim.analysis.plots.layout import Page, PlotData, pages
from cellsim.analysis.records import label, spe_count
from cellsim.analysis.series import Series, axes, series_along
from cellsim.analysis.timeline import Timeline
from cellsim.errors import InputError

_LEGIBLE_EVENTS = 44
"""With no more of the lead unit's events than this, its transfers can be told apart."""
_MOST_RUNS = 4
_MOST_LANES = 16
_LABELS = {"get": "DMA get", "put": "DMA put"}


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
        if found := {label(run.at): each for run in kept if (each := data.timeline(run.record))}:
            return pages([found], 1, lambda shown, _: draw(shown[0], data.title("Timeline"), cut=True))
    return []


def draw(
    timelines: Mapping[str, Timeline], title: str = "Timeline", *, zoom: bool = False, cut: bool = False
) -> Figure:
    """Draw timelines under their titles. `zoom` finds a typical excerpt; `cut` only shortens one."""
    if not timelines or not all(isinstance(each, Timeline) for each in timelines.values()):
        raise InputError("expected a Timeline, or a dictionary of them by their titles")
    if zoom:
        timelines = {name: typical(each, 4 * _LEGIBLE_EVENTS) for name, each in timelines.items()}
    shorten = zoom or cut
    lengths = [max(1, (_legible_end(t) if shorten else t.end) - t.start) for t in timelines.values()]
    one_scale = not cut or max(lengths) <= 4 * min(lengths)
    notes = ["Above each unit's kernels and waits are its DMAs, each from its issue to its end."]
    notes.append("Start-up is not counted.")
    if one_scale:
        lengths = [min(lengths) if shorten else max(lengths)] * len(lengths)
    else:
        notes.append("The scales differ.")
    lanes = [len(_units(each)) for each in timelines.values()]
    heights = [count * (0.75 if count < 3 else 0.42) for count in lanes]

    with style.styled():
        figure = style.new_figure(
            title, sum(heights) + (0.42 if one_scale else 0.8) * len(lanes) + 0.5, notes
        )
        grid = figure.subplots(len(lanes), 1, squeeze=False, sharex=one_scale, height_ratios=heights)[:, 0]
        drawn: set[str] = set()
        for panel, (name, each), length in zip(grid, timelines.items(), lengths, strict=True):
            unit, size = style.cycle_unit(length)
            drawn |= _draw_lanes(panel, each, length, size)
            panel.set_xlim(0, length / size)
            if not one_scale or panel is grid[-1]:
                panel.set_xlabel(f"Time ({unit})")
            panel.set_title(style.plain(name, 70))
            where = f"from cycle {each.start:,}"
            if phases := lead_phases(each):
                where += f", in {phases[0].name}"
            panel.set_title(style.plain(where), loc="right", size=8, color=style.GREY)
        names = [name for name in EVENT_COLOURS if name in drawn] + sorted(drawn - EVENT_COLOURS.keys())
        patches = [Patch(color=_colour(name), label=style.plain(_LABELS.get(name, name))) for name in names]
        figure.legend(handles=patches, loc="outside right center", labelspacing=0.35)
    return figure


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


def _legible_end(timeline: Timeline) -> int:
    """The last cycle up to which the lead unit's kernels, waits and transfers can be told apart."""
    spans = tuple(span for span in timeline.spans if span.kind != "phase")
    return end_of_events(replace(timeline, spans=spans), timeline.start, _LEGIBLE_EVENTS)


def _draw_lanes(panel: Axes, timeline: Timeline, length: int, size: float) -> set[str]:
    """Draw `length` cycles of a timeline in units of `size` cycles. Return the names of what was drawn."""
    units = _units(timeline)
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
