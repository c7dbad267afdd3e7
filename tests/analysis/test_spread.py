"""Timing seeds, their medians and bands, and the plot of time against cost."""

import json

import pytest

import cellsim
from cellsim.analysis.cost import pareto_front
from cellsim.analysis.plots import plot
from cellsim.analysis.records import solving_cycles
from cellsim.analysis.spread import Spread
from solvers import solve, sweep, tune

PROBLEM = "dense:24x40,density=0.3"


@pytest.fixture(scope="module")
def seeded(tmp_path_factory):
    out = tmp_path_factory.mktemp("seeds")
    return sweep(
        PROBLEM, method="asynplex", spes="4,6", timing_seed="1-3", out=out, plots=False, progress=False
    )


def cycles_by_seed(runs, spes):
    return [solving_cycles(record) for record in runs if record["config"]["spes"] == spes]


def test_a_seed_changes_the_timing_and_repeats_but_keeps_the_pivots_of_a_synchronous_method():
    plain, first, again, other = (solve(PROBLEM, spes=2, timing_seed=seed) for seed in (None, 1, 1, 2))
    assert first.cycles == again.cycles and len({plain.cycles, first.cycles, other.cycles}) == 3
    assert plain.pivot_digest == other.pivot_digest and not plain.timing_dependent
    assert (
        len({cellsim.run("triad", size=4096, spes=1, timing_seed=seed).cycles for seed in (None, 1, 2)}) > 1
    )


def test_a_table_and_a_plot_give_the_median_and_the_whole_range(seeded):
    spreads = [Spread.of(cycles_by_seed(seeded, spes)) for spes in (4, 6)]
    table = seeded.table()
    columns = dict(zip(table.header, zip(*table.rows, strict=True), strict=True))
    assert columns["solving cycles"] == tuple(f"{spread.median:,}" for spread in spreads)
    assert columns["spread"] == tuple(map(str, spreads))

    (band,) = seeded.plot(panel="speedup").axes[0].collections
    corners = band.get_paths()[0].vertices
    at_six = corners[corners[:, 0] == 6, 1]
    expected = [spreads[0].median / cycles for cycles in (spreads[1].high, spreads[1].low)]
    assert [at_six.min(), at_six.max()] == pytest.approx(expected)


def test_a_bump_in_the_curve_of_asynplex_is_not_taken_for_a_finding(seeded, cellsim):
    folder = seeded.folder
    single = cellsim("compare", f"{folder}:spes=4,timing_seed=1", f"{folder}:spes=6,timing_seed=1")[1]
    assert "one run cannot settle" in single

    medians = json.loads(cellsim("compare", f"{folder}:spes=4", f"{folder}:spes=6", "--json")[1])
    four, six = (Spread.of(cycles_by_seed(seeded, spes)) for spes in (4, 6))
    assert medians["speedup"] == pytest.approx(four.median / six.median)
    assert any("cannot settle" in note for note in medians["notes"]) == four.overlaps(six)


def test_tuning_runs_its_winner_again_on_seeds_only_if_the_path_depends_on_timing():
    fixed = {"invert_on": "ppe", "managers_on": "ppe", "storage": "columns", "max_iterations": 10}
    tuning = tune(PROBLEM, method="asynplex", spes="1,2", timing_seed="1,2", startup=True, **fixed)
    assert set(tuning.spreads) == {"default", "best"} and "timing_seed" not in tuning.searched
    assert tuning.spreads["best"].high < tuning.spreads["default"].low
    assert tune(PROBLEM, method="revised", storage="columns", max_iterations=10, startup=True).spreads == {}


def test_the_pareto_front_has_the_points_that_no_other_beats():
    assert pareto_front([(3, 1), (1, 5), (2, 5), (2, 4), (4, 1), (1, 6)]) == [1, 3, 0]


def test_a_bigger_chip_that_is_no_faster_is_off_the_front():
    runs = [cellsim.run("triad", size=4096, spes=2, parameters={"chip.spes": spes}) for spes in (2, 8)]
    beaten, front = plot([run.to_dict() for run in runs], "cost", panel="area").axes[0].lines
    assert list(front.get_xdata()) == pytest.approx([235 - 6 * 14.8])
    assert list(beaten.get_xdata()) == pytest.approx([235])
