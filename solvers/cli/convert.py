"""`cellsim convert`."""

from typing import Annotated

import typer

from cellsim.cli.output import notice
from cellsim.files import check_writable


def convert(
    problem: Annotated[
        str,
        typer.Argument(
            help="An MPS or LP file, - for standard input, example:NAME, or a generator such as dense:8x12."
        ),
    ],
    out: Annotated[str, typer.Argument(help="The file to write: .mps or .lp, and then perhaps .gz or .bz2.")],
) -> None:
    """Write a linear program as MPS or in the CPLEX LP format."""
    from solvers.lp import load, write_problem
    from solvers.lp.formats.writer import output_format

    output_format(out)
    check_writable(out)
    loaded = load(problem)
    for warning in (*loaded.warnings, *write_problem(loaded, out)):
        notice(f"warning: {warning}")
    rows, columns = loaded.shape
    print(f"{out}: {rows:,} rows, {columns:,} columns, {len(loaded.matrix.values):,} nonzeros")


convert.examples = (  # type: ignore[attr-defined]
    "cellsim convert example:foundry foundry.lp",
    "cellsim convert dense:512x1024,seed=1 dense.mps.gz",
)
