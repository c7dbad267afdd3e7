"""The roofline: each run's rate of arithmetic against its arithmetic intensity."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cellsim.analysis.bottleneck import peak_gflops
from cellsim.analysis.plots import style
from cellsim.analysis.plots.layout import Material, Page, Panel, pages, panels
from cellsim.analysis.records import Record, flops, label, memory_bytes, settings, solving_seconds
from cellsim.analysis.series import Point, axes, group_by, spe_count
from cellsim.machine import Machine

_SHAPING = ("chip.clock", "spu.double_stall", "memory.bandwidth")
"""The parameters that the roofs depend on."""
_MOST_ROOFS = 4


class _Roof(NamedTuple):
    gflops: float
    bandwidth: float
    spes: int
    name: str


def roofline(material: Material) -> list[Page]:
    """A series runs along the SPEs. Machines and precisions, whose roofs differ, get panels of their own."""
    runs = [run for run in material.timed if flops(run.record) and memory_bytes(run.record)]
    along = "spes" if "spes" in axes(runs) else None
    lots = group_by(runs, [name for name in axes(runs) if name != along])

    def draw(shown: Sequence[Panel], page: str) -> Figure:
        notes = [
            "Operations are those that the instructions did, a multiply-add counting two in each lane.",
            "Rates leave out starting and stopping the SPEs.",
            "Lines run from the fewest SPEs to the most, as numbered." if along else "",
            *material.notes,
            page,
        ]
        figure = style.new_figure(material.title("Roofline"), 4.2 * len(shown), notes, 8.5)
        for each, panel in zip(figure.subplots(len(shown), 1, squeeze=False)[:, 0], shown, strict=True):
            _draw(each, panel, along is not None)
        return figure

    apart = [name for name in ("machine", "precision") if along]
    return pages(panels(lots, style.MOST_SERIES, along, apart), 3, draw)


def _draw(axes: Axes, panel: Panel, numbered: bool) -> None:
    lots = [sorted(lot, key=lambda run: spe_count(run.record)) for lot in panel.lots]
    spots = [[_spot(run.record) for run in lot] for lot in lots]
    labelled: list[tuple[float, float]] = []
    for lot, places, look in zip(lots, spots, map(style.series_style, panel.looks), strict=True):
        counts = [spe_count(run.record) for run in lot]
        alone = counts.count(0)  # The PPE is another processor, so no line joins it to the SPEs.
        for part in filter(None, (places[:alone], places[alone:])):
            axes.plot(*zip(*part, strict=True), linewidth=0.8, **look)
        for k in dict.fromkeys((len(lot) - 1, 0)) if numbered else ():
            if all(math.dist(np.log(places[k]), np.log(other)) > 0.2 for other in labelled):
                labelled.append(places[k])
                beside: dict[str, Any] = {
                    "textcoords": "offset points",
                    "ha": "right",
                    "va": "center",
                    "size": 8,
                }
                axes.annotate(str(counts[k] or "PPE"), places[k], (-6, 0), color=look["color"], **beside)
    roofs = _chosen({_roof(run) for lot in lots for run in lot})
    intensities, rates = zip(*(spot for lot in spots for spot in lot), strict=True)
    ridges = [roof.gflops / roof.bandwidth for roof in roofs]
    left, right = min(*intensities, *ridges) / 3, max(*intensities, *ridges) * 12
    peaks, bandwidths = {roof.gflops: roof for roof in roofs}, sorted({roof.bandwidth for roof in roofs})
    bottom = min(*rates, *peaks) / 2
    axes.set(xscale="log", yscale="log", xlim=(left, right), ylim=(bottom, max(*rates, *peaks) * 1.8))
    for roof, ridge in zip(roofs, ridges, strict=True):
        heights = [left * roof.bandwidth, roof.gflops, roof.gflops]
        axes.plot([left, ridge, right], heights, color="#888888", linewidth=1.1, zorder=1)
    for peak, roof in peaks.items():
        words = style.plain(f"{roof.name}: {peak:.3g} GFLOP/s", 60)
        axes.annotate(
            words, (right, peak), (-2, 3), textcoords="offset points", ha="right", size=8, color=style.GREY
        )
    for bandwidth in bandwidths:
        height = max(1.25 * bottom, 1.15 * left * bandwidth)
        axes.text(
            height / bandwidth,
            1.06 * height,
            f"memory: {bandwidth:g} GB/s",
            rotation=math.degrees(math.atan(bandwidth)),
            rotation_mode="anchor",
            transform_rotates_text=True,
            va="bottom",
            size=8,
            color=style.GREY,
        )
    style.plain_numbers(axes.xaxis)
    style.plain_numbers(axes.yaxis)
    axes.set(xlabel="Arithmetic intensity (FLOP per byte of memory traffic)", ylabel="Rate (GFLOP/s)")
    axes.set_title(style.plain(panel.title, 70))
    axes.grid()
    style.legend(axes, style.keys(panel.looks, panel.names))


def _spot(record: Record) -> tuple[float, float]:
    done = flops(record) or 0
    return done / (memory_bytes(record) or 1), done / (solving_seconds(record) or 1) / 1e9


def _roof(run: Point) -> _Roof:
    """A mixed solve does most of its work in single precision."""
    known = settings(run.record)
    machine = Machine().with_settings({key: known[key] for key in _SHAPING})
    spes, single = spe_count(run.record), known.get("precision") in ("single", "mixed")
    which = {name: run.at[name] for name in ("machine", *_SHAPING[:2]) if name in run.at}
    name = label(which | {"spes": spes, "precision": "single" if single else "double"})
    return _Roof(peak_gflops(machine, spes, single), machine.memory.bandwidth, spes, name)


def _chosen(roofs: set[_Roof]) -> list[_Roof]:
    """The highest, the lowest, and as many between as stand clear of one another: powers of two first."""
    ordered = sorted(roofs, reverse=True)
    round_ones = [roof for roof in ordered if roof.spes & (roof.spes - 1) == 0]
    heights: list[float] = []
    for roof in [ordered[0], ordered[-1], *round_ones, *ordered]:
        if len(heights) < _MOST_ROOFS and all(abs(math.log(roof.gflops / each)) > 0.25 for each in heights):
            heights.append(roof.gflops)
    return sorted(roof for roof in roofs if roof.gflops in heights)
