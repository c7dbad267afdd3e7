"""What the sections share: the public problems, and solves that are made once and spread over the cores."""

import csv
import math
import os
import platform
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import loky
import psutil

from solvers import Problem, Result, solve
from solvers.lp import disguise, load

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT))  # for the tests' oracle and generators
DATA = Path(os.environ.get("CELLSIM_LP_DATA", ROOT.parent / "shared" / "lp"))
TOLERANCE = 1e-6
SEEDS = (None, 1, 2)
"""The timing seeds of a run whose path depends on timing. Other sections share the run without one."""
THREE_RUNS = "three runs, one without a timing seed and two with one"

T = TypeVar("T")


class Scope(Enum):
    """How much is measured. The value is the command's flag."""

    QUICK = "--quick"
    USUAL = ""
    LONG = "--long"

    def pick(self, quick: T, usual: T, long: T | None = None) -> T:
        """The setting for this scope. The long one is the usual one unless it is given."""
        if self is Scope.QUICK:
            return quick
        return long if self is Scope.LONG and long is not None else usual


class MissingFilesError(Exception):
    """A section needs public files that are absent."""


@dataclass(frozen=True)
class Reference:
    """A public problem and its known answer."""

    set: str
    name: str
    rows: int
    columns: int
    nonzeros: int
    status: str
    objective: float | None

    @property
    def path(self) -> Path:
        for path in (DATA / self.set).glob(f"{self.name}.mps*"):
            return path
        raise MissingFilesError(f"{self.set}/{self.name} is absent")

    def agrees(self, result: Result) -> bool:
        """Whether the result has the same status and, within the tolerance, the same objective."""
        if self.objective is None or result.objective is None:
            return result.status == self.status
        return abs(result.objective - self.objective) <= TOLERANCE * max(1.0, abs(self.objective))


@dataclass(frozen=True)
class Size:
    """A rule that chooses public problems by their size."""

    rows: float = math.inf
    nonzeros: float = math.inf
    least_rows: int = 0
    least_aspect: int = 0
    """The least number of columns for each row."""

    def __str__(self) -> str:
        limits = {
            f"at least {self.least_rows:,} rows": self.least_rows,
            f"at least {self.least_aspect} columns a row": self.least_aspect,
            f"at most {self.rows:,} rows": self.rows,
            f"at most {self.nonzeros:,} nonzeros": self.nonzeros,
        }
        stated = [words for words, limit in limits.items() if 0 < limit < math.inf]
        if len(stated) < 2:
            return stated[0] if stated else "any number of rows"
        return f"{', '.join(stated[:-1])} and {stated[-1]}"

    def problems(self, status: str | None = None) -> list[Reference]:
        """The public problems of this size, or those of them that have this status."""
        chosen = [
            each
            for each in references()
            if self.least_rows <= each.rows <= self.rows
            and each.nonzeros <= self.nonzeros
            and each.columns >= self.least_aspect * each.rows
            and status in (None, each.status)
        ]
        if not chosen:
            raise MissingFilesError(f"there is no problem with {self}")
        return chosen


@cache
def references() -> list[Reference]:
    """All the public problems."""
    if not (DATA / "reference.csv").is_file():
        raise MissingFilesError("the public LP files are absent: set CELLSIM_LP_DATA to their folder")
    with (DATA / "reference.csv").open(newline="") as file:
        return [
            Reference(
                row["set"],
                row["name"],
                *(int(row[key]) for key in ("rows", "cols", "nonzeros")),
                row["status"],
                float(row["objective"]) if row["objective"] else None,
            )
            for row in csv.DictReader(file)
        ]


def named(*names: str) -> list[Reference]:
    """The problems that a paper names."""
    found = {each.name: each for each in references() if each.status == "optimal"}
    if absent := [name for name in names if name not in found]:
        raise MissingFilesError(f"{', '.join(absent)} must be among the public problems")
    return [found[name] for name in names]


Source = Reference | str
"""A public problem, or whatever `cellsim solve` takes."""
Options = dict[str, Any]
"""The keywords of `solve`. With `disguise`, a seed, the rows and columns are first shuffled and rescaled."""

_results: dict[tuple[Source, str], Result] = {}


def way(method: str, spes: int, **options: Any) -> Options:
    return {"method": method, "spes": spes} | options


def seeded(options: Options) -> list[Options]:
    """The options of a run on each of the `SEEDS`. They differ only if its path depends on timing."""
    varies = options["method"] in ("two-processor", "asynplex")
    return [options | {"timing_seed": seed} if seed and varies else options for seed in SEEDS]


def read(source: Source) -> Problem:
    return load(source.path if isinstance(source, Reference) else source)


def progress(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def in_parallel(function: Callable[..., T], *arguments: Iterable[Any]) -> list[T]:
    """As `map`, on all the cores. It is for figures that do not depend on the host."""
    return list(loky.get_reusable_executor(timeout=600).map(function, *arguments))


def solve_all(sources: Sequence[Source], ways: Sequence[Options]) -> list[list[Result]]:
    """For each set of options, the result on each problem. No solve is made twice, even by two sections."""

    def key(source: Source, options: Options) -> tuple[Source, str]:
        return source, repr(sorted(options.items()))

    wanted = {key(source, options): (source, options) for source in sources for options in ways}
    new = [each for each in wanted if each not in _results]
    new.sort(key=lambda each: -getattr(each[0], "nonzeros", math.inf))  # so that the cores finish together
    _results.update(zip(new, in_parallel(_solve, [wanted[each] for each in new]), strict=True))
    return [[_results[key(source, options)] for source in sources] for options in ways]


def solve_to_optimum(sources: Sequence[Source], ways: Sequence[Options]) -> list[list[Result]]:
    """As `solve_all`, for cycles that mean nothing unless every run found the optimum."""
    results = solve_all(sources, ways)
    for options, row in zip(ways, results, strict=True):
        for source, result in zip(sources, row, strict=True):
            if result.status != "optimal" or (isinstance(source, Reference) and not source.agrees(result)):
                raise RuntimeError(f"{result.problem} with {options}: {result.status}, {result.objective}")
    return results


def _solve(job: tuple[Source, Options]) -> Result:
    source, options = job
    keywords = dict(options)
    problem = read(source)
    if seed := keywords.pop("disguise", None):
        problem = disguise(problem, seed)
    result = solve(problem, **keywords)
    progress(f"  {result.problem} {options}: {result.status}, {result.host_seconds:.1f} s")
    bulk = ("x", "reduced_costs", "activities", "duals", "basis", "history", "_model")
    return replace(result, **dict.fromkeys(bulk))


def solving_cycles(result: Result) -> int:
    """The cycles without start-up."""
    return result.cycles - result.startup_cycles


def host() -> str:
    """Sentences about the computer that runs the benchmarks, for a section that gives host times."""
    details = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", details.read_text()) if details.exists() else None
    processor = model[1] if model else platform.machine()
    return (
        f"The host has {loky.cpu_count()} cores of {processor}, with {platform.system()} and Python "
        f"{platform.python_version()}. Other work kept it {psutil.cpu_percent(interval=1):.0f}% busy just "
        "before."
    )
