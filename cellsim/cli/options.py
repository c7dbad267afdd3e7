"""Options that several commands share."""

from typing import Annotated

import typer

from cellsim.errors import InputError
from cellsim.machine import Machine, load_machine

MachineOption = Annotated[
    str, typer.Option("--machine", metavar="NAME|FILE", help="A preset (cell, ps3, qs22) or a TOML file.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a parameter that `cellsim machine` lists."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


def examples(*commands: str) -> str | None:
    """The end of a command's help. An empty line is all that keeps Typer from joining two lines."""
    return "\n\n".join(["Examples:", *commands]) if commands else None


def settings_from(settings: list[str] | None) -> dict[str, str]:
    """The `--set` options by key. Of two with the same key, the later one counts."""
    changes = {}
    for setting in settings or []:
        key, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, not {setting!r}")
        changes[key.strip()] = value
    return changes


def machine_from(machine: str, settings: list[str] | None) -> Machine:
    """The machine that `--machine` and `--set` describe."""
    return load_machine(machine, settings_from(settings))
