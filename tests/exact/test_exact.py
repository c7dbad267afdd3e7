from dataclasses import replace
from fractions import Fraction
from importlib.resources import files
from math import inf

import pytest
from gmpy2 import mpq

from cellsim.errors import InputError
from solvers.exact import solve
from solvers.exact.proofs import proves_infeasible, proves_optimal, proves_unbounded
from solvers.exact.tableau import Tableau
from solvers.lp import check, load
from solvers.lp.rational import RationalProblem
from solvers.simplex.monitor import Monitor
from solvers.simplex.options import PRICING_RULES
from tests.oracle import highs_solve, make_problem, random_problem


def test_afiro_has_its_known_fraction(lp_data):
    assert solve(lp_data / "netlib" / "afiro.mps.gz").objective == Fraction(-406659, 875)


@pytest.mark.parametrize("name", ["netlib/boeing2", "netlib/kb2", "netlib/blend", "infeasible/itest6"])
def test_netlib_problems_agree_with_highs(lp_data, name):
    result = solve(lp_data / f"{name}.mps.gz")
    assert (result.status, result.objective) == pytest.approx(highs_solve(result.problem))


@pytest.mark.parametrize(
    ("name", "status"), [("foundry", "optimal"), ("infeasible", "infeasible"), ("unbounded", "unbounded")]
)
def test_the_examples_are_what_they_say(name, status):
    result = solve(files("solvers") / "examples" / f"{name}.mps")
    assert (status, result.objective) == pytest.approx(highs_solve(result.problem))
    assert (result.status, result.problem.warnings) == (status, ())
    assert check(result.problem, result.answer).passed


@pytest.mark.parametrize("pricing", PRICING_RULES)
def test_random_problems_agree_with_highs(pricing):
    statuses = set()
    for seed in range(200):
        problem = random_problem(seed)
        result = solve(problem, pricing)
        assert (result.status, result.objective) == pytest.approx(highs_solve(problem)), seed
        statuses.add(result.status)
    assert statuses == {"optimal", "infeasible", "unbounded"}


def test_a_files_decimals_are_exact_and_the_doubles_of_arrays_are_binary(tmp_path):
    path = tmp_path / "tenths.mps"
    path.write_text(
        "OBJSENSE MAX\nROWS\n N z\n G r\nCOLUMNS\n x z 1D-1 r 0.7\n"
        "RHS\n r 0.1 z -0.01\nRANGES\n r 0.2\nENDATA"
    )
    assert solve(path).objective == Fraction(1, 10) * Fraction(3, 7) + Fraction(1, 100)
    assert solve(load(path)).objective == solve(path).objective
    doubles = replace(load(path), decimals=None)
    assert solve(doubles).objective == Fraction(0.1) * Fraction(0.3) / Fraction(0.7) + Fraction(0.01)


@pytest.mark.parametrize("size", [1, 3, 8])
def test_dantzigs_rule_visits_every_vertex_of_the_klee_minty_cube(size):
    result = solve(f"klee-minty:{size}", "dantzig", watch := Monitor())
    assert (len(watch.pivots), result.objective) == (2**size - 1, 5**size)


def test_a_cycle_is_broken():
    # Beale's example returns to its first basis after six pivots of Dantzig's rule.
    rows = [[0.25, -8, -1, 9], [0.5, -12, -0.5, 3], [0, 0, 1, 0]]
    problem = make_problem(rows, [-0.75, 20, -0.5, 6], [(-inf, 0), (-inf, 0), (-inf, 1)])
    result = solve(problem, "dantzig", watch := Monitor(100))
    assert watch.pivots[6] == watch.pivots[0]
    assert result.objective == Fraction(-5, 4)


def test_the_iteration_limit_stops_only_an_unfinished_solve():
    stopped = solve("klee-minty:3", "dantzig", watch := Monitor(2))
    assert (stopped.status, stopped.objective, stopped.answer) == ("iteration_limit", None, None)
    assert watch.pivots == [(0, 3), (1, 4)]
    assert solve("klee-minty:3", "dantzig", Monitor(7)).status == "optimal"


def test_crossed_bounds_are_infeasible():
    assert solve(make_problem([[1]], [1], [(0, 5)], [(2, 1)])).status == "infeasible"


def test_an_unknown_pricing_rule_is_refused():
    with pytest.raises(InputError, match="devex, dantzig, bland"):
        solve("klee-minty:2", "steepest")


def test_proofs_have_no_tolerance():
    tiny, one = mpq(1, 10**40), mpq(1)
    problem = RationalProblem(make_problem([[1]], [1], [(1, inf)]))
    assert proves_optimal(problem, [one], [one])
    assert not proves_optimal(problem, [one + tiny], [one])
    assert not proves_optimal(problem, [one - tiny], [one - tiny])
    assert not proves_infeasible(problem, [tiny])
    assert not proves_unbounded(problem, [one], [-tiny])


def test_a_solver_that_stops_early_is_caught(monkeypatch):
    monkeypatch.setattr(Tableau, "choose_entering", lambda self: None)
    with pytest.raises(AssertionError, match="proof is wrong"):
        solve("klee-minty:2")
