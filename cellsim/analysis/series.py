"""What a set of runs varies, which of them form a series, and the speed-ups within one."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from cellsim.analysis.records import Record, settings, solving_seconds

_UNFINISHED = ("iteration_limit", "time_limit", "numerical_trouble")
_ABSENT = "(absent)"


@dataclass(frozen=True, eq=False)
class Placed:
    """A run, and its value on each axis that varies among its fellows and applies to it."""

    record: Record
    at: dict[str, Any]

    def without(self, *axes: str | None) -> dict[str, Any]:
        return {name: value for name, value in self.at.items() if name not in axes}


def place(records: Sequence[Record]) -> list[Placed]:
    """By their points if they come from one sweep, and otherwise by what differs in their configurations."""
    swept = all(isinstance(record.get("point"), dict) for record in records)
    places = [record["point"] for record in records] if swept else []
    if not swept or len({_key(at) for at in places}) < len(places):
        places = _inferred(records)
    names = [name for name in _names(places) if len({_key(at[name]) for at in places if name in at}) > 1]
    return [
        Placed(record, {name: at[name] for name in names if name in at})
        for record, at in zip(records, places, strict=True)
    ]


def axes(runs: Sequence[Placed]) -> dict[str, list[Any]]:
    """The values of each axis: numbers in order, and anything else as it first occurs."""
    found = {}
    for name in _names(run.at for run in runs):
        values = list({_key(run.at[name]): run.at[name] for run in runs if name in run.at}.values())
        found[name] = sorted(values) if all(map(is_number, values)) else values
    return found


def is_number(value: Any) -> bool:
    """A switch is not one."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def grouped(runs: Iterable[Placed], names: Sequence[str]) -> list[list[Placed]]:
    """The runs that agree on these axes."""
    groups: dict[str, list[Placed]] = {}
    for run in runs:
        groups.setdefault(_key([run.at.get(name, _ABSENT) for name in names]), []).append(run)
    return list(groups.values())


def series_along(runs: Sequence[Placed], x: str) -> list[list[Placed]]:
    """The runs that differ only in `x`, each lot in the order of that axis."""
    found = axes(runs)
    having = sorted((run for run in runs if x in run.at), key=lambda run: found[x].index(run.at[x]))
    first = {id(run): number for number, run in enumerate(runs)}
    lots = grouped(having, [name for name in found if name != x])
    return sorted(lots, key=lambda lot: min(first[id(run)] for run in lot))


def baseline(series: Sequence[Placed], x: str) -> Placed | None:
    """The first run of a series that has a time. Along `spes` that is one with SPEs."""
    timed = (run for run in series if solving_seconds(run.record))
    return next((run for run in timed if x != "spes" or spe_count(run.record)), None)


def spe_count(record: Record) -> int:
    """The SPEs that a run was given."""
    return int(record["config"].get("spes") or 0)


def comparable(first: Record, second: Record) -> bool:
    """Whether two runs did the same job: they found the same answer, or stopped after as many iterations."""
    return bool(first["status"] == second["status"]) and (
        first["status"] not in _UNFINISHED or first.get("iterations") == second.get("iterations")
    )


def speedup(base: Record, record: Record) -> float | None:
    """The ratio of their times without start-up, if they are `comparable`."""
    before, after = solving_seconds(base), solving_seconds(record)
    return before / after if before and after and comparable(base, record) else None


def efficiency(base: Record, record: Record) -> float | None:
    """The speed-up as a share of the growth in SPEs."""
    gain = speedup(base, record)
    return gain * spe_count(base) / spe_count(record) if gain and spe_count(record) else None


def _inferred(records: Sequence[Record]) -> list[dict[str, Any]]:
    """An option that merely follows from earlier ones, as a preset's parameters do, is not an axis."""
    places = [{"problem": record.get("problem")} | settings(record) for record in records]
    names = sorted(_names(places), key=lambda name: name not in ("problem", "method", "precision", "spes"))
    kept: list[str] = []

    def count(chosen: list[str]) -> int:
        return len({_key([at.get(name, _ABSENT) for name in chosen]) for at in places})

    for name in names:
        if name != "basis" and count([*kept, name]) > count(kept):
            kept.append(name)
    if count(kept) < len(places):
        return [
            {name: at[name] for name in kept if name in at} | {"run": n} for n, at in enumerate(places, 1)
        ]
    return [{name: at[name] for name in kept if name in at} for at in places]


def _names(places: Iterable[dict[str, Any]]) -> list[str]:
    return list(dict.fromkeys(name for at in places for name in at))


def _key(value: Any) -> str:
    return json.dumps(value, sort_keys=True, default=str)
