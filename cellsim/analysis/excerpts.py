"""Short excerpts of a timeline that are typical of its run."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from cellsim.analysis.recorder import Recorder
from cellsim.analysis.records import Record, solving_cycles, working_units
from cellsim.analysis.timeline import Span, Timeline

_EVENTS_SEARCHED = 60_000
_EVENTS_KEPT = 80


class Sampler(Recorder):
    """A recorder for a second run of `record`, which may stop once it has shown its longest phase.

    A listener slows the host, so this is cheaper than recording all of a long run.
    """

    def __init__(self, record: Record) -> None:
        super().__init__(limit=_EVENTS_SEARCHED)
        self._unit = working_units(record)[0]
        phases = record["units"][self._unit]["phases"]
        self._phase = max(phases, key=lambda name: 0 if name in ("startup", "idle") else phases[name])
        self._share = phases[self._phase] / (solving_cycles(record) or 1)
        self._seen = 0
        self._stopped: int | None = None

    def phase(self, unit: str, name: str, start: int, end: int) -> None:
        super().phase(unit, name, start, end)
        if unit == self._unit and name == self._phase:
            self._seen += end - start

    def satisfied(self, cycle: int, anyway: bool = False) -> bool:
        """Whether the run may stop at this cycle: the longest phase has had half its share of the time.

        The excerpt leaves out all that follows.
        """
        if self._stopped is None and (anyway or 2 * self._seen >= self._share * self._time(cycle)):
            self._stopped = self._time(cycle)
        return self._stopped is not None

    def excerpt(self, cycles: int) -> Timeline:
        """The typical excerpt, as part of a run that took `cycles` after start-up."""
        whole = replace(self.timeline(), cycles=cycles)
        end = whole.end if self._stopped is None else min(whole.end, self._stopped)
        return typical(cropped(whole, 0, end), _EVENTS_KEPT, self._phase)


def lead_unit(timeline: Timeline) -> str | None:
    """The first SPE, or else the first unit."""
    return min(timeline.units, key=lambda unit: not unit.startswith("spe"), default=None)


def lead_phases(timeline: Timeline) -> list[Span]:
    """The phases of the lead unit."""
    unit = lead_unit(timeline)
    return [span for span in timeline.spans if span.unit == unit and span.kind == "phase"]


def end_of_events(timeline: Timeline, start: int, events: int) -> int:
    """The cycle by which the lead unit has begun `events` events after cycle `start`."""
    unit = lead_unit(timeline)
    starts = sorted(event.start for event in timeline.events if event.unit == unit and event.start > start)
    return starts[events] if len(starts) > events else timeline.end


def typical(timeline: Timeline, events: int, phase: str | None = None) -> Timeline:
    """An excerpt with about `events` events of the lead unit, from its first long span of `phase`.

    If the timeline lacks that phase, the one in which the unit spends most time is taken. Runs that differ
    only in how they do that work then show the same piece of it.
    """
    start = timeline.start
    if phases := lead_phases(timeline):
        cycles: Counter[str] = Counter()
        for span in phases:
            cycles[span.name] += span.end - span.start
        if phase not in cycles:
            phase = cycles.most_common()[0][0]
        spans = [span for span in phases if span.name == phase]
        longest = max(span.end - span.start for span in spans)
        start = next(span.start for span in spans if 2 * (span.end - span.start) >= longest)
    return cropped(timeline, start, end_of_events(timeline, start, events))


def cropped(timeline: Timeline, start: int, end: int) -> Timeline:
    """The part of a timeline from cycle `start` to cycle `end`."""
    spans = tuple(
        span._replace(start=max(span.start, start), end=min(span.end, end))
        for span in timeline.spans
        if span.end > start and span.start < end
    )
    transfers = tuple(each for each in timeline.transfers if each.end > start and each.start < end)
    dropped = timeline.dropped + len(timeline.events) - len(spans) - len(transfers)
    return replace(
        timeline, start=start, end=end, spans=spans, transfers=transfers, dropped=dropped, capped=False
    )
