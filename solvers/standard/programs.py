"""The programs of the PPE and of the SPEs."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cellsim.chip import Buffer, Chip, Ppe, Spe
from cellsim.kernels import Kernel
from cellsim.runtime.collectives.communicator import (
    AddressMap,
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
from solvers.standard.columns import Entering
from solvers.standard.iteration import DirectIteration, MailboxIteration
from solvers.standard.options import StandardOptions
from solvers.standard.simplex import Counts, Log, Simplex
from solvers.standard.termination import StandardTerminationControl
from solvers.standard.worker import Stage, Worker

RUNTIME_KERNELS = (copy_words, highest, list_rows)
_SINGLE_ITERATIONS = 20
"""Rounding errors can lead single precision on for ever, so it gets this many iterations a variable."""


def configured_kernels(options: StandardOptions) -> dict[Kernel, Kernel]:
    """Each of the method's kernels, with the compiler options that the user chose."""
    every: list[Kernel] = [getattr(kernels, name) for name in kernels.__all__]
    code = {kernel: kernel if options.simd else kernel.with_options(simd=False) for kernel in every}
    for update in (kernels.apply_pivots, kernels.apply_pivots_into):
        code[update] = code[update].with_options(unroll=options.unroll)
    return code


def spe_kernels(options: StandardOptions) -> list[Kernel]:
    """The code that an SPE needs in its local store for each precision."""
    unused = {kernels.save_basis, kernels.mark_basis}
    if options.buffers != 4:
        unused.add(kernels.apply_pivots_into)
    return [code for kernel, code in configured_kernels(options).items() if kernel not in unused]


@dataclass(frozen=True)
class Report:
    """What a worker leaves for the host. All workers have the same status, column and counts."""

    status: str
    entering: Entering | None
    counts: Counts
    worker: Worker


class Programs:
    """The programs of one solve, of which `main` is the PPE's. A `warm` solve begins with a reinversion."""

    def __init__(self, chip: Chip, stages: Sequence[Stage], log: Log, warm: bool) -> None:
        self._chip = chip
        self._stages = stages
        self._log = log
        self._warm = warm
        self._options = stages[0].options
        self._variables = stages[0].memory.state.shape[1]
        self._basis = chip.memory.alloc("basis", (2, self._variables), np.float64)

    async def main(self, ppe: Ppe) -> list[Report]:
        spes = self._options.spes
        alloc = self._chip.memory.alloc
        words = max(stage.memory.layout.record_words for stage in self._stages)
        if spes == 0:
            communicator = PpeCommunicator(ppe, alloc("offer", words, np.int32), self._carry_basis)
            return [await self._solve(ppe, communicator, alloc, AddressMap())]

        coordinator: Coordinator
        if self._options.protocol == "mailbox":
            coordinator = MailboxCoordinator(self._chip, spes, words)
        else:
            coordinator = SignalCoordinator(spes, words)
        programs = dict.fromkeys(range(spes), (self._spe_main, coordinator))
        await ppe.start(programs, mapped=self._options.mailboxes == "mapped", signal_mode="or")
        with ppe.phase("coordinate"):
            await coordinator.serve(ppe, self._carry_basis)
        return list((await ppe.join()).values())

    async def _carry_basis(self, ppe: Ppe, word: int) -> None:
        """On the PPE, turn the state that a stage has left into the first state of a reinversion."""
        old, new = (self._stages[number] for number in divmod(word, len(self._stages)))
        with ppe.phase("load"):
            await ppe.run(
                old.code[kernels.save_basis], self._basis, old.memory.state, old.memory.layout.width
            )
            await ppe.run(new.code[kernels.copy_rows], new.memory.state, new.memory.first_state)
            await ppe.run(new.code[kernels.mark_basis], new.memory.state, self._basis)

    async def _spe_main(self, spe: Spe, coordinator: Coordinator) -> Report:
        spe.link(*RUNTIME_KERNELS)
        for stage in self._stages:
            spe.link(*spe_kernels(self._options), precision=stage.memory.layout.precision)
        communicator = coordinator.connect(spe)
        report = await self._solve(spe, communicator, spe.alloc, coordinator.addresses)
        await communicator.close()
        return report

    async def _solve(
        self, unit: Spe | Ppe, communicator: Communicator, alloc: Callable[..., Buffer], addresses: AddressMap
    ) -> Report:
        """Solve in each precision in turn, handing the basis on."""

        async def carry_basis(old: int, new: int) -> None:
            with unit.phase("load"):
                await communicator.call_ppe(old * len(self._stages) + new)

        counts = Counts()
        for number, stage in enumerate(self._stages):
            provisional = stage is not self._stages[-1]
            worker = Worker(unit, communicator, stage, alloc, addresses)
            with unit.phase("load"):
                await communicator.barrier()
            simplex = self._simplex(worker, counts, provisional)
            status = await simplex.run(reinvert=number > 0 or self._warm)
            while status is None:
                await carry_basis(number, number)
                status = await simplex.run(reinvert=True)
            if status == "iteration_limit":
                if counts.iterations >= self._log.monitor.limit:
                    break
                status = "numerical_trouble"  # single precision has used up its own iterations
            if provisional:
                await carry_basis(number, number + 1)
                worker.free()
        assert status is not None
        return Report(status, simplex.entering, counts, worker)

    def _simplex(self, worker: Worker, counts: Counts, provisional: bool) -> Simplex:
        iteration = MailboxIteration(worker) if worker.layout.by_mailbox else DirectIteration(worker)
        control = StandardTerminationControl(worker.tolerances, self._variables, provisional=provisional)
        limit = _SINGLE_ITERATIONS * self._variables if worker.layout.precision is np.float32 else math.inf
        return Simplex(iteration, control, counts, self._log, limit)
