"""The section on how the host's time and memory grow when a run is ten times as long or as large."""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from methods import PARALLEL, SEQUENTIAL, label
from page import table
from runs import Options, Scope, Size, host, progress, read

import cellsim
from solvers import Problem, solve

FACTOR = 10
_HEADER = ("Run", "Cycles", "Host time", "Host memory")


class Cost(NamedTuple):
    """What one run takes. The cycles leave out start-up."""

    cycles: int
    seconds: float
    peak_bytes: int


def _cost(action: Callable[[], Any]) -> Cost:
    """The first run loads the kernels, the second gives the memory, and the third the time."""
    action()
    tracemalloc.start()
    action()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    started = time.process_time()
    result = action()
    seconds = time.process_time() - started
    record = result.to_dict()
    return Cost(record["cycles"] - record["startup_cycles"], seconds, peak)


def _row(name: str, small: Callable[[], Any], large: Callable[[], Any]) -> tuple[str, ...]:
    progress(f"  {name}")
    return name, *(f"{second / first:.1f}" for first, second in zip(_cost(small), _cost(large), strict=True))


def _solving(problem: Problem, options: Options, iterations: int) -> Callable[[], Any]:
    return partial(solve, problem, max_iterations=iterations, **options)


def _sparse_problem(rows: int) -> Problem:
    """The feasible public problem whose number of rows is nearest, among those of few nonzeros a row."""
    problems = Size(nonzeros=8 * rows).problems("optimal")
    return read(min(problems, key=lambda each: abs(each.rows - rows)))


def tenfold(scope: Scope) -> Iterator[str]:
    ways = scope.pick(SEQUENTIAL, SEQUENTIAL + PARALLEL)
    rows = scope.pick(30, 200)
    few = scope.pick(2, 15, 100)
    small = _sparse_problem(rows)
    large = _sparse_problem(FACTOR * rows)
    yield (
        "Each figure is that of the greater run over that of the lesser. The cycles leave out start-up, the "
        f"time is processor time with the kernels compiled, and the memory is `tracemalloc`'s peak. {host()}"
    )
    yield f"**Length.** {FACTOR * few:,} iterations over {few:,}, on {large.name}:"
    yield table(
        _HEADER,
        [_row(label(way), _solving(large, way, few), _solving(large, way, FACTOR * few)) for way in ways],
    )
    yield (
        f"**Size.** {few:,} iterations on {large.name}, which has {large.shape[0]:,} rows, over as many on "
        f"{small.name}, which has {small.shape[0]:,}; and workloads at {FACTOR} times their size:"
    )
    size = scope.pick(1 << 14, 1 << 18)
    solves = [_row(label(way), _solving(small, way, few), _solving(large, way, few)) for way in ways]
    workloads = [
        _row(f"`{name}`", *(partial(cellsim.run, name, size=each) for each in (size, FACTOR * size)))
        for name in ("triad", "histogram")
    ]
    yield table(_HEADER, solves + workloads)
