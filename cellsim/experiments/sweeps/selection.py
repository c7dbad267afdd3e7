"""The stored run that a user names on the command line."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cellsim.analysis.records import Record, asked, format_value, parse_record, read_lines
from cellsim.analysis.series import axes, place
from cellsim.analysis.spread import median_runs
from cellsim.errors import InputError
from cellsim.experiments.sweeps.store import read_manifest, read_results
from cellsim.machine.parameter import parse_size


def stored_run(name: str) -> Record:
    """The record in `FILE.json`, or one record of a sweep: `DIR:NUMBER` or `DIR:spes=4,buffers=1`.

    A file with a record on each line may stand in place of the sweep's folder. Runs that differ only in
    their timing seed stand for their median run.
    """
    path, choice = _split(name)
    runs = stored_runs(Path(path))
    if re.fullmatch("[0-9]{1,9}", choice):
        if int(choice) not in runs:
            raise InputError(f"{path} has no run {choice}; they go from {min(runs)} to {max(runs)}")
        return runs[int(choice)]
    matching = list(runs.values())
    keys = {key for run in matching for key in asked(run)}
    for key, wanted in _conditions(choice, keys, path):
        candidates = [run for run in matching if key in asked(run)]
        matching = [run for run in candidates if _matches(asked(run)[key], wanted)]
        if not matching:
            values = dict.fromkeys(format_value(asked(run)[key]) for run in candidates)
            listed = ", ".join(list(values)[:12]) or "none"
            raise InputError(f"{path}: no such run has {key}={wanted}; the values there are {listed}")
    matching = list(median_runs(matching).values())
    if len(matching) > 1:
        raise InputError(
            f"{name} is {len(matching)} runs, which differ in {', '.join(axes(place(matching)))}: "
            f"choose one, as {path}:NUMBER or {path}:KEY=VALUE,..."
        )
    return matching[0]


def _split(name: str) -> tuple[str, str]:
    """The path, and the choice after it. Either may have colons of its own."""
    for end in (len(name), *(colon.start() for colon in re.finditer(":", name))):
        if os.path.exists(name[:end]):
            return name[:end], name[end + 1 :].strip()
    raise InputError(f"{format_value(name)}: no such file or folder")


def stored_runs(path: Path) -> Mapping[int, Record]:
    """The records in a folder or file, by line number."""
    runs: Mapping[int, Record] = {}
    if path.is_dir():
        read_manifest(path)
        runs, _ = read_results(path)
    else:
        try:
            record = parse_record(path.read_bytes(), str(path))
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        if record:
            return {1: record}
        if path.is_file():  # A pipe cannot be read twice.
            runs, _ = read_lines(path)
    if not runs:
        raise InputError(f"{path}: holds no record of a run, such as `cellsim solve --json` prints")
    return runs


def _conditions(choice: str, keys: set[str], path: str) -> list[list[str]]:
    """Split `KEY=VALUE,...` into pairs. A value may have commas, and a problem's name equals signs too."""
    conditions: list[list[str]] = []
    for part in choice.split(",") if choice else ():
        key, equals, value = map(str.strip, part.partition("="))
        if equals and key.replace("-", "_") in keys:
            conditions.append([key.replace("-", "_"), value])
        elif conditions and (not equals or conditions[-1][0] == "problem"):
            conditions[-1][1] += f",{part.strip()}"
        elif equals:
            raise InputError(f"{path}: no run has an option or parameter {key!r}")
        else:
            raise InputError(f"choose a run as {path}:NUMBER or {path}:KEY=VALUE,..., not by {part!r}")
    return conditions


def _matches(value: Any, wanted: str) -> bool:
    try:
        return format_value(value) == wanted or (not isinstance(value, bool) and value == parse_size(wanted))
    except ValueError:
        return False
