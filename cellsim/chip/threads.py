"""The operating system's threads: the programs that the PPE has started, until it joins them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from cellsim.chip.awaits import check_result
from cellsim.chip.buffer import VectorClock
from cellsim.chip.ppu import Pipeline
from cellsim.chip.spe import Spe
from cellsim.chip.unit import Program, Unit
from cellsim.chip.wait_queues import WaitQueue

if TYPE_CHECKING:  # The interpreter is imported only when machine code is started.
    from cellsim.chip.machine_code.thread import MachineThread


class Job:
    """One program on one unit, from its start until it is joined."""

    def __init__(self, unit: Unit) -> None:
        self.unit = unit
        self.done = False
        self.result: Any = None
        self.machine_code: MachineThread | None = None
        self.vector_clock: VectorClock | None = None


class Threads(WaitQueue):
    """The operating system's table of threads: which programs are running on which units."""

    def __init__(self) -> None:
        super().__init__()
        self.units: dict[str, Unit] = {}
        """The units that have taken part in the run."""
        self.spe_jobs: dict[int, Job] = {}
        self.second_thread: Job | None = None
        self.pipeline = Pipeline()
        self.startup_cycles = 0
        self._startup_end = 0

    def count_startup(self, start: int, end: int) -> None:
        """A PPE thread starts or stops SPEs from `start` to `end`. Time in which both do so counts once."""
        self.startup_cycles += max(end - max(start, self._startup_end), 0)
        self._startup_end = max(end, self._startup_end)

    def launch(self, unit: Unit, cycle: int, program: Program, *arguments: Any) -> Job:
        """Have `unit` begin `program` at `cycle`."""
        job = Job(unit)
        clock = unit._clock

        async def thread() -> None:
            job.result = await program(unit, *arguments)
            check_result(job.result)
            if isinstance(unit, Spe):
                await unit._warn_of_outstanding_dma(program)
            await unit._finish()
            await clock.synchronise()
            clock.switch_phase(clock.phases["idle"])
            job.vector_clock = unit._release()
            job.done = True
            self.notify(clock.now)

        self.units[unit.name] = unit
        unit._begin(cycle)
        clock.engine.launch(clock, thread)
        return job
