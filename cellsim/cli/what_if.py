"""`cellsim explain` and `cellsim sensitivity`."""

import json as json_format
from typing import Annotated, Any

import typer

from cellsim.cli.options import JsonOption, WorkersOption
from cellsim.cli.output import notice, print_json, prints_as_notices, working
from cellsim.cli.subjects import SubjectCommand, subject_command
from cellsim.experiments.subjects.subject import Subject
from cellsim.files import check_writable, write_errors, write_text


def _command(name: str, summary: str, *examples: str) -> SubjectCommand:
    """The two commands have the same flags, and write the same kinds of file."""

    def command(
        subject: Subject,
        options: dict[str, Any],
        *,
        seeds: Annotated[
            int | None,
            typer.Option(metavar="N", help="Timing seeds. Default: 5 if the run's path depends on timing."),
        ] = None,
        workers: WorkersOption = None,
        out: Annotated[
            str | None, typer.Option(metavar="DIR", help="A folder for the plot, the table and the record.")
        ] = None,
        json: JsonOption = False,
    ) -> None:
        # These imports are slow, and `--help` does not need them.
        from cellsim.analysis.plots import save
        from cellsim.experiments import what_if
        from cellsim.experiments.sweeps.store import folder_of

        folder = None if out is None else folder_of(out)
        if folder is not None:
            with write_errors(folder):
                folder.mkdir(parents=True, exist_ok=True)
            check_writable(folder / f"{name}.json")
        experiment = what_if.explain_subject if name == "explain" else what_if.sensitivity_of
        with prints_as_notices(), working():
            finding = experiment(subject, options, seeds, workers)
        if json:
            print_json(finding.record)
        else:
            print(finding, flush=True)
        if folder is not None:
            write_text(folder / f"{name}.json", json_format.dumps(finding.record, indent=1) + "\n")
            write_text(folder / f"{name}.tex", finding.table.formatted("latex") + "\n")
            write_text(folder / f"{name}.csv", finding.table.formatted("csv") + "\n")
            for ending, size in (("png", "screen"), ("svg", "screen"), ("pdf", "column")):
                save(finding.plot(size), folder / f"{name}.{ending}")
            notice(f"The plot and the table are in {folder}.")

    command.__doc__ = summary
    return subject_command(repeatable=True, examples=examples)(command)


explain = _command(
    "explain",
    "Find what limits a run by trial: make each resource twice as good, and rank the gains.",
    "cellsim explain dense:256x512 --block 1 --max-iterations 16",
    "cellsim explain triad --spes 2 --out causes",
)
sensitivity = _command(
    "sensitivity",
    "Run at both ends of each assumed parameter's plausible range, and show which ones move the result.",
    "cellsim sensitivity example:foundry --spes 4",
    "cellsim sensitivity triad --out assumptions",
)
