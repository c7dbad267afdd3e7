"""One self-contained HTML page about a run. The manual is docs/traces.md."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from cellsim.analysis import colours
from cellsim.analysis.assumptions import assumptions_table, main_assumptions_table
from cellsim.analysis.bottleneck import find_bottleneck
from cellsim.analysis.panel import Panel
from cellsim.analysis.report import charts
from cellsim.analysis.report.diagram import Diagram
from cellsim.analysis.report.scene import phase_legend, scene
from cellsim.analysis.tables import Table
from cellsim.analysis.templates import render
from cellsim.analysis.timeline import Timeline
from cellsim.chip.results import Run
from cellsim.errors import InputError
from cellsim.files import PathLike, write_text
from cellsim.machine import Machine

__all__ = ["Table", "write_report"]


def write_report(
    path: PathLike,
    *,
    title: str,
    summary: Iterable[tuple[str, str]] = (),
    tables: Iterable[Table] = (),
    run: Run | None = None,
    machine: Machine | None = None,
    timeline: Timeline | None = None,
    panels: Mapping[Panel, object] | None = None,
    command: str | None = None,
) -> None:
    """Write a page that loads nothing else. `summary` holds labels and texts. A `run` needs its `machine`.

    `panels` gives each further view its data. `command` is the `cellsim solve` or `cellsim run` that makes
    the run, from which the page derives the command that measures the run's assumptions.
    """
    panels = panels or {}
    # A table can be very long, so the page has its header, and a script adds a few rows at a time.
    tables = list(tables)
    data: dict[str, Any] = {
        "tables": [table.cells() for table in tables],
        "panels": {panel.name: content for panel, content in panels.items()},
    }
    page: dict[str, Any] = {
        "empty_tables": [replace(table, rows=(), left=table.left_columns()) for table in tables],
        "panels": list(panels),
    }
    if run is not None:
        if machine is None:
            raise InputError("a report of a run needs the machine that it ran on")
        page |= _run_sections(run, machine)
        page["sensitivity_command"] = command and re.sub(r"^cellsim \w+", "cellsim sensitivity", command)
    if timeline and timeline.cycles:
        page |= {"timeline": timeline, "phase_colours": phase_legend(timeline)}
        data["timeline"] = scene(timeline, machine, run)
    write_text(path, render("report.html", title=title, summary=summary, data=data, **page))


def _run_sections(run: Run, machine: Machine) -> dict[str, Any]:
    bottleneck = find_bottleneck(run, machine)
    sections = {"bottleneck": bottleneck, "bounds": charts.bounds(bottleneck, machine)}
    if run.cycles:
        sections |= {
            "main_assumptions": main_assumptions_table(run, machine),
            "assumptions": assumptions_table(run, machine),
            "causes": charts.causes(run),
            "phases": charts.phases(run),
            "diagram": Diagram(run, machine),
            "counters": charts.counters(run, machine),
            "store_bars": charts.store_bars(run, machine),
            "store_table": charts.store_table(run, machine),
            "store_colours": colours.STORE_COLOURS,
        }
    return sections
