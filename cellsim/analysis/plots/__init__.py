"""Plots of runs, as matplotlib figures. pyplot is never used. The manual is docs/sweeps.md."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cellsim.analysis.series import axes, place
from cellsim.analysis.spread import SEED, median_runs
from cellsim.analysis.timeline import Timeline
from cellsim.errors import InputError
from cellsim.files import PathLike, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["KINDS", "plot", "plot_timelines"]

_KINDS = {
    "scaling": ("curves", "runs on the chip that differ in an option or a parameter"),
    "cost": ("pareto", "runs of the same job that differ in their estimated area or energy"),
    "metrics": ("curves", "runs of a workload that has metrics, which differ in an option or a parameter"),
    "causes": ("bars", "a run on the chip"),
    "buffers": ("curves", "runs that differ in their buffers"),
    "timeline": ("timelines", "a sweep that kept timelines; plot_timelines draws your own"),
    "utilisation": ("curves", "a run on the chip"),
    "roofline": ("roofline", "a run on the chip that did some arithmetic"),
    "objective": ("objective", "a run on the chip that made an iteration"),
}
"""The module that draws each kind, and what it needs."""
KINDS = tuple(kind for kind in _KINDS if kind not in ("cost", "metrics"))
"""The kinds that a sweep over SPEs and buffers has. Some runs also have a `cost` or `metrics` to plot."""
FORMATS = ("png", "svg", "pdf")
FILE_NAMES = re.compile(rf"({'|'.join(_KINDS)})(-[0-9]+)?\.({'|'.join(FORMATS)})")
_MOST_PAGES = 12


def plot(
    runs: Any,
    kind: str = "scaling",
    *,
    x: str | None = None,
    page: int = 1,
    panel: str | None = None,
    title: str | None = None,
    size: str = "screen",
) -> Figure:
    """One of the `KINDS` of plot, "cost" or "metrics", for a sweep, or for runs, results or records.

    `x` names the option or parameter along the x axis. A plot that is too large for one figure has pages.
    `panel` chooses one of a plot's panels, such as "speedup". `size` is "screen", "slide" or "column".
    """
    if kind not in _KINDS:
        raise InputError(f"the kinds of plot are {', '.join(_KINDS)}, not {kind!r}")
    pages = _pages(runs, kind, x, size, title, panel)
    if not pages:
        raise InputError(f"the {kind} plot needs {_KINDS[kind][1]}")
    if page not in range(1, len(pages) + 1):
        raise InputError(f"the {kind} plot has pages 1 to {len(pages)}, not {page!r}")
    return pages[page - 1]()


def plot_timelines(timelines: Timeline | Mapping[str, Timeline], *, zoom: bool = True) -> Figure:
    """Kernels, waits and DMAs over time. Several timelines, by their titles, share one scale.

    With `zoom`, only a typical excerpt of each is shown, short enough to tell the transfers apart.
    """
    from cellsim.analysis.plots.timelines import draw

    return draw({"": timelines} if isinstance(timelines, Timeline) else timelines, zoom=zoom)


def save(figure: Figure, path: PathLike) -> None:
    """Write a figure in the format that the file's name ends in."""
    form = Path(path).suffix.lower().removeprefix(".")
    _check_format(form)
    with replacing(path) as file:
        figure.savefig(file, format=form)


def save_all(
    runs: Any,
    folder: Path,
    *,
    x: str | None = None,
    size: str = "screen",
    formats: Sequence[str] = ("png", "svg"),
    remove_stale: bool = False,
) -> list[Path]:
    """Write every kind that has something to show. `remove_stale` removes older plots in those formats."""
    for form in formats:
        _check_format(form)
    from cellsim.analysis.inputs import as_records

    written = []
    drawings = {kind: _pages(runs, kind, x, size)[:_MOST_PAGES] for kind in _KINDS}
    if len({(run.get("cost") or {}).get("area_mm2") for run in as_records(runs)} - {None}) < 2:
        del drawings["cost"]  # On one machine, energy mostly follows time.
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for kind, pages in drawings.items():
            for number, draw in enumerate(pages, 1):
                figure = draw()
                stem = f"{kind}-{number}" if number > 1 else kind
                for form in formats:
                    written.append(folder / f"{stem}.{form}")
                    save(figure, written[-1])
        for path in folder.iterdir() if remove_stale else ():
            if FILE_NAMES.fullmatch(path.name) and path.suffix[1:] in formats and path not in written:
                path.unlink()
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}") from None
    return written


def _check_format(form: str) -> None:
    if form not in FORMATS:
        raise InputError(f"the formats of a plot are {', '.join(FORMATS)}, not {form!r}")


def _pages(
    source: Any, kind: str, x: str | None, size: str, title: str | None = None, panel: str | None = None
) -> Sequence[Callable[[], Figure]]:
    """A function for each page, which draws it. Only now is matplotlib imported, since that is slow."""
    from cellsim.analysis.inputs import as_records
    from cellsim.analysis.plots.layout import PlotData
    from cellsim.analysis.plots.style import MEDIA, styled

    def in_style(draw: Callable[[], Figure]) -> Figure:
        with styled(MEDIA[size]):
            return draw()

    if size not in MEDIA:
        raise InputError(f"the sizes of a plot are {', '.join(MEDIA)}, not {size!r}")
    x = x and x.replace("-", "_")
    runs = as_records(source)
    medians = list(median_runs(runs).values())
    points = place(runs if x == SEED or len(medians) == 1 else medians, x)
    if x is not None and x not in axes(points):
        raise InputError(f"the runs do not differ in {x!r}, but in {', '.join(axes(points)) or 'nothing'}")
    data = PlotData(points, x, getattr(source, "timeline", lambda record: None), MEDIA[size], title, panel)
    module = import_module(f"{__name__}.{_KINDS[kind][0]}")
    return [partial(in_style, draw) for draw in getattr(module, kind)(data)]
