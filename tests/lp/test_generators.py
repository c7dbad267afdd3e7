import tracemalloc
from fractions import Fraction

import numpy as np
import pytest

from cellsim.errors import InputError
from solvers import exact
from solvers.lp import Answer, check, generators, load, peek_shape, scale
from tests.oracle import highs_answer


@pytest.mark.parametrize("spec", ["dense:40x90", "dense:90x40,seed=7,density=1", "dense:80x80,density=0.5"])
def test_half_of_a_dense_problems_smaller_side_is_basic_at_its_optimum(spec):
    problem = load(spec)
    answer = highs_answer(problem)
    assert problem.shape == peek_shape(spec)
    assert (problem.row_upper >= 0).all()
    assert np.count_nonzero(answer.x > 1e-7) == min(problem.shape) // 2


def test_a_nearly_empty_dense_problem_still_has_an_optimum():
    assert {exact.solve(f"dense:6x9,seed={seed},density=0.1").status for seed in range(20)} == {"optimal"}


def test_density_is_the_share_of_entries_and_they_go_up_to_fifty():
    values = load("dense:200x200,density=0.3").matrix.values
    assert len(values) == pytest.approx(0.3 * 200 * 200, rel=0.03)
    assert 0 < values.min() < 0.1 and 49.9 < values.max() <= 50


def test_a_seed_always_gives_the_same_problem(monkeypatch):
    pinned = Fraction(1039063258333, 67108864)
    assert exact.solve("dense:8x12").objective == pinned
    assert exact.solve("dense:8x12,seed=2").objective != pinned
    monkeypatch.setattr(generators, "BLOCK_ENTRIES", 20)
    assert exact.solve("dense:8x12,density=0.9,seed=1").objective == pinned


def test_generating_scaling_and_checking_make_no_second_copy_of_the_matrix():
    tracemalloc.start()
    problem = load("dense:1000x2000,density=1")
    scale(problem).dense_columns(0, 16)
    check(problem, Answer("optimal", x=np.zeros(2000), duals=np.ones(1000)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * 8 * 1000 * 2000 + 8e6  # a value and a row number an entry, and some blocks


def test_the_shape_of_a_huge_problem_is_known_without_building_it():
    assert peek_shape("dense:1000000x2000000") == (1000000, 2000000)
    assert peek_shape("dense.mps") is None


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("dense:12", "ROWSxCOLUMNS"),
        ("dense:0x4", "at least 1"),
        ("dense:4x4,sead=1", "unknown setting 'sead=1'"),
        ("dense:4x4,seed=-1", "seed must be"),
        ("dense:4x4,seed=1,seed=2", "twice"),
        ("dense:4x4,density=nan", "density must be"),
        ("dense:4x4,density=1.5", "density must be"),
        ("dense:100000x100000", "too large"),
        ("klee-minty:0", "from 1 to 28"),
        ("sparse:4x4", "the generators are"),
    ],
)
def test_a_bad_description_is_explained(spec, message):
    with pytest.raises(InputError, match=message):
        load(spec)
