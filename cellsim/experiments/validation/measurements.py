"""How a measurement of real hardware is declared. Other people took them all, and the credit is theirs."""

import csv
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Literal

from cellsim.machine import Machine

SOURCES = {
    "GOV": "CellGov, github.com/RoyalAce22/CellGov, tests/micro (PS3, GameOS)",
    "CM": "cellmark, github.com/sagemono/cellmark (PS3, GameOS)",
    "SPUT": "GalCiv's SPU Test, github.com/RipleyTom/SpuTest (PS3, GameOS)",
    "KIS": "Kistler, Perrone and Petrini, Cell Multiprocessor Communication Network: Built for Speed, "
    "IEEE Micro 26(3), 2006 (its abstract)",
    "TASK": "J. Wagner, Cell SPE Task Library, github.com/BitEdits/cellspe-tasklib",
    "BOEHN": "G. von Boehn (IBM), linuxppc-dev list, 19 June 2008 (QS22)",
}

Kind = Literal["value", "below", "almost"]


@dataclass(frozen=True)
class Measurement:
    """One figure from real hardware, with the experiment that rebuilds it on the model."""

    id: str
    what: str
    hardware: float
    unit: str
    source: str
    """A key of `SOURCES`."""
    experiment: Callable[[Machine], float]
    machine: str = "ps3"
    kind: Kind = "value"
    """The hardware's figure is a `value`, or a bound that the model must stay `below` or `almost` reach."""
    held_out: bool = False
    """Whether the row was set aside before any parameter was fitted."""
    published: float | None = None
    """The figure as its source gives it, if `hardware` has been corrected."""


@dataclass(frozen=True)
class Group:
    """Measurements of one kind, and the errors that the model may have on them.

    The source of a fitted parameter names rows by their ids, or names a group. A group's name stands for
    all its rows that are not held out.
    """

    name: str
    measurements: Sequence[Measurement]
    mean_limit: float = 0.06
    worst_limit: float = 0.15


def is_held_out(index: int) -> bool:
    """Whether the row at `index` of a table, counted from 0, is set aside. Every third row is."""
    return index % 3 == 2


def read_table(name: str) -> list[dict[str, str]]:
    """The rows of a CSV file in this package."""
    text = files(__package__).joinpath(name).read_text(encoding="utf-8")
    return list(csv.DictReader(text.splitlines()))
