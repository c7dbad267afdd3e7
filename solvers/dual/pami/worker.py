"""The program of an SPE that owns columns and also does tasks."""

from __future__ import annotations

from typing import Any

from cellsim.chip import Spe
from cellsim.runtime.boss_worker import REPLY_TAG as OUT
from cellsim.runtime.boss_worker import Worker as Hand
from cellsim.runtime.transfers import LINE, round_up
from solvers.dual.pami.tasks import BTRAN, PHASES, RECORD, Solve, Task, Tasks, deal, read_record, write_record
from solvers.dual.share import Share
from solvers.dual.workers import PRICED, SOLVED, Worker
from solvers.sparse.forrest_tomlin.spe_solver import SOLVER_KERNELS, LocalSolver

TASK_KERNELS = *SOLVER_KERNELS, write_record, read_record
_SOLVES = 2
"""The DMA tag of its solves."""


class TaskWorker(Worker):
    """Of the boss's `tasks` it uses only the addresses of buffers."""

    def __init__(self, spe: Spe, hand: Hand, share: Share | None, tasks: Tasks) -> None:
        super().__init__(spe, hand, share)
        self._tasks, self._solver = tasks, LocalSolver(spe, tasks.simplex.lu, _SOLVES, OUT)
        self._table = spe.alloc("tasks", tasks.records.shape)
        self._records = list(self._table)
        *self._phases, self._messages = map(spe.phase, (*PHASES, "messages"))

    @staticmethod
    def footprint(size: int, candidates: int) -> int:
        """The most bytes that its own buffers take, for a basis of `size` rows."""
        return LocalSolver.footprint(size) + round_up(2 * candidates * RECORD * 8, LINE)

    async def obey(self, order: Any) -> None:
        if type(order) is not Solve:
            return await super().obey(order)
        spe, began, takers = self.spe, self.spe.now, deal(order.short, order.long, self._tasks.solvers)
        own = [number for number, taker in enumerate(takers) if taker == spe.index]
        if own:
            with self._messages:
                span = slice(own[0], own[-1] + 1)
                await spe.get(self._table[span], self._tasks.records[span], _SOLVES)
                await spe.wait(_SOLVES)
        short = [number for number in own if number < order.short]
        for number in own:
            await self._do(number, order.slots)
            if [number] == short[-1:]:
                await self.reply(desk=PRICED)
        await self.reply(spe.now - began, desk=SOLVED)

    async def _do(self, number: int, slots: int) -> None:
        """The task's record becomes its receipt: the lengths of the two results, and BTRAN's norm."""
        spe, tasks, record, norm = self.spe, self._tasks, self._records[number], 0.0
        with self._messages:
            task = Task(*map(int, await spe.run(read_record, record)))
        results = tasks.solutions[task.candidate].of(task.kind)
        with self._phases[task.kind]:
            if task.kind == BTRAN:
                parts, count, norm = await self._solver.btran(task.start, slots, *results)
            else:
                parts, count = await self._solver.ftran(
                    tasks.side(task), task.start, task.stop, slots, *results
                )
        with self._messages:
            await spe.run(write_record, record, parts, count, norm, 0.0)
            await spe.put(record, tasks.receipts[number], OUT)
