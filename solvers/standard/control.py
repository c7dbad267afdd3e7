"""From a basis to a verdict: the phases, the guard against stalling, and the watch on rounding errors.

Every member runs this. Its decisions rest only on what the team has agreed, so all members take the same.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto

from solvers.standard import kernels
from solvers.standard.columns import Entering
from solvers.standard.fields import INFINITY, PROBE_SUM, VALUE_SUM
from solvers.standard.iteration import Direct, Refusal, Rules

REFRESH_INTERVAL = 100
"""Iterations between two refreshes."""
STALL = 40
"""So many degenerate pivots in a row have the bounds perturbed."""
MOST_SETBACKS = 40
"""How often feasibility or optimality may be lost again before the solver gives up."""


@dataclass
class Counts:
    """What the result reports beside the iterations."""

    phase_one_iterations: int = 0
    bound_flips: int = 0
    perturbations: int = 0
    rebuilds: int = 0
    rebuild_pivots: int = 0


@dataclass
class Progress:
    """What a member carries from one rebuild to the next."""

    on_iteration: Callable[[int, int], None] | None = None
    """Is told the numbers of the entering and the leaving variable."""
    iterations: int = 0
    counts: Counts = field(default_factory=Counts)
    perturbation: float = 0.0
    setbacks: int = 0
    was_feasible: bool = False
    feasibility: float = field(default=0.0)


@dataclass(frozen=True)
class Verdict:
    """A status of the result, or `rebuild`. For `unbounded`, the column that nothing blocks."""

    status: str
    column: Entering | None = None


class _End(Enum):
    """Why a stretch of iterations ended."""

    INTERVAL = auto()
    STALL = auto()
    LIMIT = auto()
    NO_COLUMN = auto()
    ONLY_REFUSED_COLUMNS = auto()
    UNBLOCKED = auto()


class Control:
    """Works on one tableau until there is a verdict, or the tableau must be rebuilt.

    If it is `provisional`, a later stage finishes the work, and so a verdict need not be confirmed.
    """

    def __init__(self, protocol: Direct, progress: Progress, *, provisional: bool, limit: float) -> None:
        self._protocol, self._member, self._progress = protocol, protocol.member, progress
        self._provisional, self._limit = provisional, limit
        self._entering: Entering | None = None

    async def run(self, *, rebuilding: bool) -> Verdict:
        """Start from the tableau as it was loaded: the problem's matrix."""
        progress, tolerances = self._progress, self._member.tolerances
        error = await self._multiply(values=not rebuilding, probe=True)
        if rebuilding:
            progress.counts.rebuilds += 1
            progress.counts.rebuild_pivots += await self._protocol.restore_basis()
            error = await self._refresh_values(clamp=progress.perturbation == 0)
        # An ill-conditioned basis has a large error at once, which another rebuild would not cure.
        fresh_error, fresh_at = error, progress.iterations
        clamped, least_pivot = progress.perturbation == 0, tolerances.safe_pivot
        while progress.setbacks <= MOST_SETBACKS and error < INFINITY / 2:
            violation, rules = await self._choose_phase(least_pivot)
            before = progress.iterations
            end = await self._iterate(rules)
            moved, clamp, least_pivot = progress.iterations > before, False, tolerances.safe_pivot
            clamped &= not moved
            if end is _End.LIMIT:
                await self._flush()
                return Verdict("iteration_limit")
            if end is _End.STALL:
                progress.perturbation = max(2 * progress.perturbation, self._first_perturbation())
                progress.counts.perturbations += 1
            elif end is _End.INTERVAL or (moved and rules.cost_share == 0):
                pass
            elif self._provisional:
                return Verdict("provisional")
            elif end is _End.ONLY_REFUSED_COLUMNS:
                if not moved and progress.iterations > fresh_at and error > tolerances.last_error:
                    return Verdict("rebuild")
                if not moved and rules.least_pivot <= tolerances.tiny_pivot:
                    clamp = not clamped
                    if clamped:
                        return self._verdict(end, rules)
                least_pivot = tolerances.safe_pivot if moved else tolerances.tiny_pivot
            elif not clamped:
                clamp = True
            elif error > max(
                tolerances.last_error, 10 * fresh_error * (before - fresh_at < REFRESH_INTERVAL)
            ):
                return Verdict("rebuild")
            elif rules.cost_share == 0 and progress.feasibility < violation <= tolerances.last_feasibility:
                progress.feasibility = tolerances.last_feasibility
            else:
                return self._verdict(end, rules)
            if clamp:
                progress.perturbation, clamped = 0.0, True
                progress.setbacks += 1
            error = await self._refresh_values(clamp=clamp)
            if error > max(tolerances.error, 100 * fresh_error):
                return Verdict("rebuild")
        return Verdict("numerical_trouble")

    def _first_perturbation(self) -> float:
        return self._member.tolerances.perturbation / 2 ** min(self._progress.setbacks, 6)

    def _verdict(self, end: _End, rules: Rules) -> Verdict:
        if end is _End.UNBLOCKED:
            return Verdict("unbounded", self._entering)
        return Verdict("optimal" if rules.cost_share else "infeasible")

    async def _iterate(self, rules: Rules) -> _End:
        protocol, progress, slack = self._protocol, self._progress, self._member.tolerances.slack
        done = stalled = 0
        refused = False
        with self._member.unit.phase("price"):
            await protocol.columns.price()
        while done < REFRESH_INTERVAL and stalled < STALL:
            self._entering = entering = await protocol.choose_column()
            if entering is None:
                return _End.ONLY_REFUSED_COLUMNS if refused else _End.NO_COLUMN
            if progress.iterations >= self._limit:
                return _End.LIMIT
            # As in EXPAND, the slack grows, so that a variable that has used it up still has a little.
            leaving = await protocol.iterate(entering, rules, slack * (1 + done / REFRESH_INTERVAL))
            if leaving is Refusal.UNBLOCKED and rules.cost_share:
                return _End.UNBLOCKED
            if isinstance(leaving, Refusal):
                refused = True
                await protocol.pass_over(entering)
                continue
            done += 1
            stalled = stalled + 1 if leaving is not None and leaving.distance <= slack else 0
            progress.iterations += 1
            progress.counts.phase_one_iterations += rules.cost_share == 0
            progress.counts.bound_flips += leaving is None
            if progress.on_iteration is not None:
                progress.on_iteration(entering.number, (leaving or entering).number)
        return _End.STALL if stalled >= STALL else _End.INTERVAL

    async def _flush(self) -> None:
        with self._member.unit.phase("update"):
            await self._member.team.barrier()
            await self._protocol.tableau.flush()

    async def _refresh_values(self, *, clamp: bool) -> float:
        """Apply what is held back and recompute the basic values. Return the error of the probe."""
        with self._member.unit.phase("refresh"):
            if clamp:
                await self._protocol.columns.change_each(kernels.clamp_values)
            await self._flush()
            return await self._multiply(values=True, probe=False)

    async def _multiply(self, *, values: bool, probe: bool) -> float:
        rows = self._protocol.rows
        with self._member.unit.phase("refresh"):
            for total in (VALUE_SUM, PROBE_SUM):
                await rows.change_each(kernels.fill_field, total, 0.0)
            await self._protocol.tableau.multiply()
            return await self._member.team.maximum(await rows.fold(kernels.adopt_sums, 0.0, values, probe))

    async def _choose_phase(self, least_pivot: float) -> tuple[float, Rules]:
        """Set the costs of phase I or II and compute the reduced costs. Return the worst violation too."""
        protocol, progress, team = self._protocol, self._progress, self._member.team
        tolerance = max(progress.feasibility, self._member.tolerances.feasibility)
        with self._member.unit.phase("refresh"):
            violation = await team.maximum(
                await protocol.rows.fold(kernels.survey_rows, 0.0, progress.perturbation)
            )
            feasible = violation <= tolerance
            progress.setbacks += progress.was_feasible and not feasible
            progress.was_feasible = feasible
            await protocol.columns.change_each(kernels.aim_columns, float(feasible))
            if await team.maximum(
                await protocol.rows.fold(kernels.aim_rows, 0.0, tolerance, float(feasible))
            ):
                await protocol.tableau.price_out()
        return violation, Rules(float(feasible), progress.perturbation, least_pivot)
