"""A whole solve: read, scale, run on the chip, and check the answer against the original problem."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ParamSpec

from cellsim.analysis.bottleneck import find_bottleneck
from cellsim.analysis.cost import cost_of
from cellsim.analysis.provenance import code_version, provenance_of
from cellsim.analysis.recording import check_outputs
from cellsim.chip import Chip, Listener
from cellsim.errors import CapacityError, InputError
from cellsim.files import PathLike
from cellsim.machine import Machine, load_machine
from solvers.lp import (
    Answer,
    Check,
    Problem,
    Scaled,
    Source,
    load,
)
from solvers.lp.basis import Basis, NamedBasis
from solvers.lp.generators import parse_generator
from solvers.lp.proof.dense_system import OutOfTime
from solvers.lp.proof.rounding import uncrossed
from solvers.lp.proof.verification import Proof, verify, within
from solvers.lp.rational import RationalProblem
from solvers.methods import (
    METHODS,
    OPTIONS,
    AllOptions,
    config_of,
    declared_options,
    refuse_if_too_large,
    resolve,
)
from solvers.output.recording import SolveRecording
from solvers.result import Result, answer_fields, digest
from solvers.simplex.capacity import ample_memory, refusal_of
from solvers.simplex.monitor import Callback, Monitor
from solvers.simplex.options import ChipOptions, Options
from solvers.simplex.outcome import Outcome
from solvers.simplex.refinement import Refinement
from solvers.simplex.runs import Runs

if TYPE_CHECKING:  # What few solves need is imported where it is used.
    from cellsim.analysis.recorder import Window
    from solvers.exact import ExactResult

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
    trace_window: Window | None = None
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
    trace_window: Window | None = None,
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
    recording = SolveRecording(trace, report, trace_window, trace_limit, exact=options.precision == "exact")
    check_outputs(
        {"--trace": trace, "--report": report},
        {"the problem": problem, "the basis": basis, "the machine": keywords.get("machine")},
    )
    if isinstance(options, ChipOptions):
        machine = load_machine("cell", options.parameters)
        new_chip = partial(
            Chip,
            machine,
            options.check_races,
            [*listeners, *recording.listeners],
            timing_seed=options.timing_seed,
            race_free=True,
            execute=options.execute,
        )
        result = solve_on_chip(problem, options, new_chip, basis, callback)
    else:
        result = _solve_exactly(problem, options, basis, callback)
    result = with_provenance(result, problem)
    panels = None
    if report:
        from solvers.tableaux.display import report_panels

        panels = report_panels(result)
    try:
        notes = recording.write_solve(result.to_dict(), result._run, panels) if trace or report else []
    except InputError as error:  # the result outlives a full disk
        notes = [str(error)]
    return replace(result, warnings=(*result.warnings, *notes))


def with_provenance(result: Result, source: Source) -> Result:
    """The result with its provenance, in which the problem is named as `source` is."""
    word = source.name if isinstance(source, Problem) else os.fspath(source)
    config = result.config
    declared = declared_options(METHODS[config["method"]].options)
    options = {name: option for name, option in declared.items() if name in config}
    version = code_version("cellsim", "solvers")
    return replace(
        result, provenance=provenance_of("solve", word, result._model.sha256, config, options, version)
    )


def solve_on_chip(
    source: Source,
    options: ChipOptions,
    new_chip: Callable[[], Chip],
    basis: Start = None,
    callback: Callback | None = None,
    **extras: Any,
) -> Result:
    """Solve with resolved `options` on the chips that `new_chip` makes. `extras` go to the method."""
    driver = METHODS[options.method].driver
    machine = load_machine("cell", options.parameters)
    refuse_before_generating(source, options)
    problem = load(source)
    start = _read_start(basis, problem)
    monitor = Monitor(options.max_iterations, options.time_limit, callback)

    def solver(scaled: Scaled, chip: Chip, first: Basis | None) -> Outcome:
        nonzeros = len(scaled.problem.matrix.values)
        refuse_if_too_large(scaled.shape, nonzeros, options)

        def start_on(larger: Machine) -> None:
            idle = Monitor(max_iterations=0)
            idle.begin(scaled)
            driver.solve_scaled(scaled, options, Chip(larger, check_races=False), idle, first)

        try:
            return driver.solve_scaled(scaled, options, chip, monitor, first, **extras)
        except CapacityError as error:
            raise refusal_of(error, machine, ample_memory(scaled.shape, nonzeros), start_on) from None

    runs = Runs(solver, new_chip, monitor, options.scaling)
    found, last = _solve_and_check(problem, start, options, runs, monitor)
    if runs.stopped:
        found = {"status": _limit(monitor), "refinement": found.get("refinement", [])}
    total = runs.total()
    if runs.outcomes:
        found["layouts"] = runs.outcomes[0].layouts
    return Result(
        **_common_fields(problem, options, monitor, start, last) | found,
        counts=runs.counts(),
        cycles=total.cycles,
        startup_cycles=total.startup_cycles,
        seconds=total.seconds,
        units=total.units,
        traffic=total.traffic,
        bottleneck=find_bottleneck(total, machine),
        halted=monitor.halted,
        timing_dependent=options.timing_dependent,
        cost=cost_of(total, machine),
        host_seconds=total.host_seconds,
        warnings=_warnings(problem, start) + (runs.outcomes[0].warnings if runs.outcomes else ()),
        _run=replace(total, result=None),
    )


def refuse_before_generating(source: Source, options: ChipOptions) -> None:
    """Refuse a generator's problem that would not fit main memory, without the work of making it."""
    if isinstance(source, str) and (generator := parse_generator(source)):
        rows, columns = reversed(generator.shape) if options.form == "dual" else generator.shape
        refuse_if_too_large((rows, columns), generator.nonzeros, options)


def _solve_and_check(
    problem: Problem, start: Basis | None, options: ChipOptions, runs: Runs, monitor: Monitor
) -> tuple[dict[str, Any], Basis | None]:
    """Run the chip, check its last basis, and refine that if need be. Give the basis with the fields."""
    data = RationalProblem(problem)
    relaxed, relaxation = uncrossed(data)
    if relaxation and not options.prove:
        problem = relaxed
        data = RationalProblem(problem)
    if crossing := data.crossed_bounds():
        return answer_fields(problem, _crossing_proof(crossing)), None
    claim, last = (runs.solve_dual if options.form == "dual" else runs.solve)(problem, start)
    if runs.stopped:
        return {}, last

    refinement = Refinement(data, last, claim, options.prove, monitor.deadline)
    try:
        refinement.check()
        if options.precision != "single":
            refinement.run(runs.solve_correction, options.scaling)
    except OutOfTime:
        return {"status": "time_limit", "refinement": refinement.rounds}, refinement.basis
    found = answer_fields(problem, within(refinement.proof, relaxation))
    found["refinement"] = refinement.rounds
    if runs.x is not None and found["status"] in ("optimal", "numerical_trouble"):
        found["chip_objective"] = problem.objective(runs.x)
    if not refinement.proof.check.passed:
        found["advice"] = _advice(refinement, options)
    return found, refinement.basis


def _advice(refinement: Refinement, options: ChipOptions) -> str:
    """What was tried before the solve gave up, and what the user can do next."""
    if options.precision == "single":
        return (
            "A solve in single precision is not refined. "
            "Use --precision mixed, which finishes it in double precision, or --precision double."
        )
    strategies = "; ".join(dict.fromkeys(each.strategy for each in refinement.rounds))
    tried = ""
    if refinement.rounds:
        tried += f"Iterative refinement ran {len(refinement.rounds)} times, with: {strategies}. "
    if refinement.refusal:
        tried += f"A correction could not be solved: {refinement.refusal}. "
    other = "revised" if options.method == "dual" else "dual"
    return (
        f"{tried}Doubles may be too short for this problem. Use --precision exact, which suits up to a few "
        f"hundred rows, or try --method {other}. It also helps to remove negligible entries from the model, "
        "and to make its huge bounds and big Ms smaller."
    )


def _crossing_proof(crossing: str) -> Proof:
    return Proof(Check(True, crossing, proof="exact", bound=0.0), Answer("infeasible"))


def _read_start(basis: Start, problem: Problem) -> Basis | None:
    if isinstance(basis, Mapping):
        return Basis.from_names(basis, problem)
    if isinstance(basis, str | os.PathLike):
        from solvers.lp.formats.basis_file import read_basis

        return read_basis(basis, problem)
    if basis is not None:
        raise InputError(f"a basis is a file's path or the `basis` of a result, not {type(basis).__name__}")
    return None


def _solve_exactly(source: Source, options: Options, basis: Start, callback: Callback | None) -> Result:
    from solvers import exact

    problem = load(source)
    start = _read_start(basis, problem)
    monitor = Monitor(options.max_iterations, options.time_limit, callback)
    outcome = exact.solve(problem, options.pricing, monitor, lambda _: start)
    found: dict[str, Any] = {"status": _limit(monitor)}
    if outcome.answer is not None:
        found = answer_fields(problem, _exact_proof(outcome, outcome.answer))
    return Result(
        **_common_fields(problem, options, monitor, start, outcome.basis) | found,
        objective_exact=outcome.objective,
        host_seconds=outcome.host_seconds,
        warnings=_warnings(problem, start),
    )


def _exact_proof(outcome: ExactResult, answer: Answer) -> Proof:
    """The exact solver has verified its own answer. The basis of an optimum gives the other values."""
    data = RationalProblem(outcome.problem)
    if outcome.basis is None:
        return _crossing_proof(str(data.crossed_bounds()))
    check = Check(True, "the proof holds in exact arithmetic", proof="exact", bound=0.0)
    if answer.status != "optimal":
        return Proof(check, answer)
    proof, vertex = verify(data, outcome.basis, answer, prove=True)
    return replace(proof, check=check, answer=answer, objective=vertex.objective)


def _warnings(problem: Problem, start: Basis | None) -> tuple[str, ...]:
    return problem.warnings + (start.warnings if start else ())


def _limit(monitor: Monitor) -> str:
    return "time_limit" if monitor.stopped else "iteration_limit"


def _common_fields(
    problem: Problem, options: Options, monitor: Monitor, start: Basis | None, last: Basis | None
) -> dict[str, Any]:
    return {
        "problem": problem.name,
        "_model": problem,
        "_path": monitor.path,
        "rows": problem.shape[0],
        "columns": problem.shape[1],
        "basis": last and last.named(problem),
        "iterations": len(monitor.pivots),
        "pivot_digest": digest(monitor.pivots),
        "history": monitor.history,
        "config": config_of(options) | ({"basis": start.named(problem)} if start else {}),
    }
