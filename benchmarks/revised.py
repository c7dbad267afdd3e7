"""The revised method: its answers, its host time beside HiGHS, its two storages, and its host memory.

    revised.py [answers] [disguised] [speed] [storage] [memory] [larger]

With no argument it runs all but `larger`, which gives each problem a minute of the host.
"""

import sys
import time
import tracemalloc

import highspy
from common import Reference, geometric_mean, netlib, references, show, solving_cycles

import solvers
from solvers.lp import Problem, disguise, load


def solve(problem: Problem, spes: int = 0, **options: object) -> solvers.Result:
    return solvers.solve(problem, method="revised", spes=spes, **options)


def problems(least_rows: int, most_rows: int, *sets: str) -> list[Reference]:
    """cplex2 is left out: it is infeasible by less than any solver's tolerances."""
    return [
        each for each in references(*sets) if least_rows <= each.rows <= most_rows and each.name != "cplex2"
    ]


def check_answers(title: str, chosen: list[Reference], seed: int | None = None, **options: int) -> None:
    rows, right, wrong = [], 0, 0
    for reference in chosen:
        problem = load(reference.path)
        result = solve(
            problem if seed is None else disguise(problem, seed), max_iterations=200_000, **options
        )
        agrees = reference.agrees(result)
        right, wrong = right + agrees, wrong + (result.status == "optimal" and not agrees)
        figures = result.iterations, solving_cycles(result), f"{result.host_seconds:.1f}"
        rows.append((reference.name, result.status, "yes" if agrees else "NO", *figures))
    show(title, ("problem", "status", "agrees", "iterations", "cycles", "host s"), rows)
    print(f"{right} of {len(rows)} agree with the reference; {wrong} are wrongly optimal")


def answers() -> None:
    check_answers("Up to 2,500 rows, on the PPE", problems(0, 2500, "netlib", "infeasible"))


def disguised() -> None:
    check_answers("Shuffled and rescaled copies", problems(0, 2500, "netlib", "infeasible"), seed=1)


def larger() -> None:
    check_answers(
        "Above 2,500 rows, on the PPE", problems(2501, 10**6, "netlib", "infeasible"), time_limit=60
    )


def highs_primal(problem: Problem) -> tuple[float, int]:
    return highs_simplex(problem, 4)


def highs_simplex(problem: Problem, strategy: int) -> tuple[float, int]:
    """The processor seconds and iterations of one of HiGHS's simplex methods, without presolve."""
    highs, matrix = highspy.Highs(), problem.matrix
    for option, value in {"output_flag": False, "presolve": "off", "simplex_strategy": strategy}.items():
        highs.setOptionValue(option, value)
    highs.addRows(problem.shape[0], problem.row_lower, problem.row_upper, 0, [], [], [])
    bounds, entries = (problem.lower, problem.upper), (matrix.starts[:-1], matrix.rows, matrix.values)
    highs.addCols(problem.shape[1], problem.sense * problem.cost, *bounds, len(matrix.values), *entries)
    started = time.thread_time()
    highs.run()
    return time.thread_time() - started, highs.getInfo().simplex_iteration_count


def simulation_seconds(problem: Problem) -> tuple[float, int]:
    """The same for the simulation: its host time, less the share for which other processes had the core."""
    wall, processor = time.perf_counter(), time.thread_time()
    result = solve(problem)
    share = (time.thread_time() - processor) / (time.perf_counter() - wall)
    return result.host_seconds * share, result.iterations


def speed() -> None:
    rows, times, iterations = [], [], []
    solve(load(netlib("degen2").path))  # loads the kernels
    for reference in problems(0, 1000, "netlib"):
        problem = load(reference.path)
        (seconds, count), (highs_seconds, highs_count) = simulation_seconds(problem), highs_primal(problem)
        times.append(seconds / highs_seconds)
        iterations.append(count / highs_count)
        milliseconds = f"{1e3 * seconds:.1f}", f"{1e3 * highs_seconds:.1f}"
        rows.append((reference.name, count, highs_count, *milliseconds, f"{times[-1]:.1f}"))
    show("On the PPE, beside HiGHS", ("problem", "iterations", "HiGHS", "host ms", "HiGHS", "ratio"), rows)
    print(f"geometric means: {geometric_mean(times):.1f} times the host time (the aim is 15), ", end="")
    print(f"{geometric_mean(iterations):.2f} times the iterations")


def storage() -> None:
    rows = []
    for name in ("shell", "sctap3", "scfxm3", "israel", "fit1d"):
        problem, row = load(netlib(name).path), [name]
        for spes, unit in ((0, "ppe0"), (1, "spe0")):
            for kind in ("columns", "blocked"):
                result = solve(problem, spes, storage=kind, max_iterations=200)
                row.append(result.units[unit].phases["PRICE"] // result.iterations)
        rows.append(row)
    header = ("problem", "PPE, columns", "PPE, blocked", "SPE, columns", "SPE, blocked")
    show("Cycles of PRICE an iteration, over the first 200", header, rows)


def memory() -> None:
    rows = []
    for name in ("25fv47", "80bau3b", "stocfor3", "maros-r7"):
        problem = load(netlib(name).path)
        solve(problem, max_iterations=200)  # so that no kernel is loaded while memory is traced
        tracemalloc.start()
        solve(problem, max_iterations=200)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        (height, width), nonzeros = problem.shape, len(problem.matrix.values)
        rows.append((name, height * width, nonzeros, peak, peak // (nonzeros + height + width)))
    header = ("problem", "rows x columns", "nonzeros", "peak bytes", "for each nonzero, row and column")
    show("Host memory of a solve's first 200 iterations", header, rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (answers, disguised, speed, storage, memory, larger)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"There is no part {', '.join(sorted(unknown))}.\n\n{__doc__}")
    for name in sys.argv[1:] or list(parts)[:-1]:
        parts[name]()
