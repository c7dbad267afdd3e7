"""Short excerpts of a timeline that are typical of its run."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellsim.analysis.recorder import Recorder
from cellsim.analysis.records import Record, solving_cycles, working_units
from cellsim.analysis.timeline import Span, Timeline

_EVENTS_SEARCHED = 60_000
_EVENTS_KEPT = 200
_WEIGHT_OF_LENGTH = 0.1
"""Of two windows that fit a profile about equally, the longer stands for more of the run."""


class Profile(NamedTuple):
    """How the lead unit of a run spends its time, in shares of the run without start-up."""

    waits: Mapping[str, float]
    """The share of each kind of wait."""
    phase: str
    """The phase that takes longest."""
    phase_share: float


def profile_of_record(record: Record) -> Profile:
    """The profile of a whole run."""
    unit = record["units"][working_units(record)[0]]
    return _profile(unit["cycles"], unit["phases"], solving_cycles(record) or 0)


def profile_of_timeline(timeline: Timeline) -> Profile:
    """The profile of what a timeline holds."""
    cycles: dict[str, Counter[str]] = {"wait": Counter(), "phase": Counter(), "kernel": Counter()}
    for span in _lead_spans(timeline):
        cycles[span.kind][span.name] += span.end - span.start
    return _profile(cycles["wait"], cycles["phase"], timeline.end - timeline.start)


def _profile(causes: Mapping[str, int], phases: Mapping[str, int], total: int) -> Profile:
    total = max(total, 1)
    waits = {cause: cycles / total for cause, cycles in causes.items() if cause.endswith("_wait")}
    phase = max(phases, key=lambda name: 0 if name in ("startup", "idle") else phases[name], default="")
    return Profile(waits, phase, phases.get(phase, 0) / total)


class Sampler(Recorder):
    """A recorder for a second run of `record`, which may stop once it has shown its longest phase.

    A listener slows the host, so this is cheaper than recording all of a long run.
    """

    def __init__(self, record: Record) -> None:
        super().__init__(limit=_EVENTS_SEARCHED)
        self._unit = working_units(record)[0]
        self._profile = profile_of_record(record)
        self._seen = 0
        self._stopped: int | None = None

    def phase(self, unit: str, name: str, start: int, end: int) -> None:
        super().phase(unit, name, start, end)
        if unit == self._unit and name == self._profile.phase:
            self._seen += end - start

    def satisfied(self, cycle: int, anyway: bool = False) -> bool:
        """Whether the run may stop at this cycle: the longest phase has had half its share of the time.

        The excerpt leaves out all that follows.
        """
        due = self._profile.phase_share * self._time(cycle)
        if self._stopped is None and (anyway or 2 * self._seen >= due):
            self._stopped = self._time(cycle)
        return self._stopped is not None

    def excerpt(self, cycles: int) -> Timeline:
        """The typical excerpt, as part of a run that took `cycles` after start-up."""
        whole = replace(self.timeline(), cycles=cycles)
        end = whole.end if self._stopped is None else min(whole.end, self._stopped)
        return typical(cropped(whole, 0, end), _EVENTS_KEPT, self._profile)


def lead_unit(timeline: Timeline) -> str | None:
    """The first SPE, or else the first unit."""
    return min(timeline.units, key=lambda unit: not unit.startswith("spe"), default=None)


def typical(timeline: Timeline, events: int, profile: Profile | None = None) -> Timeline:
    """The excerpt with `events` events of the lead unit that is most like `profile`, or like the whole."""
    starts = _event_starts(timeline)
    if len(starts) <= events:
        return timeline
    return _best_window(timeline, starts[:-events], starts[events:], profile)


def typical_window(timeline: Timeline, cycles: int, profile: Profile | None = None) -> Timeline:
    """The excerpt that lasts so many `cycles` and is most like `profile`, or like the whole."""
    starts = _event_starts(timeline)
    starts = starts[starts + cycles <= timeline.end]
    return _best_window(timeline, starts, starts + cycles, profile) if len(starts) else timeline


def _lead_spans(timeline: Timeline) -> list[Span]:
    unit = lead_unit(timeline)
    return [span for span in timeline.spans if span.unit == unit]


def _event_starts(timeline: Timeline) -> NDArray[np.int64]:
    """The timeline's start, and the cycles at which the lead unit begins a kernel, a wait or a transfer."""
    unit = lead_unit(timeline)
    starts = {span.start for span in _lead_spans(timeline) if span.kind != "phase"}
    starts |= {each.start for each in timeline.transfers if each.unit == unit and each.start > timeline.start}
    return np.array(sorted(starts | {timeline.start}), dtype=np.int64)


def _best_window(
    timeline: Timeline, starts: NDArray[np.int64], ends: NDArray[np.int64], profile: Profile | None
) -> Timeline:
    """The window whose shares of each wait are nearest to the profile's, and that shows its longest phase."""
    profile = profile or profile_of_timeline(timeline)
    spans = _lead_spans(timeline)
    lengths = np.maximum(ends - starts, 1)

    def shares(kind: str, name: str) -> NDArray[np.float64]:
        chosen = [span for span in spans if (span.kind, span.name) == (kind, name)]
        return np.asarray((_cycles_before(chosen, ends) - _cycles_before(chosen, starts)) / lengths)

    misfit = _WEIGHT_OF_LENGTH * (1 - lengths / lengths.max())
    misfit += np.maximum(profile.phase_share - shares("phase", profile.phase), 0)
    for cause, share in profile.waits.items():
        misfit += abs(shares("wait", cause) - share)
    best = int(misfit.argmin())
    return cropped(timeline, int(starts[best]), int(ends[best]))


def _cycles_before(spans: Sequence[Span], moments: NDArray[np.int64]) -> NDArray[np.float64]:
    """For each moment, the cycles that these spans, which do not overlap, have covered by then."""
    if not spans:
        return np.zeros(len(moments))
    edges = [edge for span in spans for edge in (span.start, span.end)]
    covered = np.cumsum([step for span in spans for step in (0, span.end - span.start)])
    return np.asarray(np.interp(moments, edges, covered))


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
