"""The event loop: SimPy orders the programs, and the bus runs in the gaps between their events.

Each unit has its own clock and runs ahead of the others for as long as nothing that they do can matter to
it. Only where it can see another unit, or be seen, does it let the rest of the chip catch up. A DMA command
needs no such pause, since it is handed to the bus with its time, which the bus has not yet reached.
"""

from __future__ import annotations

from collections.abc import Callable, Coroutine, Generator, Sequence
from typing import Any

import simpy
from simpy.events import EventPriority

from cellsim.chip.bus.topology import Bus, Transfer
from cellsim.chip.listener import Listener
from cellsim.chip.races.sites import refusal
from cellsim.errors import ProgramError

_END_OF_TIME = 1 << 47


def _too_long() -> ProgramError:
    return ProgramError(f"the run is longer than {_END_OF_TIME} cycles, the most that can be counted")


class Alarm(simpy.Event):
    """An event that a coroutine can await. It never fails and carries no value."""

    _ok = True
    _value = None

    def __await__(self) -> Generator[Alarm, None, None]:
        yield self


class Engine:
    """Runs programs and the bus in the order of simulated time."""

    def __init__(self, bus: Bus, listeners: Sequence[Listener]) -> None:
        self.environment = simpy.Environment()
        self.bus = bus
        self.listeners = listeners
        self._programs: dict[Clock, Coroutine[Any, Any, None]] = {}
        self.launches = 0
        """The programs so far. While there is only the first, nothing can happen but what it waits for."""
        self._failures: list[BaseException] = []

    def launch(self, clock: Clock, program: Callable[[], Coroutine[Any, Any, None]]) -> None:
        """Have `program` begin at the present time of its unit's clock."""
        self.launches += 1
        self._programs[clock] = process = self._supervise(clock, program)
        clock.process = self.environment.process(process)  # type: ignore[arg-type]

    def running_rank(self) -> int | None:
        """The rank of the unit whose program the host is running, or None outside all programs."""
        process = self.environment.active_process
        return next((clock.rank for clock in self._programs if clock.process is process), None)

    async def _supervise(self, clock: Clock, program: Callable[[], Coroutine[Any, Any, None]]) -> None:
        try:
            await clock.alarm()
            await program()
            del self._programs[clock]
        except GeneratorExit:
            raise
        except BaseException as failure:  # SimPy would raise a copy, made from its arguments
            self._failures.append(failure)

    def run(self) -> None:
        """Run until every program has ended. Raise what a program raises, or an account of a deadlock."""
        peek, step, run_bus, failures = (
            self.environment.peek,
            self.environment.step,
            self.bus.step,
            self._failures,
        )
        try:
            while not failures:
                upcoming = peek()
                if run_bus(upcoming if upcoming < _END_OF_TIME else _END_OF_TIME):  # type: ignore[arg-type]
                    continue
                if upcoming >= _END_OF_TIME:
                    break
                step()
            if failures:
                raise failures.pop()
            if peek() != simpy.core.Infinity:
                raise _too_long()
            if self._programs:
                raise ProgramError("deadlock: " + "; ".join(clock.predicament() for clock in self._programs))
        finally:
            self._abandon()

    def _abandon(self) -> None:
        for process in self._programs.values():
            process.close()
        self._programs.clear()
        self.bus.handlers.clear()


class Gate:
    """Where units wait for a piece of hardware to change."""

    __slots__ = ("waiters",)

    def __init__(self) -> None:
        self.waiters: list[tuple[Clock, Callable[[], object]]] = []

    def changed(self, cycle: int) -> None:
        """Wake those whose condition holds now, at `cycle`."""
        waiters, self.waiters = self.waiters, []
        for waiter in waiters:
            clock, ready = waiter
            if ready():
                clock.wake(cycle)
            else:
                self.waiters.append(waiter)


class Clock:
    """One unit's time, and what it was spent on. Of units that act in one cycle, the lowest rank is first."""

    __slots__ = (
        "_alarm",
        "_cause",
        "_engine",
        "_environment",
        "_reason",
        "name",
        "now",
        "process",
        "rank",
        "spent",
    )

    def __init__(self, engine: Engine, name: str, rank: int, causes: Sequence[str]) -> None:
        self._engine, self._environment = engine, engine.environment
        self.name, self.rank = name, EventPriority(rank)
        self.now = 0
        self.process: simpy.Process | None = None
        self.spent = dict.fromkeys(causes, 0)
        self._alarm = Alarm(
            self._environment
        )  # it waits for one thing at a time, so one event serves for all
        self._cause = ""
        self._reason: Callable[[], str] = str

    def charge(self, cause: str, cycles: int) -> None:
        """Spend `cycles` on `cause`."""
        self.now += cycles
        self.spent[cause] += cycles

    def hold(self, cause: str, cycles: int) -> None:
        """Be held up by `cause` for `cycles`. Unlike a `charge`, it is told to listeners."""
        self.stall(cause, self.now + cycles)

    def stall(self, cause: str, until: int) -> None:
        """Be held up by `cause` until cycle `until`, unless that has passed."""
        if until > self.now:
            for listener in self._engine.listeners:
                listener.wait(self.name, cause, self.now, until)
            self.spent[cause] += until - self.now
            self.now = until

    def alarm(self) -> Alarm:
        """An event at this unit's present time."""
        environment, alarm = self._environment, self._alarm
        alarm.callbacks = []
        environment.schedule(alarm, self.rank, self.now - environment.now)
        return alarm

    async def catch_up(self) -> None:
        """Let everything happen that comes before this unit's present time."""
        if self._environment.active_process is not self.process:
            raise ProgramError(refusal(self.name, "only its own program can use a unit"))
        bus, peek = self._engine.bus, self._environment.peek
        while peek() > self.now:
            if not bus.step(self.now):
                return
        await self.alarm()

    def sleep(self, gate: Gate, ready: Callable[[], object], cause: str, reason: Callable[[], str]) -> Alarm:
        """An event for when `gate` finds `ready()` true, as it is not yet. `reason` explains a deadlock."""
        gate.waiters.append((self, ready))
        return self.doze(cause, reason)

    def doze(self, cause: str, reason: Callable[[], str]) -> Alarm:
        """An event for when somebody calls `wake`."""
        self._cause, self._reason = cause, reason
        self._alarm.callbacks = []
        return self._alarm

    def wake(self, cycle: int) -> None:
        """End a sleep at `cycle`, or at once if this unit had run ahead of that."""
        if cycle > self.now:
            self.stall(self._cause, cycle)
        self._environment.schedule(self._alarm, self.rank, self.now - self._environment.now)

    async def until(
        self, gate: Gate, ready: Callable[[], object], cause: str, reason: Callable[[], str]
    ) -> None:
        """Return when `ready()` is true and the rest of the chip has caught up."""
        if ready():
            await self.catch_up()
        while not ready():
            await self.sleep(gate, ready, cause, reason)

    async def transfers(self, cause: str, requester: int, *wanted: Transfer) -> None:
        """Occupy the bus with some transfers, and wait for them all."""
        bus, ended = self._engine.bus, list[int]()
        if self._engine.launches == 1:
            for transfer in wanted:
                bus.occupy(ended.append, requester, self.now, transfer)
            while len(ended) < len(wanted):
                if not bus.step(_END_OF_TIME):
                    raise _too_long()
            self.stall(cause, ended[-1])
            return
        gate = Gate()

        def finished(cycle: int) -> None:
            ended.append(cycle)
            gate.changed(cycle)

        for transfer in wanted:
            bus.occupy(finished, requester, self.now, transfer)
        await self.sleep(gate, lambda: len(ended) == len(wanted), cause, lambda: "the bus")

    def predicament(self) -> str:
        """What this unit is waiting for."""
        return f"{self.name} waits for {self._reason()}"
