"""The sections that set the model beside published figures: of real hardware, and of the papers."""

import json
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

from page import table
from runs import DATA, MissingFilesError, Scope, in_parallel, progress, references


def cellsim(*words: str) -> dict[str, Any]:
    """The record that a command prints. Exit status 1 is a finding, which the record describes."""
    run = subprocess.run([sys.executable, "-m", "cellsim", *words, "--json"], capture_output=True, text=True)
    if not run.stdout:
        raise RuntimeError(run.stderr)
    progress(f"  cellsim {' '.join(words)}")
    return json.loads(run.stdout)


def validation(scope: Scope) -> Iterator[str]:
    record = cellsim("validate")
    rows = []
    for row in record["rows"]:
        hardware = f"{row['hardware']:.4g}"
        if row["error"] is None:
            hardware = f"{row['kind']} {hardware}"
            error = "holds" if row["holds"] else "fails"
        else:
            error = f"{row['error']:+.1%}"
        figures = f"{row['model']:.4g}", hardware, row["unit"], error
        rows.append((row["id"], row["what"], *figures, row["source"], "yes" if row["fitted"] else "no"))
    values = [row for row in record["rows"] if row["error"] is not None]
    yield (
        "`cellsim validate` reruns measurements that others took on real Cells, each on the preset of its "
        f"machine. Over the {len(values)} values, the arithmetic mean of the absolute error is "
        f"{record['mean_error']:.1%} and the worst is {record['worst_error']:.1%}. Over the "
        f"{sum(not row['fitted'] for row in values)} to which no parameter was fitted, the mean is "
        f"{record['mean_error_unfitted']:.1%}. [Validation](validation.md) credits the sources."
    )
    header = "Id", "Measurement", "Model", "Hardware", "Unit", "Error", "Source", "Fitted"
    yield table(header, rows, left=(0, 1, 4, 6, 7))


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
