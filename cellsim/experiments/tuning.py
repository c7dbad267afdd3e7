"""Autotuning: search the settings of any program for those that cost least."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from cellsim.errors import InputError

Setting = Mapping[str, object]
"""Values by name. What is absent has its default."""

Axis = Sequence[Setting]
"""Alternatives, each of which changes one value, or several that hang together. None restores a default."""


@dataclass(frozen=True)
class Trial:
    setting: Setting
    cost: float | None
    """None if the setting is not possible."""
    reason: str | None = None
    """Why it is not."""


@dataclass(frozen=True)
class Search:
    trials: tuple[Trial, ...]
    """In the order in which they ran. The first is of the defaults."""
    best: Trial

    @property
    def gain(self) -> float | None:
        """The cost of the defaults over the least, unless the defaults are not possible."""
        default, best = self.trials[0].cost, self.best.cost
        return None if default is None or not best else default / best


def search(cost: Callable[[Setting], float], axes: Sequence[Axis]) -> Search:
    """From the defaults, take the best of each axis in turn, until no axis has anything better.

    `cost` is called once for each setting, and raises `InputError` for one that is not possible. If none is,
    the defaults' error comes out. Of equal costs, the setting with fewer values wins, and then the earlier.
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

    best, previous = attempt({}), None
    while best is not previous:
        previous = best
        for axis in axes:
            best = min([best, *(attempt({**best.setting, **change}) for change in axis)], key=_rank)
    if best.cost is None:
        raise InputError(best.reason)
    return Search(tuple(trials.values()), best)


def _rank(trial: Trial) -> tuple[float, int]:
    return math.inf if trial.cost is None else trial.cost, len(trial.setting)
