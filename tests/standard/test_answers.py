"""The standard method finds the right answer, and proves it."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from solvers import solve
from solvers.lp import disguise, load
from solvers.standard.termination import TOLERANCES, StandardTerminationControl
from tests.oracle import highs_solve, make_problem, random_problem

INF = np.inf
NETLIB = ["afiro", "sc50a", "sc50b", "sc105", "adlittle", "kb2"]
LONGER = ["brandy", "boeing2", "israel", "sc205"]
"""Each of these is solved on the PPE and in just one of the other ways."""


def near(value):
    return pytest.approx(value, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("name", [*NETLIB, *LONGER, "galenet", "itest6"])
def test_every_spe_count_gives_the_reference_answer_by_the_same_pivots(public_lp, name):
    path, objective = public_lp(name)
    runs = [(0, "direct"), (1, "mailbox"), (2, "direct"), (3, "mailbox"), (8, "direct")]
    if name in LONGER:
        runs = [runs[0], runs[1 + LONGER.index(name)]]
    results = [solve(path, spes=spes, protocol=protocol) for spes, protocol in runs]
    assert {result.status for result in results} == {"infeasible" if objective is None else "optimal"}
    assert len({(result.pivot_digest, result.objective) for result in results}) == 1
    assert results[0].objective == (objective and near(objective))


@pytest.mark.parametrize(("precision", "spes"), [("double", 0), ("mixed", 1)])  # only singles differ by unit
@pytest.mark.parametrize("name", ["bandm", "grow7", "scsd1", "klein1", "vol1", "pilot4i"])
def test_hard_problems_are_solved_when_shuffled_and_rescaled(public_lp, name, precision, spes):
    path, objective = public_lp(name)
    result = solve(disguise(load(path), 1), spes=spes, precision=precision)
    assert result.status == ("infeasible" if objective is None else "optimal")
    assert result.objective == (objective and near(objective))


@pytest.mark.parametrize(
    "options", [{}, {"pricing": "dantzig"}, {"pricing": "bland"}, {"form": "dual"}], ids=str
)
def test_random_problems_agree_with_highs(options):
    seen = set()
    for seed in range(30):
        problem = random_problem(seed)
        status, objective = highs_solve(problem)
        result = solve(problem, spes=0, **options)
        assert (result.status, result.objective) == (status, objective and near(objective)), seed
        seen.add(status)
    assert seen == {"optimal", "infeasible", "unbounded"}


def test_the_result_holds_the_whole_solution_in_the_users_sense():
    # Maximise 3 x0 + 2 x1 - x2 + 10. The first two rows bind at (3, 1, 0), and 3 = y0 + y1, 2 = y0 - y1.
    rows = [(-INF, 4), (-INF, 2), (-INF, 100)]
    result = solve(
        make_problem([[1, 1, 1], [1, -1, 0], [8, 0, 0]], [3, 2, -1], rows, maximise=True, offset=10)
    )
    assert result.objective == pytest.approx(21)
    assert result.x == pytest.approx({"x0": 3, "x1": 1, "x2": 0})
    assert result.activities == pytest.approx({"r0": 4, "r1": 2, "r2": 24})
    assert result.duals == pytest.approx({"r0": 2.5, "r1": 0.5, "r2": 0})
    assert result.reduced_costs == pytest.approx({"x0": 0, "x1": 0, "x2": -3.5})


@pytest.mark.parametrize("form", ["primal", "dual"])
def test_the_certificates_are_in_the_result(form):
    clash = solve(make_problem([[1, 1], [2, 2]], [0, 0], [(3, INF), (-INF, 4)]), spes=2, form=form)
    assert (clash.status, clash.x, clash.objective) == ("infeasible", None, None)
    assert 3 * clash.farkas["r0"] + 4 * clash.farkas["r1"] > 0 >= clash.farkas["r0"] + 2 * clash.farkas["r1"]

    open_ended = solve(make_problem([[1, -2]], [-1, 0], [(1, 1)]), spes=2, form=form)
    assert (open_ended.status, open_ended.x, open_ended.objective) == ("unbounded", None, None)
    assert open_ended.ray["x0"] == pytest.approx(2 * open_ended.ray["x1"])
    assert open_ended.ray["x0"] > 0
    assert open_ended.ray_origin["x0"] - 2 * open_ended.ray_origin["x1"] == pytest.approx(1)
    assert {sum(unit.cycles.values()) for unit in open_ended.units.values()} == {open_ended.cycles}


@pytest.mark.parametrize("spes", [0, 3])
@pytest.mark.parametrize(
    ("problem", "status", "objective"),
    [
        (make_problem([], [1, -1], [], [(2, 5), (2, 5)]), "optimal", -3),
        (make_problem([], [-1], []), "unbounded", None),
        (make_problem([], [], [(-1, 1)], offset=7), "optimal", 7),
        (make_problem([], [], [(1, 2)]), "infeasible", None),
        (make_problem([], [], []), "optimal", 0),
        (make_problem([[1]], [1], [(0, 9)], [(3, 2)]), "infeasible", None),
        (make_problem([[1, 1]], [1, 2], [(1, INF)], [(-1e12, 1e12), (0, 1e12)]), "optimal", 1),
    ],
)
def test_empty_and_odd_problems_get_their_status(problem, status, objective, spes):
    result = solve(problem, spes=spes)
    assert (result.status, result.objective) == (status, objective)


def test_a_problem_that_cycles_is_perturbed_out_of_it(monkeypatch):
    # Hall and McKinnon's example cycles under Dantzig's rule with the largest pivot.
    matrix = [[0.4, 0.2, -1.4, -0.2], [-7.8, -1.4, 7.8, 0.4], [1, 1, 1, 1]]
    problem = make_problem(matrix, [-2.3, -2.15, 13.55, 0.4], [(-INF, 0), (-INF, 0), (-INF, 1)])
    options = {"spes": 0, "pricing": "dantzig", "scaling": False, "max_iterations": 500}
    result = solve(problem, **options)
    assert result.objective == near(highs_solve(problem)[1])
    assert result.counts["perturbations"] == 1
    monkeypatch.setattr(StandardTerminationControl, "stall_length", 1000)
    assert solve(problem, **options).status == "iteration_limit"


def test_dantzigs_rule_visits_every_vertex_of_the_klee_minty_cube():
    assert solve("klee-minty:8", spes=0, pricing="dantzig").iterations == 2**8 - 1


@pytest.mark.parametrize(
    "options", [{"spes": 0}, {"spes": 3}, {"spes": 2, "protocol": "mailbox", "residency": "stream"}]
)
def test_a_reinversion_restores_the_basis_and_the_solve_goes_on(monkeypatch, options):
    expected = solve("dense:40x300", spes=0)
    monkeypatch.setitem(TOLERANCES, np.float64, replace(TOLERANCES[np.float64], final_error=0.0))
    result = solve("dense:40x300", **options)
    assert (expected.counts["rebuilds"], result.counts["rebuilds"]) == (0, 1)
    assert result.counts["rebuild_pivots"] == sum(value != 0 for value in expected.x.values())
    assert (result.pivot_digest, result.objective) == (expected.pivot_digest, near(expected.objective))


def test_single_precision_owns_up_and_mixed_precision_repairs_it():
    single, mixed, double = (
        solve("dense:64x128", spes=1, precision=name) for name in ("single", "mixed", "double")
    )
    assert single.objective == double.objective
    assert 1e-8 < abs(single.chip_objective / single.objective - 1) < 1e-3
    assert mixed.chip_objective == pytest.approx(mixed.objective, rel=1e-10)
    assert mixed.objective == pytest.approx(highs_solve(load("dense:64x128"))[1], rel=1e-10)
    assert mixed.cycles < double.cycles


def test_single_precision_is_optimal_where_it_is_right(public_lp):
    path, objective = public_lp("afiro")
    assert solve(path, spes=1, precision="single").objective == near(objective)


def test_the_exact_solve_gives_the_fraction_and_no_cycles(public_lp):
    result = solve(public_lp("afiro")[0], precision="exact")
    assert result.objective_exact == Fraction(-406659, 875)
    assert (result.cycles, result.startup_cycles, result.units) == (None, None, {})


def chain(length, growth):
    """Each value must exceed `growth` times the last, so the tableau's entries span many powers of ten."""
    matrix = np.eye(length) - growth * np.eye(length, k=-1) + 0.1 * np.eye(length, k=-2)
    return make_problem(matrix, np.eye(length)[-1], [(1, INF)] * length)


@pytest.mark.parametrize("precision", ["double", "mixed"])
@pytest.mark.parametrize(("length", "growth"), [(32, 1.5), (16, 3)])
def test_a_reinversion_that_loses_a_column_does_not_start_a_loop(length, growth, precision):
    problem = chain(length, growth)
    result = solve(problem, spes=0, precision=precision, max_iterations=20 * length)
    assert result.objective == near(solve(problem, precision="exact").objective)


def test_a_problem_beyond_double_precision_ends():
    assert solve(chain(60, 3), spes=0, max_iterations=100_000).status == "numerical_trouble"


def test_a_small_clash_between_huge_bounds_is_infeasible():
    problem = make_problem([[1, 1], [1, 1]], [1, 1], [(-INF, 1e9), (1e9 + 0.5, INF)])
    assert solve(problem, spes=0).status == "infeasible"


def test_single_precision_excuses_only_its_own_rounding_errors():
    problem = make_problem([[1, 1], [1, 1]], [1, 1], [(-INF, 9), (9.00006, INF)])
    assert solve(problem, spes=1, precision="single").status != "optimal"


def test_costs_of_very_different_sizes_do_not_fail_the_check():
    rng = np.random.default_rng(0)
    for _ in range(100):
        matrix, cost = (
            rng.integers(-5, 9, (6, 7)),
            rng.integers(-9, 9, 7) * rng.choice([1, 1e-6, 1e-9, 1e-9], 7),
        )
        problem = make_problem([*matrix, [1] * 7], cost, [(-INF, 20)] * 7)
        assert solve(problem, spes=0, pricing="dantzig").objective == near(highs_solve(problem)[1])
