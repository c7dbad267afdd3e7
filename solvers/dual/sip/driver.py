"""The host's side of `--method sip`: it decides which SPEs do the FTRANs."""

from __future__ import annotations

from typing import Any

from cellsim.chip import Chip
from cellsim.runtime.boss_worker import Boss
from cellsim.runtime.workspace import KernelSet
from solvers.dual.columns import Columns, WorkerColumns
from solvers.dual.driver import Launch
from solvers.dual.memory_layout import DualLayout, write_dual_layout
from solvers.dual.options import SipOptions
from solvers.dual.partition import LEAST_ROOM, Partition
from solvers.dual.simplex import Simplex
from solvers.dual.sip.programs import Sip, SipWorker
from solvers.dual.worker import PARTITION_KERNELS
from solvers.lp import Scaled
from solvers.lp.basis import Basis
from solvers.simplex.monitor import Monitor
from solvers.simplex.outcome import Outcome
from solvers.sparse.forrest_tomlin.kernels.solves import align, value_at_slot
from solvers.sparse.forrest_tomlin.spe_solver import SOLVER_KERNELS, SpeSolver


def solve_scaled(
    scaled: Scaled, options: SipOptions, chip: Chip, monitor: Monitor, start: Basis | None
) -> Outcome:
    """Solve on a fresh `chip`."""
    return SipLaunch(chip, write_dual_layout(chip, scaled, options, start), monitor).run()


class SipLaunch(Launch):
    """The programs of a SIP run, and the SPEs that do its FTRANs."""

    boss_code = KernelSet(indexing=(align, value_at_slot))

    def __init__(self, chip: Chip, layout: DualLayout, monitor: Monitor) -> None:
        super().__init__(chip, layout, monitor)
        options = layout.options
        needed = SpeSolver.footprint(layout.matrix.size)
        self._dse_rank: int | None = None
        self._ftran_rank: int | None = None
        if self.spes > 1 and options.pricing == "steepest" and needed <= self.free_bytes(*SOLVER_KERNELS):
            self._dse_rank = self.spes - 1
        # The first SPE solves only if that leaves it half its room, and if three others are at work.
        self._first_room = self.free_bytes(*PARTITION_KERNELS, *SOLVER_KERNELS) - needed
        if self.spes >= 4 and options.bound_flipping and self._first_room >= max(needed, LEAST_ROOM):
            self._ftran_rank = 0

    def rooms(self) -> list[int]:
        rooms = super().rooms()[: self._dse_rank]
        if self._ftran_rank is not None:
            rooms[self._ftran_rank] = self._first_room
        return rooms

    def role(self, rank: int) -> str:
        return {self._dse_rank: "FTRAN-DSE", self._ftran_rank: "worker and FTRAN"}.get(rank, "worker")

    def boss_program(self, simplex: Simplex, columns: Columns) -> Sip:
        assert isinstance(columns, WorkerColumns)
        self._sip = Sip(simplex, columns, self.monitor, self._dse_rank, self._ftran_rank)
        return self._sip

    def worker_program(self, rank: int, boss: Boss, partition: Partition | None) -> tuple[Any, ...]:
        return SipWorker.run, boss, partition, self._sip.duty(rank)
