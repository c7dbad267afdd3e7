"""The sections that take in all the methods: their answers on the public problems, and their race."""

import time
from collections.abc import Iterator, Sequence
from statistics import geometric_mean

import highspy
from page import table
from runs import (
    THREE_RUNS,
    TOLERANCE,
    Options,
    Reference,
    Scope,
    Size,
    Source,
    in_parallel,
    read,
    seeded,
    solve_all,
    solve_to_optimum,
    solving_cycles,
    way,
)

from cellsim.analysis.spread import Spread
from solvers import Problem, Result
from solvers.result import ANSWERS

SEQUENTIAL = [way("revised", 0), way("dual", 0)]
PARALLEL = [
    way("standard", 8),
    way("two-processor", 2),
    way("asynplex", 8),
    way("dual", 8),
    way("sip", 8),
    way("pami", 8),
]
TINY = Size(rows=50, nonzeros=120)
CLOSE = 1.3
"""In the race, a run within this factor of the fastest is repeated, if its path depends on timing."""


def small(scope: Scope) -> Size:
    """The problems that every method is given."""
    return scope.pick(TINY, Size(rows=500, nonzeros=2000), Size(rows=1000, nonzeros=25_000))


def medium(scope: Scope) -> Size:
    """The problems on which speed-ups are measured."""
    return scope.pick(
        TINY, Size(least_rows=500, rows=2500, nonzeros=7000), Size(least_rows=500, rows=2500, nonzeros=25_000)
    )


def label(options: Options) -> str:
    """A method with its number of SPEs, or with "PPE" if it has none."""
    precision = f", {options['precision']}" if "precision" in options else ""
    return f"`{options['method']}` {options['spes'] or 'PPE'}{precision}"


def is_dual(options: Options) -> bool:
    return options["method"] in ("dual", "sip", "pami")


def highs_simplex(problem: Problem, dual: bool) -> tuple[float, int]:
    """The processor seconds and the iterations of HiGHS's dual or primal simplex, without presolve."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("simplex_strategy", 1 if dual else 4)
    highs.addRows(problem.shape[0], problem.row_lower, problem.row_upper, 0, [], [], [])
    matrix = problem.matrix
    entries = len(matrix.values), matrix.starts[:-1], matrix.rows, matrix.values
    highs.addCols(problem.shape[1], problem.sense * problem.cost, problem.lower, problem.upper, *entries)
    started = time.thread_time()
    highs.run()
    return time.thread_time() - started, highs.getInfo().simplex_iteration_count


def _highs_iterations(reference: Reference, dual: bool) -> int:
    return highs_simplex(read(reference), dual)[1]


def _iterations_over_highs(options: Options, pairs: Sequence[tuple[Reference, Result]]) -> str:
    solved = {each: result for each, result in pairs if each.status == "optimal" and each.agrees(result)}
    counts = in_parallel(_highs_iterations, solved, [is_dual(options)] * len(solved))
    ratios = [result.iterations / count for result, count in zip(solved.values(), counts, strict=True)]
    return f"{geometric_mean(ratios):.2f}" if ratios else "-"


def _answer_table(size: Size, ways: list[Options], extra: Options) -> Iterator[str]:
    problems = size.problems()
    rows = []
    misses = []
    for options, results in zip(ways, solve_all(problems, [each | extra for each in ways]), strict=True):
        pairs = list(zip(problems, results, strict=True))
        missed = [(each.name, result.status) for each, result in pairs if not each.agrees(result)]
        wrong = sum(status in ANSWERS for _, status in missed)
        counts = len(problems) - len(missed), len(missed) - wrong, wrong
        rows.append((label(options), *counts, _iterations_over_highs(options, pairs)))
        if len(missed) > len(problems) / 4:  # too many to name
            missed = [(name, status) for name, status in missed if status in ANSWERS]
        if missed:
            endings = ", ".join(f"{name} as `{status}`" for name, status in missed)
            misses.append(f"{label(options)} ends {endings}.")
    infeasible = sum(each.status == "infeasible" for each in problems)
    subject = "Disguised copies of the" if "disguise" in extra else "The"
    yield f"{subject} {len(problems)} problems with {size}, of which {infeasible} are infeasible:"
    yield table(("Method and SPEs", "Right", "No answer", "Wrong", "Iterations over HiGHS's"), rows)
    if misses:
        yield " ".join(misses)


def _agrees_under_delays(seed: int) -> bool:
    from tests.primal.parallel import agrees, delayed_run

    problem, result = delayed_run(seed)
    return agrees(result, problem)


def answers(scope: Scope) -> Iterator[str]:
    limit = scope.pick({}, {}, {"time_limit": 1200})
    limit_in_words = (
        f"A solve may take {limit['time_limit']:,} host seconds." if limit else "There is no time limit."
    )
    yield (
        "The problems are [the public ones](../benchmarks/README.md#the-public-problems), chosen by size. "
        f"An answer is right if it has the reference's status, and its objective is within {TOLERANCE:g} of "
        f"the reference's, relative to the larger of 1 and its size. {limit_in_words} Iterations are a mean "
        f"over the optima that were found, against HiGHS {highspy.Highs().version()} without presolve: its "
        "dual simplex for `dual`, `sip` and `pami`, and its primal simplex for the others. A disguised copy "
        "has its rows and columns shuffled, and rescaled by powers of 2."
    )
    precisions = [way("standard", 1, precision=precision) for precision in ("mixed", "single")]
    yield from _answer_table(scope.pick(TINY, Size(rows=2500, nonzeros=25_000), Size()), SEQUENTIAL, limit)
    yield from _answer_table(small(scope), PARALLEL + precisions, limit)
    subset = scope.pick(TINY, Size(rows=200, nonzeros=2000), small(scope))
    yield from _answer_table(subset, SEQUENTIAL + PARALLEL, limit | {"disguise": 1})
    seeds = scope.pick(2, 40, 1000)
    yield (
        "With its messages delayed and its roles placed at random, `asynplex` agrees with HiGHS on "
        f"{sum(in_parallel(_agrees_under_delays, range(seeds)))} of {seeds:,} small random problems."
    )


def _race_row(name: str, shape: str, sources: Sequence[Source], ways: Sequence[Options]) -> list[str]:
    """The mean cycles of each method on these problems."""
    first = [geometric_mean(map(solving_cycles, results)) for results in solve_to_optimum(sources, ways)]
    spreads = []
    for options, cycles in zip(ways, first, strict=True):
        runs = solve_to_optimum(sources, seeded(options) if cycles <= CLOSE * min(first) else [options])
        spreads.append(Spread.of([geometric_mean(map(solving_cycles, results)) for results in runs]))
    cells = [f"{each.median / 1e6:,.1f}" for each in spreads]
    best = min(range(len(spreads)), key=lambda position: spreads[position].median)
    cells[best] = f"**{cells[best]}**"
    ranges = [
        f" ({each.low / 1e6:,.1f} to {each.high / 1e6:,.1f})" if each.low < each.high else ""
        for each in spreads
    ]
    return [name, shape, *map(str.__add__, cells, ranges)]


def race(scope: Scope) -> Iterator[str]:
    dense = scope.pick(["16x32"], ["128x256", "32x1024", "1024x32"], ["256x512", "64x2048", "2048x64"])
    wide = Size(least_aspect=8, nonzeros=scope.pick(2500, 15_000))
    public = list(dict.fromkeys(wide.problems("optimal") + medium(scope).problems("optimal")))
    sources: list[Source] = [*(f"dense:{shape}" for shape in dense), *public]
    ways = SEQUENTIAL + PARALLEL
    rows = []
    for source, *results in zip(sources, *solve_to_optimum(sources, ways), strict=True):
        name = source.name if isinstance(source, Reference) else f"`{source}`"
        shape = f"{results[0].rows} x {results[0].columns}"
        rows.append(_race_row(name, shape, [source], ways))
    others = small(scope).problems("optimal")
    by_method = solve_to_optimum(others, ways)
    rows.append(_race_row("Small problems", "", others, ways))
    rows.append(["Start-up", "", *(f"{results[0].startup_cycles / 1e6:.1f}" for results in by_method)])
    yield (
        "These are millions of cycles to the optimum, without start-up, which the last row gives. The "
        "number after a method is its SPEs, and the least of a row is bold. The public problems are the "
        f"feasible ones with {wide}, and those with {medium(scope)}. *Small problems* is the mean over the "
        f"{len(others)} with {small(scope)}. The methods take different pivots, so a small difference may be "
        "luck. Those of `two-processor` and `asynplex` also depend on timing. Where one of them comes within "
        f"{CLOSE - 1:.0%} of the least of its row, its figure is the median of {THREE_RUNS}, with their "
        "range. [Choosing a method](methods.md) draws the conclusions."
    )
    yield table(("Problem", "Rows x columns", *map(label, ways)), rows)
