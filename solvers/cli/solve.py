"""`cellsim solve`."""

from __future__ import annotations

import atexit
import gc
import os
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.cells import cell_len

from cellsim.analysis.records import printable
from cellsim.cli.options import (
    JsonOption,
    OptionalMachine,
    ReportOption,
    SetOption,
    TraceLimitOption,
    TraceOption,
    TraceWindowOption,
    output_option,
    settings_from,
    with_flags,
)
from cellsim.cli.output import interruptible, notice, print_json, stop_if_output_is_lost, working
from cellsim.errors import InputError
from solvers.methods import OPTIONS

if TYPE_CHECKING:
    from solvers.simplex.monitor import Pivot

_NAME_WIDTH = 16
_LOG_LINE = "{:>9}  {:>5}  {}  {}  {:>12}  {:>19}  {:>15}"


@with_flags(OPTIONS.values())
def solve(
    problem: Annotated[
        str,
        typer.Argument(
            help="An MPS or LP file (- for standard input), example:NAME, dense:MxN,seed=S or klee-minty:N."
        ),
    ],
    *,
    basis: Annotated[str | None, typer.Option(metavar="FILE", help="Start from this MPS basis file.")] = None,
    machine: OptionalMachine = None,
    settings: SetOption = None,
    everything: Annotated[
        bool, output_option("Print every nonzero value, and the cycles by phase.", "--all")
    ] = False,
    log: Annotated[bool, output_option("Print each pivot as it is made.", "--log")] = False,
    tableau: Annotated[
        bool, output_option("Print the tableau before each pivot, for a small problem.", "--tableau")
    ] = False,
    solution: Annotated[
        str | None, output_option("Write all values and duals.", metavar="FILE.csv|json")
    ] = None,
    write_basis: Annotated[str | None, output_option("Write the last basis.", metavar="FILE")] = None,
    report: ReportOption = None,
    trace: TraceOption = None,
    trace_window: TraceWindowOption = None,
    trace_limit: TraceLimitOption = None,
    json: JsonOption = False,
    **options: Any,
) -> None:
    """Solve a linear program on the simulated chip, and account for every cycle."""
    # These imports are slow, and `--help` does not need them.
    from cellsim.analysis.recording import check_outputs
    from solvers import api
    from solvers.output.recording import SolveRecording
    from solvers.output.solution import solution_format
    from solvers.output.summary import as_text
    from solvers.result import ANSWERS

    atexit.register(gc.freeze)  # No user's code has run, so nothing needs a last, slow search for garbage.
    recording = SolveRecording(
        trace, report, trace_window, trace_limit, exact=options["precision"] == "exact"
    )
    paths = {"--solution": solution, "--write-basis": write_basis, "--report": report, "--trace": trace}
    check_outputs(paths, {"the problem": problem, "the basis": basis, "the machine": machine})
    if solution is not None:
        solution_format(solution)
    if tableau:
        _refuse_without_tableaux(problem, options)

    with (
        working() as show,
        interruptible("Stopping after this iteration. Ctrl-C again quits at once.") as interrupt,
    ):

        def on_pivot(pivot: Pivot) -> None:
            if log:
                (notice if json else print)(_log_lines(pivot))
                if not any(paths.values()):
                    stop_if_output_is_lost()
            else:
                show(f"iteration {pivot.iteration:,}")
            if interrupt.is_set():
                raise StopIteration

        result = api.solve(
            problem,
            machine=machine,
            parameters=settings_from(settings) or None,
            basis=basis,
            callback=on_pivot,
            listeners=recording.listeners,
            **options,
        )

    for warning in result.warnings:
        notice(f"warning: {warning}")
    if tableau or report:
        from solvers.tableaux import display
    if tableau:
        try:
            (notice if json else print)("\n" * log + display.as_text(display.tableaux_of(result)) + "\n")
        except InputError as error:  # The answer is still worth printing.
            notice(f"warning: --tableau: {error}")
    record = result.to_dict()
    if json:
        print_json(record)
    else:
        print("\n" * bool(log and result.iterations) + as_text(record, everything=everything), flush=True)
    if solution is not None:
        result.write_solution(solution)
    for note in recording.write_solve(record, result._run, display.report_panels(result) if report else None):
        notice(f"warning: {note}")
    if write_basis is not None and result.basis is not None:
        result.write_basis(write_basis)
    elif write_basis is not None:
        notice(f"warning: {write_basis} is not written: bounds cross, so there is no basis")
    if result.status not in ANSWERS:
        raise typer.Exit(1)


def _refuse_without_tableaux(problem: str, options: dict[str, Any]) -> None:
    """Refuse before a long solve. A pipe can be read only once, so its problem is not measured here."""
    from solvers.lp import load, peek_shape
    from solvers.tableaux.steps import refusal

    shape = load(problem).shape if problem != "-" and os.path.isfile(problem) else peek_shape(problem)
    if cause := refusal(options["method"] or "standard", options["form"], shape):
        raise InputError(f"--tableau: {cause}")


def _log_lines(pivot: Pivot) -> str:
    names = [_padded(name) for name in (pivot.entering, pivot.leaving)]
    figures = (
        f"{pivot.step:.6g}",
        f"{pivot.objective:.12g}",
        "-" if pivot.cycle is None else f"{pivot.cycle:,}",
    )
    line = _LOG_LINE.format(pivot.iteration, pivot.phase, *names, *figures)
    header = _LOG_LINE.format(
        "iteration", "phase", _padded("entering"), _padded("leaving"), "step", "objective", "cycle"
    )
    return f"{header}\n{line}" if pivot.iteration == 1 else line


def _padded(name: str) -> str:
    """A name in a column of the log. A character can be two cells wide."""
    text = printable(name)
    return text + " " * (_NAME_WIDTH - cell_len(text))


solve.examples = (  # type: ignore[attr-defined]
    "cellsim solve example:foundry --spes 4 --log",
    "cellsim solve dense:256x512 --max-iterations 64 --buffers 1 --report run.html",
    "cellsim solve model.mps --method asynplex --solution answer.csv --json",
)
