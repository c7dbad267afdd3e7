"""A run's events as JSON values, from which the scripts in ../templates draw the timeline and the replay.

A list of events is packed as `kinds` and `events`. An event is three numbers: its kind, its start and its
length. Events are of one kind if they differ only in their times.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from cellsim.analysis import colours
from cellsim.analysis.records import printable
from cellsim.analysis.replay import Replay
from cellsim.analysis.timeline import Span, Timeline, Transfer
from cellsim.chip.bus.topology import ring_order
from cellsim.chip.causes import CAUSES
from cellsim.chip.results import Run
from cellsim.machine import Machine

BUFFERS_SHOWN = 4
"""The most buffers that the picture of an SPE has room for."""

_Event = TypeVar("_Event", bound=Span | Transfer)
Kind = dict[str, Any]


def scene(timeline: Timeline, machine: Machine | None, run: Run | None) -> dict[str, Any]:
    """What timeline.js draws, and with a `machine` also what chip.js draws."""
    phases = phase_legend(timeline)

    def describe(event: Span | Transfer) -> Kind:
        return _span_kind(event, phases) if isinstance(event, Span) else _transfer_kind(event)

    return {
        "start": timeline.start,
        "end": timeline.end,
        "cycles": timeline.cycles,
        "clock": machine.chip.clock if machine else None,
        "units": timeline.units,
        "legend": event_legend(timeline),
        **_packed(timeline.events, describe),
        "chip": _chip(timeline, machine, run) if machine else None,
    }


def event_legend(timeline: Timeline) -> dict[str, str]:
    """The colours of a timeline's kernels, waits and transfers."""
    present = {"kernel"}
    present |= {span.name for span in timeline.spans if span.kind == "wait"}
    present |= {colours.transfer_kind(transfer.operation) for transfer in timeline.transfers}
    return {name: colour for name, colour in colours.EVENT_COLOURS.items() if name in present}


def phase_legend(timeline: Timeline) -> dict[str, str]:
    """The colours of a timeline's phases."""
    return colours.phase_colours(span.name for span in timeline.spans if span.kind == "phase")


def _packed(events: Iterable[_Event], describe: Callable[[_Event], Kind]) -> dict[str, Any]:
    numbers: dict[tuple[object, ...], int] = {}
    kinds: list[Kind] = []
    packed: list[int] = []
    for event in events:
        untimed = event[:-2]
        if untimed not in numbers:
            numbers[untimed] = len(kinds)
            kinds.append(describe(event))
        packed += numbers[untimed], event.start, event.end - event.start
    return {"kinds": kinds, "events": packed}


def _chip(timeline: Timeline, machine: Machine, run: Run | None) -> dict[str, Any]:
    replay = timeline if isinstance(timeline, Replay) else Replay(**vars(timeline))
    uses = replay.buffer_uses
    shown = _busiest_buffers(uses)
    stores = {name: unit.local_store for name, unit in run.units.items()} if run else {}

    def describe(unit: str, name: str) -> dict[str, Any]:
        contents = stores.get(unit)
        return {"name": printable(name), "size": contents.buffers.get(name) if contents else None}

    def use_kind(use: Span) -> Kind:
        return {"unit": use.unit, "row": use.kind, "buffer": shown[use.unit].index(use.name)}

    def message_kind(message: Transfer) -> Kind:
        return {"name": printable(message.operation), "source": message.source, "target": message.target}

    return {
        "ring": ring_order(machine),
        "rings": machine.bus.rings,
        "buffers": {unit: [describe(unit, name) for name in names] for unit, names in shown.items()},
        "uses": _packed((use for use in uses if use.name in shown[use.unit]), use_kind),
        "messages": _packed(replay.messages, message_kind),
        "roles": {unit: printable(", ".join(names)) for unit, names in replay.roles.items()},
        "colours": {
            **colours.TRANSFER_COLOURS,
            "kernel": colours.KERNEL_COLOUR,
            "control": colours.cause_colour("control"),
            "idle": colours.cause_colour("idle"),
            "full": colours.BUFFER_SHADES[1],
            "empty": colours.STORE_COLOURS["free"],
        },
    }


def _busiest_buffers(uses: Iterable[Span]) -> dict[str, list[str]]:
    """For each SPE, the buffers that are in use for longest, in the order of their names."""
    cycles: dict[str, Counter[str]] = {}
    for use in uses:
        cycles.setdefault(use.unit, Counter())[use.name] += use.end - use.start
    return {unit: sorted(dict(used.most_common(BUFFERS_SHOWN))) for unit, used in cycles.items()}


def _span_kind(span: Span, phases: Mapping[str, str]) -> Kind:
    if span.kind == "phase":
        return _kind(span.unit, "phase", span.name, "phase", phases[span.name])
    if span.kind == "kernel":
        return _kind(span.unit, "program", span.name, "kernel", colours.KERNEL_COLOUR)
    return _kind(span.unit, "program", span.name, CAUSES.get(span.name, ""), colours.cause_colour(span.name))


def _transfer_kind(transfer: Transfer) -> Kind:
    detail = f"{transfer.size:,} bytes from {transfer.source} to {transfer.target}"
    if transfer.buffer:
        detail += f", into {transfer.buffer}"
    if transfer.tag is not None:
        detail += f", tag {transfer.tag}"
    row = colours.transfer_kind(transfer.operation)
    kind = _kind(transfer.unit, row, transfer.operation, detail, colours.TRANSFER_COLOURS[row])
    return kind | {"source": transfer.source, "target": transfer.target, "size": transfer.size}


def _kind(unit: str, row: str, name: str, detail: str, colour: str) -> Kind:
    return {
        "unit": unit,
        "row": row,
        "name": printable(name),
        "detail": printable(detail),
        "colour": colour,
        "ink": colours.ink_on(colour),
    }
