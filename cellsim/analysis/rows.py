"""Records as flat rows, for a spreadsheet, a data frame, a terminal or a notebook."""

from __future__ import annotations

import csv
import html
import io
from collections.abc import Mapping, Sequence
from typing import Any

from cellsim.analysis import records as stored
from cellsim.analysis.records import Record, text
from cellsim.analysis.series import axes, baseline, efficiency, place, series_along, spe_count, speedup

Row = dict[str, Any]

_FIRST = ("status", "error", "objective", "iterations", "cycles", "startup_cycles")
_NOT_COLUMNS = ("schema", "problem", "point_id")
_FORMULA = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")
_BRIEF = {
    "iterations": ("iterations", "{:,}"),
    "objective": ("objective", "{:.10g}"),
    "solving_cycles": ("solving cycles", "{:,}"),
    "speedup": ("speed-up", "{:.2f}"),
    "efficiency": ("efficiency", "{:.0%}"),
    "bottleneck": ("limit", "{}"),
}


def flat_rows(records: Sequence[Record]) -> list[Row]:
    """A row for each record, all with the same columns. docs/sweeps.md defines them."""
    runs = place(records)
    varied = list(axes(runs))
    bases = {id(run): baseline(series, "spes") for series in series_along(runs, "spes") for run in series}
    rows = []
    for number, run in enumerate(runs, 1):
        record, base = run.record, bases.get(id(run))
        config = stored.asked(record)
        row = {"point": number, "problem": config.pop("problem")}
        row |= {name: config.get(name, run.at.get(name)) for name in varied if name != "problem"}
        row |= {name: record.get(name) for name in _FIRST}
        row |= _derived(record, base.record if base else None) | {"problem_name": record.get("problem")}
        row |= {name: value for name, value in _scalars(record).items() if name not in _NOT_COLUMNS}
        rows.append(row | _counters(record) | config)
    columns = dict.fromkeys(name for row in rows for name in row)
    return [{name: _cell(row.get(name)) for name in columns} for row in rows]


def csv_text(rows: Sequence[Row]) -> str:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    stream = io.StringIO()
    lines = [list(rows[0]), *(row.values() for row in rows)] if rows else []
    csv.writer(stream).writerows([_inert(cell) for cell in line] for line in lines)
    return stream.getvalue()


def brief_table(records: Sequence[Record]) -> tuple[list[str], list[list[str]], list[int]]:
    """The few columns that a reader wants first: the header, the rows, and which columns hold words."""
    runs, rows = place(records), flat_rows(records)
    varied = axes(runs)
    shown = {name: form for name, form in _BRIEF.items() if any(row.get(name) is not None for row in rows)}
    header = ["#", *varied, "status", *(title for title, _ in shown.values())]
    cells = [
        [
            str(row["point"]),
            *(text(run.at[name]) if name in run.at else "" for name in varied),
            text(row["status"]),
            *("" if row[name] is None else form.format(row[name]) for name, (_, form) in shown.items()),
        ]
        for run, row in zip(runs, rows, strict=True)
    ]
    words = {"status", "limit", *(name for name, values in varied.items() if isinstance(values[0], str))}
    return header, cells, [number for number, title in enumerate(header) if title in words]


def html_table(header: Sequence[str], rows: Sequence[Sequence[str]], left: Sequence[int]) -> str:
    """A table for a notebook."""

    def line(tag: str, cells: Sequence[str]) -> str:
        sides = ("left" if number in left else "right" for number in range(len(cells)))
        parts = (
            f'<{tag} style="text-align: {side}">{html_text(cell)}</{tag}>'
            for side, cell in zip(sides, cells, strict=True)
        )
        return f"<tr>{''.join(parts)}</tr>"

    body = "\n".join(line("td", row) for row in rows)
    return f"<table>\n<thead>{line('th', header)}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"


def html_text(words: str) -> str:
    """A notebook typesets what stands between two dollar signs, unless they are in different elements."""
    return html.escape(words).replace("$", "<span>$</span>")


def _derived(record: Record, base: Record | None) -> Row:
    seconds, flops, moved = stored.solving_seconds(record), stored.flops(record), stored.memory_bytes(record)
    rings, limit = stored.ring_utilisations(record), record.get("bottleneck") or {}
    return {
        "solving_cycles": stored.solving_cycles(record),
        "solving_seconds": seconds,
        "speedup": base and speedup(base, record),
        "efficiency": base and efficiency(base, record),
        "baseline_spes": base and spe_count(base),
        "bottleneck": limit.get("resource"),
        **{f"alone.{name}": cycles for name, cycles in limit.get("bounds", {}).items()},
        "flops": flops,
        "gflops": flops / seconds / 1e9 if seconds and flops is not None else None,
        "memory_gb_per_s": moved / seconds / 1e9 if seconds and moved is not None else None,
        "memory_utilisation": stored.memory_utilisation(record),
        "ring_utilisation": sum(rings) / len(rings) if rings else None,
    }


def _counters(record: Record) -> Row:
    row = {
        f"{group}.{name}": value
        for group in ("counts", "ratios", "traffic")
        for name, value in _scalars(record.get(group) or {}).items()
    }
    for prefix, by in (("cause", "cycles"), ("phase", "phases")):
        row |= {f"{prefix}.{name}": cycles for name, cycles in stored.mean_cycles(record, by).items()}
    return row


def _scalars(values: Mapping[str, Any]) -> Row:
    return {name: value for name, value in values.items() if isinstance(value, int | float | str)}


def _cell(value: Any) -> Any:
    return text(value) if isinstance(value, list | dict) else value


def _inert(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    cell = text(cell)
    return f"'{cell}" if cell.lstrip().startswith(_FORMULA) else cell
