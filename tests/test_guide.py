"""The examples of the README and the guide print what the pages quote, and show what the text claims."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from solvers import solve

ROOT = Path(__file__).parents[1]
EXAMPLES = runpy.run_path(str(ROOT / "docs" / "tools" / "examples.py"))
README, CHIP, SOLVE, SCALING, BUFFERING, PROGRAM, WRITE_UP = (
    page.read_text(encoding="utf-8") for page in EXAMPLES["PAGES"]
)


def numbers(pattern, text):
    return [float(number.replace(",", "")) for number in re.findall(pattern, text, re.MULTILINE)]


@pytest.mark.parametrize("page", EXAMPLES["PAGES"], ids=lambda page: page.stem)
def test_a_page_quotes_what_its_examples_print(page, tmp_path):
    text = page.read_text(encoding="utf-8")
    assert "```console\n$ " in text
    assert EXAMPLES["run_page"](page, tmp_path) == text, "`make examples` rewrites the output"
    for name in re.findall(r"`(\w+/\w+\.(?:png|pdf|tex))`", text):
        assert (tmp_path / name).is_file()
    for name in re.findall(r"--size column --out (\S+)", text):
        pdf = (tmp_path / name).read_bytes()
        assert b"/MediaBox [ 0 0 244.8 " in pdf and b"/Type3" not in pdf
    for name in re.findall(r"--format latex > (\S+)", text):
        assert (tmp_path / name).read_text(encoding="utf-8").startswith("\\begin{tabular}")


def test_the_readme_draws_the_plot_that_the_guide_explains():
    sweep = re.search(r"^cellsim sweep .* --out scaling$", README, re.MULTILINE)[0]
    assert f"$ {sweep}\n" in SCALING


# The first test holds the quoted output to the simulator. The next ones hold the prose to that output.


def test_large_transfers_are_faster_and_the_spes_share_memory():
    small, large, shared = numbers(r"^([\d.]+) GB/s in all", CHIP)
    assert 10 * small < large < shared < 25.6 < 2 * large


def test_the_first_solve_is_mostly_start_up_and_its_causes_are_explained():
    (whole,) = numbers(r"^simulated .* ([\d,]+) cycles", SOLVE)
    (solving,) = numbers(r"^solving +([\d,]+)", SOLVE)
    assert solving < whole / 50
    assert numbers(r"^mailbox_wait +([\d.]+)", SOLVE)[0] > 90
    table = re.search(r"% of solving.*?\n-.*?\n(.*?)```", SOLVE, re.DOTALL)[1]
    assert [line for line in table.splitlines() if f"`{line.split()[0]}`" not in SOLVE] == []
    assert "largest changes are in the cause double_stall (-" in SOLVE


def test_memory_limits_the_scaling_until_pivots_are_held_back():
    one, eight = numbers(r"^solving +([\d,]+)", SCALING)
    assert one <= eight < 1.1 * one
    speedups = numbers(r"([\d.]+) +\d+% +[\d,]+ +[\d.]+  \w+$", SCALING)
    assert speedups[1] > 1.7 and speedups[3] < 3 and 6 < speedups[7] < 8
    limits = re.findall(r"\d% +[\d,]+ +[\d.]+  (\w+)$", SCALING, re.MULTILINE)
    assert limits == 2 * ["arithmetic"] + 2 * ["memory"] + 4 * ["arithmetic"]
    solving = numbers(r"iteration_limit +32 +([\d,]+)", SCALING)
    assert solving[0] / solving[4] == pytest.approx(1.2, abs=0.05)
    assert 32 * 262_144 < solving[3] < solving[2] < 1.5 * 32 * 262_144
    assert "The two measures disagree" in SCALING
    bandwidths = re.findall(r"^1?[16] +(\d+) +(\d+)$", SCALING, re.MULTILINE)
    limited, other = (int(slow) / int(fast) for slow, fast in bandwidths)
    assert limited > 1.5 and other < 1.2


def test_a_second_buffer_pays_only_where_there_is_waiting_to_hide():
    one, two, three = numbers(r"iteration_limit +16 +([\d,]+)", BUFFERING)
    assert two / one == pytest.approx(0.75, abs=0.05)
    assert three == pytest.approx(two, rel=0.02)
    assert "largest changes are in the cause dma_wait (-" in BUFFERING
    streamed, *others = numbers(r"^\d SPE.*: ([\d.]+)$", BUFFERING)
    assert streamed > 1.25 and max(others) < 1.15


def test_the_triad_shows_the_three_regimes_of_buffering():
    seconds = numbers(r"second buffer gains ([\d.]+)", BUFFERING)
    thirds = numbers(r"and the third ([\d.]+)$", BUFFERING)
    assert [gain >= 1.1 for gain in seconds] == [True, True, False]
    assert [gain >= 1.1 for gain in thirds] == [True, False, False]


def test_each_buffer_speeds_saxpy_up_but_it_still_waits():
    one, two, three = numbers(r"^buffers \d: ([\d,]+)", PROGRAM)
    assert one > two > 1.03 * three
    assert numbers(r"(\d+)% waiting", PROGRAM)[-1] == pytest.approx(100 * 2 / 3, abs=5)


def test_the_write_up_finds_the_slowdown_by_both_measures():
    alone, one, two, four, eight = numbers(r"iteration_limit +8 +([\d,]+)", WRITE_UP)
    assert alone < two < one < 1.3 * two and two < four and 1.6 < eight / one < 2.4
    totals = numbers(r"([\d,]+) +[\d.]+  -[\d.]+% to", WRITE_UP)
    assert len(totals) == 5 and totals == sorted(totals)
    assert max(numbers(r"[\d.]  -([\d.]+)% to", WRITE_UP) + numbers(r"to \+([\d.]+)%  \w", WRITE_UP)) < 1


def test_the_write_up_blames_the_mailboxes_and_says_what_is_assumed():
    assert numbers(r"^mmio +([\d.]+)", WRITE_UP)[0] > 90
    assert numbers(r"^mailbox_wait +[\d.]+ +([\d.]+)", WRITE_UP)[0] > 80
    assert numbers(r"^dma_wait +[\d.]+ +([\d.]+)", WRITE_UP)[0] < 5
    messages, *others = numbers(r"^[a-z].* [\d,]{5,} +(-?[\d.]+)%$", WRITE_UP)
    assert 40 < messages < 50 and max(others) < 3
    assert "The limit is synchronisation" in WRITE_UP
    assert "leans on ppe.mmio_read" in WRITE_UP and "also leans on ppe.spe_start" in WRITE_UP


def test_what_the_write_up_says_of_the_low_end_and_of_energy():
    options = {"protocol": "mailbox", "precision": "single", "max_iterations": 8}
    alone, _, two, _, eight = numbers(r"iteration_limit +8 +([\d,]+)", WRITE_UP)
    low, saved = re.search(r"^ppe.mmio_read +(\d+) +\d+ +-([\d.]+)%", WRITE_UP, re.MULTILINE).groups()
    assert eight * (1 - float(saved) / 100) > two
    faster = solve("dense:105x103", spes=2, parameters={"ppe.mmio_read": int(low)}, **options)
    assert faster.cycles - faster.startup_cycles < alone

    energies = [solve("dense:105x103", spes=spes, **options).cost.net_energy_joules for spes in (2, 4, 8)]
    assert energies == sorted(energies)


*STEPS, WITH_STREAM = re.findall(r"```python.*?\n(.*?)```", PROGRAM, re.DOTALL)
SAXPY = "".join(STEPS)


def run(tmp_path, program):
    (tmp_path / "saxpy.py").write_text(program)
    return subprocess.run([sys.executable, "saxpy.py"], cwd=tmp_path, capture_output=True, text=True)


def test_the_first_program_is_short():
    assert len(SAXPY.splitlines()) < 60


def test_the_stream_can_replace_the_worker(tmp_path):
    done = run(tmp_path, STEPS[0] + WITH_STREAM + STEPS[2] + STEPS[3])
    assert done.returncode == 0, done.stderr
    one, _, three = numbers(r"([\d,]+) cycles", done.stdout)
    assert three < one


@pytest.mark.parametrize(
    ("old", "new", "error"),
    [
        ("        await spe.wait(slot)\n", "", "RaceError"),
        (", fence=True", "", "RaceError"),
        ("CHUNK = 4096", "CHUNK = 8192", "DmaError"),
    ],
)
def test_the_suggested_mistakes_are_caught(tmp_path, old, new, error):
    assert error in run(tmp_path, SAXPY.replace(old, new)).stderr
