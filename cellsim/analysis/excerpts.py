"""A short stretch of a timeline that is typical of its run."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from cellsim.analysis.recorder import Recorder
from cellsim.analysis.records import Record, solving_cycles, working_units
from cellsim.analysis.timeline import Timeline

_EVENTS_SEARCHED, _EVENTS_KEPT = 60_000, 80


class Sampler(Recorder):
    """Records a run again from its start, and tells when it has seen the phase that takes most of the time.

    A listener doubles the host's time, so this is cheaper than listening to all of a long run.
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
        if (unit, name) == (self._unit, self._phase):
            self._seen += end - start

    def satisfied(self, cycle: int, anyway: bool = False) -> bool:
        """Whether the run may be stopped at this cycle of the chip. What follows is then left out."""
        if self._stopped is None and (anyway or 2 * self._seen >= self._share * self._time(cycle)):
            self._stopped = self._time(cycle)
        return self._stopped is not None

    def excerpt(self, cycles: int) -> Timeline:
        """The typical stretch, as a part of the run that took so many cycles after start-up."""
        whole = replace(self.timeline(), cycles=cycles)
        true = cropped(whole, 0, whole.end if self._stopped is None else min(whole.end, self._stopped))
        return typical(true, _EVENTS_KEPT, self._phase)


def lead_unit(timeline: Timeline) -> str | None:
    """The first SPE, or else the first unit."""
    return min(timeline.units, key=lambda unit: not unit.startswith("spe"), default=None)


def typical(timeline: Timeline, events: int, phase: str | None = None) -> Timeline:
    """About so many events of the lead unit, from where it first stays long in `phase`.

    Without a phase, or if the timeline lacks it, take the one in which the unit spends most time. Runs that
    differ only in how they do that work then show the same piece of it.
    """
    unit = lead_unit(timeline)
    own = [span for span in timeline.spans if span.unit == unit]
    phases = [span for span in own if span.kind == "phase"]
    time: Counter[str] = Counter()
    for span in phases:
        time[span.name] += span.end - span.start
    start = timeline.start
    if time:
        stays = [
            span for span in phases if span.name == (phase if phase in time else time.most_common()[0][0])
        ]
        longest = max(span.end - span.start for span in stays)
        start = next(span.start for span in stays if 2 * (span.end - span.start) >= longest)
    moves = [move for move in timeline.transfers if move.unit == unit]
    starts = sorted(at for at in [*(s.start for s in own), *(move.start for move in moves)] if at > start)
    return cropped(timeline, start, starts[events] if len(starts) > events else timeline.end)


def cropped(timeline: Timeline, start: int, end: int) -> Timeline:
    """The part from cycle `start` to cycle `end`."""
    spans = tuple(
        span._replace(start=max(span.start, start), end=min(span.end, end))
        for span in timeline.spans
        if span.end > start and span.start < end
    )
    moves = tuple(move for move in timeline.transfers if move.end > start and move.start < end)
    dropped = timeline.dropped + len(timeline.spans) + len(timeline.transfers) - len(spans) - len(moves)
    return replace(
        timeline, start=start, end=end, spans=spans, transfers=moves, dropped=dropped, capped=False
    )
