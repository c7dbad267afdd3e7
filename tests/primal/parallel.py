"""What the tests of the parallel methods share. The benchmarks run more seeds of `delayed_run`."""

import itertools
import math
import random

import numpy as np

from cellsim.chip import Chip, Listener
from cellsim.machine import load_machine
from cellsim.runtime.messages.network import Delay
from solvers.api import solve_on_chip
from solvers.methods import resolve
from solvers.primal.simplex import Simplex
from solvers.sparse.product_form.invert import Inverter
from tests.oracle import highs_solve, make_problem, random_problem


def solve_with(problem, delay=None, listeners=(), **given):
    """`solve`, with the race checker on."""
    options = resolve(**given)
    machine = load_machine("cell", options.parameters)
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
    processes = 1 + seed % 6
    invert_on = choice(["own-spe", "ppe", "shared"])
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


def spoil_inversions(monkeypatch, first):
    """From the `first` INVERT on, until a repair is made, show the inverter a basis with a column twice."""
    build = Inverter.build
    repair = Simplex.repair
    calls = itertools.count(1)

    async def spoiled(self, basic, into):
        space = self._space
        matrix = self._matrix
        listed = [await space.load(basic, position) for position in range(matrix.size)]
        structural = [position for position, variable in enumerate(listed) if variable < matrix.structurals]
        if next(calls) >= first and len(structural) > 1:
            basic = space.alloc("spoiled basis", len(basic), np.int32)
            listed[structural[0]] = listed[structural[1]]
            for position, variable in enumerate(listed):
                await space.unit.store(basic, position, variable)
        return await build(self, basic, into)

    async def repair_once(self, repairs):
        monkeypatch.setattr(Inverter, "build", build)
        await repair(self, repairs)

    monkeypatch.setattr(Inverter, "build", spoiled)
    monkeypatch.setattr(Simplex, "repair", repair_once)


class Events(Listener):
    """The kernels and phases of a run, each as (unit, name, start, end)."""

    def __init__(self):
        self.kernels = []
        self.phases = []

    def kernel(self, *event):
        self.kernels.append(event)

    def phase(self, *event):
        self.phases.append(event)
