"""The whole answer in a run record, as tables and as files."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping
from typing import Any

from cellsim.analysis.rows import csv_text
from cellsim.errors import InputError
from cellsim.files import PathLike, write_text

Record = Mapping[str, Any]

_VECTORS = {
    "column": {"x": "value", "reduced_costs": "reduced cost", "ray_origin": "feasible value", "ray": "ray"},
    "row": {"activities": "activity", "duals": "dual", "farkas": "Farkas multiplier"},
}
_CSV_COLUMNS = {
    "value": ("x", "ray_origin", "activities"),
    "dual": ("reduced_costs", "duals"),
    "certificate": ("ray", "farkas"),
}


def tables(record: Record) -> Iterator[tuple[str, tuple[str, ...], list[tuple[str | float, ...]]]]:
    """The title, header and rows of a table for the columns and one for the rows, if they have values."""
    for kind, titles in _VECTORS.items():
        if present := {title: record[key] for key, title in titles.items() if record[key]}:
            statuses = record["basis"][f"{kind}s"].items()
            rows = [
                (name, status, *(vector[name] for vector in present.values())) for name, status in statuses
            ]
            yield f"{kind.title()}s", (kind, "status", *present), rows


def solution_format(path: PathLike) -> str:
    """`csv` or `json`, by the ending."""
    ending = os.path.splitext(path)[1].lower()
    if ending not in (".csv", ".json"):
        raise InputError(f"{os.fspath(path)}: the name of a solution file must end in .csv or .json")
    return ending[1:]


def write_solution(record: Record, path: PathLike) -> None:
    """JSON is the record itself. docs/solving.md describes the CSV."""
    if solution_format(path) == "json":
        return write_text(path, json.dumps(record, allow_nan=False, indent=1) + "\n")
    head = {"kind": "objective", "name": record["problem"], "status": record["status"]}
    rows = [head | dict.fromkeys(_CSV_COLUMNS) | {"value": record["objective"]}]
    for kind, own in _VECTORS.items():
        vectors = {
            title: record[key]
            for title, keys in _CSV_COLUMNS.items()
            for key in keys
            if key in own and record[key]
        }
        for name, status in (record["basis"] or {}).get(f"{kind}s", {}).items():
            values = {title: vectors.get(title, {}).get(name) for title in _CSV_COLUMNS}
            rows.append({"kind": kind, "name": name, "status": status} | values)
    write_text(path, csv_text(rows))
