"""Autotuning: search the settings of any program for those that cost least."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from cellsim.errors import InputError

Setting = Mapping[str, object]
"""The values of some options, by name. The other options have their defaults."""

Axis = Sequence[Setting]
"""Alternative changes to one option, or to a few related ones. The value None restores a default."""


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
