"""`--method revised`, from the problem to the checked answer."""

import numpy as np
import pytest

import solvers
from cellsim.errors import InputError
from solvers.lp import Problem, SparseMatrix, disguise, load
from solvers.primal.programs import Sequential
from solvers.primal.simplex import Simplex
from solvers.simplex.termination import RebuildReason
from tests.oracle import highs_solve, make_problem, random_problem

INF = np.inf
STEPS = {"CRASH", "INVERT", "REFRESH", "CHUZC", "FTRAN", "CHUZR", "UPDATE", "BTRAN", "PRICE"}


def solve(problem, spes=0, store=None, **options):
    parameters = {"spe.local_store": store} if store else None
    return solvers.solve(problem, method="revised", spes=spes, parameters=parameters, **options)


def assert_agrees_with_highs(result, problem):
    status, objective = highs_solve(problem)
    assert result.status == status
    assert result.objective == (None if objective is None else pytest.approx(objective, rel=1e-7, abs=1e-7))


@pytest.mark.parametrize("pricing", ["devex", "dantzig", "bland"])
def test_small_problems_of_every_status_agree_with_highs(pricing):
    statuses = set()
    for problem in map(random_problem, range(50)):
        result = solve(problem, pricing=pricing)
        assert_agrees_with_highs(result, problem)
        statuses.add(result.status)
    assert statuses == {"optimal", "infeasible", "unbounded"}


@pytest.mark.parametrize("spes", [0, 1])
@pytest.mark.parametrize(
    ("matrix", "cost", "rows", "columns"),
    [
        ([], [1, -1], [], [(0, 1), (-2, 3)]),
        ([], [-1], [], None),
        ([[0, 0]], [1, 1], [(1, 2)], None),
        ([[1, 1], [1, 1]], [1, 2], [(1, 1), (1, 1)], [(-INF, INF), (0, INF)]),
        ([[1, 1]], [1, 1], [(-INF, INF)], [(-1e9, 1e9), (2, 2)]),
    ],
    ids=["no rows", "no rows, unbounded", "no entries", "equal rows", "far bounds"],
)
def test_degenerate_shapes(matrix, cost, rows, columns, spes):
    problem = make_problem(matrix, cost, rows, columns)
    assert_agrees_with_highs(solve(problem, spes), problem)


@pytest.mark.parametrize("name", ["afiro", "boeing2", "degen2", "grow7", "klein1", "vol1"])
def test_shuffled_and_rescaled_netlib_problems(name, public_lp):
    path, objective = public_lp(name)
    result = solve(disguise(load(path), seed=5))
    assert result.status == ("infeasible" if objective is None else "optimal")
    assert result.objective == (objective and pytest.approx(objective, rel=1e-7))


@pytest.mark.parametrize("storage", ["columns", "blocked"])
def test_every_unit_takes_the_same_pivots_whatever_it_must_stream(storage):
    problem = load("dense:60x90,seed=2")
    on_ppe, roomy, cramped = (
        solve(problem, *place, storage=storage) for place in ((0,), (1,), (1, 72 << 10))
    )
    assert_agrees_with_highs(on_ppe, problem)
    assert on_ppe.pivot_digest == roomy.pivot_digest == cramped.pivot_digest
    assert on_ppe.x == roomy.x == cramped.x
    assert roomy.counts["page_misses"] == 0 < cramped.counts["page_misses"]
    assert roomy.cycles < cramped.cycles


def chain(size, wanted):
    """Rows x[i] + x[i + 1] <= 1 + i % 3, and a gain for `wanted` columns that are spread over them."""
    rows = np.repeat(np.arange(size + 1), 2)[1:-1] - np.tile([0, 1], size)
    starts = np.clip(2 * np.arange(size + 2) - 1, 0, 2 * size)
    cost = np.ones(size + 1)
    cost[np.linspace(0, size - 1, wanted // 2).astype(int)[:, np.newaxis] + [0, 1]] = -1, -2
    return Problem(
        "chain",
        tuple(f"r{i}" for i in range(size)),
        tuple(f"x{j}" for j in range(size + 1)),
        SparseMatrix((size, size + 1), starts, rows.astype(np.int32), np.ones(2 * size)),
        cost,
        offset=0.0,
        maximise=False,
        row_lower=np.full(size, -INF),
        row_upper=1.0 + np.arange(size) % 3,
        lower=np.zeros(size + 1),
        upper=np.full(size + 1, INF),
    )


def test_a_work_vector_may_be_larger_than_the_local_store():
    problem = chain(9400, wanted=6)
    result = solve(problem, 1, store=72 << 10)
    assert 8 * problem.shape[0] > 72 << 10
    assert_agrees_with_highs(result, problem)
    assert result.pivot_digest == solve(problem).pivot_digest


def test_the_cycles_are_those_of_the_textbook_s_steps():
    phases = solve("dense:12x20", 1).units["spe0"].phases
    assert set(phases) - {"other", "startup", "idle"} == STEPS
    assert phases.get("other", 0) < 0.05 * sum(phases[step] for step in STEPS)


def test_options_change_the_cycles_that_they_should():
    plain, scalar, blocked = (
        solve("dense:24x40", 1, **options).units["spe0"].phases
        for options in ({}, {"simd": False}, {"storage": "blocked"})
    )
    assert scalar["CHUZC"] > plain["CHUZC"]
    assert blocked["PRICE"] < plain["PRICE"]  # no block of a dense column holds a zero


def test_the_iteration_limit_is_exact_and_spares_a_finished_solve():
    needed = solve("dense:12x20").iterations
    cut = solve("dense:12x20", max_iterations=needed - 1)
    assert (cut.status, cut.iterations) == ("iteration_limit", needed - 1)
    assert solve("dense:12x20", max_iterations=needed).status == "optimal"


def test_beale_s_cycling_example_ends():
    matrix = [[0.25, -60, -0.04, 9], [0.5, -90, -0.02, 3], [0, 0, 1, 0]]
    problem = make_problem(matrix, [-0.75, 150, -0.02, 6], [(-INF, 0), (-INF, 0), (-INF, 1)])
    assert solve(problem, pricing="dantzig", scaling=False).objective == pytest.approx(-0.05)


def test_a_singular_basis_is_repaired_and_the_solve_goes_on(monkeypatch):
    problem = make_problem([[1, 1, 0], [1, 1, 1]], [-1, -2, -1], [(-INF, 4), (-INF, 5)])
    crash = Simplex.crash

    async def singular_crash(self):
        await crash(self)
        await self.repair(((0, 0), (1, 1)))  # two equal columns

    monkeypatch.setattr(Simplex, "crash", singular_crash)
    result = solve(problem)
    assert (result.objective, result.counts["repairs"]) == (pytest.approx(-9), 1)


def test_a_solve_that_makes_no_progress_ends_as_numerical_trouble(monkeypatch):
    async def give_up_at_once(self):
        return RebuildReason.INACCURACY

    monkeypatch.setattr(Sequential, "iterate", give_up_at_once)
    assert solve("dense:4x6").status == "numerical_trouble"


def test_a_problem_that_main_memory_cannot_hold_is_refused_before_it_is_made():
    with pytest.raises(InputError, match=r"memory\.size"):
        solvers.solve("dense:3000000x10", method="revised")
