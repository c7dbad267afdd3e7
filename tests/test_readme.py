"""Each command of the README has the effect that the README claims, whatever the exact cycles are."""

import csv
import re
import runpy
import shlex
from pathlib import Path

import pytest

from cellsim import load_sweep

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")
COMMANDS = [
    line.removeprefix("$ ").partition(" | ")[0]
    for block in re.findall(r"```(?:sh|console)\n(.*?)```", README, re.DOTALL)
    for line in block.splitlines()
    if line.startswith(("cellsim ", "$ cellsim "))
]


def solves_and_accounts_for_the_cycles(output):
    assert "optimal (checked:" in output and "The limit is" in output
    assert re.search(r"^% of solving +ppe0 +spe0 .* spe7$", output, re.MULTILINE)


def logs_each_pivot_and_stores_the_answer(output):
    iterations = int(re.search(r"^iterations +(\d+)", output, re.MULTILINE)[1])
    assert len(output.partition("\n\n")[0].splitlines()) == 1 + iterations
    with open("answer.csv", newline="") as file:
        assert any("chairs" in row for row in csv.reader(file))


def reports_on_another_method_and_machine(output):
    page = Path("run.html").read_text(encoding="utf-8")
    assert all(word in output and word in page for word in ("asynplex", "qs22", "optimal"))


def lists_a_scalar_loop(output):
    assert "apply_pivots" in output and "rotqby" in output and "cycles" in output


def gains_from_a_second_buffer_and_a_third(_):
    one, two, three = load_sweep("buffers").to_dataframe().solving_cycles
    assert one > 1.5 * two and two > 1.1 * three


def is_limited_by_memory_until_pivots_are_held_back(_):
    runs = load_sweep("scaling").to_dataframe().set_index(["block", "spes"])
    assert runs.speedup[1, 8] < 4 and runs.bottleneck[1, 8] == "memory"
    assert runs.speedup[16, 8] > 6 and runs.speedup_with_startup[16, 8] < 2


CLAIMS = {
    "solve example:foundry --spes 8": solves_and_accounts_for_the_cycles,
    "solve example:workshop": logs_each_pivot_and_stores_the_answer,
    "solve example:foundry --method": reports_on_another_method_and_machine,
    "kernel": lists_a_scalar_loop,
    "sweep triad": gains_from_a_second_buffer_and_a_third,
    "sweep dense": is_limited_by_memory_until_pivots_are_held_back,
}
"""The check of each command, by the words that it begins with."""


@pytest.mark.parametrize("start", CLAIMS)
def test_a_command_does_what_the_readme_says(cellsim, tmp_path, monkeypatch, start):
    (command,) = [command for command in COMMANDS if command.startswith(f"cellsim {start}")]
    monkeypatch.chdir(tmp_path)
    # The guide's test draws the plots, which take most of a small sweep's time.
    quickly = ["--no-plots", "--workers", "1"] if start.startswith("sweep") else []
    status, output, _ = cellsim(*shlex.split(command, comments=True)[1:], *quickly)
    assert status == 0
    CLAIMS[start](output)


def test_no_command_of_the_readme_lacks_a_check():
    assert len(COMMANDS) == len(CLAIMS)


def test_the_demo_shows_a_solution_scaling_and_triple_buffering_on_one_screen(tmp_path, capsys):
    script = re.search(r"^demo:.*\n\t\S+python (\S+)$", (ROOT / "Makefile").read_text(), re.MULTILINE)[1]
    runpy.run_path(str(ROOT / script))["main"](tmp_path / "demo.html")
    output = capsys.readouterr().out
    assert len(output.splitlines()) < 24
    solution, scaling, buffering, report = output.split("\n\n")
    assert "It is optimal" in solution and "its duals close the gap" in solution
    rows = [line.split() for line in scaling.splitlines()[3:]]
    assert all(float(row[2]) > 0.7 * int(row[0]) for row in rows) and float(rows[-1][4]) > 2
    _, two, three = (float(line.split()[2]) for line in buffering.splitlines()[3:])
    assert two > 1.5 and three > 1.1 * two
    assert str(tmp_path / "demo.html") in report
    assert "spe7" in (tmp_path / "demo.html").read_text(encoding="utf-8")
