"""The host's side of `--method pami`: each SPE owns a partition, and also solves if it has the room."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any

from cellsim.chip import Chip
from cellsim.runtime.boss_worker import Boss
from solvers.dual.columns import Columns, WorkerColumns
from solvers.dual.driver import Launch
from solvers.dual.memory_layout import DualLayout, write_dual_layout
from solvers.dual.options import PamiOptions
from solvers.dual.pami.candidates import CANDIDATE_CODE
from solvers.dual.pami.major_update import UPDATE_CODE
from solvers.dual.pami.programs import Pami
from solvers.dual.pami.tasks import RECORD_CODE, Tasks, TaskWorker
from solvers.dual.partition import LEAST_ROOM, Partition
from solvers.dual.simplex import Simplex
from solvers.dual.worker import PARTITION_KERNELS
from solvers.lp import Scaled
from solvers.lp.basis import Basis
from solvers.simplex.monitor import Monitor
from solvers.simplex.outcome import Outcome
from solvers.sparse.forrest_tomlin.spe_solver import SOLVER_KERNELS


def solve_scaled(
    scaled: Scaled, options: PamiOptions, chip: Chip, monitor: Monitor, start: Basis | None
) -> Outcome:
    """Solve on a fresh `chip`."""
    return PamiLaunch(chip, write_dual_layout(chip, scaled, options, start), monitor, options).run()


class PamiLaunch(Launch):
    """The programs of a PAMI run, and the room that each SPE keeps for its solves."""

    boss_code = CANDIDATE_CODE + UPDATE_CODE + RECORD_CODE

    def __init__(self, chip: Chip, layout: DualLayout, monitor: Monitor, options: PamiOptions) -> None:
        super().__init__(chip, layout, monitor)
        self._cutoff = options.cutoff
        self._candidates = max(min(options.candidates, layout.matrix.size), 1)
        self._room = 0
        if self.spes:
            free = self.free_bytes(*PARTITION_KERNELS, *SOLVER_KERNELS, *RECORD_CODE)
            self._room = free - TaskWorker.footprint(layout.matrix.size, self._candidates)
        # If a solve's vectors leave the columns no room in a local store, the boss does all the solves.
        self._solvers = self.spes if self._room >= LEAST_ROOM else 0

    def rooms(self) -> list[int]:
        return [self._room] * self.spes if self._solvers else super().rooms()

    def role(self, rank: int) -> str:
        return "worker and solver" if self._solvers else "worker"

    def boss_program(self, simplex: Simplex, columns: Columns) -> Pami:
        workers = columns if isinstance(columns, WorkerColumns) else None
        self._tasks = Tasks(simplex, workers, self._solvers, self._candidates)
        return Pami(simplex, columns, self.monitor, self._tasks, self._cutoff)

    def worker_program(self, rank: int, boss: Boss, partition: Partition | None) -> tuple[Any, ...]:
        if self._solvers:
            return TaskWorker.run, boss, partition, self._tasks.layout
        return super().worker_program(rank, boss, partition)

    def run(self) -> Outcome:
        outcome = super().run()
        return replace(outcome, counts=outcome.counts | asdict(self._tasks.counts))
