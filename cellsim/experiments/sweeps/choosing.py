"""From what a user types, to one stored run."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cellsim.analysis.records import Record, describe, parse_record, read_lines, settings, text
from cellsim.errors import InputError
from cellsim.experiments.sweeps.store import RESULTS, read_manifest


def stored_run(name: str) -> Record:
    """`FILE.json`; or a sweep's folder or a file of lines, with `:NUMBER` or `:spes=4,buffers=1` after it."""
    cuts = [len(name), *(match.start() for match in re.finditer(":", name))]
    cut = next((cut for cut in cuts if os.path.exists(name[:cut])), None)
    if cut is None:
        raise InputError(f"{text(name)}: no such file or folder")
    path, choice = name[:cut], name[cut + 1 :].strip()
    runs = _runs(Path(path))
    if re.fullmatch("[0-9]{1,9}", choice):
        if int(choice) not in runs:
            raise InputError(f"{path} has no run {choice}; they go from {min(runs)} to {max(runs)}")
        return runs[int(choice)]
    for condition in re.split(r",(?= *[a-z_.0-9-]+ *=)(?! *(?:seed|density) *=)", choice) if choice else ():
        key, equals, wanted = (part.strip() for part in condition.partition("="))
        if not equals:
            raise InputError(f"choose a run as {path}:NUMBER or {path}:KEY=VALUE,..., not by {condition!r}")
        runs = _having(runs, key.replace("-", "_"), wanted, path)
    if len(runs) > 1:
        some = "; ".join(f"{number} is {describe(run)}" for number, run in list(runs.items())[:2])
        raise InputError(f"{name} is {len(runs)} runs: choose one, as {path}:NUMBER or by KEY=VALUE ({some})")
    return next(iter(runs.values()))


def _runs(path: Path) -> Mapping[int, Record]:
    if path.is_dir():
        read_manifest(path)
        runs: Mapping[int, Record] = read_lines(path / RESULTS)[0] if (path / RESULTS).exists() else {}
    else:
        try:
            data = path.read_bytes()
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        whole = parse_record(data, str(path))
        runs = {1: whole} if whole else read_lines(path)[0] if path.is_file() else {}
    if not runs:
        raise InputError(f"{path}: holds no record of a run, such as `cellsim solve --json` prints")
    return runs


def _having(runs: Mapping[int, Record], key: str, wanted: str, path: str) -> dict[int, Record]:
    values: dict[int, Any] = {}
    for number, run in runs.items():
        known = {"problem": run.get("problem")} | settings(run)
        known |= {name: value for name, value in (run.get("point") or {}).items() if value is not None}
        if key in known:
            values[number] = known[key]
    if not values:
        raise InputError(f"{path}: no run has an option or parameter {key!r}")
    if not (chosen := {number: runs[number] for number, value in values.items() if _is(value, wanted)}):
        there = ", ".join(list(dict.fromkeys(map(text, values.values())))[:12])
        raise InputError(f"{path}: no such run has {key}={wanted}; there are {there}")
    return chosen


def _is(value: Any, wanted: str) -> bool:
    try:
        return text(value) == wanted or (not isinstance(value, bool) and value == float(wanted))
    except ValueError:
        return False
