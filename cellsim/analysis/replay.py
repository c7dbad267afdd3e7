"""A timeline with the details that a moving picture of the chip needs, and the listener that records it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from cellsim.analysis.recorder import Recorder, Window
from cellsim.analysis.timeline import Span, Timeline, Transfer
from cellsim.chip.listener import Dma


@dataclass(frozen=True)
class Replay(Timeline):
    """A timeline that also says what happened to each local store's buffers, and which messages were sent."""

    buffer_uses: tuple[Span, ...] = ()
    """A span's name is the buffer's, and its kind is `fill`, `work` or `drain`."""
    messages: tuple[Transfer, ...] = ()
    """Each lasts from its sending until its receiver has read it. Its operation is its name."""
    roles: dict[str, list[str]] = field(default_factory=dict)
    """The roles of each unit that sends or reads messages."""


class ReplayRecorder(Recorder):
    """A recorder whose timeline is a `Replay`. The details do not count towards the limit on events."""

    def __init__(self, window: Window | None = None, limit: int | None = None) -> None:
        super().__init__(window, limit)
        self._uses: list[Span] = []
        self._messages: list[Transfer] = []
        self._roles: dict[str, list[str]] = {}

    def dma(self, dma: Dma) -> None:
        super().dma(dma)
        self._use(dma.target, "fill", dma.buffer, dma.issued, dma.finished)
        self._use(dma.source, "drain", dma.source_buffer, dma.issued, dma.finished)

    def operands(self, unit: str, buffers: Sequence[str], start: int, end: int) -> None:
        for buffer in dict.fromkeys(buffers):
            self._use(unit, "work", buffer, start, end)

    def role(self, unit: str, name: str) -> None:
        roles = self._roles.setdefault(unit, [])
        if name not in roles:
            roles.append(name)

    def message(self, sender: str, receiver: str, name: str, sent: int, read: int) -> None:
        message = Transfer(sender, name, sender, receiver, "", None, 0, self._time(sent), self._time(read))
        if sender != receiver and self._in_window(message):
            self._messages.append(message)

    def timeline(self) -> Replay:
        plain = super().timeline()
        uses = (use for use in self._uses if use.start < plain.end)
        messages = (message for message in self._messages if message.start < plain.end)
        return Replay(
            **vars(plain),
            buffer_uses=tuple(sorted(uses, key=lambda use: use.start)),
            messages=tuple(sorted(messages, key=lambda message: message.start)),
            roles=self._roles,
        )

    def _use(self, unit: str, kind: str, buffer: str, start: int, end: int) -> None:
        if buffer and unit.startswith("spe"):
            use = Span(unit, kind, str(buffer), self._time(start), self._time(end))
            if self._in_window(use):
                self._uses.append(use)

    def _in_window(self, event: Span | Transfer) -> bool:
        return event.end > self._start and event.start < self._end
