"""`cellsim plot`, `table` and `compare`: the commands that read stored results and run nothing."""

import os
import re
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Exit, Option

from cellsim.analysis.tables import TableFormat
from cellsim.cli.options import JsonOption
from cellsim.cli.output import notice, print_json
from cellsim.errors import InputError
from cellsim.files import write_errors

_RUN = "A file from `solve --json`, or a point of a sweep: DIR:NUMBER or DIR:KEY=VALUE,..."
_FormatOption = Annotated[TableFormat, Option("--format", help="The form of the tables.")]


def plot(
    folder: Annotated[str, Argument(metavar="DIR", help="The folder of a sweep.")],
    x: Annotated[
        str | None,
        Option("--x", metavar="AXIS", help="The option or parameter along the x axis (default: spes)."),
    ] = None,
    out: Annotated[
        str | None,
        Option(
            metavar="DIR|FILE",
            help="A folder for the plots (default: the sweep's), or a .png, .svg or .pdf file for one.",
        ),
    ] = None,
    *,
    kind: Annotated[
        str | None, Option(metavar="NAME", help="Draw one plot, such as scaling or causes.")
    ] = None,
    panel: Annotated[
        str | None, Option(metavar="NAME", help="Draw one panel of it, such as speedup.")
    ] = None,
    page: Annotated[int | None, Option(metavar="N", help="Draw this page of it (default: 1).")] = None,
    title: Annotated[str | None, Option(metavar="TEXT", help="Give it this title.")] = None,
    size: Annotated[
        Literal["screen", "slide", "column"],
        Option(help="A slide has one panel and large type, and a paper's column is 3.4 inches wide."),
    ] = "screen",
    formats: Annotated[
        str | None, Option("--format", metavar="LIST", help="Any of png, svg and pdf (default: png,svg).")
    ] = None,
) -> None:
    """Draw the plots of a sweep again, or one of them for a slide or a paper."""
    from cellsim.analysis import plots
    from cellsim.analysis.records import format_value
    from cellsim.experiments.sweeps.result import load_sweep

    sweep = load_sweep(folder)
    if sweep.missing:
        notice(f"{sweep.missing:,} of the sweep's points have not run yet.")
    target = folder if out is None else out
    forms = [form.strip().lower() for form in (formats or "png,svg").split(",")]
    is_file = bool(re.search(r"\.[A-Za-z]{3,4}$", target)) and not os.path.isdir(target)
    if is_file and formats is not None:
        raise InputError(f"--format is for a folder; the ending of {format_value(target)} gives its format")
    if is_file or (kind, panel, page, title) != (None, None, None, None):
        kind = kind or "scaling"
        figure = sweep.plot(kind, x=x, page=1 if page is None else page, panel=panel, title=title, size=size)
        stem = "-".join(str(part) for part in (kind, panel, page) if part not in (None, 1))
        paths = [Path(target)] if is_file else [Path(target, f"{stem}.{form}") for form in forms]
        with write_errors(target):
            paths[0].parent.mkdir(parents=True, exist_ok=True)
        for path in paths:
            plots.save(figure, path)
    else:
        paths = sweep.save_plots(target, x=x, size=size, formats=forms)
    for path in paths:
        print(format_value(path))
    if not paths:
        notice("No run in this folder has anything to plot.")
        raise Exit(1)


def table(
    source: Annotated[str, Argument(metavar="DIR|RUN", help=f"The folder of a sweep, or one run. {_RUN}")],
    by: Annotated[
        Literal["cause", "phase"] | None, Option(help="How one run's time is divided (default: cause).")
    ] = None,
    form: _FormatOption = "text",
) -> None:
    """Print the table of a sweep, or the stall table of one run, as text, CSV, Markdown or LaTeX."""
    from cellsim.analysis.overview import stall_table
    from cellsim.experiments.sweeps.result import load_sweep
    from cellsim.experiments.sweeps.selection import stored_run

    if os.path.isdir(source) and by is None:
        found = load_sweep(source).table()
    else:
        found = stall_table(stored_run(source), by or "cause")
    print(found.formatted(form))
    if form == "csv":
        notice("\n".join(found.notes))


def compare(
    a: Annotated[str, Argument(metavar="A", help=_RUN)],
    b: Annotated[str, Argument(metavar="B", help="The run to compare it with, in the same form.")],
    unit: Annotated[
        str | None, Option(metavar="NAME", help="Compare this unit, such as ppe0, not the average SPE.")
    ] = None,
    form: _FormatOption = "text",
    json: JsonOption = False,
) -> None:
    """Show what differs between two stored runs, and where the cycles moved by cause and by phase."""
    from cellsim.analysis import comparison
    from cellsim.experiments.sweeps.selection import stored_run

    differences = comparison.compare(stored_run(a), stored_run(b), unit)
    if json:
        print_json(differences)
    else:
        print(comparison.comparison_text(differences, form))


vars(plot)["examples"] = (
    "cellsim plot machines --x memory.bandwidth --out figures",
    "cellsim plot scaling --panel speedup --size slide --title Scaling --out slide.png",
    "cellsim plot scaling --kind causes --size column --out causes.pdf",
)
vars(table)["examples"] = ("cellsim table scaling --format latex", "cellsim table run.json --format csv")
vars(compare)["examples"] = (
    "cellsim compare before.json after.json",
    "cellsim compare scaling:spes=1,buffers=1 scaling:spes=1,buffers=3",
)
