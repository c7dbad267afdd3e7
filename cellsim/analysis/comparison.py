"""Two runs side by side: which settings differ, and where the cycles moved."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from cellsim.analysis import records
from cellsim.analysis.records import Record, format_value, mean_cycles, printable, settings
from cellsim.analysis.series import comparable, same_pivots, speedup
from cellsim.analysis.tables import format_seconds, format_table
from cellsim.errors import InputError

_ABSENT = "-"
_RESULT_ROWS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "status": ("status", format_value),
    "objective": ("objective", format_value),
    "iterations": ("iterations", "{:,}".format),
    "startup_cycles": ("start-up cycles", "{:,}".format),
    "solving_cycles": ("solving cycles", "{:,}".format),
    "solving_seconds": ("solving time", format_seconds),
    "bottleneck": ("limit", format_value),
}


def compare(a: Record, b: Record, unit: str | None = None) -> dict[str, Any]:
    """A comparison as JSON values. Cycles are those of `unit`, or of the mean SPE, without start-up."""
    summary_a = _summary("A", a, unit)
    summary_b = _summary("B", b, unit)

    def changes(by: str) -> dict[str, dict[str, float]]:
        if not a["units"] or not b["units"]:
            return {}
        return _changes(mean_cycles(a, by, summary_a["units"]), mean_cycles(b, by, summary_b["units"]))

    return {
        "schema": 1,
        "a": summary_a,
        "b": summary_b,
        "config": _differences(a, b),
        "speedup": speedup(a, b) if _same_problem(a, b) else None,
        "causes": changes("cycles"),
        "phases": changes("phases"),
        "notes": list(_notes(a, b)),
    }


def comparison_text(comparison: Mapping[str, Any]) -> str:
    """What `compare` gave, as text for a terminal."""
    differences = [
        [name, *(_shorten(format_value(values.get(side, _ABSENT))) for side in "ab")]
        for name, values in comparison["config"].items()
    ]
    results = []
    for key, (title, form) in _RESULT_ROWS.items():
        values = [comparison[side][key] for side in "ab"]
        if values != [None, None]:
            results.append([title, *(_ABSENT if value is None else form(value) for value in values)])
    sections = [
        format_table(["differs", "A", "B"], differences)
        if differences
        else "The configurations are the same.",
        format_table(["result", "A", "B"], results),
    ]
    lines = comparison["notes"]
    if comparison["causes"]:
        sections += [_table("cause", comparison["causes"]), _table("phase", comparison["phases"])]
        lines = [*map(printable, _conclusions(comparison)), *lines]
    return "\n\n".join([*sections, "\n".join(lines)]).rstrip()


def _same_problem(a: Record, b: Record) -> bool:
    return all(a.get(key) == b.get(key) for key in ("problem", "rows", "columns"))


def _summary(side: str, record: Record, unit: str | None) -> dict[str, Any]:
    if unit is not None and unit not in record["units"]:
        has = ", ".join(record["units"]) or "none"
        raise InputError(f"run {side} has no unit {unit!r}; it has {printable(has)}")
    keys = ("problem", "status", "objective", "iterations", "cycles", "startup_cycles")
    return {key: record.get(key) for key in keys} | {
        "solving_cycles": records.solving_cycles(record),
        "solving_seconds": records.solving_seconds(record),
        "bottleneck": (record.get("bottleneck") or {}).get("resource"),
        "units": [unit] if unit else records.working_units(record),
    }


def _differences(a: Record, b: Record) -> dict[str, dict[str, Any]]:
    """The settings that differ. Machine parameters count only if both runs have them."""
    sides = {side: {"problem": run.get("problem")} | settings(run) for side, run in (("a", a), ("b", b))}
    both_have_parameters = a["config"].get("parameters") and b["config"].get("parameters")
    return {
        name: {side: values[name] for side, values in sides.items() if name in values}
        for name in sides["a"] | sides["b"]
        if sides["a"].get(name) != sides["b"].get(name) and (both_have_parameters or "." not in name)
    }


def _changes(a: Mapping[str, float], b: Mapping[str, float]) -> dict[str, dict[str, float]]:
    """The cycles of each cause or phase in both runs, the largest change first."""
    changes = {}
    for key in {**a, **b}:
        old = a.get(key, 0.0)
        new = b.get(key, 0.0)
        if old or new:
            changes[key] = {"a": old, "b": new, "change": new - old}
    return dict(sorted(changes.items(), key=lambda item: -abs(item[1]["change"])))


def _notes(a: Record, b: Record) -> Iterator[str]:
    untimed = [(side, record) for side, record in (("A", a), ("B", b)) if not record["units"]]
    for side, record in untimed:
        error = record.get("error")
        why = f"it failed: {format_value(error)}" if error else "it did not run on the chip"
        yield f"{side} has no cycles, because {why}."
    if untimed:
        return
    if not _same_problem(a, b):
        yield "The problems differ, so there is no speed-up."
    elif not comparable(a, b):
        yield "They did not get equally far, so there is no speed-up."
    elif not same_pivots(a, b):
        yield "They made different pivots, so the work differs as well as its speed."
    if settings(a).get("chip.clock") != settings(b).get("chip.clock"):
        yield "The clocks differ: the tables count cycles, and a speed-up compares times."


def _table(title: str, changes: Mapping[str, Mapping[str, float]]) -> str:
    total = {key: sum(cycles[key] for cycles in changes.values()) for key in ("a", "b", "change")}
    rows = []
    for name, cycles in [*changes.items(), ("total", total)]:
        change = round(cycles["change"])
        share = cycles["change"] / (total["a"] or 1)
        rows.append(
            [
                name,
                f"{cycles['a']:,.0f}",
                f"{cycles['b']:,.0f}",
                f"{change:+,}" if change else "0",
                f"{share:+.1%}" if abs(share) >= 0.0005 else "",
            ]
        )
    return format_table([f"cycles by {title}", "A", "B", "change", "of A's total"], rows)


def _conclusions(comparison: Mapping[str, Any]) -> Iterator[str]:
    in_a, in_b = (_name_units(comparison[side]["units"]) for side in "ab")
    units = in_a if in_a == in_b else f"{in_a} in A and {in_b} in B"
    yield f"The cycles are those of {units}, without start-up."

    gain = comparison["speedup"]
    if gain == 1:
        yield "They take the same time."
    elif gain:
        yield (
            f"B is {gain:.3f} times as fast as A."
            if gain > 1
            else f"B takes {1 / gain:.3f} times as long as A."
        )

    cause, by_cause = next(iter(comparison["causes"].items()))
    phase, by_phase = next(iter(comparison["phases"].items()))
    if by_cause["change"]:
        yield (
            f"The largest changes are in the cause {cause} ({by_cause['change']:+,.0f}) "
            f"and the phase {phase} ({by_phase['change']:+,.0f})."
        )


def _name_units(units: Sequence[str]) -> str:
    return units[0] if len(units) == 1 else f"the mean of {units[0]} to {units[-1]}"


def _shorten(text: str) -> str:
    return text if len(text) <= 48 else text[:45] + "..."
