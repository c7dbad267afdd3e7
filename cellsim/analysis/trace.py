"""A timeline as Chrome trace JSON, for Perfetto. docs/traces.md describes the tracks.

Perfetto rounds to whole nanoseconds and drops slices that overlap, so one cycle is written as one nanosecond.
"""

from __future__ import annotations

import itertools
import json
from collections import Counter
from collections.abc import Iterator
from typing import Any

from cellsim.analysis.timeline import Timeline, Transfer
from cellsim.files import PathLike, replacing
from cellsim.machine import Machine

SCHEMA = 1
Event = dict[str, Any]


def write_trace(path: PathLike, timeline: Timeline, machine: Machine, title: str = "") -> None:
    """Write a file that ui.perfetto.dev opens."""
    scale = f"One nanosecond here is one cycle, which takes {1 / machine.chip.clock:.4g} ns on this machine."
    about = {
        "schema": SCHEMA,
        "title": title,
        "time": scale,
        "clock_ghz": machine.chip.clock,
        "note": timeline.note,
        "window": [timeline.start, timeline.end],
        "cycles": timeline.cycles,
        "dropped": timeline.dropped,
    }
    encode = json.JSONEncoder(separators=(",", ":")).encode
    with replacing(path) as file:
        file.write(f'{{"displayTimeUnit":"ns","otherData":{encode(about)},"traceEvents":['.encode())
        for number, event in enumerate(_events(timeline, f"{scale} {timeline.note}", title)):
            file.write(f"{',' if number else ''}\n{encode(event)}".encode())
        file.write(b"\n]}\n")


class _Tracks:
    """A process for each unit, and in it a thread for each track."""

    def __init__(self) -> None:
        self.names: list[Event] = []
        self._processes: dict[str, int] = {}
        self._threads: dict[tuple[str, str], Event] = {}
        self._ids = itertools.count(1)
        self._marks: Counter[tuple[str, int]] = Counter()

    def track(self, process: str, name: str) -> Event:
        """The `pid` and `tid` of a track."""
        if process not in self._processes:
            pid = self._processes[process] = next(self._ids)
            self._name("process_name", {"pid": pid}, name=process)
            self._name("process_sort_index", {"pid": pid}, sort_index=pid)
        if (process, name) not in self._threads:
            ids = self._threads[process, name] = {"pid": self._processes[process], "tid": next(self._ids)}
            self._name("thread_name", ids, name=name)
        return self._threads[process, name]

    def mark(self, process: str, name: str, cycle: int) -> Event:
        """A slice of one cycle at an end of an arrow. Marks that coincide go on further tracks."""
        self._marks[process, cycle] += 1
        lane = self._marks[process, cycle]
        track = self.track(process, "arrows" if lane == 1 else f"arrows {lane}")
        return _slice(track, "arrow", name, cycle, cycle + 1)

    def _name(self, what: str, ids: Event, **value: object) -> None:
        self.names.append({"ph": "M", "name": what, **ids, "args": value})


def _events(timeline: Timeline, caption: str, title: str) -> Iterator[Event]:
    tracks = _Tracks()
    heading = tracks.track(f"{title or 'cellsim'} (1 ns = 1 cycle)", "about")
    for unit in timeline.units:
        tracks.track(unit, "program")
    events = [_slice(heading, "about", caption, timeline.start, max(timeline.end, timeline.start + 1))]
    for unit, kind, name, start, end in timeline.spans:
        track = tracks.track(unit, "phase" if kind == "phase" else "program")
        events.append(_slice(track, kind, name, start, end))
    for number, transfer in enumerate(timeline.transfers, 1):
        events += _transfer(tracks, transfer, number)
    yield from tracks.names
    yield from sorted(events, key=lambda event: event["ts"])


def _transfer(tracks: _Tracks, transfer: Transfer, number: int) -> Iterator[Event]:
    """An asynchronous slice beside the unit that issued it, and an arrow along the way of its bytes."""
    unit, operation, source, target, buffer, tag, size, start, end = transfer
    if tag is not None:
        details = {"from": source, "to": target, "buffer": buffer, "bytes": size, "tag": tag}
        # With a plain `id`, Perfetto would put the commands of all units on one track.
        shared = {"cat": "dma", "name": operation, "id2": {"local": number}, **tracks.track(unit, "program")}
        yield {"ph": "b", **shared, "ts": start / 1000, "args": details}
        yield {"ph": "e", **shared, "ts": end / 1000}
    yield tracks.mark(source, f"{operation} to {target}", start) | {"bind_id": number, "flow_out": True}
    last = max(end - 1, start)
    yield tracks.mark(target, f"{operation} from {source}", last) | {"bind_id": number, "flow_in": True}


def _slice(track: Event, kind: str, name: str, start: int, end: int) -> Event:
    """A complete event. The format counts in microseconds."""
    return {"ph": "X", "cat": kind, "name": name, **track, "ts": start / 1000, "dur": (end - start) / 1000}
