"""From lists and ranges, typed or given in Python, to the values of each axis and their combinations."""

from __future__ import annotations

import itertools
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeGuard

from cellsim.errors import InputError
from cellsim.machine import Machine
from cellsim.machine.machine import parameters
from cellsim.machine.parameter import Value
from cellsim.options import Option, flag

Together = str | Sequence[str | Sequence[str]]
"""Groups of axes that vary together, each as a list of names or as a text such as "a,b"."""

MOST_POINTS = 100_000
_RANGE = re.compile(r"([0-9]{1,18}) *(?:-|\.\.) *([0-9]{1,18})(?: *: *([0-9]{1,18}))?")
_BRACKETED = re.compile(r"[\[(][^\[\]()]*[\])]")


def several(name: str, given: object) -> list[Any]:
    """The items of a collection, or the one value that `given` is."""
    if not _is_collection(given):
        return [given]
    items = list(itertools.islice(given, MOST_POINTS + 1))
    if not items:
        raise InputError(f"{name} has no values")
    return sorted(items, key=lambda item: (len(str(item)), str(item))) if isinstance(given, set) else items


def values(name: str, given: object) -> list[Any]:
    """As `several`, with texts such as `1,2,4-8` spelled out into words."""
    return [
        value
        for item in several(name, given)
        for value in (_words(name, item) if isinstance(item, str) else [item])
    ]


def option_values(option: Option, given: object) -> list[Any]:
    """The checked values of an option. None stands for the default."""
    found = []
    for value in values(flag(option.name), given):
        if isinstance(value, str):
            value = option.parse(value)
        elif value is not None:
            value = option.check(value)
        if value in (math.inf, -math.inf):  # A record is JSON, which has no infinity.
            if option.default not in (None, value):
                raise InputError(f"{flag(option.name)} must be finite")
            value = None
        found.append(value)
    return found


def machines(given: object) -> list[Any]:
    """Presets, files and machines. A text is a list, unless a file has the whole of it as its name."""
    return [
        value
        for item in several("--machine", given)
        for value in (
            _parts("--machine", item) if isinstance(item, str) and not os.path.exists(item) else [item]
        )
    ]


def parameter_values(key: str, given: object) -> list[Value]:
    """The checked values of a machine parameter."""
    spec = next((spec for name, _, spec in parameters(Machine()) if name == key), None)
    if spec is None:
        Machine().with_settings({key: given})  # This names the nearest key.
    assert spec is not None
    items = _lists(given) if isinstance(spec.default, tuple) else values(key, given)
    return [spec.accept(key, item) for item in items]


def combinations(axes: Mapping[str, Sequence[Any]], together: Together = ()) -> Iterator[dict[str, Any]]:
    """Every choice of one value from each axis. The last axis changes fastest.

    The axes of a group in `together` take their first values together, then their second, and so on.
    """
    group_of = groups_of(axes, together)
    groups = list(dict.fromkeys(group_of.get(name, (name,)) for name in axes))
    steps = [range(len(axes[group[0]])) for group in groups]
    if (count := math.prod(map(len, steps))) > MOST_POINTS:
        raise InputError(f"the sweep has {count:,} points or more; the limit is {MOST_POINTS:,}")

    def point(chosen: tuple[int, ...]) -> dict[str, Any]:
        step_of = {name: step for group, step in zip(groups, chosen, strict=True) for name in group}
        return {name: values[step_of[name]] for name, values in axes.items()}

    return map(point, itertools.product(*steps))


def groups_of(axes: Mapping[str, Sequence[Any]], together: Together) -> dict[str, tuple[str, ...]]:
    """The group of each axis that is in one."""
    groups: list[str | Sequence[str]] = [together] if isinstance(together, str) else list(together)
    if groups and all(isinstance(group, str) and "," not in group for group in groups):
        groups = [list(map(str, groups))]  # One group, given as a list of names.
    group_of: dict[str, tuple[str, ...]] = {}
    for group in groups:
        words = _parts("--together", group) if isinstance(group, str) else group
        names = tuple(word.removeprefix("--").replace("-", "_") for word in words)
        for name in names:
            if name not in axes:
                raise InputError(f"--together names {name}, which the sweep does not vary")
            if name in group_of:
                raise InputError(f"--together names {name} twice")
            group_of[name] = names
        if len(names) < 2:
            raise InputError("--together takes two names or more, as in memory.bandwidth,memory.banks")
        if len({len(axes[name]) for name in names}) > 1:
            lengths = " and ".join(f"{name} has {len(axes[name])}" for name in names)
            raise InputError(f"--together needs lists of the same length, but {lengths}")
    return group_of


def _is_collection(given: object) -> TypeGuard[Iterable[Any]]:
    return isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)


def _parts(name: str, text: str) -> list[str]:
    parts = [part.strip() for part in text.split(",")]
    if not all(parts):
        raise InputError(f"{name} has an empty value in {text!r}")
    return parts


def _words(name: str, text: str) -> Iterator[str]:
    for part in _parts(name, text):
        if not (match := _RANGE.fullmatch(part)):
            yield part
            continue
        first, last, step = int(match[1]), int(match[2]), int(match[3] or 1)
        if first > last or step == 0:
            raise InputError(f"{name}: the range {part} is empty; write it as 1-8, or 2-8:2 for steps of 2")
        if (last - first) // step >= MOST_POINTS:
            raise InputError(f"{name}: the range {part} has more than {MOST_POINTS:,} values")
        yield from map(str, range(first, last + 1, step))


def _lists(given: object) -> list[Any]:
    """The values of a parameter that is itself a list: `0,1` is one, and `[0,1],[1,0]` are two."""
    items: list[Any] = list(given) if _is_collection(given) else [given]
    if not items or not all(isinstance(item, str) or _is_collection(item) for item in items):
        return [items]
    found: list[Any] = []
    for item in items:
        if not isinstance(item, str):
            found.append(list(item))
        elif _BRACKETED.search(item) and not _BRACKETED.sub("", item).strip(", "):
            found += _BRACKETED.findall(item)
        else:
            found.append(item)
    return found
