"""Records as flat rows, for a spreadsheet or a data frame."""

from __future__ import annotations

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any

from cellsim.analysis import records
from cellsim.analysis.records import Record, format_value
from cellsim.analysis.series import axes, baseline, efficiency, place, series_along, speedup
from cellsim.analysis.tables import spreadsheet_text
from cellsim.analysis.times import total_seconds

Row = dict[str, Any]

_FIRST_COLUMNS = ("status", "error", "objective", "iterations", "cycles", "startup_cycles")
_NOT_COLUMNS = ("schema", "problem", "point_id")


def flat_rows(runs: Sequence[Record]) -> list[Row]:
    """A row for each record, all with the same columns. docs/sweeps.md defines the columns."""
    points = place(runs)
    varied = [*axes(points), *(points[0].tied if points else ())]
    baselines = {
        point: baseline(series, "spes") for series in series_along(points, "spes") for point in series
    }
    rows = []
    for number, point in enumerate(points, 1):
        record = point.record
        base = baselines.get(point)
        results = _results(record, base.record if base else None)
        asked = records.asked(record)
        leading = {
            name: asked.get(name, point.at.get(name)) for name in [*records.subject_of(record), *varied]
        }
        others = {name: value for name, value in asked.items() if name != "problem"}
        if "metrics" in record:  # A workload's option may have the name of a result, such as `cycles`.
            leading = _apart(leading, ["point", *results])
            others = _apart(others, ["point", *results])
        rows.append({"point": number} | leading | results | others)
    columns = dict.fromkeys(name for row in rows for name in row)
    return [{name: _cell(row.get(name)) for name in columns} for row in rows]


def csv_text(rows: Sequence[Row]) -> str:
    """Rows as CSV. Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    stream = io.StringIO()
    lines = [list(rows[0]), *(row.values() for row in rows)] if rows else []
    csv.writer(stream).writerows(map(_csv_cell, line) for line in lines)
    return stream.getvalue()


def _results(record: Record, base: Record | None) -> Row:
    """The columns that a run gave. `base` is the baseline of its speed-up."""
    is_solve = "metrics" not in record
    row = {name: record.get(name) for name in _FIRST_COLUMNS if is_solve or name in ("error", *record)}
    row |= _prefixed("metrics", record.get("metrics") or {})
    row |= _derived(record, base)
    if is_solve:
        row["problem_name"] = record.get("problem")
    row |= {name: value for name, value in _scalars(record).items() if name not in _NOT_COLUMNS}
    return row | _counters(record)


def _apart(options: Row, taken: Sequence[str]) -> Row:
    return {f"option.{name}" if name in taken else name: value for name, value in options.items()}


def _derived(record: Record, base: Record | None) -> Row:
    seconds = records.solving_seconds(record)
    bottleneck = record.get("bottleneck") or {}

    def billions_a_second(count: int | None) -> float | None:
        return count / seconds / 1e9 if seconds and count is not None else None

    return {
        "solving_cycles": records.solving_cycles(record),
        "solving_seconds": seconds,
        "speedup": speedup(base, record) if base else None,
        "efficiency": efficiency(base, record) if base else None,
        "speedup_with_startup": speedup(base, record, total_seconds) if base else None,
        "baseline_spes": records.spe_count(base) if base else None,
        "bottleneck": bottleneck.get("resource"),
        **_prefixed("alone", bottleneck.get("bounds", {})),
        "flops": records.flops(record),
        "gflops": billions_a_second(records.flops(record)),
        "memory_gb_per_s": billions_a_second(records.memory_bytes(record)),
        "memory_utilisation": records.memory_utilisation(record),
        "ring_utilisation": records.mean_ring_utilisation(record),
    }


def _counters(record: Record) -> Row:
    row: Row = {}
    for group in ("counts", "ratios", "traffic", "cost"):
        row |= _prefixed(group, record.get(group) or {})
    row |= _prefixed("cause", records.mean_cycles(record))
    return row | _prefixed("phase", records.mean_cycles(record, "phases"))


def _prefixed(prefix: str, values: Mapping[str, Any]) -> Row:
    return {f"{prefix}.{name}": value for name, value in _scalars(values).items()}


def _scalars(values: Mapping[str, Any]) -> Row:
    return {name: value for name, value in values.items() if isinstance(value, int | float | str)}


def _cell(value: Any) -> Any:
    return format_value(value) if isinstance(value, list | dict) else value


def _csv_cell(cell: Any) -> Any:
    return spreadsheet_text(cell) if isinstance(cell, str) else cell
