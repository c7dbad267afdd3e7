"""Whether the public problems read to their known sizes, and the readers' time and memory.

    python benchmarks/reading.py [sizes] [speed] [growth]

Times are processor time, and are given as ratios within one run. The exit status is 1 if a check fails.
"""

import csv
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import highspy
import numpy as np
from common import DATA, references, show

from solvers.lp import Problem, SparseMatrix, load, write_problem

FORMATS = ("mps", "lp")
SLOWEST = 5.0  # times HiGHS's time
STEEPEST = 1.5  # times the cost of a nonzero in the smallest file
COPIES = (1, 3, 9)  # ten copies have more columns than the readers' limit

# In a process of its own, for the peak memory. Linux keeps getrusage's peak across exec, but not VmHWM.
MEASURE = """
import re, sys, time
from solvers.lp import load
def peak():
    return 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
before, start = peak(), time.process_time()
problem = load(sys.argv[1])
print([len(problem.matrix.values), time.process_time() - start, peak() - before])
"""


def sizes(_: Path) -> bool:
    paths = {(one.set, one.name): one.path for one in references("netlib", "infeasible", "kennington")}
    counts: dict[str, list[int]] = {}
    for row in csv.DictReader((DATA / "reference.csv").read_text().splitlines()):
        problem = load(paths[row["set"], row["name"]])
        found = [*problem.shape, len(problem.matrix.values), problem.offset]
        expected = [float(row[key]) for key in ("rows", "cols", "nonzeros", "objective_constant")]
        if found != expected:
            print(f"{row['name']}: read {found}, expected {expected}")
        counts.setdefault(row["set"], []).append(found == expected)
    rows = [[name, len(right), sum(right)] for name, right in counts.items()]
    show("Rows, columns, nonzeros and constant", ["set", "files", "right"], rows)
    return all(map(all, counts.values()))


def speed(folder: Path) -> bool:
    """osa-30 as distributed, and as we and HiGHS write it. Each time is the least of five, taken in turn."""
    problem, highs = load(osa()), highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(osa()))
    paths = [osa()]
    for kind in FORMATS:
        paths += [folder / f"ours.{kind}", folder / f"highs.{kind}"]
        write_problem(problem, paths[-2])
        highs.writeModel(str(paths[-1]))
    ratios = []
    for path in paths:
        times = np.array([[seconds(read, str(path)) for read in (load, highs.readModel)] for _ in range(5)])
        assert (highs.getNumRow(), highs.getNumCol()) == problem.shape
        ratios.append(times[:, 0].min() / times[:, 1].min())
    rows = [[path.name, f"{ratio:.1f}"] for path, ratio in zip(paths, ratios, strict=True)]
    show("Reading osa-30", ["file", "time / HiGHS's"], rows)
    return max(ratios) <= SLOWEST


def growth(folder: Path) -> bool:
    problem, rows, steepest = load(osa()), [], 0.0
    for kind in FORMATS:
        first = None
        for copies in COPIES:
            path = folder / f"copies.{kind}"
            write_problem(repeated(problem, copies), path)
            run = subprocess.run([sys.executable, "-c", MEASURE, path], capture_output=True, check=True)
            nonzeros, *costs = json.loads(run.stdout)
            each = np.array(costs) / nonzeros
            first = each if first is None else first
            steepest = max(steepest, *(each / first))
            rows.append(
                [kind, copies, path.stat().st_size >> 20, f"{each[0] / first[0]:.2f}", f"{each[1]:.0f}"]
            )
    header = ["format", "copies", "MiB", "time a nonzero / first", "peak bytes a nonzero"]
    show("Copies of osa-30 along the diagonal", header, rows)
    return steepest <= STEEPEST


def osa() -> Path:
    return next(one.path for one in references("kennington") if one.name == "osa-30")


def seconds(read: Callable[[str], object], path: str) -> float:
    start = time.process_time()
    read(path)
    return time.process_time() - start


def repeated(problem: Problem, copies: int) -> Problem:
    (height, width), matrix = problem.shape, problem.matrix
    return Problem(
        name=problem.name,
        row_names=tuple(f"{name}_{k}" for k in range(copies) for name in problem.row_names),
        column_names=tuple(f"{name}_{k}" for k in range(copies) for name in problem.column_names),
        matrix=SparseMatrix(
            (height * copies, width * copies),
            np.concatenate([[0], np.cumsum(np.tile(np.diff(matrix.starts), copies))]),
            np.concatenate([matrix.rows + k * height for k in range(copies)]),
            np.tile(matrix.values, copies),
        ),
        offset=problem.offset,
        maximise=problem.maximise,
        **{
            field: np.tile(getattr(problem, field), copies)
            for field in ("cost", "row_lower", "row_upper", "lower", "upper")
        },
    )


if __name__ == "__main__":
    parts = {"sizes": sizes, "speed": speed, "growth": growth}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        missed = [name for name in sys.argv[1:] or parts if not parts[name](Path(scratch))]
    sys.exit(f"Missed: {', '.join(missed)}" if missed else 0)
