"""Timelines: what each unit was doing, and its DMAs in flight meanwhile."""

from __future__ import annotations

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
from cellsim.analysis.series import Placed, axes, series_along, spe_count
from cellsim.analysis.timeline import Timeline
from cellsim.errors import InputError

_EVENTS = 44
"""Of the lead unit, in a stretch whose transfers can be told apart."""
_MOST_RUNS = 4
_ORDER = ("kernel", *CAUSE_COLOURS, "DMA get", "DMA put", "message")


def timeline(material: Material) -> list[Page]:
    """Runs that differ in their buffers, on the fewest SPEs; or else the two ends of the x axis."""
    runs = sorted(material.timed, key=lambda run: spe_count(run.record) or 1 << 30)
    along = "buffers" if len(axes(runs).get("buffers", ())) > 1 and not material.wanted_x else material.x
    lots = series_along(runs, along) if along else [runs]
    for lot in sorted(lots, key=lambda lot: len(lot) < 2):
        kept = lot if len(lot) <= _MOST_RUNS and along != "spes" else _ends(lot)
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
    lengths = [each.end - each.start for each in timelines.values()]
    length = max(1, min(map(_legible, timelines.values())) if zoom or cut else max(lengths))
    unit, size = style.cycle_unit(length)
    heights = [len(_units(each)) * (0.75 if len(_units(each)) < 3 else 0.42) for each in timelines.values()]
    notes = [
        "Above each unit's kernels and waits are its DMAs, each from its issue to its end.",
        "Cycles are counted without starting the SPEs.",
    ]
    with style.styled():
        figure = style.new_figure(title or "Timeline", sum(heights) + 0.42 * len(heights) + 0.5, notes)
        grid = figure.subplots(len(heights), 1, squeeze=False, sharex=True, height_ratios=heights)[:, 0]
        colours: dict[str, str] = {}
        for panel, (name, each) in zip(grid, timelines.items(), strict=True):
            colours |= _lanes(panel, each, length, size)
            panel.set_title(style.plain(name, 70))
            phases = [
                span.name for span in each.spans if span.kind == "phase" and span.unit == lead_unit(each)
            ]
            where = f"from cycle {each.start:,}" + (f", in {phases[0]}" if phases else "")
            panel.set_title(style.plain(where), loc="right", size=8, color=style.GREY)
        grid[-1].set(xlim=(0, length / size), xlabel=f"Time ({unit})")
        names = sorted(colours, key=lambda name: _ORDER.index(name) if name in _ORDER else 0)
        patches = [Patch(color=colours[name], label=style.plain(name)) for name in names]
        figure.legend(handles=patches, loc="outside right center", labelspacing=0.35)
    return figure


def _ends(lot: Sequence[Placed]) -> Sequence[Placed]:
    on_spes = [run for run in lot if spe_count(run.record)] or lot
    return [on_spes[0], on_spes[-1]]


def _units(timeline: Timeline) -> list[str]:
    """The SPEs, and those threads of the PPE that do more than wait for them."""
    active = {span.unit for span in timeline.spans if span.kind == "kernel" or span.name == "mmio"}
    spes = [unit for unit in timeline.units if unit.startswith("spe")]
    return [unit for unit in timeline.units if unit in spes or unit in active or not spes] or ["none"]


def _legible(timeline: Timeline) -> int:
    """The cycles in which the lead unit has a legible number of events."""
    events = [*(span for span in timeline.spans if span.kind != "phase"), *timeline.transfers]
    starts = sorted(e.start for e in events if e.unit == lead_unit(timeline) and e.start > timeline.start)  # type: ignore[attr-defined]
    return int(starts[_EVENTS] if len(starts) > _EVENTS else timeline.end) - timeline.start


def _lanes(panel: Axes, timeline: Timeline, length: int, size: float) -> dict[str, str]:
    """Draw one timeline, and give the colours that it used by their names."""
    units, end = _units(timeline), timeline.start + length
    bars: dict[tuple[str, str, float, float], list[tuple[float, float]]] = {}

    def add(name: str, colour: str, top: float, height: float, start: int, stop: int) -> None:
        if start < end:
            bars.setdefault((name, colour, top, height), []).append(
                ((start - timeline.start) / size, (stop - start) / size)
            )

    for row in range(len(units)):
        add("control", cause_colour("control"), row + 0.46, 0.4, timeline.start, timeline.end)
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
        panel.broken_barh(stretches, (top, height), facecolor=colour, linewidth=0)
    panel.set_yticks([row + 0.66 for row in range(len(units))], [style.plain(unit) for unit in units])
    panel.set_ylim(len(units), 0)
    panel.tick_params(axis="y", length=0)
    panel.spines["left"].set_visible(False)
    return {name: colour for name, colour, _, _ in bars}
