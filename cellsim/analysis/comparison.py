"""Two runs side by side: which settings differ, and where the cycles moved."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from cellsim.analysis import caveats, records
from cellsim.analysis.records import Record, format_metric, format_value, mean_cycles, printable, settings
from cellsim.analysis.series import comparable, same_pivots, speedup
from cellsim.analysis.spread import ONE_RUN, depends_on_timing, spread_of
from cellsim.analysis.tables import Table, TableFormat, format_seconds, time_unit
from cellsim.analysis.times import clock_rate, clocks_differ, total_seconds
from cellsim.errors import InputError
from cellsim.machine.wording import quantity

_ABSENT = "-"
_RESULT_ROWS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "machine": ("machine", format_value),
    "layout": ("tableau", format_value),
    "status": ("status", format_value),
    "objective": ("objective", format_value),
    "iterations": ("iterations", "{:,}".format),
    "startup_cycles": ("start-up cycles", "{:,}".format),
    "solving_cycles": ("solving cycles", "{:,}".format),
    "solving_seconds": ("solving time", format_seconds),
    "total_seconds": ("time with start-up", format_seconds),
    "bottleneck": ("limit", format_value),
}
_CYCLE_ROWS = ("startup_cycles", "solving_cycles")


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
        "speedup_with_startup": speedup(a, b, total_seconds) if _same_problem(a, b) else None,
        "causes": changes("cycles"),
        "phases": changes("phases"),
        "notes": list(_notes(a, b)),
    }


def comparison_text(comparison: Mapping[str, Any], form: TableFormat = "text") -> str:
    """What `compare` gave, as tables and conclusions. Where the clocks differ, the tables are of time."""
    differences = [
        [name, *(quantity(name, values[side]) if side in values else _ABSENT for side in "ab")]
        for name, values in comparison["config"].items()
    ]
    scale = _scale(comparison)
    results = []
    for key, (title, shown) in _RESULT_ROWS.items():
        values = [comparison[side][key] for side in "ab"]
        if values != [None, None] and (scale.unit == "cycles" or key not in _CYCLE_ROWS):
            results.append([title, *(_ABSENT if value is None else shown(value) for value in values)])
    metrics = [comparison[side].get("metrics", {}) for side in "ab"]
    for name in metrics[0] | metrics[1]:
        results.append([name, *(format_metric(each.get(name)) or _ABSENT for each in metrics)])
    tables = [Table("", ["differs", "A", "B"], differences, [0])] if differences else []
    tables.append(Table("", ["result", "A", "B"], results, [0]))
    notes = [] if differences else ["The configurations are the same."]
    if comparison["causes"]:
        causes = scale.changes(comparison["causes"])
        phases = scale.changes(comparison["phases"])
        tables += [_table("cause", causes, scale), _table("phase", phases, scale)]
        notes += [*_conclusions(comparison, scale), *_largest_changes(causes, phases, scale)]
    tables[-1] = replace(tables[-1], notes=notes + comparison["notes"])
    return "\n\n".join(table.formatted(form) for table in tables)


_Changes = Mapping[str, Mapping[str, float]]


class _Scale(NamedTuple):
    """The unit of the tables, the length in it of a cycle of each run, and the decimals that are shown."""

    unit: str = "cycles"
    a: float = 1
    b: float = 1
    decimals: int = 0

    def changes(self, cycles: _Changes) -> _Changes:
        return _changes(
            {key: counts["a"] * self.a for key, counts in cycles.items()},
            {key: counts["b"] * self.b for key, counts in cycles.items()},
        )

    def amount(self, value: float) -> str:
        return f"{value:,.{self.decimals}f}"

    def change(self, value: float) -> str:
        return f"{value:+,.{self.decimals}f}" if round(value, self.decimals) else "0"


def _scale(comparison: Mapping[str, Any]) -> _Scale:
    a = comparison["a"]
    b = comparison["b"]
    if not comparison["causes"] or a["clock_rate"] == b["clock_rate"]:
        return _Scale()
    unit, size = time_unit(max(a["solving_seconds"], b["solving_seconds"]) / 10)
    return _Scale(unit, 1 / (a["clock_rate"] * size), 1 / (b["clock_rate"] * size), decimals=2)


def _same_problem(a: Record, b: Record) -> bool:
    return all(a.get(key) == b.get(key) for key in ("problem", "rows", "columns"))


def _summary(side: str, record: Record, unit: str | None) -> dict[str, Any]:
    if unit is not None and unit not in record["units"]:
        has = ", ".join(record["units"]) or "none"
        raise InputError(f"run {side} has no unit {unit!r}; it has {printable(has)}")
    keys = ("problem", "status", "objective", "iterations", "cycles", "startup_cycles")
    of_workload = records.subject_of(record) | {"metrics": record["metrics"]} if "metrics" in record else {}
    return {key: record.get(key) for key in keys} | {
        **of_workload,
        "solving_cycles": records.solving_cycles(record),
        "solving_seconds": records.solving_seconds(record),
        "total_seconds": total_seconds(record),
        "clock_rate": clock_rate(record),
        "machine": caveats.machine_of(record) or None,
        "layout": caveats.layout_name(record) or None,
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
    elif records.subject_of(a) != records.subject_of(b):
        yield "The workloads differ, so the work may differ as well as its speed."
    elif not same_pivots(a, b):
        yield "They made different pivots, so the work differs as well as its speed."
    yield from _seed_notes(a, b)
    if clocks_differ([a, b]):
        yield "The clocks differ, so times are compared, and not cycles."
    if caveats.layout(a) and caveats.layout(b) and caveats.layout(a) != caveats.layout(b):
        yield f"The tableau's layout differs: {caveats.layout_name(a)} in A, {caveats.layout_name(b)} in B."
    differing = list(_differences(a, b)) if _same_problem(a, b) else []
    # The effects of several settings may cancel, unless no count differs at all.
    if len(differing) == 1 or a["units"] == b["units"]:
        for name in differing:
            if reason := caveats.why_unchanged(name, a, b):
                yield f"{reason[0].upper()}{reason[1:]}."


def _seed_notes(a: Record, b: Record) -> Iterator[str]:
    """Whether the runs, or the sets of seeds that they stand for, can settle which is faster."""
    spread_a = spread_of(a)
    spread_b = spread_of(b)
    if spread_a is None or spread_b is None:
        if depends_on_timing(a) or depends_on_timing(b):
            yield ONE_RUN
        return
    yield (
        f"A is the median run of {len(a['seeds'])} timing seeds, which spread from {spread_a}, "
        f"and B is that of {len(b['seeds'])}, from {spread_b}."
    )
    if spread_a.overlaps(spread_b):
        yield "Those ranges overlap, so these runs cannot settle which is faster."


def _table(title: str, changes: _Changes, scale: _Scale) -> Table:
    total = {key: sum(amounts[key] for amounts in changes.values()) for key in ("a", "b", "change")}
    rows = []
    for name, amounts in [*changes.items(), ("total", total)]:
        share = amounts["change"] / (total["a"] or 1)
        rows.append(
            [
                name,
                scale.amount(amounts["a"]),
                scale.amount(amounts["b"]),
                scale.change(amounts["change"]),
                f"{share:+.1%}" if abs(share) >= 0.0005 else "",
            ]
        )
    return Table("", [f"{scale.unit} by {title}", "A", "B", "change", "of A's total"], rows, [0])


def _conclusions(comparison: Mapping[str, Any], scale: _Scale) -> Iterator[str]:
    in_a, in_b = (_name_units(comparison[side]["units"]) for side in "ab")
    units = in_a if in_a == in_b else f"{in_a} in A and {in_b} in B"
    yield f"The {'cycles' if scale.unit == 'cycles' else 'times'} are those of {units}, without start-up."

    gain = comparison["speedup"]
    if not gain:
        return
    yield "They take the same time." if gain == 1 else f"{_verdict(gain)}."
    whole_gain = comparison["speedup_with_startup"]
    start_a, start_b = (
        comparison[side]["total_seconds"] - comparison[side]["solving_seconds"] for side in "ab"
    )
    if not math.isclose(start_a, start_b, rel_tol=caveats.NEGLIGIBLE):
        disagree = " The two measures disagree." if (gain - 1) * (whole_gain - 1) < 0 else ""
        yield f"With start-up, whose cost is assumed, {_verdict(whole_gain)}.{disagree}"


def _verdict(gain: float) -> str:
    return (
        f"B is {gain:.3f} times as fast as A" if gain >= 1 else f"B takes {1 / gain:.3f} times as long as A"
    )


def _largest_changes(causes: _Changes, phases: _Changes, scale: _Scale) -> Iterator[str]:
    cause, by_cause = next(iter(causes.items()))
    phase, by_phase = next(iter(phases.items()))
    unit = "" if scale.unit == "cycles" else f" {scale.unit}"
    if by_cause["change"]:
        yield (
            f"The largest changes are in the cause {cause} ({scale.change(by_cause['change'])}{unit}) "
            f"and the phase {phase} ({scale.change(by_phase['change'])}{unit})."
        )


def _name_units(units: Sequence[str]) -> str:
    return units[0] if len(units) == 1 else f"the mean of {units[0]} to {units[-1]}"
