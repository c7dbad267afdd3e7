"""Lay PAMI out on the chip: each SPE owns a share of the columns, and solves too if it has the room."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any

from cellsim.chip import Chip, Spe
from cellsim.runtime.boss_worker import Worker as Hand
from cellsim.runtime.workspace import Code
from solvers.dual.columns import Columns
from solvers.dual.driver import Launch, refuse_if_too_large
from solvers.dual.method import Dual
from solvers.dual.pami.candidates import CANDIDATE_CODE
from solvers.dual.pami.method import Pami
from solvers.dual.pami.tasks import Tasks, read_record, write_record
from solvers.dual.pami.updating import UPDATE_CODE
from solvers.dual.pami.worker import TASK_KERNELS, TaskWorker
from solvers.dual.planning import LEAST_ROOM
from solvers.dual.share import SHARE_KERNELS, Share
from solvers.dual.simplex import Simplex
from solvers.dual.workers import SharedColumns, Worker
from solvers.lp import Scaled
from solvers.lp.basis import Basis
from solvers.simplex.monitor import Monitor
from solvers.simplex.outcome import Outcome

__all__ = ["refuse_if_too_large", "solve_scaled"]


class PamiLaunch(Launch):
    """If a solve's vectors leave the columns no room in a local store, the boss does all the solves."""

    boss_code = CANDIDATE_CODE + UPDATE_CODE + Code(indexing=(write_record, read_record))

    def __init__(
        self, scaled: Scaled, options: Any, chip: Chip, monitor: Monitor, start: Basis | None
    ) -> None:
        super().__init__(scaled, options, chip, monitor, start)
        self._candidates = max(min(options.candidates, scaled.shape[0]), 1)
        needed = TaskWorker.footprint(scaled.shape[0], self._candidates)
        self._room = self.free_bytes(*SHARE_KERNELS, *TASK_KERNELS) - needed if self.spes else 0
        self._solvers = self.spes if self._room >= LEAST_ROOM else 0
        self._tasks: Tasks

    def rooms(self) -> list[int]:
        return [self._room] * self.spes if self._solvers else super().rooms()

    def boss(self, simplex: Simplex, columns: Columns) -> Dual:
        crew = columns if isinstance(columns, SharedColumns) else None
        self._tasks = Tasks(simplex, crew, self._solvers, self._candidates)
        return Pami(simplex, columns, self.monitor, self._tasks, self.options.cutoff)

    def worker(self, spe: Spe, hand: Hand, share: Share | None) -> Worker:
        return TaskWorker(spe, hand, share, self._tasks) if self._solvers else Worker(spe, hand, share)

    def role(self, rank: int) -> str:
        return "worker and solver" if self._solvers else "worker"

    def run(self) -> Outcome:
        outcome = super().run()
        return replace(outcome, counts=outcome.counts | asdict(self._tasks.counts))


def solve_scaled(
    scaled: Scaled, options: object, chip: Chip, monitor: Monitor, start: Basis | None
) -> Outcome:
    """Solve on a fresh `chip`."""
    return PamiLaunch(scaled, options, chip, monitor, start).run()
