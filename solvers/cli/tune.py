"""`cellsim tune`."""

import inspect
from dataclasses import fields
from typing import Annotated, Any

import typer

from cellsim.cli.options import JsonOption, settings_from
from cellsim.cli.output import notice, print_json, working
from solvers.cli.solve import solve
from solvers.simplex.options import Options


def tune(
    problem: Annotated[str, typer.Argument(help="A file or a generator, as for `cellsim solve`.")],
    max_iterations: Annotated[
        int | None, typer.Option(metavar="N", help="Compare runs on so many iterations (default 96).")
    ] = None,
    startup: Annotated[
        bool, typer.Option("--startup", help="Also count the cycles that start and stop the SPEs.")
    ] = False,
    json: JsonOption = False,
    **fixed: Any,
) -> None:
    """Search for the options that solve a problem in the fewest cycles. Those that you give stay fixed."""
    from solvers.experiments import tuning as searching
    from solvers.experiments import tuning_report as text  # Here, so that --help need not load the solvers.

    fixed["parameters"] = settings_from(fixed.pop("settings")) or None
    if fixed["machine"] == "cell":
        del fixed["machine"]
    with working() as show:
        tuning = searching.tune(
            problem, max_iterations=max_iterations, startup=startup, progress=show, **fixed
        )
    for warning in tuning.best.warnings:
        notice(f"warning: {warning}")
    if json:
        print_json(text.record(tuning, problem) | {"startup": startup})
    else:
        print(text.account(tuning, problem, startup=startup))


def _take_the_options_of_solve() -> None:
    """Show Typer those that say how to solve in place of `fixed`. A time limit would not repeat."""
    *own, _ = inspect.signature(tune).parameters.values()
    names = {"settings", *(field.name for field in fields(Options))} - {"max_iterations", "time_limit"}
    taken = [
        each for each in inspect.signature(solve, eval_str=True).parameters.values() if each.name in names
    ]
    parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in (*own, *taken)]
    tune.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    tune.__annotations__ = {each.name: each.annotation for each in parameters}


_take_the_options_of_solve()
tune.examples = (  # type: ignore[attr-defined]
    "cellsim tune dense:256x512",
    "cellsim tune model.mps --method asynplex --machine qs22 --max-iterations 500",
)
