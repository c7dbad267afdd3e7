"""Problems that trouble floating point get the right answer, by the check of the basis and by refinement."""

import csv
from pathlib import Path

import pytest

from solvers import solve
from solvers.lp import load
from solvers.methods import METHODS
from solvers.simplex import refinement
from tests.lp.hard_models import MODELS, hard_model
from tests.lp.hard_problems import hard_problem

HARD = Path(__file__).parents[1] / "lp" / "hard"
with (HARD / "expected.csv").open(newline="") as file:
    EXPECTED = {row["file"]: row for row in csv.DictReader(file)}
FEWEST_SPES = {name: method.options.least_spes for name, method in METHODS.items()}


@pytest.mark.parametrize("method", METHODS)
def test_every_hard_file_gets_its_exact_answer(method):
    for name, expected in EXPECTED.items():
        result = solve(HARD / name, method=method, spes=FEWEST_SPES[method])
        assert (name, result.status, result.check.proof) == (name, expected["status"], "exact")
        if expected["objective"]:
            assert result.objective == pytest.approx(float(expected["objective"]), rel=1e-13, abs=0), name
            assert result.chip_objective == pytest.approx(result.objective, rel=1e-5, abs=0), name


@pytest.mark.parametrize("options", [{"form": "dual"}, {"scaling": False}, {"precision": "mixed"}], ids=str)
def test_other_ways_to_solve_are_refined_too(options):
    for name, expected in EXPECTED.items():
        result = solve(HARD / name, spes=0, **options)
        assert (name, result.status) == (name, expected["status"])
        if expected["objective"]:
            assert result.objective == pytest.approx(float(expected["objective"]), rel=1e-13, abs=0), name


@pytest.mark.parametrize("method", METHODS)
def test_generated_hard_problems_agree_with_the_exact_solver(method, tmp_path):
    first = 100_000 + 100 * list(METHODS).index(method)
    troubles = 0
    for seed in range(first, first + 24):
        path = tmp_path / f"{seed}.lp"
        path.write_text(hard_problem(seed)[1])
        truth = solve(path, precision="exact")
        result = solve(path, method=method, spes=FEWEST_SPES[method])
        troubles += result.status == "numerical_trouble"
        if result.status != "numerical_trouble":
            assert (seed, result.status, result.objective) == (seed, truth.status, truth.objective)
    assert troubles <= 1


@pytest.mark.parametrize("method", ["standard", "revised", "dual"])
def test_generated_hard_models_agree_with_the_exact_solver(method, tmp_path):
    first = 100_000 + 100 * list(METHODS).index(method)
    for seed in range(first, first + len(MODELS)):
        name, text = hard_model(seed)
        path = tmp_path / f"{seed}.lp"
        path.write_text(text)
        truth = solve(path, precision="exact")
        result = solve(path, method=method, spes=0, check_races=False)
        if (name, result.status) != (
            "hilbert_block",
            "numerical_trouble",
        ):  # doubles fail from about order 10
            assert (seed, result.status, result.objective) == (seed, truth.status, truth.objective)


@pytest.mark.parametrize("seed", [2123, 3683])
def test_a_box_keeps_the_dual_method_off_the_false_rays_of_a_fit_to_milliseconds(seed, tmp_path):
    path = tmp_path / "fit.lp"
    path.write_text(hard_model(seed)[1])
    assert solve(path, method="dual", spes=0).objective == solve(path, precision="exact").objective


def test_the_rounds_run_on_the_chip_and_are_counted_apart():
    pivots = []
    result = solve(HARD / "big_m_a.lp", spes=2, callback=pivots.append)
    (only,) = result.refinement
    assert only.iterations > 0 and "misses its bound" in only.reason
    assert 0 < only.startup_cycles < only.cycles == result.refinement_cycles < result.cycles
    assert sum(result.units["spe1"].cycles.values()) == result.cycles
    assert len(pivots) == result.iterations and pivots[-1].cycle > result.cycles - only.cycles
    problem = load(HARD / "big_m_a.lp")
    assert {pivots[-1].entering, pivots[-1].leaving} <= {*problem.column_names, *problem.row_names}


def test_an_iteration_limit_also_stops_refinement():
    whole = solve(HARD / "big_m_a.lp", spes=0)
    stopped = solve(HARD / "big_m_a.lp", spes=0, max_iterations=whole.iterations - 1)
    assert (stopped.status, stopped.objective, stopped.check) == ("iteration_limit", None, None)
    assert stopped.iterations == whole.iterations - 1 and stopped.refinement


def test_single_precision_is_not_refined_and_says_what_to_do():
    result = solve(HARD / "big_m_a.lp", spes=1, precision="single")
    assert (result.status, result.objective, result.refinement) == ("numerical_trouble", None, [])
    assert "--precision mixed" in result.advice


def test_numerical_trouble_says_what_was_tried_and_its_advice_works(cellsim, monkeypatch):
    monkeypatch.setattr(refinement, "MOST_ROUNDS", 1)
    status, text, _ = cellsim("solve", HARD / "hilbert_a.lp", "--spes", 0)
    words = " ".join(text.split())
    assert status == 1 and "numerical_trouble (check failed: row" in words
    assert "natural units" in words and "--precision exact" in words
    assert solve(HARD / "hilbert_a.lp", precision="exact").objective == 45


@pytest.mark.parametrize("method", ["revised", "asynplex"])
def test_rounding_errors_do_not_make_the_phases_cycle(method):
    assert solve(HARD / "phase_cycle_a.lp", method=method).iterations < 15


@pytest.mark.parametrize("name", ["tiny_entry_a.lp", "tiny_entry_c.lp", "tiny_rhs_a.lp", "false_ray_a.lp"])
def test_the_scaling_copes_with_negligible_entries_and_tiny_sides_without_refinement(name):
    assert solve(HARD / name, spes=0).refinement == []
