"""The boss's program of PAMI: dual suboptimization. `tasks` has the SPEs' program.

A major iteration has the four steps of the paper's section 2.3:

1  major optimality test    CHUZR for s candidates                      boss
2  minor initialisation     s BTRANs                                    tasks
3  minor iterations, t <= s
   a  optimality test       the best candidate that is left             boss
   b  ratio test            PRICE and CHUZC1, then CHUZC2               owners of the columns, then boss
   c  update                reduced costs, beside the other candidates  owners of the columns, and boss
4  major update             2t FTRANs, beside one FTRAN-BFRT            tasks, and boss
                            values, weights, basis and factors          boss
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from solvers.dual.choices import DualStep, LeavingRow
from solvers.dual.columns import Columns
from solvers.dual.pami.candidates import Candidates
from solvers.dual.pami.major_update import MajorUpdate
from solvers.dual.pami.tasks import BTRAN, Task, Tasks
from solvers.dual.programs import Counts, Dual
from solvers.dual.simplex import Simplex
from solvers.simplex.monitor import Monitor
from solvers.simplex.termination import RebuildReason

_INVERT_WEIGHT = 3
"""About so many pivots' solves run side by side while INVERT runs alone, so it pays to invert less often."""


@dataclass
class PamiCounts(Counts):
    """The counters that PAMI adds to those of the dual method. docs/pami.md defines them."""

    major_iterations: int = 0
    minor_iterations: int = 0
    candidates_chosen: int = 0
    wasted_candidates: int = 0


class Pami(Dual):
    """The dual method, in which `iterate` is one major iteration."""

    counts: PamiCounts

    def __init__(
        self, simplex: Simplex, columns: Columns, monitor: Monitor, tasks: Tasks, cutoff: float
    ) -> None:
        super().__init__(simplex, columns, monitor)
        self.counts = PamiCounts()
        self._tasks = tasks
        simplex.lu.invert_weight = min(_INVERT_WEIGHT, len(tasks.vectors))
        self._candidates = Candidates(simplex, len(tasks.vectors), cutoff)
        self._update = MajorUpdate(simplex, self._candidates, tasks)

    async def iterate(self) -> RebuildReason | None:
        iterations_before = self.control.iterations
        rows = await self._candidates.choose()
        if not rows:
            return RebuildReason.NO_CANDIDATE
        norms = await self._minor_initialisation(rows)
        reason = await self._minor_iterations(norms)
        if self._candidates.pivots:
            reason = await self._major_update()
            if reason is None:
                reason = await self.end_iteration()
        self.counts.major_iterations += 1
        self.counts.candidates_chosen += len(rows)
        self.counts.wasted_candidates += len(rows) - (self.control.iterations - iterations_before)
        return reason

    async def _minor_initialisation(self, rows: Sequence[LeavingRow]) -> list[float]:
        """BTRAN for each row, and admit the rows as candidates. Return the results' squared norms."""
        await self._tasks.start([], [Task(BTRAN, number, row.slot) for number, row in enumerate(rows)])
        await self._tasks.do_own()
        norms = await self._tasks.finish()
        for number, row in enumerate(rows):
            weight = await self.checked_weight(row, norms[number])
            if weight is not None:
                await self._candidates.admit(number, row, self._tasks.vectors[number].row, weight)
        return norms

    async def _minor_iterations(self, norms: Sequence[float]) -> RebuildReason | None:
        """Choose pivots while attractive candidates are left. Only the first can call for a rebuild."""
        candidates = self._candidates
        while self.simplex.lu.has_room(len(candidates.pivots) + 1) and (leaving := candidates.take()):
            self.counts.minor_iterations += 1
            row = leaving.row
            test = self.ratio_test(row)
            ratios = await self.columns.price(leaving.inverse_row, test)
            column = await self.simplex.choose_column(ratios, test)
            if column is None:
                if candidates.pivots:
                    return None
                return await self.try_to_prove_infeasible(row, leaving.inverse_row, norms[leaving.number])
            await self.columns.update(DualStep.of(row, column, test))
            await candidates.update(leaving, column, ratios)
        return None

    async def _major_update(self) -> RebuildReason | None:
        """Make the pivots. If one may not be made, the rebuild that follows undoes it and the later ones.

        The limit is checked only here, so that a solve stops the same way however early the limit was known.
        """
        update = self._update
        reason = None
        await update.start()
        for pivot in self._candidates.pivots:
            leaving = pivot.leaving
            if self.control.iterations >= self.monitor.limit:
                reason = RebuildReason.ITERATION_LIMIT
                break
            element = await update.correct(pivot)
            if not self.control.trusts_pivot(pivot.column.entry, element):
                reason = await self.reject_pivot(leaving.row, leaving.weight)
                break
            await update.exchange(pivot, element)
            self.record_pivot(leaving.row, pivot.column, pivot.change, self.simplex.lu.updates)
        await update.finish()
        return reason
