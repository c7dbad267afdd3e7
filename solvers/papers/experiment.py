"""What an experiment is: what a paper says, what is run here, and how the two are compared."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import geometric_mean
from typing import Any, NamedTuple, Protocol

from cellsim.analysis.spread import Spread
from solvers import Result

SEEDS = (1, 2, 3)
"""The timing seeds of a run whose path depends on timing."""

Row = dict[str, Any]
"""Figures by their column's key. The keys of a paper's own figures begin with `paper`."""
Rows = Sequence[Row]


class Solve(Protocol):
    """Solves one of an experiment's problems with these options. A run without an answer is an error."""

    def __call__(self, **options: Any) -> Result: ...


class Judgement(NamedTuple):
    """Whether a claim holds here, and the figures that show it."""

    holds: bool | None
    """None if the rows cannot decide it."""
    evidence: str


@dataclass(frozen=True)
class Claim:
    """One finding of a paper."""

    says: str
    """What the paper states, in our words."""
    test: str
    """What our figures must show to agree."""
    judge: Callable[[Rows], Judgement]
    """The function that applies the test. It is given at least one row."""


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """One figure or table of a paper, and the runs that correspond to it."""

    name: str
    title: str
    source: str
    analogue: bool = False
    """Whether we run something like the paper's experiment, rather than the experiment itself."""
    setup: str
    """What is run here, and what the columns mean."""
    differences: tuple[str, ...]
    """How the machines and the programs differ."""
    problems: tuple[str, ...]
    """Each problem is a generator or the name of a public file."""
    long_problems: tuple[str, ...] = ()
    measure: Callable[[str, Solve], list[Row]]
    """The function that gives the rows for the named problem."""
    columns: Mapping[str, tuple[str, str]]
    """The heading and format of each key that is printed."""
    claims: tuple[Claim, ...]


def is_generated(problem: str) -> bool:
    """Whether a problem comes from a generator, such as `dense:8x8`, and so needs no file."""
    return ":" in problem


def solving_cycles(result: Result) -> int:
    """The cycles without starting and stopping SPEs."""
    assert result.cycles is not None and result.startup_cycles is not None
    return result.cycles - result.startup_cycles


def median_run(solve: Solve, **options: Any) -> tuple[Result, Spread]:
    """Solve on each timing seed. Give the run with the median time, and the spread of the solving cycles."""
    runs = [solve(timing_seed=seed, **options) for seed in SEEDS]
    cycles = [solving_cycles(run) for run in runs]
    spread = Spread.of(cycles)
    return runs[cycles.index(int(spread.median))], spread


def column(rows: Iterable[Row], key: str) -> list[float]:
    """One figure from each row."""
    return [row[key] for row in rows]


def mean(rows: Rows, key: str) -> float:
    """The geometric mean of a column."""
    return geometric_mean(column(rows, key))


def format_mean(rows: Rows, key: str) -> str:
    """The mean of a column of medians, with the means of the `fastest` and of the `slowest` seeds."""
    return (
        f"{mean(rows, key):.2f} ({mean(rows, 'fastest'):.2f} to {mean(rows, 'slowest'):.2f} over the seeds)"
    )


def near(ours: float, printed: float) -> bool:
    """Whether a speed-up is within a quarter of a paper's, and on the same side of 1."""
    return abs(ours / printed - 1) <= 0.25 and (ours > 1) == (printed > 1)


def format_range(values: Iterable[float], form: str = ".2f") -> str:
    """The least and the largest value, as in "1.68 to 2.79"."""
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(format(value, form) for value in (ordered[0], ordered[-1])))


def on_every(rows: Rows, holds: Callable[[Row], bool], figures: str) -> Judgement:
    """Whether something holds for each row. The evidence is `figures` and the problems where it fails."""
    failures = list(dict.fromkeys(row["problem"] for row in rows if not holds(row)))
    if not failures:
        return Judgement(True, figures)
    everywhere = len(failures) > 1 and len(failures) == len({row["problem"] for row in rows})
    where = "every problem" if everywhere else ", ".join(failures)
    return Judgement(False, f"{figures}; it fails on {where}")
