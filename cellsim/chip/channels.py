"""Mailboxes and signal registers. A word travels with what its sender knew, for the race checker."""

from collections import deque

from cellsim.chip.buffer import Knowledge
from cellsim.chip.engine import Gate
from cellsim.chip.races.checker import merged

WORDS = 1 << 32
SIGNAL_MODES = ("overwrite", "or")

Message = tuple[int, Knowledge | None]


class Mailbox(Gate):
    """A queue of 32-bit words."""

    __slots__ = ("delivered", "depth", "messages")

    def __init__(self, depth: int) -> None:
        super().__init__()
        self.depth = depth
        self.messages: deque[Message] = deque()
        self.delivered = 0
        """The cycle of the last word's arrival."""

    def count(self) -> int:
        """The words in it."""
        return len(self.messages)

    def room(self) -> int:
        """The words that it can still take."""
        return self.depth - len(self.messages)

    def deliver(self, message: Message, cycle: int) -> None:
        """Add a word. If the mailbox is full, the newest one is lost."""
        if not self.room():
            self.messages.pop()
        self.messages.append(message)
        self.delivered = cycle
        self.changed(cycle)

    def take(self, cycle: int) -> Message:
        """Remove the oldest word."""
        message = self.messages.popleft()
        if self.waiters:
            self.changed(cycle)
        return message


class Signal(Gate):
    """A 32-bit register that reading clears."""

    __slots__ = ("message", "modes")

    def __init__(self, mode: str) -> None:
        super().__init__()
        self.modes = deque([(0, mode)])
        """The mode in force, and later changes with their cycles. An SPE may run ahead of its signals."""
        self.message: Message | None = None

    def count(self) -> int:
        """1 if it has been written since it was last read, else 0."""
        return int(self.message is not None)

    def deliver(self, message: Message, cycle: int) -> None:
        """Replace the word that is there or, in the mode `or`, add bits to it."""
        while len(self.modes) > 1 and self.modes[1][0] < cycle:
            self.modes.popleft()
        if self.message is not None and self.modes[0][1] == "or":
            message = self.message[0] | message[0], merged(self.message[1], message[1])
        self.message = message
        self.changed(cycle)

    def take(self, cycle: int) -> Message:
        """Read and clear the register."""
        message, self.message = self.message, None
        assert message is not None
        return message
