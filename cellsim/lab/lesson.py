"""A lesson: a run, a question about a change to it, and the answer that the changed run gives."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from cellsim.analysis.records import Record, solving_cycles
from cellsim.analysis.runs import without_startup


class Figures:
    """The figures of one run that a lesson can quote, and be held to."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self.cycles = solving_cycles(record) or 0

    def share(self, *causes: str) -> float:
        """The share of the SPEs' cycles that has these causes."""
        spes = [unit for name, unit in self.record["units"].items() if name.startswith("spe")]
        counts = [without_startup(unit["cycles"]) for unit in spes]
        total = sum(sum(count.values()) for count in counts)
        return sum(count.get(cause, 0) for count in counts for cause in causes) / max(total, 1)

    @property
    def memory_busy(self) -> float:
        """The share of the run in which main memory was reading or writing."""
        return float(self.record["bottleneck"]["bounds"]["memory"] / max(self.cycles, 1))


@dataclass(frozen=True, kw_only=True)
class Lesson:
    """The right choice and the explanation are both computed from the two runs, and a test pins them."""

    name: str
    title: str
    subject: str
    options: Mapping[str, str]
    """The controls of the first run."""
    change: Mapping[str, str]
    text: str = ""
    """The problem, if it is one that is typed in."""
    view: str = "watch"
    """The view in which the student sees the first run."""
    answer_view: str = "compare"
    moment: float = 0.0
    """Where the replay begins, as a share of the run."""
    introduction: str
    question: str
    choices: tuple[str, ...]
    judge: Callable[[Figures, Figures], int]
    """Gives the number of the right choice, from the runs before and after the change."""
    explain: Callable[[Figures, Figures], str]
    further: str
    """What the student might try next."""

    def to_dict(self) -> dict[str, Any]:
        """What the page needs to ask the question."""
        return {name: value for name, value in vars(self).items() if not callable(value)}

    def answer(self, before: Record, after: Record) -> dict[str, Any]:
        """The right choice and its explanation."""
        runs = Figures(before), Figures(after)
        return {"choice": self.judge(*runs), "explanation": self.explain(*runs)}


def by_speed_up(*bounds: float) -> Callable[[Figures, Figures], int]:
    """A judge whose choices are ranges of the speed-up, which these ascending `bounds` separate."""
    return lambda before, after: sum(before.cycles / after.cycles > bound for bound in bounds)
