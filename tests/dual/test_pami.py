"""PAMI. The SPEs change no pivot, so its algebra is tested on the PPE, which simulates fastest."""

from itertools import count, pairwise

import numpy as np
import pytest

import solvers
from cellsim import InputError
from solvers.dual.programs import Dual
from solvers.dual.termination import DualTerminationControl
from solvers.lp import disguise, load
from tests.dual.test_workers import SMALL_STORE, Phases, boxed_problem, path_of
from tests.oracle import highs_solve, make_problem, random_problem


def solve(problem, spes=0, **options):
    return solvers.solve(problem, method="pami", spes=spes, **options)


@pytest.fixture(scope="module")
def boxed():
    """Its candidates share columns, and many of its pivots flip."""
    problem = boxed_problem(30, 120, 0.08)
    result = solve(problem)
    assert result.objective == pytest.approx(highs_solve(problem)[1])
    assert result.counts["bound_flips"] > 30 and result.iterations > 2 * result.counts["major_iterations"]
    return problem, result


@pytest.mark.parametrize("pricing", ["steepest", "devex", "dantzig", "bland"])
def test_random_problems_get_the_answers_of_highs(pricing):
    statuses = set()
    for seed in range(len(pricing) * 100, len(pricing) * 100 + 25):
        problem = random_problem(seed)
        status, objective = highs_solve(problem)
        result = solve(problem, pricing=pricing, bound_flipping=seed % 3 > 0, cutoff=seed % 2)
        assert (seed, result.status, result.objective) == (seed, status, pytest.approx(objective, abs=1e-7))
        statuses.add(status)
    assert statuses == {"optimal", "infeasible", "unbounded"}


@pytest.mark.parametrize(("name", "candidates"), [("boeing2", 8), ("grow7", 64), ("klein1", 3), ("qual", 8)])
def test_public_problems_get_their_answers_in_disguise(name, candidates, public_lp):
    path, objective = public_lp(name)
    result = solve(disguise(load(path), 3), candidates=candidates)
    assert result.status == ("infeasible" if objective is None else "optimal")
    assert objective is None or result.objective == pytest.approx(objective, rel=1e-7)


def test_one_candidate_makes_it_the_sequential_method(boxed):
    result = solve(boxed[0], candidates=1)
    assert result.pivot_digest == solvers.solve(boxed[0], method="dual", spes=0).pivot_digest
    assert result.counts["major_iterations"] == result.iterations


def test_the_corrected_solves_and_the_collective_update_are_exact(boxed, monkeypatch):
    # A wrong column would fail its pivot's check. Wrong products or factors would part the two weights.
    pairs = []
    original = Dual.checked_weight

    def checked_weight(self, row, norm):
        pairs.append((row.weight, norm))
        return original(self, row, norm)

    monkeypatch.setattr(Dual, "checked_weight", checked_weight)
    result = solve(boxed[0], cutoff=0)
    assert result.counts["minor_iterations"] == result.iterations > 4 * result.counts["major_iterations"]
    assert result.counts["inversions"] < result.counts["major_iterations"]
    updated, exact = np.array(pairs).T
    assert len(set(exact)) > 30
    assert updated == pytest.approx(exact, rel=1e-8)


def point_of(problem, basis):
    """The columns' values and the rows' activities at a basis, by name."""
    names = problem.column_names + problem.row_names
    matrix = problem.matrix.dense_columns(0, problem.shape[1])
    statuses = np.array([(basis["columns"] | basis["rows"])[name] for name in names])
    lower, upper = np.r_[problem.lower, problem.row_lower], np.r_[problem.upper, problem.row_upper]
    basic = statuses == "basic"
    whole = np.hstack([matrix, -np.eye(len(matrix))])
    values = np.where(basic, 0, np.where(statuses == "upper", upper, lower))
    values[basic] = np.linalg.solve(whole[:, basic], -whole @ values)
    return dict(zip(names, values, strict=True))


def test_a_limit_within_a_major_iteration_leaves_the_basis_of_that_very_pivot(boxed):
    problem = boxed[0]
    pivots = []
    solve(problem, callback=pivots.append)
    results = [solve(problem, max_iterations=limit) for limit in range(20)]
    assert [(each.status, each.iterations) for each in results] == [("iteration_limit", n) for n in range(20)]
    assert results[-1].counts["major_iterations"] < 10
    points = [point_of(problem, each.basis) for each in results]
    for pivot, (before, after) in zip(pivots, pairwise(points), strict=False):
        assert pivot.step == pytest.approx(abs(after[pivot.entering] - before[pivot.entering]))
        values = np.array([after[name] for name in problem.column_names])
        assert pivot.objective == pytest.approx(problem.objective(values), rel=1e-5)


def test_a_pivot_that_fails_its_check_is_undone_with_those_after_it(boxed, monkeypatch):
    calls = count(1)
    monkeypatch.setattr(DualTerminationControl, "trusts_pivot", lambda *_: next(calls) % 7 > 0)
    result = solve(boxed[0], spes=2)
    assert (result.objective, result.counts["cleanup_iterations"]) == (pytest.approx(boxed[1].objective), 0)
    assert result.counts["minor_iterations"] > result.iterations + result.iterations // 6


@pytest.mark.parametrize(("cutoff", "majors", "wasted"), [(0.13, 1, 0), (0.14, 2, 1)])
def test_the_cutoff_is_a_share_of_a_candidates_first_attractiveness(cutoff, majors, wasted):
    # x0 = 20 satisfies r0. The violation of r1 falls from 18 to 3. The norm of its row of the inverse rises
    # from 1 to that of (0.75, 1), which is 1.25. So 2/15 of its attractiveness is left.
    problem = make_problem([[1, 0], [0.75, 1]], [1, 9], [(20, np.inf), (18, np.inf)])
    result = solve(problem, cutoff=cutoff, scaling=False)
    assert (result.objective, result.iterations) == (pytest.approx(24), 2)
    assert (result.counts["major_iterations"], result.counts["wasted_candidates"]) == (majors, wasted)


@pytest.mark.parametrize(
    "options",
    [
        {"spes": 1},
        {"spes": 3, "residency": "stream"},
        {"spes": 16, "parameters": {"chip.spes": 16}},
    ],
)
def test_the_pivots_are_the_same_on_any_spes(boxed, options):
    result = solve(boxed[0], **options)
    assert path_of(result) == path_of(boxed[1])
    tasks = result.counts["candidates_chosen"] + 2 * result.iterations
    assert result.counts["spe_tasks"] + result.counts["boss_tasks"] == tasks
    assert result.counts["spe_tasks"] > tasks / 2


def test_the_solves_of_a_major_iteration_run_side_by_side(boxed):
    phases = Phases()
    result = solve(boxed[0], spes=8, listeners=[phases])
    assert phases.overlap(("spe7", "BTRAN"), ("spe0", "BTRAN")) == 1
    assert phases.overlap(("spe1", "FTRAN-DSE"), ("spe0", "FTRAN-DSE")) > 0.9
    assert result.counts["slowest_solver_cycles"] > result.counts["mean_solver_cycles"] > 0
    assert result.cycles - result.startup_cycles < 0.75 * boxed[1].cycles


def test_the_boss_does_the_tasks_if_no_local_store_can():
    problem = make_problem(np.eye(1200), np.ones(1200), [(int(i < 5), 2) for i in range(1200)])
    result = solve(problem, spes=2, parameters=SMALL_STORE)
    assert (result.objective, result.counts["spe_tasks"], result.counts["boss_tasks"]) == (5, 0, 15)


@pytest.mark.parametrize("option", [{"candidates": 0}, {"candidates": 65}, {"cutoff": 1.5}])
def test_options_out_of_range_are_refused(option):
    with pytest.raises(InputError, match=f"--{next(iter(option))} must be"):
        solve("dense:2x2", **option)
