"""The standard method's tolerances, and its part of the termination control: when to reinvert or give up."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from solvers.simplex.termination import PrimalTerminationControl, RebuildReason, Tolerances
from solvers.standard.layout import Precision

REBUILD_INTERVAL = 100
"""The most iterations between two rebuilds."""
_SETBACKS = 40
"""The setbacks that any solve may have. A large one may have another for each hundred variables."""
_PROVISIONAL_SETBACKS = 3
"""If single precision keeps losing ground, the rest is better left to double precision."""
_USELESS_ERROR = 1e6
"""If the probe has this error just after a reinversion, the solve gives up."""


@dataclass(frozen=True)
class TableauTolerances(Tolerances):
    noise: float = 1e-14
    """A smaller entry of a pivot row or column is taken as zero."""
    error: float = 1e-8
    """A larger error in the probe has the tableau reinverted."""
    final_error: float = 1e-11
    """The same limit, just before a status is accepted."""


TOLERANCES: dict[Precision, TableauTolerances] = {
    np.float64: TableauTolerances(),
    np.float32: TableauTolerances(
        tiny_pivot=1e-5,
        safe_pivot=1e-3,
        slack=1e-5,
        feasibility=1e-4,
        relaxed_feasibility=1e-3,
        noisy_feasibility=1e-2,
        optimality=1e-5,
        polish_optimality=1e-6,
        perturbation=1e-3,
        noise=1e-7,
        error=1e-2,
        final_error=1e-4,
    ),
}


class StandardTerminationControl(PrimalTerminationControl):
    """A control that also watches the probe's error. If `provisional`, a later stage checks the status."""

    tolerances: TableauTolerances

    def __init__(self, tolerances: TableauTolerances, variables: int, *, provisional: bool) -> None:
        self.tolerances = tolerances
        super().__init__()
        self.reinversion_due = False
        self.least_reinversion_pivot = tolerances.tiny_pivot / 10
        self._provisional = provisional
        self._most_setbacks = _PROVISIONAL_SETBACKS if provisional else _SETBACKS + variables // 100
        self._recoveries_left = _SETBACKS + variables
        """How many more reinversions and perturbations the solve may have."""
        self._error = 0.0
        self._first_error = 0.0
        """The error of the new tableau. In an ill-conditioned basis it is large, and nothing cures it."""
        self._reinverted_at = 0

    @property
    def hopeless(self) -> bool:
        return (
            self.setbacks > self._most_setbacks
            or self._recoveries_left < 0
            or self._first_error > _USELESS_ERROR
        )

    def note_tableau(self, error: float, lost_columns: int) -> None:
        """Start on a new tableau, which may lack some columns of the basis that it was meant to have."""
        self.reinversion_due = False
        self._error = self._first_error = error
        self._reinverted_at = self.iterations
        if lost_columns:
            self.note_repair()
            # Should the same basis come back, its tiny pivots are real.
            self.least_reinversion_pivot = max(self.least_reinversion_pivot / 100, self.tolerances.noise)

    def note_error(self, error: float) -> None:
        """Take the probe's error at a rebuild."""
        self._error = error
        if error > max(self.tolerances.error, 100 * self._first_error):
            self._demand_reinversion()

    def begin_interval(self) -> None:
        self.since_rebuild = self.degenerate = 0

    def _perturb(self) -> None:
        super()._perturb()
        self._recoveries_left -= 1

    def _confirm(self, reason: RebuildReason, least_pivot: float) -> str | None:
        if self._provisional:
            return self._status(reason)
        recent = self.iterations - self._reinverted_at < REBUILD_INTERVAL
        unavoidable = 10 * self._first_error if recent else 0.0
        if not self.since_rebuild and self._error > max(self.tolerances.final_error, unavoidable):
            self._demand_reinversion()
            return None
        return super()._confirm(reason, least_pivot)

    def _demand_reinversion(self) -> None:
        self.reinversion_due = True
        self._recoveries_left -= 1
