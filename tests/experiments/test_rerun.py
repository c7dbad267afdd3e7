"""Provenance in records and sweeps, `cellsim rerun`, and lists that vary together."""

import json
import shlex
import shutil
from pathlib import Path

import pytest

from cellsim import InputError
from cellsim.experiments.sweeps import grid

RELEASED = Path(__file__).resolve().parents[3] / "shared" / "released" / "ff9239e"
WORKLOAD = """
from pathlib import Path

Path("imported").touch()


def mine(chip, words: int = 2):
    async def main(ppe):
        flags = chip.memory.alloc("flags", 16)
        for n in range(words):
            await ppe.store(flags, n, 1.0)

    return chip.run(main)
"""


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def stored(cellsim, *words):
    Path("record.json").write_text(cellsim(*words, "--json")[1])
    return json.loads(Path("record.json").read_text())


def test_a_records_command_makes_the_same_record(cellsim):
    line = "solve example:foundry --method dual --no-scaling --spes 0 --machine ps3"
    line += " --set chip.placement=[5,4,3,2,1,0]"
    record = stored(cellsim, *line.split(), "--pricing", "steepest")
    assert shlex.split(record["provenance"]["command"]) == ["cellsim", *line.split()]
    assert stored(cellsim, *line.split()) | {"host_seconds": 0} == record | {"host_seconds": 0}


def test_a_solve_repeats_until_its_file_or_its_record_changes(cellsim, examples):
    shutil.copy(examples / "workshop.lp", "model.lp")
    record = stored(cellsim, "solve", "model.lp", "--spes", 0)
    assert cellsim("rerun", "record.json")[:2] == (
        0,
        "Everything repeats: every cycle count and answer of 1 run.\n",
    )

    Path("edited.json").write_text(json.dumps(record | {"cycles": record["cycles"] + 1}))
    status, text, _ = cellsim("rerun", "edited.json", "--json")
    assert status == 1
    assert json.loads(text)["runs"][0]["differences"] == [
        {"key": "cycles", "stored": record["cycles"] + 1, "now": record["cycles"]}
    ]

    Path("model.lp").unlink()
    status, _, error = cellsim("rerun", "record.json")
    assert status == 2 and "name its file" in error
    status, text, _ = cellsim("rerun", "record.json", examples / "foundry.mps")
    assert status == 1 and "its hash differs" in text and "objective" in text


def test_a_run_that_a_time_limit_ended_repeats(cellsim):
    assert stored(cellsim, "solve", "dense:20x30", "--spes", 0, "--time-limit", 0)["status"] == "time_limit"
    assert cellsim("rerun", "record.json")[0] == 0


def test_a_users_workload_is_imported_only_if_the_command_line_names_it(cellsim):
    Path("mine.py").write_text(WORKLOAD)
    record = stored(cellsim, "run", "mine.py:mine", "--words", 3)
    Path("imported").unlink()
    status, _, error = cellsim("rerun", "record.json")
    assert status == 2 and "mine.py:mine" in error

    del record["metrics"]  # It now looks like the record of a solve.
    Path("forged.json").write_text(json.dumps(record))
    assert cellsim("rerun", "forged.json")[0] == 2
    assert not Path("imported").exists()
    assert cellsim("rerun", "record.json", "mine.py:mine")[0] == 0


def test_a_sweep_varies_lists_together_keeps_its_command_and_repeats(cellsim):
    line = (
        "sweep triad --size 4096 --set memory.bandwidth=25.6,51.2 --set memory.banks=16,32 --spes 1,2 "
        "--together memory.bandwidth,memory.banks"
    )
    rows = json.loads(cellsim(*line.split(), "--out", "out", "--no-plots", "--json")[1])["rows"]
    assert {(row["memory.bandwidth"], row["memory.banks"]) for row in rows} == {(25.6, 16), (51.2, 32)}
    manifest = json.loads(Path("out/sweep.json").read_text())
    assert (manifest["command"], list(manifest["inputs"]), manifest["points"]) == (
        f"cellsim {line}",
        ["triad"],
        4,
    )
    status, text, _ = cellsim("rerun", "out")
    assert status == 0 and "4 runs" in text


@pytest.mark.parametrize(
    ("together", "cause"),
    [("a,c", "a has 2 and c has 3"), ("a,d", "does not vary"), ("a", "two names"), (["a,b", "b,c"], "twice")],
)
def test_lists_that_cannot_vary_together_are_refused(together, cause):
    with pytest.raises(InputError, match=cause):
        grid.combinations({"a": [1, 2], "b": [3, 4], "c": [5, 6, 7]}, together)


@pytest.mark.parametrize("name", ["standard.json", "sweep"])
def test_a_released_record_is_rerun_from_what_it_has(cellsim, name):
    if not RELEASED.is_dir():
        pytest.skip("the files that the release stored are absent")
    status, text, _ = cellsim("rerun", RELEASED / name, "--json")
    run = json.loads(text)["runs"][0]
    assert status == 1 and "no command, version of the code or hash" in run["notes"][0]
    assert not {"status", "iterations", "pivot_digest"} & {each["key"] for each in run["differences"]}
