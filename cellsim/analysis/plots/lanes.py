"""Timelines: what each unit was doing, and its DMAs in flight meanwhile."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from cellsim.analysis.colours import (
    CAUSE_COLOURS,
    KERNEL_COLOUR,
    TRANSFER_COLOURS,
    cause_colour,
    transfer_kind,
)
from cellsim.analysis.excerpts import lead_unit, typical
from cellsim.analysis.plots import style
from cellsim.analysis.plots.layout import Material, Page, pages
from cellsim.analysis.records import label
from cellsim.analysis.series import Point, axes, series_along, spe_count
from cellsim.analysis.timeline import Timeline
from cellsim.errors import InputError

_EVENTS = 44
"""Of the lead unit, in a stretch whose transfers can be told apart."""
_MOST_RUNS, _MOST_LANES = 4, 16
_ORDER = ("kernel", *CAUSE_COLOURS, "DMA get", "DMA put", "message")


def timeline(material: Material) -> list[Page]:
    """Runs that differ in their buffers, on the fewest SPEs; or else the two ends of the x axis."""
    runs = material.timed
    along = "buffers" if len(axes(runs).get("buffers", ())) > 1 and not material.wanted_x else material.x
    lots = series_along(runs, along) if along else [runs] * bool(runs)
    for lot in sorted(lots, key=lambda lot: (-len(lot), spe_count(lot[-1].record) or math.inf)):
        few = len(lot) <= _MOST_RUNS and sum(spe_count(run.record) for run in lot) <= _MOST_LANES
        kept = lot if along == "buffers" or (few and along != "spes") else _ends(lot)
        if found := {label(run.at): each for run in kept if (each := material.timeline(run.record))}:
            return pages([found], 1, lambda shown, _: draw(shown[0], material.title("Timeline"), cut=True))
    return []


def draw(
    timelines: Mapping[str, Timeline], title: str = "", *, zoom: bool = False, cut: bool = False
) -> Figure:
    """`zoom` looks for a typical stretch of each. `cut` only shortens what is one already."""
    if not timelines or not all(isinstance(each, Timeline) for each in timelines.values()):
        raise InputError("expected a Timeline, or a dictionary of them by their titles")
    if zoom:
        timelines = {name: typical(each, 4 * _EVENTS) for name, each in timelines.items()}
    lengths = [max(1, _legible(t) if zoom or cut else t.end - t.start) for t in timelines.values()]
    shared = not cut or max(lengths) <= 4 * min(lengths)
    if shared:
        lengths = [min(lengths) if zoom or cut else max(lengths)] * len(lengths)
    heights = [len(_units(each)) * (0.75 if len(_units(each)) < 3 else 0.42) for each in timelines.values()]
    notes = [
        "Above each unit's kernels and waits are its DMAs, each from its issue to its end.",
        "Start-up is not counted." + " The scales differ." * (not shared),
    ]
    with style.styled():
        height = sum(heights) + (0.42 if shared else 0.8) * len(heights) + 0.5
        figure = style.new_figure(title or "Timeline", height, notes)
        grid = figure.subplots(len(heights), 1, squeeze=False, sharex=shared, height_ratios=heights)[:, 0]
        colours: dict[str, str] = {}
        for panel, (name, each), length in zip(grid, timelines.items(), lengths, strict=True):
            unit, size = style.cycle_unit(length)
            colours |= _lanes(panel, each, length, size)
            panel.set(xlim=(0, length / size), xlabel=f"Time ({unit})" * (not shared or panel is grid[-1]))
            panel.set_title(style.plain(name, 70))
            phases = [
                span.name for span in each.spans if span.kind == "phase" and span.unit == lead_unit(each)
            ]
            where = f"from cycle {each.start:,}" + (f", in {phases[0]}" if phases else "")
            panel.set_title(style.plain(where), loc="right", size=8, color=style.GREY)
        names = sorted(colours, key=lambda name: _ORDER.index(name) if name in _ORDER else 0)
        patches = [Patch(color=colours[name], label=style.plain(name)) for name in names]
        figure.legend(handles=patches, loc="outside right center", labelspacing=0.35)
    return figure


def _ends(lot: Sequence[Point]) -> Sequence[Point]:
    on_spes = [run for run in lot if spe_count(run.record)] or lot
    return [on_spes[0], on_spes[-1]]


def _units(timeline: Timeline) -> list[str]:
    """The SPEs, and those threads of the PPE that do more than wait for them."""
    active = {span.unit for span in timeline.spans if span.kind == "kernel" or span.name == "mmio"}
    spes = [unit for unit in timeline.units if unit.startswith("spe")]
    return [unit for unit in timeline.units if unit in spes or unit in active or not spes] or ["none"]


def _legible(timeline: Timeline) -> int:
    """The cycles in which the lead unit has a legible number of events."""
    unit = lead_unit(timeline)
    starts = [span.start for span in timeline.spans if span.unit == unit and span.kind != "phase"]
    starts += [move.start for move in timeline.transfers if move.unit == unit]
    starts = sorted(start for start in starts if start > timeline.start)
    return (starts[_EVENTS] if len(starts) > _EVENTS else timeline.end) - timeline.start


def _lanes(panel: Axes, timeline: Timeline, length: int, size: float) -> dict[str, str]:
    """Draw one timeline, and give the colours that it used by their names."""
    units, end = _units(timeline), timeline.start + length
    bars: dict[tuple[str, str, float, float], list[tuple[float, float]]] = {}

    def add(name: str, colour: str, top: float, height: float, start: int, stop: int) -> None:
        if start < end:
            bars.setdefault((name, colour, top, height), []).append(
                ((start - timeline.start) / size, (stop - start) / size)
            )

    for row, unit in enumerate(units):  # What is neither kernel nor wait is control, while a program runs.
        if own := [span for span in timeline.spans if span.unit == unit]:
            first, last = min(span.start for span in own), max(span.end for span in own)
            add("control", cause_colour("control"), row + 0.46, 0.4, first, last)
    for span in timeline.spans:
        if span.unit in units and span.kind != "phase":
            name = "kernel" if span.kind == "kernel" else span.name
            colour = KERNEL_COLOUR if span.kind == "kernel" else cause_colour(name)
            add(name, colour, units.index(span.unit) + 0.46, 0.4, span.start, span.end)
    for move in timeline.transfers:
        if move.unit in units:
            kind = transfer_kind(move.operation)
            top = units.index(move.unit) + (0.26 if kind == "put" else 0.06)
            add(
                kind if kind == "message" else f"DMA {kind}",
                TRANSFER_COLOURS[kind],
                top,
                0.17,
                move.start,
                move.end,
            )
    for (_, colour, top, height), stretches in bars.items():
        # A thin edge parts neighbours, where they are long enough to bear it.
        for edge in (0, 0.5):
            if some := [bar for bar in stretches if (bar[1] * size > length / 80) == bool(edge)]:
                panel.broken_barh(some, (top, height), facecolor=colour, edgecolor="white", linewidth=edge)
    panel.set_yticks([row + 0.66 for row in range(len(units))], [style.plain(unit) for unit in units])
    panel.set_ylim(len(units), 0)
    panel.tick_params(axis="y", length=0)
    panel.spines["left"].set_visible(False)
    return {name: colour for name, colour, _, _ in bars}
