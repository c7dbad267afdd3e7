"""The programs of the PPE and of the SPEs."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cellsim.chip import Buffer, Chip, Ppe, Spe
from cellsim.kernels import Kernel
from cellsim.runtime.collectives.communicator import (
    Communicator,
    Coordinator,
    PpeCommunicator,
    copy_words,
    highest,
)
from cellsim.runtime.collectives.mailboxes import MailboxCoordinator
from cellsim.runtime.collectives.signals import SignalCoordinator
from cellsim.runtime.transfers import list_rows
from solvers.standard import kernels
from solvers.standard.control import Control, Tally, Verdict
from solvers.standard.log import Log
from solvers.standard.member import Member, Scratch, Stage, allocate_scratch
from solvers.standard.protocols import Direct, Mailbox
from solvers.standard.settings import Settings
from solvers.standard.termination import TerminationControl

_SINGLE_ITERATIONS = 20
"""Rounding errors can lead single precision on for ever, so it gets this many iterations a variable."""


@dataclass(frozen=True)
class Ending:
    """How a solve ended, and in which stage."""

    verdict: Verdict
    stage: Stage
    tally: Tally


def lowered_kernels(settings: Settings) -> dict[Kernel, Kernel]:
    """Each of the solver's kernels, with the options that the user chose."""
    every: list[Kernel] = [getattr(kernels, name) for name in kernels.__all__]
    code = {kernel: kernel if settings.simd else kernel.with_options(simd=False) for kernel in every}
    for update in (kernels.apply_pivots, kernels.apply_pivots_into):
        code[update] = code[update].with_options(unroll=settings.unroll)
    return code


def spe_kernels(settings: Settings) -> list[Kernel]:
    """The code that an SPE needs in its local store for each precision."""
    unused = {kernels.save_basis, kernels.mark_basis}
    if settings.buffers != 4:
        unused.add(kernels.apply_pivots_into)
    return [code for kernel, code in lowered_kernels(settings).items() if kernel not in unused]


RUNTIME_KERNELS = (copy_words, highest, list_rows)


class Solve:
    """One solve: `main` is the PPE's program. If it is `warm`, it begins by pivoting to the basis given."""

    def __init__(self, chip: Chip, stages: Sequence[Stage], log: Log, warm: bool) -> None:
        self._chip, self._stages, self._log, self._warm = chip, stages, log, warm
        self._settings = stages[0].settings
        self._basis: Buffer = chip.memory.alloc("basis", (2, stages[0].image.state.shape[1]), np.float64)

    async def main(self, ppe: Ppe) -> Ending:
        settings, words = self._settings, self._stages[0].record_words
        if settings.spes == 0:
            communicator = PpeCommunicator(
                ppe, self._chip.memory.alloc("offer", (words,), np.int32), self._sort_basis
            )
            return await self._work(ppe, communicator, lambda stage: allocate_scratch(self._chip, stage))
        coordinator: Coordinator = SignalCoordinator(settings.spes, words)
        if settings.by_mailbox:
            coordinator = MailboxCoordinator(self._chip, settings.spes, words)
        programs = dict.fromkeys(range(settings.spes), (self._spe_main, coordinator))
        await ppe.start(programs, mapped=settings.mailboxes == "mapped", signal_mode="or")
        with ppe.phase("coordinate"):
            await coordinator.serve(ppe, self._sort_basis)
        ending: Ending = (await ppe.join())[0]
        return ending

    async def _sort_basis(self, ppe: Ppe, word: int) -> None:
        """Turn the state that a stage has left into the state from which it, or the next, rebuilds."""
        old, new = (self._stages[number] for number in divmod(word, len(self._stages)))
        with ppe.phase("load"):
            await ppe.run(old.code[kernels.save_basis], self._basis, old.image.state, old.image.layout.width)
            await ppe.run(new.code[kernels.copy_rows], new.image.state, new.image.first_state)
            await ppe.run(new.code[kernels.mark_basis], new.image.state, self._basis)

    async def _spe_main(self, spe: Spe, coordinator: Coordinator) -> Ending:
        spe.link(*RUNTIME_KERNELS)
        for precision in self._settings.stages:
            spe.link(*spe_kernels(self._settings), precision=precision)
        communicator = coordinator.connect(spe)
        ending = await self._work(spe, communicator, lambda stage: allocate_scratch(spe, stage))
        await communicator.close()
        return ending

    async def _work(
        self, unit: Spe | Ppe, communicator: Communicator, scratch_for: Callable[[Stage], Scratch]
    ) -> Ending:
        """Solve in each precision in turn, handing the basis on."""
        tally = Tally(self._log)
        for number, stage in enumerate(self._stages):
            member = Member(unit, communicator, stage, scratch_for(stage))
            verdict = await self._stage(member, number, tally)
            if verdict.status == "iteration_limit":
                if tally.iterations >= self._log.monitor.limit:
                    break
                verdict = Verdict("numerical_trouble")
            if stage is not self._stages[-1]:
                await self._hand_over(member, number, number + 1)
                member.free()
        return Ending(verdict, stage, tally)

    async def _stage(self, member: Member, number: int, tally: Tally) -> Verdict:
        """Load the tableau and iterate; whenever the error has grown, rebuild it and go on."""
        image, provisional = member.stage.image, member.stage is not self._stages[-1]
        with member.unit.phase("load"):
            await member.communicator.barrier()
        protocol = (Mailbox if self._settings.by_mailbox else Direct)(member)
        referee = TerminationControl(member.tolerances, image.state.shape[1], provisional=provisional)
        control = Control(protocol, referee, tally, self._limit(member.stage))
        rebuilding = number > 0 or self._warm
        while True:
            with member.unit.phase("load"):
                await member.holdings.fetch_states()
                await protocol.tableau.load(image.matrix if rebuilding else image.tableau)
                await member.communicator.barrier()
            verdict = await control.run(rebuilding=rebuilding)
            with member.unit.phase("load"):
                await member.holdings.store_states()
            if verdict.status != "rebuild":
                return verdict
            await self._hand_over(member, number, number)
            rebuilding = True

    async def _hand_over(self, member: Member, old: int, new: int) -> None:
        with member.unit.phase("load"):
            await member.communicator.call_ppe(old * len(self._stages) + new)

    def _limit(self, stage: Stage) -> float:
        single = stage.image.layout.precision is np.float32
        return _SINGLE_ITERATIONS * stage.image.state.shape[1] if single else math.inf
