"""The hardware of a chip that more than one unit can reach."""

from collections import deque
from collections.abc import Sequence

from cellsim.chip.buffer import Space
from cellsim.chip.bus.packets import MEMORY_STOP
from cellsim.chip.caches import Caches
from cellsim.chip.channels import Mailbox, Signal
from cellsim.chip.dma.atomics import Reservations
from cellsim.chip.dma.commands import Observers
from cellsim.chip.dma.mfc import CommandQueue
from cellsim.chip.dma.transport import Transport
from cellsim.chip.engine import Engine
from cellsim.chip.listener import Listener
from cellsim.chip.memory import LocalStore, MainMemory
from cellsim.chip.races.checker import RaceChecker
from cellsim.machine import Machine


class Fabric:
    """The bus, the caches, the SPEs' hardware, the event loop and the instruments."""

    def __init__(
        self,
        machine: Machine,
        check_races: bool,
        listeners: Sequence[Listener],
        timing_seed: int | None,
        *,
        race_free: bool,
        execute: bool,
    ) -> None:
        self.machine = machine
        self.listeners = tuple(listeners)
        self.memory = Space("memory", MEMORY_STOP, chip=object())
        self.races = RaceChecker(machine.chip.spes) if check_races else None
        self.race_free = race_free
        self.execute = execute
        self.transport = Transport(
            machine, self.memory.chip, self.races.address if self.races else 0, timing_seed
        )
        self.engine = Engine(self.transport.step, self.listeners, self.transport.due)
        self.main_memory = MainMemory(self.memory, machine.memory.size, self.engine.running_rank)
        self.caches = Caches(machine)
        self.reservations = Reservations(machine, self.transport)
        self.spes = [SpeHardware(self, index) for index in range(machine.chip.spes)]

    def reset_spe(self, index: int, mapped: bool, signal_mode: str) -> None:
        """Clear what an earlier program has left in an SPE."""
        spe = self.spes[index]
        for allocation in spe.store.clear():
            if self.races:
                self.races.forget(allocation)
        self.reservations.reset(index)
        for mailbox in (spe.inbound, spe.outbound, spe.interrupt, *spe.signals):
            mailbox.messages.clear()
        for signal in spe.signals:
            signal.modes = deque([(0, signal_mode)])
        spe.mapped = mapped


class SpeHardware:
    """One SPE's local store, two DMA queues, three mailboxes and two signal registers."""

    def __init__(self, fabric: Fabric, index: int) -> None:
        machine = fabric.machine
        observers = Observers(fabric.races, fabric.listeners, fabric.reservations)
        self.space = Space(f"spe{index}", fabric.transport.spe_stops[index], fabric.memory.chip)
        self.store = LocalStore(self.space, machine)
        self.queue = CommandQueue(fabric.transport, observers, index, machine.mfc.queue, proxy=False)
        self.proxy_queue = CommandQueue(
            fabric.transport, observers, index, machine.mfc.proxy_queue, proxy=True
        )
        self.inbound = Mailbox(machine.spe.mailbox_depth)
        self.outbound = Mailbox(1)
        self.interrupt = Mailbox(1)
        self.signals = (Signal(), Signal())
        self.mapped = True
        """Whether the PPE reaches the registers directly, and not by system calls."""
