"""`--method dual`: on the PPE alone, or by Bixby and Martin with the PPE as boss and the SPEs as workers."""

from __future__ import annotations

from dataclasses import asdict

from cellsim.chip import Chip, Ppe
from cellsim.runtime.workspace import open_workspace
from solvers.dual.columns import COLUMN_CODE, OwnColumns
from solvers.dual.image import write_image
from solvers.dual.method import Counts, Dual
from solvers.dual.simplex import BOSS_CODE, Simplex
from solvers.lp import Scaled
from solvers.lp.basis import Basis
from solvers.outcome import Outcome
from solvers.primal.image import Verdict, read_answer, read_basis, refuse_if_too_large
from solvers.primal.simplex import simplex_code
from solvers.sparse.inverting import INVERT_CODE
from solvers.sparse.rows import write_blocks
from solvers.watch import Watch

__all__ = ["refuse_if_too_large", "solve_scaled"]


def solve_scaled(scaled: Scaled, options: object, chip: Chip, watch: Watch, start: Basis | None) -> Outcome:
    """Solve on a fresh `chip`."""
    image = write_image(chip, scaled, options, start)
    (block,) = write_blocks(chip, image.matrix, image.movable, (0, len(image.prices)))
    code = BOSS_CODE + COLUMN_CODE + simplex_code(image.primal) + INVERT_CODE

    async def main(ppe: Ppe) -> tuple[Verdict, Counts]:
        space = open_workspace(ppe, chip.memory, code, image.matrix.size, simd=image.primal.settings.simd)
        method = Dual(Simplex(space, image), OwnColumns(space, block, image.prices), watch)
        return await method.solve(), method.counts

    run = chip.run(main)
    verdict, counts = run.result
    answer = read_answer(chip, image.primal, image.shared, verdict)
    return Outcome(verdict.status, answer, read_basis(chip, image.primal, image.shared), run, asdict(counts))
