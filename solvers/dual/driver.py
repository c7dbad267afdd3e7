"""`--method dual`: on the PPE alone, or by Bixby and Martin with the PPE as boss and the SPEs as workers."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from cellsim.chip import Chip, Ppe, Spe
from cellsim.chip.spe import free_bytes
from cellsim.kernels import Kernel
from cellsim.runtime.boss_worker import WORKER_KERNELS
from cellsim.runtime.boss_worker import Boss as Crew
from cellsim.runtime.boss_worker import Worker as Hand
from cellsim.runtime.transfers import LINE
from cellsim.runtime.workspace import Code, Workspace, open_workspace
from solvers.dual.columns import COLUMN_CODE, Columns, OwnColumns
from solvers.dual.memory_layout import write_image
from solvers.dual.method import Dual
from solvers.dual.planning import Plan, plan_shares
from solvers.dual.share import SHARE_KERNELS, Homes, Share
from solvers.dual.simplex import BOSS_CODE, Simplex
from solvers.dual.workers import DESKS, SharedColumns, Stop, Worker
from solvers.lp import Scaled
from solvers.lp.basis import Basis
from solvers.primal.memory_layout import Verdict, read_answer, read_basis, refuse_if_too_large
from solvers.primal.simplex import simplex_code
from solvers.simplex.monitor import Monitor
from solvers.simplex.outcome import Outcome
from solvers.sparse.product_form.invert import INVERT_CODE
from solvers.sparse.rows import Block, write_blocks

__all__ = ["refuse_if_too_large", "solve_scaled"]


class Launch:
    """Lays a solve out on a fresh chip, and runs it. Another method changes the class's hooks."""

    boss_code = Code()
    """What its boss runs beside the steps that all have."""

    def __init__(
        self, scaled: Scaled, options: Any, chip: Chip, monitor: Monitor, start: Basis | None
    ) -> None:
        self.options, self.chip, self.monitor, self.spes = options, chip, monitor, int(options.spes)
        self.image = write_image(chip, scaled, options, start)
        self.method: Dual
        """The boss's program, once the run has begun."""

    # The hooks.

    def rooms(self) -> list[int]:
        """The bytes that each SPE has for its columns. SPEs after these own none."""
        return [self.free_bytes(*SHARE_KERNELS)] * self.spes

    def boss(self, simplex: Simplex, columns: Columns) -> Dual:
        return Dual(simplex, columns, self.monitor)

    def worker(self, spe: Spe, hand: Hand, share: Share | None) -> Worker:
        return Worker(spe, hand, share)

    def role(self, rank: int) -> str:
        return "worker"

    # What they share.

    def free_bytes(self, *kernels: Kernel) -> int:
        """What is left of a local store beside these kernels and a `Hand`."""
        return free_bytes(self.chip.machine, (*WORKER_KERNELS, *kernels)) - LINE * (1 + len(DESKS))

    def run(self) -> Outcome:
        chip, image, layouts = self.chip, self.image, list[dict[str, int | str]]()
        if self.spes:
            plans = plan_shares(chip, image, self.rooms(), self.options.residency)
            run = chip.run(self._with_workers, plans, [Homes.new(chip, plan, image.prices) for plan in plans])
            layouts.append({"role": "boss", "unit": "ppe0"})
            for rank in range(self.spes):
                share = plans[rank].layout if rank < len(plans) else {}
                layouts.append({"role": self.role(rank), "unit": f"spe{rank}"} | share)
        else:
            run = chip.run(
                self._alone, *write_blocks(chip, image.matrix, image.movable, (0, len(image.prices)))
            )
        verdict, counts = run.result
        state = chip, image.primal, image.shared
        return Outcome(verdict.status, read_answer(*state, verdict), read_basis(*state), run, counts, layouts)

    def _open(self, ppe: Ppe) -> Workspace:
        primal = self.image.primal
        code = BOSS_CODE + COLUMN_CODE + self.boss_code + simplex_code(primal) + INVERT_CODE
        return open_workspace(ppe, self.chip.memory, code, primal.matrix.size, simd=self.options.simd)

    async def _alone(self, ppe: Ppe, block: Block) -> tuple[Verdict, dict[str, int]]:
        space = self._open(ppe)
        self.method = self.boss(Simplex(space, self.image), OwnColumns(space, block, self.image.prices))
        return await self.method.solve(), asdict(self.method.counts)

    async def _with_workers(
        self, ppe: Ppe, plans: list[Plan], homes: list[Homes]
    ) -> tuple[Verdict, dict[str, int]]:
        async def work(spe: Spe) -> None:
            share = Share(spe, plans[spe.index], homes[spe.index]) if spe.index < len(plans) else None
            await self.worker(spe, Hand(spe, crew), share).serve()

        space, crew = self._open(ppe), Crew(self.chip.memory, self.spes, len(DESKS))
        columns = SharedColumns(space, crew, homes)
        self.method = self.boss(Simplex(space, self.image), columns)
        await ppe.start(dict.fromkeys(range(self.spes), (work,)), mapped=self.options.mailboxes == "mapped")
        verdict = await self.method.solve()
        await columns.post(Stop())
        with ppe.phase("waiting"):
            await ppe.join()
        return verdict, asdict(self.method.counts) | asdict(columns.counts) | {"orders": crew.orders}


def solve_scaled(
    scaled: Scaled, options: object, chip: Chip, monitor: Monitor, start: Basis | None
) -> Outcome:
    """Solve on a fresh `chip`."""
    return Launch(scaled, options, chip, monitor, start).run()
