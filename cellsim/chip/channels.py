"""Mailboxes and signal registers, through which units pass 32-bit words."""

from collections import deque

from cellsim.chip.buffer import VectorClock
from cellsim.chip.races.checker import merged
from cellsim.chip.wait_queues import WaitQueue

WORD_LIMIT = 1 << 32

Message = tuple[int, VectorClock | None]
"""A word, and for the race checker the vector clock of its sender."""


class Mailbox(WaitQueue):
    """A queue of words."""

    def __init__(self, depth: int) -> None:
        super().__init__()
        self._depth = depth
        self.messages: deque[Message] = deque()
        self.delivered = 0
        """The cycle at which the last word arrived."""

    def count(self) -> int:
        """The number of words in the mailbox."""
        return len(self.messages)

    def room(self) -> int:
        """The number of words that the mailbox can still take."""
        return self._depth - len(self.messages)

    def deliver(self, message: Message, cycle: int) -> None:
        """Add a word. If the mailbox is full, the word replaces the newest one."""
        if not self.room():
            self.messages.pop()
        self.messages.append(message)
        self.delivered = cycle
        self.notify(cycle)

    def take(self, cycle: int) -> Message:
        """Remove the oldest word."""
        message = self.messages.popleft()
        if self.waiters:
            self.notify(cycle)
        return message


class Signal(Mailbox):
    """A signal register: a mailbox of one word, in which the mode `or` combines words and loses none."""

    def __init__(self) -> None:
        super().__init__(1)
        self.modes: deque[tuple[int, str]] = deque()
        """The mode in force and any later ones, with their cycles. An SPE may run ahead of its signals."""

    def deliver(self, message: Message, cycle: int) -> None:
        """Replace the word in the register or, in the mode `or`, add bits to it."""
        while len(self.modes) > 1 and self.modes[1][0] < cycle:
            self.modes.popleft()
        if self.messages and self.modes[0][1] == "or":
            word, vector_clock = self.messages[0]
            message = word | message[0], merged(vector_clock, message[1])
        super().deliver(message, cycle)
