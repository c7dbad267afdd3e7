"""Compare the host's time for an iteration of each method in this checkout and in another, such as a release.

Each checkout solves in a process of its own. The two take turns, so that other work on the host disturbs both
alike. A time is the least processor time of `solve` over the repeats, for a problem that has been read and
with kernels that have been compiled. It includes scaling and checking.
"""

import argparse
import json
import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from statistics import geometric_mean

from page import table
from runs import ROOT, MissingFilesError, Options, Reference, Size, host, named, progress, way

WAYS = "asynplex:8 pami:8 sip:8 dual:8 dual:0 two-processor:2 two-processor:0 revised:1 revised:0 standard:8"
SETTINGS: dict[str, Options] = {"default": {}, "on": {"check_races": True}, "off": {"check_races": False}}
"""The settings of the race checker, each of which is given to both checkouts."""
_QUICK_STRIDE = 8
_QUICK_ITERATIONS = 200
_WARMING_ITERATIONS = 20

# This uses only what every release has had.
_SOLVER = """
import functools, json, sys, time
import solvers
load = functools.lru_cache(1)(solvers.load)
print(json.dumps(solvers.__file__), flush=True)
for line in sys.stdin:
    path, options = json.loads(line)
    problem = load(path)
    started = time.process_time()
    iterations = solvers.solve(problem, **options).iterations
    print(json.dumps((time.process_time() - started) / max(iterations, 1)), flush=True)
"""


class Checkout:
    """A process that solves with the code in one folder."""

    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self._folder = folder = folder.resolve()
        process = subprocess.Popen(
            [sys.executable, "-c", _SOLVER],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1"},
        )
        stack.enter_context(process)
        assert process.stdin and process.stdout
        self._requests = process.stdin
        self._answers = process.stdout
        if Path(json.loads(self._answer())).resolve().parents[1] != folder:
            raise SystemExit(f"{folder} is not a checkout of this project")

    def seconds(self, problem: Reference, options: Options) -> float:
        """The processor time of one solve, divided by its iterations."""
        print(json.dumps([str(problem.path.resolve()), options]), file=self._requests, flush=True)
        return float(self._answer())

    def _answer(self) -> str:
        if line := self._answers.readline():
            return line
        raise SystemExit(f"the solver in {self._folder} has failed")


def best_times(pair: list[Checkout], problem: Reference, options: Options, repeats: int) -> list[float]:
    """Each checkout's least time for an iteration. A repeat that compiles a kernel is not the least."""
    for checkout in pair:
        checkout.seconds(problem, options | {"max_iterations": _WARMING_ITERATIONS})
    times = [[checkout.seconds(problem, options) for checkout in pair] for _ in range(repeats)]
    ours, theirs = map(min, zip(*times, strict=True))
    progress(
        f"  {problem.name} {options}: {1e6 * ours:,.0f} over {1e6 * theirs:,.0f} µs, {ours / theirs:.2f}"
    )
    return [ours, theirs]


def compare(pair: list[Checkout], problems: list[Reference], options: Options, repeats: int) -> list[str]:
    """A row's figures: the two mean times, their ratio, and the largest ratio on any problem."""
    times = {problem.name: best_times(pair, problem, options, repeats) for problem in problems}
    ours, theirs = map(geometric_mean, zip(*times.values(), strict=True))
    largest, name = max((mine / other, name) for name, (mine, other) in times.items())
    return [f"{1e6 * ours:,.0f}", f"{1e6 * theirs:,.0f}", f"{ours / theirs:.2f}", f"{largest:.2f} ({name})"]


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("other", type=Path, help="the folder of the other checkout")
    parser.add_argument("--ways", nargs="+", default=WAYS.split(), metavar="METHOD:SPES", help=f"({WAYS})")
    parser.add_argument("--problems", nargs="+", metavar="NAME", help="(Netlib's of up to 1,000 rows)")
    parser.add_argument("--races", nargs="+", default=list(SETTINGS), choices=SETTINGS, help="(all three)")
    parser.add_argument("--iterations", type=int, help="stop each solve after so many (no limit)")
    parser.add_argument("--repeats", type=int, default=3, help="(3)")
    parser.add_argument(
        "--quick",
        action="store_true",
        help=f"every {_QUICK_STRIDE}th problem by rows, for {_QUICK_ITERATIONS} iterations",
    )
    asked = parser.parse_args()
    if not asked.other.is_dir():
        parser.error(f"there is no folder {asked.other}")
    return asked


def main() -> None:
    asked = _arguments()
    try:
        problems = named(*asked.problems) if asked.problems else Size(rows=1000).problems("optimal")
    except MissingFilesError as error:
        raise SystemExit(str(error)) from None
    if asked.quick:
        problems = (
            sorted(problems, key=lambda each: each.rows)[_QUICK_STRIDE // 2 :: _QUICK_STRIDE] or problems
        )
    limit = asked.iterations or (_QUICK_ITERATIONS if asked.quick else None)
    computer = host()
    rows = []
    with ExitStack() as stack:
        pair = [Checkout(ROOT, stack), Checkout(asked.other, stack)]
        for words in asked.ways:
            method, _, spes = words.partition(":")
            for setting in asked.races:
                options = way(method, int(spes or 8), max_iterations=limit, **SETTINGS[setting])
                rows.append([words, setting, *compare(pair, problems, options, asked.repeats)])
    length = f"for at most {limit:,} iterations" if limit else "to the end"
    print(f"The geometric mean over {len(problems)} problems, solved {length}, best of {asked.repeats}.")
    print(computer, end="\n\n")
    print(table(("Method and SPEs", "Race checker", "This, µs", "Other, µs", "Ratio", "Largest ratio"), rows))


if __name__ == "__main__":
    main()
