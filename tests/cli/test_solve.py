"""`cellsim solve`, as a user sees it."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from solvers import solve

ROOT = Path(__file__).parents[2]


@pytest.fixture
def cellsim(cellsim):
    return lambda *words: cellsim("solve", *words)


def test_the_installed_command_prints_one_json_object_and_nothing_else(examples, tmp_path):
    command = [
        Path(sys.executable).with_name("cellsim"),
        "solve",
        examples / "foundry.mps",
        "--spes",
        "2",
        "--json",
    ]
    record = json.loads(subprocess.run(command, capture_output=True, check=True, cwd=tmp_path).stdout)
    assert (record["schema"], record["status"], list(record["units"])) == (
        1,
        "optimal",
        ["ppe0", "spe0", "spe1"],
    )
    assert record["objective"] == pytest.approx(750296922297 / 219604288)
    assert record["x"]["returns"] == 2500
    assert 0 < record["startup_cycles"] < record["cycles"] == sum(record["units"]["spe1"]["cycles"].values())
    assert record["host_seconds"] > 0


def test_the_config_repeats_the_run_even_when_the_machine_file_has_gone(cellsim, tmp_path):
    path = tmp_path / "odd.toml"
    path.write_text('preset = "qs22"\n[chip]\nspes = 3\n')
    _, out, _ = cellsim("dense:9x9", "--machine", path, "--set", "bus.rings=2", "--buffers", 2, "--json")
    path.unlink()
    record = json.loads(out)
    assert record["config"]["spes"] == 3
    assert solve("dense:9x9", **record["config"]).to_dict() == record | {
        "host_seconds": pytest.approx(0, abs=60)
    }


@pytest.mark.parametrize(
    ("words", "code", "status"),
    [
        (["infeasible.mps"], 0, "infeasible"),
        (["unbounded.mps"], 0, "unbounded"),
        (["foundry.mps", "--max-iterations", 3], 1, "iteration_limit"),
        (["foundry.mps", "--max-iterations", 0], 1, "iteration_limit"),
        ([ROOT / "tests/lp/hard/big_m_a.lp", "--precision", "single"], 1, "numerical_trouble"),
    ],
)
def test_the_exit_status_says_whether_there_is_an_answer(cellsim, examples, words, code, status):
    exit_status, out, _ = cellsim(examples / words[0], *words[1:])
    assert exit_status == code
    assert re.search(f"^status +{status}", out, re.MULTILINE)
    assert "objective  " not in out


def test_a_limit_that_is_just_enough_still_gives_the_answer():
    needed = solve("dense:9x9", spes=0).iterations
    assert [solve("dense:9x9", spes=0, max_iterations=n).status for n in (needed - 1, needed)] == [
        "iteration_limit",
        "optimal",
    ]


def test_a_long_solution_is_cut_and_says_how_to_get_the_rest(cellsim):
    nonzero = sum(value != 0 for value in solve("dense:40x80", spes=0).x.values())
    _, short, _ = cellsim("dense:40x80", "--spes", 0)
    _, whole, _ = cellsim("dense:40x80", "--spes", 0, "--all")
    assert f"and {nonzero - 12} more nonzero; --all" in short
    assert len(re.findall(r"^x\d+ ", whole, re.MULTILINE | re.IGNORECASE)) == nonzero


def test_an_exact_solve_prints_the_fraction_and_says_that_it_has_no_cycles(cellsim, examples):
    _, out, _ = cellsim(examples / "foundry.mps", "--precision", "exact")
    assert "= 750296922297/219604288" in out
    assert re.search("^cycles +none", out, re.MULTILINE)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("no-such-file.mps", "no-such-file.mps"),
        ("dense:4x4 --spes 9", "--spes 9 is more than the machine's 8"),
        ("dense:4x4 --spes 7 --machine ps3", "--spes 7 is more than the machine's 6"),
        ("dense:4x4 --spes -1", "--spes must be a whole number from 0"),
        ("dense:4x4 --buffers 5", "--buffers must be a whole number from 1 to 4"),
        ("dense:4x4 --block 0", "--block must be a whole number from 1"),
        ("dense:4x4 --buffer-size 1000", "multiple of 16"),
        ("dense:4x4 --buffer-size 64", "a buffer of 64 bytes is too small"),
        ("dense:4x4 --buffer-size 131072", "too few for 3 x 131,072 bytes"),
        ("dense:4x4 --set spe.local_store=16384", "too few for its buffers"),
        ("dense:4x4 --pricing steepest", "one of devex, dantzig, bland"),
        ("dense:4x4 --set rings=2", "the nearest is bus.rings"),
        ("dense:4x4 --set bus.rings", "KEY=VALUE"),
        ("dense:4x4 --precision exact --spes 1", "takes no --spes"),
        ("dense:4x4 --precision exact --machine cell", "takes no --machine"),
        ("dense:100x500 --block 100 --set memory.size=1048576", "need 1.4 MiB, but the machine has 1.0 MiB"),
        ("dense:4x4 --storage blocked", "--method standard takes no --storage"),
        ("dense:100000x100000", "need 152,6.... MiB, but the machine has 512.0 MiB.*--set memory.size="),
    ],
)
def test_bad_input_gets_one_line_and_status_2(cellsim, words, cause):
    code, out, error = cellsim(*words.split(), "--json")
    assert (code, out) == (2, "")
    assert re.fullmatch(
        f"cellsim: .*{cause}.*\n",
        error.removeprefix("Compiling kernels. They are cached, so later runs start at once.\n"),
    )


def test_a_malformed_file_is_named_with_its_line_and_the_cause(cellsim, tmp_path):
    path = tmp_path / "bad.mps"
    path.write_text("NAME bad\nROWS\n N cost\nCOLUMNS\n x nowhere 1\nENDATA\n")
    code, _, error = cellsim(path)
    assert code == 2
    assert re.fullmatch(r"cellsim: .*bad\.mps:5: .*nowhere.*\n", error)
