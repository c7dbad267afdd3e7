"""The dual methods: their answers, their host time beside HiGHS, and the speed-ups of `dual` and of `sip`.

    dual.py [speed] [infeasible] [disguised] [workers] [sip] [parallel] [larger]

With no argument it runs all but `larger`, which has the problems above 2,500 rows and the Kennington set.
A list of names in the variable ONLY, or in EXCEPT, narrows any part: ONLY=shell,ganges dual.py sip
"""

import os
import sys
import time
from collections import Counter
from collections.abc import Iterable

from asynplex import run_parts
from common import Reference, geometric_mean, references, show, solving_cycles
from revised import highs_simplex, problems

import solvers
from solvers.lp import Problem, disguise, load

HOUR = 3600
HIGHS_DUAL = 1


def narrowed(chosen: Iterable[Reference]) -> list[Reference]:
    only, left_out = (os.environ.get(name, "").replace(",", " ").split() for name in ("ONLY", "EXCEPT"))
    kept = [each for each in chosen if each.name not in left_out and (each.name in only or not only)]
    return sorted(kept, key=lambda each: each.rows)


def named(*names: str) -> list[Reference]:
    return [each for each in references("netlib", "kennington") if each.name in names]


def solve(problem: Problem, method: str = "dual", spes: int = 0) -> tuple[solvers.Result, float]:
    """The result, and its host time less the share for which other processes had the core."""
    wall, processor = time.perf_counter(), time.thread_time()
    result = solvers.solve(problem, method=method, spes=spes, time_limit=HOUR)
    return result, result.host_seconds * (time.thread_time() - processor) / (time.perf_counter() - wall)


def note(rows: list[tuple[object, ...]], *row: object) -> None:
    rows.append(row)
    print(*row, file=sys.stderr, flush=True)


def check_answers(title: str, chosen: list[Reference], seed: int | None = None, **how: str | int) -> None:
    rows, tally = [], Counter()
    for reference in narrowed(chosen):
        problem = load(reference.path)
        result, seconds = solve(problem if seed is None else disguise(problem, seed), **how)
        agrees = reference.agrees(result)
        tally.update(right=int(agrees), wrong=int(result.status == "optimal" and not agrees))
        figures = result.iterations, result.counts["cleanup_iterations"], solving_cycles(result)
        note(rows, reference.name, result.status, "yes" if agrees else "NO", *figures, f"{seconds:.1f}")
    show(title, ("problem", "status", "agrees", "iterations", "clean-up", "cycles", "host s"), rows)
    print(f"{tally['right']} of {len(rows)} agree with the reference; {tally['wrong']} are wrongly optimal")


def speed() -> None:
    rows, times, iterations, right = [], [], [], 0
    solve(load(named("scsd1")[0].path))  # loads the kernels, the clean-up's included
    for reference in narrowed(problems(0, 2500, "netlib")):
        problem = load(reference.path)
        (result, seconds), (its_seconds, its_count) = solve(problem), highs_simplex(problem, HIGHS_DUAL)
        right += reference.agrees(result)
        times.append(seconds / its_seconds)
        iterations.append(result.iterations / its_count)
        host = f"{1e3 * seconds:.1f}", f"{1e3 * its_seconds:.1f}", f"{times[-1]:.1f}"
        note(rows, reference.name, result.status, result.iterations, its_count, *host)
    header = ("problem", "status", "iterations", "HiGHS", "host ms", "HiGHS", "ratio")
    show("On the PPE, beside HiGHS's dual simplex", header, rows)
    print(f"{right} of {len(rows)} agree with the reference. Geometric means: ", end="")
    print(f"{geometric_mean(iterations):.2f} times the iterations (the aim is 1.5), ", end="")
    print(f"{geometric_mean(times):.1f} times the host time (the aim is 5)")


def infeasible() -> None:
    check_answers("Infeasible problems, on the PPE", problems(0, 10**6, "infeasible"))


def disguised() -> None:
    check_answers("Shuffled and rescaled copies", problems(0, 2500, "netlib", "infeasible"), seed=1)


def larger() -> None:
    check_answers(
        "Larger problems, on the PPE", [*problems(2501, 10**6, "netlib"), *references("kennington")]
    )


def parallel() -> None:
    chosen = problems(0, 1000, "netlib", "infeasible") + named("osa-07", "ken-07")
    for method in ("dual", "sip"):
        check_answers(f"{method} on 8 SPEs", chosen, method=method, spes=8)


def speed_ups(method: str, spes: int, chosen: list[Reference]) -> None:
    """The three runs take the same pivots, so the ratios owe nothing to luck."""
    rows, gains = [], []
    for reference in narrowed(chosen):
        problem = load(reference.path)
        runs = [solve(problem)[0], *(solve(problem, method, count)[0] for count in (1, spes))]
        assert all(map(reference.agrees, runs))
        alone, one, many = map(solving_cycles, runs)
        gains.append((one / many, alone / many))
        millions = (f"{each / 1e6:,.0f}" for each in (alone, one, many))
        ratios = (f"{each:.2f}" for each in (*gains[-1], runs[-1].ratios["load_imbalance"]))
        boss = f"{1 - runs[-1].units['ppe0'].phases['waiting'] / many:.0%}"
        same = "yes" if len({run.pivot_digest for run in runs}) == 1 else "no"
        note(rows, reference.name, *millions, *ratios, boss, same)
    header = (
        "problem",
        "PPE",
        "1 SPE",
        f"{spes} SPEs",
        "over 1",
        "over PPE",
        "imbalance",
        "boss busy",
        "same pivots",
    )
    show(f"{method}: millions of cycles without start-up", header, rows)
    means = [geometric_mean(column) for column in zip(*gains, strict=True)]
    print(f"Geometric means of {len(rows)}: {means[0]:.2f} over 1 SPE, {means[1]:.2f} over the PPE alone")


def workers() -> None:
    speed_ups("dual", 4, named("fit2d", "osa-07", "osa-30", "25fv47"))


def sip() -> None:
    speed_ups("sip", 8, problems(500, 2500, "netlib"))


if __name__ == "__main__":
    run_parts(__doc__, speed, infeasible, disguised, workers, sip, parallel, larger)
