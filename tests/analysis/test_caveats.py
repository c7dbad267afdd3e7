"""Conclusions that a table, a plot or a comparison must not let a reader draw."""

import copy

import pytest

from cellsim.analysis.comparison import compare, comparison_text
from cellsim.analysis.overview import overview
from cellsim.analysis.plots import plot
from solvers import solve

STREAMED = {"block": 1, "residency": "stream"}


def record(problem="dense:32x64", **options):
    return solve(problem, **{"max_iterations": 8, "check_races": False} | options).to_dict()


def column(table, heading):
    return [row[table.header.index(heading)] for row in table.rows]


def notes_of(figure):
    return figure.texts[-1].get_text().replace("\n", " ")


@pytest.fixture(scope="module")
def small():
    """A problem so small that start-up decides: on the PPE alone, and on 1 and 4 SPEs."""
    return [record(spes=spes) for spes in (0, 1, 4)]


@pytest.fixture(scope="module")
def clocks():
    """Memory limits these runs, so the faster clock counts more cycles."""
    return [record("dense:64x256", **STREAMED, parameters={"chip.clock": clock}) for clock in (3.2, 6.4)]


def test_more_spes_do_not_look_faster_when_start_up_makes_them_slower(small):
    alone, one, four = small
    assert alone["cycles"] < one["cycles"] < four["cycles"]
    verdict = "The two measures disagree: the fastest is 4 SPEs without start-up, but the PPE alone with it."

    table = overview(small)
    assert float(column(table, "speed-up")[2]) > 1
    assert column(table, "total speed-up")[2] == f"{one['cycles'] / four['cycles']:.2f}"
    assert column(table, "total cycles") == [f"{run['cycles']:,}" for run in small]
    assert verdict in table.notes and any("is assumed" in note for note in table.notes)

    figure = plot(small, panel="time")
    lines = {line.get_label(): list(line.get_ydata()) for line in figure.axes[0].lines}
    assert lines.pop("PPE alone") == pytest.approx([1000 * alone["seconds"]] * 2)
    assert pytest.approx([1000 * one["seconds"], 1000 * four["seconds"]]) in list(lines.values())
    assert verdict in notes_of(figure) and "is assumed" in notes_of(figure)

    longer = f"B takes {four['cycles'] / one['cycles']:.3f} times as long as A. The two measures disagree."
    assert longer in comparison_text(compare(one, four))


def test_on_sc105_eight_spes_gain_only_without_start_up(public_lp):
    path, _ = public_lp("sc105")
    table = overview([record(path, spes=spes, max_iterations=None) for spes in (0, 1, 8)])
    assert float(column(table, "speed-up")[2]) > 2
    alone, one, eight = map(float, column(table, "total speed-up"))
    assert alone > one > eight
    assert any("8 SPEs without start-up, but the PPE alone with it" in note for note in table.notes)


def test_measures_that_agree_are_not_said_to_disagree():
    runs = [record(spes=spes, parameters={"ppe.spe_start": 1, "ppe.spe_stop": 0}) for spes in (1, 4)]
    assert "disagree" not in overview(runs).formatted("text") + comparison_text(compare(*runs))


def test_the_ppe_alone_is_a_line_for_series_whose_options_it_lacks(small):
    alone, one, four = small
    runs = [alone | {"point": {"spes": 0}}]
    for buffers in (1, 3):
        runs += [run | {"point": {"buffers": buffers, "spes": run["config"]["spes"]}} for run in (one, four)]
    assert [line.get_label() for line in plot(runs, panel="time").axes[0].lines].count("PPE alone") == 1


def test_a_faster_clock_does_not_look_slower(clocks):
    slow, fast = clocks
    assert fast["cycles"] - fast["startup_cycles"] > 1.2 * (slow["cycles"] - slow["startup_cycles"])

    table = overview(clocks)
    assert not any("cycles" in heading for heading in table.header)
    before, after = map(float, column(table, "solving time (\u00b5s)"))
    assert after < before and float(column(table, "speed-up")[1]) == pytest.approx(before / after, abs=0.01)

    axes = plot(clocks, "causes", panel="time").axes[0]
    assert axes.get_xlabel() == "Time (\u00b5s)"
    lengths = [sum(bars[k].get_width() for bars in axes.containers) for k in (0, 1)]
    assert lengths == pytest.approx([before, after], abs=0.001)

    text = comparison_text(compare(slow, fast))
    totals = [line.split() for line in text.splitlines() if line.startswith("total")]
    assert [float(total[3]) for total in totals] == pytest.approx([after - before] * 2, abs=0.01)
    assert "times as fast as A" in text and "solving cycles" not in text


@pytest.mark.parametrize(
    ("fixed", "first", "second", "reason"),
    [
        ({}, {"buffers": 1}, {"buffers": 3}, "no effect, since the tableau is resident"),
        ({}, {}, {"block": 4}, "chooses the same layout in both (resident, block 4)"),
        ({}, {}, {"parameters": {"ppe.spe_start": 5}}, "it is part of start-up"),
        ({"spes": 0}, {}, {"parameters": {"spu.branch_miss": 5}}, "no SPE runs"),
        ({}, {}, {"parameters": {"mfc.proxy_queue": 4}}, "the same cycles for every cause"),
    ],
)
def test_a_setting_without_effect_gets_its_reason(fixed, first, second, reason):
    runs = [record(**{"spes": 2} | fixed | changes) for changes in (first, second)]
    assert reason in overview(runs).notes[-1]
    assert reason in comparison_text(compare(*runs))


def test_a_setting_with_an_effect_gets_no_excuse():
    runs = [record(spes=1, buffers=buffers, buffer_size=2048, **STREAMED) for buffers in (1, 2)]
    assert "since" not in overview(runs).formatted("text") + comparison_text(compare(*runs))


def test_a_change_of_layout_is_marked_where_it_happens():
    stores = ("64K", "192K", "256KiB")
    runs = [record("dense:64x128", spes=1, parameters={"spe.local_store": size}) for size in stores]
    table = overview(runs)
    assert column(table, "spe.local_store") == ["64 KiB", "192 KiB", "256 KiB"]
    first, *others = column(table, "tableau")
    assert "*" not in first and others == ["resident, block 4 *", "resident, block 4"]

    figure = plot(runs, panel="time")
    (ring,) = [line for line in figure.axes[0].lines if line.get_markerfacecolor() == "none"]
    assert [x for x, y in ring.get_xydata() if y > 0] == [192 * 1024]
    assert "layout at local store 192 KiB to resident, block 4." in notes_of(figure)
    assert "layout differs" in comparison_text(compare(*runs[:2]))
    assert "tableau" not in overview(runs[1:]).header


def test_tables_and_plots_name_the_machine_and_its_overrides(small):
    runs = copy.deepcopy(small[1:])
    for run in runs:
        run["config"]["parameters"] |= {"spe.local_store": 131072, "memory.bandwidth": 12.8}
    name = "cell with local store 128 KiB, memory bandwidth 12.8 GB/s"
    assert f"The machine is {name}." in overview(runs).notes
    assert f"on {name}" in plot(runs).get_suptitle().replace("\n", " ")
    assert f"on {name}." in notes_of(plot(runs, title="Mine", size="slide"))
    assert name in comparison_text(compare(small[1], runs[0]))
