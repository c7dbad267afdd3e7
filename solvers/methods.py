"""The simplex methods: which options each has, and how many SPEs it can use."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any, Protocol, cast

if TYPE_CHECKING:
    from cellsim.chip import Chip
    from cellsim.machine import Machine
    from solvers.lp import Scaled
    from solvers.lp.basis import Basis
    from solvers.simplex.monitor import Monitor
    from solvers.simplex.outcome import Outcome


class Driver(Protocol):
    """A method's module. `options` has an attribute for each resolved option."""

    def refuse_if_too_large(self, shape: tuple[int, int], options: object, machine: Machine) -> None:
        """Raise an `InputError`, before any work is done, if a problem of this shape cannot fit."""

    def solve_scaled(
        self, scaled: Scaled, options: object, chip: Chip, monitor: Monitor, start: Basis | None
    ) -> Outcome:
        """Solve on a fresh `chip`, from `start` or else from a basis of the method's own choice."""


@dataclass(frozen=True)
class Method:
    module: str
    options: tuple[str, ...]
    """Those that it has beside the ones that all methods have."""
    precisions: tuple[str, ...] = ("double",)
    pricings: tuple[str, ...] = ("devex", "dantzig", "bland")
    """The first is the default."""
    least_spes: int = 0
    most_spes: int | None = None
    """None if it can use all that the machine has."""
    placer: str | None = None
    """A module whose `place` settles the options that depend on the number of SPEs."""

    def place(self, given: Mapping[str, Any], most_spes: int) -> dict[str, Any]:
        return import_module(self.placer).place(given, most_spes) if self.placer else {}

    @property
    def driver(self) -> Driver:
        return cast(Driver, import_module(self.module))


_DUAL_PRICINGS = ("steepest", "devex", "dantzig", "bland")

METHODS = {
    "standard": Method(
        "solvers.standard.driver",
        ("protocol", "residency", "buffers", "buffer_size", "block", "unroll"),
        precisions=("double", "single", "mixed", "exact"),
    ),
    "revised": Method("solvers.primal.driver", ("storage",), most_spes=1),
    "two-processor": Method("solvers.primal.two_processor.driver", ("storage",), most_spes=2),
    "asynplex": Method(
        "solvers.primal.asynplex.driver",
        ("storage", "iteration_processes", "invert_on", "managers_on"),
        least_spes=1,
        placer="solvers.primal.asynplex.placement",
    ),
    "dual": Method("solvers.dual.driver", ("bound_flipping", "residency"), pricings=_DUAL_PRICINGS),
    "sip": Method(
        "solvers.dual.sip.driver", ("bound_flipping", "residency"), pricings=_DUAL_PRICINGS, least_spes=1
    ),
    "pami": Method(
        "solvers.dual.pami.driver",
        ("bound_flipping", "residency", "candidates", "cutoff"),
        pricings=_DUAL_PRICINGS,
    ),
}
