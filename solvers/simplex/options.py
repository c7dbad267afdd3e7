"""The options that all methods have. Each method's own are in the `options` module of its package.

A driver is given *resolved* options: `solvers.methods.resolve` has checked them and settled the defaults
that depend on the machine.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

from cellsim.machine import Machine
from cellsim.options import Execute, Option, TimingSeed

AUTOMATIC: Any = None
"""The default of an option that always has a value once the options are resolved."""
PRICING_RULES = ("devex", "dantzig", "bland")

Residency = Annotated[
    str,
    Option(
        "Whether an SPE keeps its part of the matrix in its local store, or streams it from main memory.",
        choices=("auto", "resident", "stream"),
        tune=("stream",),
    ),
]


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of any solve. An exact solve, which runs on the host, has only these."""

    title: ClassVar[str] = "Method"

    method: str = "standard"
    precision: Annotated[str, Option("The arithmetic.", choices=("double",))] = "double"
    pricing: Annotated[str, Option("The pivot rule.", choices=PRICING_RULES)] = "devex"
    max_iterations: Annotated[
        int | None, Option("Stop after so many iterations.", least=0, default_text="no limit")
    ] = None
    time_limit: Annotated[
        float | None,
        Option("Stop after so much of the host's time.", least=0, unit="seconds", default_text="no limit"),
    ] = None
    prove: Annotated[
        bool, Option("Insist on an exact proof of the answer, for the data exactly as they are given.")
    ] = False


@dataclass(frozen=True, kw_only=True)
class ChipOptions(Options):
    """The options of any solve on the chip."""

    title: ClassVar[str] = "All methods on the chip"
    least_spes: ClassVar[int] = 0
    most_spes: ClassVar[int | None] = None
    """None if the method can use all the SPEs that the machine has."""
    timing_dependent: ClassVar[bool] = False
    """Whether the method's pivots depend on which unit gets somewhere first."""
    only_for_spes: ClassVar[tuple[str, ...]] = ()
    """The options that have no effect on the PPE alone."""

    form: Annotated[
        str, Option("Solve the problem as it is given, or its dual.", choices=("primal", "dual"))
    ] = "primal"
    scaling: Annotated[bool, Option("Scale the problem first.")] = True
    spes: Annotated[
        int,
        Option(
            "The number of SPEs. With 0 the PPE works alone, which asynplex and sip cannot.",
            least=0,
            default_text="all that the method can use",
        ),
    ] = AUTOMATIC
    mailboxes: Annotated[
        str,
        Option(
            "Whether the PPE reaches a mailbox through mapped memory, or by a system call.",
            choices=("mapped", "syscall"),
        ),
    ] = "mapped"
    simd: Annotated[bool, Option("Use vector instructions.")] = True
    check_races: Annotated[bool, Option("Look for DMA races, which costs no cycle.")] = False
    execute: Execute = False
    timing_seed: TimingSeed = None
    machine: str | os.PathLike[str] | Machine | None = None
    """A preset, a machine file or a machine."""
    parameters: Mapping[str, object] | None = None
    """Changes to the machine's parameters. In resolved options, this holds every parameter."""

    @classmethod
    def settle(cls, given: Mapping[str, Any], most_spes: int) -> dict[str, Any]:
        """The values of the `AUTOMATIC` options, from the options given and the SPEs at hand."""
        return {"spes": given.get("spes", most_spes)}
