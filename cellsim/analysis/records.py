"""Records of runs: how they are read, the figures that follow from one, and the words that name one."""

from __future__ import annotations

import codecs
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any

from cellsim.errors import InputError
from cellsim.machine.wording import name_of, quantity

SCHEMA = 1
FAILED = "failed"
"""The status of a point of a sweep that gave no result."""

Record = Mapping[str, Any]

_REQUIRED = {"status": str, "config": dict, "units": dict, "cycles": int | None, "startup_cycles": int | None}


def plain(value: Any) -> Any:
    """A value as JSON has it, without dataclasses, tuples or infinities."""
    if is_dataclass(value):
        return plain(vars(value))
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def is_record(value: Any) -> bool:
    """Whether `value` has the keys that every run's record has, with values of the right types."""
    return (
        isinstance(value, Mapping)
        and all(key in value and isinstance(value[key], kind) for key, kind in _REQUIRED.items())
        and all(
            _has_counts(unit, "cycles") and _has_counts(unit, "phases") for unit in value["units"].values()
        )
    )


def _has_counts(unit: Any, key: str) -> bool:
    counts = unit.get(key) if isinstance(unit, dict) else None
    return isinstance(counts, dict) and all(type(count) is int for count in counts.values())


def read_lines(path: Path) -> tuple[dict[int, dict[str, Any]], list[bytes]]:
    """A file's records by line number, and its damaged lines. An unfinished last line is ignored."""
    try:
        lines = path.read_bytes().removeprefix(codecs.BOM_UTF8).split(b"\n")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    records = {}
    damaged = []
    for number, line in enumerate(lines, 1):
        if record := parse_record(line, f"{path}:{number}"):
            records[number] = record
        elif line.strip() and number < len(lines):
            damaged.append(line)
    return records, damaged


def parse_record(data: bytes, place: str) -> dict[str, Any] | None:
    """The record in `data`, or None if it holds none. A record in another release's format is an error."""
    try:
        value = json.loads(data, parse_constant=lambda _: None)
    except (ValueError, RecursionError):
        return None
    if isinstance(value, dict) and value.get("schema", SCHEMA) != SCHEMA:
        raise InputError(
            f"{place}: its format is {value['schema']!r}, and this release reads format {SCHEMA}"
        )
    return value if is_record(value) else None


def settings(record: Record) -> dict[str, Any]:
    """Every option and machine parameter of a run, in one dictionary."""
    config = dict(record["config"])
    parameters = config.pop("parameters", None) or {}
    return config | parameters


def asked(record: Record) -> dict[str, Any]:
    """The problem and the `settings`. A swept value is as the user gave it, such as a machine file's name."""
    point = {name: value for name, value in (record.get("point") or {}).items() if value is not None}
    return {"problem": record.get("problem")} | settings(record) | subject_of(record) | point


def subject_of(record: Record) -> dict[str, Any]:
    """What was run, as in `{"problem": "afiro"}` or `{"workload": "triad"}`. A bare `Run` has neither."""
    if "metrics" not in record:
        return {"problem": record.get("problem")}
    word = record["config"].get("workload")
    return {"workload": word.rpartition(":")[2]} if word else {}


def spe_count(record: Record) -> int:
    """The number of SPEs that a run was given, or else the number that it used."""
    given = record["config"].get("spes")
    return given if isinstance(given, int) else sum(name.startswith("spe") for name in record["units"])


def solving_cycles(record: Record) -> int | None:
    """The cycles without starting and stopping SPEs, or None if the run was not on the chip."""
    return None if record["cycles"] is None else int(record["cycles"] - (record["startup_cycles"] or 0))


def solving_seconds(record: Record) -> float | None:
    """The `solving_cycles` as time, in which machines with different clocks can be compared."""
    cycles = solving_cycles(record)
    clock = settings(record).get("chip.clock")
    return None if cycles is None or not clock else cycles / (clock * 1e9)


def working_units(record: Record) -> list[str]:
    """The SPEs, or the PPE's threads if the run used no SPE."""
    return [name for name in record["units"] if name.startswith("spe")] or list(record["units"])


def mean_cycles(record: Record, by: str = "cycles", units: Sequence[str] | None = None) -> dict[str, float]:
    """The mean cycles of `units`, or of the working units, by cause or by `phases`, without start-up."""
    counts = [record["units"][name][by] for name in units or working_units(record)]
    keys = dict.fromkeys(key for unit in counts for key in unit if key != "startup")
    return {key: sum(unit.get(key, 0) for unit in counts) / len(counts) for key in keys}


def metric_names(runs: Iterable[Record]) -> list[str]:
    """The names of the workloads' own figures in some records."""
    return list(dict.fromkeys(name for run in runs for name in run.get("metrics") or ()))


def metric(record: Record, name: str) -> float | None:
    """One of a workload's own figures, if the run has it."""
    value: float | None = (record.get("metrics") or {}).get(name)
    return value


def flops(record: Record) -> int | None:
    """The floating-point operations of all units."""
    return sum(unit.get("flops", 0) for unit in record["units"].values()) if record["units"] else None


def memory_bytes(record: Record) -> int | None:
    """The bytes read from main memory and written to it."""
    traffic = record.get("traffic")
    return traffic["memory_bytes_read"] + traffic["memory_bytes_written"] if traffic else None


def memory_utilisation(record: Record) -> float | None:
    """The share of the solving cycles in which memory was busy. Its last writes can outlast the run."""
    cycles = solving_cycles(record)
    if not cycles or not record.get("traffic"):
        return None
    return min(1.0, float(record["traffic"]["memory_busy_cycles"] / cycles))


def ring_utilisations(record: Record) -> list[float]:
    """For each ring, the share of its capacity that was used during the solving cycles."""
    cycles = solving_cycles(record)
    if not cycles or not record.get("traffic"):
        return []
    capacity = settings(record)["bus.ring_transfers"] * cycles
    return [busy / capacity for busy in record["traffic"]["ring_busy_cycles"]]


def mean_ring_utilisation(record: Record) -> float | None:
    """The share of all the rings' capacity that was used during the solving cycles."""
    rings = ring_utilisations(record)
    return sum(rings) / len(rings) if rings else None


def describe(record: Record) -> str:
    """A run in a few words: its point in its sweep, or else what was run."""
    return label(record.get("point") or subject_of(record))


def label(values: Mapping[str, Any]) -> str:
    """Some settings in words, as in `afiro, revised, 2 SPEs, local store 128 KiB`."""
    return ", ".join(_phrase(name, value) for name, value in values.items())


def _phrase(name: str, value: Any) -> str:
    if value is not None and name in ("problem", "workload", "method", "machine", "precision", "pricing"):
        return format_value(value)
    if isinstance(value, int) and name in ("spes", "buffers"):
        return plural(value, "SPE" if name == "spes" else "buffer") if value else "PPE alone"
    return printable(f"{name_of(name)} {quantity(name, value)}")


def plural(count: int, noun: str) -> str:
    """A count and its noun, as in `1 run` and `2 runs`."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def format_value(value: Any) -> str:
    """A setting's value as the command line takes it."""
    if isinstance(value, list | tuple):
        return f"[{','.join(map(format_value, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.12g}"
    return "default" if value is None else printable(str(value))


def format_metric(value: float | None) -> str:
    """A workload's own figure: a count in full, and anything else to five digits."""
    if value is None:
        return ""
    return f"{value:,}" if isinstance(value, int) else f"{value:,.5g}"


def printable(text: str) -> str:
    """Text with its control characters escaped, so that a name in a user's file cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
