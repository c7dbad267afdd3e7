"""The options of the primal revised methods."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

from cellsim.options import Option
from solvers.primal.placement import place
from solvers.simplex.options import AUTOMATIC, ChipOptions

_INVERT_PLACES = ("ppe", "own-spe", "shared")
_MANAGER_PLACES = ("ppe", "one-spe", "own-spes", "shared")


@dataclass(frozen=True, kw_only=True)
class PrimalOptions(ChipOptions):
    """The options that the three primal revised methods share."""

    title: ClassVar[str] = "The primal revised methods"

    storage: Annotated[
        str, Option("How PRICE stores the matrix.", choices=("columns", "blocked"), tune=("blocked",))
    ] = "columns"


@dataclass(frozen=True, kw_only=True)
class RevisedOptions(PrimalOptions):
    """The options of `--method revised`."""

    most_spes: ClassVar[int | None] = 1


@dataclass(frozen=True, kw_only=True)
class TwoProcessorOptions(PrimalOptions):
    """The options of `--method two-processor`."""

    most_spes: ClassVar[int | None] = 2
    timing_dependent: ClassVar[bool] = True


@dataclass(frozen=True, kw_only=True)
class AsynplexOptions(PrimalOptions):
    """The options of `--method asynplex`."""

    title: ClassVar[str] = "ASYNPLEX"
    least_spes: ClassVar[int] = 1
    timing_dependent: ClassVar[bool] = True

    iteration_processes: Annotated[
        int,
        Option("The iteration processes, each on an SPE.", least=1, default_text="the SPEs that are left"),
    ] = AUTOMATIC
    invert_on: Annotated[
        str,
        Option(
            "Where the invert processor runs.",
            choices=_INVERT_PLACES,
            default_text="chosen by the SPEs",
            tune=_INVERT_PLACES,
        ),
    ] = AUTOMATIC
    managers_on: Annotated[
        str,
        Option(
            "Where the two managers run.",
            choices=_MANAGER_PLACES,
            default_text="chosen by the SPEs",
            tune=_MANAGER_PLACES,
            tune_with="invert_on",
        ),
    ] = AUTOMATIC

    @classmethod
    def settle(cls, given: Mapping[str, Any], most_spes: int) -> dict[str, Any]:
        return place(given, most_spes)
