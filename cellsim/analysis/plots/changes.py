"""Bars of how much each of several trials changes a run's time."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure
from matplotlib.patches import Patch

from cellsim.analysis.plots import style
from cellsim.analysis.spread import Spread
from cellsim.errors import InputError

_COLOURS = ("#0072b2", "#e69f00")
_MOST_ROWS = 16


def draw(
    title: str, rows: Mapping[str, Sequence[float]], names: Sequence[str], spread: Spread | None, size: str
) -> Figure:
    """A row has a bar for each of the `names`, or one bar. The band is the `spread` of the run itself."""
    if size not in style.MEDIA:
        raise InputError(f"the sizes of a plot are {', '.join(style.MEDIA)}, not {size!r}")
    medium = style.MEDIA[size]
    shown = dict(list(rows.items())[:_MOST_ROWS])
    has_band = spread is not None and spread.low < spread.high
    notes = [
        style.NO_STARTUP,
        "Bars are medians over timing seeds, and the band is the range of the run itself."
        if has_band
        else "",
        f"{len(rows) - len(shown)} smaller changes are not shown." if len(rows) > len(shown) else "",
    ]
    with style.styled(medium):
        height = 0.9 + medium.type_size / 42 * max(len(shown), 3)
        figure = style.new_figure(title, height, notes, 7.5, medium)
        axes = figure.subplots()
        thickness = 0.7 / max(len(names), 1)
        for row, changes in enumerate(shown.values()):
            places = [row - 0.35 + thickness * (number + 0.5) for number in range(len(changes))]
            axes.barh(places, [100 * change for change in changes], thickness, color=_COLOURS[: len(changes)])
        if spread is not None and has_band:
            ends = (100 * (end / spread.median - 1) for end in (spread.low, spread.high))
            axes.axvspan(*ends, color=style.GREY, alpha=0.18, linewidth=0, zorder=0)
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set_yticks(range(len(shown)), [style.plain(name) for name in shown])
        axes.set_ylim(max(len(shown), 1) - 0.5, -0.5)
        axes.set_xlabel("Change in time (%)")
        axes.grid(axis="x")
        style.legend(
            axes, [(Patch(color=colour), name) for name, colour in zip(names, _COLOURS, strict=False)]
        )
    return figure
