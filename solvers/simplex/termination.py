"""Termination control: the phase, the guard against stalling, and the checks before a status is accepted.

A solve alternates between a rebuild, which computes the values and prices afresh, and a rebuild interval,
whose iterations only update them. The control makes the decisions in between. It sees only numbers and
touches no data on the chip, so units that give their own controls the same numbers decide alike.

Every solve ends, because an interval improves the objective of its phase, passes one of a few checks on a
status, or is a setback, and a method allows only so many setbacks.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum, IntEnum, auto

_SETBACKS_OF_A_CYCLE = 20


@dataclass(frozen=True)
class Tolerances:
    """The primal methods' tolerances, for a scaled problem whose typical entry, bound and cost are near 1.

    The defaults suit double precision.
    """

    tiny_pivot: float = 1e-9
    """A smaller entry never blocks the ratio test."""
    safe_pivot: float = 1e-5
    """A smaller pivot is taken only if no column offers a safe one."""
    slack: float = 2e-10
    """How far Harris's ratio test lets a variable pass its bound, just after a rebuild."""
    feasibility: float = 1e-9
    """A larger violation of a bound starts phase I."""
    relaxed_feasibility: float = 1e-8
    """If phase I cannot remove a violation this small, the problem counts as feasible."""
    noisy_feasibility: float = 1e-5
    """A violation this small is tolerated if it keeps coming back."""
    optimality: float = 1e-9
    """A variable with a smaller reduced cost does not enter."""
    polish_optimality: float = 1e-12
    """The optimality tolerance of the one interval that polishes the solution."""
    perturbation: float = 1e-6
    """The first widening of the bounds after a stall."""


class RebuildReason(Enum):
    """Why a rebuild interval ended."""

    UPDATE_LIMIT = auto()
    """A routine rebuild is due."""
    INACCURACY = auto()
    """The updated numbers have proved inaccurate, or are too old to support a status."""
    STALL = auto()
    """Too many pivots in a row were degenerate."""
    NO_CANDIDATE = auto()
    """Pricing found no column (in the dual method, no row), so the basis may be optimal for its phase."""
    SMALL_PIVOTS = auto()
    """Pricing found columns, but none of them has an acceptable pivot."""
    UNBOUNDED_STEP = auto()
    """Nothing blocks the step in the ratio test."""
    ITERATION_LIMIT = auto()


class Polish(IntEnum):
    """The progress of the one interval that prices with a stricter tolerance."""

    PENDING = auto()
    RUNNING = auto()
    DONE = auto()


@dataclass
class TerminationControl:
    """The account of phase, stalls and setbacks that every simplex method keeps.

    The fields are the state, and all are numbers, so a message can carry them. Class attributes without an
    annotation are constants of a method.
    """

    stall_length = 40
    """So many degenerate pivots in a row are a stall."""

    feasible: bool = False
    """Whether the solve is in phase II."""
    best_objective: float = math.inf
    """The least objective that a rebuild has found since the objective function last changed."""
    setbacks: int = 0
    iterations: int = 0
    since_rebuild: int = 0
    """The iterations of the present interval."""
    degenerate: int = 0
    """How many of the latest iterations made no progress."""

    @property
    def stalled(self) -> bool:
        return self.degenerate >= self.stall_length

    def set_phase(self, *, feasible: bool) -> None:
        """Enter phase II or phase I. A return to phase I is a setback."""
        if feasible != self.feasible:
            self.setbacks += self.feasible
            self.best_objective = math.inf
        self.feasible = feasible

    def note_iteration(self, *, degenerate: bool) -> None:
        self.iterations += 1
        self.since_rebuild += 1
        self.degenerate = self.degenerate + 1 if degenerate else 0

    def note_rebuild(self, objective: float, *, must_improve: bool) -> None:
        """Begin an interval. If the objective must have fallen and has not, that is a setback."""
        if must_improve and not objective < self.best_objective:
            self.setbacks += 1
        self.best_objective = min(self.best_objective, objective)
        self.since_rebuild = 0

    def note_repair(self) -> None:
        """Count the setback of a singular basis, some of whose columns had to be replaced."""
        self.setbacks += 1
        self.best_objective = math.inf


@dataclass
class PrimalTerminationControl(TerminationControl):
    """The termination control of the primal methods, both standard and revised."""

    tolerances = Tolerances()

    on_bounds: bool = True
    """Whether the bounds are the true ones, and a rebuild puts the nonbasic variables exactly on them."""
    polish: Polish = Polish.PENDING
    perturbation: float = 0.0
    """The widening of the bounds."""
    violation: float = 0.0
    """The largest violation of a bound at the last rebuild."""
    earlier_violation: float = 0.0
    """The largest violation at the rebuild before that."""
    feasibility: float = 0.0
    """The feasibility tolerance in force."""
    least_pivot: float = 0.0
    """The smallest pivot that the present interval accepts."""

    def __post_init__(self) -> None:
        self.feasibility = self.tolerances.feasibility
        self.least_pivot = self.tolerances.safe_pivot

    @property
    def polishing(self) -> bool:
        return self.polish is Polish.RUNNING

    @property
    def optimality(self) -> float:
        """The optimality tolerance in force."""
        return self.tolerances.polish_optimality if self.polishing else self.tolerances.optimality

    @property
    def slack(self) -> float:
        """The slack of Harris's test. As in EXPAND it grows, so that no variable ever has none left."""
        return self.tolerances.slack * (1 + min(self.since_rebuild, 300) / 100)

    @property
    def trusts_rays(self) -> bool:
        """Whether an unbounded step counts. Phase I has no rays, and a gain in the polish may be noise."""
        return self.feasible and not self.polishing

    def choose_phase(self, violation: float) -> None:
        """Choose the phase from the largest violation of a bound by freshly computed values."""
        if violation == self.earlier_violation != self.violation and violation > self.feasibility:
            self._break_cycle(max(violation, self.violation))
        self.earlier_violation = self.violation
        self.violation = violation
        self.set_phase(feasible=violation <= self.feasibility)

    def note_iteration(self, *, degenerate: bool) -> None:
        super().note_iteration(degenerate=degenerate)
        self.on_bounds = False

    def decide(self, reason: RebuildReason) -> str | None:
        """End an interval. Return the status of the solve, or None if a rebuild must follow."""
        least_pivot = self.least_pivot
        self.least_pivot = self.tolerances.safe_pivot
        interrupted = reason in (RebuildReason.UPDATE_LIMIT, RebuildReason.INACCURACY)
        if self.polishing:
            self.polish = Polish.DONE
            if not self.since_rebuild and not interrupted:
                reason = RebuildReason.NO_CANDIDATE  # the polish changed nothing, so the status stands

        if reason is RebuildReason.STALL:
            self._perturb()
        elif interrupted:
            self.setbacks += not self.since_rebuild
        elif not self.since_rebuild or (self.feasible and reason is not RebuildReason.SMALL_PIVOTS):
            # Updated values are never enough to show infeasibility, or to justify a smaller pivot.
            return self._confirm(reason, least_pivot)
        return None

    def _break_cycle(self, violation: float) -> None:
        """The very same violation has come back, so the solve is going round in a cycle.

        A small violation is the rounding error of an ill-conditioned basis. No pivot can remove it, so it
        is tolerated. A large one comes from a pivot too tiny to block, and the solve soon gives up. In both
        cases the host's check of the basis decides what follows.
        """
        if violation <= self.tolerances.noisy_feasibility:
            self.feasibility = 2 * violation
        else:
            self.setbacks += _SETBACKS_OF_A_CYCLE

    def _perturb(self) -> None:
        """Widen the bounds. No vertex of the perturbed problem is degenerate, so the next step is real."""
        first = self.tolerances.perturbation / 2 ** min(self.setbacks, 6)
        self.perturbation = max(2 * self.perturbation, first)
        self.degenerate = 0
        self.best_objective = math.inf

    def _confirm(self, reason: RebuildReason, least_pivot: float) -> str | None:
        """Accept the status, or prepare one more interval that rules out a cause of a wrong status."""
        tolerances = self.tolerances
        if reason is RebuildReason.SMALL_PIVOTS and least_pivot > 2 * tolerances.tiny_pivot:
            self.least_pivot = least_pivot / 100
        elif not self.on_bounds:
            self.perturbation = 0.0
            self.on_bounds = True
            self.best_objective = math.inf
            self.setbacks += 1
        elif not self.feasible and self.violation <= tolerances.relaxed_feasibility:
            self.feasibility = tolerances.relaxed_feasibility
        elif reason is not RebuildReason.UNBOUNDED_STEP and self.polish is Polish.PENDING:
            self.polish = Polish.RUNNING
        else:
            return self._status(reason)
        return None

    def _status(self, reason: RebuildReason) -> str:
        if reason is RebuildReason.UNBOUNDED_STEP:
            return "unbounded"
        return "optimal" if self.feasible else "infeasible"
