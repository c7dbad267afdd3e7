from dataclasses import replace
from math import inf, nan

import numpy as np
import pytest

from solvers import exact
from solvers.lp import Answer, check, crossed_bounds, disguise, load
from tests.oracle import highs_answer, make_problem, random_problem


def claim(status, **vectors):
    return Answer(status, **{name: np.array(values, float) for name, values in vectors.items()})


def rejection(problem, status, **vectors):
    verdict = check(problem, claim(status, **vectors))
    assert not verdict.passed
    return verdict.reason


# Minimise x + 2y with x + y >= 4 and x <= 3. The optimum is (3, 1), where y's cost sets the dual.
COVER = make_problem([[1, 1]], [1, 2], [(4, inf)], [(0, 3), (0, inf)])
# x + y >= 4 and x + y <= 3.
CLASH = make_problem([[1, 1], [1, 1]], [0, 0], [(4, inf), (-inf, 3)])
# Minimise -x with x - y <= 1.
OPEN = make_problem([[1, -1]], [-1, 0], [(-inf, 1)])


def test_true_answers_pass():
    assert check(COVER, claim("optimal", x=[3, 1], duals=[2])).passed
    assert check(CLASH, claim("infeasible", farkas=[1, -1])).passed
    assert check(OPEN, claim("unbounded", x=[0, 0], ray=[1, 1])).passed


def test_a_maximisations_duals_are_in_the_users_sense():
    problem = replace(COVER, cost=-COVER.cost, maximise=True)
    assert check(problem, claim("optimal", x=[3, 1], duals=[-2])).passed
    assert "gap" in rejection(problem, "optimal", x=[3, 1], duals=[2])


@pytest.mark.parametrize(
    ("x", "duals", "reason"),
    [
        ([3, 0.9999], [2], "row r0 misses its bound 4"),
        ([4, 0], [1], "column x0 misses its bound 3"),
        ([0, 4], [2], "gap of 3"),
        ([3, 1.00001], [2], "gap"),
        ([3, 1], [3], "column x1 can improve"),
        ([3, nan], [2], "not a number"),
        ([3, 1], [inf], "infinite"),
        ([3], [2], "needs x, with 2 values"),
        ([3, 1e308], [1e308], "column x1 can improve"),
    ],
)
def test_a_wrong_optimum_is_rejected(x, duals, reason):
    assert reason in rejection(COVER, "optimal", x=x, duals=duals)


@pytest.mark.parametrize("status", ["optimal", "infeasible", "unbounded", "iteration_limit"])
def test_a_status_without_a_proof_is_rejected(status):
    assert not check(COVER, Answer(status)).passed


@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_the_scale_of_a_row_a_column_or_the_costs_hides_nothing(factor):
    row = make_problem([[factor, factor]], [1, 2], [(4 * factor, inf)], [(0, 3), (0, inf)])
    assert check(row, claim("optimal", x=[3, 1], duals=[2 / factor])).passed
    assert "row r0" in rejection(row, "optimal", x=[0, 0], duals=[0])
    column = make_problem([[factor, 1]], [factor, 2], [(4, inf)], [(0, 3 / factor), (0, inf)])
    assert check(column, claim("optimal", x=[3 / factor, 1], duals=[2])).passed
    assert "column x0" in rejection(column, "optimal", x=[4 / factor, 0], duals=[1])
    costs = replace(COVER, cost=COVER.cost * factor)
    assert check(costs, claim("optimal", x=[3, 1], duals=[2 * factor])).passed
    assert "gap" in rejection(costs, "optimal", x=[0, 4], duals=[2 * factor])


def test_a_large_constant_hides_no_gap():
    assert "gap" in rejection(replace(COVER, offset=1e12), "optimal", x=[0, 4], duals=[2])


@pytest.mark.parametrize("bound", [1e12, inf])
def test_a_tiny_cost_counts_when_its_column_can_go_far(bound):
    problem = make_problem([[1] * 21], [-1e-11] + [1] * 20, [(1, inf)], [(0, bound)] * 21)
    assert rejection(problem, "optimal", x=[1] + [0] * 20, duals=[0])


def test_rounding_in_a_reduced_cost_is_not_multiplied_by_a_huge_bound():
    problem = replace(COVER, upper=np.array([3, 1e19]))
    assert check(problem, claim("optimal", x=[3, 1], duals=[2 + 1e-15])).passed


def test_huge_multipliers_that_cancel_excuse_nothing():
    twice = make_problem([[1, 1], [1, 1]], [1, 2], [(4, 4), (4, 4)])
    assert "column x0" in rejection(twice, "optimal", x=[0, 4], duals=[1e13 + 2, -1e13])
    assert rejection(twice, "infeasible", farkas=[1e13 + 1, -1e13])


def test_huge_values_that_cancel_excuse_nothing():
    apart = make_problem([[1, -1], [1, -1]], [0, 0], [(1, inf), (-inf, 0)])
    assert "row r0" in rejection(apart, "optimal", x=[1e14, 1e14], duals=[0, 0])


def test_a_slight_violation_is_charged_at_its_multiplier():
    # With x <= 1, the row forces y >= 1. Passing x's bound by 1e-7 would save the whole objective.
    problem = make_problem([[1, 1e-7]], [0, 1], [(1 + 1e-7, inf)], [(0, 1), (0, inf)])
    assert rejection(problem, "optimal", x=[1 + 1e-7, 0], duals=[1e7])


@pytest.mark.parametrize("farkas", [[0, 0], [-1, 1], [1, 0], [1, -2], [1, nan]])
def test_a_wrong_farkas_vector_is_rejected(farkas):
    assert rejection(CLASH, "infeasible", farkas=farkas)


@pytest.mark.parametrize("bound", [1e16, inf])
def test_a_tiny_coefficient_can_make_a_problem_feasible(bound):
    problem = make_problem([[1, 1e-15], [1, 1]], [0, 0], [(2, inf), (0, inf)], [(0, 1), (0, bound)])
    assert rejection(problem, "infeasible", farkas=[1, 0])


def test_rounding_of_decimals_is_no_contradiction():
    problem = make_problem([[1, 1]], [0, 0], [(-inf, 0.3)], [(0.1, 1), (0.2, 1)])
    assert "can be met" in rejection(problem, "infeasible", farkas=[-1])


@pytest.mark.parametrize(
    ("x", "ray", "reason"),
    [
        ([2, 0], [1, 1], "row r0 misses"),
        ([0, 0], [1, 0.999999], "runs into a bound of row r0"),
        ([0, 0], [0, 1], "does not improve"),
        ([0, 0], [0, 0], "does not improve"),
        ([0, 0], [-1, -1], "does not improve"),
    ],
)
def test_a_wrong_ray_is_rejected(x, ray, reason):
    assert reason in rejection(OPEN, "unbounded", x=x, ray=ray)


def test_a_huge_bound_or_a_tiny_coefficient_stops_a_ray():
    assert rejection(replace(OPEN, upper=np.array([inf, 1e19])), "unbounded", x=[0, 0], ray=[1, 1])
    problem = make_problem([[1, -1], [1e-15, 1], [1, 1]], [-1, 0], [(0, inf), (-inf, 1), (0, inf)])
    assert "row r1" in rejection(problem, "unbounded", x=[0, 0], ray=[1, 0])


def test_noise_where_a_certificate_should_be_zero_is_forgiven():
    clash = make_problem([[1, 0], [1, 0], [1, 1]], [0, 0], [(4, inf), (-inf, 3), (1, inf)])
    assert check(clash, claim("infeasible", farkas=[1, -1, 1e-14])).passed
    slope = make_problem([[1, -1], [0, 1]], [-1, 0], [(0, inf), (-inf, 1)])
    assert check(slope, claim("unbounded", x=[0, 0], ray=[1, 1e-14])).passed


def test_crossed_bounds_prove_infeasibility_alone():
    problem = replace(COVER, lower=np.array([5.0, 0]))
    assert crossed_bounds(COVER) is None
    assert crossed_bounds(problem) == "column x0 has lower bound 5.0 above its upper bound 3.0"
    assert check(problem, Answer("infeasible")).passed
    assert rejection(problem, "optimal", x=[3, 1], duals=[2])


def test_an_answer_for_other_costs_passes_only_if_it_is_right():
    rejected = 0
    for seed in range(200):
        problem = disguise(random_problem(seed), seed, 30)
        truth = exact.solve(problem)
        other = exact.solve(replace(problem, cost=problem.cost * (np.arange(problem.shape[1]) > 0))).answer
        assert check(problem, truth.answer).passed, seed
        if not check(problem, other).passed:
            rejected += 1
        else:
            assert other.status == truth.status, seed
            assert truth.objective is None or problem.objective(other.x) == pytest.approx(truth.objective)
    assert rejected > 40


@pytest.mark.parametrize(
    "name",
    [f"netlib/{name}" for name in ("afiro", "agg", "e226", "forplan", "grow7", "israel", "pilot4", "scsd1")]
    + [f"infeasible/{name}" for name in ("galenet", "itest6", "bgprtr", "vol1")],
)
def test_highs_answers_to_netlib_pass(lp_data, name):
    original = load(lp_data / f"{name}.mps.gz")
    for problem in (original, disguise(original, 1)):
        verdict = check(problem, highs_answer(problem))
        assert verdict.passed, verdict.reason
