"""The section on how the host's time and memory grow when a run is ten times as long or as large."""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from methods import PARALLEL, SEQUENTIAL, label
from page import table
from runs import Options, Scope, Size, host, progress, read, way

import cellsim
from solvers import Problem, solve

FACTOR = 10
_HEADER = ("Run", "Cycles", "Bus packets", "Host time", "Host memory")


class Cost(NamedTuple):
    """What one run takes. The cycles leave out start-up."""

    cycles: int
    packets: int
    seconds: float
    peak_bytes: int


def _cost(action: Callable[[], Any]) -> Cost:
    """The first run gives the time, and the second the memory, since tracing that slows a run down."""
    started = time.process_time()
    record = action().to_dict()
    seconds = time.process_time() - started
    tracemalloc.start()
    action()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return Cost(record["cycles"] - record["startup_cycles"], record["traffic"]["packets"], seconds, peak)


def _row(name: str, lesser: Callable[[], Any], greater: Callable[[], Any]) -> tuple[str, ...]:
    progress(f"  {name}")
    lesser()  # These two load the kernels.
    greater()
    pairs = zip(_cost(lesser), _cost(greater), strict=True)
    return name, *(f"{second / first:.1f}" for first, second in pairs)


def _solving(problem: Problem, options: Options, iterations: int) -> Callable[[], Any]:
    return partial(solve, problem, max_iterations=iterations, **options)


def _sparse_problem(rows: int) -> tuple[str, Problem]:
    """The feasible public problem whose number of rows is nearest, among those of few nonzeros a row."""
    problems = Size(nonzeros=10 * rows).problems("optimal")
    nearest = min(problems, key=lambda each: abs(each.rows - rows))
    return f"{nearest.name}, which has {nearest.rows:,} rows", read(nearest)


def tenfold(scope: Scope) -> Iterator[str]:
    usual = [way("dual", 0), way("standard", 8), way("asynplex", 8), way("pami", 8)]
    ways = scope.pick(SEQUENTIAL, usual, SEQUENTIAL + PARALLEL)
    rows = scope.pick(30, 200)
    few = scope.pick(2, 15, 100)
    small_name, small = _sparse_problem(rows)
    middle_name, middle = _sparse_problem(scope.pick(50, 300, 820))
    large_name, large = _sparse_problem(FACTOR * rows)
    yield (
        "Each figure is that of the greater run over that of the lesser. The cycles leave out start-up, the "
        f"time is processor time with the kernels compiled, and the memory is `tracemalloc`'s peak. {host()}"
    )
    yield f"**Length.** At most {FACTOR * few:,} iterations over {few:,}, on {middle_name}:"
    yield table(
        _HEADER,
        [
            _row(label(each), _solving(middle, each, few), _solving(middle, each, FACTOR * few))
            for each in ways
        ],
    )
    yield (
        f"**Size.** {few:,} iterations on {large_name}, over as many on {small_name}; and workloads at "
        f"{FACTOR} times their size:"
    )
    size = scope.pick(1 << 14, 1 << 18)
    solves = [_row(label(each), _solving(small, each, few), _solving(large, each, few)) for each in ways]
    workloads = [
        _row(f"`{name}`", *(partial(cellsim.run, name, size=each) for each in (size, FACTOR * size)))
        for name in ("triad", "histogram")
    ]
    yield table(_HEADER, solves + workloads)
