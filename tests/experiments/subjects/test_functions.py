"""Workloads from Python, and how they reach a worker."""

import linecache
import math
import pickle
import subprocess
import sys
import threading

import pytest

import cellsim
from cellsim.analysis.rows import flat_rows
from cellsim.chip import Chip
from cellsim.experiments.subjects.lookup import workload_of
from tests.experiments.sweeps.test_resuming import essence

CELL = """
import dataclasses, functools
from cellsim.kernels import Vector, kernel

Row = Vector
FACTOR = 3.0
NAMES = {"a", "b", "c"}

@dataclasses.dataclass
class Shape:
    length: int = 64

@functools.cache
def length():
    return Shape().length + len(NAMES) - 3

@kernel
def times(value: float) -> float:
    return FACTOR * value

@kernel(unroll=2)
def fill(x: Row) -> None:
    for i in range(x.shape[0]):
        x[i] = times(2.0)

def filled(chip, repeats: int = 1):
    x = chip.memory.alloc("x", length())
    async def main(ppe):
        for _ in range(repeats):
            await ppe.run(fill, x)
    return chip.run(main).with_metrics(total=chip.read(x).sum())
"""


def in_a_cell(text, name="<cell 1>"):
    """Define the workload as a notebook does: in `__main__`, with its text known only to `linecache`."""
    linecache.cache[name] = (len(text), None, text.splitlines(keepends=True), name)
    scope = {"__name__": "__main__"}
    exec(compile(text, name, "exec"), scope)
    return scope["filled"]


async def nothing(ppe):
    pass


def test_the_manuals_python_runs(manual_code, mine, tmp_path):
    sys.path.insert(0, str(tmp_path))
    scope = {}
    exec(next(code for code in manual_code if "cellsim.sweep" in code), scope)
    assert scope["best"] == {"spes": 2, "chunk": 2048}
    assert scope["frame"]["solving_cycles"].tolist()[2:] == [run.net_cycles for run in scope["runs"][:2]]


def test_a_function_of_a_notebook_is_swept_with_all_that_it_refers_to():
    filled = in_a_cell(CELL)
    (record,) = cellsim.sweep(filled, repeats=2, workers=1)
    assert record["metrics"] == {"total": 64 * 3.0 * 2.0}
    assert essence(record) == essence(cellsim.run(filled, repeats=2).to_dict())


def test_dask_workers_need_neither_the_file_nor_its_neighbour(mine, tmp_path):
    distributed = pytest.importorskip("distributed", reason="the extra `cluster` is not installed")
    (tmp_path / "helper.py").write_text(CELL)
    mine.write_text("import helper\ndef twice(chip, n: int = 1):\n    return helper.filled(chip, 2 * n)\n")
    workload = workload_of("mine.py:twice")
    expected = cellsim.run(workload).to_dict()
    mine.unlink()
    (tmp_path / "helper.py").unlink()
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, local_directory=str(tmp_path), **addresses) as cluster:
        (record,) = cellsim.sweep(workload, scheduler=cluster.scheduler_address)
    assert essence(record) == essence(expected)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("FACTOR = 3.0", "FACTOR = 4.0"),
        ("times(2.0)", "times(2.5)"),
        ("unroll=2", "unroll=4"),
        ("int = 64", "int = 32"),
        ("- 3", "- 2"),
        ('"c"', '"d"'),
        ("range(repeats)", "range(repeats + 1)"),
    ],
)
def test_an_edit_to_anything_that_it_refers_to_makes_another_workload(old, new):
    def identity(text, name):
        return workload_of(in_a_cell(text, name)).identity

    assert (
        identity(CELL, "<cell 1>")
        == identity("\n" + CELL, "<cell 2>")
        != identity(CELL.replace(old, new), "<cell 3>")
    )


def test_the_identity_is_the_same_in_another_process_and_after_a_run(mine):
    mine.write_text(CELL)
    code = "from cellsim.experiments.subjects.lookup import *; print(workload_of('mine.py:filled').identity)"
    there = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    workload = workload_of("mine.py:filled")
    cellsim.run(workload)
    assert there.strip() == workload.identity == pickle.loads(pickle.dumps(workload)).identity


def test_a_global_that_cannot_travel_is_refused_before_a_sweep_begins():
    lock = threading.Lock()

    def locked(chip):
        with lock:
            return chip.run(nothing)

    assert cellsim.run(locked).status == "finished"
    with pytest.raises(cellsim.InputError, match="cannot be sent to a worker"):
        cellsim.sweep(locked)


def test_options_are_checked_and_recorded():
    def odd(chip, spes=8, cycles=5, limit=math.inf, label: str | None = None):
        return chip.run(nothing).with_metrics(limit=limit, spes=spes)

    record = cellsim.run(odd, machine="ps3").to_dict()
    assert record["metrics"] == {"limit": None, "spes": 6} and record["config"]["limit"] is None
    assert essence(cellsim.run(odd, **record["config"]).to_dict()) == essence(record)
    (row,) = flat_rows([record])
    assert (row["cycles"], row["option.cycles"]) == (record["cycles"], 5)
    with pytest.raises(cellsim.InputError, match="the nearest is cycles"):
        cellsim.run(odd, cycels=1)
    with pytest.raises(cellsim.InputError, match="--cycles must be a whole number"):
        cellsim.run(odd, cycles=1.5)


def test_the_runs_of_a_bare_chip_are_plotted_and_compared(manual_code):
    linecache.cache["<mine>"] = (0, None, manual_code[0].splitlines(keepends=True), "<mine>")
    scope = {}
    exec(compile(manual_code[0], "<mine>", "exec"), scope)
    runs = [scope["double"](Chip(), spes) for spes in (1, 2, 4)]
    line = cellsim.plot(runs, "metrics").axes[0].lines[0]
    assert list(line.get_xdata()) == [1, 2, 4]
    assert list(line.get_ydata()) == [run.metrics["gb_per_second"] for run in runs]
    assert cellsim.compare(runs[0], runs[1])["speedup"] == pytest.approx(
        runs[0].net_cycles / runs[1].net_cycles
    )
    roofs = [text.get_text() for text in cellsim.plot(runs, "roofline").axes[0].texts]
    assert "4 SPEs, single: 102 GFLOP/s" in roofs  # 4 x 3.2 GHz x 8, since the kernel's data is float32.
