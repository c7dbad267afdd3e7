from dataclasses import replace
from importlib.resources import files
from math import inf

import numpy as np
import pytest

from cellsim.errors import InputError
from solvers import exact
from solvers.lp import SparseMatrix, check, disguise, dualise, load, matrix, scale
from tests.oracle import highs_solve, make_problem, random_problem

FOUNDRY = files("solvers") / "examples" / "foundry.mps"


def as_problem(scaled):
    rows, columns = np.c_[scaled.row_lower, scaled.row_upper], np.c_[scaled.lower, scaled.upper]
    return make_problem(scaled.dense_columns(0, scaled.shape[1]), scaled.cost, rows, columns)


@pytest.mark.parametrize("block", [1, 7, 1000])
def test_sparse_operations_agree_with_dense_ones(monkeypatch, block):
    monkeypatch.setattr(matrix, "BLOCK_ENTRIES", block)
    dense = np.random.default_rng(1).integers(-1, 2, (5, 9)).astype(float)
    dense[2] = dense[:, 0] = dense[:, 8] = 0
    sparse, x, y = SparseMatrix.from_dense(dense), np.arange(9.0), np.arange(5.0)
    assert np.array_equal(sparse.dense_columns(3, 20), dense[:, 3:])
    assert np.array_equal(sparse.times(x), dense @ x)
    assert np.array_equal(sparse.transposed_times(y, absolute=True), y @ abs(dense))
    assert np.array_equal(sparse.transposed().dense_columns(0, 5), dense.T)
    joined = sparse.hstack(sparse.take_columns(np.array([4, 0, 1])))
    assert np.array_equal(joined.dense_columns(0, 12), np.c_[dense, dense[:, [4, 0, 1]]])


@pytest.mark.parametrize(
    "change", [{"cost": [np.nan]}, {"cost": [1, 2]}, {"lower": [inf]}, {"row_upper": [np.nan]}]
)
def test_a_problem_refuses_unusable_numbers(change):
    with pytest.raises(InputError):
        replace(make_problem([[1]], [1], [(0, 1)]), **{key: np.array(value) for key, value in change.items()})


def test_scaling_is_by_powers_of_two_and_brings_the_largest_entries_to_one():
    scaled = scale(load(FOUNDRY))
    units = scaled.units
    assert set(np.frexp([*units.rows, *units.columns, units.objective])[0]) == {0.5}
    sizes = abs(scaled.dense_columns(0, scaled.shape[1]))
    assert set(np.floor([*sizes.max(axis=0), *sizes.max(axis=1)])) == {1}


def test_the_scaled_problem_does_not_depend_on_the_users_units():
    problem = load(FOUNDRY)
    hidden = disguise(problem, 5, largest_exponent=40)
    hidden = replace(hidden, cost=hidden.cost * 2.0**-50)
    rows = [hidden.row_names.index(name) for name in problem.row_names]
    columns = [hidden.column_names.index(name) for name in problem.column_names]
    first, second = scale(problem), scale(hidden)
    assert np.array_equal(first.dense_columns(0, 99), second.dense_columns(0, 99)[rows][:, columns])
    assert np.array_equal(first.cost, second.cost[columns])
    assert np.array_equal(first.row_upper, second.row_upper[rows])


def test_huge_bounds_and_penalties_do_not_shrink_the_numbers_that_matter():
    scaled = scale(make_problem([[1, 1, 1]], [1, 1e9, 1e9], [(1, inf)], [(0, 1e15)] * 3))
    assert scaled.row_lower[0] >= 1
    assert scaled.cost[0] >= 2**-6


def test_scaling_can_be_turned_off_and_still_minimises():
    scaled = scale(make_problem([[1000]], [3], [(0, 5)], maximise=True), enabled=False)
    assert (scaled.dense_columns(0, 1)[0, 0], scaled.cost[0], scaled.row_upper[0]) == (1000, -3, 5)


def test_answers_to_the_scaled_problem_unscale_to_checked_answers():
    for seed in range(100):
        problem = disguise(random_problem(seed), seed)
        scaled = scale(problem)
        assert check(problem, scaled.unscale(exact.solve(as_problem(scaled)).answer)).passed, seed


def test_a_disguise_changes_the_order_and_the_numbers_but_not_the_optimum():
    problem = load(FOUNDRY)
    hidden = disguise(problem, 1)
    assert hidden.row_names != problem.row_names
    ratios = hidden.cost[[hidden.column_names.index(name) for name in problem.column_names]] / problem.cost
    assert {1} < set(ratios) | {1} <= {2.0**k for k in range(-4, 5)}
    assert exact.solve(hidden).objective == exact.solve(problem).objective


def test_the_dual_of_a_textbook_problem_is_its_transpose():
    primal = make_problem([[1, 2, 3], [4, 5, 6]], [7, 8, 9], [(-inf, 10), (-inf, 11)], maximise=True)
    dual = dualise(primal).problem
    assert dual.matrix.dense_columns(0, 9).tolist() == [[1, 4], [2, 5], [3, 6]]
    assert highs_solve(dual) == ("optimal", pytest.approx(77 / 4))


def test_every_status_is_recovered_from_the_dual():
    seen = set()
    for seed in range(400):
        problem = random_problem(seed)
        form, truth = dualise(problem), exact.solve(problem)
        dual = exact.solve(form.problem)
        answer = form.recover(dual.answer)
        if answer is None:
            answer = form.settle(dual.answer, exact.solve(form.feasibility_form().problem).answer)
        assert (answer.status, dual.objective) == (truth.status, truth.objective), seed
        assert check(problem, answer).passed, seed
        seen.add((answer.status, dual.status))
    assert len(seen) == 4  # both optimal, both infeasible, and either one unbounded


def test_a_far_bound_does_not_round_away_a_value_recovered_from_the_dual():
    form = dualise(make_problem([[1]], [1], [(0.1, inf)], [(-1e18, 1e18)]))
    assert form.recover(exact.solve(form.problem).answer).x.tolist() == [0.1]


@pytest.mark.parametrize(("rows", "cost"), [([], []), ([], [1]), ([(-1, 1)], []), ([(1, 2)], [])])
def test_problems_without_rows_or_columns_pass_through_every_step(rows, cost):
    problem = make_problem([], cost, rows)
    scaled, form = scale(disguise(problem, 1, 0)), dualise(problem)
    assert check(problem, scaled.unscale(exact.solve(as_problem(scaled)).answer)).passed
    assert check(problem, form.recover(exact.solve(form.problem).answer)).passed
