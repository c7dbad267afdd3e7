"""The command tree, and how failures become messages and exit statuses."""

import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import entry_points, version
from typing import Annotated

import typer

from cellsim.cli.options import examples
from cellsim.errors import InputError, ProgramError
from cellsim.progress import showing_progress

_BUILT_IN = {
    "machine": "cellsim.cli.machine:machine",
    "kernel": "cellsim.cli.kernel:kernel",
    "bench": "cellsim.cli.bench:app",
    "validate": "cellsim.cli.validate:validate",
}
_EXAMPLES = (
    "cellsim solve example:foundry",
    "cellsim sweep dense:128x256 --spes 1-8 --max-iterations 32 --out scaling",
    "cellsim bench dma --op get --size 16384 --depth 8 --spes 6",
)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line and exit: 0 on success, 1 without an answer, 2 for bad input or usage."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name from the user's file may not fit its encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with showing_progress():
            _build(words[0] if words else "")(words, prog_name="cellsim")
    except (InputError, ProgramError) as error:
        print(f"cellsim: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        print("cellsim: the host has too little memory for this run", file=sys.stderr)
        sys.exit(1)
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)


def _build(wanted: str) -> typer.Typer:
    """The command tree. Importing a command takes time, so one that is named is the only one loaded."""
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback(epilog=examples(*_EXAMPLES))(_root)
    places = {entry.name: entry.value for entry in entry_points(group="cellsim.commands")} | _BUILT_IN
    for name in [wanted] if wanted in places else places:
        module, _, attribute = places[name].partition(":")
        command = getattr(import_module(module), attribute)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name, epilog=examples(*getattr(command, "examples", ())))(command)
    return app


def _print_version(asked: bool) -> None:
    if asked:
        print(f"cellsim {version('cellbe-sim')}")
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Simulate the Cell Broadband Engine, and solve linear programs on it."""
