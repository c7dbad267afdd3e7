"""`cellsim tune`, as a user sees it."""

import json
import shlex
import shutil

import pytest

from solvers import solve, tune

QUICK = ("--unroll", 8, "--buffers", 2, "--buffer-size", 4096)


def test_the_best_command_gives_the_cycles_claimed(cellsim):
    given = (*QUICK, "--check-races", "--set", "chip.spes=2", "--set", "memory.bandwidth=0.5")
    status, out, _ = cellsim(
        "tune", "dense:32x64", *given, "--residency", "stream", "--max-iterations", 16, "--json"
    )
    found = json.loads(out)
    assert status == 0 and found["searched"] == ["spes", "block"] and found["same_pivots"]
    rerun = json.loads(cellsim(*shlex.split(found["command"])[1:], "--json")[1])
    assert (rerun["cycles"], rerun["iterations"]) == (found["best"]["cycles"], 16)
    assert rerun["config"]["buffers"] == 2 and rerun["config"]["check_races"] is True
    least = min(trial["cycles"] for trial in found["trials"] if trial["cycles"])
    assert least == rerun["cycles"] - rerun["startup_cycles"]
    assert found["gain"] == found["trials"][0]["cycles"] / least > 1


def test_with_start_up_a_tiny_problem_stays_on_the_ppe(cellsim, examples, tmp_path):
    path = shutil.copy(examples / "foundry.mps", tmp_path / "my model.mps")
    status, out, _ = cellsim("tune", path, "--method", "revised", "--startup")
    assert status == 0 and "times as fast as the defaults, with start-up" in out
    assert shlex.split(out.splitlines()[-1]) == [
        "cellsim",
        "solve",
        str(path),
        "--method",
        "revised",
        "--spes",
        "0",
    ]


def test_buffers_that_do_not_fit_are_skipped():
    found = tune(
        "dense:16x32", spes=1, block=1, unroll=8, buffer_size=81920, residency="stream", max_iterations=2
    )
    skipped = [trial.setting.get("buffers", 3) for trial in found.search.trials if trial.cost is None]
    assert skipped == [3, 4] and found.gain is None and found.options["buffers"] <= 2
    assert solve("dense:16x32", **found.options).status == "optimal"


def test_a_block_that_would_be_reduced_is_skipped():
    found = tune(
        "dense:16x32", spes=1, unroll=8, buffers=2, buffer_size=1024, residency="stream", max_iterations=1
    )
    assert "--block 48 is too large" in found.search.trials[-1].reason and not found.best.warnings


def test_a_run_that_does_not_finish_is_not_compared_with_one_that_does(monkeypatch):
    whole = solve("dense:8x16", method="revised").iterations

    def sooner_on_the_ppe(problem, **options):
        return solve(problem, **options | ({"max_iterations": 1} if options.get("spes") == 0 else {}))

    monkeypatch.setattr("solvers.api.solve", sooner_on_the_ppe)
    found = tune("dense:8x16", method="revised", storage="columns")
    assert found.best.iterations == whole and "ends as iteration_limit" in found.search.trials[1].reason


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--precision", "exact"], "no cycles to tune"),
        (["--max-iterations", 0, "--spes", 0, "--unroll", 8], "nothing to tune"),
        (["--method", "revised", "--spes", 1, "--storage", "columns"], "nothing to search"),
        (["--method", "revised", "--block", 2], "takes no --block"),
        (["--spes", 1, "--unroll", 8, "--buffer-size", 1 << 20], "too few for 3 x 1,048,576 bytes"),
    ],
)
def test_bad_input_is_one_line(cellsim, words, message):
    status, out, err = cellsim("tune", "dense:8x16", *words)
    assert (status, out) == (2, "") and message in err.splitlines()[-1]
