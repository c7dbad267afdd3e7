import re
import subprocess
import sys
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[1] / "docs" / "tutorial.md").read_text()
*STEPS, WITH_STREAM = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
PROGRAM = "".join(STEPS)


def run(tmp_path, program):
    (tmp_path / "saxpy.py").write_text(program)
    return subprocess.run([sys.executable, "saxpy.py"], cwd=tmp_path, capture_output=True, text=True)


def test_the_program_is_short_and_prints_what_the_page_says(tmp_path):
    assert len(PROGRAM.splitlines()) < 60
    done = run(tmp_path, PROGRAM)
    assert done.returncode == 0, done.stderr
    assert done.stdout == re.search(r"```text\n(.*?)```", PAGE, re.DOTALL)[1]


def test_the_stream_can_replace_the_worker(tmp_path):
    done = run(tmp_path, STEPS[0] + WITH_STREAM + STEPS[2] + STEPS[3])
    assert done.returncode == 0, done.stderr
    one, _, three = (int(count.replace(",", "")) for count in re.findall(r"([\d,]+) cycles", done.stdout))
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
    assert error in run(tmp_path, PROGRAM.replace(old, new)).stderr
