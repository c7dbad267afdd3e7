"""Displays for a notebook: of a chip's run, a benchmark's result, or a table of figures."""

from __future__ import annotations

from dataclasses import dataclass, fields, is_dataclass
from typing import TYPE_CHECKING, Any

from cellsim.analysis.colours import CAUSE_COLOURS
from cellsim.analysis.runs import without_startup
from cellsim.analysis.tables import Table, unit_table
from cellsim.chip.results import Run
from cellsim.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["plot_table", "show"]


@dataclass(frozen=True, repr=False)
class _Tables:
    tables: list[Table]

    def __repr__(self) -> str:
        return "\n\n".join(table.as_text() for table in self.tables)

    def _repr_html_(self) -> str:
        return "\n".join(table.as_html() for table in self.tables)


def show(measured: object) -> object:
    """A chip's `Run`, or a benchmark's result, as tables that Jupyter typesets and `print` aligns."""
    if isinstance(measured, Run):
        return _Tables([_totals(measured), _causes(measured)])
    if not is_dataclass(measured) or isinstance(measured, type):
        raise InputError(f"expected a chip's run or a benchmark's result, not {type(measured).__name__}")
    values = {field.name: getattr(measured, field.name) for field in fields(measured)}
    rows = [(name, f"{value:,.2f}") for name, value in values.items() if isinstance(value, float)]
    return _Tables([Table("", ("figure", "value"), rows, left=[0])])


def _totals(run: Run) -> Table:
    rows = [
        ("cycles", run.cycles),
        ("without start-up", run.cycles - run.startup_cycles),
        ("DMA commands", run.traffic.dma_commands),
        ("bytes on the bus", run.traffic.bytes),
    ]
    return Table("", ("the run", "count"), rows)


def _causes(run: Run) -> Table:
    counts = {name: without_startup(unit.cycles) for name, unit in run.units.items()}
    return unit_table("cycles without start-up", counts, CAUSE_COLOURS, lambda n, _: f"{n:,}" if n else "-")


def plot_table(table: Any, title: str, y: str, *, log_x: bool = False) -> Figure:
    """A line for each column of a pandas DataFrame, in the look of the other plots.

    The index, which must be numbers, is the x axis, and its name is the label. `y` labels the other axis.
    """
    from cellsim.analysis.plots import style

    with style.styled():
        figure = style.new_figure(title, 3.0, [], width=7.5)
        axes = figure.subplots()
        for number, name in enumerate(table.columns):
            axes.plot(table.index, table[name], **style.series_style(number))
        if log_x:
            axes.set_xscale("log")
            axes.minorticks_off()
        if len(table) <= 12:
            axes.set_xticks(table.index, [f"{value:,g}" for value in table.index])
        axes.set(xlabel=style.plain(table.index.name or ""), ylabel=style.plain(y))
        axes.set_ylim(min(0, axes.dataLim.y0), 1.06 * axes.dataLim.y1)
        axes.grid(axis="y")
        if len(table.columns) > 1:
            style.legend(axes, list(zip(axes.lines, map(str, table.columns), strict=True)))
    return figure
