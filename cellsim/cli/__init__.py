"""The `cellsim` command."""

import sys
from collections.abc import Sequence

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line and exit: 0 on success, 1 without an answer, 2 for bad input, usage or output."""
    try:
        from cellsim.cli.app import run_command

        run_command(arguments)
    except KeyboardInterrupt:  # Typer handles it only once the command has been imported.
        sys.exit(130)
