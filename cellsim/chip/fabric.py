"""The parts of a chip that all its units share."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from cellsim.chip.buffer import Allocation, Space
from cellsim.chip.bus.packets import MEMORY_STOP
from cellsim.chip.bus.topology import Bus
from cellsim.chip.caches import Caches
from cellsim.chip.dma.atomics import Reservations
from cellsim.chip.dma.rules import unroll_list
from cellsim.chip.engine import Engine, Gate
from cellsim.chip.listener import Listener
from cellsim.chip.native import entry_point
from cellsim.chip.races.checker import RaceChecker
from cellsim.machine import Machine


class Fabric:
    """The bus, the event loop, what keeps main memory coherent, and the instruments."""

    def __init__(self, machine: Machine, check_races: bool, listeners: Sequence[Listener]) -> None:
        self.machine = machine
        self.listeners = tuple(listeners)
        self.memory = Space("memory", MEMORY_STOP, chip=object())
        self.races = RaceChecker(machine.chip.spes) if check_races else None
        self.bus = Bus(machine, self.memory.chip, self.races.address if self.races else 0)
        self.engine = Engine(self.bus, self.listeners)
        self.caches = Caches(machine)
        self.reservations = Reservations(machine, self.bus)
        self.spinners: dict[Allocation, Gate] = {}
        """Where units sleep until a volatile buffer changes."""
        self.unroll_list = entry_point(unroll_list)
        self.compile_seconds = 0.0
        """Host time spent compiling kernels or loading them, which is not part of the simulation."""

    @contextmanager
    def compiling(self) -> Iterator[None]:
        """Count the host time of a block in `compile_seconds`."""
        started = time.perf_counter()
        yield
        self.compile_seconds += time.perf_counter() - started

    def cycles(self, microseconds: float) -> int:
        """A time as whole cycles."""
        return round(microseconds * 1000 * self.machine.chip.clock)

    def wake_spinners(self, allocation: Allocation, cycle: int) -> None:
        """A volatile buffer has just been written."""
        if gate := self.spinners.get(allocation):
            gate.changed(cycle)

    def overwritten(self, allocation: Allocation, start: int, size: int, writer: int, cycle: int) -> None:
        """An SPE has written main memory, so all other copies of those lines are void."""
        self.caches.invalidate(allocation, start, size)
        if allocation.volatile:
            self.reservations.revoke(allocation.address + start, size, writer, cycle)
