"""Autotuning: search the settings of any program for those that cost least."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar, cast

from cellsim.analysis.spread import SEED, USUAL_SEEDS, Spread, depends_on_timing
from cellsim.errors import InputError, ProgramError
from cellsim.experiments.subjects.subject import Axis, Measurement, Setting, Subject
from cellsim.experiments.sweeps import grid
from cellsim.options import flag

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Trial:
    """One setting that was tried."""

    setting: Setting
    cost: float | None
    """None if the setting is not possible."""
    reason: str | None = None
    """Why the setting is not possible."""


@dataclass(frozen=True)
class Search:
    """The result of a search."""

    trials: tuple[Trial, ...]
    """The trials in the order in which they ran. The first has the defaults."""
    best: Trial

    @property
    def gain(self) -> float | None:
        """The cost of the defaults over the least cost, or None if the defaults are not possible."""
        default = self.trials[0].cost
        return None if default is None or not self.best.cost else default / self.best.cost


def search(cost: Callable[[Setting], float], axes: Sequence[Axis]) -> Search:
    """Coordinate descent: from the defaults, take the best of each axis in turn, until none improves.

    `cost` is called once for each setting, and raises `InputError` for a setting that is not possible. If no
    setting is possible, the defaults' error is raised. A tie goes to the setting that changes fewer options,
    and then to the earlier one.
    """
    trials: dict[frozenset[tuple[str, object]], Trial] = {}

    def attempt(values: Setting) -> Trial:
        setting = {name: value for name, value in values.items() if value is not None}
        key = frozenset(setting.items())
        if key not in trials:
            try:
                trials[key] = Trial(setting, cost(setting))
            except InputError as error:
                trials[key] = Trial(setting, None, str(error))
        return trials[key]

    best = attempt({})
    previous = None
    while best is not previous:
        previous = best
        for axis in axes:
            neighbours = [attempt({**best.setting, **change}) for change in axis]
            best = min([best, *neighbours], key=_rank)
    if best.cost is None:
        raise InputError(best.reason)
    return Search(tuple(trials.values()), best)


def _rank(trial: Trial) -> tuple[float, int]:
    return math.inf if trial.cost is None else trial.cost, len(trial.setting)


@dataclass(frozen=True)
class Tuning(Generic[_Result]):
    """The result of tuning a subject."""

    subject: Subject = field(repr=False)
    fixed: dict[str, Any]
    """The user's options, with any limit that cuts the runs short."""
    searched: tuple[str, ...]
    search: Search
    default_run: Measurement | None = field(repr=False)
    best_run: Measurement = field(repr=False)
    spreads: dict[str, Spread] = field(default_factory=dict)
    """The cycles of the "default" and the "best" over several timing seeds, if one run cannot settle it."""

    @property
    def default(self) -> _Result | None:
        """The run with the fixed options alone, if that is possible."""
        return None if self.default_run is None else cast(_Result, self.default_run.result)

    @property
    def best(self) -> _Result:
        """The run that took the fewest cycles."""
        return cast(_Result, self.best_run.result)

    @property
    def options(self) -> dict[str, Any]:
        """The keywords with which `solve` or `run` goes to the end in the best way found."""
        options = self.fixed | dict(self.search.best.setting)
        return {name: value for name, value in options.items() if name not in self.subject.tuning_limits}

    @property
    def gain(self) -> float | None:
        """The cycles of `default` over those of `best`."""
        return self.search.gain


def tune_subject(
    subject: Subject, options: Mapping[str, Any], *, startup: bool, progress: Callable[[str], None]
) -> Tuning[Any]:
    """Search for the options that take the fewest cycles, with start-up or without.

    An option with one value stays fixed, and one with several is searched over those. The subject chooses
    which others are searched.
    """
    fixed, listed = _fixed_and_listed(subject, options)
    seeds = listed.pop(SEED, None)
    axes: list[Axis] = [[{name: value} for value in values] for name, values in listed.items()]
    for axis in subject.tuning_axes(fixed):
        changes = [{name: value for name, value in change.items() if name not in listed} for change in axis]
        if any(changes):
            axes.append(changes)
    if not axes:
        raise InputError("the options given leave nothing to search; give an option a list of values to try")
    trials = _Trials(subject, fixed, startup, progress)
    try:
        found = search(trials.cycles, axes)
    except InputError as error:
        raise trials.fault or error from None
    searched = tuple(dict.fromkeys(name for axis in axes for change in axis for name in change))
    best = trials.runs[frozenset(found.best.setting.items())]
    default = trials.runs.get(frozenset())
    spreads = {}
    if default and found.best.setting and (seeds or depends_on_timing(best.record)):
        for name, setting in (("default", {}), ("best", found.best.setting)):
            spreads[name] = Spread.of(
                [trials.cycles({**setting, SEED: seed}) for seed in seeds or USUAL_SEEDS]
            )
    return Tuning(subject, fixed, searched, found, default, best, spreads)


def _fixed_and_listed(
    subject: Subject, options: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, list[Any]]]:
    """The keywords that have one value, and the options that have several."""
    given = {name: value for name, value in options.items() if value is not None}
    known = {*subject.options, "machine", "parameters"} - {*subject.unrepeatable}
    if unknown := sorted(given.keys() - known):
        raise InputError(f"tune takes no {', '.join(unknown)}")
    fixed: dict[str, Any] = dict(subject.tuning_limits)
    listed = {}
    for name, value in given.items():
        values = grid.option_values(subject.options[name], value) if name in subject.options else [value]
        if len(values) > 1 and name in subject.tuning_limits:
            raise InputError(f"{flag(name)} takes one value, since all runs must do the same work")
        if len(values) > 1:
            listed[name] = values
        elif values[0] is not None:
            fixed[name] = values[0]
    return fixed, listed


@dataclass
class _Trials:
    """The runs of a tuning. One that fails, or does other work than the first, is refused."""

    subject: Subject
    fixed: Mapping[str, Any]
    startup: bool
    progress: Callable[[str], None]
    runs: dict[frozenset[tuple[str, object]], Measurement] = field(default_factory=dict)
    count: int = 0
    fault: ProgramError | None = None
    """The error of the run with the defaults, if its program was at fault."""

    def cycles(self, setting: Setting) -> int:
        self.count += 1
        flags = " ".join(f"{flag(name)} {value}" for name, value in setting.items())
        self.progress(f"run {self.count}: {flags}")
        try:
            trial = self.subject.run(self.subject.configure(**{**self.fixed, **setting}))
        except ProgramError as error:  # A setting's buffers may not fit the local store, for one.
            if not setting:
                self.fault = error
            raise InputError(str(error)) from None
        self.subject.check_trial(trial, next(iter(self.runs.values()), trial), self.fixed)
        self.runs[frozenset(setting.items())] = trial
        return int(trial.record["cycles"] - (0 if self.startup else trial.record["startup_cycles"]))
