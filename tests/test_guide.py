"""The examples of the README and the guide print what the pages quote, and show what the text claims."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
EXAMPLES = runpy.run_path(str(ROOT / "docs" / "tools" / "examples.py"))
README, CHIP, SOLVE, SCALING, BUFFERING, PROGRAM = (
    page.read_text(encoding="utf-8") for page in EXAMPLES["PAGES"]
)


def numbers(pattern, text):
    return [float(number.replace(",", "")) for number in re.findall(pattern, text, re.MULTILINE)]


@pytest.mark.parametrize("page", EXAMPLES["PAGES"], ids=lambda page: page.stem)
def test_a_page_quotes_what_its_examples_print(page, tmp_path):
    text = page.read_text(encoding="utf-8")
    assert "```console\n$ " in text
    assert EXAMPLES["run_page"](page, tmp_path) == text, "`make examples` rewrites the output"
    for name in re.findall(r"`(\w+/\w+\.png)`", text):
        assert (tmp_path / name).is_file()


def test_the_readme_draws_the_plot_that_the_guide_explains():
    sweep = re.search(r"^cellsim sweep .* --out scaling$", README, re.MULTILINE)[0]
    assert f"$ {sweep}\n" in SCALING


# The first test holds the quoted output to the simulator. The next six hold the prose to that output.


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
    assert 1 < one / eight < 1.3
    speedups = numbers(r"([\d.]+) +\d+% +[\d,]+ +[\d.]+  \w+$", SCALING)
    assert speedups[1] > 1.7 and speedups[3] < 3 and 6 < speedups[7] < 8
    limits = re.findall(r"\d% +[\d,]+ +[\d.]+  (\w+)$", SCALING, re.MULTILINE)
    assert limits == 2 * ["arithmetic"] + 2 * ["memory"] + 4 * ["arithmetic"]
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
    assert 40 < numbers(r"(\d+)% waiting", PROGRAM)[-1] < 60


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
