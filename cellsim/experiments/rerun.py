"""Repeat stored runs, and list every cycle count and answer that differs. The manual is docs/sweeps.md."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from cellsim.analysis.records import FAILED, Record, describe
from cellsim.errors import InputError
from cellsim.experiments.subjects.function import FunctionWorkload
from cellsim.experiments.subjects.loader import shipped_names
from cellsim.experiments.subjects.lookup import problem_kinds, subject_of, workload_of
from cellsim.experiments.subjects.subject import Subject
from cellsim.experiments.sweeps.plan import run_all
from cellsim.experiments.sweeps.selection import stored_runs

_ANSWER = ("status", "objective", "objective_exact", "x", "farkas", "ray", "iterations", "pivot_digest")
_COMPARED = (*_ANSWER, "metrics", "stops", "cycles", "startup_cycles", "refinement_cycles")


class Difference(NamedTuple):
    """A key of a record whose value in the repetition is not the stored one."""

    key: str
    stored: Any
    now: Any


@dataclass(frozen=True)
class Repetition:
    """One stored run beside its repetition."""

    run: str
    differences: list[Difference]
    notes: list[str]
    """What the stored record lacks, and what is known to have changed since."""


def rerun(path: str, words: Sequence[str] = (), workers: int | None = None) -> list[Repetition]:
    """Repeat the run in a record's file, or those of a sweep's folder, that did not fail.

    `words` name problems or workloads in place of the stored names. A user's Python file is imported only
    if it is named there, so that a record from elsewhere cannot run code.
    """
    records = [record for record in stored_runs(Path(path)).values() if record["status"] != FAILED]
    if not records:
        raise InputError(f"{path} has no run that gave a result")
    finder = _Finder(Path(path), words)
    subjects = [finder.subject_for(record) for record in records]
    expected = [subject.repeatable(record) for subject, record in zip(subjects, records, strict=True)]
    tasks = [
        (subject, subject.configure(**record["config"]))
        for subject, record in zip(subjects, expected, strict=True)
    ]
    return [
        Repetition(describe(stored), list(_differences(stored, now)), list(_notes(stored, now)))
        for stored, now in zip(expected, run_all(tasks, workers), strict=True)
    ]


class _Finder:
    """Finds what a stored record ran."""

    def __init__(self, path: Path, words: Sequence[str]) -> None:
        self._folders = [Path(), path.parent, path]
        self._given = [subject_of(word) for word in words]
        self._found: dict[str, Subject] = {}

    def subject_for(self, record: Record) -> Subject:
        is_workload = "metrics" in record
        word = record["config"].get("workload") if is_workload else _problem_word(record)
        if not isinstance(word, str):
            raise InputError("the record does not say what was run")
        if word not in self._found:
            self._found[word] = self._find(word, is_workload)
        return self._found[word]

    def _find(self, word: str, is_workload: bool) -> Subject:
        candidates = [each for each in self._given if (each.noun == "workload") == is_workload]
        for subject in candidates:
            if os.path.basename(subject.word) == os.path.basename(word) or subject.label == word:
                return subject
        if len(candidates) == 1 and not self._found:
            return candidates[0]
        if is_workload and FunctionWorkload.claims(word) and word not in shipped_names():
            raise InputError(
                f"the run is of your own workload {word!r}, and a record is not trusted to import a file; "
                "name that workload after the record"
            )
        places = [word, *(str(folder / word) for folder in self._folders[1:])]
        if is_workload:
            return workload_of(next(filter(os.path.isfile, places), word))
        for kind in problem_kinds():
            if found := kind.find(places):
                return found
        raise InputError(f"the problem {word!r} cannot be found; name its file after the record")


def _problem_word(record: Record) -> Any:
    """An early record has only the problem's own name, or its label in a sweep."""
    provenance = record.get("provenance") or {}
    return provenance.get("input") or (record.get("point") or record).get("problem")


def _differences(stored: Record, now: Record) -> Iterator[Difference]:
    if now["status"] == FAILED:
        yield Difference("status", stored["status"], f"{FAILED}: {now['error']}")
        return
    for key in _COMPARED:
        if key in stored:
            yield from _compare(key, stored[key], now.get(key))
    for name, unit in stored["units"].items():
        new_unit = now["units"].get(name, {})
        for key in ("cycles", "phases"):
            yield from _compare(f"{name}.{key}", _nonzero(unit[key]), _nonzero(new_unit.get(key, {})))


def _compare(key: str, stored: Any, now: Any) -> Iterator[Difference]:
    if isinstance(stored, Mapping) and isinstance(now, Mapping):
        for name in {**stored, **now}:
            yield from _compare(f"{key}.{name}", stored.get(name), now.get(name))
    elif stored != now:
        yield Difference(key, stored, now)


def _nonzero(counts: Mapping[str, int]) -> dict[str, int]:
    return {name: count for name, count in counts.items() if count}


def _notes(stored: Record, now: Record) -> Iterator[str]:
    before = stored.get("provenance")
    after = now.get("provenance")
    if not before:
        yield (
            "The record has no command, version of the code or hash of its input, "
            "so a change in those cannot be told."
        )
    elif after:
        if before.get("sha256") != after["sha256"]:
            yield f"{after['input']} is not the input that was run: its hash differs."
        if before.get("version") != after["version"]:
            yield f"The code was version {before.get('version')}, and is now {after['version']}."
    missing = (now["config"].get("parameters") or {}).keys() - (
        stored["config"].get("parameters") or {}
    ).keys()
    if missing:
        yield f"The record lacks {len(missing)} of the machine's parameters, which have their defaults."
