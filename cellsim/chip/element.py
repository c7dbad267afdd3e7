"""The hardware of one SPE, as the rest of the chip sees it."""

from cellsim.chip.buffer import Space
from cellsim.chip.channels import Mailbox, Signal
from cellsim.chip.dma.mfc import CommandQueue
from cellsim.chip.fabric import Fabric
from cellsim.chip.memory import LocalStore


class Element:
    """A local store, two DMA queues, three mailboxes and two signal registers."""

    def __init__(self, fabric: Fabric, index: int) -> None:
        self._fabric, self._index = fabric, index
        self.space = Space(f"spe{index}", fabric.bus.spe_stops[index], fabric.memory.chip)
        self.store = LocalStore(self.space, fabric.machine)
        self.queue = CommandQueue(fabric, index, proxy=False)
        self.proxy_queue = CommandQueue(fabric, index, proxy=True)
        self.inbound = Mailbox(fabric.machine.spe.mailbox_depth)
        self.outbound = Mailbox(1)
        self.interrupt = Mailbox(1)
        self.signals = (Signal("overwrite"), Signal("overwrite"))
        self.mapped = True
        """Whether the PPE reaches the registers directly, and not by system calls."""

    def reset(self, mapped: bool, signal_mode: str) -> None:
        """Clear out what an earlier program left."""
        for allocation in self.store.clear():
            if self._fabric.races:
                self._fabric.races.forget(allocation)
        self._fabric.reservations.reset(self._index)
        for mailbox in (self.inbound, self.outbound, self.interrupt):
            mailbox.messages.clear()
        for signal in self.signals:
            signal.message = None
            signal.modes.clear()
            signal.modes.append((0, signal_mode))
        self.mapped = mapped
