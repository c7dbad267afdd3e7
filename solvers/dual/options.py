"""The options of the dual methods."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

from cellsim.options import Option
from solvers.simplex.options import PRICING_RULES, ChipOptions, Residency


@dataclass(frozen=True, kw_only=True)
class DualOptions(ChipOptions):
    """The options of `--method dual`, which SIP and PAMI also have."""

    title: ClassVar[str] = "The dual methods"

    pricing: Annotated[str, Option("The pivot rule.", choices=("steepest", *PRICING_RULES))] = "steepest"
    residency: Residency = "auto"
    bound_flipping: Annotated[bool, Option("Let the ratio test flip bounds.")] = True


@dataclass(frozen=True, kw_only=True)
class SipOptions(DualOptions):
    """The options of `--method sip`."""

    least_spes: ClassVar[int] = 1


@dataclass(frozen=True, kw_only=True)
class PamiOptions(DualOptions):
    """The options of `--method pami`."""

    title: ClassVar[str] = "PAMI"

    candidates: Annotated[
        int, Option("The rows that a major iteration chooses.", least=1, most=64, tune=(2, 4, 8, 16))
    ] = 8
    cutoff: Annotated[
        float,
        Option("A candidate is dropped below this fraction of its first attractiveness.", least=0, most=1),
    ] = 0.95
