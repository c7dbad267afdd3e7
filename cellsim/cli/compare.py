"""`cellsim compare`: where the cycles moved between two stored runs."""

from typing import Annotated

import typer

from cellsim.cli.options import JsonOption
from cellsim.cli.output import print_json

_RUN = "A file from `solve --json`, or a point of a sweep: DIR:NUMBER or DIR:KEY=VALUE,..."


def compare(
    a: Annotated[str, typer.Argument(metavar="A", help=_RUN)],
    b: Annotated[str, typer.Argument(metavar="B", help="Another.")],
    unit: Annotated[
        str | None, typer.Option(metavar="NAME", help="Compare this unit, such as ppe0, not the average SPE.")
    ] = None,
    json: JsonOption = False,
) -> None:
    """Show what differs between two stored runs, and where the cycles moved by cause and by phase."""
    from cellsim.analysis import comparison
    from cellsim.experiments.sweeps.selection import stored_run

    found = comparison.compare(stored_run(a), stored_run(b), unit)
    if json:
        print_json(found)
    else:
        print(comparison.comparison_text(found))


vars(compare)["examples"] = (
    "cellsim compare before.json after.json",
    "cellsim compare scaling:spes=1,buffers=1 scaling:spes=1,buffers=3",
)
