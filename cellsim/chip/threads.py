"""Which programs are running on which units, and what they returned."""

from typing import Any

from cellsim.chip.buffer import Knowledge
from cellsim.chip.bus.topology import PPE_THREADS
from cellsim.chip.element import Element
from cellsim.chip.engine import Gate
from cellsim.chip.fabric import Fabric
from cellsim.chip.spe import Spe
from cellsim.chip.unit import Program, Unit


class Job:
    """One program on one unit, from its start until it is joined."""

    def __init__(self, unit: Unit) -> None:
        self.unit = unit
        self.done = False
        self.result: Any = None
        self.knowledge: Knowledge | None = None


class Threads(Gate):
    """The operating system's view of the chip."""

    def __init__(self, fabric: Fabric) -> None:
        super().__init__()
        self._fabric = fabric
        self.elements = [Element(fabric, index) for index in range(fabric.machine.chip.spes)]
        self.units: dict[str, Unit] = {}
        """Those that have taken part."""
        self.spe_jobs: dict[int, Job] = {}
        self.second_thread: Job | None = None
        self.startup_cycles = 0
        self._startup_end = 0
        self.computing_until = [0] * PPE_THREADS
        """When each PPE thread's kernel will end, if the other thread starts no new one."""

    def spe(self, index: int) -> Spe:
        """The unit that runs the programs of SPE `index`."""
        unit = self.units.get(f"spe{index}")
        return unit if isinstance(unit, Spe) else Spe(self._fabric, self.elements, index)

    def count_startup(self, start: int, end: int) -> None:
        """A PPE thread starts or stops SPEs from now until `end`. Time in which both do so counts once."""
        self.startup_cycles += max(end - max(start, self._startup_end), 0)
        self._startup_end = max(end, self._startup_end)

    def launch(
        self, job: Job, program: Program, arguments: tuple[Any, ...], cycle: int, knowledge: Knowledge | None
    ) -> None:
        """Have a job's unit begin `program` at `cycle`, knowing what its starter knew."""
        unit, races = job.unit, self._fabric.races
        clock = unit._clock

        async def life() -> None:
            job.result = await program(unit, *arguments)
            await unit._finish()
            await clock.catch_up()
            unit._switch_phase("idle")
            job.done, job.knowledge = True, races.share(clock.rank) if races else None
            self.changed(clock.now)

        self.units[unit.name] = unit
        unit._begin(cycle)
        if races:
            races.learn(clock.rank, knowledge)
        self._fabric.engine.launch(clock, life)
