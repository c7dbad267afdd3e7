"""The look that all plots share. Names stay plain text, and a saved figure has the same bytes every time."""

from __future__ import annotations

import io
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from matplotlib.transforms import Bbox

from cellsim.analysis.records import printable

WIDTH = 10.0
"""The width of a figure, in inches."""
GREY = "#555555"
NO_STARTUP = "Times leave out starting and stopping the SPEs."

_SERIES = ("#000000", "#e69f00", "#0072b2", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#8c8c8c")
"""Okabe and Ito's palette, with grey for its yellow. A series is a line with markers; a cause is an area."""
_MARKERS = "osD^vPX*"
MOST_SERIES = len(_SERIES)

_LOOK = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "legend.fontsize": 9,
    "lines.linewidth": 1.4,
    "lines.markersize": 5,
    "savefig.dpi": 150,
    "svg.fonttype": "none",
    "svg.hashsalt": "cellsim",
}


class Plot(Figure):
    """A figure that ignores the user's settings, and that a notebook shows without pyplot."""

    def savefig(self, fname: Any, **options: Any) -> None:
        form = options.get("format") or str(fname).rpartition(".")[2].lower()
        if form in ("svg", "pdf"):
            options.setdefault("metadata", {"Date" if form == "svg" else "CreationDate": None})
        with styled():
            self._freeze_layout()
            super().savefig(fname, **options)

    def _freeze_layout(self) -> None:
        """Lay the figure out only once, and round the result. The layout engine's last digits vary."""
        if isinstance(engine := self.get_layout_engine(), ConstrainedLayoutEngine):
            engine.execute(self)
            self.set_layout_engine(None)
            for axes in self.axes:
                axes.set_position(Bbox(axes.get_position().get_points().round(4)))
                axes.set_in_layout(True)

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png", dpi=100)
        return stream.getvalue()


@contextmanager
def styled() -> Iterator[None]:
    """Use our look in the block. A name may have letters that the font lacks, which an SVG still keeps."""
    with matplotlib.style.context(["default", _LOOK]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def new_figure(title: str, height: float, notes: Sequence[str], width: float = WIDTH) -> Plot:
    """A figure with `height` inches for the axes, with a title above and notes below."""
    heading = textwrap.wrap(printable(title), int(width * 10), max_lines=2, placeholder=" ...")
    lines = textwrap.wrap(printable(" ".join(filter(None, notes))), int(width * 16))
    head = 0.2 * len(heading) + 0.16
    foot = 0.15 * len(lines) + 0.08
    total = head + height + foot
    figure = Plot(figsize=(width, total))
    figure.set_layout_engine(
        "constrained", w_pad=0.09, wspace=0.02, hspace=0.04, rect=(0, foot / total, 1, height / total)
    )
    figure.suptitle(
        "\n".join(map(plain, heading)), x=0.008, y=1 - 0.06 / total, ha="left", size=11.5, in_layout=False
    )
    figure.text(0.008, 0.06 / total, "\n".join(map(plain, lines)), size=8, color=GREY, va="bottom")
    return figure


def plain(words: str, most: int | None = None) -> str:
    """Text that matplotlib will not take for mathematics. Text longer than `most` loses its middle."""
    words = printable(str(words))
    if most is not None and len(words) > most:
        words = f"{words[: most // 2 - 1]}\u2026{words[-(most // 2) :]}"
    return words.replace("$", r"\$")


def series_style(number: int) -> dict[str, Any]:
    """Series differ in marker as well as in colour, so that they can be told apart in grey."""
    marker = _MARKERS[number % MOST_SERIES]
    return {"color": _SERIES[number % MOST_SERIES], "marker": marker, "markersize": 7 if marker == "*" else 5}


def legend(axes: Axes, entries: Sequence[tuple[Artist, str]]) -> None:
    """Put a legend to the right of `axes`."""
    if not entries:
        return
    # The names go in afterwards, because matplotlib hides one that starts with an underscore.
    box = axes.legend(
        [handle for handle, _ in entries], ["-"] * len(entries), loc="upper left", bbox_to_anchor=(1.02, 1)
    )
    box.borderaxespad = 0
    for label, (_, name) in zip(box.get_texts(), entries, strict=True):
        lines = [""]
        for part in name.split(", "):
            if lines[-1] and len(lines[-1] + part) > 28:
                lines.append("")
            lines[-1] += f"{part}, "
        label.set_text("\n".join(plain(line.rstrip(), 34) for line in lines).removesuffix(","))


def plain_numbers(axis: Axis) -> None:
    """Label a logarithmic axis 0.1, 1, 10, and with 2 and 5 as well if it is short."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def cycle_unit(cycles: float) -> tuple[str, float]:
    """The unit that suits a number of cycles, and the size of that unit."""
    units = (("billions of cycles", 1e9), ("millions of cycles", 1e6), ("thousands of cycles", 1e3))
    return next(((name, size) for name, size in units if cycles >= 2 * size), ("cycles", 1.0))
