"""The folder of a sweep, with points that are not solves."""

import json
import os
import subprocess
import sys

import pytest

from cellsim import InputError
from cellsim.experiments.sweeps.points import Finished, Point
from cellsim.experiments.sweeps.result import load_sweep
from cellsim.experiments.sweeps.store import open_store
from cellsim.native import cache

BLANK = {"schema": 1, "config": {}, "units": {}, "cycles": None, "startup_cycles": None}


def points(*tasks):
    return [Point(f"id{task}", {"task": task}, task, BLANK) for task in tasks]


def folder(path, *tasks, version="1"):
    return open_store(path, points(*tasks), version)


def fill(path, *tasks):
    with folder(path, *tasks) as store:
        for point in store.missing():
            store.add(point, Finished(BLANK | {"status": "done"}))
    return path / "results.jsonl"


def contents(path):
    return {file.name: file.read_bytes() for file in path.iterdir() if file.name != ".lock"}


def missing(path, *tasks, **options):
    with folder(path, *tasks, **options) as store:
        return [point.task for point in store.missing()]


def test_a_file_cut_at_any_byte_keeps_its_whole_lines(tmp_path):
    path = fill(tmp_path, 1, 2)
    whole = path.read_bytes()
    first = whole.index(b"\n")
    for length in (0, 1, first - 1, first, first + 1, first + 9, len(whole) - 2, len(whole) - 1):
        path.write_bytes(whole[:length])
        assert missing(tmp_path, 1, 2) == [1] * (length < first) + [2] * (length < len(whole) - 1)
        assert fill(tmp_path, 1, 2).read_bytes() == whole
    assert not (tmp_path / "damaged.txt").exists()


def test_a_damaged_line_is_set_aside_and_its_point_is_run_again(tmp_path):
    path = fill(tmp_path, 1, 2, 3)
    first, second, third = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(first + b"\0\0" + second[9:] + third)
    assert missing(tmp_path, 1, 2, 3) == [2]
    assert (tmp_path / "damaged.txt").read_bytes() == b"\0\0" + second[9:]


def test_a_larger_sweep_takes_over_what_is_there(tmp_path):
    fill(tmp_path, 2)
    assert missing(tmp_path, 1, 2, 3) == [1, 3]
    assert load_sweep(tmp_path).missing == 2


def test_results_of_another_sweep_or_version_are_left_as_they_are(tmp_path):
    fill(tmp_path, 1, 2)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"not of this sweep \(1, the first of task 2\)"):
        missing(tmp_path, 1, 3)
    with pytest.raises(InputError, match="version 1 of the code, and this is 2"):
        missing(tmp_path, 1, 2, version="2")
    assert contents(tmp_path) == before


@pytest.mark.parametrize(("name", "key"), [("sweep.json", "format"), ("results.jsonl", "schema")])
def test_a_newer_format_is_refused(tmp_path, name, key):
    fill(tmp_path, 1)
    (tmp_path / name).write_text(json.dumps(json.loads((tmp_path / name).read_text()) | {key: 2}) + "\n")
    before = contents(tmp_path)
    for use in (load_sweep, lambda path: missing(path, 1)):
        with pytest.raises(InputError, match="its format is 2, and this release reads format 1"):
            use(tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["results.csv", "results.jsonl", "scaling.png"])
def test_a_file_of_the_users_is_not_overwritten(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="not a sweep's folder"):
        missing(tmp_path, 1)
    with pytest.raises(InputError, match="this is a file"):
        missing(tmp_path / name, 1)
    assert contents(tmp_path) == {name: b"mine"}


def test_a_folder_has_one_sweep_at_a_time(tmp_path):
    with folder(tmp_path, 1), pytest.raises(InputError, match="another sweep is running"):
        missing(tmp_path, 1)
    assert missing(tmp_path, 1) == [1]


def test_processes_that_miss_one_kernel_together_compile_it_once(tmp_path):
    script = """
import runpy, sys, time
from pathlib import Path
here, cached = Path(sys.argv[1]), runpy.run_path(sys.argv[3])["cached"]
def make():
    while len(list(here.glob("ready*"))) < 2:
        time.sleep(0.01)
    time.sleep(0.3)
    return sys.argv[2].encode()
(here / f"ready{sys.argv[2]}").touch()
print(cached("code", "key", make).decode())
"""
    environment = os.environ | {"CELLSIM_CACHE": str(tmp_path)}
    both = [
        subprocess.Popen(
            [sys.executable, "-c", script, tmp_path, name, cache.__file__],
            env=environment,
            stdout=subprocess.PIPE,
        )
        for name in "ab"
    ]
    assert {each.communicate(timeout=100)[0].strip() for each in both} in ({b"a"}, {b"b"})
