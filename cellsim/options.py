"""Typed options, declared once.

An option is a field of a dataclass, or a parameter of a function, with a type and a default:

    buffers: Annotated[int, Option("The number of buffers.", least=1, most=4)] = 3

The type is `bool`, `int`, `float`, `str` or a `Literal` of strings, and the `Option` may be left out.
`options_of` reads these declarations. Validation, the command line, sweeps, tuning and the reference are
all derived from what it returns.
"""

from __future__ import annotations

import inspect
import math
import numbers
import operator
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, replace
from itertools import product
from types import NoneType, SimpleNamespace, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

from cellsim.errors import InputError

_SWITCH_WORDS = {"true": True, "on": True, "yes": True, "false": False, "off": False, "no": False}


@dataclass(frozen=True)
class Option:
    """What an option means, and which values it accepts."""

    help: str = ""
    _: KW_ONLY
    choices: tuple[str, ...] = ()
    least: float = -math.inf
    most: float = math.inf
    multiple_of: int = 1
    unit: str = ""
    """The unit of a number, in the plural."""
    default_text: str = ""
    """What happens without a value, if the default is None."""
    tune: tuple[object, ...] = ()
    """The values that a tuning tries."""
    tune_with: str = ""
    """An earlier option, with whose values a tuning tries these in every combination."""

    # `options_of` fills in the rest from the declaration.
    name: str = ""
    kind: type = str
    default: Any = None
    group: str = ""
    """The `title` of the class that first declares the option, under which the help lists it."""

    @property
    def accepted(self) -> str:
        """The values that the option accepts, in words."""
        if self.choices:
            return f"one of {', '.join(self.choices)}"
        if self.kind in (bool, str):
            return "True or False" if self.kind is bool else "a string"
        noun = "a whole number" if self.kind is int else "a number"
        if self.multiple_of > 1:
            noun = f"a multiple of {self.multiple_of} {self.unit}".rstrip()
        elif self.unit:
            noun += f" of {self.unit}"
        if self.least == -math.inf:
            return noun if self.most == math.inf else f"{noun} up to {self.most}"
        return f"{noun} from {self.least} " + ("up" if self.most == math.inf else f"to {self.most}")

    def check(self, value: Any) -> Any:
        """Return the value as the option's own type, or raise an `InputError` if it is not accepted."""
        if not self._accepts(value):
            raise InputError(f"{flag(self.name)} must be {self.accepted}, not {value!r}")
        return operator.index(value) if self.kind is int else self.kind(value)

    def parse(self, word: str) -> Any:
        """Return the checked value that a word of a list stands for. The word "default" gives None."""
        if word == "default" and word not in self.choices:
            return None
        value: object = word
        with suppress(ValueError, KeyError):
            value = _SWITCH_WORDS[word] if self.kind is bool else self.kind(word)
        return self.check(value)

    def _accepts(self, value: Any) -> bool:
        if self.kind is bool:
            return value in (True, False)
        if self.kind is str:
            return isinstance(value, str) and (value in self.choices or not self.choices)
        is_number = isinstance(value, numbers.Integral if self.kind is int else numbers.Real)
        if isinstance(value, bool) or not is_number or not self.least <= value <= self.most:
            return False
        return self.kind is float or bool(value % self.multiple_of == 0)


# The options that both a workload and a solve pass on to their chip.
Execute = Annotated[bool, Option("Run the SPEs' kernels as machine code, instruction by instruction.")]
TimingSeed = Annotated[
    int | None,
    Option("Add small delays from this seed to the hardware's timing.", least=0, default_text="no delays"),
]


def options_of(declarer: Callable[..., object], skip: Collection[str] = ()) -> dict[str, Option]:
    """The options that a dataclass or a function declares, by name, without the parameters in `skip`."""
    hints = _hints(declarer, skip)
    options = {}
    for name, parameter in inspect.signature(declarer).parameters.items():
        if name in skip:
            continue
        if parameter.default is parameter.empty:
            raise InputError(f"the parameter {name} of {declarer.__name__} needs a default")
        option = _read_hint(hints.get(name, type(parameter.default)))
        if option.kind not in (bool, int, float, str):
            raise InputError(
                f"the parameter {name} of {declarer.__name__} must be a bool, an int, a float, a str "
                "or a Literal of strings"
            )
        options[name] = replace(option, name=name, default=parameter.default, group=_group(declarer, name))
    return options


def _hints(declarer: Callable[..., object], skip: Collection[str]) -> dict[str, Any]:
    """The type hints of the options. A function's other hints may name what only a type checker imports."""
    if inspect.isclass(declarer):
        return get_type_hints(declarer, include_extras=True)
    function = inspect.unwrap(declarer)
    wanted = {name: hint for name, hint in function.__annotations__.items() if name not in (*skip, "return")}
    try:
        return get_type_hints(
            SimpleNamespace(__annotations__=wanted), function.__globals__, include_extras=True
        )
    except (NameError, AttributeError, SyntaxError, TypeError) as error:
        raise InputError(f"the type of a parameter of {declarer.__name__} cannot be read: {error}") from None


def _read_hint(hint: Any) -> Option:
    """The option that a type hint describes, with its kind and its choices."""
    origin = get_origin(hint)
    arguments = [argument for argument in get_args(hint) if argument is not NoneType]
    if origin is Annotated:
        inner = _read_hint(arguments[0])
        option = next((extra for extra in arguments[1:] if isinstance(extra, Option)), inner)
        return replace(option, kind=inner.kind, choices=option.choices or inner.choices)
    if origin in (Union, UnionType) and len(arguments) == 1:
        return _read_hint(arguments[0])
    if origin is Literal and all(isinstance(argument, str) for argument in arguments):
        return Option(choices=tuple(arguments))
    return Option(kind=hint)


def _group(declarer: Callable[..., object], name: str) -> str:
    for base in reversed(getattr(declarer, "__mro__", ())):
        if name in inspect.get_annotations(base):
            return str(getattr(base, "title", ""))
    return ""


def flag(name: str, value: object = None) -> str:
    """The flag of an option on the command line. A switch that is off has the `--no-` form."""
    if name == "parameters":
        return "--set"
    return ("--no-" if value is False else "--") + name.replace("_", "-")


def tuning_axes(options: Iterable[Option]) -> list[list[dict[str, object]]]:
    """For each group of options that are tuned together, every setting to try. None is the default."""
    groups: dict[str, dict[str, list[object]]] = {}
    for option in options:
        if values := [value for value in option.tune if value != option.default]:
            groups.setdefault(option.tune_with or option.name, {})[option.name] = [None, *values]
    return [
        [dict(zip(group, values, strict=True)) for values in product(*group.values())]
        for group in groups.values()
    ]
