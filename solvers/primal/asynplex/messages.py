"""All that the four kinds of program say to each other. The tags, such as I7, are those of the listings.

Two counts order the messages, both from 0. `basis` is the listings' k: it goes up with each accepted offer,
whatever comes of it. `version` goes up only when the set of basic variables changes.
"""

from typing import NamedTuple

from cellsim.chip import Buffer
from solvers.primal.choices import Candidate, Pivot


class Offer(NamedTuple):
    """I5 to R1: let me make the change away from this basis."""

    basis: int


class Reply(NamedTuple):
    """R2 or R3 to I6."""

    accepted: bool


class BasisChange(NamedTuple):
    """I7 to I2, I3 and I10. `body` has the new values of the basic variables, and then the eta."""

    basis: int
    pivot: Pivot
    body: Buffer


class NoPivot(NamedTuple):
    """In place of a `BasisChange`, when CHUZR finds nothing safe to pivot on."""

    basis: int
    too_small: bool


class Restart(NamedTuple):
    """In place of a `BasisChange`, after a refresh: a whole state, which replaces the receiver's."""

    basis: int
    version: int
    installed: int
    """The version of the inverse that it was computed with."""
    referee: Buffer
    rows: Buffer
    variables: Buffer


class Prices(NamedTuple):
    """The reduced costs and weights, from the maker of one change to the maker of the next."""

    prices: Buffer


class PricesWanted(NamedTuple):
    """To the maker of the last change, from one that needs the prices before it can announce the next."""


class Exchange(NamedTuple):
    """I8 to V1."""

    version: int
    position: int
    entering: int


class Basis(NamedTuple):
    """To V1, at the start and after a repair: the variable at each position."""

    version: int
    basic: Buffer


class InvertRequest(NamedTuple):
    """To an invert processor that shares its unit, and so waits to be asked: this version, or a later one."""

    version: int


class NewInverse(NamedTuple):
    """V2 to I1. If the basis is singular, `repairs` has pairs of a position and the logical to put there."""

    version: int
    forward: Buffer
    backward: Buffer
    work: int
    repairs: Buffer


class Left(NamedTuple):
    """I8 to C1: from this basis on, the variable can be a candidate again."""

    basis: int
    variable: int


class Candidates(NamedTuple):
    """I9 to C2: the best first, as `kernels` describes."""

    basis: int
    table: Buffer


class Unattractive(NamedTuple):
    """I4 to C4. The variable is negative if the process has had no candidate yet."""

    basis: int
    variable: int


class Column(NamedTuple):
    """C3 or C5 to I11: a candidate, with its prices at the basis where it was found."""

    basis: int
    candidate: Candidate


class Review(NamedTuple):
    """In place of a `Column`, to the maker of the last change, when every process is without one."""


class Stop(NamedTuple):
    """To all, from the process that reaches the verdict."""
