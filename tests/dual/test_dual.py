"""The sequential dual method. tests/api has what all methods share: limits, warm starts, edge cases."""

import numpy as np
import pytest

import solvers
from cellsim.chip import Chip
from solvers.dual import field_indices as fields
from solvers.dual.kernels.ratios import best_column
from solvers.dual.programs import Dual
from solvers.lp import disguise, load
from tests.oracle import highs_solve, make_problem, random_problem

INF = np.inf


def solve(problem, **options):
    return solvers.solve(problem, method="dual", spes=0, **options)


@pytest.mark.parametrize("pricing", ["steepest", "devex", "dantzig", "bland"])
def test_random_problems_get_the_answers_of_highs(pricing):
    statuses = set()
    for seed in range(len(pricing) * 100, len(pricing) * 100 + 30):
        problem = random_problem(seed)
        status, objective = highs_solve(problem)
        result = solve(problem, pricing=pricing, bound_flipping=seed % 3 > 0)
        assert (seed, result.status, result.objective) == (seed, status, pytest.approx(objective, abs=1e-7))
        statuses.add(status)
    assert statuses == {"optimal", "infeasible", "unbounded"}


@pytest.mark.parametrize("name", ["boeing2", "scsd1", "stocfor1", "pilot4", "klein1", "pilot4i"])
def test_public_problems_get_their_answers_in_disguise(name, public_lp):
    path, objective = public_lp(name)
    result = solve(disguise(load(path), 3))
    assert result.status == ("infeasible" if objective is None else "optimal")
    assert result.objective == (None if objective is None else pytest.approx(objective, rel=1e-7))


def test_steepest_edge_takes_fewer_iterations_than_the_simpler_rules(public_lp):
    problem = load(public_lp("bandm")[0])
    counts = [solve(problem, pricing=rule).iterations for rule in ("steepest", "devex", "bland")]
    assert counts == sorted(set(counts))


def test_updated_steepest_edge_weights_are_the_norms_of_the_rows(public_lp, monkeypatch):
    pairs = []
    original = Dual.checked_weight

    def checked_weight(self, row, norm):
        pairs.append((row.weight, norm))
        return original(self, row, norm)

    monkeypatch.setattr(Dual, "checked_weight", checked_weight)
    assert solve(public_lp("sctap1")[0]).counts["inversions"] > 3
    updated, exact = np.array(pairs).T
    assert len(set(exact)) > 50
    assert updated == pytest.approx(exact, rel=1e-6)


def test_one_long_step_passes_the_cheap_bounded_variables():
    # Cover 6.5 with ten variables of at most 1: the six cheapest flip, and the seventh enters at a half.
    problem = make_problem([[1] * 10], np.arange(10, 0, -1), [(6.5, INF)], [(0, 1)] * 10)
    long, short = solve(problem), solve(problem, bound_flipping=False)
    assert long.objective == short.objective == 1 + 2 + 3 + 4 + 5 + 6 + 3.5
    assert (long.iterations, long.counts["bound_flips"]) == (1, 6)
    assert (short.iterations, short.counts["bound_flips"]) == (7, 0)


def test_phase_one_is_needed_only_where_no_flip_gives_dual_feasibility():
    rows = [(-INF, 4), (-INF, 6)]
    boxed = solve(make_problem([[1, 1], [1, 3]], [-2, -3], rows, [(0, 10)] * 2))
    unboxed = solve(make_problem([[1, 1], [1, 3]], [-2, -3], rows))
    assert boxed.objective == unboxed.objective == pytest.approx(-9)
    assert boxed.counts["phase_one_iterations"] == 0 < unboxed.counts["phase_one_iterations"]


def test_the_primal_method_cleans_up_what_perturbation_has_hidden():
    # The costs differ by less than they are perturbed, which favours the first for one order of the two.
    cleaned = 0
    for costs in ([1, 1 + 2e-8], [1 + 2e-8, 1]):
        result = solve(make_problem([[1, 1]], costs, [(1, INF)]))
        assert result.objective == 1
        cleaned += result.counts["cleanup_iterations"]
    assert cleaned == 1


def choose(candidates, slope):
    """The ratio test on rows of (ratio, entry, range): the variable, the step, and those that flip."""
    chip = Chip("cell")
    variables, ratios, entries, ranges = candidates.T
    table = chip.memory.alloc("candidates", (len(candidates), fields.CANDIDATE_FIELDS))
    chip.write(table, np.column_stack([variables, ratios, entries, ranges * abs(entries)]))
    flipped = chip.memory.alloc("flipped", 4, np.int32)

    async def main(ppe):
        return await ppe.run(best_column, table, flipped, len(table), slope, True)

    variable, _, step, *_ = chip.run(main).result
    return (
        variable,
        step,
        np.flatnonzero(np.unpackbits(chip.read(flipped).view(np.uint8), bitorder="little")).tolist(),
    )


@pytest.mark.parametrize("seed", range(6))
def test_the_ratio_test_stops_where_a_sort_would_in_any_order(seed):
    random = np.random.default_rng(seed)
    ratios = random.integers(1, 30, 100) / 8
    entries = random.uniform(1, 2, 100) * random.choice([-1, 1], 100)
    candidates = np.column_stack([np.arange(100), ratios, entries, random.uniform(0, 1, 100)])
    slope = random.uniform(0, 60)
    order = np.argsort(ratios)
    turn = ratios[order][np.searchsorted(np.cumsum((candidates[:, 3] * abs(entries))[order]), slope)]
    expected = np.argmax(abs(entries) * (ratios == turn)), turn, np.flatnonzero(ratios < turn).tolist()
    assert choose(candidates, slope) == choose(random.permutation(candidates), slope) == expected
    assert choose(candidates, 200.0)[0] == fields.VACANT


def test_the_ratio_test_gives_up_a_little_for_a_large_pivot():
    within_tolerance = np.array([[0, 1.0, 1e-4, 1e9], [1, 1 + 1e-6, 1.0, 1e9]])
    assert choose(within_tolerance, 1.0) == (1, 1 + 1e-6, [])
    shorter_step = np.array([[0, 1.0, 1.0, 0.5], [1, 2.0, 1e-4, 1e9]])
    assert choose(shorter_step, 1.0) == (0, 1.0, [])
