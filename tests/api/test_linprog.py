"""`linprog` beside SciPy's."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import optimize, sparse

from cellsim import InputError
from solvers import Pivot, linprog

SIDES = ("lower", "upper", "ineqlin", "eqlin")


def ours(*arguments, **keywords):
    return linprog(*arguments, **{"spes": 0} | keywords)


@pytest.mark.parametrize(
    "form", [np.array, sparse.csr_matrix, sparse.csc_array, sparse.coo_array, sparse.lil_array]
)
def test_every_field_is_that_of_scipy(form):
    random = np.random.default_rng(2)
    below, equal = (random.normal(size=(rows, 8)) * (random.random((rows, 8)) < 0.7) for rows in (5, 2))
    bounds = [(0, None), (None, 1), (-1, 1), (None, None), *[(-0.5, 0.5)] * 4]
    arguments = random.normal(size=8), form(below), random.random(5), form(equal), [0.1, -0.1], bounds
    result, expected = ours(*arguments), optimize.linprog(*arguments)
    assert set(result) >= set(expected)
    assert (result.status, result.success, result.nit) == (0, True, result.run.iterations)
    for name in ("x", "fun", "slack", "con"):
        assert result[name] == pytest.approx(expected[name], abs=1e-9)
    for side in SIDES:
        assert expected[side].marginals.any()
        assert result[side].marginals == pytest.approx(expected[side].marginals, abs=1e-9)
        assert result[side].residual == pytest.approx(expected[side].residual, abs=1e-9)


@pytest.mark.parametrize(
    "given",
    [
        {"c": 2},
        {"c": [[1], [-1]], "bounds": [(-3, 4)]},
        {"c": [1, -1], "bounds": [[-3], [4]]},
        {"c": [1, 1], "bounds": None, "A_ub": [[-1, -2]], "b_ub": -4},
        {"c": [1, 1], "bounds": [], "A_eq": [[1, 2]], "b_eq": [[4]]},
        {"c": [1, -1], "bounds": [(1, np.nan), (-np.inf, 2)]},
        {"c": [1], "bounds": (-1e20, 0)},
        {"c": [-1]},
        {"c": [1], "bounds": (2, 1)},
        {"c": [1], "bounds": (np.inf, np.inf)},
        {"c": [1], "A_ub": [[1]], "b_ub": [-1]},
        {"c": [-1], "A_ub": sparse.coo_array(([1, 3], ([0, 0], [0, 0]))), "b_ub": [8]},
        {"c": [-1], "A_ub": sparse.csr_array(([1, 3], [0, 0], [0, 2])), "b_ub": [8]},
    ],
)
def test_arguments_mean_what_they_do_to_scipy(given):
    result, expected = ours(**given), optimize.linprog(**given)
    assert (result.status, result.success, result.fun) == (expected.status, expected.success, expected.fun)
    assert (result.x is None, result.ineqlin.marginals is None) == (expected.x is None,) * 2


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"c": [[1, 2], [3, 4]]}, "c must have one dimension"),
        ({"c": [1, None]}, "c must not contain"),
        ({"c": [1j, 1]}, "real numbers"),
        ({"c": ["one"]}, "real numbers"),
        ({"A_ub": [[1, 2, 3]], "b_ub": [1]}, r"the shape \(1, 2\), not \(1, 3\)"),
        ({"A_ub": [[1, 2]]}, "a row for each entry of b_ub"),
        ({"b_eq": [1]}, "a row for each entry of b_eq"),
        ({"A_eq": [[1, np.nan]], "b_eq": [1]}, "A_eq must not contain"),
        ({"A_eq": [[1, 2], [3]], "b_eq": [1, 2]}, "real numbers"),
        ({"bounds": [(0, 1)] * 3}, "one .* pair or 2 of them"),
        ({"integrality": [2, 0, 0]}, "integrality must have one entry or 2"),
        ({"A_ub": [["a", 1]], "b_ub": [1]}, "real numbers"),
        ({"bounds": [("a", 1)]}, "real numbers"),
        ({"method": "guess"}, "method must be one of"),
    ],
)
def test_bad_arguments_raise_what_scipy_does_and_are_named(given, cause):
    with pytest.raises((TypeError, ValueError)) as expected:
        optimize.linprog(**{"c": [1, 1]} | given)
    with pytest.raises(InputError, match=cause) as error:
        ours(**{"c": [1, 1]} | given)
    assert isinstance(error.value, expected.type)


def test_scipys_options_and_our_own_reach_the_solve():
    pivots, problem = [], ([-1, -1], [[1, 0], [0, 1]], [1, 1])
    result = ours(
        *problem, method="revised simplex", options={"maxiter": 1}, callback=pivots.append, machine="ps3"
    )
    assert (result.status, result.nit, len(pivots)) == (1, 1, 1)
    assert (result.run.config["method"], result.run.config["machine"]) == ("revised", "ps3")
    assert pickle.loads(pickle.dumps(result)).run.cycles == result.run.cycles > 0


@pytest.mark.parametrize(
    ("given", "text"),
    [({"integrality": 1}, "LP relaxation"), ({"x0": [0]}, "x0 is ignored"), ({"options": {"tol": 1}}, "tol")],
)
def test_what_is_ignored_is_said(given, text):
    with pytest.warns(optimize.OptimizeWarning, match=text) as caught:
        assert ours([-1], [[2]], [1], **given).fun == -0.5
    assert caught[0].filename == __file__


def test_scipy_is_imported_only_to_warn_and_may_be_absent():
    program = """
import sys, warnings
from solvers import linprog
linprog([1], precision="exact")
assert "scipy.optimize" not in sys.modules
sys.modules["scipy.optimize"] = None
with warnings.catch_warnings(record=True) as caught:
    linprog([1], x0=[0], precision="exact")
assert [warning.category for warning in caught] == [UserWarning]
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize("kind", [2, 3])
@pytest.mark.parametrize(
    ("bounds", "least", "most"), [((2, 4), 0, 4), ((-4, -2), -4, 0), ((-1, 3), -1, 3), ((4, 2), 0, 0)]
)
def test_the_relaxation_of_a_semi_continuous_column_allows_zero(kind, bounds, least, most):
    with pytest.warns(UserWarning, match="LP relaxation"):
        result = ours([1, -1, 1], bounds=[bounds, bounds, (2, 4)], integrality=[kind, kind, 1])
    assert result.x.tolist() == [least, most, 2]


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"method": "revised"},
        {"method": "dual"},
        {"precision": "exact", "spes": None},
        {"method": "asynplex", "spes": 4},
    ],
)
def test_a_callback_gets_scipys_fields_with_true_values(keywords):
    random = np.random.default_rng(3)
    c, below, equal = random.normal(size=6), random.random((4, 6)), random.random((1, 6))
    b_ub, b_eq = below.sum(axis=1) / 2, equal.sum(axis=1) / 3
    arguments = c, below, b_ub, equal, b_eq, (0, 1)
    steps = []
    result = ours(*arguments, callback=lambda step: steps.append((step, step.x)), **keywords)
    assert result.run.cycles == ours(*arguments, **keywords).run.cycles
    assert [step.nit for step, _ in steps] == list(range(1, result.nit + 1))
    for step, x in steps:
        assert isinstance(step, Pivot) and len(step) == 7 and step[0] == step["nit"]
        assert (step.status, step.success, bool(step.message)) == (0, False, True)
        assert step.fun == pytest.approx(c @ x)
        assert step.slack == pytest.approx(b_ub - below @ x, abs=1e-12)
        assert step.con == pytest.approx(b_eq - equal @ x, abs=1e-12)
        if step.phase == 2:
            assert step.fun == pytest.approx(step.objective, abs=1e-4)  # the dual method perturbs its costs
    assert len(steps) > 1 and steps[-1][1] == pytest.approx(result.x)
