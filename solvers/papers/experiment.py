"""What an experiment is: what a paper says, what is run here, and how the two are compared."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

if TYPE_CHECKING:
    from solvers import Result

Row = dict[str, Any]
"""Figures by their column's key. The keys of a paper's own figures begin with `paper`."""


class Solve(Protocol):
    """Solves one of an experiment's problems with these options. A run without an answer is an error."""

    def __call__(self, **options: Any) -> Result: ...


class Judgement(NamedTuple):
    holds: bool | None
    """None if the rows cannot decide it."""
    evidence: str


@dataclass(frozen=True)
class Claim:
    says: str
    """What the paper states, in our words."""
    test: str
    """What our figures must show to agree."""
    judge: Callable[[Sequence[Row]], Judgement]
    """Applies the test to one row or more."""


@dataclass(frozen=True, kw_only=True)
class Experiment:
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
    """Generators, and the names of public files."""
    long_problems: tuple[str, ...] = ()
    measure: Callable[[str, Solve], list[Row]]
    """The rows for the named problem."""
    columns: Mapping[str, tuple[str, str]]
    """The heading and format of each key that is printed."""
    claims: tuple[Claim, ...]

    def chosen_problems(self, long: bool) -> tuple[str, ...]:
        return self.problems + self.long_problems * long


def is_generated(problem: str) -> bool:
    return ":" in problem


def solving_cycles(result: Result) -> int:
    """The cycles without starting and stopping SPEs."""
    assert result.cycles is not None and result.startup_cycles is not None
    return result.cycles - result.startup_cycles


def near(ours: float, printed: float) -> bool:
    """Whether a speed-up is within a quarter of a paper's, and a gain only if that is one."""
    return abs(ours / printed - 1) <= 0.25 and (ours > 1) == (printed > 1)


def span(values: Iterable[float], form: str = ".2f") -> str:
    """The least and the largest, as in "1.68 to 2.79"."""
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(format(value, form) for value in (ordered[0], ordered[-1])))


def on_every(rows: Sequence[Row], holds: Callable[[Row], bool], figures: str) -> Judgement:
    """Whether something holds for each row. The evidence is `figures` and the problems where it fails."""
    failures = list(dict.fromkeys(row["problem"] for row in rows if not holds(row)))
    if not failures:
        return Judgement(True, figures)
    everywhere = len(failures) > 1 and len(failures) == len({row["problem"] for row in rows})
    return Judgement(
        False, f"{figures}; it fails on {'every problem' if everywhere else ', '.join(failures)}"
    )
