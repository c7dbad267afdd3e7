"""The host's side of `--method dual`: on the PPE alone, or with the PPE as boss and the SPEs as workers."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from cellsim.chip import Chip, Ppe
from cellsim.chip.spe import free_bytes
from cellsim.kernels import Kernel
from cellsim.runtime.boss_worker import WORKER_KERNELS, Boss
from cellsim.runtime.transfers import LINE
from cellsim.runtime.workspace import KernelSet, Workspace, open_workspace
from solvers.dual.columns import COLUMN_CODE, BossColumns, Columns, WorkerColumns
from solvers.dual.memory_layout import DualLayout, write_dual_layout
from solvers.dual.options import DualOptions
from solvers.dual.partition import Partition, partition_columns
from solvers.dual.programs import Dual
from solvers.dual.simplex import SIMPLEX_CODE, Simplex
from solvers.dual.worker import PARTITION_KERNELS, REPLY_SLOTS, Stop, WorkerProgram
from solvers.lp import Scaled
from solvers.lp.basis import Basis
from solvers.primal.memory_layout import FinalStatus, read_solution
from solvers.primal.simplex import simplex_code
from solvers.simplex.monitor import Monitor
from solvers.simplex.outcome import Outcome
from solvers.sparse.pricing import Block, write_blocks
from solvers.sparse.product_form.invert import INVERT_CODE


def solve_scaled(
    scaled: Scaled, options: DualOptions, chip: Chip, monitor: Monitor, start: Basis | None
) -> Outcome:
    """Solve on a fresh `chip`."""
    return Launch(chip, write_dual_layout(chip, scaled, options, start), monitor).run()


class Launch:
    """One run of a dual method. SIP and PAMI override `boss_code` and the first four methods."""

    boss_code = KernelSet()
    """The boss's kernels, beside those that all the dual methods have."""

    def __init__(self, chip: Chip, layout: DualLayout, monitor: Monitor) -> None:
        self.chip = chip
        self.layout = layout
        self.monitor = monitor
        self.spes = layout.options.spes
        monitor.heading = layout.primal_state.basic

    def rooms(self) -> list[int]:
        """The bytes that each SPE has for its columns. Any SPEs after these own no columns."""
        return [self.free_bytes(*PARTITION_KERNELS)] * self.spes

    def role(self, rank: int) -> str:
        """What the record's `layouts` call an SPE."""
        return "worker"

    def boss_program(self, simplex: Simplex, columns: Columns) -> Dual:
        return Dual(simplex, columns, self.monitor)

    def worker_program(self, rank: int, boss: Boss, partition: Partition | None) -> tuple[Any, ...]:
        """An SPE's program and its arguments. This is asked after `boss_program`.

        The arguments are constants and addresses. The SPE learns of every change by an order or a transfer.
        """
        return WorkerProgram.run, boss, partition

    def free_bytes(self, *kernels: Kernel) -> int:
        """The bytes of a local store that these kernels, an order and the replies leave free."""
        return free_bytes(self.chip.machine, (*WORKER_KERNELS, *kernels)) - LINE * (1 + len(REPLY_SLOTS))

    def run(self) -> Outcome:
        chip = self.chip
        layout = self.layout
        units: list[dict[str, int | str]] = []
        if self.spes:
            partitions = partition_columns(chip, layout, self.rooms())
            run = chip.run(self._with_workers, dict(enumerate(partitions)))
            units.append({"role": "boss", "unit": "ppe0"})
            units += [{"role": self.role(rank), "unit": f"spe{rank}"} for rank in range(self.spes)]
            for unit, partition in zip(units[1:], partitions, strict=False):
                unit |= partition.describe()
        else:
            (block,) = write_blocks(chip, layout.matrix, layout.movable, (0, len(layout.prices)))
            run = chip.run(self._alone, block)
        final, counts = run.result
        solution = read_solution(chip, layout.primal, layout.primal_state, final)
        return Outcome(final.status, *solution, run, counts, units)

    def _open(self, ppe: Ppe) -> Workspace:
        layout = self.layout
        code = SIMPLEX_CODE + COLUMN_CODE + self.boss_code + simplex_code(layout.primal) + INVERT_CODE
        return open_workspace(ppe, self.chip.memory, code, layout.matrix.size, simd=layout.options.simd)

    async def _alone(self, ppe: Ppe, block: Block) -> tuple[FinalStatus, dict[str, int]]:
        space = self._open(ppe)
        method = self.boss_program(Simplex(space, self.layout), BossColumns(space, block, self.layout.prices))
        return await method.solve(), asdict(method.counts)

    async def _with_workers(
        self, ppe: Ppe, partitions: dict[int, Partition]
    ) -> tuple[FinalStatus, dict[str, int]]:
        space = self._open(ppe)
        boss = Boss(self.chip.memory, self.spes, len(REPLY_SLOTS))
        columns = WorkerColumns(space, boss, list(partitions.values()))
        method = self.boss_program(Simplex(space, self.layout), columns)
        programs = {rank: self.worker_program(rank, boss, partitions.get(rank)) for rank in range(self.spes)}
        await ppe.start(programs, mapped=self.layout.options.mailboxes == "mapped")
        final = await method.solve()
        await columns.post(Stop())
        with ppe.phase("waiting"):
            await ppe.join()
        return final, asdict(method.counts) | asdict(columns.counts) | {"orders": boss.orders}
