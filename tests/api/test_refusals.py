"""A machine that is too small is refused at once, and the size that the refusal names works."""

import re

import numpy as np
import pytest

from cellsim import InputError
from solvers import solve
from solvers.lp.generators import Dense
from solvers.methods import METHODS
from tests.oracle import make_problem

SPARSE_METHODS = [name for name in METHODS if name != "standard"]


def advice_of(problem, **options):
    with pytest.raises(InputError) as refusal:
        solve(problem, **options)
    return str(refusal.value).partition("What would fit: ")[2]


def advised_parameters(problem, **options):
    key, size = re.fullmatch(r"--set ([\w.]+)=(\d+)", advice_of(problem, **options)).groups()
    return {key: int(size)}


@pytest.mark.parametrize(
    "options",
    [
        *({"method": name} for name in SPARSE_METHODS),
        {"method": "asynplex", "spes": 2, "invert_on": "shared", "managers_on": "shared"},
        {"method": "asynplex", "invert_on": "own-spe", "managers_on": "own-spes"},
    ],
    ids=lambda options: " ".join(map(str, options.values())),
)
def test_the_local_store_that_is_advised_works(options):
    advised = advised_parameters("example:foundry", parameters={"spe.local_store": 16384}, **options)
    assert list(advised) == ["spe.local_store"]
    assert solve("example:foundry", parameters=advised, **options).status == "optimal"


@pytest.mark.parametrize("method", SPARSE_METHODS)
@pytest.mark.parametrize("columns", [1700, 2400], ids=["in the run", "before the run"])
def test_the_main_memory_that_is_advised_works(method, columns):
    options = {"method": method, "spes": 1, "max_iterations": 12}
    advised = advised_parameters(f"dense:40x{columns}", parameters={"memory.size": 1 << 20}, **options)
    assert list(advised) == ["memory.size"]
    assert solve(f"dense:40x{columns}", parameters=advised, **options).iterations == 12


@pytest.mark.parametrize("method", METHODS)
def test_a_problem_that_cannot_fit_is_refused_before_it_is_generated(method, monkeypatch):
    monkeypatch.delattr(Dense, "build")
    advice = advice_of("dense:16000x16000", method=method)
    assert "memory.size" in advice and "--method" not in advice


def test_a_sparse_method_is_suggested_where_it_fits():
    problem = make_problem(np.eye(700), [-1] * 700, [(0, 1)] * 700)
    options = {"parameters": {"memory.size": 1 << 20}, "spes": 0, "max_iterations": 5}
    assert "--method" not in advice_of(problem, **options)
    options["parameters"] = {"memory.size": 1 << 22}
    assert "--method dual" in advice_of(problem, **options)
    assert solve(problem, method="dual", **options).status in ("optimal", "iteration_limit")
    assert "--method" not in advice_of(problem, block=2, **options)
