"""One self-contained HTML page about a run. The manual is docs/traces.md."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from cellsim.analysis import colours
from cellsim.analysis.bottleneck import find_bottleneck
from cellsim.analysis.records import printable
from cellsim.analysis.report import charts
from cellsim.analysis.report.diagram import Diagram
from cellsim.analysis.tables import Table
from cellsim.analysis.templates import render
from cellsim.analysis.timeline import Span, Timeline, Transfer
from cellsim.chip.causes import CAUSES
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
) -> None:
    """Write a page that loads nothing else. `summary` holds labels and texts. A `run` needs its `machine`."""
    # A table can be very long, so the page has its header, and a script adds a few rows at a time.
    tables = list(tables)
    data: dict[str, Any] = {"tables": [table.cells() for table in tables]}
    page: dict[str, Any] = {
        "empty_tables": [replace(table, rows=(), left=table.left_columns()) for table in tables]
    }
    if run is not None:
        if machine is None:
            raise InputError("a report of a run needs the machine that it ran on")
        page |= _run_sections(run, machine)
    if timeline and timeline.cycles:
        phases = colours.phase_colours(span.name for span in timeline.spans if span.kind == "phase")
        page |= {"timeline": timeline, "event_colours": _event_colours(timeline), "phase_colours": phases}
        data["timeline"] = _timeline_data(timeline, machine, phases)
    write_text(path, render("report.html", title=title, summary=summary, data=data, **page))


def _run_sections(run: Run, machine: Machine) -> dict[str, Any]:
    bottleneck = find_bottleneck(run, machine)
    sections = {"bottleneck": bottleneck, "bounds": charts.bounds(bottleneck, machine)}
    if run.cycles:
        sections |= {
            "causes": charts.causes(run),
            "phases": charts.phases(run),
            "diagram": Diagram(run, machine),
            "counters": charts.counters(run, machine),
            "store_bars": charts.store_bars(run, machine),
            "store_table": charts.store_table(run, machine),
            "store_colours": colours.STORE_COLOURS,
        }
    return sections


def _event_colours(timeline: Timeline) -> dict[str, str]:
    """The legend of a timeline's kernels, waits and transfers."""
    present = {"kernel"}
    present |= {span.name for span in timeline.spans if span.kind == "wait"}
    present |= {colours.transfer_kind(transfer.operation) for transfer in timeline.transfers}
    return {name: colour for name, colour in colours.EVENT_COLOURS.items() if name in present}


def _timeline_data(timeline: Timeline, machine: Machine | None, phases: Mapping[str, str]) -> dict[str, Any]:
    """What timeline.js draws. An event is three numbers: its kind, its start and its length.

    Events are of one kind if they differ only in their times.
    """
    numbers: dict[tuple[object, ...], int] = {}
    kinds: list[dict[str, Any]] = []
    events: list[int] = []
    for event in timeline.events:
        untimed = event[:-2]
        if untimed not in numbers:
            numbers[untimed] = len(kinds)
            kinds.append(_span_kind(event, phases) if isinstance(event, Span) else _transfer_kind(event))
        events += numbers[untimed], event.start, event.end - event.start
    return {
        "start": timeline.start,
        "end": timeline.end,
        "clock": machine.chip.clock if machine else None,
        "units": timeline.units,
        "kinds": kinds,
        "events": events,
    }


def _span_kind(span: Span, phases: Mapping[str, str]) -> dict[str, Any]:
    if span.kind == "phase":
        return _kind(span.unit, "phase", span.name, "phase", phases[span.name])
    if span.kind == "kernel":
        return _kind(span.unit, "program", span.name, "kernel", colours.KERNEL_COLOUR)
    return _kind(span.unit, "program", span.name, CAUSES.get(span.name, ""), colours.cause_colour(span.name))


def _transfer_kind(transfer: Transfer) -> dict[str, Any]:
    detail = f"{transfer.size:,} bytes from {transfer.source} to {transfer.target}"
    if transfer.buffer:
        detail += f", into {transfer.buffer}"
    if transfer.tag is not None:
        detail += f", tag {transfer.tag}"
    row = colours.transfer_kind(transfer.operation)
    kind = _kind(transfer.unit, row, transfer.operation, detail, colours.TRANSFER_COLOURS[row])
    ends = transfer.source, transfer.target
    return kind if "memory" in ends else kind | {"arrow": ends}


def _kind(unit: str, row: str, name: str, detail: str, colour: str) -> dict[str, Any]:
    return {
        "unit": unit,
        "row": row,
        "name": printable(name),
        "detail": printable(detail),
        "colour": colour,
        "ink": colours.ink_on(colour),
    }
