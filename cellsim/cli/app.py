"""The command tree, and how failures become messages and exit statuses."""

import gc
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import entry_points, version
from typing import Annotated, Any

import typer

from cellsim.cli.options import examples
from cellsim.cli.output import guarded_streams, notice
from cellsim.errors import OUT_OF_MEMORY, InputError, ProgramError
from cellsim.progress import showing_progress

_BUILT_IN = {
    "run": "cellsim.cli.run:run",
    "sweep": "cellsim.cli.sweep:sweep",
    "tune": "cellsim.cli.tune:tune",
    "explain": "cellsim.cli.what_if:explain",
    "sensitivity": "cellsim.cli.what_if:sensitivity",
    "rerun": "cellsim.cli.rerun:rerun",
    "lab": "cellsim.cli.lab:lab",
    "plot": "cellsim.cli.results:plot",
    "table": "cellsim.cli.results:table",
    "compare": "cellsim.cli.results:compare",
    "machine": "cellsim.cli.machine:machine",
    "kernel": "cellsim.cli.kernel:kernel",
    "bench": "cellsim.cli.bench:app",
    "validate": "cellsim.cli.bench:validate",
}
"""Other packages add commands through the entry points `cellsim.commands`. A command is a function, with
perhaps an attribute `examples`, a `SubjectCommand` or a Typer application. Each imports the simulator only
when it runs, so that --help is quick."""

_OBJECTS_AT_START_UP = 400_000
_EXAMPLES = (
    "cellsim solve example:foundry",
    "cellsim run triad --spes 4",
    "cellsim sweep dense:128x256 --spes 1-8 --max-iterations 32 --out scaling",
    "cellsim bench dma --op get --size 16384 --depth 8 --spes 6",
)


def run_command(arguments: Sequence[str] | None) -> None:
    """Run a command with these arguments, or else with those of the process, and exit."""
    if arguments is None:
        _set_up_process()
    with guarded_streams() as failures, showing_progress():
        try:
            _run(list(sys.argv[1:] if arguments is None else arguments))
        finally:
            sys.stdout.flush()
            # A reader that leaves early, as `head` does, has had all that it wanted.
            if failures and not isinstance(failures[0], BrokenPipeError):
                notice(f"cellsim: cannot write to standard output: {failures[0].strerror}")
                sys.exit(2)


def _set_up_process() -> None:
    """Settings for a process that is the command and nothing else."""
    _postpone_garbage_collection()
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")  # NumPy's idle threads sleep, and do not spin.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt_quietly)


def _interrupt_quietly(*_: object) -> None:
    """Ctrl-C can fall between a call and its `await`, and Python's warning of that is no news to the user."""
    warnings.simplefilter("ignore")
    raise KeyboardInterrupt


def _postpone_garbage_collection() -> None:
    """Imports make many objects and no garbage, so put off the first collection until they are done."""
    usual = gc.get_threshold()

    def restore(*_: object) -> None:
        gc.callbacks.remove(restore)
        gc.set_threshold(*usual)

    gc.callbacks.append(restore)
    gc.set_threshold(_OBJECTS_AT_START_UP)


def _run(words: list[str]) -> None:
    try:
        _command_tree(*words)(words, prog_name="cellsim")
    except (InputError, ProgramError) as error:
        notice(f"cellsim: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        notice(f"cellsim: {OUT_OF_MEMORY}")
        sys.exit(1)


def _command_tree(wanted: str = "", *words: str) -> Any:
    """Importing a command takes time, so a command that is named is the only one in the tree."""
    app = typer.Typer(add_completion=False, no_args_is_help=True)
    app.callback(epilog=examples(*_EXAMPLES))(_root)
    places = {entry.name: entry.value for entry in entry_points(group="cellsim.commands")} | _BUILT_IN
    for name in [wanted] if wanted in places else places:
        module, _, attribute = places[name].partition(":")
        command = getattr(import_module(module), attribute)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
            continue
        epilog = examples(*getattr(command, "examples", ()))
        if hasattr(command, "for_words"):
            command = command.for_words(words if name == wanted else ())
        app.command(name, epilog=epilog)(command)
    tree = typer.main.get_command(app)
    _hide_types_of_switches(tree)
    return tree


def _hide_types_of_switches(command: Any) -> None:
    """A switch takes no value, but Typer's help would show `<bool>` beside it."""
    for parameter in command.get_params(typer.Context(command)):
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    for subcommand in getattr(command, "commands", {}).values():
        _hide_types_of_switches(subcommand)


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
