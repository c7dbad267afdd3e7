"""A short stretch of a timeline that is typical of its run."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from cellsim.analysis.timeline import Timeline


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
