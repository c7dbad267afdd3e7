import json
from importlib.resources import files

import numpy as np
import pytest

from cellsim.errors import InputError
from cellsim.runtime.messages.network import Delay
from solvers import solve
from solvers.lp import disguise, load
from solvers.methods import resolve
from solvers.output.summary import as_text
from solvers.primal.asynplex import recovery
from solvers.primal.asynplex.messages import Rejected
from solvers.primal.asynplex.replica import Replica
from solvers.primal.termination import RevisedTerminationControl
from solvers.simplex.termination import Tolerances
from tests.oracle import make_problem
from tests.primal.parallel import Events, agrees, delayed_run, solve_with, sparse_problem, spoil_inversions

EXAMPLES = files("solvers") / "examples"
SMALL = sparse_problem(1)
LARGER = sparse_problem(1, 40, 70)


def run(problem, **given):
    return solve_with(problem, method="asynplex", **given)


@pytest.fixture(scope="module")
def larger():
    return run(LARGER, iteration_processes=6)


@pytest.mark.parametrize("seed", range(15))
def test_random_delays_change_no_answer_and_cause_no_race(seed):
    problem, result = delayed_run(seed)
    assert result.config["iteration_processes"] == 1 + seed % 6
    assert agrees(result, problem)


@pytest.mark.parametrize("spes", [*range(1, 9), 16])
def test_it_uses_just_the_spes_that_it_is_given(spes):
    result = run(SMALL, spes=spes, parameters={"chip.spes": max(spes, 8)})
    assert agrees(result, SMALL)
    assert [name for name in result.units if name.startswith("spe")] == [f"spe{n}" for n in range(spes)]


@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_it_proves_that_there_is_no_optimum(status):
    result = solve(EXAMPLES / f"{status}.mps", method="asynplex")
    assert (result.status, result.check.passed) == (status, True)


def test_a_public_problem_in_disguise(lp_data):
    problem = disguise(load(next((lp_data / "netlib").glob("sc50a.mps*"))), 1)
    assert agrees(run(problem), problem)


def test_each_spe_runs_only_the_code_of_its_role():
    events = Events()
    run(SMALL, spes=5, invert_on="own-spe", managers_on="own-spes", listeners=[events])

    def units(kernel):
        return {unit for unit, name, *_ in events.kernels if name == kernel}

    assert units("best_columns") == units("measure_column") == {"spe0", "spe1"}
    assert (units("collect_basis"), units("select")) == ({"spe2"}, {"spe3"})
    assert {name for unit, name, *_ in events.kernels if unit == "spe4"} == {"seal", "unseal"}


def test_the_counters_add_up(larger):
    counts = larger.counts
    assert agrees(larger, LARGER)
    assert counts["offers"] == counts["offers_accepted"] + counts["offers_rejected"]
    # Each accepted offer pivots, rebuilds or stops the run. The first rebuild needs no offer.
    assert counts["offers_accepted"] == larger.iterations + counts["refreshes"]
    assert counts["message_bytes"] > 128 * counts["messages"] > 128 * 2 * counts["offers"]
    assert 0 < counts["wasted_cycles"] < 6 * (larger.cycles - larger.startup_cycles)


def test_a_run_meets_all_that_speculation_brings(larger):
    for counter in ("offers_rejected", "candidates_unattractive", "bound_flips", "phase_one_iterations"):
        assert larger.counts[counter] > 0, counter
    assert larger.ratios["mean_inverse_lag"] > 2
    for number in range(6):
        steps = {"BTRAN", "PRICE", "CHUZC", "FTRAN", "CHUZR", "UPDATE", "INVERT"}
        assert steps <= set(larger.units[f"spe{number}"].phases)


def test_a_run_repeats_from_its_record_and_reports_its_counters(larger):
    record = json.loads(json.dumps(larger.to_dict()))
    again = solve(LARGER, **record["config"])
    assert (again.cycles, again.pivot_digest) == (larger.cycles, larger.pivot_digest)
    assert record["ratios"]["mean_eta_length"] == record["counts"]["eta_length_sum"] / record["iterations"]
    text = as_text(larger.to_dict())
    for expected in ("iteration process: spe0 to spe5", "offers_rejected", "mean_eta_length", "CHUZR"):
        assert expected in text


def test_the_instruments_change_no_cycle(unchecked):
    plain = solve(SMALL, method="asynplex", check_races=False)
    watched = run(SMALL, listeners=[Events()])
    assert (plain.cycles, plain.pivot_digest) == (watched.cycles, watched.pivot_digest)


def test_one_process_wastes_nothing_and_six_are_faster(larger):
    alone = run(LARGER, iteration_processes=1)
    assert alone.counts["offers_rejected"] == alone.counts["candidates_unattractive"] == 0
    assert larger.cycles - larger.startup_cycles < alone.cycles - alone.startup_cycles


@pytest.mark.parametrize("limit", [0, 1, 9])
def test_the_iteration_limit_is_exact(limit):
    result = run(LARGER, max_iterations=limit)
    assert (result.status, result.iterations) == ("iteration_limit", limit)


def test_a_limit_that_is_just_enough_gives_the_answer():
    free = run(SMALL)
    assert run(SMALL, max_iterations=free.iterations).status == "optimal"


@pytest.mark.parametrize(("first", "delay"), [(1, None), (3, None), (3, Delay(1, 1_000_000))])
def test_a_singular_basis_is_repaired_on_every_process(monkeypatch, first, delay):
    spoil_inversions(monkeypatch, first)
    result = run(SMALL, spes=4, delay=delay)
    assert agrees(result, SMALL) and result.counts["repairs"] > 0


def test_perturbations_and_rebuilds_reach_every_process(monkeypatch):
    monkeypatch.setattr(RevisedTerminationControl, "stall_length", 1)
    monkeypatch.setattr(recovery, "REBUILD_INTERVAL", 7)
    result = run(LARGER, spes=4, delay=Delay(2, 100_000))
    assert agrees(result, LARGER)
    assert result.counts["perturbations"] > 0 and result.counts["refreshes"] > result.iterations / 8


def test_an_accepted_offer_may_find_no_safe_pivot(monkeypatch):
    changes = []
    announce = Replica.announce

    async def spy(self, news):
        changes.append(news)
        await announce(self, news)

    monkeypatch.setattr(Replica, "announce", spy)
    monkeypatch.setattr(RevisedTerminationControl, "tolerances", Tolerances(safe_pivot=0.9))
    assert agrees(run(LARGER, spes=3, delay=Delay(3, 100_000)), LARGER)
    assert any(isinstance(news, Rejected) and news.small_pivots for news in changes)


def test_all_roles_fit_one_spe_beside_an_iteration_process():
    result = run(LARGER, spes=1, invert_on="shared", managers_on="shared")
    assert agrees(result, LARGER) and set(result.units) == {"ppe0", "spe0"}
    assert result.ratios["inversion_interval"] > 4


def test_prices_that_are_not_resident_are_handed_on_too():
    idle = 11_000  # empty columns, whose prices alone are more than a local store
    problem = make_problem(
        np.hstack([np.zeros((SMALL.shape[0], idle)), SMALL.matrix.dense_columns(0, SMALL.shape[1])]),
        [*[1] * idle, *SMALL.cost],
        np.column_stack([SMALL.row_lower, SMALL.row_upper]),
        [*[(0, 1)] * idle, *zip(SMALL.lower, SMALL.upper, strict=True)],
    )
    assert agrees(run(problem, spes=2), problem)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, (8, 7, "ppe", "one-spe")),
        ({"spes": 6}, (6, 6, "ppe", "ppe")),
        ({"iteration_processes": 2}, (2, 2, "ppe", "ppe")),
        ({"invert_on": "own-spe", "managers_on": "own-spes"}, (8, 5, "own-spe", "own-spes")),
        ({"spes": 8, "iteration_processes": 8}, (8, 8, "ppe", "ppe")),
        ({"spes": 8, "iteration_processes": 5}, (8, 5, "own-spe", "own-spes")),
        ({"machine": "ps3", "managers_on": "one-spe"}, (6, 5, "ppe", "one-spe")),
    ],
)
def test_options_that_are_not_given_follow_from_those_that_are(given, expected):
    options = resolve(method="asynplex", **given)
    assert (options.spes, options.iteration_processes, options.invert_on, options.managers_on) == expected


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"spes": 0}, "runs on 1 to 8 SPEs"),
        ({"spes": 1, "invert_on": "own-spe"}, "--invert-on own-spe needs at least 2 SPEs, but --spes is 1"),
        ({"iteration_processes": 9}, "needs at least 9 SPEs, but the machine has 8"),
        ({"spes": 8, "iteration_processes": 2}, "can use at most 5 SPEs, but --spes is 8"),
        ({"iteration_processes": 0}, "whole number from 1 up"),
        ({"managers_on": "gpu"}, "must be one of ppe, one-spe"),
        ({"buffers": 2}, "takes no --buffers"),
        ({"method": "revised", "iteration_processes": 2}, "takes no --iteration-processes"),
    ],
)
def test_impossible_options_are_errors(given, complaint):
    with pytest.raises(InputError, match=complaint):
        solve(SMALL, **{"method": "asynplex"} | given)
