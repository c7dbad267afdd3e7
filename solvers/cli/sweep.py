"""`cellsim sweep`. Its lists are made from the options of a solve, so it has every one of them."""

import inspect
from collections.abc import Iterator
from dataclasses import fields
from typing import Annotated, Any

import typer

from cellsim.cli.options import JsonOption, settings_from
from cellsim.cli.output import notice, print_json
from solvers.simplex.options import CHOICES, Options, flag

_LISTS = "Options of a solve, as lists (1,3) or ranges (1-8, or 2-8:2)"
_HELP = {"machine": "Presets (cell, ps3, qs22) or TOML files."}


def sweep(
    problems: Annotated[
        list[str], typer.Argument(metavar="PROBLEM...", help="Files, or generators such as dense:256x512.")
    ],
    out: Annotated[
        str, typer.Option(metavar="DIR", help="The folder for the results. A sweep that was stopped goes on.")
    ],
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=LIST", help="Values of a machine parameter.", rich_help_panel=_LISTS
        ),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes (default: one for each core).")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
    ] = None,
    no_plots: Annotated[bool, typer.Option("--no-plots", help="Leave the plots to `cellsim plot`.")] = False,
    json: JsonOption = False,
    **lists: Any,
) -> None:
    """Solve with every combination of options and machine parameters, and tabulate and plot the results."""
    from cellsim.analysis.records import text
    from cellsim.analysis.rows import flat_rows
    from solvers.experiments import sweeps as running

    parameters: dict[str, list[str]] = {}
    for setting in settings or []:
        for key, values in settings_from([setting]).items():
            parameters.setdefault(key, []).append(values)
    for name in _switches():
        lists[name] = [state for state, on in ((True, lists[name]), (False, lists.pop(f"no_{name}"))) if on]
    result = running.sweep(
        problems,
        out=out,
        parameters=parameters,
        workers=workers,
        scheduler=scheduler,
        plots=not no_plots,
        notify=notice,
        **{name: values for name, values in lists.items() if values},
    )
    warnings = list(dict.fromkeys(warning for record in result for warning in record.get("warnings", ())))
    for warning in warnings[:10]:
        notice(f"warning: {text(warning)}")
    if len(warnings) > 10:
        notice(f"warning: {len(warnings) - 10:,} more are in the records")
    if json:
        print_json(
            {"schema": 1, "folder": out, "failed": len(result.failed), "rows": flat_rows(result.records)}
        )
    else:
        drawn = not no_plots and any(record["cycles"] for record in result)
        print(f"{result}\nThe results{' and their plots' * drawn} are in {text(out)}.")
    if result.failed:
        raise typer.Exit(1)


def _switches() -> list[str]:
    return [entry.name for entry in fields(Options) if str(entry.type).startswith("bool")]


def _lists() -> Iterator[inspect.Parameter]:
    def parameter(name: str, kind: Any, text: str, metavar: str | None = None) -> inspect.Parameter:
        option = typer.Option(flag(name), metavar=metavar, help=text, rich_help_panel=_LISTS)
        default = False if kind is bool else None
        return inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option]
        )

    for name in (entry.name for entry in fields(Options) if entry.name != "parameters"):
        if name in _switches():
            yield parameter(name, bool, f"Give it with {flag(name, False)} to try both.")
            yield parameter(f"no_{name}", bool, "")
        else:
            yield parameter(
                name, list[str] | None, _HELP.get(name) or ", ".join(CHOICES.get(name, ())), "LIST"
            )


_named = [each for each in inspect.signature(sweep).parameters.values() if each.kind != each.VAR_KEYWORD]
vars(sweep).update(
    __signature__=inspect.Signature([*_named, *_lists()]),
    examples=(
        "cellsim sweep dense:256x512 --spes 1-8 --buffers 1,3 --max-iterations 64 --out scaling",
        "cellsim sweep a.mps b.mps --machine cell,qs22 --set memory.bandwidth=12.8,25.6 --out machines",
    ),
)
