"""The check of a basis: it passes the right ones, fails the others, and its bounds hold."""

import itertools
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from gmpy2 import mpq

from solvers import exact, linprog, solve, write_problem
from solvers.lp import disguise, load
from solvers.lp.basis import AT_LOWER, AT_UPPER, BASIC, Basis
from solvers.lp.proof import factor
from solvers.lp.proof.dense_system import OutOfTime
from solvers.lp.proof.factor import Factor, SingularBasis
from solvers.lp.proof.rounding import rounded_data
from solvers.lp.proof.verification import verify
from solvers.lp.rational import RationalProblem
from solvers.simplex import monitor
from tests.lp.hard_models import hard_model
from tests.oracle import highs_solve, make_problem, random_problem

INF = np.inf


def all_bases(problem):
    height, width = problem.shape
    for statuses in itertools.product([BASIC, AT_LOWER, AT_UPPER], repeat=height + width):
        if statuses.count(BASIC) == height:
            yield Basis.of(statuses, width)


def test_no_basis_at_all_proves_a_wrong_answer():
    seen = set()
    for problem in (each for each in map(random_problem, range(150)) if sum(each.shape) <= 5):
        truth = exact.solve(problem)
        proved = 0
        for basis in all_bases(problem):
            try:
                proof, _ = verify(RationalProblem(problem), basis, None, prove=False)
            except SingularBasis:
                continue
            if proof.check.passed:
                objective = None if truth.objective is None else float(truth.objective)
                assert (proof.answer.status, proof.objective) == (truth.status, objective)
                proved += 1
        assert proved
        seen.add(truth.status)
    assert seen == {"optimal", "infeasible", "unbounded"}


def square(matrix):
    """The data and the basic variables of a problem whose basis is this matrix."""
    order = len(matrix)
    return RationalProblem(make_problem(matrix, [0] * order, [(0, 0)] * order)), list(range(order))


@pytest.mark.parametrize("solver", ["ftran", "btran"])
def test_the_bounds_on_the_errors_hold_and_an_exact_solve_has_none(solver, monkeypatch):
    random = np.random.default_rng(1)
    matrix = random.normal(size=(30, 30)) * 10.0 ** random.integers(-3, 3, 30)
    matrix[10:, :10] = 0
    matrix[:10, :10] = np.triu(matrix[:10, :10])
    matrix = matrix if solver == "ftran" else matrix.T
    side = {i: mpq(i + 1, 7) for i in range(30)}
    monkeypatch.setattr(factor, "_WORK", 10**9)
    truth, no_errors = getattr(Factor(*square(matrix), exact=False), solver)(side)
    assert no_errors == {}

    monkeypatch.setattr(factor, "_WORK", 0)
    values, errors = getattr(Factor(*square(matrix), exact=False), solver)(side)
    assert all(0 < abs(values[j] - truth[j]) <= errors[j] < 1e-50 for j in range(30))
    assert getattr(Factor(*square(matrix), exact=True), solver)(side) == (truth, {})


def test_a_matrix_too_ill_conditioned_for_doubles_is_still_solved(monkeypatch):
    monkeypatch.setattr(factor, "_WORK", 0)
    hilbert = 1 / (np.arange(20) + np.arange(20)[:, np.newaxis] + 1)
    sums = {i: sum(map(mpq, row.tolist())) for i, row in enumerate(hilbert)}
    assert Factor(*square(hilbert), exact=False).ftran(sums) == (dict.fromkeys(range(20), 1), {})


@pytest.mark.parametrize("solver", ["ftran", "btran"])
def test_a_dense_matrix_that_is_singular_but_for_rounding_needs_no_long_elimination(solver, monkeypatch):
    random = np.random.default_rng(4)
    matrix = (
        random.normal(size=(24, 22)) @ random.normal(size=(22, 24)) * 10.0 ** random.integers(-3, 3, (24, 1))
    )
    side = {i: mpq(i + 1, 7) for i in range(24)}
    monkeypatch.setattr(factor, "_WORK", 10**9)
    truth, _ = getattr(Factor(*square(matrix), exact=False), solver)(side)

    monkeypatch.setattr(factor, "_WORK", 0)
    values, errors = getattr(Factor(*square(matrix), exact=False), solver)(side)
    assert all(0 < abs(values[j] - truth[j]) <= errors[j] < 1e-35 for j in range(24))
    assert getattr(Factor(*square(matrix), exact=True), solver)(side) == (truth, {})


def test_a_deadline_ends_a_long_elimination_but_not_a_cheap_one():
    matrix = np.random.default_rng(2).integers(1, 99, (50, 50))
    matrix[:, 0] = 0
    with pytest.raises(OutOfTime):
        Factor(*square(matrix), exact=False, deadline=0)
    assert Factor(*square([[2]]), exact=False, deadline=0).ftran({0: mpq(1)}) == ({0: 0.5}, {})


def test_the_time_limit_ends_a_long_proof(monkeypatch):
    monkeypatch.setattr(
        monitor, "host_clock", lambda: -10.0
    )  # The pivots take no time, and the proof is late.
    random = np.random.default_rng(3)
    problem = make_problem(random.normal(size=(45, 45)), [1] * 45, [(1, 1)] * 45, [(-INF, INF)] * 45)
    result = solve(problem, method="dual", spes=0, prove=True, time_limit=1)
    assert (result.status, result.objective) == ("time_limit", None)
    assert solve(problem, method="dual", spes=0, time_limit=1).status == "optimal"


def test_a_singular_basis_is_found_however_much_work_is_allowed(monkeypatch):
    monkeypatch.setattr(factor, "_WORK", 0)
    matrix = np.random.default_rng(2).integers(1, 99, (20, 20))
    matrix[:, 0] = matrix[:, 1] + matrix[:, 2]
    with pytest.raises(SingularBasis) as singular:
        Factor(*square(matrix), exact=False)
    assert len(singular.value.variables) == len(singular.value.rows) == 1


def test_a_large_dense_basis_is_checked_within_a_bound_unless_a_proof_is_demanded():
    random = np.random.default_rng(3)
    matrix = random.normal(size=(45, 45))
    problem = make_problem(matrix, random.normal(size=45), [(1, 1)] * 45, [(-INF, INF)] * 45)
    bounded = solve(problem, method="dual", spes=0)
    proved = solve(problem, method="dual", spes=0, prove=True)
    assert (bounded.check.proof, bounded.check.bound) == ("bounded", 1e-30)
    assert (proved.check.proof, proved.check.bound) == ("exact", 0)
    assert (bounded.x, bounded.duals, bounded.objective) == (proved.x, proved.duals, proved.objective)


@pytest.mark.parametrize(
    ("rows", "status"),
    [
        ("0.1 x + 0.2 y = 0.3\n x = 1\n y = 1", "optimal"),
        ("x + y >= 1.00000000000000001\n x + y <= 1", "infeasible"),
        ("x + y >= 1.0000000000000002\n x + y <= 1", "infeasible"),
        ("x <= 1e-323\nBounds\n x >= 1.1e-323", "infeasible"),
        ("x + y >= 1\nBounds\n 1.00000000000000001 <= x <= 1", "infeasible"),
    ],
)
def test_a_file_means_its_decimals(rows, status, tmp_path):
    path = tmp_path / "decimals.lp"
    path.write_text(f"Minimize\n x + y\nSubject To\n {rows}\nEnd\n")
    for source in (path, load(path)):
        result = solve(source, spes=0)
        assert (result.status, result.check.proof) == (status, "exact")
        assert solve(source, precision="exact").status == status


def with_redundant_rows(seed):
    """Equalities in rounded numbers, of which two are combinations of the others."""
    random = np.random.default_rng(seed)
    matrix = random.random((4, 9))
    matrix = np.vstack([matrix, random.random((2, 4)) @ matrix])
    sides = matrix @ (random.random(9) * (random.random(9) < 0.5))
    return make_problem(matrix, random.random(9), np.c_[sides, sides])


@pytest.mark.parametrize("method", ["standard", "revised", "dual"])
def test_arrays_with_redundant_equalities_stay_optimal_within_a_bound(method):
    for seed in range(15):
        problem = with_redundant_rows(seed)
        result = solve(problem, method=method, spes=0)
        assert (result.status, result.objective) == ("optimal", pytest.approx(highs_solve(problem)[1]))
        assert result.check.bound < 1e-11 and result.refinement == []


def test_a_printout_of_doubles_is_treated_like_the_arrays(tmp_path):
    problem = with_redundant_rows(0)
    write_problem(problem, tmp_path / "printed.mps")
    assert solve(tmp_path / "printed.mps", spes=0).objective == pytest.approx(highs_solve(problem)[1])


def test_a_ray_that_exists_only_by_rounding_is_no_proof():
    """The cost is the sum of the rows, but 0.1 + 0.2 is not 0.3."""
    arrays = {"c": [0.1 + 0.2, 0.3, 2], "A_eq": [[0.1, 0.1, 1], [0.2, 0.2, 1]], "b_eq": [1, 1]}
    result = linprog(**arrays, bounds=(None, None), spes=0)
    assert (result.status, result.fun, result.run.check.proof) == (0, pytest.approx(2), "bounded")
    assert linprog(**arrays, bounds=(None, None), spes=0, prove=True).status == 3


def test_rounding_excuses_neither_a_larger_contradiction_nor_one_in_whole_numbers():
    def status(low, high, **options):
        return solve(
            make_problem([[1, 1], [1, 1]], [1, 1], [(low, INF), (-INF, high)]), spes=0, **options
        ).status

    assert status(0.1 + 0.2, 0.3) == "optimal"
    assert status(0.1 + 0.2, 0.3, prove=True) == "infeasible"
    assert status(0.3 + 1e-13, 0.3) == "infeasible"
    assert status(1e15 + 1, 1e15) == "infeasible"


@pytest.mark.parametrize("entry", [1, 0.1])
def test_a_huge_value_excuses_no_contradiction(entry):
    rows = [[-entry, entry], [entry, -entry]]
    assert linprog([1, 0], A_ub=rows, b_ub=[-0.3, 0.1], bounds=(1e15, None), spes=0).status == 2


def test_a_huge_penalty_excuses_no_ray():
    """The last two columns cancel in the rows, and together they gain 0.2."""
    rows = [[1, 0, 0.1, -0.1], [0, 1, -0.1, 0.1]]
    problem = make_problem(rows, [1e15, 1e15, -0.3, 0.1], [(1, 1), (1, 1)])
    basis = Basis.of([BASIC] * 2 + [AT_LOWER] * 4, 4)
    assert not verify(RationalProblem(problem), basis, None, prove=False)[0].check.passed
    assert solve(problem, spes=0).status == "unbounded"


def test_bounds_that_cross_only_by_rounding_stay_optimal():
    result = linprog([1], bounds=(0.1 + 0.2, 0.3), spes=0)
    assert (result.status, result.fun) == (0, 0.3)
    assert (result.run.check.proof, result.run.check.bound) == ("bounded", 1e-16)
    assert linprog([1], bounds=(0.1 + 0.2, 0.3), spes=0, prove=True).status == 2
    assert linprog([1], bounds=(0.3 + 1e-13, 0.3), spes=0).status == 2


def test_a_markov_chain_that_rarely_moves_has_its_stationary_distribution():
    """The diagonal of P - I has the rounding errors of numbers near 1."""
    moves = np.array([[1 - 1e-6, 1e-6], [3e-6, 1 - 3e-6]])
    result = linprog([1, 0], A_eq=np.r_[moves.T - np.eye(2), [[1, 1]]], b_eq=[0, 0, 1], spes=0)
    assert (result.status, result.fun) == (0, pytest.approx(0.75))


def test_exact_sums_of_long_decimals_do_not_make_a_file_a_printout(tmp_path):
    path = tmp_path / "hilbert.lp"
    path.write_text(hard_model(611)[1])
    assert not rounded_data(RationalProblem(load(path))).rows.any()


@pytest.mark.parametrize("last_bounds", [(0, 5), (0, INF)])
@pytest.mark.parametrize("cost", [1, -1])
def test_values_that_overflow_prove_nothing_false(cost, last_bounds):
    """Each variable is 1e18 times the one before it, so the last is beyond any double."""
    chain = np.eye(19, 20, 1) - 1e18 * np.eye(19, 20)
    bounds = [(1, INF), *[(0, INF)] * 18, last_bounds]
    problem = make_problem(chain, [cost] + [0] * 19, [(0, 0)] * 19, bounds)
    basis = Basis.of([AT_LOWER] + [BASIC] * 19 + [AT_LOWER] * 19, 20)
    proof, vertex = verify(RationalProblem(problem), basis, None, prove=False)
    assert vertex.primal.violated.tolist() == ([] if last_bounds[1] == INF else [19])
    assert proof.answer is None or proof.answer.status == exact.solve(problem).status == "infeasible"


@pytest.mark.parametrize("name", ["adlittle", "scorpion", "bore3d"])
def test_a_public_problem_is_proved_from_its_file_and_stays_optimal_as_doubles(name, public_lp):
    path, objective = public_lp(name)
    from_file = solve(disguise(load(path), 1), method="dual", spes=0)
    as_doubles = solve(replace(load(path), decimals=None), method="dual", spes=0)
    assert (from_file.check.proof, from_file.objective) == ("exact", pytest.approx(objective))
    assert as_doubles.objective == pytest.approx(from_file.objective, rel=1e-13)


def test_the_answer_is_the_exact_optimum_rounded_once():
    assert solve("example:foundry", spes=0).objective == float(Fraction(750296922297, 219604288))
