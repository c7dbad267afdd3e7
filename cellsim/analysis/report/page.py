"""Puts a report together: the template, its style and scripts, and the data that they draw."""

from __future__ import annotations

import json
import numbers
from collections.abc import Iterable, Sequence
from importlib import resources
from string import Template
from typing import Any

from cellsim.analysis import colours
from cellsim.analysis.report import accounts, drawing
from cellsim.analysis.report.markup import (
    Cell,
    Content,
    Markup,
    Table,
    joined,
    legend,
    note,
    printable,
    section,
    tag,
)
from cellsim.analysis.timeline import Timeline
from cellsim.chip.causes import CAUSES
from cellsim.chip.results import Run
from cellsim.errors import InputError
from cellsim.files import PathLike, write_text
from cellsim.machine import Machine

_FIRST_ROWS = 12


def write_report(
    path: PathLike,
    *,
    title: str,
    summary: Iterable[tuple[str, str]] = (),
    tables: Iterable[Table] = (),
    run: Run | None = None,
    machine: Machine | None = None,
    timeline: Timeline | None = None,
) -> None:
    """Write a page that needs nothing else. `summary` holds labels and texts; `run` needs `machine`."""
    if run is not None and machine is None:
        raise InputError("a report of a run needs the machine that it ran on")
    facts = (
        (tag("dt", label), tag("dd", [[line.strip(), Markup("<br>")] for line in text.split("\n")]))
        for label, text in summary
    )
    body: list[Content] = [tag("dl", facts, id="summary")]
    data: dict[str, Any] = {"tables": [_table_data(table) for table in tables], "firstRows": _FIRST_ROWS}
    if run and machine:
        body.append(accounts.bottleneck(run, machine))
    if data["tables"]:
        body.append(section("solution", "Solution", tag("div", class_="columns")))
    if run and machine and run.cycles:
        body.append(accounts.stalls(run))
    if timeline and timeline.cycles:
        data["timeline"] = _timeline_data(timeline, machine)
        body.append(_timeline_section(timeline, data["timeline"]["phaseColours"]))
    if run and machine and run.cycles:
        body += [drawing.chip(run, machine), accounts.local_stores(run, machine)]
    files = resources.files(__package__)
    page = Template(files.joinpath("page.html").read_text("utf-8")).substitute(
        title=joined(title),
        body=joined(body),
        style=files.joinpath("page.css").read_text("utf-8"),
        script="\n".join(files.joinpath(name).read_text("utf-8") for name in ("tables.js", "timeline.js")),
        data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
    )
    write_text(path, page)


def _table_data(table: Table) -> dict[str, Any]:
    """The script shows a page of rows at a time, since a solution can have very many."""
    columns = range(len(table.header))
    return {
        "title": printable(table.title),
        "header": [printable(label) for label in table.header],
        "numeric": [not any(isinstance(row[column], str) for row in table.rows) for column in columns],
        "rows": [[_cell(cell) for cell in row] for row in table.rows],
    }


def _cell(cell: Cell) -> str:
    if cell is None:
        return ""
    if isinstance(cell, numbers.Integral):
        return f"{cell:,}"
    return f"{cell:.10g}" if isinstance(cell, numbers.Real) else printable(str(cell))


def _timeline_section(timeline: Timeline, phases: dict[str, str]) -> Markup:
    if timeline.end == timeline.start:
        return section("timeline", "Timeline", note(timeline.note))
    waits = {span.name for span in timeline.spans if span.kind == "wait"}
    moves = {colours.transfer_kind(transfer.operation) for transfer in timeline.transfers}
    keys = [
        ("kernel", colours.KERNEL_COLOUR),
        *((cause, colour) for cause, colour in colours.CAUSE_COLOURS.items() if cause in waits),
        *((kind, colour) for kind, colour in colours.TRANSFER_COLOURS.items() if kind in moves),
    ]
    buttons = (("zoom-in", "Zoom in"), ("zoom-out", "Zoom out"), ("zoom-all", "Show all"))
    return section(
        "timeline",
        "Timeline",
        note(
            f"{timeline.note} Each unit shows its phase, below that its kernels and waits, and below those "
            "its transfers; a gap is control code. Scroll to zoom, drag to pan, and point for details."
        ),
        tag(
            "div",
            (tag("button", label, id=name, type="button") for name, label in buttons),
            tag("label", Markup('<input type="checkbox" id="arrows" checked>'), "Arrows between units"),
            tag("output", id="range"),
            class_="controls",
        ),
        tag("canvas", tabindex=0, role="img", aria_label="Timeline. The arrow keys pan and zoom."),
        legend(keys),
        legend((f"phase {name}", colour) for name, colour in phases.items()),
    )


def _timeline_data(timeline: Timeline, machine: Machine | None) -> dict[str, Any]:
    """Each kind of event is described once, and an event is three numbers: its kind, start and length."""
    phases = colours.phase_colours(span.name for span in timeline.spans if span.kind == "phase")
    kinds: dict[Sequence[object], int] = {}
    events = [
        number
        for *kind, start, end in (*timeline.spans, *timeline.transfers)
        for number in (kinds.setdefault(tuple(kind), len(kinds)), start, end - start)  # type: ignore[operator]
    ]
    return {
        "start": timeline.start,
        "end": timeline.end,
        "clock": machine and machine.chip.clock,
        "units": timeline.units,
        "phaseColours": phases,
        "kinds": [_described(kind, phases) for kind in kinds],
        "events": events,
    }


def _described(kind: Sequence[Any], phases: dict[str, str]) -> dict[str, Any]:
    """Where and how the script draws the events that share all fields but their times."""
    if len(kind) == 3:
        unit, what, name = kind
        row, detail = "phase" if what == "phase" else "program", CAUSES.get(name) if what == "wait" else what
        colour = {"kernel": colours.KERNEL_COLOUR, "wait": colours.cause_colour(name)}.get(what) or phases[
            name
        ]
        arrow = None
    else:
        unit, name, source, target, buffer, tag_number, size = kind
        row = colours.transfer_kind(name)
        detail = f"{size:,} bytes from {source} to {target}" + (f", into {buffer}" if buffer else "")
        detail += "" if tag_number is None else f", tag {tag_number}"
        colour, arrow = (
            colours.TRANSFER_COLOURS[row],
            None if "memory" in (source, target) else (source, target),
        )
    described = {"unit": unit, "row": row, "name": printable(name), "detail": printable(detail or "")}
    return described | {"colour": colour, "ink": colours.ink_on(colour), "arrow": arrow}
