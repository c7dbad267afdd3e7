"""The sections on the check of an answer: hard generated problems, and what checking and refinement cost."""

import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean

import highspy
from methods import PARALLEL, SEQUENTIAL, TINY, label, small
from page import table
from runs import TOLERANCE, Options, Reference, Scope, Size, host, in_parallel, read, solving_cycles, way

from solvers import Result, solve
from solvers.lp.basis import Basis
from solvers.lp.proof.verification import verify
from solvers.lp.rational import RationalProblem
from solvers.methods import METHODS
from solvers.result import ANSWERS

_FEWEST_SPES = [way(name, 2 * method.options.least_spes) for name, method in METHODS.items()]
_HIGHS_STATUSES = {"Optimal": "optimal", "Infeasible": "infeasible", "Unbounded": "unbounded"}


def _judge(status: str | None, objective: float | None, truth: Result) -> str:
    if status not in ANSWERS:
        return "none"
    if status != truth.status:
        return "wrong status"
    close = truth.objective is None or abs(objective - truth.objective) <= TOLERANCE * abs(truth.objective)
    return "right" if close or abs(objective) < 1e-9 > abs(truth.objective) else "wrong value"


def _outcomes(seed: int) -> list[tuple[str, bool]]:
    """For each method and then for HiGHS, how its answer compares, and whether it was refined."""
    from tests.lp.hard_problems import hard_problem

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "hard.lp")
        path.write_text(hard_problem(seed)[1])
        truth = solve(path, precision="exact")
        results = [solve(path, check_races=False, **options) for options in _FEWEST_SPES]
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.readModel(str(path))
        highs.run()
    status = _HIGHS_STATUSES.get(highs.modelStatusToString(highs.getModelStatus()))
    ours = [(_judge(each.status, each.objective, truth), bool(each.refinement)) for each in results]
    return [*ours, (_judge(status, highs.getInfo().objective_function_value, truth), False)]


def hard(scope: Scope) -> Iterator[str]:
    seeds = scope.pick(range(8), range(10_000, 12_000), range(10_000, 30_000))
    names = [*map(label, _FEWEST_SPES), f"HiGHS {highspy.Highs().version()}"]
    rows = []
    for name, outcomes in zip(names, zip(*in_parallel(_outcomes, seeds), strict=True), strict=True):
        counts = Counter(outcome for outcome, _ in outcomes)
        refined = sum(refined for _, refined in outcomes) if "HiGHS" not in name else "-"
        rows.append(
            (name, *(counts[key] for key in ("right", "none", "wrong status", "wrong value")), refined)
        )
    yield (
        f"[The generator](../tests/lp/hard_problems.py) made {len(seeds):,} problems of up to 15 rows, from "
        f"the seeds {seeds[0]:,} and up. They have wide ranges, big Ms, nearly parallel rows, time stamps, "
        "noise entries, degeneracy, huge bounds and tiny values. The truth is the exact solver's answer, and "
        f"a value is right if its relative error is at most {TOLERANCE:g}, or if both are under 1e-9. HiGHS "
        "has its default options, so it drops tiny entries and works to tolerances: many of its answers are "
        "right for data close to these."
    )
    yield table(("Method and SPEs", "Right", "No answer", "Wrong status", "Wrong value", "Refined"), rows)


def _costs(reference: Reference, options: Options) -> tuple[float, float, float, str | None]:
    """What checking adds to the host's time and refinement to the cycles, as factors, and the proof."""
    problem = read(reference)
    solve(problem, max_iterations=2, **options)  # so that loading the kernels is not timed
    problem = read(reference)
    started = time.thread_time()
    result = solve(problem, **options)
    solved = time.thread_time()
    verify(RationalProblem(problem), Basis.from_names(result.basis, problem), None, prove=False)
    checking = (time.thread_time() - solved) * (1 + len(result.refinement))
    refining = result.refinement_cycles - sum(each.startup_cycles for each in result.refinement)
    return (
        (solved - started) / (solved - started - checking),
        result.cycles / (result.cycles - result.refinement_cycles),
        solving_cycles(result) / (solving_cycles(result) - refining),
        result.check.proof,
    )


def costs(scope: Scope) -> Iterator[str]:
    larger = scope.pick(TINY, Size(rows=1000, nonzeros=15_000), Size(rows=2500, nonzeros=25_000))
    rows = []
    for size, ways in ((larger, SEQUENTIAL), (small(scope), PARALLEL)):
        problems = size.problems("optimal")
        for options in ways:
            *factors, proofs = zip(*in_parallel(_costs, problems, [options] * len(problems)), strict=True)
            added = [f"{geometric_mean(each) - 1:.1%}" for each in factors]
            refined = sum(factor > 1 for factor in factors[1])
            rows.append((label(options), len(problems), proofs.count("exact"), refined, *added))
    yield (
        f"The problems are the feasible public ones with {larger} for the first two rows, and with "
        f"{small(scope)} for the others. The last three columns are the means of what checking adds to the "
        "processor time of a solve, without reading, and of what refinement adds to its cycles. "
        f"{host()}"
    )
    header = (
        "Method and SPEs",
        "Problems",
        "Proved exactly",
        "Refined",
        "Host time",
        "Cycles",
        "Without start-up",
    )
    yield table(header, rows)
