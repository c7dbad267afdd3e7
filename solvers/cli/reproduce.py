"""`cellsim reproduce`."""

import os
from typing import Annotated

import typer

from cellsim.cli.options import JsonOption
from cellsim.cli.output import notice, print_json, stop_if_output_is_lost, working
from cellsim.errors import InputError

SCHEMA = 1


def reproduce(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[EXPERIMENT]...", help="Names from --list, or `thesis` (default: all)."),
    ] = None,
    problems: Annotated[
        str | None,
        typer.Option(metavar="DIR", envvar="CELLSIM_LP_DATA", help="A folder with Netlib's problems as MPS."),
    ] = None,
    long: Annotated[bool, typer.Option("--long", help="Also run the problems that take long.")] = False,
    list_them: Annotated[
        bool, typer.Option("--list", help="List the experiments and the files that they need.")
    ] = False,
    json: JsonOption = False,
) -> None:
    """Rerun the papers' experiments, print our figures beside theirs, and say where we disagree."""
    # The solvers are imported only here, so that --help is quick.
    from solvers.papers import catalogue, driver, text
    from solvers.papers.folder import WHERE_TO_GET, Folder

    try:
        chosen = catalogue.choose(names or [])
    except InputError as error:
        if any(os.path.isdir(name) for name in names or []):
            raise InputError(f"{error}. A folder goes after --problems") from None
        raise
    if list_them:
        if json:
            print_json({"schema": SCHEMA, "experiments": [driver.describe(each) for each in chosen]})
        else:
            print(text.listing(chosen))
        return

    folder = None if problems is None else Folder(problems)
    outcomes = []
    for experiment in chosen:
        with working() as show:
            outcomes.append(driver.reproduce(experiment, folder, long=long, progress=show))
        if not json:
            print(text.details(outcomes[-1]), end="\n\n\n", flush=True)
            stop_if_output_is_lost()
    if json:
        print_json({"schema": SCHEMA, "experiments": [outcome.to_dict() for outcome in outcomes]})
    else:
        print(text.summary(outcomes))
    if missing := {name: None for outcome in outcomes for name in outcome.missing}:
        notice(f"cellsim: missing {', '.join(missing)}. {WHERE_TO_GET}")
    if missing and not any(outcome.rows or outcome.failed for outcome in outcomes):
        raise typer.Exit(2)
    if missing or any(outcome.failed for outcome in outcomes):
        raise typer.Exit(1)


reproduce.examples = (  # type: ignore[attr-defined]
    "cellsim reproduce --problems netlib",
    "cellsim reproduce coutinho --json",
)
