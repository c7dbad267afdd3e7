"""Tuning of a solve: which options vary, and which runs may be compared."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from cellsim.errors import InputError
from cellsim.experiments.tuning import Axis, Search, Setting, search
from cellsim.machine import Machine, load_machine
from cellsim.options import flag, tuning_axes
from solvers.api import refuse_before_generating, solve
from solvers.lp import Problem, Source, load
from solvers.methods import METHODS, AllOptions, declared_options, resolve
from solvers.result import ANSWERS, Result
from solvers.simplex.options import ChipOptions

ITERATIONS = 96
"""A multiple of every block tried, so that none ends on a part of one."""

FIXABLE = frozenset(each.name for each in fields(AllOptions)) - {"time_limit"}
"""A run that a time limit ends would not repeat."""


@dataclass(frozen=True)
class Tuning:
    fixed: dict[str, Any]
    """The user's options, with the iteration limit."""
    searched: tuple[str, ...]
    search: Search
    default: Result | None
    """The run with the fixed options alone, if that is possible."""
    best: Result

    @property
    def options(self) -> dict[str, Any]:
        """The keywords with which `solve` runs to the end in the best way found."""
        options = self.fixed | dict(self.search.best.setting)
        return {name: value for name, value in options.items() if name != "max_iterations"}

    @property
    def gain(self) -> float | None:
        """The cycles of `default` over those of `best`."""
        return self.search.gain


def tune(
    problem: Source,
    *,
    startup: bool = False,
    progress: Callable[[str], None] = lambda _: None,
    **options: Any,
) -> Tuning:
    """Search for the options of `solve` that take the fewest cycles, as `cellsim tune` does.

    The `options` given stay fixed. With `startup`, starting and stopping the SPEs counts too.
    """
    fixed = {name: value for name, value in options.items() if value is not None}
    if unknown := sorted(fixed.keys() - FIXABLE):
        raise InputError(f"tune takes no {', '.join(unknown)}")
    fixed.setdefault("max_iterations", ITERATIONS)
    resolved = resolve(**fixed)
    if not isinstance(resolved, ChipOptions):
        raise InputError("--precision exact solves on the host, so it has no cycles to tune")
    machine = load_machine("cell", resolved.parameters)
    axes = _axes(fixed, resolved, machine)
    if not axes:
        raise InputError("the options given leave nothing to search")
    refuse_before_generating(problem, resolved)
    trials = _Trials(load(problem), fixed, startup, progress)
    found = search(trials.cycles, axes)
    searched = tuple(dict.fromkeys(name for axis in axes for change in axis for name in change))
    best = trials.results[frozenset(found.best.setting.items())]
    return Tuning(fixed, searched, found, trials.results.get(frozenset()), best)


def _axes(fixed: Mapping[str, Any], resolved: ChipOptions, machine: Machine) -> list[Axis]:
    """The settings to try: first the number of SPEs, then the options that declare values to tune."""
    free = {name: option for name, option in declared_options(type(resolved)).items() if name not in fixed}
    on_the_ppe = {name: None for name in resolved.only_for_spes if name in free}
    if fixed.get("spes") == 0:
        free = {name: option for name, option in free.items() if name not in on_the_ppe}
    axes: list[Axis] = [*tuning_axes(free.values())]
    if "spes" not in fixed and "iteration_processes" not in fixed:
        fewer = METHODS[resolved.method].spe_counts(machine)[:-1]
        settings = [{"spes": count, **(on_the_ppe if count == 0 else {})} for count in fewer]
        axes.insert(0, [{"spes": None}, *settings])
    return axes


@dataclass
class _Trials:
    """Runs settings, and refuses a run that did other work than the first."""

    problem: Problem
    fixed: Mapping[str, Any]
    startup: bool
    progress: Callable[[str], None]
    results: dict[frozenset[tuple[str, object]], Result] = field(default_factory=dict)
    count: int = 0

    def cycles(self, setting: Setting) -> int:
        self.count += 1
        self.progress(
            f"run {self.count}: {' '.join(f'{flag(name)} {value}' for name, value in setting.items())}"
        )
        options: dict[str, Any] = {**self.fixed, **setting}
        result = solve(self.problem, **options)
        first = next(iter(self.results.values()), result)
        if not result.iterations:
            raise InputError("the solve makes no iteration, so there is nothing to tune")
        if result.status != first.status and not (
            first.status == "iteration_limit" and result.status in ANSWERS
        ):
            raise InputError(f"it ends as {result.status}, and the first run as {first.status}")
        for warning in result.warnings:  # such as that a block was too large, and was reduced
            if warning not in first.warnings and not warning.startswith(tuple(map(flag, self.fixed))):
                raise InputError(warning)
        self.results[frozenset(setting.items())] = result
        return (result.cycles or 0) - (0 if self.startup else result.startup_cycles or 0)
