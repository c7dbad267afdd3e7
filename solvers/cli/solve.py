"""`cellsim solve`."""

from __future__ import annotations

from dataclasses import fields
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cellsim.cli.options import JsonOption, MachineOption, SetOption, settings_from
from cellsim.cli.output import interruptible, notice, print_json, working
from solvers.simplex.options import CHOICES, Options

if TYPE_CHECKING:
    from solvers.simplex.monitor import Pivot

_METHOD, _CHIP, _ASYNPLEX, _DUAL, _OUTPUT = "Method", "Use of the chip", "ASYNPLEX", "Dual methods", "Output"
_LOG_LINE = "{:>9}  {:>5}  {:<16}  {:<16}  {:>12}  {:>19}  {:>15}"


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
        str,
        typer.Argument(
            help="An MPS or LP file (- for standard input), example:NAME, dense:MxN,seed=S or klee-minty:N."
        ),
    ],
    method: Annotated[str | None, _choice("method", _METHOD, "Simplex method")] = None,
    precision: Annotated[str | None, _choice("precision", _METHOD, "Arithmetic")] = None,
    pricing: Annotated[
        str | None,
        _option(
            _METHOD,
            "Pivot rule: devex (default), dantzig, bland; the dual methods add steepest, their default.",
            "NAME",
        ),
    ] = None,
    form: Annotated[str | None, _choice("form", _METHOD, "Which form of the problem is solved")] = None,
    scaling: Annotated[bool | None, _option(_METHOD, "Scale the problem first (default).")] = None,
    max_iterations: Annotated[int | None, _option(_METHOD, "Stop after so many iterations.", "N")] = None,
    time_limit: Annotated[
        float | None, _option(_METHOD, "Stop after so much of the host's time.", "SECONDS")
    ] = None,
    basis: Annotated[str | None, _option(_METHOD, "Start from this MPS basis file.", "FILE")] = None,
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
    bound_flipping: Annotated[
        bool | None, _option(_DUAL, "Let the ratio test flip bounds (default).")
    ] = None,
    cutoff: Annotated[
        float | None,
        _option(_DUAL, "PAMI drops a candidate below this share of its first merit (default 0.95).", "SHARE"),
    ] = None,
    candidates: Annotated[
        int | None, _option(_DUAL, "Rows that PAMI chooses at once (default 8).", "N")
    ] = None,
    simd: Annotated[bool | None, _option(_CHIP, "Use vector instructions (default).")] = None,
    check_races: Annotated[bool | None, _option(_CHIP, "Look for DMA races (default).")] = None,
    machine: MachineOption = "cell",
    settings: SetOption = None,
    everything: Annotated[
        bool,
        typer.Option(
            "--all", help="Print every nonzero value, and the cycles by phase.", rich_help_panel=_OUTPUT
        ),
    ] = False,
    log: Annotated[
        bool, typer.Option("--log", help="Print each pivot as it is made.", rich_help_panel=_OUTPUT)
    ] = False,
    solution: Annotated[str | None, _option(_OUTPUT, "Write all values and duals.", "FILE.csv|json")] = None,
    write_basis: Annotated[str | None, _option(_OUTPUT, "Write the last basis.", "FILE")] = None,
    report: Annotated[
        str | None, _option(_OUTPUT, "Write a page with the timeline and the chip.", "FILE.html")
    ] = None,
    trace: Annotated[str | None, _option(_OUTPUT, "Write a trace for Perfetto.", "FILE")] = None,
    trace_window: Annotated[
        str | None,
        _option(_OUTPUT, "The cycles after start-up that those two cover, such as 2M:3M.", "START:END"),
    ] = None,
    trace_limit: Annotated[
        int | None, _option(_OUTPUT, "The most events that they keep (default 100,000).", "N")
    ] = None,
    json: JsonOption = False,
) -> None:
    """Solve a linear program on the simulated chip, and account for every cycle."""
    options = {entry.name: context.params.get(entry.name) for entry in fields(Options)}
    source = context.get_parameter_source("machine")
    options["machine"] = None if source and source.name == "DEFAULT" else machine
    options["parameters"] = settings_from(settings) or None

    from solvers import api as solving
    from solvers.output.recording import Recording, check_outputs
    from solvers.output.solution import solution_format
    from solvers.output.summary import report as text_of
    from solvers.result import ANSWERS

    recording = Recording(trace, report, trace_window, trace_limit, exact=precision == "exact")
    paths = {"--solution": solution, "--write-basis": write_basis, "--report": report, "--trace": trace}
    check_outputs(paths, {"the problem": problem, "the basis": basis, "the machine": machine})
    if solution is not None:
        solution_format(solution)

    with (
        working() as show,
        interruptible("Stopping after this iteration. Ctrl-C again quits at once.") as interrupt,
    ):

        def on_pivot(pivot: Pivot) -> None:
            if log:
                (notice if json else print)(_log_lines(pivot))
            else:
                show(f"iteration {pivot.iteration:,}")
            if interrupt.is_set():
                raise StopIteration

        result = solving.solve(
            problem, basis=basis, callback=on_pivot, listeners=recording.listeners, **options
        )

    for warning in result.warnings:
        notice(f"warning: {warning}")
    try:
        if json:
            print_json(result.to_dict())
        else:
            print("\n" * bool(log and result.iterations) + text_of(result, everything=everything), flush=True)
    finally:  # the files are written even if the reader of a pipe has gone
        if solution is not None:
            result.write_solution(solution)
        for note in recording.write(result):
            notice(f"warning: {note}")
        if write_basis is not None and result.basis is not None:
            result.write_basis(write_basis)
        elif write_basis is not None:
            notice(f"warning: {write_basis} is not written: bounds cross, so there is no basis")
    if result.status not in ANSWERS:
        raise typer.Exit(1)


def _log_lines(pivot: Pivot) -> str:
    names = [name if name.isprintable() else repr(name) for name in (pivot.entering, pivot.leaving)]
    figures = (
        f"{pivot.step:.6g}",
        f"{pivot.objective:.12g}",
        "-" if pivot.cycle is None else f"{pivot.cycle:,}",
    )
    line = _LOG_LINE.format(pivot.iteration, pivot.phase, *names, *figures)
    header = _LOG_LINE.format("iteration", "phase", "entering", "leaving", "step", "objective", "cycle")
    return f"{header}\n{line}" if pivot.iteration == 1 else line


solve.examples = (  # type: ignore[attr-defined]
    "cellsim solve example:foundry --spes 4 --log",
    "cellsim solve dense:256x512 --max-iterations 64 --buffers 1 --report run.html",
    "cellsim solve model.mps --method asynplex --solution answer.csv --json",
)
