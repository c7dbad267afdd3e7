"""How a notebook shows what is no solve: a chip's run, a benchmark's result, a table of figures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import TYPE_CHECKING, Any

from cellsim.analysis.colours import CAUSE_COLOURS
from cellsim.analysis.rows import html_table
from cellsim.analysis.tables import format_table
from cellsim.chip.results import Run
from cellsim.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["plot_table", "show"]

_Table = tuple[Sequence[str], Sequence[Sequence[str]]]


@dataclass(frozen=True, repr=False)
class _Tables:
    tables: Sequence[_Table]

    def __repr__(self) -> str:
        return "\n\n".join(format_table(header, rows) for header, rows in self.tables)

    def _repr_html_(self) -> str:
        return "\n".join(html_table(header, rows, left=(0,)) for header, rows in self.tables)


def show(measured: object) -> object:
    """A chip's `Run`, or a benchmark's result, as tables that Jupyter typesets and `print` aligns."""
    if isinstance(measured, Run):
        return _Tables([_totals(measured), _causes(measured)])
    if not is_dataclass(measured) or isinstance(measured, type):
        raise InputError(f"expected a chip's run or a benchmark's result, not {type(measured).__name__}")
    values = {each.name: getattr(measured, each.name) for each in fields(measured)}
    rows = [(name, f"{value:,.2f}") for name, value in values.items() if isinstance(value, float)]
    return _Tables([(("figure", "value"), rows)])


def _totals(run: Run) -> _Table:
    counts = {
        "cycles": run.cycles,
        "without start-up": run.cycles - run.startup_cycles,
        "DMA commands": run.traffic.dma_commands,
        "bytes on the bus": run.traffic.bytes,
    }
    return ("the run", "count"), [(name, f"{count:,}") for name, count in counts.items()]


def _causes(run: Run) -> _Table:
    units = [unit.cycles for unit in run.units.values()]
    causes = [
        cause for cause in CAUSE_COLOURS if cause != "startup" and any(unit.get(cause) for unit in units)
    ]
    rows = [(cause, *(f"{unit[cause]:,}" if unit.get(cause) else "-" for unit in units)) for cause in causes]
    return ("cycles without start-up", *run.units), rows


def plot_table(table: Any, title: str, y: str, *, log_x: bool = False) -> Figure:
    """A line for each column of a pandas DataFrame, in the look of the other plots.

    The index, which must be numbers, is the x axis and its name the label. `y` labels the other axis.
    """
    from cellsim.analysis.plots import style

    with style.styled():
        figure = style.new_figure(title, 3.0, [], width=7.5)
        axes = figure.subplots()
        lines = [
            (axes.plot(table.index, table[name], **style.series_style(number))[0], str(name))
            for number, name in enumerate(table.columns)
        ]
        if log_x:
            axes.set_xscale("log")
            axes.minorticks_off()
        if len(table) <= 12:
            axes.set_xticks(table.index, [f"{value:,g}" for value in table.index])
        axes.set(xlabel=style.plain(table.index.name or ""), ylabel=style.plain(y))
        axes.set_ylim(min(0, axes.dataLim.y0), 1.06 * axes.dataLim.y1)
        axes.grid(axis="y")
        style.legend(axes, lines if len(lines) > 1 else [])
    return figure
