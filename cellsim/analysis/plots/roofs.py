"""The roofline: each run's rate of arithmetic against its arithmetic intensity."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cellsim.analysis.bottleneck import peak_gflops
from cellsim.analysis.plots import style
from cellsim.analysis.plots.layout import Material, Page, Panel, pages, panels
from cellsim.analysis.records import Record, flops, label, memory_bytes, settings, solving_seconds
from cellsim.analysis.series import Placed, axes, grouped, spe_count
from cellsim.machine import Machine

_SHAPING = ("chip.clock", "spu.double_stall", "memory.bandwidth")
"""The parameters that the roofs depend on."""
_MOST_ROOFS = 4


class _Roof(NamedTuple):
    gflops: float
    bandwidth: float
    spes: int
    single: bool


def roofline(material: Material) -> list[Page]:
    """A series runs along the SPEs. Machines and precisions, whose roofs differ, get panels of their own."""
    runs = [run for run in material.timed if flops(run.record) and memory_bytes(run.record)]
    along = "spes" if "spes" in axes(runs) else None
    lots = grouped(runs, [name for name in axes(runs) if name != along])

    def draw(shown: Sequence[Panel], page: str) -> Figure:
        notes = [
            "Operations are those that the instructions did, a multiply-add counting two in each lane.",
            "Rates leave out starting and stopping the SPEs.",
            "A number beside a point is its count of SPEs." if along else "",
            *material.notes,
            page,
        ]
        figure = style.new_figure(material.title("Roofline"), 4.2 * len(shown), notes, 8.5)
        for each, panel in zip(figure.subplots(len(shown), 1, squeeze=False)[:, 0], shown, strict=True):
            _draw(each, panel, along is not None)
        return figure

    apart = [name for name in ("machine", "precision") if len(runs) > 4]
    return pages(panels(lots, style.MOST_SERIES, along, apart), 3, draw)


def _draw(axes: Axes, panel: Panel, numbered: bool) -> None:
    entries: list[tuple[Artist, str]] = []
    spots = [[_spot(run.record) for run in _in_order(lot)] for lot in panel.lots]
    for number, name in enumerate(panel.names):
        (line,) = axes.plot(*zip(*spots[number], strict=True), linewidth=0.8, **style.series_style(number))
        entries += [(line, name)] * bool(name)
    for run, spot in zip(_in_order(panel.lots[0]), spots[0], strict=True) if numbered else ():
        if (count := spe_count(run.record)) & (count - 1) == 0 or spot == spots[0][-1]:
            words = str(count or "PPE")
            axes.annotate(words, spot, (-6, 0), textcoords="offset points", size=8, ha="right", va="center")
    roofs = _chosen({_roof(run.record) for lot in panel.lots for run in lot})
    intensities, rates = zip(*(spot for lot in spots for spot in lot), strict=True)
    ridges = [roof.gflops / roof.bandwidth for roof in roofs]
    left, right = min(*intensities, *ridges) / 3, max(*intensities, *ridges) * 8
    peaks, bandwidths = {roof.gflops: roof for roof in roofs}, sorted({roof.bandwidth for roof in roofs})
    bottom = min(*rates, *peaks) / 2
    axes.set(xscale="log", yscale="log", xlim=(left, right), ylim=(bottom, max(*rates, *peaks) * 1.8))
    for roof, ridge in zip(roofs, ridges, strict=True):
        heights = [left * roof.bandwidth, roof.gflops, roof.gflops]
        axes.plot([left, ridge, right], heights, color="#888888", linewidth=1.1, zorder=1)
    for peak, roof in peaks.items():
        words = f"{label({'spes': roof.spes})}, {'single' if roof.single else 'double'}: {peak:.3g} GFLOP/s"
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
    style.legend(axes, entries)


def _in_order(lot: Sequence[Placed]) -> list[Placed]:
    return sorted(lot, key=lambda run: spe_count(run.record))


def _spot(record: Record) -> tuple[float, float]:
    done = flops(record) or 0
    return done / (memory_bytes(record) or 1), done / (solving_seconds(record) or 1) / 1e9


def _roof(record: Record) -> _Roof:
    known = settings(record)
    machine = Machine().with_settings({key: known[key] for key in _SHAPING})
    spes, single = spe_count(record), known.get("precision") in ("single", "mixed")
    return _Roof(peak_gflops(machine, spes, single), machine.memory.bandwidth, spes, single)


def _chosen(roofs: set[_Roof]) -> list[_Roof]:
    """The highest, and as many below it as stand clear of one another."""
    heights: list[float] = []
    for roof in sorted(roofs, reverse=True):
        if not heights or roof.gflops <= heights[-1] / 1.6:
            heights.append(roof.gflops)
    heights = heights[: _MOST_ROOFS - 1] + heights[_MOST_ROOFS - 1 :][-1:]
    return sorted(roof for roof in roofs if roof.gflops in heights)
