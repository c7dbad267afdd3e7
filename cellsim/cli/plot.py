"""`cellsim plot`: the plots of a sweep, from its folder alone."""

from typing import Annotated

import typer

from cellsim.cli.output import notice


def plot(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="The folder of a sweep.")],
    x: Annotated[
        str | None,
        typer.Option("--x", metavar="AXIS", help="The option or parameter along the x axis (default: spes)."),
    ] = None,
    out: Annotated[
        str | None, typer.Option(metavar="DIR", help="Where the plots go (default: the sweep's folder).")
    ] = None,
) -> None:
    """Draw the plots of a sweep again, as PNG and SVG."""
    from cellsim.analysis.records import text
    from cellsim.experiments.sweeps.result import load_sweep

    sweep = load_sweep(folder)
    if sweep.missing:
        notice(f"{sweep.missing:,} of the sweep's points have not run yet.")
    paths = sweep.save_plots(folder if out is None else out, x=x)
    for path in paths:
        print(text(path))
    if not paths:
        notice("No run in this folder has anything to plot.")
        raise typer.Exit(1)


vars(plot)["examples"] = ("cellsim plot scaling", "cellsim plot machines --x memory.bandwidth --out figures")
