"""The main loop, from a first basis to a status: rebuilds and intervals of iterations in turn.

A *rebuild* recomputes the values and the reduced costs from the tableau. A *reinversion* recomputes the
tableau itself, by pivoting from the problem's matrix back to the same basis.

Every worker runs this loop, and decides only on the results of collectives, so all workers decide alike.
"""

from __future__ import annotations

from dataclasses import dataclass

from cellsim.runtime.transfers import get_block, put_block
from solvers.simplex.monitor import Monitor
from solvers.simplex.termination import RebuildReason
from solvers.standard import kernels
from solvers.standard.columns import Entering
from solvers.standard.field_indices import PROBE_SUM, VALUE_SUM
from solvers.standard.iteration import Iteration, NoPivot
from solvers.standard.rows import Leaving
from solvers.standard.termination import REBUILD_INTERVAL, StandardTerminationControl
from solvers.standard.worker import Worker


@dataclass
class Counts:
    """A worker's counters for a whole solve. The record calls reinversions `rebuilds`."""

    iterations: int = 0
    phase_one_iterations: int = 0
    bound_flips: int = 0
    perturbations: int = 0
    rebuilds: int = 0
    rebuild_pivots: int = 0


class Log:
    """The host's view of the progress. The workers report to it, and read only the iteration limit."""

    def __init__(self, monitor: Monitor, columns: int, padded_columns: int) -> None:
        self.monitor = monitor
        self._padded_columns = padded_columns
        self._dummies = padded_columns - columns
        self._parts: dict[int, float] = {}

    def note_objective(self, rank: int, part: float) -> None:
        """Take a worker's part of the objective at a rebuild. All workers report before the next pivot."""
        self._parts[rank] = part

    def note_tableau(self, worker: Worker, pivots: list[tuple[int, int]]) -> None:
        """Say who owns each row of a fresh tableau, in which `pivots` have replaced logicals."""
        if path := self.monitor.path:
            height, width = path.problem.shape
            heading = dict(enumerate(range(width, width + height)))
            heading |= {row: self._unpadded(variable) for row, variable in pivots}
            on_spes = worker.stage.options.spes > 0
            owners = {
                heading[row]: f"spe{rank}" if on_spes else worker.unit.name
                for rank, rows in enumerate(worker.layout.row_ranges)
                for row in rows
                if row < height
            }
            self.monitor.note_rows(owners)

    def note_iteration(self, entering: Entering, leaving: Leaving | None, feasible: bool, cycle: int) -> None:
        """Rank 0 calls this before the next collective, so all workers see the same limit after that."""
        step = leaving.step if leaving else entering.room
        self._parts[0] -= step * abs(entering.reduced_cost)
        variables = self._unpadded(entering.number), self._unpadded((leaving or entering).number)
        self.monitor.pivot(*variables, step, sum(self._parts.values()), feasible, cycle)

    def _unpadded(self, number: int) -> int:
        return number - self._dummies if number >= self._padded_columns else number


class Simplex:
    """One stage of a solve on one worker. It stops at `limit` iterations, or at the monitor's limit."""

    def __init__(
        self,
        iteration: Iteration,
        control: StandardTerminationControl,
        counts: Counts,
        log: Log,
        limit: float,
    ) -> None:
        self.entering: Entering | None = None
        """The last column chosen. If the status is `unbounded`, nothing blocks it."""
        self._iteration = iteration
        self._control = control
        self._counts = counts
        self._log = log
        self._limit = limit
        self._worker = iteration.worker
        self._communicator = iteration.worker.communicator
        self._phase = iteration.worker.unit.phase

    async def run(self, *, reinvert: bool) -> str | None:
        """Load the tableau and iterate. Return the status, or None if a reinversion must follow."""
        memory = self._worker.stage.memory
        with self._phase("load"):
            await self._worker.move_states(get_block)
            await self._iteration.tableau.load(memory.matrix if reinvert else memory.tableau)
            await self._communicator.barrier()
        with self._phase("refresh"):
            error = await self._multiply(values=not reinvert, probe=True)
        pivots: list[tuple[int, int]] = []
        lost = 0
        if reinvert:
            pivots, lost = await self._iteration.reinvert(self._control.least_reinversion_pivot)
            self._counts.rebuilds += 1
            self._counts.rebuild_pivots += len(pivots)
            error = await self._rebuild_values()
        self._control.note_tableau(error, lost)
        if self._communicator.rank == 0:
            self._log.note_tableau(self._worker, pivots)

        status = await self._alternate()
        with self._phase("load"):
            await self._worker.move_states(put_block)
        return status

    async def _alternate(self) -> str | None:
        control = self._control
        while not control.hopeless:
            await self._rebuild_prices()
            reason = await self._interval()
            if reason is RebuildReason.ITERATION_LIMIT:
                await self._flush()
                return "iteration_limit"
            self._counts.perturbations += reason is RebuildReason.STALL
            if status := control.decide(reason):
                return status
            if not control.reinversion_due:
                control.note_error(await self._rebuild_values())
            if control.reinversion_due:
                return None
        return "numerical_trouble"

    async def _interval(self) -> RebuildReason:
        """Iterate until a rebuild is needed, and say why it is."""
        iteration = self._iteration
        control = self._control
        control.begin_interval()
        iteration.columns.tolerance = control.optimality
        with self._phase("price"):
            await iteration.columns.price()
        passed_over = False
        while control.since_rebuild < REBUILD_INTERVAL and not control.stalled:
            self.entering = entering = await iteration.choose_column()
            if entering is None:
                if passed_over and not control.polishing:
                    return RebuildReason.SMALL_PIVOTS
                return RebuildReason.NO_CANDIDATE
            if self._counts.iterations >= min(self._limit, self._log.monitor.limit):
                if control.polishing and not control.since_rebuild:  # the basis is good enough as it is
                    return RebuildReason.NO_CANDIDATE
                return RebuildReason.ITERATION_LIMIT
            match await iteration.iterate(entering, control):
                case Leaving() as leaving:
                    self._count(entering, leaving)
                case NoPivot.BOUND_FLIP:
                    self._count(entering, None)
                case NoPivot.UNBOUNDED_STEP if control.trusts_rays:
                    return RebuildReason.UNBOUNDED_STEP
                case _:
                    passed_over = True
                    await iteration.pass_over(entering)
        return RebuildReason.STALL if control.stalled else RebuildReason.UPDATE_LIMIT

    def _count(self, entering: Entering, leaving: Leaving | None) -> None:
        """Note an iteration. A bound flip has no leaving row."""
        control = self._control
        control.note_iteration(
            degenerate=leaving is not None and leaving.distance <= control.tolerances.slack
        )
        self._counts.iterations += 1
        self._counts.phase_one_iterations += not control.feasible
        self._counts.bound_flips += leaving is None
        if self._communicator.rank == 0:
            self._log.note_iteration(entering, leaving, control.feasible, self._worker.unit.now)

    async def _rebuild_values(self) -> float:
        """Recompute the basic values, and return the largest relative error of the probe."""
        with self._phase("refresh"):
            if self._control.on_bounds:
                await self._iteration.columns.apply(kernels.clamp_values)
            await self._flush()
            return await self._multiply(values=True, probe=False)

    async def _rebuild_prices(self) -> None:
        """Set the working bounds, choose the phase, and compute that phase's reduced costs and objective."""
        control = self._control
        rows = self._iteration.rows
        columns = self._iteration.columns
        with self._phase("refresh"):
            violation = await rows.reduce(kernels.survey_rows, 0.0, control.perturbation)
            control.choose_phase(await self._communicator.maximum(violation))

            cost_share = float(control.feasible)
            await columns.apply(kernels.aim_columns, cost_share)
            largest_cost = await rows.reduce(kernels.aim_rows, 0.0, control.feasibility, cost_share)
            if await self._communicator.maximum(largest_cost) > 0:
                await self._iteration.tableau.price_out()

            objective = await rows.reduce(kernels.add_objective, 0.0, cost_share, writes=False)
            objective = await columns.reduce(kernels.add_objective, objective, cost_share, writes=False)
        self._log.note_objective(self._communicator.rank, objective)

    async def _multiply(self, *, values: bool, probe: bool) -> float:
        """Put the nonbasic values and probe through the tableau, and return the probe's error.

        The products replace the basic variables' `values`, their `probe`, or both.
        """
        rows = self._iteration.rows
        for total in (VALUE_SUM, PROBE_SUM):
            await rows.apply(kernels.fill_field, total, 0.0)
        await self._iteration.tableau.multiply()
        return await self._communicator.maximum(await rows.reduce(kernels.adopt_sums, 0.0, values, probe))

    async def _flush(self) -> None:
        """Apply the held-back pivots, once every worker has finished the last of them."""
        with self._phase("update"):
            await self._communicator.barrier()
            await self._iteration.tableau.flush()
