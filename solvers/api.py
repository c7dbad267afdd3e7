"""A whole solve: read, scale, run on the chip, and check the answer against the original problem."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cache, partial
from typing import Any, ParamSpec

from cellsim.analysis.bottleneck import find_bottleneck
from cellsim.analysis.runs import in_sequence
from cellsim.chip import Chip, Listener
from cellsim.errors import InputError
from cellsim.files import PathLike
from cellsim.machine import load_machine
from solvers.lp import Answer, Check, Problem, Source, check, crossed_bounds, dualise, load, peek_shape, scale
from solvers.lp.basis import Basis, NamedBasis
from solvers.methods import METHODS, OPTIONS, AllOptions, config_of, resolve
from solvers.output.recording import Recording, Window, check_outputs
from solvers.result import Result, answer_fields, digest
from solvers.simplex.monitor import Callback, Monitor
from solvers.simplex.options import ChipOptions, Options
from solvers.simplex.outcome import Outcome

Start = str | os.PathLike[str] | NamedBasis | None
"""A basis file, or the `basis` of a result."""


_Parameters = ParamSpec("_Parameters")


@dataclass(frozen=True)
class _Arguments(AllOptions):
    """The signature of `solve`. It inherits the options, so a new option needs no line here."""

    problem: Source
    _: KW_ONLY
    basis: Start = None
    callback: Callback | None = None
    trace: PathLike | None = None
    report: PathLike | None = None
    trace_window: Window = None
    trace_limit: int | None = None
    listeners: Sequence[Listener] = ()


def _with_signature_of(
    arguments: Callable[_Parameters, object],
) -> Callable[[Callable[..., Result]], Callable[_Parameters, Result]]:
    """Show type checkers, editors and `help` the keywords of a dataclass in place of `**keywords`."""

    def decorate(function: Callable[..., Result]) -> Callable[_Parameters, Result]:
        parameters = [
            each.replace(default=None, annotation=OPTIONS[name].kind | None) if name in OPTIONS else each
            for name, each in inspect.signature(arguments).parameters.items()
        ]
        vars(function)["__signature__"] = inspect.Signature(parameters, return_annotation=Result)
        return function

    return decorate


@_with_signature_of(_Arguments)
def solve(
    problem: Source,
    *,
    basis: Start = None,
    callback: Callback | None = None,
    trace: PathLike | None = None,
    report: PathLike | None = None,
    trace_window: Window = None,
    trace_limit: int | None = None,
    listeners: Sequence[Listener] = (),
    **keywords: Any,
) -> Result:
    """Solve a file, a `Problem` or a generator such as "dense:256x512,seed=1", as `cellsim solve` does.

    The keywords are the command's options, with `parameters` for `--set`; None gives the default. `callback`
    is told of each iteration, and `listeners` of the chip's events. Bad input raises `cellsim.InputError`.
    """
    inspect.signature(solve).bind(problem, **keywords)  # An unknown keyword is a TypeError.
    options = resolve(**keywords)
    recording = Recording(trace, report, trace_window, trace_limit, exact=options.precision == "exact")
    check_outputs(
        {"--trace": trace, "--report": report},
        {"the problem": problem, "the basis": basis, "the machine": keywords.get("machine")},
    )
    if isinstance(options, ChipOptions):
        machine = load_machine("cell", options.parameters)
        new_chip = partial(Chip, machine, options.check_races, [*listeners, *recording.listeners])
        result = solve_on_chip(problem, options, new_chip, basis, callback)
    else:
        result = _solve_exactly(problem, options, basis, callback)
    try:
        notes = recording.write(result)
    except InputError as error:  # the result outlives a full disk
        notes = [str(error)]
    return replace(result, warnings=(*result.warnings, *notes))


def solve_on_chip(
    source: Source,
    options: ChipOptions,
    new_chip: Callable[[], Chip],
    basis: Start = None,
    callback: Callback | None = None,
    **extras: Any,
) -> Result:
    """Solve with resolved `options` on the chips that `new_chip` makes. `extras` go to the method."""
    driver, machine = METHODS[options.method].driver, load_machine("cell", options.parameters)
    if shape := peek_shape(source):
        rows, columns = reversed(shape) if options.form == "dual" else shape
        driver.refuse_if_too_large((rows, columns), options, machine)
    problem = load(source)
    start, monitor = (
        _read_start(basis, problem),
        Monitor(options.max_iterations, options.time_limit, callback),
    )
    outcomes: list[Outcome] = []

    def run(form: Problem, first: Basis | None) -> tuple[Answer | None, Basis]:
        chip = new_chip()
        driver.refuse_if_too_large(form.shape, options, machine)
        scaled = scale(form, options.scaling)
        monitor.begin(scaled, sum(outcome.run.cycles for outcome in outcomes))
        outcomes.append(outcome := driver.solve_scaled(scaled, options, chip, monitor, first, **extras))
        return outcome.answer and scaled.unscale(outcome.answer), outcome.basis

    answer: Answer | None
    if crossed_bounds(problem):
        answer, last = Answer("infeasible"), None
    elif options.form == "dual":
        answer, last = _through_the_dual(problem, start, run)
    else:
        answer, last = run(problem, start)

    verdict = None if answer is None else check(problem, answer, single=options.precision == "single")
    found: dict[str, Any]
    if answer is not None and verdict is not None and verdict.passed:
        found = {"status": answer.status} | answer_fields(problem, answer, last)
    else:
        limited = answer is None and outcomes[-1].status == "iteration_limit"
        found = {"status": _limit(monitor) if limited else "numerical_trouble"}
    total = in_sequence([outcome.run for outcome in outcomes] or [new_chip().run(_nothing)])
    counts = [outcome.counts for outcome in outcomes]
    return Result(
        **_common_fields(problem, options, monitor, start, last) | found,
        check=verdict,
        counts={name: sum(count[name] for count in counts) for name in (counts[0] if counts else ())},
        cycles=total.cycles,
        startup_cycles=total.startup_cycles,
        seconds=total.seconds,
        units=total.units,
        traffic=total.traffic,
        bottleneck=find_bottleneck(total, machine),
        layouts=outcomes[0].layouts if outcomes else [],
        host_seconds=total.host_seconds,
        warnings=problem.warnings + (outcomes[0].warnings if outcomes else ()),
    )


def _read_start(basis: Start, problem: Problem) -> Basis | None:
    if isinstance(basis, Mapping):
        return Basis.from_names(basis, problem)
    if isinstance(basis, str | os.PathLike):
        from solvers.lp.formats.basis_file import read_basis

        return read_basis(basis, problem)
    if basis is not None:
        raise InputError(f"a basis is a file's path or the `basis` of a result, not {type(basis).__name__}")
    return None


def _through_the_dual(
    problem: Problem, start: Basis | None, run: Callable[[Problem, Basis | None], tuple[Answer | None, Basis]]
) -> tuple[Answer | None, Basis]:
    """An infeasible dual leaves open whether the problem is unbounded or infeasible; a second run tells."""
    form = dualise(problem)
    first, last = run(form.problem, start and form.basis_from(start))
    if first is None or first.status != "infeasible":
        return first and form.recover(first), form.recover_basis(last)
    second, last = run(form.feasibility_form().problem, None)
    return second and form.settle(first, second), form.recover_basis(last)


async def _nothing(_: object) -> None:
    """The program for a problem that reading has already settled."""


def _solve_exactly(source: Source, options: Options, basis: Start, callback: Callback | None) -> Result:
    from solvers import exact  # gmpy2 takes a while to import

    monitor, start_for = (
        Monitor(options.max_iterations, options.time_limit, callback),
        cache(partial(_read_start, basis)),
    )
    outcome = exact.solve(source, options.pricing, monitor, start_for)
    problem = outcome.problem
    found: dict[str, Any] = {"status": outcome.status if outcome.answer else _limit(monitor)}
    if outcome.answer is not None:
        found |= answer_fields(problem, outcome.answer, outcome.basis)
        found["check"] = Check(True, crossed_bounds(problem) or "the proof holds in exact arithmetic")
    if outcome.objective is not None:
        found["objective"] = float(outcome.objective)
    return Result(
        **_common_fields(problem, options, monitor, start_for(problem), outcome.basis) | found,
        objective_exact=outcome.objective,
        host_seconds=outcome.host_seconds,
        warnings=problem.warnings,
    )


def _limit(monitor: Monitor) -> str:
    return "time_limit" if monitor.stopped else "iteration_limit"


def _common_fields(
    problem: Problem, options: Options, monitor: Monitor, start: Basis | None, last: Basis | None
) -> dict[str, Any]:
    return {
        "problem": problem.name,
        "_model": problem,
        "rows": problem.shape[0],
        "columns": problem.shape[1],
        "basis": last and last.named(problem),
        "iterations": len(monitor.pivots),
        "pivot_digest": digest(monitor.pivots),
        "history": monitor.history,
        "config": config_of(options) | ({"basis": start.named(problem)} if start else {}),
    }
