"""What the first release offered still works, and what it stored still opens."""

import inspect
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from cellsim.analysis.tables import format_seconds
from cellsim.chip import Listener
from cellsim.machine import load_machine
from solvers import load_sweep, solve, sweep, tune

RELEASED = Path(__file__).resolve().parents[2] / "shared" / "released"
COMMON = {
    "precision": "double",
    "pricing": "dantzig",
    "max_iterations": 50,
    "form": "primal",
    "scaling": False,
    "mailboxes": "syscall",
    "simd": True,
    "check_races": False,
    "machine": "qs22",
    "parameters": {"memory.bandwidth": 12.8},
}
OWN = {
    "standard": {
        "spes": 1,
        "protocol": "mailbox",
        "residency": "stream",
        "buffers": 2,
        "buffer_size": 4096,
        "block": 2,
        "unroll": 8,
    },
    "asynplex": {"storage": "columns", "iteration_processes": 2, "invert_on": "ppe", "managers_on": "ppe"},
    "pami": {"spes": 1, "bound_flipping": False, "cutoff": 0.5, "candidates": 2},
}


@pytest.fixture
def stored():
    if not (RELEASED / "ff9239e").is_dir():
        pytest.skip("the files that the release stored are absent")
    return RELEASED / "ff9239e"


def assert_used(config, keywords):
    options = {name: value for name, value in keywords.items() if name != "parameters"}
    assert {name: config[name] for name in options} == options
    assert config["parameters"]["memory.bandwidth"] == 12.8


@pytest.mark.parametrize("method", OWN)
def test_solve_and_sweep_take_every_released_option(method):
    keywords = {"method": method, "time_limit": 600.0} | COMMON | OWN[method]
    result = solve("example:workshop", **keywords)
    assert result.status == "optimal"
    assert_used(result.config, keywords)
    (record,) = sweep("example:workshop", workers=1, plots=False, progress=False, **keywords)
    assert (record["config"], record["cycles"]) == (result.config, result.cycles)


@pytest.mark.parametrize(
    ("method", "free"), [("standard", "residency"), ("asynplex", "storage"), ("pami", "residency")]
)
def test_tune_takes_every_released_option(method, free):
    keywords = {"method": method} | COMMON | OWN[method]
    keywords.pop(free, None)
    lines = []
    tuning = tune(problem="example:workshop", startup=True, progress=lines.append, **keywords)
    assert tuning.searched == (free,) and len(lines) == 2
    assert_used(tuning.best.config, keywords)


def test_solve_and_sweep_take_their_other_released_keywords(tmp_path):
    pivots = []
    outputs = {"trace": tmp_path / "run.json", "report": tmp_path / "run.html"}
    first = solve(
        problem="example:workshop",
        spes=1,
        callback=pivots.append,
        listeners=[Listener()],
        trace_window="0:1M",
        trace_limit=1000,
        **outputs,
    )
    assert len(pivots) == first.iterations and all(path.exists() for path in outputs.values())
    assert solve("example:workshop", basis=first.basis, spes=None, method=None).iterations == 0
    sweep(
        problems=["example:workshop"], out=tmp_path / "out", scheduler=None, notify=print, plots=False, spes=0
    )
    assert len(load_sweep(folder=tmp_path / "out")) == 1
    with pytest.raises(TypeError, match="bufers"):
        solve("example:workshop", bufers=2)


def test_the_keywords_above_are_all_that_solve_had(stored):
    released = json.loads((stored / "surface.json").read_text())["python"]["solvers:solve"]
    others = "problem method time_limit basis callback trace report trace_window trace_limit listeners"
    assert set(released) == {*COMMON, *others.split(), *(name for own in OWN.values() for name in own)}
    assert set(released) <= set(inspect.signature(solve).parameters)


def test_nothing_that_was_offered_is_gone(stored):
    command = [sys.executable, RELEASED / "surface.py", "check", stored / "surface.json"]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "nothing is gone\n"


@pytest.mark.parametrize("name", ["standard.json", "asynplex.json"])
def test_a_stored_record_is_compared_and_its_config_solves_again(name, stored, cellsim):
    record = json.loads((stored / name).read_text())
    again = solve("example:foundry", **record["config"]).to_dict()
    assert again["objective"] == pytest.approx(record["objective"], rel=1e-12)
    assert set(record) <= set(again) and set(record["counts"]) <= set(again["counts"])
    assert set(record["units"]["spe0"]["phases"]) <= set(again["units"]["spe0"]["phases"])
    cycles = record["cycles"] - record["startup_cycles"]
    status, text, _ = cellsim("compare", stored / name, stored / name)
    assert status == 0 and f"{cycles:,}" in text
    # The two records have different clocks, so the text gives times.
    both = ("compare", stored / "standard.json", stored / name)
    status, text, _ = cellsim(*both)
    assert status == 0 and format_seconds(record["seconds"] * cycles / record["cycles"]) in text
    assert json.loads(cellsim(*both, "--json")[1])["b"]["solving_cycles"] == cycles


def test_a_stored_sweep_opens_and_is_plotted(stored, tmp_path):
    folder = shutil.copytree(stored / "sweep", tmp_path / "sweep")
    lines = [json.loads(line) for line in (folder / "results.jsonl").read_text().splitlines()]
    opened = load_sweep(folder)
    assert sorted(record["cycles"] for record in opened) == sorted(line["cycles"] for line in lines)
    assert all(path.stat().st_size for path in opened.save_plots(tmp_path / "plots"))


def test_a_stored_machine_and_basis_open(stored):
    assert load_machine(stored / "machine.toml") != load_machine()
    assert (
        solve("example:foundry", machine=stored / "machine.toml", basis=stored / "foundry.bas").iterations
        == 0
    )
