"""Stored runs: reading their records, and the figures that follow from one."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from cellsim.errors import InputError

SCHEMA = 1
FAILED = "failed"
"""The status of a point of a sweep that gave no result."""

Record = Mapping[str, Any]

_SHAPES = {"status": str, "config": dict, "units": dict, "cycles": int | None, "startup_cycles": int | None}


def as_records(runs: Any) -> list[Record]:
    """The records of a sweep, of a result or record, or of several."""
    if isinstance(runs, Mapping) or hasattr(runs, "to_dict"):
        runs = [runs]
    if isinstance(runs, str | bytes) or not isinstance(runs, Iterable):
        raise InputError(f"expected a sweep, results or their records, not {type(runs).__name__}")
    records = [run.to_dict() if hasattr(run, "to_dict") else run for run in runs]
    if not all(map(is_record, records)):
        raise InputError("expected a sweep, results or their records")
    return records


def is_record(value: Any) -> bool:
    """Whether `value` has what every run's record has."""
    if not isinstance(value, Mapping) or not all(
        key in value and isinstance(value[key], kind) for key, kind in _SHAPES.items()
    ):
        return False
    accounts = (
        unit.get(by) if isinstance(unit, dict) else None
        for unit in value["units"].values()
        for by in ("cycles", "phases")
    )
    return all(isinstance(each, dict) and all(type(n) is int for n in each.values()) for each in accounts)


def read_lines(path: Path) -> tuple[dict[int, dict[str, Any]], list[bytes]]:
    """The records of a file by line number, and its damaged lines. A last line cut short is neither."""
    try:
        lines = path.read_bytes().removeprefix(b"\xef\xbb\xbf").split(b"\n")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    records, damaged = {}, []
    for number, line in enumerate(lines, 1):
        if (record := parse_record(line, f"{path}:{number}")) is not None:
            records[number] = record
        elif line.strip() and number < len(lines):
            damaged.append(line)
    return records, damaged


def parse_record(data: bytes, place: str) -> dict[str, Any] | None:
    """None if `data` is no record. One from a later release is an error."""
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
    """Every option and machine parameter of a run, side by side."""
    config = dict(record["config"])
    parameters = config.pop("parameters", None) or {}
    return config | parameters


def asked(record: Record) -> dict[str, Any]:
    """The problem and the `settings`, by the names that a sweep was given: a machine file's, for one."""
    point = {name: value for name, value in (record.get("point") or {}).items() if value is not None}
    return {"problem": record.get("problem")} | settings(record) | point


def solving_cycles(record: Record) -> int | None:
    """The cycles without starting and stopping SPEs. None if the run was not on the chip."""
    return None if record["cycles"] is None else int(record["cycles"] - (record["startup_cycles"] or 0))


def solving_seconds(record: Record) -> float | None:
    """`solving_cycles` as time, in which machines of different clocks can be compared."""
    cycles, clock = solving_cycles(record), settings(record).get("chip.clock")
    return None if cycles is None or not clock else cycles / (clock * 1e9)


def working_units(record: Record) -> list[str]:
    """The SPEs, or the PPE's threads if the run used none."""
    return [name for name in record["units"] if name.startswith("spe")] or list(record["units"])


def mean_cycles(record: Record, by: str = "cycles", units: Sequence[str] | None = None) -> dict[str, float]:
    """The cycles of an average working unit by cause, or by `phases`, without start-up."""
    accounts = [record["units"][name][by] for name in (working_units(record) if units is None else units)]
    keys = dict.fromkeys(key for account in accounts for key in account if key != "startup")
    return {key: sum(account.get(key, 0) for account in accounts) / len(accounts) for key in keys}


def flops(record: Record) -> int | None:
    """The floating-point operations of all units."""
    return sum(unit.get("flops", 0) for unit in record["units"].values()) if record["units"] else None


def memory_bytes(record: Record) -> int | None:
    """Read and written."""
    traffic = record.get("traffic")
    return traffic["memory_bytes_read"] + traffic["memory_bytes_written"] if traffic else None


def memory_utilisation(record: Record) -> float | None:
    """The share of the solving cycles in which memory was busy. Its last writes can outlast the run."""
    cycles, traffic = solving_cycles(record), record.get("traffic")
    return min(1.0, traffic["memory_busy_cycles"] / cycles) if cycles and traffic else None


def ring_utilisations(record: Record) -> list[float]:
    """For each ring, the share of the packets that it could have carried during the solving cycles."""
    cycles, traffic = solving_cycles(record), record.get("traffic")
    if not cycles or not traffic:
        return []
    return [busy / (settings(record)["bus.ring_transfers"] * cycles) for busy in traffic["ring_busy_cycles"]]


def describe(record: Record) -> str:
    """A run in a few words: its point in its sweep, or else its problem."""
    return label(record.get("point") or {"problem": record.get("problem")})


def label(at: Mapping[str, Any]) -> str:
    """Values of some axes, as in `afiro, revised, 2 SPEs, memory.bandwidth=12.8`."""
    return ", ".join(_phrase(name, value) for name, value in at.items())


def text(value: Any) -> str:
    """A value as the command line takes it. Names from a user's file must not steer a terminal."""
    if isinstance(value, list | tuple):
        return f"[{','.join(map(text, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.12g}"
    word = "default" if value is None else str(value)
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in word)


def _phrase(name: str, value: Any) -> str:
    if value is not None and name in ("problem", "method", "machine", "precision", "pricing"):
        return text(value)
    if isinstance(value, int) and name in ("spes", "buffers"):
        noun = "SPE" if name == "spes" else "buffer"
        return f"{value} {noun}{'s' * (value != 1)}" if value else "PPE alone"
    return f"{name}={text(value)}"
