"""The spread of a run's time over timing seeds (Alameldeen and Wood's method).

Where a program's path depends on which unit gets somewhere first, a tiny delay can change its time by a
tenth. One run of each of two settings then cannot tell which is faster.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import NamedTuple

from cellsim.analysis.records import Record, asked, solving_seconds

SEED = "timing_seed"
USUAL_SEEDS = (1, 2, 3, 4, 5)
ONE_RUN = (
    "The path of such a run depends on timing, so one run cannot settle a small difference. "
    "Sweep with --timing-seed 1-5 for medians and their spread."
)


class Spread(NamedTuple):
    """The least, the median and the greatest of some measurements."""

    low: float
    median: float
    high: float

    @classmethod
    def of(cls, values: Sequence[float]) -> Spread:
        """Of an even number of values, the median is the lower middle one, so that it is a real run's."""
        ordered = sorted(values)
        return cls(ordered[0], ordered[(len(ordered) - 1) // 2], ordered[-1])

    def overlaps(self, other: Spread) -> bool:
        return self.low <= other.high and other.low <= self.high

    def __str__(self) -> str:
        """The ends beside the median, as in "-4.2% to +7.0%"."""
        return f"{self.low / self.median - 1:+.1%} to {self.high / self.median - 1:+.1%}"


def depends_on_timing(record: Record) -> bool:
    """Whether a small delay could change the work that a run does, and not only its time.

    A solve says so itself. A workload depends on timing if several of its units use atomic commands.
    """
    if "metrics" in record:
        return sum(bool(unit["cycles"].get("atomic_wait")) for unit in record["units"].values()) > 1
    # An early record has no such key, but only programs that exchange asynchronous messages count them.
    return bool(record.get("timing_dependent", "messages" in (record.get("counts") or {})))


def median_runs(records: Sequence[Record]) -> dict[int, Record]:
    """For each set of runs that differ only in their seed, the run with the median time, by its position.

    That record gains the key `seeds`, which lists the runs of its set. A run without a time stays by itself.
    """
    groups: dict[str, list[int]] = {}
    for position, record in enumerate(records):
        others = {name: value for name, value in asked(record).items() if name != SEED}
        key = json.dumps(others, sort_keys=True, default=str) if solving_seconds(record) else str(position)
        groups.setdefault(key, []).append(position)
    if not any(len({records[each]["config"].get(SEED) for each in group}) > 1 for group in groups.values()):
        return dict(enumerate(records))

    medians: dict[int, Record] = {}
    for group in groups.values():
        ordered = sorted(group, key=lambda position: solving_seconds(records[position]) or 0)
        middle = ordered[(len(ordered) - 1) // 2]
        median = dict(records[middle])
        median["seeds"] = [records[position] for position in group]
        median["config"] = {name: value for name, value in median["config"].items() if name != SEED}
        if "point" in median:
            median["point"] = {name: value for name, value in median["point"].items() if name != SEED}
        medians[middle] = median
    return medians


def spread_of(record: Record) -> Spread | None:
    """The spread of a median run's seconds without start-up, or None if it stands for one run only."""
    seconds = [time for each in record.get("seeds", ()) if (time := solving_seconds(each))]
    return Spread.of(seconds) if len(seconds) > 1 else None


def spread_notes(records: Sequence[Record]) -> list[str]:
    """What a reader of these runs must know: that they are medians, or that they should be."""
    if counts := sorted({len(record["seeds"]) for record in records if spread_of(record)}):
        seeds = " or ".join(map(str, counts))
        return [f"Each point is the median run of {seeds} timing seeds, and the spread is their whole range."]
    varies_seed = len({record["config"].get(SEED) for record in records}) > 1
    return [ONE_RUN] if len(records) > 1 and not varies_seed and any(map(depends_on_timing, records)) else []
