"""The sections that set the model beside published figures: of real hardware, and of the papers."""

import json
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

from page import table
from runs import DATA, ROOT, MissingFilesError, Scope, in_parallel, progress, references


def cellsim(*words: str) -> dict[str, Any]:
    """The record that a command prints. Exit status 1 is a finding, which the record describes."""
    run = subprocess.run([sys.executable, "-m", "cellsim", *words, "--json"], capture_output=True, text=True)
    if not run.stdout:
        raise RuntimeError(run.stderr)
    progress(f"  cellsim {' '.join(words)}")
    return json.loads(run.stdout)


def _errors(errors: dict[str, Any]) -> str:
    return f"{errors['mean']:.1%} ({errors['count']})" if errors["count"] else ""


def _measurement(row: dict[str, Any]) -> tuple[str, ...]:
    hardware = f"{row['hardware']:.5g}"
    if row["published"]:
        hardware += f" (published: {row['published']:.5g})"
    if row["error"] is None:
        hardware = f"{row['kind']} {hardware}"
        error = "holds" if row["holds"] else "fails"
    else:
        error = f"{row['error']:+.1%}"
    role = row["role"].replace("_", " ")
    return row["id"], row["what"], f"{row['model']:.5g}", hardware, row["unit"], error, row["source"], role


def validation(scope: Scope) -> Iterator[str]:
    picture = "images/validation.png"
    record = cellsim("validate", *scope.pick([], ["--plot", str(ROOT / "docs" / picture)]))
    total = record["total"]
    held_out = total["by_role"]["held_out"]
    yield (
        "`cellsim validate` reruns measurements that others took on real Cells, each on the preset of its "
        f"machine. On the {held_out['count']} rows that were held out of the fit, the arithmetic mean of the "
        f"absolute error is {held_out['mean']:.1%} and the worst is {held_out['worst']:.1%}. Over all "
        f"{total['errors']['count']} values, the mean is {record['mean_error']:.1%} and the worst is "
        f"{record['worst_error']:.1%}. [Validation](validation.md) has the method and the sources."
    )
    yield f"![The model against the hardware, and the errors of each group]({picture})\n"
    yield "Each mean absolute error is followed by the number of its rows."
    summaries = [
        (
            each["name"],
            *map(_errors, (*each["by_role"].values(), each["errors"])),
            f"{each['errors']['worst']:.1%}",
        )
        for each in (*record["groups"], total)
    ]
    yield table(("Group", "Fitted", "Held out", "Not fitted", "All", "Worst"), summaries)
    header = "Id", "Measurement", "Model", "Hardware", "Unit", "Error", "Source", "Role"
    yield table(header, map(_measurement, record["rows"]), left=(0, 1, 4, 6, 7))


def _reproduce(name: str, flags: list[str]) -> dict[str, Any]:
    return cellsim("reproduce", name, "--problems", str(DATA), *flags)["experiments"][0]


def papers(scope: Scope) -> Iterator[str]:
    references()
    every = [each["name"] for each in cellsim("reproduce", "--list")["experiments"]]
    names = scope.pick(["thesis-stalls"], every)
    flags = scope.pick([], [], ["--long"])
    experiments = in_parallel(_reproduce, names[::-1], [flags] * len(names))[::-1]  # the last take longest
    if missing := sorted({name for each in experiments for name in each["missing"]}):
        raise MissingFilesError(f"{', '.join(missing)} must be among the public problems")
    yield (
        f"These are the verdicts of `{' '.join(['cellsim reproduce', *flags])}` on {len(names)} of its "
        f"{len(every)} experiments. The command also prints the figures for each problem, the test of each "
        "claim, and how the machines differ. Cycles leave out start-up unless a row says otherwise. "
        "[Reproducing the papers](reproducing.md) describes the experiments."
    )
    rows = []
    for experiment in experiments:
        label = f"`{experiment['name']}`" + (", an analogue" if experiment["analogue"] else "")
        for claim in experiment["claims"]:
            rows.append((label, claim["says"], claim["evidence"], claim["verdict"]))
            label = ""
    yield table(("Experiment", "The paper", "Here", "Verdict"), rows, left=range(4))
    for experiment in experiments:
        for name, reason in experiment["failed"].items():
            yield f"`{experiment['name']}` left out {name}, because {reason}."
