"""A whole chip, as the host sees it."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cellsim.chip.buffer import Buffer, contents
from cellsim.chip.dma.rules import misplaced
from cellsim.chip.fabric import Fabric
from cellsim.chip.listener import Listener
from cellsim.chip.memory import MainMemory
from cellsim.chip.ppe import Ppe, Threads
from cellsim.chip.results import Run
from cellsim.chip.unit import Program, check_program
from cellsim.errors import ProgramError
from cellsim.machine import Machine, load_machine


class Chip:
    """One simulated Cell, good for one run. `machine` may also be a preset's name or a file's path."""

    def __init__(
        self, machine: Machine | str = "cell", check_races: bool = True, listeners: Sequence[Listener] = ()
    ) -> None:
        self.machine = machine if isinstance(machine, Machine) else load_machine(machine)
        fabric = Fabric(self.machine, check_races, listeners)
        self._fabric: Fabric | None = fabric
        self._running = False
        self.memory = MainMemory(fabric.memory, self.machine.memory.size, fabric.engine.running_rank)

    def write(self, buffer: Buffer, values: ArrayLike) -> None:
        """Fill a buffer in main memory from the host, before or after the run. It takes no simulated time."""
        target = self._host_view(buffer)
        try:
            np.copyto(target, values)
        except (TypeError, ValueError, OverflowError) as error:
            raise ProgramError(f"cannot write these values to {buffer!r}: {error}") from None

    def read(self, buffer: Buffer) -> NDArray[Any]:
        """A copy of a buffer, before or after the run. A local store keeps its last program's buffers."""
        return self._host_view(buffer).copy()

    def run(self, main: Program, *arguments: Any) -> Run:
        """Run `async def main(ppe, *arguments)` on the PPE, until it and all that it started have ended."""
        check_program(main)
        fabric = self._fabric
        if fabric is None:
            raise ProgramError("a Chip runs once; make another")
        self._fabric = None
        started = time.perf_counter()
        threads = Threads()
        job = threads.launch(Ppe(fabric, threads, 0), 0, main, *arguments)
        units = threads.units
        self._running = True
        try:
            fabric.engine.run()
        finally:
            self._running = False
            # Break the reference cycles, so that the host's memory is freed with the chip.
            threads.units = {}
            fabric.transport.handlers.clear()
        cycles = max(job.unit.now, fabric.transport.last_finish)
        startup = threads.startup_cycles
        for listener in fabric.listeners:
            listener.finish(cycles)
        in_order = sorted(units.values(), key=lambda unit: unit._clock.rank)
        return Run(
            result=job.result,
            cycles=cycles,
            startup_cycles=startup,
            seconds=cycles / (self.machine.chip.clock * 1e9),
            host_seconds=time.perf_counter() - started - fabric.compile_seconds,
            units={unit.name: unit._account(cycles, startup) for unit in in_order},
            traffic=fabric.transport.traffic(),
        )

    def _host_view(self, buffer: Buffer) -> NDArray[Any]:
        if self._running:
            raise ProgramError(
                "the host cannot reach memory during a run; use a kernel, a DMA, load or store"
            )
        if problem := misplaced(buffer, self.memory.space, anywhere=True):
            raise ProgramError(f"the host cannot reach it: {problem}")
        return contents(buffer)
