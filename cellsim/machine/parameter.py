"""How a machine parameter is declared, and which values it accepts."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from typing import Literal, TypeVar

from cellsim.errors import InputError

Provenance = Literal["documented", "fitted", "assumed"]
Value = bool | int | float | str | tuple[int, ...]
Range = tuple[Value, Value]
_V = TypeVar("_V", bound=Value)

TUTORIAL = "IBM SDK 3.0 Programming Tutorial"
EIB = "published descriptions of the EIB"
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_SIZE = re.compile(r"\s*([0-9]+\.?[0-9]*)\s*([KMG])(?:iB)?\s*", re.IGNORECASE)


@dataclass(frozen=True)
class Spec:
    """What a parameter means and which values make sense for it."""

    default: Value
    unit: str
    meaning: str
    provenance: Provenance
    source: str
    least: float
    most: float
    multiple: int
    plausible: Range | None
    """The low and high ends of what the real value might be. Every assumed parameter has them."""

    def accept(self, key: str, given: object) -> Value:
        """Return `given`, which may be text from a command line, as a value of this parameter."""
        try:
            return self._accept(given)
        except (KeyError, ValueError, OverflowError):
            raise InputError(f"{key} must be {self._wanted()}, not {given!r}") from None

    def _accept(self, given: object) -> Value:
        if isinstance(self.default, bool):
            return _TRUTH[str(given).strip().lower()]
        if isinstance(self.default, tuple):
            items = given if isinstance(given, list | tuple) else _split(str(given))
            return tuple(int(self._number(item)) for item in items)
        number = self._number(given)
        return number if isinstance(self.default, float) else int(number)

    def _number(self, given: object) -> float:
        number = parse_size(str(given)) if self.unit == "bytes" else float(str(given))
        whole = isinstance(self.default, float) or number % self.multiple == 0
        if not (math.isfinite(number) and whole and self.least <= number <= self.most):
            raise ValueError
        return number

    def _wanted(self) -> str:
        if isinstance(self.default, bool):
            return "true or false"
        if isinstance(self.default, tuple):
            kind = "a list of whole numbers"
        elif isinstance(self.default, float):
            kind = "a number"
        else:
            kind = "a whole number" if self.multiple == 1 else f"a multiple of {self.multiple}"
        unit = "bytes; 128K or 128KiB is 131072" if self.unit == "bytes" else self.unit
        return f"{kind} from {self.least:.15g} to {self.most:.15g} ({unit})"


def parse_size(text: str) -> float:
    """The bytes in a number that may end in K, M or G, or in KiB, MiB or GiB, which mean the same."""
    if size := _SIZE.fullmatch(text):
        return float(size[1]) * (1 << 10 * " KMG".index(size[2].upper()))
    return float(text)


def _split(text: str) -> list[str]:
    return text.strip("[]() ").replace(",", " ").split()


def parameter(
    default: _V,
    unit: str,
    meaning: str,
    provenance: Provenance,
    source: str = "",
    *,
    least: float = 0,
    most: float = 1_000_000,
    multiple: int = 1,
    plausible: Range | None = None,
) -> _V:
    """Declare a field of a parameter group. `source` names the document, or the measurements fitted."""
    spec = Spec(default, unit, meaning, provenance, source, least, most, multiple, plausible)
    return field(default=default, metadata={"spec": spec})


def delay(
    default: int,
    meaning: str,
    provenance: Provenance,
    source: str = "",
    *,
    least: int = 0,
    plausible: Range | None = None,
) -> int:
    """Declare a delay in core cycles. The limit keeps the bus's calendar, which must span delays, small."""
    return parameter(
        default, "cycles", meaning, provenance, source, least=least, most=10_000, plausible=plausible
    )
