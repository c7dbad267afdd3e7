"""Wait queues, on which units sleep until a piece of hardware changes."""

from collections.abc import Awaitable, Sequence

from cellsim.chip.engine import Clock, Condition, Engine, Reason


class WaitQueue:
    """The units that are waiting for a piece of hardware to change, each with its condition."""

    def __init__(self) -> None:
        self.waiters: list[tuple[Clock, Condition]] = []

    def enlist(self, clock: Clock, ready: Condition) -> None:
        """Have `notify` resume a unit once `ready()` is true."""
        self.waiters.append((clock, ready))

    def sleep(
        self, clock: Clock, ready: Condition, cause: str, reason: Reason, lead: int = 0
    ) -> Awaitable[None]:
        """Suspend a unit until `notify` finds `ready()` true. It must be false now."""
        self.enlist(clock, ready)
        return clock.suspend(cause, reason, lead)

    async def until(self, clock: Clock, ready: Condition, cause: str, reason: Reason) -> None:
        """Return when `ready()` is true and the unit has synchronised."""
        if ready():
            await clock.synchronise()
        while not ready():
            await self.sleep(clock, ready, cause, reason)

    def notify(self, cycle: int) -> None:
        """The hardware has changed at `cycle`: resume the units whose condition now holds."""
        if waiters := self.waiters:
            self.waiters = []
            for clock, ready in waiters:
                if ready():
                    clock.resume(cycle)
                else:
                    self.waiters.append((clock, ready))


class Alarm(WaitQueue):
    """A wait queue that is notified at a cycle, or never if that is None."""

    def __init__(self, engine: Engine, cycle: int | None) -> None:
        super().__init__()
        self.has_rung = False
        if cycle is not None:
            engine.call_at(cycle, self._ring)

    def _ring(self, cycle: int) -> None:
        self.has_rung = True
        self.notify(cycle)


async def until_any(
    queues: Sequence[WaitQueue], clock: Clock, ready: Condition, cause: str, reason: Reason
) -> None:
    """As `WaitQueue.until`, for a condition that any of several queues can make true."""
    is_asleep = False

    def wakes() -> bool:
        nonlocal is_asleep
        was_asleep = is_asleep
        is_asleep = is_asleep and not ready()
        return was_asleep and not is_asleep

    await clock.synchronise()
    while not ready():
        is_asleep = True
        for queue in queues:
            queue.enlist(clock, wakes)
        await clock.suspend(cause, reason)
        for queue in queues:
            queue.waiters = [waiter for waiter in queue.waiters if waiter[1] is not wakes]
