"""The messages of ASYNPLEX. `solvers.primal.messages` has those to and from the invert processor.

The tags, such as I7, are those of the listings. `basis` is the listings' k. It counts from 0, and goes up
with each accepted offer, whatever comes of that offer.
"""

from typing import NamedTuple

from cellsim.chip import Buffer
from solvers.primal.choices import BasisChange, Candidate

COLUMN_MANAGER = "column selection manager"
BASIS_MANAGER = "basis change manager"

# Between an iteration process and the basis change manager.


class Offer(NamedTuple):
    """I5 to R1: an offer to make the change away from this basis."""

    basis: int


class Reply(NamedTuple):
    """R2 or R3 to I6: whether an offer is accepted."""

    accepted: bool


# Between iteration processes.


class Pivoted(NamedTuple):
    """I7 to I2, I3 and I10. `body` has the new values of the basic variables, and then the eta."""

    basis: int
    change: BasisChange
    body: Buffer


class Rejected(NamedTuple):
    """In place of `Pivoted`, when CHUZR has found nothing safe to pivot on."""

    basis: int
    small_pivots: bool


class Rebuilt(NamedTuple):
    """In place of `Pivoted`, after a rebuild: a whole state, which replaces the receiver's."""

    basis: int
    version: int
    installed: int
    """The version of the inverse that the state was computed with."""
    control: Buffer
    rows: Buffer
    variables: Buffer


class Prices(NamedTuple):
    """The reduced costs and weights, from the process that made one change to the one that makes the next."""

    prices: Buffer


class PricesWanted(NamedTuple):
    """To the process that made the last change, from one that needs the prices for a rebuild."""


# Between an iteration process and the column selection manager.


class Left(NamedTuple):
    """I8 to C1: from this basis on, the variable can be a candidate again."""

    basis: int
    variable: int


class Candidates(NamedTuple):
    """I9 to C2: a table of candidates, as `kernels` describes it."""

    basis: int
    table: Buffer


class Unattractive(NamedTuple):
    """I4 to C4: a candidate has been given up. The variable is -1 if the process has had no candidate yet."""

    basis: int
    variable: int


class Column(NamedTuple):
    """C3 or C5 to I11: a candidate, with its prices at the basis where it was found."""

    basis: int
    candidate: Candidate


class AllIdle(NamedTuple):
    """In place of a `Column`, to the process that made the last change: no process has a candidate."""
