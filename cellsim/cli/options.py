"""Options that several commands share, and the flags that are derived from declared options."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Annotated, Any, TypeVar, get_args

import typer

from cellsim.errors import InputError
from cellsim.machine import Machine, load_machine
from cellsim.options import Option, flag

_Command = TypeVar("_Command", bound=Callable[..., None])

MachineOption = Annotated[
    str, typer.Option("--machine", metavar="NAME|FILE", help="A preset (cell, ps3, qs22) or a TOML file.")
]
OptionalMachine = Annotated[str | None, *get_args(MachineOption)[1:]]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a parameter that `cellsim machine` lists."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
WorkersOption = Annotated[
    int | None, typer.Option(metavar="N", help="Local processes (default: one for each core).")
]


def output_option(text: str, *flags: str, metavar: str | None = None) -> Any:
    """An option that the help lists under Output."""
    return typer.Option(*flags, metavar=metavar, help=text, rich_help_panel="Output", show_default=False)


ReportOption = Annotated[
    str | None, output_option("Write a page with the timeline and the chip.", metavar="FILE.html")
]
TraceOption = Annotated[str | None, output_option("Write a trace for Perfetto.", metavar="FILE")]
TraceWindowOption = Annotated[
    str | None,
    output_option(
        "The cycles after start-up that a trace or report covers, such as 2M:3M.", metavar="START:END"
    ),
]
TraceLimitOption = Annotated[
    int | None, output_option("The most events that a trace or report keeps. Default: 100,000.", metavar="N")
]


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


def with_flags(options: Iterable[Option], prefix: str = "") -> Callable[[_Command], _Command]:
    """Give a command a flag for each option. Its `**keywords` get the values, and None for no flag.

    The name of each keyword is that of its option, after the `prefix`.
    """
    return _with_parameters([_single_flag(option, prefix) for option in options])


def with_list_flags(options: Iterable[Option], prefix: str = "") -> Callable[[_Command], _Command]:
    """Give a command a flag that takes lists for each option. `lists_from` reads its `**keywords`."""
    return _with_parameters([parameter for option in options for parameter in _list_flags(option, prefix)])


def lists_from(keywords: Mapping[str, Any], options: Iterable[Option], prefix: str = "") -> dict[str, Any]:
    """The lists that were given to the flags of `with_list_flags`, by option."""
    lists = {}
    for option in options:
        values = keywords[prefix + option.name]
        if option.kind is bool:
            values = [True] * values + [False] * keywords[f"no_{prefix}{option.name}"]
        if values:
            lists[option.name] = values
    return lists


def help_text(option: Option) -> str:
    """An option's help, with its choices or its range, and its default."""
    default = option.default_text or option.default
    if option.kind is bool:
        return f"{option.help} Default: {'on' if option.default else 'off'}.".lstrip()
    return f"{option.help} It is {option.accepted}. Default: {default}.".lstrip()


def _single_flag(option: Option, prefix: str) -> inspect.Parameter:
    metavars = {str: "NAME", int: "N", float: "X"}
    metavar = option.unit.upper() or metavars.get(option.kind)
    flags = f"{flag(option.name)}/{flag(option.name, False)}" if option.kind is bool else flag(option.name)
    declaration = typer.Option(
        flags,
        metavar=metavar,
        help=help_text(option),
        rich_help_panel=option.group or None,
        show_default=False,
    )
    return _parameter(prefix + option.name, option.kind | None, declaration, None)


def _list_flags(option: Option, prefix: str) -> Iterator[inspect.Parameter]:
    """A switch has two flags, so that both can be given."""
    panel = option.group or None
    if option.kind is not bool:
        declaration = typer.Option(
            flag(option.name), metavar="LIST", help=help_text(option), rich_help_panel=panel
        )
        yield _parameter(prefix + option.name, list[str] | None, declaration, None)
        return
    on = typer.Option(flag(option.name), help=help_text(option), rich_help_panel=panel)
    off = typer.Option(flag(option.name, False), help="Give both flags to try both.", rich_help_panel=panel)
    yield _parameter(prefix + option.name, bool, on, False)
    yield _parameter(f"no_{prefix}{option.name}", bool, off, False)


def _parameter(name: str, kind: Any, declaration: Any, default: object) -> inspect.Parameter:
    annotation = Annotated[kind, declaration]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _with_parameters(parameters: list[inspect.Parameter]) -> Callable[[_Command], _Command]:
    """Show Typer these parameters in place of the command's `**keywords`."""

    def decorate(command: _Command) -> _Command:
        *named, _keywords = inspect.signature(command, eval_str=True).parameters.values()
        positional = [each for each in named if each.kind is not each.KEYWORD_ONLY]
        own = [each for each in named if each.kind is each.KEYWORD_ONLY]
        signature = inspect.Signature([*positional, *parameters, *own])
        vars(command)["__signature__"] = signature
        command.__annotations__ = {name: each.annotation for name, each in signature.parameters.items()}
        return command

    return decorate
