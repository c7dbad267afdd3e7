"""The axes along which a set of runs varies, the series that the runs form, and the speed-ups within one."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

from cellsim.analysis.records import Record, settings, solving_seconds, spe_count

Coordinates = dict[str, Any]
"""A value for each of some axes."""
Measure = Callable[[Record], float | None]
"""The time of a run, with start-up or without it."""

SUBJECT_AXES = ("problem", "workload")
"""The axes along which the job itself changes, so that there is no speed-up."""

_UNFINISHED = ("iteration_limit", "time_limit", "numerical_trouble")
_LEADING_AXES = ("problem", "workload", "method", "precision", "spes")


@dataclass(frozen=True, eq=False)
class Point:
    """A run among others."""

    record: Record
    at: Coordinates
    """The run's value on each axis that varies among the runs and applies to this one."""
    tied: Coordinates = field(default_factory=dict)
    """Its value on each other axis that only varies in step with one of those."""

    def without(self, *axes: str | None) -> Coordinates:
        """The coordinates on all other axes."""
        return {name: value for name, value in self.at.items() if name not in axes}


Series = Sequence[Point]
"""Runs that differ along one axis only."""


def place(records: Sequence[Record], leader: str | None = None) -> list[Point]:
    """A point for each record. The axes are those of the records' sweep, or else the settings that differ.

    Of axes that vary in step, only the `leader` or else the first is an axis of the points.
    """
    grid = [record["point"] for record in records if isinstance(record.get("point"), dict)]
    if _distinct(grid) < len(records):
        grid = _infer_coordinates(records)
    varied = [name for name in _names(grid) if _distinct(at[name] for at in grid if name in at) > 1]
    tied = _tied_axes(grid, sorted(varied, key=lambda name: name not in (leader, "spes")))
    free = [name for name in varied if name not in tied]
    return [Point(record, _only(free, at), _only(tied, at)) for record, at in zip(records, grid, strict=True)]


def _tied_axes(grid: Sequence[Coordinates], names: Sequence[str]) -> list[str]:
    """The axes whose values go one to one with those of an earlier axis."""
    in_all = [name for name in names if all(name in at for at in grid)]

    def count(*axes: str) -> int:
        return _distinct(_only(axes, at) for at in grid)

    pairs = combinations(in_all, 2)
    return [second for first, second in pairs if count(first) == count(second) == count(first, second)]


def axes(points: Sequence[Point]) -> dict[str, list[Any]]:
    """The values of each axis. Numbers are sorted, and other values are in the order of the points."""
    found = {}
    for name in _names(point.at for point in points):
        values = list({_key(point.at[name]): point.at[name] for point in points if name in point.at}.values())
        found[name] = sorted(values) if all(map(is_number, values)) else values
    return found


def main_axis(points: Sequence[Point]) -> str | None:
    """The axis that best suits the x axis of a plot: the SPEs, or else the longest axis of numbers."""
    varied = {name: values for name, values in axes(points).items() if len(values) > 1}

    def merit(name: str) -> tuple[int, ...]:
        in_every_run = all(name in point.at for point in points)
        numeric = any(map(is_number, varied[name]))
        return (
            name == "spes",
            name not in SUBJECT_AXES,
            in_every_run,
            numeric,
            name != "buffers",
            len(varied[name]),
        )

    return max(varied, key=merit, default=None)


def is_number(value: Any) -> bool:
    """Whether a value is an integer or a float. True and False do not count."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def group_by(points: Iterable[Point], names: Sequence[str]) -> list[list[Point]]:
    """The points, in groups that agree on the named axes."""
    groups: dict[str, list[Point]] = {}
    for point in points:
        groups.setdefault(_key(_only(names, point.at)), []).append(point)
    return list(groups.values())


def series_along(points: Sequence[Point], x: str) -> list[Series]:
    """The groups of points that differ only in `x`, each in the order of that axis."""
    values = axes(points)
    groups = group_by((point for point in points if x in point.at), [name for name in values if name != x])
    return [sorted(group, key=lambda point: values[x].index(point.at[x])) for group in groups]


def baseline(series: Series, x: str) -> Point | None:
    """The first point of a series that has a time. Along `spes`, a run on the PPE alone is passed over."""
    timed = (point for point in series if solving_seconds(point.record))
    return next((point for point in timed if x != "spes" or spe_count(point.record)), None)


def ppe_alone(series: Series, points: Sequence[Point]) -> list[Point]:
    """The runs on the PPE alone that agree with a series along the SPEs, on the axes that apply to them."""
    place = series[0].without("spes")
    alone = (point for point in points if point.at.get("spes") == 0 and solving_seconds(point.record))
    return [point for point in alone if point.without("spes") == _only(point.without("spes"), place)]


def comparable(first: Record, second: Record) -> bool:
    """Whether two runs did the same job: they found the same status, or stopped after as many iterations."""
    if first["status"] != second["status"] or first["status"] == "cycle_limit":
        return False
    return first["status"] not in _UNFINISHED or first.get("iterations") == second.get("iterations")


def same_pivots(first: Record, second: Record) -> bool:
    """Whether two runs took the same path."""
    return first.get("pivot_digest") == second.get("pivot_digest")


def speedup(base: Record, record: Record, measure: Measure = solving_seconds) -> float | None:
    """The ratio of two runs' times, by default without start-up, if the runs are `comparable`."""
    before = measure(base)
    after = measure(record)
    return before / after if before and after and comparable(base, record) else None


def efficiency(base: Record, record: Record) -> float | None:
    """The speed-up as a share of the growth in SPEs."""
    gain = speedup(base, record)
    return gain * spe_count(base) / spe_count(record) if gain and spe_count(record) else None


def _infer_coordinates(records: Sequence[Record]) -> list[Coordinates]:
    """A setting is an axis if it tells more runs apart. A preset's parameters, for one, tell no more."""
    grid = [{"problem": record.get("problem")} | settings(record) for record in records]
    chosen: list[str] = []
    told_apart = 1
    for name in sorted(_names(grid), key=lambda name: name not in _LEADING_AXES):
        count = _distinct(_only([*chosen, name], at) for at in grid)
        if name != "basis" and count > told_apart:
            chosen.append(name)
            told_apart = count
    if told_apart < len(grid):
        return [_only(chosen, at) | {"run": number} for number, at in enumerate(grid, 1)]
    return [_only(chosen, at) for at in grid]


def _only(names: Iterable[str], at: Coordinates) -> Coordinates:
    return {name: at[name] for name in names if name in at}


def _names(grid: Iterable[Coordinates]) -> list[str]:
    return list(dict.fromkeys(name for at in grid for name in at))


def _distinct(values: Iterable[Any]) -> int:
    return len(set(map(_key, values)))


def _key(value: Any) -> str:
    return json.dumps(value, sort_keys=True, default=str)
