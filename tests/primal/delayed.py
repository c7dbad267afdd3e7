"""Solves whose messages are delayed at random, for the tests and for the longer run in the benchmarks."""

import math
import random

import numpy as np

from cellsim.chip import Chip
from cellsim.runtime.messages import Delay
from solvers.options import Options
from solvers.solving import solve_on_chip
from tests.oracle import highs_solve, make_problem, random_problem


def solve_with(problem, delay=None, listeners=(), **given):
    """`solve`, with the race checker on."""
    options, machine = Options(**given).resolve()
    return solve_on_chip(problem, options, lambda: Chip(machine, True, listeners), delay=delay)


def sparse_problem(seed, height=14, width=24):
    """A degenerate problem with boxes, ranges and equations, which mostly has an optimum."""
    numbers = np.random.default_rng(seed)
    matrix = numbers.integers(-4, 5, (height, width)) * (numbers.random((height, width)) < 4 / height)
    point = numbers.integers(0, 3, width)
    columns = np.column_stack([np.zeros(width), point + numbers.choice([0, 1, 2, 5, 5, np.inf], width)])
    rows = (matrix @ point)[:, np.newaxis] + numbers.choice([0, 0, 2, np.inf], (height, 2)) * [-1, 1]
    return make_problem(matrix, numbers.integers(-5, 6, width), rows, columns)


def agrees(result, problem):
    status, objective = highs_solve(problem)
    if result.status != status or objective is None:
        return result.status == status
    return math.isclose(result.objective, objective, rel_tol=1e-6, abs_tol=1e-6)


def delayed_run(seed):
    """A problem and ASYNPLEX's result. The seed sets the problem, the delays, and where the roles run."""
    choice = random.Random(seed).choice
    problem = random_problem(seed) if choice(range(4)) == 0 else sparse_problem(seed)
    processes, invert_on = 1 + seed % 6, choice(["own-spe", "ppe", "shared"])
    own_spes = ["own-spes"] * (processes < 6 or invert_on != "own-spe")
    result = solve_with(
        problem,
        Delay(seed, choice([3_000, 30_000, 300_000, 3_000_000])),
        method="asynplex",
        iteration_processes=processes,
        invert_on=invert_on,
        managers_on=choice(["ppe", "one-spe", "shared", *own_spes]),
        pricing=choice(["devex", "devex", "dantzig", "bland"]),
    )
    return problem, result
