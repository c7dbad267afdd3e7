"""Plots and tables for a slide or a paper."""

import csv
import re

import pytest
from matplotlib.text import Text
from PIL import Image

from cellsim.analysis.plots import KINDS
from cellsim.analysis.tables import Table
from cellsim.machine import load_machine
from solvers import sweep


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    options = {"spes": "1,2", "buffers": "1,3", "residency": "stream", "max_iterations": 4}
    out = tmp_path_factory.mktemp("slides") / "out"
    store = {"spe.local_store": "128K"}
    return sweep("dense:32x64", out=out, parameters=store, workers=1, plots=False, **options)


def test_a_pdf_is_a_column_wide_with_truetype_fonts(swept, cellsim, tmp_path):
    path = tmp_path / "figure.pdf"
    assert cellsim("plot", swept.folder, "--size", "column", "--out", path)[:2] == (0, f"{path}\n")
    pdf = path.read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    assert float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf)[1]) == pytest.approx(3.4 * 72)


@pytest.mark.parametrize("kind", KINDS)
def test_all_type_in_a_column_is_legible_and_on_the_page(swept, kind):
    figure = swept.plot(kind, size="column")
    figure._repr_png_()
    assert min(text.get_size() for text in figure.findobj(Text) if text.get_text()) >= 7
    box = figure.get_tightbbox()
    assert box.x0 >= 0 and box.x1 <= 3.4 and box.y0 >= 0 and box.y1 <= figure.get_figheight()


def test_a_slide_has_one_panel_under_its_title(swept, cellsim, tmp_path):
    words = "--kind", "buffers", "--panel", "waiting", "--size", "slide", "--title", "Less $waiting$"
    assert cellsim("plot", swept.folder, *words, "--out", tmp_path)[0] == 0
    assert Image.open(tmp_path / "buffers-waiting.png").width == 1920
    drawing = (tmp_path / "buffers-waiting.svg").read_text()
    assert "Less $waiting$" in drawing and "Waiting for DMA" in drawing and "Speed-up over" not in drawing


def test_the_stall_table_of_a_run_adds_up(swept, cellsim):
    status, output, notes = cellsim(
        "table", f"{swept.folder}:spes=2,buffers=1,spe.local_store=128K", "--format", "csv"
    )
    header, *rows = csv.reader(output.splitlines())
    assert (status, header) == (0, ["cause", "ppe0", "spe0", "spe1"])
    assert sum(float(row[2]) for row in rows) == pytest.approx(100, abs=0.5)
    assert "local store 128 KiB" in notes
    assert r"dma\_wait &" in cellsim("table", f"{swept.folder}:1", "--format", "latex")[1]
    assert "| update |" in cellsim("table", f"{swept.folder}:1", "--by", "phase", "--format", "markdown")[1]


def test_the_table_of_a_sweep_has_numbers_that_a_spreadsheet_reads(swept, cellsim):
    rows = csv.DictReader(cellsim("table", swept.folder, "--format", "csv")[1].splitlines())
    assert [int(row["total cycles"]) for row in rows] == [record["cycles"] for record in swept]


def test_names_are_escaped_in_every_format():
    table = Table("", ["name", "50%"], [["=a_b|c", -1234], ["[1] \\x & <y>", "7,000"]], [0], ["a_b"])
    assert table.formatted("csv").splitlines() == ["name,50%", "'=a_b|c,-1234", "[1] \\x & <y>,7000"]
    assert table.formatted("markdown").splitlines()[1:] == [
        "|---|--:|",
        r"| =a\_b\|c | -1,234 |",
        r"| \[1\] \\x \& \<y\> | 7,000 |",
        "",
        r"a\_b",
    ]
    assert table.formatted("latex").splitlines() == [
        r"\begin{tabular}{lr}",
        r"\hline",
        r"name & 50\% \\",
        r"\hline",
        r"=a\_b\textbar{}c & -1,234 \\",
        r"{[}1{]} \textbackslash{}x \& \textless{}y\textgreater{} & 7,000 \\",
        r"\hline",
        r"\end{tabular}",
        r"% a\_b",
    ]


@pytest.mark.parametrize("size", ["128K", "128KiB", "128 kib", "0.125M", "131072"])
def test_a_size_may_have_a_binary_unit(size, tmp_path):
    (tmp_path / "small.toml").write_text(f'spe.local_store = "{size}"')
    assert load_machine("cell", {"spe.local_store": size}).spe.local_store == 131072
    assert load_machine(tmp_path / "small.toml").spe.local_store == 131072


def test_a_solve_and_its_report_name_the_machine(cellsim, tmp_path):
    words = "--machine", "qs22", "--set", "spe.local_store=128K", "--report", tmp_path / "run.html"
    output = cellsim("solve", "dense:4x8", "--spes", 0, *words)[1]
    assert "machine     qs22 with local store 128 KiB\n" in output
    assert "qs22 with local store 128 KiB" in (tmp_path / "run.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("plot {0} --panel speed", "panels of this plot are time, speedup, efficiency"),
        ("plot {0} --out a.jpeg", "png, svg, pdf, not 'jpeg'"),
        ("plot {0} --format eps", "png, svg, pdf, not 'eps'"),
        ("plot {0} --format pdf --out a.png", "--format is for a folder"),
        ("table {0} --by cause", "is 4 runs"),
        ("solve dense:4x8 --report run.pdf", "--report writes HTML"),
        ("run triad --report run.PDF", "--report writes HTML"),
        ("solve dense:4x8 --spes 16", "--set chip.spes=16"),
        ("solve dense:4x8 --set memory.banks=1K", "memory.banks must be"),
        ("solve dense:4x8 --set spe.local_store=128kB", "128K or 128KiB"),
    ],
)
def test_bad_input_is_refused_and_writes_nothing(swept, cellsim, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    status, output, error = cellsim(*(word.format(swept.folder) for word in words.split()))
    assert (status, output) == (2, "") and message in error
    assert list(tmp_path.iterdir()) == []
