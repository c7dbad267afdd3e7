"""A whole solve: read, scale, run on the chip, and check the answer against the original problem."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from typing import Any

from cellsim.analysis.runs import in_sequence
from cellsim.chip import Chip
from cellsim.machine import Machine
from solvers.lp import Answer, Check, Problem, Source, check, crossed_bounds, dualise, load, peek_shape, scale
from solvers.methods import METHODS
from solvers.options import Options
from solvers.outcome import Outcome, Progress
from solvers.result import Result, answer_fields, digest


def solve(
    problem: Source,
    *,
    method: str | None = None,
    precision: str | None = None,
    pricing: str | None = None,
    max_iterations: int | None = None,
    form: str | None = None,
    scaling: bool | None = None,
    spes: int | None = None,
    protocol: str | None = None,
    mailboxes: str | None = None,
    residency: str | None = None,
    buffers: int | None = None,
    buffer_size: int | None = None,
    block: int | None = None,
    storage: str | None = None,
    iteration_processes: int | None = None,
    invert_on: str | None = None,
    managers_on: str | None = None,
    simd: bool | None = None,
    check_races: bool | None = None,
    machine: str | os.PathLike[str] | Machine | None = None,
    parameters: Mapping[str, object] | None = None,
    progress: Progress | None = None,
) -> Result:
    """Solve an MPS file, or a generator such as "dense:256x512,seed=1", as `cellsim solve` does.

    The keywords are the command's options, with `parameters` for `--set`; None gives the default. `progress`
    is called with the count of iterations after each one. Bad input raises `cellsim.InputError`.
    """
    given = locals()
    options, resolved = Options(**{entry.name: given[entry.name] for entry in fields(Options)}).resolve()
    if resolved is None:
        return _solve_exactly(problem, options, progress)
    return solve_on_chip(problem, options, lambda: Chip(resolved, bool(options.check_races)), progress)


def solve_on_chip(
    source: Source,
    options: Options,
    new_chip: Callable[[], Chip],
    progress: Progress | None = None,
    **extras: Any,
) -> Result:
    """Solve with resolved `options` on the chips that `new_chip` makes. `extras` go to the method."""
    driver = METHODS[str(options.method)].driver
    if shape := peek_shape(source):
        rows, columns = reversed(shape) if options.form == "dual" else shape
        driver.refuse_if_too_large((rows, columns), options, new_chip().machine)
    problem = load(source)
    outcomes: list[Outcome] = []

    def run(form: Problem) -> Answer | None:
        chip, done = new_chip(), sum(len(outcome.pivots) for outcome in outcomes)
        driver.refuse_if_too_large(form.shape, options, chip.machine)
        scaled = scale(form, bool(options.scaling))
        report = (lambda count: progress(done + count)) if progress else None
        limit = None if options.max_iterations is None else options.max_iterations - done
        limited = replace(options, max_iterations=limit)
        outcomes.append(driver.solve_scaled(scaled, limited, chip, report, **extras))
        return None if outcomes[-1].answer is None else scaled.unscale(outcomes[-1].answer)

    answer: Answer | None
    if crossed_bounds(problem):
        answer = Answer("infeasible")
    elif options.form == "dual":
        answer = _through_the_dual(problem, run)
    else:
        answer = run(problem)

    verdict = None if answer is None else check(problem, answer, single=options.precision == "single")
    found: dict[str, Any]
    if answer is not None and verdict is not None and verdict.passed:
        found = {"status": answer.status} | answer_fields(problem, answer)
    else:
        limited = answer is None and outcomes[-1].status == "iteration_limit"
        found = {"status": "iteration_limit" if limited else "numerical_trouble"}
    total = in_sequence([outcome.run for outcome in outcomes] or [new_chip().run(_nothing)])
    pivots = [pivot for outcome in outcomes for pivot in outcome.pivots]
    counts = [outcome.counts for outcome in outcomes]
    return Result(
        **_identity(problem, options) | found,
        check=verdict,
        iterations=len(pivots),
        pivot_digest=digest(pivots),
        counts={name: sum(count[name] for count in counts) for name in (counts[0] if counts else ())},
        cycles=total.cycles,
        startup_cycles=total.startup_cycles,
        seconds=total.seconds,
        units=total.units,
        traffic=total.traffic,
        layouts=outcomes[0].layouts if outcomes else [],
        host_seconds=total.host_seconds,
        warnings=problem.warnings + (outcomes[0].warnings if outcomes else ()),
    )


def _through_the_dual(problem: Problem, run: Callable[[Problem], Answer | None]) -> Answer | None:
    """An infeasible dual leaves open whether the problem is unbounded or infeasible; a second run tells."""
    form = dualise(problem)
    first = run(form.problem)
    if first is None or first.status != "infeasible":
        return first and form.recover(first)
    second = run(form.feasibility_form().problem)
    return second and form.settle(first, second)


async def _nothing(_: object) -> None:
    """The program for a problem that reading has already settled."""


def _solve_exactly(source: Source, options: Options, progress: Progress | None) -> Result:
    from solvers import exact  # gmpy2 takes a while to import

    outcome = exact.solve(source, str(options.pricing), options.max_iterations, progress)
    found: dict[str, Any] = {"status": outcome.status}
    if outcome.answer is not None:
        found |= answer_fields(outcome.problem, outcome.answer)
        found["check"] = Check(True, crossed_bounds(outcome.problem) or "the proof holds in exact arithmetic")
    if outcome.objective is not None:
        found["objective"] = float(outcome.objective)
    return Result(
        **_identity(outcome.problem, options) | found,
        objective_exact=outcome.objective,
        iterations=outcome.iterations,
        pivot_digest=digest(outcome.pivots),
        host_seconds=outcome.host_seconds,
        warnings=outcome.problem.warnings,
    )


def _identity(problem: Problem, options: Options) -> dict[str, Any]:
    rows, columns = problem.shape
    return {"problem": problem.name, "rows": rows, "columns": columns, "config": options.record()}
