from importlib.resources import files

import pytest

from cellsim.errors import InputError
from cellsim.runtime.messages.network import Delay
from solvers import solve
from solvers.primal.two_processor import programs
from tests.oracle import random_problem
from tests.primal.parallel import Events, agrees, solve_with, sparse_problem, spoil_inversions

EXAMPLES = files("solvers") / "examples"
PLACES = {0: ("ppe0", "ppe1"), 1: ("spe0", "ppe0"), 2: ("spe0", "spe1")}
STEPS = ("BTRAN", "PRICE", "CHUZC", "FTRAN", "CHUZR", "UPDATE")


def run(problem, **given):
    return solve_with(problem, method="two-processor", **given)


@pytest.mark.parametrize("spes", PLACES)
def test_it_agrees_with_highs_however_late_its_inverses_come(spes):
    statuses = set()
    for seed in range(12):
        problem = random_problem(seed) if seed % 3 else sparse_problem(seed)
        result = run(problem, spes=spes, delay=Delay(seed, 10 ** (3 + seed % 4)))
        assert agrees(result, problem), seed
        statuses.add(result.status)
    assert statuses == {"optimal", "infeasible", "unbounded"}


@pytest.mark.parametrize("spes", PLACES)
def test_invert_overlaps_the_iterations(spes):
    events = Events()
    (optimiser, inverter) = PLACES[spes]
    result = run(sparse_problem(1, 40, 70), spes=spes, listeners=[events])
    steps = [(start, end) for unit, name, start, end in events.phases if unit == optimiser and name in STEPS]
    inverting = [(start, end) for unit, _, start, end in events.kernels if unit == inverter]
    overlap = sum(max(min(b, d) - max(a, c), 0) for a, b in steps for c, d in inverting)
    assert result.status == "optimal"
    assert overlap > 0.6 * sum(end - start for start, end in inverting)
    assert {unit for unit, name, *_ in events.kernels if name == "collect_basis"} == {inverter}


def test_etas_newer_than_an_inverse_are_kept():
    problem = sparse_problem(1, 40, 70)
    prompt = run(problem)
    late = run(problem, delay=Delay(0, 3_000_000))
    assert agrees(prompt, problem) and agrees(late, problem)
    assert late.ratios["mean_inverse_lag"] > 2 * prompt.ratios["mean_inverse_lag"] > 0
    assert late.ratios["mean_eta_length"] > prompt.ratios["mean_eta_length"]
    assert prompt.ratios["inversion_interval"] == prompt.iterations / prompt.counts["inversions"]


def test_a_routine_rebuild_does_not_wait_for_an_inverse(monkeypatch):
    problem = sparse_problem(1, 40, 70)
    usual = run(problem, spes=2)
    monkeypatch.setattr(programs, "REBUILD_INTERVAL", 5)
    often = run(problem, spes=2)
    assert agrees(often, problem)
    assert often.units["spe0"].phases["REFRESH"] > 2 * usual.units["spe0"].phases["REFRESH"]
    assert often.units["spe0"].phases["waiting"] < 2 * usual.units["spe0"].phases["waiting"]


def test_a_singular_basis_is_repaired(monkeypatch):
    spoil_inversions(monkeypatch, first=4)
    problem = sparse_problem(1, 40, 70)
    result = run(problem, spes=1)
    assert agrees(result, problem) and result.counts["repairs"] > 0


def test_the_iteration_limit_is_exact():
    result = run(sparse_problem(1, 40, 70), max_iterations=7)
    assert (result.status, result.iterations, result.config["spes"]) == ("iteration_limit", 7, 2)


@pytest.mark.parametrize(
    ("given", "complaint"),
    [({"spes": 3}, "runs on 0 to 2 SPEs"), ({"invert_on": "ppe"}, "takes no --invert-on")],
)
def test_options_that_it_lacks_are_errors(given, complaint):
    with pytest.raises(InputError, match=complaint):
        solve(EXAMPLES / "foundry.mps", method="two-processor", **given)
