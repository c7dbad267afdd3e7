"""From what a user types, to one stored run."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cellsim.analysis.records import Record, asked, parse_record, read_lines, text
from cellsim.analysis.series import axes, place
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
    for key, wanted in _conditions(choice, {key for run in runs.values() for key in asked(run)}, path):
        values = {number: known[key] for number, run in runs.items() if key in (known := asked(run))}
        if not (runs := {number: runs[number] for number, value in values.items() if _is(value, wanted)}):
            there = ", ".join(list(dict.fromkeys(map(text, values.values())))[:12]) or "none"
            raise InputError(f"{path}: no such run has {key}={wanted}; the values there are {there}")
    if len(runs) > 1:
        differing = ", ".join(axes(place(list(runs.values()))))
        raise InputError(
            f"{name} is {len(runs)} runs, which differ in {differing}: "
            f"choose one, as {path}:NUMBER or {path}:KEY=VALUE,..."
        )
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


def _conditions(choice: str, keys: set[str], path: str) -> list[tuple[str, str]]:
    """A value may have commas of its own, and a problem's name may have equals signs too."""
    found: list[tuple[str, str]] = []
    for part in choice.split(",") if choice else ():
        key, equals, value = (word.strip() for word in part.partition("="))
        if equals and key.replace("-", "_") in keys:
            found.append((key.replace("-", "_"), value))
        elif found and (not equals or found[-1][0] == "problem"):
            found[-1] = found[-1][0], f"{found[-1][1]},{part.strip()}"
        elif equals:
            raise InputError(f"{path}: no run has an option or parameter {key!r}")
        else:
            raise InputError(f"choose a run as {path}:NUMBER or {path}:KEY=VALUE,..., not by {part!r}")
    return found


def _is(value: Any, wanted: str) -> bool:
    try:
        return text(value) == wanted or (not isinstance(value, bool) and value == float(wanted))
    except ValueError:
        return False
