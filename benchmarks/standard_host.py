"""What the standard method costs the host: start-up, compilation, speed against a bare loop, and memory."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numba
import numpy as np
from common import ROOT, netlib, show

from solvers import solve
from solvers.lp import load

ITERATIONS = 64
REPEATS = 7


@numba.njit
def rank_one_updates(tableau, column, row, count):
    for _ in range(count):
        for i in range(tableau.shape[0]):
            factor = column[i]
            for j in range(tableau.shape[1]):
                tableau[i, j] -= factor * row[j]


def command(*words, cache=None) -> tuple[float, float]:
    """The seconds and the peak megabytes of a whole `cellsim solve` process."""
    environment = os.environ | ({"CELLSIM_CACHE": cache} if cache else {})
    started = time.perf_counter()
    process = subprocess.Popen(
        [Path(sys.executable).with_name("cellsim"), "solve", *map(str, words)],
        env=environment,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert os.waitstatus_to_exitcode(status) == ("--max-iterations" in words), words
    return time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e6


def whole_processes() -> None:
    demo = ROOT / "solvers" / "examples" / "foundry.mps"
    with tempfile.TemporaryDirectory() as cache:
        rows = [
            ["the demo, empty cache", sum(command(demo, "--spes", n, cache=cache)[0] for n in (1, 8)), 120]
        ]
    for name, limit in (("afiro", 3), ("brandy", 10)):
        times = [command(netlib(name).path)[0] for _ in range(4)]
        rows.append([f"{name} on 8 SPEs, warm cache", statistics.median(times[1:]), limit])
    show(
        "Whole processes",
        ["run", "seconds", "target"],
        [[name, f"{took:.1f}", limit] for name, took, limit in rows],
    )


def memory() -> None:
    rows = []
    for height, width in ((1024, 2048), (3240, 6480)):
        _, peak = command(f"dense:{height}x{width}", "--max-iterations", ITERATIONS)
        tableau = 8 * height * width / 1e6
        rows.append([f"dense:{height}x{width}", f"{tableau:.0f}", f"{peak:.0f}", f"{3 * tableau + 500:.0f}"])
    show("Peak host memory in MB", ["problem", "tableau", "peak", "target"], rows)


def against_a_bare_loop() -> None:
    problem = load("dense:1024x2048")
    generator = np.random.default_rng(1)
    arrays = [generator.random(shape) for shape in (problem.shape, *problem.shape)]
    rank_one_updates(*arrays, 1)
    rows = []
    for name, block, limit in (("default", None, 8), ("--block 1", 1, 30)):
        pairs = []
        for _ in range(REPEATS):
            started = time.perf_counter()
            rank_one_updates(*arrays, ITERATIONS)
            bare = time.perf_counter() - started
            pairs.append((bare, solve(problem, block=block, max_iterations=ITERATIONS).host_seconds))
        ratios = sorted(simulated / bare for bare, simulated in pairs)
        seconds = [f"{statistics.median(times):.3f}" for times in zip(*pairs, strict=True)]
        rows.append(
            [
                name,
                *seconds,
                f"{statistics.median(ratios):.1f}",
                f"{ratios[0]:.1f} to {ratios[-1]:.1f}",
                limit,
            ]
        )
    header = ["run", "bare loop, s", "simulation, s", "median ratio", "range", "target"]
    show(f"dense:1024x2048 on 8 SPEs, {ITERATIONS} pivots, {REPEATS} pairs of runs", header, rows)


if __name__ == "__main__":
    whole_processes()  # first: a child's peak memory counts what its parent had when it forked
    memory()
    against_a_bare_loop()
