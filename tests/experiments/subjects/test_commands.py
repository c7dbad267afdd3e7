"""A workload in a user's own file, through each command."""

import csv
import json
import shlex
import shutil
import signal
import subprocess
import sys

import pytest

from cellsim.cli.app import _command_tree
from cellsim.experiments.subjects.workload import RESERVED
from cellsim.options import flag
from solvers.methods import OPTIONS
from tests.experiments.sweeps.test_resuming import essence, lines, wait_for

DOUBLE = "mine.py:double"
KEYS = {"schema", "cycles", "startup_cycles", "units", "traffic", "bottleneck", "config", "host_seconds"}


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_thirty_lines_go_through_run_a_killed_sweep_plot_and_report(cellsim, mine, tmp_path):
    assert len([line for line in mine.read_text().splitlines() if line]) <= 30
    status, out, _ = cellsim("run", DOUBLE, "--spes", 2, "--json", "--report", "a.html", "--trace", "a.json")
    record = json.loads(out)
    assert status == 0 and record.keys() == KEYS | {"status", "metrics", "stops", "cost", "provenance"}
    seconds = (record["cycles"] - record["startup_cycles"]) / 3.2e9
    assert record["metrics"] == {"gb_per_second": pytest.approx(8 * 16384 / seconds / 1e9)}
    assert "gb_per_second" in (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "scale" in {
        event["name"] for event in json.loads((tmp_path / "a.json").read_text())["traceEvents"]
    }

    words = [
        "sweep",
        DOUBLE,
        "--spes",
        "1-4",
        "--chunk",
        "512,32",
        "--workers",
        "1",
        "--no-plots",
        "--out",
        "s",
    ]
    folder = tmp_path / "s"
    with subprocess.Popen([sys.executable, "-m", "cellsim", *words]) as process:
        wait_for(lambda: len(lines(folder)) >= 2 or process.poll() is not None)
        process.kill()
    kept = lines(folder)
    assert process.returncode == -signal.SIGKILL and 2 <= len(kept) < 8

    status, out, err = cellsim(*words)
    assert status == 0 and f"already has {len(kept)} of the 8 points" in err and "gb_per_second" in out
    assert lines(folder)[: len(kept)] == kept  # Their `host_seconds` show that they did not run again.
    assert essence(json.loads(lines(folder)[1])) == essence(record)
    row = list(csv.DictReader((folder / "results.csv").read_text().splitlines()))[1]
    assert (row["workload"], float(row["metrics.gb_per_second"])) == (
        "double",
        record["metrics"]["gb_per_second"],
    )

    status, out, _ = cellsim("plot", "s", "--kind", "metrics")
    assert status == 0 and "GB/s" in (folder / "metrics.svg").read_text(encoding="utf-8")
    status, out, _ = cellsim("compare", "s:spes=1,chunk=32", "s:spes=1,chunk=512")
    assert status == 0 and "times as fast" in out and "gb_per_second" in out

    edit(mine, "2.0", "1.0 + 1.0")
    status, _, err = cellsim(*words)
    assert status == 2 and "not of this sweep" in err and len(lines(folder)) == 8


def test_help_lists_the_options_of_what_is_named(cellsim, mine):
    for command in ("run", "sweep", "tune"):
        _, out, _ = cellsim(command, DOUBLE, "--help")
        assert "--chunk" in out and "Double a vector" in out and "--pricing" not in out
    assert "--pricing" in cellsim("sweep", "--help")[1]


@pytest.mark.parametrize(
    "before", [["--chunk", 1024], ["--chunk=1024"], ["--chunk", 1024, "--no-check-races"]]
)
def test_flags_may_come_before_the_workload(cellsim, mine, before):
    status, out, _ = cellsim("run", *before, DOUBLE, "--machine", "ps3", "--set", "memory.banks=8", "--json")
    config = json.loads(out)["config"]
    assert (status, config["chunk"], config["machine"], config["parameters"]["memory.banks"]) == (
        0,
        1024,
        "ps3",
        8,
    )


def test_at_the_cycle_limit_the_workload_does_not_check_its_result(cellsim, mine):
    limit = 3_220_000  # Starting an SPE takes 3,200,000 cycles.
    status, out, err = cellsim("run", DOUBLE, "--spes", 1, "--max-cycles", limit, "--json")
    record = json.loads(out)
    assert (status, record["status"], record["cycles"], record["metrics"]) == (
        1,
        "cycle_limit",
        limit,
        {},
    )
    assert "spe0 was" in err and "mine.py:" in err


def test_what_a_workload_prints_stays_out_of_the_json(cellsim, mine):
    edit(mine, "@kernel", "print('loading')\n@kernel")
    edit(mine, "    run = chip", "    print('running')\n    run = chip")
    status, out, err = cellsim("run", DOUBLE, "--json")
    assert json.loads(out)["status"] == "finished" and (
        status,
        err.count("loading"),
        err.count("running"),
    ) == (0, 1, 1)


@pytest.mark.parametrize("command", [["run"], ["tune"], ["sweep", "--out", "s"]])
@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["absent.py:double", "--chunk", 4], "absent.py: no such file"),
        (["mine.py:doubel"], "no function 'doubel'; try mine.py:double"),
        (["mine.py"], "name a function; try mine.py:double"),
        (["mine.py:scale"], "is not a workload"),
        (["traid", "--size", 4], "the nearest is triad"),
        ([DOUBLE, "--chunks", 4], "--chunks"),
        ([DOUBLE, "--chunk", "wide"], "--chunk"),
        ([DOUBLE, "--spes", 16], "chip.spes"),
        ([DOUBLE, "--max-cycles", 0], "--max-cycles must be"),
    ],
)
def test_a_wrong_file_name_or_value_is_status_2(cellsim, mine, command, words, cause):
    status, out, err = cellsim(*command, *words)
    assert (status, out) == (2, "") and cause in err


@pytest.mark.parametrize(
    ("old", "new", "status", "message"),
    [
        (
            "size: int",
            "out: int = 1, size: int",
            2,
            "the parameter out of mine.py:double has the name of an option",
        ),
        ("spes: int = 4", "spes: int", 2, "spes of double needs a default"),
        ("spes: int = 4", "spes: list = ()", 2, "must be a bool, an int"),
        ("spes: int = 4", "spes: 'Count' = 4", 2, "'Count' is not defined"),
        ("import numpy as np", "import numpi as np", 2, "mine.py:1: ModuleNotFoundError"),
        ("factor * x[i]", "factor * * x[i]", 2, "mine.py:10: SyntaxError"),
        ("return run.with", "run.with", 2, "must return the Run"),
        ("== 2 *", "== 3 *", 1, "mine.py:32: AssertionError\n    assert (chip.read(data) == 3"),
        ("rank * chunk", "rank // 0", 1, "mine.py:20: ZeroDivisionError"),
        ('"data", size', '"data", -1', 1, "mine.py:15: "),
    ],
)
def test_a_mistake_in_the_file_is_named(cellsim, mine, old, new, status, message):
    edit(mine, old, new)
    found, out, err = cellsim("run", DOUBLE)
    assert (found, out) == (status, "") and message in err and "Traceback" not in err


def test_no_output_replaces_the_workload(cellsim, mine):
    status, _, err = cellsim("run", DOUBLE, "--trace", "mine.py")
    assert status == 2 and "would overwrite the workload" in err


def test_every_flag_of_a_command_is_kept_from_workloads():
    commands = _command_tree().commands.values()
    taking = [each for each in commands if any(parameter.name == "argument" for parameter in each.params)]
    flags = {
        parameter.opts[0] for each in taking for parameter in each.params if parameter.name != "argument"
    }
    of_solves = {flag(name, value) for name in OPTIONS for value in (True, False)}
    assert len(taking) >= 3 and flags - of_solves <= set(map(flag, RESERVED))


def test_a_file_with_a_shipped_name_is_a_problem_only_if_it_reads_as_one(cellsim, mine, examples, tmp_path):
    shutil.copy(examples / "foundry.mps", tmp_path / "triad")
    (tmp_path / "fft").write_text("my notes")
    (tmp_path / "matmul").mkdir()
    is_problem = ["--pricing" in cellsim("sweep", word, "--help")[1] for word in ("triad", "fft", "matmul")]
    assert is_problem == [True, False, False]
    assert "use `cellsim solve`" in cellsim("run", "example:foundry")[2]
    assert "sweep them apart" in cellsim("sweep", "triad", "fft", "--out", "s")[2]


def test_tuning_searches_the_spes_and_a_list_and_skips_what_fails(cellsim, mine):
    status, out, _ = cellsim("tune", DOUBLE, "--set", "chip.spes=2", "--chunk", "2048,8192", "--json")
    found = json.loads(out)
    assert (status, found["searched"], found["found"]) == (0, ["chunk", "spes"], {"chunk": 2048})
    assert [trial["options"] for trial in found["trials"] if trial["skipped"]] == [
        {"chunk": 8192}
    ]  # Over 16 KiB.
    again = json.loads(cellsim(*shlex.split(found["command"])[1:], "--json")[1])
    assert again["cycles"] == found["best"]["cycles"] < found["default"]["cycles"]

    edit(mine, "== 2 *", "== 3 *")
    status, _, err = cellsim("tune", DOUBLE, "--set", "chip.spes=2")
    assert status == 1 and "mine.py:32: AssertionError" in err
