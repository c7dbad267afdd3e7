"""`cellsim solve`."""

from typing import Annotated, Any

import typer

from cellsim.cli.options import JsonOption, MachineOption, SetOption, settings_from
from cellsim.cli.output import notice, print_json, working
from solvers import solving
from solvers.options import CHOICES
from solvers.report import report
from solvers.result import ANSWERS

_METHOD, _CHIP, _ASYNPLEX = "Method", "Use of the chip", "ASYNPLEX"


def _choice(name: str, panel: str, text: str) -> Any:
    choices = CHOICES[name]
    return typer.Option(
        metavar="NAME",
        help=f"{text}: {choices[0]} (default){''.join(', ' + c for c in choices[1:])}.",
        rich_help_panel=panel,
    )


def _option(panel: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def _place(name: str, text: str) -> Any:
    return _option(_ASYNPLEX, f"{text}: {', '.join(CHOICES[name])} (default by --spes).", "NAME")


def solve(
    context: typer.Context,
    problem: Annotated[
        str, typer.Argument(help="An MPS file, or a generator: dense:MxN,seed=S,density=D or klee-minty:N.")
    ],
    method: Annotated[str | None, _choice("method", _METHOD, "Simplex method")] = None,
    precision: Annotated[str | None, _choice("precision", _METHOD, "Arithmetic")] = None,
    pricing: Annotated[str | None, _choice("pricing", _METHOD, "Rule for the entering variable")] = None,
    form: Annotated[str | None, _choice("form", _METHOD, "Which form of the problem is solved")] = None,
    scaling: Annotated[bool | None, _option(_METHOD, "Scale the problem first (default).")] = None,
    max_iterations: Annotated[int | None, _option(_METHOD, "Stop after so many iterations.", "N")] = None,
    spes: Annotated[
        int | None,
        _option(_CHIP, "SPEs to use (default: all that the method can); 0 for the PPE alone.", "N"),
    ] = None,
    protocol: Annotated[str | None, _choice("protocol", _CHIP, "How the SPEs agree on a pivot")] = None,
    mailboxes: Annotated[str | None, _choice("mailboxes", _CHIP, "How the PPE reaches mailboxes")] = None,
    residency: Annotated[str | None, _choice("residency", _CHIP, "Where the rows live")] = None,
    buffers: Annotated[int | None, _option(_CHIP, "Buffers for streaming (default 3).", "1..4")] = None,
    buffer_size: Annotated[
        int | None, _option(_CHIP, "Size of each (default by the sizes).", "BYTES")
    ] = None,
    block: Annotated[
        int | None, _option(_CHIP, "Pivots to apply in one pass (default by the sizes).", "K")
    ] = None,
    unroll: Annotated[int | None, _option(_CHIP, "Unrolling of the update (default 8).", "N")] = None,
    storage: Annotated[str | None, _choice("storage", _CHIP, "How PRICE stores the matrix")] = None,
    iteration_processes: Annotated[
        int | None, _option(_ASYNPLEX, "Iteration processes, one an SPE (default: the SPEs left).", "N")
    ] = None,
    invert_on: Annotated[str | None, _place("invert_on", "Where the invert processor runs")] = None,
    managers_on: Annotated[str | None, _place("managers_on", "Where the two managers run")] = None,
    simd: Annotated[bool | None, _option(_CHIP, "Use vector instructions (default).")] = None,
    check_races: Annotated[bool | None, _option(_CHIP, "Look for DMA races (default).")] = None,
    machine: MachineOption = "cell",
    settings: SetOption = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Print every nonzero value, and the cycles by phase.")
    ] = False,
    json: JsonOption = False,
) -> None:
    """Solve a linear program on the simulated chip, and account for every cycle."""
    source = context.get_parameter_source("machine")
    with working() as show:
        result = solving.solve(
            problem,
            method=method,
            precision=precision,
            pricing=pricing,
            max_iterations=max_iterations,
            form=form,
            scaling=scaling,
            spes=spes,
            protocol=protocol,
            mailboxes=mailboxes,
            residency=residency,
            buffers=buffers,
            buffer_size=buffer_size,
            block=block,
            storage=storage,
            iteration_processes=iteration_processes,
            invert_on=invert_on,
            managers_on=managers_on,
            simd=simd,
            check_races=check_races,
            machine=None if source and source.name == "DEFAULT" else machine,
            parameters=settings_from(settings) or None,
            callback=lambda pivot: show(f"iteration {pivot.iteration:,}"),
            unroll=unroll,
        )
    for warning in result.warnings:
        notice(f"warning: {warning}")
    if json:
        print_json(result.to_dict())
    else:
        print(report(result, everything=everything))
    if result.status not in ANSWERS:
        raise typer.Exit(1)
