"""How to watch a run. Watching changes no cycle."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Dma:
    """A DMA command that has finished. A list that stalls is reported one section at a time."""

    unit: str
    """The unit that issued the command."""
    operation: str
    """`get`, `put`, `get_list`, `put_list`, `signal`, `mailbox` or `overlay`."""
    tag: int
    source: str
    """`memory` or an SPE's name, as is `target`."""
    target: str
    buffer: str
    """The name of the buffer that it wrote; empty if it wrote none."""
    size: int
    issued: int
    finished: int
    payload: tuple[NDArray[np.uint8], ...]
    """The bytes where they landed, valid during the call. Changing them injects a fault."""
    source_buffer: str = ""
    """The name of the buffer that it read; empty if it read none."""


class Listener:
    """A watcher of a run. A subclass overrides the methods for the events that it needs.

    Units run ahead of one another, so the calls are in time order only for each unit.
    """

    def dma(self, dma: Dma) -> None:
        """A DMA command has finished, and no program has seen its bytes yet."""

    def wait(self, unit: str, cause: str, start: int, end: int) -> None:
        """A unit was held up from cycle `start` to cycle `end`."""

    def kernel(self, unit: str, name: str, start: int, end: int) -> None:
        """A unit ran a kernel."""

    def operands(self, unit: str, buffers: Sequence[str], start: int, end: int) -> None:
        """The kernel that was reported last read or wrote the buffers of these names."""

    def phase(self, unit: str, name: str, start: int, end: int) -> None:
        """A unit has left a `with unit.phase(name)` block."""

    def word(self, sender: str, receiver: str, register: str, sent: int, arrived: int) -> None:
        """A word has passed between the PPE and an SPE's `mailbox` or `signal` register, without a DMA."""

    def role(self, unit: str, name: str) -> None:
        """A unit has taken up a role in a network of `cellsim.runtime.messages`."""

    def message(self, sender: str, receiver: str, name: str, sent: int, read: int) -> None:
        """A unit has read a message of such a network. `name` is that of the message's class."""

    def startup(self, start: int, end: int) -> None:
        """SPE threads are about to be started or stopped, and meanwhile no SPE runs a program."""

    def finish(self, cycles: int) -> None:
        """The run has ended."""
