"""Starting from a basis."""

from dataclasses import replace

import numpy as np
import pytest

from cellsim import InputError
from solvers import load, solve
from solvers.lp import dualise
from solvers.lp.basis import Basis
from tests.api.ways import every_way, repeatable
from tests.oracle import highs_solve, make_problem, random_problem

inf = float("inf")


@every_way
def test_a_restart_from_an_optimal_basis_file_takes_no_iteration(examples, tmp_path, way):
    first = solve(examples / "foundry.mps", **way)
    first.write_basis(tmp_path / "best.bas")
    for again in (way, {"precision": "exact"}):
        second = solve(examples / "foundry.mps", basis=tmp_path / "best.bas", **again)
        assert (second.status, second.iterations) == ("optimal", 0)
        assert second.objective == pytest.approx(first.objective)


@every_way
def test_any_basis_leads_to_the_right_answer_and_an_optimal_one_at_once(way):
    """The random bases are often singular, and name bounds that do not exist."""
    for seed in range(8):
        problem, random = random_problem(seed), np.random.default_rng(seed)
        statuses = random.integers(1, 4, sum(problem.shape)).astype(np.int8)
        statuses[random.permutation(len(statuses))[: problem.shape[0]]] = 0
        start = Basis(*np.split(statuses, [problem.shape[1]])).named(problem)
        result = solve(problem, basis=start, **way)
        assert (result.status, result.objective) == pytest.approx(highs_solve(problem)), seed
        if result.status == "optimal":
            assert solve(problem, basis=result.basis, **way).iterations == 0, seed


@pytest.mark.parametrize("way", [{"spes": 0}, {"method": "revised", "spes": 0}])
def test_a_stopped_or_changed_problem_goes_on_from_its_basis(way):
    problem = load("dense:30x60")
    cold = solve(problem, **way)
    stopped = solve(problem, max_iterations=cold.iterations - 1, **way)
    assert solve(problem, basis=stopped.basis, **way).iterations <= 2

    dearer = replace(problem, cost=problem.cost * np.linspace(0.97, 1.03, 60))
    warm = solve(dearer, basis=cold.basis, **way)
    assert warm.objective == pytest.approx(highs_solve(dearer)[1])
    assert 0 < warm.iterations < cold.iterations / 2
    assert repeatable(solve(dearer, **warm.config)) == repeatable(warm)


@pytest.mark.parametrize("way", [{"spes": 0}, {"method": "revised", "spes": 0}])
def test_a_variable_that_rests_between_far_bounds_stays_there(way):
    problem = make_problem([[1, 1]], [1, 0], [(1, inf)], [(1, 5), (-1e8, 1e8)])
    first = solve(problem, **way)
    assert first.basis["columns"] == {"x0": "lower", "x1": "zero"}
    assert solve(problem, basis=first.basis, **way).x == first.x


def test_the_dual_forms_basis_maps_back_to_the_same_vertex():
    for seed in range(40):
        problem = random_problem(seed)
        result, form = solve(problem, precision="exact"), dualise(problem)
        basis = Basis.from_names(result.basis, problem)
        again = form.recover_basis(form.basis_from(basis))
        bounds = np.r_[problem.lower, problem.row_lower], np.r_[problem.upper, problem.row_upper]
        resting = basis.statuses != 0
        assert ((again.statuses != 0) == resting).all()
        assert (again.nonbasic_values(*bounds) == basis.nonbasic_values(*bounds))[resting].all()


@pytest.mark.parametrize(
    ("basis", "cause"),
    [
        ({"columns": {"nobody": "basic"}}, "column 'nobody'"),
        ({"columns": {"x0": "basic"}}, "2 basic variables, but the problem has 1 rows"),
        ({"rows": {"r0": "in"}}, "status of row 'r0'"),
        ({"x0": "basic"}, '"columns" and "rows"'),
        ([0], "not list"),
    ],
)
def test_a_basis_that_does_not_fit_is_refused(basis, cause):
    with pytest.raises(InputError, match=cause):
        solve(make_problem([[1]], [1], [(0, 1)]), basis=basis)
