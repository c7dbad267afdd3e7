"""`cellsim plot` and `cellsim compare`: the commands that read stored results and run nothing."""

from typing import Annotated

from typer import Argument, Exit, Option

from cellsim.cli.options import JsonOption
from cellsim.cli.output import notice, print_json

_RUN = "A file from `solve --json`, or a point of a sweep: DIR:NUMBER or DIR:KEY=VALUE,..."


def plot(
    folder: Annotated[str, Argument(metavar="DIR", help="The folder of a sweep.")],
    x: Annotated[
        str | None,
        Option("--x", metavar="AXIS", help="The option or parameter along the x axis (default: spes)."),
    ] = None,
    out: Annotated[
        str | None, Option(metavar="DIR", help="Where the plots go (default: the sweep's folder).")
    ] = None,
) -> None:
    """Draw the plots of a sweep again, as PNG and SVG."""
    from cellsim.analysis.records import format_value
    from cellsim.experiments.sweeps.result import load_sweep

    sweep = load_sweep(folder)
    if sweep.missing:
        notice(f"{sweep.missing:,} of the sweep's points have not run yet.")
    paths = sweep.save_plots(folder if out is None else out, x=x)
    for path in paths:
        print(format_value(path))
    if not paths:
        notice("No run in this folder has anything to plot.")
        raise Exit(1)


def compare(
    a: Annotated[str, Argument(metavar="A", help=_RUN)],
    b: Annotated[str, Argument(metavar="B", help="The run to compare it with, in the same form.")],
    unit: Annotated[
        str | None, Option(metavar="NAME", help="Compare this unit, such as ppe0, not the average SPE.")
    ] = None,
    json: JsonOption = False,
) -> None:
    """Show what differs between two stored runs, and where the cycles moved by cause and by phase."""
    from cellsim.analysis import comparison
    from cellsim.experiments.sweeps.selection import stored_run

    differences = comparison.compare(stored_run(a), stored_run(b), unit)
    if json:
        print_json(differences)
    else:
        print(comparison.comparison_text(differences))


vars(plot)["examples"] = ("cellsim plot scaling", "cellsim plot machines --x memory.bandwidth --out figures")
vars(compare)["examples"] = (
    "cellsim compare before.json after.json",
    "cellsim compare scaling:spes=1,buffers=1 scaling:spes=1,buffers=3",
)
