"""The section on how many buffers a stream needs, and its map over the ratio of compute to transfer."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from page import table
from runs import ROOT, Scope

import cellsim
from cellsim.analysis.plots import style
from cellsim.analysis.records import Record, mean_cycles, memory_utilisation, solving_cycles
from solvers import solve

PICTURE = "images/buffering-map.png"
WORTHWHILE = 1.1
"""A further buffer is worth having if it makes a run this many times as fast."""
REGIMES = {3: ("three pay", "#d55e00"), 2: ("two are enough", "#0072b2"), 1: ("one is enough", "#8c8c8c")}
PROBLEM = "dense:64x1024"
ITERATIONS = 16
CHUNKS = 96
"""The chunks that each SPE of the triad streams."""


class Sample(NamedTuple):
    """A program with one, two and three buffers."""

    ratio: float
    """With one buffer, the cycles in which an SPE computes, over those in which it waits for DMA."""
    second: float
    """The speed-up of two buffers over one."""
    third: float
    """The speed-up of three buffers over two."""
    memory: float
    """With one buffer, the share of the time in which main memory is busy."""

    @property
    def needed(self) -> int:
        if self.third >= WORTHWHILE:
            return 3
        return 2 if self.second >= WORTHWHILE else 1


def sample(run_with: Callable[[int], Record]) -> Sample:
    """Measure a program, given the function that runs it with so many buffers."""
    runs = [run_with(buffers) for buffers in (1, 2, 3)]
    one, two, three = map(solving_cycles, runs)
    cycles = mean_cycles(runs[0])
    transfer = cycles["dma_wait"] + cycles["queue_wait"]
    compute = sum(count for cause, count in cycles.items() if not cause.endswith(("_wait", "idle")))
    return Sample(compute / transfer, one / two, two / three, memory_utilisation(runs[0]))


def _triad(spes: int, block: int, work: int, buffers: int) -> Record:
    options = {"spes": spes, "size": CHUNKS * block * spes, "block": block, "work": work}
    return cellsim.run("triad", precision="single", buffers=buffers, check_races=False, **options).to_dict()


def _standard(precision: str, buffer_size: int, block: int, buffers: int) -> Record:
    options = {"precision": precision, "buffer_size": buffer_size, "block": block, "buffers": buffers}
    fixed = {"spes": 1, "residency": "stream", "max_iterations": ITERATIONS, "check_races": False}
    return solve(PROBLEM, **options, **fixed).to_dict()


def regimes(scope: Scope) -> Iterator[str]:
    works = scope.pick((1, 32), (1, 2, 3, 4, 6, 10, 16, 32, 64, 128))
    blocks = scope.pick((1,), (1, 2, 4, 8, 16))
    programs = {
        "triad, 1 SPE, chunks of 128": [partial(_triad, 1, 128, work) for work in works],
        "triad, 1 SPE, chunks of 1,024": [partial(_triad, 1, 1024, work) for work in works],
        "triad, 8 SPEs, chunks of 128": [partial(_triad, 8, 128, work) for work in works],
        "standard, single, buffers of 1.5 KiB": [partial(_standard, "single", 1536, n) for n in blocks],
        "standard, double, buffers of 16 KiB": [partial(_standard, "double", 16384, n) for n in blocks],
    }
    samples = {name: sorted(map(sample, runs)) for name, runs in programs.items()}
    if scope is not Scope.QUICK:
        _draw(samples)
    yield (
        "Each program runs with one, two and three buffers of the same size, and its arithmetic is varied: "
        f"the single-precision `triad`'s by `--work`, from {works[0]} to {works[-1]}, over {CHUNKS} chunks "
        f"an SPE; the standard method's by `--block`, from {blocks[0]} to {blocks[-1]}, over {ITERATIONS} "
        f"iterations of `{PROBLEM}`, streamed on one SPE. The *ratio* is an SPE's cycles of computing over "
        "its cycles of waiting for DMA, with one buffer. A buffer *pays* if it gains "
        f"{WORTHWHILE - 1:.0%} or more, without start-up. [The guide](guide/4-buffering.md) explains why."
    )
    yield f"![The buffers that pay, over the ratio of compute to transfer]({PICTURE})\n"
    header = [f"Ratios at which {name}" for name, _ in REGIMES.values()]
    header += ["Best gain of the second", "Best gain of the third", "Memory busy with one, at most"]
    yield table(["Program", *header], (_row(name, each) for name, each in samples.items()))


def _row(name: str, samples: Sequence[Sample]) -> list[str]:
    cells = [name]
    for needed in REGIMES:
        cells.append(", ".join(f"{each.ratio:.2g}" for each in samples if each.needed == needed) or "none")
    cells.append(f"{max(each.second for each in samples):.2f}")
    cells.append(f"{max(each.third for each in samples):.2f}")
    cells.append(f"{max(each.memory for each in samples):.0%}")
    return cells


def _model_time(ratio: np.ndarray, buffers: int) -> np.ndarray:
    """The time of a chunk whose transfers take 1, if transfers do not delay one another."""
    return np.maximum(ratio, (ratio + 1) / buffers)


def _draw(samples: Mapping[str, Sequence[Sample]]) -> None:
    notes = [
        f"A buffer pays if it makes the run {WORTHWHILE:g} times as fast, which is the level line.",
        "The model has k buffers take max(c, (c + t) / k) for a chunk of compute c and transfers t;",
        "the shading is its regimes. Times leave out start-up.",
    ]
    with style.styled():
        figure = style.new_figure("How many buffers pay, on cell", 6.0, notes)
        chart, second, third = figure.subplots(3, 1, sharex=True, height_ratios=(0.8, 1, 1))
        ratios = [each.ratio for series in samples.values() for each in series]
        span = np.geomspace(min(ratios) / 1.3, max(ratios) * 1.3, 400)
        _draw_map(chart, samples, span)
        for axes, buffers, field in ((second, 2, "second"), (third, 3, "third")):
            for number, series in enumerate(samples.values()):
                gains = [getattr(each, field) for each in series]
                axes.plot([each.ratio for each in series], gains, **style.series_style(number))
            model = _model_time(span, buffers - 1) / _model_time(span, buffers)
            (line,) = axes.plot(span, model, color="#999999", linestyle="--", zorder=1)
            axes.axhline(WORTHWHILE, color="#999999", linewidth=0.7, zorder=1)
            axes.set_ylabel(f"Gain of the {field} buffer (\u00d7)")
        third.set(
            xscale="log", xlim=(span[0], span[-1]), xlabel="Compute over transfer, with one buffer (ratio)"
        )
        style.plain_numbers(third.xaxis)
        entries = [(Line2D([], [], **style.series_style(n)), name) for n, name in enumerate(samples)]
        style.legend(second, [*entries, (line, "model")])
    figure.savefig(ROOT / "docs" / PICTURE, dpi=110)


def _draw_map(axes: Axes, samples: Mapping[str, Sequence[Sample]], span: np.ndarray) -> None:
    """A row for each program, with the buffers that it needs at each ratio, over the model's regimes."""
    edges = (span[0], 1 / (2 * WORTHWHILE - 1), 1 / (WORTHWHILE - 1), span[-1])
    for (_, colour), left, right in zip(REGIMES.values(), edges, edges[1:], strict=False):
        axes.axvspan(left, right, color=colour, alpha=0.15, linewidth=0)
    for row, series in enumerate(samples.values()):
        for each in series:
            axes.plot(each.ratio, row, "o", markersize=11, color=REGIMES[each.needed][1])
            axes.text(
                each.ratio, row, str(each.needed), color="white", size=8, ha="center", va="center_baseline"
            )
    axes.set_yticks(range(len(samples)), list(samples), size=8.5)
    axes.set_ylim(len(samples) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    style.legend(axes, [(Patch(color=colour), name) for name, colour in REGIMES.values()])
