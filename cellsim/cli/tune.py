"""`cellsim tune`."""

from typing import Annotated, Any

import typer

from cellsim.cli.options import JsonOption
from cellsim.cli.output import notice, print_json, prints_as_notices, working
from cellsim.cli.subjects import subject_command
from cellsim.experiments.subjects.subject import Subject


@subject_command(
    lists=True,
    repeatable=True,
    examples=[
        "cellsim tune dense:256x512",
        "cellsim tune model.mps --method asynplex --machine qs22 --max-iterations 500",
        "cellsim tune mine.py:saxpy --spes 4 --chunk 256,1024,4096",
    ],
)
def tune(
    subject: Subject,
    options: dict[str, Any],
    *,
    startup: Annotated[
        bool, typer.Option("--startup", help="Also count the cycles that start and stop the SPEs.")
    ] = False,
    json: JsonOption = False,
) -> None:
    """Search for the options with which a problem or a workload takes the fewest cycles.

    An option that you give one value stays fixed, and one that you give a list is searched over that list.
    Solves are compared on their first 96 iterations, unless --max-iterations says otherwise.
    """
    # These imports are slow, and `--help` does not need them.
    from cellsim.experiments import tuning_report
    from cellsim.experiments.tuning import tune_subject

    if options.get("machine") == "cell":
        del options["machine"]
    with prints_as_notices(), working() as show:
        found = tune_subject(subject, options, startup=startup, progress=show)
    for warning in found.best_run.warnings:
        notice(f"warning: {warning}")
    if json:
        print_json(tuning_report.record(found) | {"startup": startup})
    else:
        print(tuning_report.summary(found, startup=startup))
