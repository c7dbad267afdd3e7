"""Two runs side by side: what was asked differently, and where the cycles moved."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from cellsim.analysis.records import (
    Record,
    mean_cycles,
    settings,
    solving_cycles,
    solving_seconds,
    text,
    working_units,
)
from cellsim.analysis.series import comparable, speedup
from cellsim.analysis.tables import format_seconds, format_table
from cellsim.errors import InputError

_ABSENT = "-"


def compare(a: Record, b: Record, unit: str | None = None) -> dict[str, Any]:
    """As JSON values. Cycles are those of `unit`, or of an average working unit, without start-up."""
    pair = {"a": a, "b": b}
    for side, record in pair.items():
        if unit is not None and unit not in record["units"]:
            has = ", ".join(record["units"]) or "none"
            raise InputError(f"run {side.upper()} has no unit {unit!r}; it has {text(has)}")
    units = {side: [unit] if unit else working_units(record) for side, record in pair.items()}
    asked = [{"problem": record.get("problem")} | settings(record) for record in (a, b)]
    if not (a["config"].get("parameters") and b["config"].get("parameters")):
        asked = [{name: value for name, value in each.items() if "." not in name} for each in asked]
    timed = bool(a["units"] and b["units"])
    return {
        "schema": 1,
        **{side: _summary(record) | {"units": units[side]} for side, record in pair.items()},
        "config": {
            name: {side: each[name] for side, each in zip(pair, asked, strict=True) if name in each}
            for name in asked[0] | asked[1]
            if asked[0].get(name) != asked[1].get(name)
        },
        "speedup": speedup(a, b) if _same_problem(a, b) else None,
        **{
            title: _moves(mean_cycles(a, by, units["a"]), mean_cycles(b, by, units["b"])) if timed else {}
            for title, by in (("causes", "cycles"), ("phases", "phases"))
        },
        "notes": list(_notes(a, b)),
    }


def comparison_text(found: Mapping[str, Any]) -> str:
    """What `compare` gave, for a terminal."""
    a, b = found["a"], found["b"]
    differences = [
        [text(name), *(_short(values[side]) if side in values else _ABSENT for side in "ab")]
        for name, values in found["config"].items()
    ]
    outcome = [
        [title, *(_ABSENT if run[key] is None else form(run[key]) for run in (a, b))]
        for title, key, form in (
            ("status", "status", text),
            ("objective", "objective", text),
            ("iterations", "iterations", "{:,}".format),
            ("start-up cycles", "startup_cycles", "{:,}".format),
            ("solving cycles", "solving_cycles", "{:,}".format),
            ("solving time", "solving_seconds", format_seconds),
            ("limit", "bottleneck", text),
        )
        if a[key] is not None or b[key] is not None
    ]
    sections = [
        format_table(["differs", "A", "B"], differences)
        if differences
        else "The configurations are the same.",
        format_table(["result", "A", "B"], outcome),
    ]
    if found["causes"]:
        sections += [_table("cause", found["causes"]), _table("phase", found["phases"])]
    return "\n\n".join([*sections, "\n".join([*_verdict(found), *found["notes"]])]).rstrip()


def _same_problem(a: Record, b: Record) -> bool:
    return all(a.get(key) == b.get(key) for key in ("problem", "rows", "columns"))


def _summary(record: Record) -> dict[str, Any]:
    keys = ("problem", "status", "objective", "iterations", "cycles", "startup_cycles")
    return {key: record.get(key) for key in keys} | {
        "solving_cycles": solving_cycles(record),
        "solving_seconds": solving_seconds(record),
        "bottleneck": (record.get("bottleneck") or {}).get("resource"),
    }


def _moves(a: Mapping[str, float], b: Mapping[str, float]) -> dict[str, dict[str, float]]:
    """The largest change first."""
    pairs = {key: (a.get(key, 0.0), b.get(key, 0.0)) for key in {**a, **b}}
    order = sorted(pairs.items(), key=lambda item: -abs(item[1][1] - item[1][0]))
    return {key: {"a": old, "b": new, "change": new - old} for key, (old, new) in order if old or new}


def _notes(a: Record, b: Record) -> Iterator[str]:
    untimed = [(side, record) for side, record in (("A", a), ("B", b)) if not record["units"]]
    for side, record in untimed:
        why = f"it failed: {text(record['error'])}" if record.get("error") else "it did not run on the chip"
        yield f"{side} has no cycles, because {why}."
    if untimed:
        return
    if not _same_problem(a, b):
        yield "The problems differ, so there is no speed-up."
    elif not comparable(a, b):
        yield "They did not get equally far, so there is no speed-up."
    elif a.get("pivot_digest") != b.get("pivot_digest"):
        yield "They made different pivots, so the work differs as well as its speed."
    if settings(a).get("chip.clock") != settings(b).get("chip.clock"):
        yield "The clocks differ: the tables count cycles, and a speed-up compares times."


def _table(title: str, moves: Mapping[str, Mapping[str, float]]) -> str:
    total = {key: sum(move[key] for move in moves.values()) for key in ("a", "b", "change")}
    rows = [
        [
            text(name),
            f"{move['a']:,.0f}",
            f"{move['b']:,.0f}",
            f"{round(move['change']):+,}" if round(move["change"]) else "0",
            f"{share:+.1%}" if abs(share := move["change"] / (total["a"] or 1)) >= 0.0005 else "",
        ]
        for name, move in [*moves.items(), ("total", total)]
    ]
    return format_table([f"cycles by {title}", "A", "B", "change", "of A's total"], rows)


def _verdict(found: Mapping[str, Any]) -> Iterator[str]:
    if not found["causes"]:
        return
    whose = [
        units[0] if len(units) == 1 else f"the mean of {units[0]} to {units[-1]}"
        for units in (found["a"]["units"], found["b"]["units"])
    ]
    both = whose[0] if whose[0] == whose[1] else f"{whose[0]} in A and {whose[1]} in B"
    yield text(f"The cycles are those of {both}, without start-up.")
    (cause, by_cause), (phase, by_phase) = (next(iter(found[by].items())) for by in ("causes", "phases"))
    if gain := found["speedup"]:
        yield (
            "They take the same time."
            if gain == 1
            else f"B is {gain:.3f} times as fast as A."
            if gain > 1
            else f"B takes {1 / gain:.3f} times as long as A."
        )
    if by_cause["change"]:
        yield text(
            f"The largest changes are in the cause {cause} ({by_cause['change']:+,.0f}) "
            f"and the phase {phase} ({by_phase['change']:+,.0f})."
        )


def _short(value: Any) -> str:
    words = text(value)
    return words if len(words) <= 48 else words[:45] + "..."
