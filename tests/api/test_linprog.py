"""`linprog` beside SciPy's."""

import pickle

import numpy as np
import pytest
from scipy import optimize, sparse

from solvers import linprog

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
        ({"method": "guess"}, "method must be one of"),
    ],
)
def test_bad_arguments_are_value_errors_that_name_them(given, cause):
    with pytest.raises(ValueError, match=cause):
        ours(**{"c": [1, 1]} | given)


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
    with pytest.warns(UserWarning, match=text):
        assert ours([-1], [[2]], [1], **given).fun == -0.5
