"""The table, the plots and the comparison of one small sweep."""

import csv
import io
import json
import shutil
from xml.etree import ElementTree

import matplotlib
import pytest
from matplotlib.colors import to_hex

from cellsim import InputError
from cellsim.analysis.colours import cause_colour
from cellsim.analysis.excerpts import cropped
from cellsim.analysis.plots import KINDS, plot, plot_timelines
from cellsim.analysis.recorder import Recorder
from cellsim.analysis.rows import flat_rows
from solvers import load, load_sweep, solve, sweep, write_problem

NAME = "=1+$x^$<b>"
OPTIONS = {"block": 1, "residency": "stream", "buffer_size": 2048, "max_iterations": 8}


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    """Points 1 to 3 have one buffer, and 4 to 6 three. The third of each asks for too many SPEs."""
    home = tmp_path_factory.mktemp("sweep")
    write_problem(load("dense:32x64"), home / f"{NAME}.mps")
    result = sweep(
        home / f"{NAME}.mps", out=home / "out", spes="1,2,9", buffers="1,3", **OPTIONS, workers=1, plots=False
    )
    (home / f"{NAME}.mps").unlink()
    return result


def solving(record):
    return record["cycles"] - record["startup_cycles"]


def texts(figure):
    stream = io.BytesIO()
    figure.savefig(stream, format="svg")
    return " | ".join(each.text for each in ElementTree.fromstring(stream.getvalue()).findall(".//{*}text"))


def heights(axes):
    return [list(line.get_ydata()) for line in axes.lines if line.get_linestyle() != "None"]


def test_the_table_has_a_row_a_point_and_names_stay_text(swept):
    with (swept.folder / "results.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    one, two = swept.records[:2]
    assert [row["problem"] for row in rows] == [f"'{NAME}"] * 6
    assert float(rows[1]["speedup"]) == pytest.approx(solving(one) / solving(two))
    assert float(rows[1]["efficiency"]) == pytest.approx(solving(one) / solving(two) / 2)
    assert sum(float(rows[1][name] or 0) for name in rows[1] if name.startswith("cause.")) == solving(two)
    assert (rows[2]["status"], rows[2]["spes"], rows[2]["cycles"]) == ("failed", "9", "")
    assert (
        rows[2]["error"]
        == "'--spes 9 is more than the machine's 8 SPEs; --set chip.spes=9 makes a larger chip"
    )

    frame = swept.to_dataframe()
    assert ["point", *frame.columns] == list(rows[0])
    assert (frame.problem[1], frame.solving_cycles[2]) == (NAME, solving(two))
    html = load_sweep(swept.folder)._repr_html_()
    assert f"{solving(two):,}" in html and "Points 3, 6 failed" in html


def test_names_stay_text_in_a_notebook_and_in_a_legend(swept):
    records = [
        record | {"point": record["point"] | {"problem": name}}
        for name in ("_first", NAME, "\x1b[2J\u4e2d")
        for record in swept.records[:2]
    ]
    shown = texts(plot(records, "scaling"))
    assert all(f"| {name} |" in shown for name in ("_first", NAME, "\\x1b[2J\u4e2d"))
    html = type(swept)(records, None, 6)._repr_html_()
    assert "=1+<span>$</span>x^<span>$</span>&lt;b&gt;" in html and "\x1b" not in html


def test_every_column_is_defined_in_the_manual(swept, examples):
    manual = (examples.parents[1] / "docs" / "sweeps.md").read_text(encoding="utf-8")
    own = {*swept.records[0], *swept.records[0]["config"], *swept.records[0]["config"]["parameters"]}
    columns = {name.partition(".")[0] for name in flat_rows(swept.records)[0] if name not in own}
    assert [name for name in columns if f"`{name}" not in manual] == []


def test_runs_that_did_not_get_equally_far_have_no_speed_up(swept):
    one, two = swept.records[:2]
    for change in ({"iterations": 7}, {"status": "optimal"}):
        assert [row["speedup"] for row in flat_rows([one, two | change])] == [1, None]
        notes = plot([one, two | change]).texts[-1].get_text()
        assert "No speed-up for 1" in notes
    finished = [one | {"status": "optimal"}, two | {"status": "optimal", "iterations": 7, "pivot_digest": ""}]
    assert flat_rows(finished)[1]["speedup"] == pytest.approx(solving(one) / solving(two))
    assert "Hollow" in plot(finished).texts[-1].get_text()


def test_the_scaling_plot_shows_the_speed_ups_and_the_ideal(swept):
    _, speedups, _ = swept.plot("scaling").axes
    cycles = [solving(record) for record in swept if record["cycles"]]
    totals = [record["cycles"] for record in swept if record["cycles"]]
    expected = [[1, times[k] / times[k + 1]] for k in (0, 2) for times in (cycles, totals)] + [[1, 2]]
    assert heights(speedups) == [pytest.approx(line) for line in expected]


def test_a_faster_clock_is_a_speed_up_though_no_cycle_is_saved(swept):
    slow = {key: value for key, value in swept.records[0].items() if key != "point"}
    fast = json.loads(json.dumps(slow))
    fast["config"]["parameters"]["chip.clock"] *= 2
    _, speedups = plot([slow, fast]).axes
    assert speedups.get_xlabel() == "Clock (GHz)" and heights(speedups)[0] == pytest.approx([1, 2])


def test_the_bars_add_up_to_the_runs_in_the_colours_of_their_causes(swept):
    figure = swept.plot("causes")
    (legend,), axes = figure.legends, figure.axes[0]
    names = [label.get_text() for label in legend.get_texts()]
    assert [to_hex(bars[0].get_facecolor()) for bars in axes.containers] == list(map(cause_colour, names))
    assert axes.get_xlabel() == "Time (thousands of cycles)"
    lengths = [1000 * sum(bars[k].get_width() for bars in axes.containers) for k in range(4)]
    assert lengths == pytest.approx([solving(record) for record in swept if record["cycles"]])


def test_a_stored_timeline_is_an_excerpt_of_the_whole_run_and_shows_the_overlap(swept):
    overlaps = []
    for record in (swept.records[0], swept.records[3]):
        recorder, kept = Recorder(), swept.timeline(record)
        solve("dense:32x64", **record["config"], listeners=[recorder])
        whole = cropped(recorder.timeline(), kept.start, kept.end)
        assert set(kept.spans) == set(whole.spans) and set(kept.transfers) == set(whole.transfers)
        assert kept.cycles == solving(record)
        kernels = [span for span in kept.spans if span.kind == "kernel"]
        tiles = [move for move in kept.transfers if move.size > 1024]
        overlaps.append(any(k.start < t.end and t.start < k.end for k in kernels for t in tiles))
    assert overlaps == [False, True]
    assert "DMA get" in texts(plot_timelines({"mine": recorder.timeline()}))


def test_plot_redraws_all_from_the_folder_alone_and_always_the_same(swept, cellsim, tmp_path):
    copy = shutil.copytree(swept.folder, tmp_path / "copy")
    (copy / "causes-2.png").write_text("from a sweep that had two pages")
    (copy / "mine.png").write_text("the user's")
    status, listed, _ = cellsim("plot", copy)
    assert (status, listed.split()) == (
        0,
        [f"{copy / kind}.{form}" for kind in KINDS for form in ("png", "svg")],
    )
    assert not (copy / "causes-2.png").exists() and (copy / "mine.png").exists()
    for kind in KINDS:
        shown = [each.text for each in ElementTree.parse(copy / f"{kind}.svg").findall(".//{*}text")]
        assert any(NAME in words for words in shown) and any(words.endswith(")") for words in shown)
        assert (copy / f"{kind}.png").read_bytes().startswith(b"\x89PNG")
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        swept.plot("roofline").savefig(tmp_path / "again.svg")
        assert matplotlib.rcParams["font.size"] == 30
    assert (tmp_path / "again.svg").read_bytes() == (copy / "roofline.svg").read_bytes()


def test_a_single_run_has_the_plots_that_need_no_other(swept):
    record = swept.records[1]
    assert [label.get_text() for label in plot(record, "causes").axes[0].get_yticklabels()] == list(
        record["units"]
    )
    memory = plot(record, "utilisation").axes[0].patches[0].get_width()
    assert memory == pytest.approx(100 * record["traffic"]["memory_busy_cycles"] / solving(record))
    with pytest.raises(InputError, match="needs runs on the chip that differ"):
        plot(record, "scaling")
    for kind in KINDS:
        with pytest.raises(InputError, match="plot needs"):
            plot(swept.failed, kind)


def test_many_problems_go_on_to_further_pages(swept):
    records = [
        record | {"point": record["point"] | {"problem": f"p{number}"}}
        for number in range(40)
        for record in swept.records[:2]
    ]
    legends = [axes.get_legend() for page in (1, 2) for axes in plot(records, page=page).axes]
    names = [label.get_text() for legend in legends if legend for label in legend.get_texts()]
    assert [name for name in names if name not in ("ideal", "with start-up")] == [
        f"p{number}" for number in range(40)
    ]


def test_compare_accounts_for_every_cycle_of_the_difference(swept, cellsim, tmp_path):
    one, three = swept.records[0], swept.records[3]
    (tmp_path / "a.json").write_text(json.dumps(one, indent=2), encoding="utf-16")
    status, output, _ = cellsim("compare", tmp_path / "a.json", f"{swept.folder}:spes=1,buffers=3", "--json")
    found = json.loads(output)
    assert (status, found["config"]) == (0, {"buffers": {"a": 1, "b": 3}})
    assert found["speedup"] == pytest.approx(solving(one) / solving(three))
    for by in ("causes", "phases"):
        assert sum(move["change"] for move in found[by].values()) == solving(three) - solving(one)
    saved = three["units"]["spe0"]["cycles"]["dma_wait"] - one["units"]["spe0"]["cycles"]["dma_wait"]
    _, output, _ = cellsim("compare", f"{swept.folder}:1", f"{swept.folder}/results.jsonl:4")
    assert f"the cause dma_wait ({saved:+,})" in output
    assert (
        "B has no cycles, because it failed"
        in cellsim("compare", tmp_path / "a.json", f"{swept.folder}:3")[1]
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("compare {0}:1 {0}", "is 6 runs, which differ in buffers, spes"),
        ("compare {0}:1 {0}:7", "has no run 7"),
        ("compare {0}:1 {0}:spes=4", "the values there are 1, 2, 9"),
        ("compare {0}:1 {0}:spe=1", "no run has an option or parameter 'spe'"),
        ("compare {0}:1 {0}/sweep.json", "holds no record of a run"),
        ("compare {0}:1 {0}:2 --unit spe1", "run A has no unit 'spe1'"),
        ("compare absent.json {0}:1", "no such file"),
        ("plot {0}/timelines", "not a sweep's folder"),
        ("plot {0} --x block", "do not differ in 'block', but in buffers, spes"),
        ("sweep dense:4x8 --out {0}", "not of this sweep"),
        ("sweep dense:4x8 --out {0} --workers 0", "from 1 up"),
        ("sweep dense:4x8 --out {0} --set memory.banks", "KEY=VALUE"),
    ],
)
def test_bad_input_gets_one_line(swept, cellsim, words, message):
    status, output, error = cellsim(*(word.format(swept.folder) for word in words.split()))
    assert (status, output, error.count("\n")) == (2, "", 1) and message in error


def test_the_command_reports_failed_points_in_its_status(cellsim, tmp_path):
    words = "--spes 1,9 --scaling --no-scaling --set memory.banks=8 --set memory.banks=16 --workers 1"
    status, output, _ = cellsim(
        "sweep", "dense:4x8,seed=2", *words.split(), "--no-plots", "--json", "--out", tmp_path
    )
    rows = json.loads(output)["rows"]
    assert status == 1 and [(row["scaling"], row["memory.banks"], row["status"]) for row in rows] == [
        (scaling, banks, outcome)
        for scaling in (True, False)
        for banks in (8, 16)
        for outcome in ("optimal", "failed")
    ]


def test_a_problem_that_reading_settles_is_a_result_with_nothing_to_plot(cellsim, tmp_path):
    (tmp_path / "crossed.lp").write_text("min\n x\nst\n c: x >= 1\nbounds\n 3 <= x <= 2\nend\n")
    status, output, _ = cellsim("sweep", tmp_path / "crossed.lp", "--out", tmp_path / "out")
    assert status == 0 and "infeasible" in output and "plots" not in output.splitlines()[-1].split()
    assert cellsim("plot", tmp_path / "out")[0] == 1
