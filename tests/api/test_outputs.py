"""The files that `cellsim solve` writes, and its log."""

import csv
import json
import os
import subprocess
import sys

import pytest

from cellsim import InputError
from cellsim.files import replacing
from solvers import solve

TINY = "NAME tiny\nROWS\n N c\n G need\nCOLUMNS\n =x c 2 need 1\n y c 3 need 1\nRHS\n r need 4\nENDATA\n"


@pytest.fixture
def cellsim(cellsim, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tiny.mps").write_text(TINY)
    return lambda words: cellsim("solve", *words.split())


def read_csv(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def test_the_csv_has_every_value_and_dual_and_no_formula(cellsim):
    assert cellsim("tiny.mps --spes 0 --solution out.csv")[0] == 0
    assert read_csv("out.csv") == [
        ["kind", "name", "status", "value", "dual", "certificate"],
        ["objective", "tiny", "optimal", "8.0", "", ""],
        ["column", "'=x", "basic", "4.0", "0.0", ""],
        ["column", "y", "lower", "0.0", "1.0", ""],
        ["row", "need", "lower", "4.0", "2.0", ""],
    ]


@pytest.mark.parametrize(
    ("status", "kind", "key"), [("infeasible", "row", "farkas"), ("unbounded", "column", "ray")]
)
def test_the_csv_has_the_certificate(cellsim, examples, status, kind, key):
    record = json.loads(cellsim(f"{examples / status}.mps --spes 0 --json --solution out.csv")[1])
    assert {row[1]: float(row[5]) for row in read_csv("out.csv") if row[0] == kind} == record[key]


def test_the_json_is_the_record_and_the_basis_restarts(cellsim, tmp_path):
    _, out, _ = cellsim("tiny.mps --spes 0 --json --solution out.json --write-basis b.bas")
    assert json.loads((tmp_path / "out.json").read_text()) == json.loads(out)
    code, out, _ = cellsim("tiny.mps --spes 0 --json --basis b.bas --write-basis b.bas")
    assert (code, json.loads(out)["iterations"]) == (0, 0)


def test_the_log_has_a_line_for_each_pivot(cellsim):
    header, first, *_ = cellsim("tiny.mps --precision exact --log")[1].splitlines()
    assert header.split() == ["iteration", "phase", "entering", "leaving", "step", "objective", "cycle"]
    assert first.split() == ["1", "1", "=x", "need", "4", "0", "-"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        *(
            (f"--{option} absent/x.json", "folder does not exist")
            for option in ("solution", "write-basis", "trace")
        ),
        ("--report absent/x.html", "folder does not exist"),
        ("--report x.json", "writes HTML"),
        ("--trace .", "that is a folder"),
        ("--solution out.txt", "must end in .csv or .json"),
        ("--write-basis ./tiny.mps", "would overwrite the problem"),
        ("--basis b --trace b", "would overwrite the basis"),
        ("--solution a.json --trace a.json", "would overwrite --solution"),
        ("--trace-window 0:10", "need the --trace or --report"),
        ("--trace t.json --precision exact", "takes no --trace"),
    ],
)
def test_a_bad_output_is_found_before_the_run(cellsim, monkeypatch, tmp_path, words, cause):
    (tmp_path / "b").touch()
    monkeypatch.setattr("solvers.api.solve", lambda *_, **__: pytest.fail("the run began"))
    code, out, error = cellsim(f"tiny.mps {words}")
    assert (code, out, error.count("\n")) == (2, "", 1)
    assert cause in error
    assert sorted(os.listdir()) == ["b", "tiny.mps"]


def test_a_write_that_fails_leaves_the_old_file(tmp_path):
    (path := tmp_path / "old").write_text("precious")
    with pytest.raises(InputError, match="old: cannot write it: No space"), replacing(path) as file:
        file.write(b"half")
        raise OSError(28, "No space left on device")
    assert (path.read_text(), os.listdir(tmp_path)) == ("precious", ["old"])


def test_the_help_has_examples_and_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "cellsim", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded and not loaded & {"numpy", "numba", "matplotlib", "pandas"}
    assert "cellsim solve example:foundry" in done.stdout


def test_a_name_that_the_terminal_cannot_encode_is_escaped(tmp_path):
    (tmp_path / "p.mps").write_text(TINY.replace("=x", "caf\u00e9"), encoding="utf-8")
    command = [sys.executable, "-m", "cellsim", "solve", tmp_path / "p.mps", "--precision", "exact"]
    done = subprocess.run(
        command, capture_output=True, check=True, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert rb"caf\xe9" in done.stdout


def test_a_notebook_shows_a_result_as_tables_in_which_names_stay_text(tmp_path):
    (tmp_path / "p.mps").write_text(TINY.replace("tiny", "<b>$x$"))
    page = solve(tmp_path / "p.mps", spes=0)._repr_html_()
    assert page.count("<table>") == 2 and "single_issue" in page
    assert "<b>" not in page and "$x$" not in page and "&lt;b&gt;" in page


def test_a_warm_solve_loads_no_compiler_no_interpreter_and_no_plotting():
    command = [sys.executable, "-X", "importtime", "-m", "cellsim", "solve", "example:foundry"]
    solve("example:foundry")  # This fills the cache.
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    ours = "kernels.compiler kernels.host.codegen native.translator spu.interpreter spu.assembler"
    unwanted = {"filelock", "jinja2", "matplotlib", "pandas", *(f"cellsim.{name}" for name in ours.split())}
    assert "cellsim.chip" in loaded and not loaded & unwanted
