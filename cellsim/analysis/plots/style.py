"""The look that all plots share. Names stay plain text, and a saved figure has the same bytes every time."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from matplotlib.transforms import Bbox, ScaledTranslation

from cellsim.analysis.records import printable
from cellsim.analysis.tables import time_unit

GREY = "#555555"
NO_STARTUP = "Times leave out starting and stopping the SPEs."

_SERIES = ("#000000", "#e69f00", "#0072b2", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#8c8c8c")
"""Okabe and Ito's palette, with grey for its yellow. A series is a line with markers; a cause is an area."""
_MARKERS = "osD^vPX*"
MOST_SERIES = len(_SERIES)
_MOST_LINES = 8


@dataclass(frozen=True)
class Medium:
    """Where a figure will be seen. Lengths are in inches, and sizes of type in points."""

    width: float
    type_size: float
    small_size: float
    """The size of notes."""
    dpi: int
    row_height: float | None = None
    """The height of a row of axes, if the medium fixes it. A page then has one such row."""
    narrow: bool = False
    """Whether axes are stacked, with their legend below them."""


MEDIA = {
    "screen": Medium(10.0, 9.5, 8, 150),
    # Stretched over a slide of 13.3 inches, this type has 20 points.
    "slide": Medium(6.4, 9.5, 6.5, 300, row_height=2.7),
    "column": Medium(3.4, 8, 7, 300, row_height=1.55, narrow=True),
}
SCREEN = MEDIA["screen"]

_LOOK = {
    "axes.titlesize": "medium",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "legend.fontsize": "medium",
    "lines.linewidth": 1.4,
    "lines.markersize": 5,
    "pdf.fonttype": 42,  # This embeds TrueType. Publishers refuse the default, Type 3.
    "svg.fonttype": "none",
    "svg.hashsalt": "cellsim",
}


class Plot(Figure):
    """A figure that ignores the user's settings, and that a notebook shows without pyplot."""

    medium = SCREEN
    margins = (0.0, 0.0)
    """The inches above the axes and below them, which hold the title and the notes."""

    def reserve(self, head: float, foot: float) -> None:
        """Make the figure taller by so many inches above the axes and below them."""
        head_was, foot_was = self.margins
        self.margins = (head_was + head, foot_was + foot)
        total = self.get_figheight() + head + foot
        self.set_figheight(total)
        room = (0, self.margins[1] / total, 1, 1 - sum(self.margins) / total)
        self.set_layout_engine("constrained", w_pad=0.09, wspace=0.02, hspace=0.04, rect=room)

    def savefig(self, fname: Any, **options: Any) -> None:
        form = options.get("format") or str(fname).rpartition(".")[2].lower()
        if form in ("svg", "pdf"):
            options.setdefault("metadata", {"Date" if form == "svg" else "CreationDate": None})
        with styled(self.medium):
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
def styled(medium: Medium = SCREEN) -> Iterator[None]:
    """Use our look in the block. A name may have letters that the font lacks, which an SVG still keeps."""
    sizes = {"font.size": medium.type_size, "savefig.dpi": medium.dpi}
    with matplotlib.style.context(["default", _LOOK, sizes]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def new_figure(
    title: str, height: float, notes: Sequence[str], width: float = SCREEN.width, medium: Medium = SCREEN
) -> Plot:
    """A figure with `height` inches for the axes, a title above and notes below. `width` is for a screen."""
    width = width if medium is SCREEN else medium.width
    title_size = medium.type_size + (1 if medium.narrow else 2)
    heading = plain(title, letters(width, title_size)).split("\n")
    lines = _wrap(printable(" ".join(filter(None, notes))), letters(width, medium.small_size))
    figure = Plot(figsize=(width, height))
    figure.medium = medium
    figure.reserve(_inches(heading, title_size) + 0.12, _inches(lines, medium.small_size) + 0.08)
    top = figure.transFigure + ScaledTranslation(0.08, -0.06, figure.dpi_scale_trans)
    words = "\n".join(heading)
    figure.suptitle(words, x=0, y=1, transform=top, ha="left", size=title_size, in_layout=False)
    words = "\n".join(map(plain, lines))
    figure.text(
        0.08, 0.06, words, transform=figure.dpi_scale_trans, size=medium.small_size, color=GREY, va="bottom"
    )
    return figure


def letters(inches: float, size: float) -> int:
    """The letters that safely fit a line."""
    return int((inches - 0.16) * 72 / (0.55 * size))


def _inches(lines: Sequence[str], size: float) -> float:
    return len(lines) * 1.25 * size / 72


def plain(words: str, width: int | None = None) -> str:
    """Text that matplotlib will not take for mathematics. It is folded into lines of `width` letters."""
    words = printable(str(words))
    if width is not None and len(words) > width:
        # A line ends after a comma where it can, so that a setting stays with its value.
        lines = [""]
        for part in re.split("(?<=,) ", words):
            if lines[-1] and len(lines[-1] + part) >= width:
                lines.append("")
            lines[-1] = f"{lines[-1]} {part}".lstrip()
        folded = [short for line in lines for short in _wrap(line, width)]
        words = "\n".join(folded if len(folded) <= _MOST_LINES else [*folded[: _MOST_LINES - 1], "\u2026"])
    return words.replace("$", r"\$")


def _wrap(text: str, width: int) -> list[str]:
    """Lines that end between words. A word that is longer than a line is divided at its punctuation."""
    # The rest of the word if it fits, or else as much as fits and ends in punctuation, or else a whole line.
    pieces = rf".{{1,{width}}}$|.{{1,{max(width - 1, 1)}}}[-,/:_]|.{{{width}}}"
    lines = [""]
    for word in text.split():
        first, *others = re.findall(pieces, word)
        if len(lines[-1]) + len(first) < width:
            lines[-1] = f"{lines[-1]} {first}".lstrip()
        else:
            lines.append(first)
        lines += others
    return [line for line in lines if line]


def series_style(number: int) -> dict[str, Any]:
    """Series differ in marker as well as in colour, so that they can be told apart in grey."""
    marker = _MARKERS[number % MOST_SERIES]
    return {"color": _SERIES[number % MOST_SERIES], "marker": marker, "markersize": 7 if marker == "*" else 5}


def legend(beside: Axes | Plot, entries: Sequence[tuple[Artist, str]]) -> None:
    """Put a legend to the right of some axes or of a whole figure. In a narrow medium it goes below them."""
    if not entries:
        return
    figure = beside if isinstance(beside, Plot) else beside.figure
    assert isinstance(figure, Plot)
    handles = [handle for handle, _ in entries]
    # The names go in afterwards, because matplotlib hides one that starts with an underscore.
    blanks = ["-"] * len(entries)
    width, widest = (28, 44) if figure.medium is SCREEN else (20, 28)
    longest_word = max((len(word) for _, name in entries for word in name.split()), default=0)
    width = min(max(width, longest_word), widest)
    if figure.medium.narrow:
        columns = 2 if max(len(name) for _, name in entries) <= 18 else 1
        width = 40
        below = {"bbox_to_anchor": (0.08, figure.margins[1]), "bbox_transform": figure.dpi_scale_trans}
        box = figure.legend(handles, blanks, loc="lower left", ncols=columns, labelspacing=0.3, **below)
    elif beside is figure:
        box = figure.legend(handles, blanks, loc="outside right center", labelspacing=0.3)
    else:
        box = beside.legend(handles, blanks, loc="upper left", bbox_to_anchor=(1.02, 1))
    box.borderaxespad = 0
    for label, (_, name) in zip(box.get_texts(), entries, strict=True):
        label.set_text(plain(name, width))
    if figure.medium.narrow:
        figure.reserve(0, box.get_window_extent().height / figure.dpi)


def plain_numbers(axis: Axis) -> None:
    """Label a logarithmic axis 0.1, 1, 10, and with 2 and 5 as well if it is short."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def time_scale(longest: float, in_seconds: bool = False) -> tuple[str, float]:
    """The unit that suits a number of cycles, or of seconds, and the size of that unit."""
    if in_seconds:
        return time_unit(longest)
    units = (("billions of cycles", 1e9), ("millions of cycles", 1e6), ("thousands of cycles", 1e3))
    return next(((name, size) for name, size in units if longest >= 2 * size), ("cycles", 1.0))
