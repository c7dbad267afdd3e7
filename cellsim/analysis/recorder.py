"""The listener that records a timeline, in bounded memory."""

from __future__ import annotations

import bisect
import math
import re
from collections.abc import Iterable, Iterator

from cellsim.analysis.timeline import Span, Timeline, Transfer
from cellsim.chip.listener import Dma, Listener
from cellsim.errors import InputError

LIMIT = 100_000
"""The most events that a timeline holds, by default."""
_MULTIPLIERS = {"": 1, "k": 10**3, "M": 10**6, "G": 10**9}

Window = str | tuple[int, int | None]
"""The first cycle after start-up and the last, or None for the run's end; or `START:END` as text."""


class Recorder(Listener):
    """A listener that records a `timeline` of one `Chip`, or of several that run one after another.

    If `window` has more than `limit` events, the timeline ends sooner, so that it has no holes.
    """

    def __init__(self, window: Window | None = None, limit: int | None = None) -> None:
        if limit is not None and (type(limit) is not int or limit < 1):
            raise InputError(f"the limit of a trace is a number of events, at least 1, not {limit!r}")
        self._start, self._wanted_end = _window_cycles(":" if window is None else window)
        self._end = self._wanted_end
        self._limit = limit or LIMIT
        self._events: list[Span | Transfer] = []
        self._units: set[str] = set()
        self._dropped = 0
        self._elapsed = 0
        """The cycles of the runs that have ended."""
        self._pauses = [(0, 0)]
        """For each start-up of this run, the chip's cycle at its end and the timeline's."""
        self._busy_until: dict[str, int] = {}

    def kernel(self, unit: str, name: str, start: int, end: int) -> None:
        self._activity(unit, "kernel", name, start, end)

    def wait(self, unit: str, cause: str, start: int, end: int) -> None:
        self._activity(unit, "wait", cause, start, end)

    def phase(self, unit: str, name: str, start: int, end: int) -> None:
        self._span(unit, "phase", str(name), self._time(start), self._time(end))

    def dma(self, dma: Dma) -> None:
        route = dma.unit, dma.operation, dma.source, dma.target
        times = self._time(dma.issued), self._time(dma.finished)
        self._keep(Transfer(*route, str(dma.buffer), int(dma.tag), int(dma.size), *times))

    def word(self, sender: str, receiver: str, register: str, sent: int, arrived: int) -> None:
        self._units.add(receiver)
        times = self._time(sent), self._time(arrived)
        self._keep(Transfer(sender, register, sender, receiver, "", None, 4, *times))

    def startup(self, start: int, end: int) -> None:
        if end > self._pauses[-1][0]:
            self._pauses.append((end, self._time(start)))
        if len(self._pauses) > 2 * LIMIT:
            del self._pauses[1:LIMIT]

    def finish(self, cycles: int) -> None:
        self._elapsed = self._time(cycles)
        self._pauses = [(0, self._elapsed)]

    def timeline(self) -> Timeline:
        """What has been recorded of the runs that have ended."""
        phases = [event for event in self._events if isinstance(event, Span) and event.kind == "phase"]
        others = [event for event in self._events if isinstance(event, Transfer) or event.kind != "phase"]
        events = sorted([*others, *_innermost(phases)], key=lambda event: event.start)
        end = self._end if len(events) <= self._limit else min(self._end, events[self._limit].start)
        last = max(int(min(end, self._elapsed)), self._start)
        kept = [event for event in events if event.start < end]
        return Timeline(
            start=self._start,
            end=last,
            cycles=self._elapsed,
            units=tuple(sorted(self._units, key=lambda unit: (unit[:3], int(unit[3:])))),
            spans=tuple(span._replace(end=min(span.end, last)) for span in kept if isinstance(span, Span)),
            transfers=tuple(event for event in kept if isinstance(event, Transfer)),
            dropped=self._dropped + len(events) - len(kept),
            capped=end < min(self._wanted_end, self._elapsed),
        )

    def _time(self, cycle: int) -> int:
        """A cycle of the chip, on the timeline's clock."""
        pauses = self._pauses
        resumed, time = pauses[-1]
        if cycle >= resumed:
            return time + cycle - resumed
        following = bisect.bisect_right(pauses, (cycle, math.inf))
        resumed, time = pauses[following - 1]
        return min(time + cycle - resumed, pauses[following][1])

    def _activity(self, unit: str, kind: str, name: str, start: int, end: int) -> None:
        # A kernel of the PPE's other thread may have run into a start-up that was not yet known.
        start = max(self._time(start), self._busy_until.get(unit, 0))
        end = self._time(end)
        self._busy_until[unit] = max(start, end)
        self._span(unit, kind, name, start, end)

    def _span(self, unit: str, kind: str, name: str, start: int, end: int) -> None:
        if end > start:
            self._keep(Span(unit, kind, name, max(start, self._start), end))

    def _keep(self, event: Span | Transfer) -> None:
        self._units.add(event.unit)
        if event.end <= self._start or max(event.start, self._start) >= self._end:
            self._dropped += 1
            return
        self._events.append(event)
        if len(self._events) > 2 * self._limit:
            self._end = sorted(each.start for each in self._events)[self._limit]
            kept = [each for each in self._events if each.start < self._end]
            self._dropped += len(self._events) - len(kept)
            self._events = kept


def _innermost(phases: Iterable[Span]) -> Iterator[Span]:
    """The parts of each phase that no nested phase covers. Phases come in the order in which they ended."""
    ended: dict[str, list[Span]] = {}
    for phase in phases:
        earlier = ended.setdefault(phase.unit, [])
        end = phase.end
        while earlier and earlier[-1].start >= phase.start:
            inner = earlier.pop()
            if inner.end < end:
                yield phase._replace(start=inner.end, end=end)
            end = inner.start
        if phase.start < end:
            yield phase._replace(end=end)
        earlier.append(phase)


def _window_cycles(window: Window) -> tuple[int, float]:
    """The first and the last cycle of a window. The last is infinite if the window is open."""
    match _parse_window(window) if isinstance(window, str) else window:
        case (int(start), None) if start >= 0:
            return start, math.inf
        case (int(start), int(end)) if 0 <= start < end:
            return start, end
    raise InputError(
        f"a trace's window is START:END in cycles after start-up, such as 0:50000 or 2M:, not {window!r}"
    )


def _parse_window(window: str) -> tuple[int, int | None] | None:
    number = r"\s*(?:([0-9]{1,18}(?:\.[0-9]{1,9}(?=[kMG]))?)([kMG]?))?\s*"
    if not (found := re.fullmatch(f"{number}:{number}", re.sub("[_,]", "", window))):
        return None
    start, end = (
        round(float(digits) * _MULTIPLIERS[suffix]) if digits else None
        for digits, suffix in (found.group(1, 2), found.group(3, 4))
    )
    return start or 0, end
