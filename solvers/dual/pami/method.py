"""Dual suboptimization. A major iteration has the four steps of the paper's section 2.3:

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

from solvers.dual.choices import Row
from solvers.dual.columns import Columns
from solvers.dual.method import Counts, Dual
from solvers.dual.pami.candidates import Candidates
from solvers.dual.pami.tasks import BTRAN, Task, Tasks
from solvers.dual.pami.updating import MajorUpdate
from solvers.dual.simplex import Simplex
from solvers.dual.termination import End
from solvers.simplex.monitor import Monitor

PATIENCE = 3
"""About so many pivots' solves run side by side and INVERT runs alone, so it pays to invert less often."""


@dataclass
class PamiCounts(Counts):
    """docs/pami.md defines them."""

    major_iterations: int = 0
    minor_iterations: int = 0
    candidates_chosen: int = 0
    wasted_candidates: int = 0


class Pami(Dual):
    """The boss's program. `iterate` is one major iteration."""

    counts: PamiCounts

    def __init__(
        self, simplex: Simplex, columns: Columns, monitor: Monitor, tasks: Tasks, cutoff: float
    ) -> None:
        super().__init__(simplex, columns, monitor)
        self.counts, self.tasks = PamiCounts(), tasks
        simplex.lu.patience = min(PATIENCE, len(tasks.solutions))
        self._candidates = Candidates(simplex, len(tasks.solutions), cutoff)
        self._update = MajorUpdate(simplex, self._candidates, tasks)

    async def iterate(self) -> End | None:
        if not (rows := await self._candidates.choose()):
            return End.NO_ROW
        counts, before = self.counts, self.referee.iterations
        norms = await self._initialise(rows)
        end = await self._minor_iterations(norms)
        if self._candidates.pivots:
            end = await self._major_update() or await self.carry_on()
        counts.major_iterations += 1
        counts.candidates_chosen += len(rows)
        counts.wasted_candidates += len(rows) - (self.referee.iterations - before)
        return end

    async def _initialise(self, rows: Sequence[Row]) -> list[float]:
        """Find the candidates' rows of the inverse, and give their squared norms."""
        await self.tasks.start([], [Task(BTRAN, number, row.slot) for number, row in enumerate(rows)])
        await self.tasks.join_in()
        norms = await self.tasks.finish()
        for number, (row, norm) in enumerate(zip(rows, norms, strict=True)):
            if (weight := await self.true_weight(row, norm)) is not None:
                await self._candidates.admit(number, row, self.tasks.solutions[number].row, weight)
        return norms

    async def _minor_iterations(self, norms: Sequence[float]) -> End | None:
        """Choose pivots while attractive candidates are left. Only the first one can end a stretch."""
        simplex, candidates = self.simplex, self._candidates
        while simplex.lu.has_room(len(candidates.pivots) + 1) and (leaving := candidates.take()):
            self.counts.minor_iterations += 1
            row, test = leaving.row, self.test(leaving.row)
            ratios = await self.columns.price(leaving.inverse_row, test)
            if (column := await simplex.choose_column(ratios, test)) is None:
                if candidates.pivots:
                    return None
                self.vectors.row = leaving.inverse_row
                return await self.unblocked(row, self.vectors, norms[leaving.number])
            await self.columns.update(self.step(row, column, test))
            await candidates.update(leaving, column, ratios)
        return None

    async def _major_update(self) -> End | None:
        await self._update.start(self._candidates.pivots)
        end = await self._exchanges()
        await self._update.finish()
        return end

    async def _exchanges(self) -> End | None:
        """Make the pivots. If one may not be made, the refresh that follows undoes it and the later ones.

        The limit is looked at only here, so that a solve stops the same way however early that was known.
        """
        update = self._update
        for pivot in self._candidates.pivots:
            if self.referee.iterations >= self.monitor.limit:
                return End.LIMIT
            element = await update.correct(pivot)
            if not self.referee.agrees(pivot.column.entry, element):
                return await self.distrust(pivot.leaving.row, pivot.leaving.weight)
            await update.exchange(pivot, element)
            self.count(pivot.leaving.row, pivot.column, pivot.change)
            self.counts.eta_length_sum += 1  # `count` expects factors that already have the pivot
        return None
