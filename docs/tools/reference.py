"""Write docs/options.md from the declarations of the options and the commands."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import typer

from cellsim.cli.app import _command_tree
from cellsim.machine import Machine
from cellsim.machine.machine import parameters
from cellsim.options import Option, flag
from solvers.methods import METHODS, OPTIONS, declared_options

INTRODUCTION = """# Options

`make docs` writes this page from the source, so do not edit it by hand.

## The options of a solve

`cellsim solve`, `sweep` and `tune` take these flags. Their [Python functions](python.md) take them as
keywords, with `_` for `-`. Giving `solve` an option that its method does not have is an error.
A [workload](workloads.md) has options of its own, which `cellsim run WORKLOAD --help` lists.
"""
COMMANDS = """## The commands

These are each command's further flags. `--machine` and `--set` choose [the machine](machines.md), and
`--json` prints one JSON object and nothing else. A command's `--help` lists all that it takes.
"""
COMMON_FLAGS = {"--machine", "--set", "--json"}
SOLVE_FLAGS = {flag(name, value) for name in OPTIONS for value in (True, False)}


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(cells: Sequence[object]) -> str:
        return "| " + " | ".join(str(cell).replace("|", r"\|") for cell in cells) + " |\n"

    return line(header) + "|---" * len(header) + "|\n" + "".join(map(line, rows))


def option_tables() -> Iterator[str]:
    """A table for each set of methods that have options in common."""
    groups: dict[tuple[str, ...], list[Option]] = {}
    for name, option in OPTIONS.items():
        users = tuple(key for key, method in METHODS.items() if name in declared_options(method.options))
        groups.setdefault(users, []).append(option)
    for users, options in groups.items():
        title = "all methods" if len(users) == len(METHODS) else ", ".join(users)
        yield f"### For {title}\n"
        yield table(["Option", "Meaning", "Values", "Default"], map(option_row, options))
    yield "### SPEs and tuning\n"
    yield "Each method runs on these numbers of the default machine's SPEs, where 0 is the PPE alone.\n"
    counts = {name: method.spe_counts(Machine()) for name, method in METHODS.items()}
    yield table([f"`{name}`" for name in counts], [[f"{each[0]} to {each[-1]}" for each in counts.values()]])
    yield "[Tuning](tuning.md) tries those numbers, and these values beside each default.\n"
    yield table(["Option", "Values"], (tuning_row(option) for option in OPTIONS.values() if option.tune))


def option_row(option: Option) -> list[object]:
    if option.kind is bool:
        values = f"on, or off by `{flag(option.name, False)}`" if option.default else "on or off"
        return [f"`{flag(option.name)}`", option.help, values, "on" if option.default else "off"]
    values = option.accepted.removeprefix("one of ").removeprefix("a whole number from ")
    return [f"`{flag(option.name)}`", option.help, values, option.default_text or option.default]


def tuning_row(option: Option) -> list[str]:
    partner = f", with each `{flag(option.tune_with)}`" if option.tune_with else ""
    return [f"`{flag(option.name)}`", ", ".join(map(str, option.tune)) + partner]


def command_tables(command: Any, words: str) -> Iterator[str]:
    """The help and the flags of each command below this one."""
    if subcommands := getattr(command, "commands", None):
        for name, subcommand in sorted(subcommands.items()):
            yield from command_tables(subcommand, f"{words} {name}")
        return
    yield f"### {words}\n"
    yield " ".join(command.help.split("\n\n")[0].split()) + "\n"
    has_solve_options = any("--method" in each.opts for each in command.params)
    described = COMMON_FLAGS | SOLVE_FLAGS if has_solve_options else COMMON_FLAGS
    context = typer.Context(command)
    if records := [each.get_help_record(context) for each in command.params if each.opts[0] not in described]:
        yield "".join(flag_line(*record) for record in records)


def flag_line(usage: str, meaning: str) -> str:
    """A line of Typer's help, without the Python type that it puts after an argument."""
    usage = re.sub(r" <(list.)?str.?>", "", usage).strip()
    if not usage.startswith("-"):
        usage = usage.upper()
    return f"- `{usage}`: {' '.join(meaning.split())}\n"


def options_page() -> str:
    commands = command_tables(_command_tree(""), "cellsim")
    return "\n".join([INTRODUCTION, *option_tables(), COMMANDS, *commands])


def parameter_tables() -> str:
    """The parameters of the default machine, for the site. `cellsim machine` prints the same."""
    groups: dict[str, list[list[str]]] = {}
    for key, value, spec in parameters(Machine()):
        provenance = f"{spec.provenance}: {spec.source}" if spec.source else spec.provenance
        row = [f"`{key}`", f"{str(value).lower()} {spec.unit}", spec.meaning, provenance]
        groups.setdefault(key.partition(".")[0], []).append(row)
    header = ["Parameter", "Default", "Meaning", "Provenance"]
    sections = [f"\n### {group}\n\n{table(header, rows)}" for group, rows in groups.items()]
    return "\n## Parameters\n" + "".join(sections)


if __name__ == "__main__":
    (Path(__file__).parents[1] / "options.md").write_text(options_page(), encoding="utf-8")
