"""From a basis to a verdict: refreshes and stretches of iterations in turn.

Every member runs this, and decides only on what the communicator has agreed, so all members decide alike.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from solvers.standard.columns import Entering
from solvers.standard.iteration import Iteration, Refusal, Rules
from solvers.standard.log import Log
from solvers.standard.refresh import Refresh
from solvers.standard.settings import STRETCH
from solvers.standard.termination import End, Next, TerminationControl

STALL = 40
"""So many degenerate pivots in a row have the bounds perturbed."""


@dataclass
class Counts:
    """What the result reports beside the iterations."""

    phase_one_iterations: int = 0
    bound_flips: int = 0
    perturbations: int = 0
    rebuilds: int = 0
    rebuild_pivots: int = 0


@dataclass
class Tally:
    """What a member carries through a whole solve."""

    log: Log
    iterations: int = 0
    counts: Counts = field(default_factory=Counts)


@dataclass(frozen=True)
class Verdict:
    """A status of the result, or `rebuild`. For `unbounded`, the column that nothing blocks."""

    status: str
    column: Entering | None = None


class Control:
    """One stage of a solve, which stops at `limit` iterations of the tally, or at those of the monitor."""

    def __init__(self, iteration: Iteration, referee: TerminationControl, tally: Tally, limit: float) -> None:
        self._iteration, self._refresh = iteration, Refresh(iteration)
        self._referee, self._tally, self._limit = referee, tally, limit
        self._rank = iteration.member.communicator.rank
        self._entering: Entering | None = None

    async def run(self, *, rebuilding: bool) -> Verdict:
        """Start from a tableau that holds the problem's matrix, and go on to a verdict or a rebuild."""
        referee, refresh, tally = self._referee, self._refresh, self._tally
        error, lost = await refresh.first_values(keep_values=rebuilding), 0
        if rebuilding:
            pivots, lost = await self._iteration.restore_basis(referee.least_rebuild_pivot)
            tally.counts.rebuilds += 1
            tally.counts.rebuild_pivots += pivots
            error = await refresh.values(clamp=referee.on_bounds)
        referee.built(error, lost)

        while not referee.hopeless:
            referee.choose_phase(await refresh.violation(referee.perturbation))
            await refresh.reduced_costs(referee.feasibility, float(referee.feasible))
            tally.log.refreshed(self._rank, await refresh.objective_part(float(referee.feasible)))
            before = tally.iterations
            end = await self._stretch()
            if end is End.LIMIT:
                await refresh.flush()
                return Verdict("iteration_limit")
            tally.counts.perturbations += end is End.STALL
            decision = referee.judge(end, tally.iterations - before)
            if decision is Next.REFRESH:
                decision = referee.refreshed(await refresh.values(clamp=referee.on_bounds))
            if decision is Next.REBUILD:
                return Verdict("rebuild")
            if decision is Next.ANSWER and end is End.UNBLOCKED:
                return Verdict("unbounded", self._entering)
            if decision is Next.ANSWER:
                return Verdict("optimal" if referee.feasible else "infeasible")
        return Verdict("numerical_trouble")

    async def _stretch(self) -> End:
        iteration, referee, tally = self._iteration, self._referee, self._tally
        tolerances, polishing = iteration.member.tolerances, referee.polishing
        rules = Rules(float(referee.feasible), referee.perturbation, referee.least_pivot)
        done, stalled, refused = 0, 0, False
        await iteration.begin(tolerances.last_optimality if polishing else tolerances.optimality)
        while done < STRETCH and stalled < STALL:
            self._entering = entering = await iteration.choose_column()
            if entering is None:
                return End.ONLY_REFUSED_COLUMNS if refused and not polishing else End.NO_COLUMN
            if tally.iterations >= min(self._limit, tally.log.monitor.limit):
                return End.NO_COLUMN if polishing and not done else End.LIMIT
            # As in EXPAND, the slack grows, so that a variable that has used it up still has a little.
            leaving = await iteration.iterate(entering, rules, tolerances.slack * (1 + done / STRETCH))
            if leaving is Refusal.UNBLOCKED and referee.feasible and not polishing:
                return End.UNBLOCKED
            if isinstance(leaving, Refusal):
                refused = True
                await iteration.pass_over(entering)
                continue
            done += 1
            stalled = stalled + 1 if leaving is not None and leaving.distance <= tolerances.slack else 0
            tally.iterations += 1
            tally.counts.phase_one_iterations += not referee.feasible
            tally.counts.bound_flips += leaving is None
            if self._rank == 0:
                numbers, step = (
                    (entering.number, (leaving or entering).number),
                    leaving.step if leaving else entering.room,
                )
                tally.log.pivot(
                    *numbers, step, abs(entering.reduced_cost), referee.feasible, iteration.member.unit.now
                )
        return End.STALL if stalled >= STALL else End.FULL
