"""The assumed parameters that a report names, with `sensitivity` as their judge."""

import html
import re
import shlex

import pytest

import cellsim as simulator
from cellsim.analysis.assumptions import leaned_on
from cellsim.machine import load_machine
from solvers import solve

PROBLEM = "dense:16x24"
CASES = {
    "messages": (PROBLEM, {"spes": 2, "protocol": "mailbox", "mailboxes": "syscall", "max_iterations": 3}),
    "the PPE alone": (PROBLEM, {"spes": 0, "max_iterations": 3}),
    "memory": ("triad", {"spes": 4, "size": 8192}),
}
ABSENT = {
    "messages": {"bus.hop", "spe.stack", "ppe.thread_gain", "chip.timebase"},
    "the PPE alone": {"ppe.spe_start", "ppe.mmio_read", "spe.control", "mfc.command_interval"},
    "memory": {"ppe.system_call", "ppu.branch_miss", "ppu.load_hit_store"},
}


@pytest.mark.parametrize("case", CASES)
def test_the_counters_name_each_parameter_that_a_trial_finds(case):
    subject, options = CASES[case]
    run = solve(subject, **options)._run if subject == PROBLEM else simulator.run(subject, **options)
    named = set(leaned_on(run, load_machine("cell")))
    measured = set(simulator.sensitivity(subject, workers=0, **options).record["leans_on"])
    assert measured and measured <= named
    assert not named & ABSENT[case]
    assert ("ppe.spe_start" in named) == bool(options["spes"])


@pytest.mark.parametrize(
    ("command", "words"),
    [("solve", ["example:foundry", "--max-iterations", "2"]), ("run", ["triad", "--size", "4096"])],
)
def test_the_report_gives_values_ranges_and_the_command(cellsim, tmp_path, command, words):
    words = [*words, "--spes", "2", "--set", "ppe.spe_start=500.5"]
    cellsim(command, *words, "--report", tmp_path / "run.html")
    page = (tmp_path / "run.html").read_text(encoding="utf-8")
    section = re.search(r'<section id="assumptions">.*?</section>', page, re.DOTALL)[0]
    shown, folded = (
        [html.unescape(cell).strip() for cell in re.findall(r"<td.*?>(.*?)</td>", part, re.DOTALL)]
        for part in section.split("<details>")
    )
    assert shown[1:3] == ["start-up", "ppe.spe_start, ppe.spe_stop"] and len(shown) <= 4 * 3
    assert folded[:4] == ["ppe.spe_start", "500.5", "300 to 4000", "us"]
    quoted = shlex.split(html.unescape(re.search(r"<code>(.*)</code>", section)[1]))
    assert quoted[:3] == ["cellsim", "sensitivity", words[0]] and sorted(quoted[2:]) == sorted(words)
