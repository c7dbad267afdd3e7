"""The channels of an SPU that runs machine code, and the events that they report.

An event is the moment at which a condition becomes true, such as that the mailbox holds a word. Only the SPU
can make such a condition false again, so it is enough to look at the conditions before and after each access.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from cellsim.chip.channels import WORD_LIMIT, Mailbox
from cellsim.chip.dma.mfc import tags_in
from cellsim.chip.machine_code.mfc import PARAMETERS, MfcInterface
from cellsim.chip.races.shadow import TAGS
from cellsim.chip.spe import Spe
from cellsim.chip.wait_queues import Alarm, WaitQueue, until_any
from cellsim.errors import ProgramError
from cellsim.spu.processor import ChannelAccess
from cellsim.spu.syntax import Channel

_DECREMENTER_EVENT = 0x20
_RESERVATION_EVENT = 0x400
_MULTISOURCE_EVENT = 0x1000
_IMMEDIATE, _ANY, _ALL = range(3)
"""The requests for a tag status."""

_READABLE = frozenset(channel for channel in Channel if "_Rd" in channel.name)
_WITH_A_COUNT = frozenset((*Channel, 69, 70, 71))


@dataclass(frozen=True)
class _Blocking:
    """A channel that stalls the SPU while its count is 0."""

    count: Callable[[], int]
    hardware: WaitQueue
    """What changes the count."""
    cause: str
    reason: Callable[[], str]
    event: int = 0
    """The event of the count's rise from 0."""


class Channels:
    """One SPU's channels. `locate` describes an instruction's address for a message."""

    def __init__(self, spe: Spe, mfc: MfcInterface, locate: Callable[[int], str]) -> None:
        self._spe = spe
        self._clock = spe._clock
        self._queue = spe._queue
        self._mfc = mfc
        self._locate = locate
        hardware = spe._hardware
        self._inputs: dict[int, Mailbox] = {
            Channel.SPU_RdInMbox: hardware.inbound,
            Channel.SPU_RdSigNotify1: hardware.signals[0],
            Channel.SPU_RdSigNotify2: hardware.signals[1],
        }
        self._outputs: dict[int, Mailbox] = {
            Channel.SPU_WrOutMbox: hardware.outbound,
            Channel.SPU_WrOutIntrMbox: hardware.interrupt,
        }
        self._tag_mask = 0
        self._tag_request: int | None = None
        self._tag_status: int | None = None
        self._decrementer_runs = False
        self.event_mask = 0
        self._pending_events = 0
        self._event_count = 0
        self._blocking = self._blocking_channels()
        self._sources = [(each.event, each.count) for each in self._blocking.values() if each.event]
        self._conditions = self._true_conditions()

    def _blocking_channels(self) -> dict[int, _Blocking]:
        hardware = self._spe._hardware
        queue = self._queue

        def reading(register: Mailbox, cause: str, reason: str, event: int) -> _Blocking:
            return _Blocking(register.count, register, cause, lambda: reason, event)

        def writing(mailbox: Mailbox, name: str, event: int) -> _Blocking:
            return _Blocking(
                mailbox.room, mailbox, "mailbox_wait", lambda: f"room in its {name} mailbox", event
            )

        return {
            Channel.SPU_RdEventStat: _Blocking(
                self.event_count, queue, "event_wait", lambda: f"an event in the mask {self.event_mask:#x}"
            ),
            Channel.MFC_RdTagStat: _Blocking(
                self._tag_status_count, queue, "dma_wait", self._tags_awaited, 0x1
            ),
            Channel.MFC_RdListStallStat: _Blocking(
                lambda: int(bool(queue.stalled)), queue, "dma_wait", lambda: "a list to stall", 0x2
            ),
            Channel.MFC_Cmd: _Blocking(
                queue.room,
                queue,
                "queue_wait",
                lambda: f"room behind {queue.describe()}",
                0x8,
            ),
            Channel.MFC_RdAtomicStat: _Blocking(
                lambda: int(self._mfc.atomic_status is not None),
                queue,
                "atomic_wait",
                lambda: "the status of an atomic command that it has not issued",
            ),
            Channel.SPU_RdInMbox: reading(
                hardware.inbound, "mailbox_wait", "a word in its inbound mailbox", 0x10
            ),
            Channel.SPU_WrOutIntrMbox: writing(hardware.interrupt, "interrupt", 0x40),
            Channel.SPU_WrOutMbox: writing(hardware.outbound, "outbound", 0x80),
            Channel.SPU_RdSigNotify2: reading(hardware.signals[1], "signal_wait", "SPU_RdSigNotify2", 0x100),
            Channel.SPU_RdSigNotify1: reading(hardware.signals[0], "signal_wait", "SPU_RdSigNotify1", 0x200),
        }

    def latch(self, access: ChannelAccess) -> bool:
        """Carry out a write that only sets a parameter of the next command, and say whether it was one."""
        if access.kind != "write" or access.channel not in PARAMETERS:
            return False
        self._mfc.parameters[access.channel] = access.value
        return True

    async def access(self, access: ChannelAccess, interruptible: bool) -> int | None:
        """Carry out an access, and return the word that it gives, or None if an interrupt comes first.

        The SPE must have synchronised. As on a PS3, an access in the wrong direction does nothing.
        """
        channel = access.channel
        blocking = self._blocking.get(channel)
        if self.event_count() and interruptible:
            return None
        if access.kind == "count":
            return blocking.count() if blocking else int(channel in _WITH_A_COUNT)
        if (access.kind == "read") != (channel in _READABLE):
            return 0
        if blocking and not blocking.count():
            await self._wait(blocking, access, interruptible)
            if self.event_count() and interruptible:
                return None
        word = 0
        if access.kind == "read":
            word = self._read(channel)
        elif channel == Channel.MFC_Cmd:
            await self._mfc.issue(access.value, self._locate(access.address))
        else:
            self._write(access)
        self.event_count()
        return word

    def event_count(self) -> int:
        """Note the events that have happened, and return the count of channel 0."""
        conditions = self._true_conditions()
        if risen := conditions & ~self._conditions:
            self._raise(risen)
        self._conditions = conditions
        return self._event_count

    def decrementer_event(self) -> int | None:
        """The cycle of the decrementer's next event, if that is enabled."""
        is_enabled = self._decrementer_runs and self.event_mask & _DECREMENTER_EVENT
        return self._spe._decrementer_passes_zero() if is_enabled else None

    def _true_conditions(self) -> int:
        spe = self._spe
        conditions = sum(event for event, count in self._sources if count())
        if self._decrementer_runs and spe._decrementer() >= WORD_LIMIT // 2:
            conditions |= _DECREMENTER_EVENT
        if spe.index in spe._fabric.reservations.lost:
            conditions |= _RESERVATION_EVENT
        return conditions

    def _raise(self, events: int) -> None:
        self._pending_events |= events
        if events & self.event_mask:
            self._event_count = 1

    async def _wait(self, blocking: _Blocking, access: ChannelAccess, interruptible: bool) -> None:
        """Wait for a channel's count, or for an event if that would interrupt."""

        def reason() -> str:
            return f"{blocking.reason()} at {self._locate(access.address)}"

        if not interruptible and access.channel != Channel.SPU_RdEventStat:
            await blocking.hardware.until(self._clock, blocking.count, blocking.cause, reason)
            return
        sources = [
            self._queue,
            self._spe._fabric.reservations,
            *self._inputs.values(),
            *self._outputs.values(),
        ]
        while not (blocking.count() or self.event_count()):
            alarm = Alarm(self._clock.engine, self.decrementer_event())
            await until_any(
                [alarm, *sources],
                self._clock,
                lambda: alarm.has_rung or blocking.count() or self.event_count(),  # noqa: B023
                blocking.cause,
                reason,
            )

    def _tag_status_count(self) -> int:
        """Note whether the request for a tag status has been met, and return the count of its channel."""
        if self._tag_request is not None:
            done = self._tag_mask & ~self._queue.busy
            if (True, done != 0, done == self._tag_mask)[self._tag_request]:
                self._tag_request = None
                self._tag_status = done
                self._queue.observe(self._clock, tags_in(done))
        return int(self._tag_status is not None)

    def _tags_awaited(self) -> str:
        if self._tag_request is None:
            return "a tag status that it has not requested through MFC_WrTagUpdate"
        return self._queue.describe(self._tag_mask)

    def _read(self, channel: int) -> int:
        word: int | None
        match channel:
            case Channel.SPU_RdEventStat:
                word = self._pending_events & self.event_mask
                self._event_count = 0
            case Channel.SPU_RdEventMask:
                word = self.event_mask
            case Channel.SPU_RdDec:
                word = self._spe._decrementer()
            case Channel.MFC_RdTagMask:
                word = self._tag_mask
            case Channel.MFC_RdTagStat:
                word = self._tag_status
                self._tag_status = None
            case Channel.MFC_RdListStallStat:
                word = sum(1 << tag for tag in self._queue.report_stalls())
            case Channel.MFC_RdAtomicStat:
                word = self._mfc.atomic_status
                self._mfc.atomic_status = None
            case _:
                word, vector_clock = self._inputs[channel].take(self._clock.now)
                self._spe._acquire(vector_clock)
        assert word is not None
        return word

    def _write(self, access: ChannelAccess) -> None:
        word = access.value
        match access.channel:
            case Channel.SPU_WrEventMask:
                self.event_mask = word
                self._event_count = int(bool(self._pending_events & self.event_mask))
            case Channel.SPU_WrEventAck:
                self._pending_events &= ~word
                self._event_count = int(bool(self._pending_events & self.event_mask))
            case Channel.SPU_WrDec:
                self._spe._set_decrementer(word)
                self._decrementer_runs = True
            case Channel.MFC_WrMSSyncReq:
                self._raise(_MULTISOURCE_EVENT)  # a transfer that has finished is visible to all units
            case Channel.MFC_WrTagMask:
                self._tag_mask = word
            case Channel.MFC_WrTagUpdate:
                if word not in (_IMMEDIATE, _ANY, _ALL):
                    raise ProgramError(
                        f"{self._spe.name}: MFC_WrTagUpdate takes 0 (now), 1 (any) or 2 (all), not {word}, "
                        f"at {self._locate(access.address)}"
                    )
                self._tag_status = self._tag_request = None
                self.event_count()
                self._tag_request = word
            case Channel.MFC_WrListStallAck:
                self._queue.resume(word % TAGS, self._clock.now)
            case channel if channel in self._outputs:
                self._outputs[channel].deliver((word, self._spe._release()), self._clock.now)
