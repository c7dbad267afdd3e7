"""`cellsim rerun`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from cellsim.cli.options import JsonOption, WorkersOption
from cellsim.cli.output import print_json, prints_as_notices, working

if TYPE_CHECKING:
    from cellsim.experiments.rerun import Repetition

_MOST_ROWS = 40


def rerun(
    stored: Annotated[
        str, typer.Argument(metavar="RECORD.json|DIR", help="A record from --json, or a sweep's folder.")
    ],
    named: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[WORKLOAD]...",
            help="Your own workload as FILE.py:NAME, or a problem's file that has moved.",
        ),
    ] = None,
    workers: WorkersOption = None,
    json: JsonOption = False,
) -> None:
    """Repeat stored runs, and list each cycle count and answer that differs. The status is 1 if any does."""
    from cellsim.experiments import (
        rerun as experiment,  # It is slow to import, and `--help` does not need it.
    )

    with prints_as_notices(json), working():
        repetitions = experiment.rerun(stored, named or (), workers)
    repeats = not any(each.differences for each in repetitions)
    if json:
        runs = [vars(each) | {"differences": [d._asdict() for d in each.differences]} for each in repetitions]
        print_json({"schema": 1, "repeats": repeats, "runs": runs})
    else:
        print(_as_text(repetitions))
    if not repeats:
        raise typer.Exit(1)


def _as_text(repetitions: list[Repetition]) -> str:
    from cellsim.analysis.records import plural, printable
    from cellsim.analysis.tables import Table

    sections = [
        printable(note) for note in dict.fromkeys(note for each in repetitions for note in each.notes)
    ]
    differing = [each for each in repetitions if each.differences]
    for each in differing:
        rows = [(key, _cell(stored), _cell(now)) for key, stored, now in each.differences]
        table = Table("", [each.run, "stored", "now"], rows[:_MOST_ROWS], left=[0]).as_text()
        hidden = len(rows) - _MOST_ROWS
        sections.append(f"{table}\n... and {hidden:,} more; --json gives them all" if hidden > 0 else table)
    runs = plural(len(repetitions), "run")
    if differing:
        sections.append(f"Of {runs}, {len(differing)} did not repeat.")
    else:
        sections.append(f"Everything repeats: every cycle count and answer of {runs}.")
    return "\n\n".join(sections)


def _cell(value: object) -> object:
    """A float has all its digits, since the last may be the one that differs."""
    if isinstance(value, dict):
        return f"{len(value)} values"
    if isinstance(value, float):
        return repr(value)
    return "-" if value is None else value


rerun.examples = (  # type: ignore[attr-defined]
    "cellsim rerun record.json",
    "cellsim rerun scaling mine.py:saxpy",
)
