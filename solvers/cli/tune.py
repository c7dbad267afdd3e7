"""`cellsim tune`."""

from typing import Annotated, Any

import typer

from cellsim.cli.options import JsonOption, OptionalMachine, SetOption, settings_from, with_flags
from cellsim.cli.output import notice, print_json, working
from solvers.methods import OPTIONS


@with_flags(option for name, option in OPTIONS.items() if name not in ("max_iterations", "time_limit"))
def tune(
    problem: Annotated[str, typer.Argument(help="A file or a generator, as for `cellsim solve`.")],
    *,
    machine: OptionalMachine = None,
    settings: SetOption = None,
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
    # These imports are slow, and `--help` does not need them.
    from solvers.experiments import tuning, tuning_report

    fixed["machine"] = None if machine == "cell" else machine
    fixed["parameters"] = settings_from(settings) or None
    with working() as show:
        found = tuning.tune(problem, max_iterations=max_iterations, startup=startup, progress=show, **fixed)
    for warning in found.best.warnings:
        notice(f"warning: {warning}")
    if json:
        print_json(tuning_report.record(found, problem) | {"startup": startup})
    else:
        print(tuning_report.summary(found, problem, startup=startup))


tune.examples = (  # type: ignore[attr-defined]
    "cellsim tune dense:256x512",
    "cellsim tune model.mps --method asynplex --machine qs22 --max-iterations 500",
)
