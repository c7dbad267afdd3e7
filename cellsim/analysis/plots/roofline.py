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
from cellsim.analysis.plots.layout import Page, Panel, PlotData, pages, panels
from cellsim.analysis.records import Record, flops, label, memory_bytes, settings, solving_seconds, spe_count
from cellsim.analysis.series import Point, axes, group_by
from cellsim.machine import Machine

_PEAK_PARAMETERS = ("chip.clock", "spu.double_stall")
"""The parameters that the height of a roof depends on."""
_MOST_ROOFS = 4
_CAPTION: dict[str, Any] = {"textcoords": "offset points", "ha": "right", "size": 7.5}


class _Roof(NamedTuple):
    gflops: float
    bandwidth: float
    spes: int
    name: str


def roofline(data: PlotData) -> list[Page]:
    """A series runs along the SPEs. Machines and precisions, whose roofs differ, get panels of their own."""
    runs = [run for run in data.timed if flops(run.record) and memory_bytes(run.record)]
    along = "spes" if "spes" in axes(runs) else None
    series = group_by(runs, [name for name in axes(runs) if name != along])

    def draw(shown: Sequence[Panel], page: str) -> Figure:
        notes = [
            "Operations are those that the instructions did, a multiply-add counting two in each lane.",
            "Rates leave out starting and stopping the SPEs.",
            "Lines run from the fewest SPEs to the most, as numbered." if along else "",
            *data.notes,
            page,
        ]
        data.chosen({"rate": None})
        figure = data.figure("Roofline", 4.2 * len(shown) if data.medium is style.SCREEN else 2.7, notes, 8.5)
        for (each,), panel in zip(figure.subplots(len(shown), 1, squeeze=False), shown, strict=True):
            _draw_runs(each, panel, numbered=along is not None)
            _draw_roofs(each, [run for series in panel.series for run in series], data.medium.narrow)
            each.set(xlabel="Intensity (FLOP per byte of memory traffic)", ylabel="Rate (GFLOP/s)")
            each.set_title(style.plain(panel.title, 40 if data.medium.narrow else 70))
            each.grid()
            style.legend(each, panel.legend)
        return figure

    return pages(
        panels(series, along=along, apart=("machine", "precision") if along else ()), data.per_page(3), draw
    )


def _draw_runs(axes: Axes, panel: Panel, numbered: bool) -> None:
    """A line for each series. Its ends are `numbered` with their SPEs, where there is room."""
    labelled: list[tuple[float, float]] = []
    for series, look in zip(panel.series, panel.styles, strict=True):
        runs = sorted((run.record for run in series), key=spe_count)
        points = list(map(_intensity_and_rate, runs))
        # The PPE is another processor, so no line joins it to the SPEs.
        on_ppe = sum(spe_count(run) == 0 for run in runs)
        for part in filter(None, (points[:on_ppe], points[on_ppe:])):
            axes.plot(*zip(*part, strict=True), linewidth=0.8, **look)
        for end in (-1, 0):
            if numbered and all(math.dist(np.log(points[end]), np.log(other)) > 0.2 for other in labelled):
                labelled.append(points[end])
                number = str(spe_count(runs[end]) or "PPE")
                axes.annotate(number, points[end], (-6, 0), color=look["color"], va="center", **_CAPTION)


def _draw_roofs(axes: Axes, runs: Sequence[Point], narrow: bool) -> None:
    """Draw the roofs of these runs, and scale the axes to hold them and the runs."""
    roofs = _choose_roofs(set(map(_roof, runs)))
    intensities, rates = zip(*(_intensity_and_rate(run.record) for run in runs), strict=True)
    ridges = [roof.gflops / roof.bandwidth for roof in roofs]
    peaks = {roof.gflops: roof.name for roof in roofs}
    left = min(*intensities, *ridges) / 3
    right = max(*intensities, *ridges) * (40 if narrow else 12)
    bottom = min(*rates, *peaks) / 2
    axes.set(xscale="log", yscale="log", xlim=(left, right), ylim=(bottom, max(*rates, *peaks) * 1.8))
    for roof, ridge in zip(roofs, ridges, strict=True):
        heights = [left * roof.bandwidth, roof.gflops, roof.gflops]
        axes.plot([left, ridge, right], heights, color="#888888", linewidth=1.1, zorder=1)
    for peak, name in peaks.items():
        caption = style.plain(f"{name}: {peak:.3g}" if narrow else f"{name}: {peak:.3g} GFLOP/s", 60)
        axes.annotate(caption, (right, peak), (-2, 3), color=style.GREY, **_CAPTION)
    for bandwidth in sorted({roof.bandwidth for roof in roofs}):
        height = max(1.25 * bottom, 1.15 * left * bandwidth)
        axes.text(
            height / bandwidth,
            1.06 * height,
            f"memory: {bandwidth:g} GB/s",
            rotation=math.degrees(math.atan(bandwidth)),
            rotation_mode="anchor",
            transform_rotates_text=True,
            va="bottom",
            size=7.5,
            color=style.GREY,
        )
    style.plain_numbers(axes.xaxis)
    style.plain_numbers(axes.yaxis)


def _intensity_and_rate(record: Record) -> tuple[float, float]:
    done = flops(record) or 0
    return done / (memory_bytes(record) or 1), done / (solving_seconds(record) or 1) / 1e9


def _roof(run: Point) -> _Roof:
    known = settings(run.record)
    machine = Machine().with_settings({key: known[key] for key in _PEAK_PARAMETERS})
    spes = spe_count(run.record)
    single = _is_single(run.record, machine)
    varied = {name: run.at[name] for name in ("machine", *_PEAK_PARAMETERS) if name in run.at}
    name = label(varied | {"spes": spes, "precision": "single" if single else "double"})
    return _Roof(peak_gflops(machine, spes, single), known["memory.bandwidth"], spes, name)


def _is_single(record: Record, machine: Machine) -> bool:
    """Whether a run worked mostly in single precision, as a mixed solve does.

    A workload that names no precision did if its arithmetic was faster than that on doubles can be.
    """
    if (precision := settings(record).get("precision")) in ("single", "mixed", "double"):
        return bool(precision != "double")
    busy = sum(unit.get("flop_cycles", 0) for unit in record["units"].values())
    return (flops(record) or 0) * machine.chip.clock > 1.001 * busy * peak_gflops(machine, 1, False)


def _choose_roofs(roofs: set[_Roof]) -> list[_Roof]:
    """The highest roof, the lowest, and some between that stand clear. Powers of two of SPEs come first."""
    ordered = sorted(roofs, reverse=True)
    powers_of_two = [roof for roof in ordered if roof.spes.bit_count() <= 1]
    heights: list[float] = []
    for roof in [ordered[0], ordered[-1], *powers_of_two, *ordered]:
        if len(heights) < _MOST_ROOFS and all(abs(math.log(roof.gflops / each)) > 0.25 for each in heights):
            heights.append(roof.gflops)
    return sorted(roof for roof in roofs if roof.gflops in heights)
