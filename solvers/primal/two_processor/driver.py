"""`--method two-processor`, by Bixby and Schwabacher: one unit iterates while another inverts."""

from __future__ import annotations

from cellsim.chip import Chip
from cellsim.runtime.messages.network import Delay, Network
from cellsim.runtime.messages.ports import Port
from solvers.lp import Scaled
from solvers.lp.basis import Basis
from solvers.primal.asynplex.hosting import add_counts, role_layouts, workspaces
from solvers.primal.asynplex.inverses import REFRESH_INTERVAL, Inverses
from solvers.primal.asynplex.invert_processor import invert_processor
from solvers.primal.asynplex.messages import Stop
from solvers.primal.asynplex.placement import INVERTER
from solvers.primal.choices import Pivot
from solvers.primal.driver import Sequential
from solvers.primal.log import Log
from solvers.primal.memory_layout import (
    Verdict,
    read_answer,
    read_basis,
    refuse_if_too_large,
    write_image,
    write_state,
)
from solvers.primal.simplex import Simplex, simplex_code
from solvers.simplex.monitor import Monitor
from solvers.simplex.outcome import Outcome
from solvers.sparse.product_form.invert import INVERT_CODE

__all__ = ["refuse_if_too_large", "solve_scaled"]

OPTIMISER = "optimiser"
_UNITS = (("ppe0", "ppe1"), ("spe0", "ppe0"), ("spe0", "spe1"))
"""For each number of SPEs, where the optimiser and the invert processor run."""


class Optimiser(Sequential):
    """The sequential method, but that its inverses come from the other processor."""

    def __init__(self, port: Port, simplex: Simplex, log: Log) -> None:
        super().__init__(simplex, log)
        self.inverses = Inverses(port, simplex, eager=True)
        self._unreported: Pivot | None = None

    def count(self, pivot: Pivot) -> None:
        super().count(pivot)
        self._unreported = pivot

    async def is_stale(self) -> bool:
        """After each iteration, change to a newer inverse if there is one. That needs no pause."""
        await self._report()
        await self.inverses.install_newest()
        return self.inverses.singular or self.referee.stretch >= REFRESH_INTERVAL

    async def invert(self) -> None:
        """Wait for the inverse of the present basis: at the start, before a verdict, and after trouble."""
        await self._report()
        if self.inverses.version < 0:
            await self.inverses.report_basis()
        if self.inverses.singular or self.referee.stretch < REFRESH_INTERVAL:  # else the refresh is routine
            self.counts.repairs += await self.inverses.make_fresh(self.referee)

    async def _report(self) -> None:
        if self._unreported:
            await self.inverses.report(self._unreported)
            self._unreported = None


def solve_scaled(
    scaled: Scaled,
    options: object,
    chip: Chip,
    monitor: Monitor,
    start: Basis | None,
    delay: Delay | None = None,
) -> Outcome:
    """Solve on a fresh `chip`. A `delay` is for tests."""
    image = write_image(chip, scaled, options, start)
    settings, state, log = image.settings, write_state(chip, image), Log(monitor)
    units = dict(zip((OPTIMISER, INVERTER), _UNITS[settings.spes], strict=True))

    workspace = workspaces(
        chip, image, [(units[INVERTER], INVERT_CODE), (units[OPTIMISER], simplex_code(image))]
    )

    async def optimise(port: Port) -> tuple[Verdict, Optimiser]:
        optimiser = Optimiser(port, await Simplex.open(workspace(port.unit), image, state), log)
        verdict = await optimiser.solve()
        await port.send(INVERTER, Stop())
        return verdict, optimiser

    roles = {
        OPTIMISER: (units[OPTIMISER], optimise),
        INVERTER: (units[INVERTER], invert_processor, workspace, image.matrix, [OPTIMISER], True),
    }
    network = Network(chip.memory, roles, delay, mapped=settings.mailboxes == "mapped")
    run = chip.run(network.main)
    verdict, optimiser = run.result[OPTIMISER]
    counts = add_counts(optimiser.counts, optimiser.inverses.counts, run.result[INVERTER], network.counts)
    answer = read_answer(chip, image, state, verdict)
    return Outcome(verdict.status, answer, read_basis(chip, image, state), run, counts, role_layouts(units))
