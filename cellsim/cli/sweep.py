"""`cellsim sweep`."""

from typing import Annotated, Any

import typer

from cellsim.cli.options import JsonOption, WorkersOption
from cellsim.cli.output import notice, print_json
from cellsim.cli.subjects import subject_command
from cellsim.experiments.subjects.subject import Subject

_MOST_WARNINGS = 10


@subject_command(
    grid=True,
    examples=[
        "cellsim sweep dense:256x512 --spes 1-8 --buffers 1,3 --max-iterations 64 --out scaling",
        "cellsim sweep a.mps b.mps --machine cell,qs22 --set memory.bandwidth=12.8,25.6 --out machines",
        "cellsim sweep triad --spes 1-8 --out bandwidth",
    ],
)
def sweep(
    subjects: list[Subject],
    options: dict[str, Any],
    *,
    out: Annotated[
        str, typer.Option(metavar="DIR", help="The folder for the results. A sweep that was stopped goes on.")
    ],
    together: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME,NAME", help="Vary the lists of these options or parameters in step."),
    ] = None,
    workers: WorkersOption = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
    ] = None,
    no_plots: Annotated[bool, typer.Option("--no-plots", help="Leave the plots to `cellsim plot`.")] = False,
    json: JsonOption = False,
) -> None:
    """Run every combination of options and machine parameters, and tabulate and plot the results.

    Each option of a solve or a workload takes a list (1,3) or a range (1-8, or 2-8:2 for steps of 2).
    """
    from cellsim.analysis.records import format_value
    from cellsim.analysis.rows import flat_rows
    from cellsim.experiments.sweeps.plan import sweep_subjects

    parameters = options.pop("parameters", None)
    result = sweep_subjects(
        subjects,
        options,
        parameters,
        together or (),
        out=out,
        workers=workers,
        scheduler=scheduler,
        plots=not no_plots,
        notify=notice,
    )
    warnings = list(dict.fromkeys(warning for record in result for warning in record.get("warnings", ())))
    for warning in warnings[:_MOST_WARNINGS]:
        notice(f"warning: {format_value(warning)}")
    if len(warnings) > _MOST_WARNINGS:
        notice(f"warning: {len(warnings) - _MOST_WARNINGS:,} more are in the records")
    if json:
        print_json(
            {"schema": 1, "folder": out, "failed": len(result.failed), "rows": flat_rows(result.records)}
        )
    else:
        drawn = not no_plots and any(record["cycles"] for record in result)
        print(f"{result}\nThe results{' and their plots' * drawn} are in {format_value(out)}.")
    if result.failed:
        raise typer.Exit(1)
