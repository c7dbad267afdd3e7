"""The driver that runs an experiment, and the outcome by which its claims are judged."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from cellsim.errors import InputError
from solvers import Result, solve
from solvers.lp import Problem, load
from solvers.papers.experiment import Experiment, Judgement, Row, is_generated
from solvers.papers.folder import Folder

_VERDICTS = {True: "agrees", False: "disagrees", None: "undecided"}


@dataclass(frozen=True)
class Reproduction:
    """An experiment as it came out here."""

    experiment: Experiment
    rows: list[Row]
    missing: dict[str, str]
    """Why each problem that could not be read is left out."""
    failed: dict[str, str]
    """Why each problem whose run gave no answer is left out."""

    @property
    def judgements(self) -> list[Judgement]:
        """A judgement for each claim."""
        nothing = Judgement(None, "nothing was run")
        return [claim.judge(self.rows) if self.rows else nothing for claim in self.experiment.claims]

    @property
    def verdict(self) -> str:
        """The verdict on all claims together."""
        if not self.rows:
            return "not run"
        decided = {holds for holds, _ in self.judgements if holds is not None}
        if len(decided) == 2:
            return "partly agrees"
        return _VERDICTS[decided.pop() if decided else None]

    def to_dict(self) -> dict[str, Any]:
        """The record that docs/reproducing.md describes."""
        experiment = self.experiment
        claims = [
            {"says": claim.says, "test": claim.test, "verdict": _VERDICTS[holds], "evidence": evidence}
            for claim, (holds, evidence) in zip(experiment.claims, self.judgements, strict=True)
        ]
        return describe(experiment) | {
            "setup": experiment.setup,
            "differences": list(experiment.differences),
            "columns": {key: heading for key, (heading, _) in experiment.columns.items()},
            "rows": self.rows,
            "missing": self.missing,
            "failed": self.failed,
            "claims": claims,
            "verdict": self.verdict,
        }


def describe(experiment: Experiment) -> dict[str, Any]:
    """What can be said of an experiment without running it."""
    keys = ("name", "title", "source", "analogue", "problems", "long_problems")
    return {key: getattr(experiment, key) for key in keys}


def reproduce(
    experiment: Experiment,
    folder: Folder | None,
    *,
    long: bool = False,
    progress: Callable[[str], None] = lambda _: None,
) -> Reproduction:
    """Measure each problem. One that is absent or fails is noted, and the rest go on."""
    outcome = Reproduction(experiment, [], {}, {})
    for name in experiment.problems + (experiment.long_problems if long else ()):
        try:
            problem = _load(name, folder)
        except InputError as error:
            outcome.missing[name] = str(error)
            continue
        solver = _Solver(problem, f"{experiment.name}: {name}", progress)
        try:
            outcome.rows.extend({"problem": name} | row for row in experiment.measure(name, solver))
        except InputError as error:
            outcome.failed[name] = str(error)
    return outcome


def _load(name: str, folder: Folder | None) -> Problem:
    if is_generated(name):
        return load(name)
    if folder is None:
        raise InputError("no folder of problems was named")
    return folder.load(name)


@dataclass
class _Solver:
    """The `Solve` of one problem, which shows its progress."""

    problem: Problem
    label: str
    progress: Callable[[str], None]
    runs: int = 0

    def __call__(self, **options: Any) -> Result:
        self.runs += 1
        label = f"{self.label}, run {self.runs}, iteration"
        result = solve(
            self.problem, callback=lambda pivot: self.progress(f"{label} {pivot.iteration:,}"), **options
        )
        expected = {
            "optimal": True,
            "iteration_limit": "max_iterations" in options,
            # Single precision may miss the check's 1e-6, but its run is timed like any other.
            "numerical_trouble": options.get("precision") == "single",
        }
        if not expected.get(result.status) or not result.iterations:
            ending = f"{result.status} after {result.iterations:,} iterations"
            raise InputError(f"--method {result.config['method']} ended as {ending}")
        return result
