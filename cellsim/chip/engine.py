"""The event loop: SimPy schedules the programs, and the bus runs in the gaps between their events.

The units are temporally decoupled. Each has a clock of its own, and runs ahead of the others while nothing
that they do can affect it. A unit synchronises, which lets the rest of the chip reach its cycle, only where
it can see another unit or be seen. Issuing a DMA command needs no synchronisation, because the command is
handed to the bus with its cycle, which the bus has not yet reached.

No clock passes the run's cycle limit. A unit that would pass it is halted there, in the middle of whatever it
is doing, and the units that are waiting are halted last.

Each unit has one SimPy event, whose callback continues the unit's coroutine. Changing from one coroutine to
another is the dearest thing that the host does. So a unit that must wait first runs the bus itself, and goes
on at once if no other unit has an event before the end of its wait.

This is the only module that uses SimPy.
"""

from __future__ import annotations

import gc
from collections import defaultdict
from collections.abc import Awaitable, Callable, Coroutine, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

import simpy
from simpy.events import EventPriority

from cellsim.chip.awaits import requiring_awaits
from cellsim.chip.listener import Listener
from cellsim.chip.sites import last_line, program_error
from cellsim.errors import ProgramError
from cellsim.progress import Update, progress

Condition = Callable[[], object]
Reason = Callable[[], str]
"""Describes what a unit is waiting for. It is called only to report a deadlock or a halt."""

_END_OF_TIME = 1 << 47
_LAST_CYCLE = _END_OF_TIME - 1
_PROGRESS_CYCLES = 1 << 20
"""The cycles between two of a unit's reports of progress."""
_YOUNG_OBJECTS = 50_000
"""The new objects that survive during a run before Python looks for cycles among them."""
_TOO_LONG = f"the run is longer than {_END_OF_TIME} cycles, the most that can be counted"


class _Halt(BaseException):
    """Ends a program at the cycle limit. Its argument says what the unit was doing."""


def _awaitable(*yielded: object) -> Awaitable[None]:
    """An awaitable that yields these values. It needs no generator, and so is quick to await."""
    awaitable: Awaitable[None] = type("Awaitable", (), {"__await__": yielded.__iter__})()
    return awaitable


_PAUSED = object()
_PAUSE = _awaitable(_PAUSED)
"""A program awaits this to give the host back to the engine, until its unit's event happens."""
GO_ON = _awaitable()
"""What an operation returns when there is nothing to wait for."""


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """Make Python's garbage collector wait longer. The chip's operations leave no cycles for it to find."""
    usual = gc.get_threshold()
    is_raised = 0 < usual[0] < _YOUNG_OBJECTS
    if is_raised:
        gc.set_threshold(_YOUNG_OBJECTS)
    try:
        yield
    finally:
        if is_raised:
            gc.set_threshold(*usual)


class Engine:
    """Runs the programs and the bus in the order of simulated time."""

    def __init__(
        self, step_bus: Callable[[int], bool], listeners: Sequence[Listener], bus_due: Sequence[int] = (0,)
    ) -> None:
        self.environment = simpy.Environment()
        self.environment.timeout(_END_OF_TIME)  # so that there is always a next event
        self.horizon = _END_OF_TIME
        """The cycle of SimPy's next event."""
        self.step_bus = step_bus
        """Runs the bus up to a cycle or to its next event, and says whether there was an event."""
        self.bus_due = bus_due
        """Its first element is a cycle before which the bus has nothing to do."""
        self.listeners = listeners
        self.running: Clock | None = None
        """The clock of the unit whose program the host is running."""
        self.launches = 0
        """The number of programs so far. The first program is alone on the chip until it starts another."""
        self.limit = _LAST_CYCLE
        """The cycle at which the run is ended, if it has not finished."""
        self.must_halt: Condition = lambda: False
        """Asked now and then. Once it is true, the limit is lowered to where the units are."""
        self.at_limit: Callable[[], object] = lambda: None
        """Called before the bus runs on beyond the limit."""
        self.halted: dict[str, str] = {}
        """Where each unit was that the limit has halted."""
        self.overdue = False
        """Whether some unit would have gone on after the limit."""
        self.show_progress: Update = lambda text, done=0: None
        self._programs: dict[Clock, Coroutine[Any, Any, None]] = {}
        self._last_end = 0

    def set_limit(self, cycles: int, at_limit: Callable[[], object]) -> None:
        """End the run at a cycle. This must come before the first unit is made."""
        self.limit = min(cycles, _LAST_CYCLE)
        self.at_limit = at_limit

    def lower_limit(self, cycle: int) -> None:
        """End the run at `cycle`, or as soon after it as every unit's lead allows."""
        reached = max(cycle, self._last_end, *(clock.now for clock in self._programs))
        self.limit = min(reached, self.limit)
        self.overdue = True
        for clock in self._programs:
            clock.limit = self.limit
            clock.checkpoint = 0

    def launch(self, clock: Clock, program: Callable[[], Coroutine[Any, Any, None]]) -> None:
        """Have `program` begin at the present cycle of its unit's clock.

        The unit waits for one thing at a time, so one event serves for all its waits. The event succeeds
        once, here, and each wait schedules it again.
        """
        self.launches += 1
        clock.limit = self.limit
        self._programs[clock] = coroutine = program()
        send = coroutine.send
        peek: Callable[[], Any] = self.environment.peek

        def begin(event: simpy.Event) -> None:
            event.callbacks = callbacks
            self.horizon = peek()
            clock.wakeup()

        def go_on(event: simpy.Event) -> None:
            event.callbacks = callbacks
            self.horizon = peek()
            self.running = clock
            try:
                if (awaited := send(None)) is not _PAUSED:
                    raise ProgramError(f"{clock.name} can await only the chip's operations, not {awaited!r}")
            except (StopIteration, _Halt) as ending:
                self._end(clock, ending)
            finally:
                self.running = None

        callbacks: Any = [go_on]
        clock.event = self.environment.event()
        clock.event.callbacks.append(begin)
        clock.event.succeed()
        self.horizon = peek()

    def call_at(self, cycle: int, action: Callable[[int], None]) -> None:
        """Call `action(cycle)` at that cycle, unless the run's limit comes first."""
        if cycle > self.limit:
            self.overdue = True
            return

        def call(event: simpy.Event) -> None:
            self.horizon = int(self.environment.peek())
            action(cycle)

        self.environment.timeout(cycle - self.environment.now).callbacks.append(call)
        self.horizon = min(self.horizon, cycle)

    def running_rank(self) -> int | None:
        """The rank of the unit whose program the host is running, or None outside all programs."""
        return self.running.rank if self.running else None

    def run(self) -> None:
        """Run until each program has ended or been halted. Raise what one raises, or report a deadlock."""
        try:
            with requiring_awaits(), _collecting_seldom(), progress() as self.show_progress:
                self._run_to_limit()
            if self._programs or self.halted:
                self.at_limit()
            while not self.overdue and self.step_bus(_END_OF_TIME):
                pass  # a transfer that is under way may yet end a wait
            if self.overdue and self.limit == _LAST_CYCLE:
                raise ProgramError(_TOO_LONG)
            if self._programs and not self.overdue:
                waits = (f"{clock.name} waits for {clock.reason()}" for clock in self._programs)
                raise ProgramError("deadlock: " + "; ".join(waits))
            for clock, program in list(self._programs.items()):
                try:
                    program.throw(clock.give_up_waiting())
                except (StopIteration, _Halt) as ending:
                    self._end(clock, ending)
        finally:
            for program in self._programs.values():
                program.close()
            self._programs.clear()

    def _run_to_limit(self) -> None:
        step = self.environment.step
        step_bus = self.step_bus
        bus_due = self.bus_due
        while True:
            upcoming = self.horizon
            if upcoming > self.limit:
                if not step_bus(self.limit):
                    return
            elif bus_due[0] > upcoming or not step_bus(upcoming):
                step()

    def _end(self, clock: Clock, ending: BaseException) -> None:
        del self._programs[clock]
        self._last_end = max(self._last_end, clock.now)
        clock.event.callbacks.clear()  # They refer to the clock, which would keep the host's memory in use.
        if isinstance(ending, _Halt):
            self.overdue = True
            self.halted[clock.name] = f"{ending}{last_line(ending)}"

    def run_bus_alone(self) -> None:
        """Run the bus to its next event. This is for the first program, while there is no other."""
        if not self.step_bus(self.limit):
            self.at_limit()
            if not self.step_bus(_END_OF_TIME):
                raise ProgramError(_TOO_LONG)


class Tally:
    """The cycles of one phase of one unit."""

    def __init__(self) -> None:
        self.cycles = 0


class Cost:
    """The fixed cycles, by cause, of one kind of operation, and how often one unit has been charged them."""

    def __init__(self, causes: dict[str, int]) -> None:
        self.causes = causes
        self.cycles = sum(causes.values())
        self.count = 0


class Clock:
    """One unit's time, and what the time was spent on.

    Of the units that reach shared hardware in the same cycle, the one of lowest `rank` is served first.
    """

    event: simpy.Event

    def __init__(self, engine: Engine, name: str, rank: int, causes: Sequence[str]) -> None:
        self.engine = engine
        self.name = name
        self.rank = EventPriority(rank)
        self.now = 0
        self.limit = engine.limit
        self.reason: Reason = str
        self.phases: defaultdict[str, Tally] = defaultdict(Tally)
        """The cycles of each phase, up to the last change of phase."""
        self.phase = self.phases["idle"]
        self.phase_start = 0
        self._environment = engine.environment
        self.checkpoint = 0
        """The cycle after which the next operation must test the limit and report progress."""
        self._spent = dict.fromkeys(causes, 0)
        self._costs: list[Cost] = []
        self._wait_cause = ""
        self._lead = 0
        self._is_suspended = False

    def cost(self, **causes: int) -> Cost:
        """Declare a kind of operation by the cycles that it spends on each cause."""
        self._costs.append(Cost(causes))
        return self._costs[-1]

    def charge(self, cost: Cost) -> None:
        """Spend the cycles of one operation."""
        now = self.now + cost.cycles
        if now > self.checkpoint and self.passes_limit(cost.cycles):
            self.halt(next(iter(cost.causes)))
        self.now = now
        cost.count += 1

    def spend(self, cause: str, cycles: int) -> None:
        """Spend a number of cycles that is not fixed."""
        if self.now + cycles > self.limit:
            self.halt(cause)
        self.now += cycles
        self._spent[cause] += cycles

    def stall(self, cause: str, cycles: int) -> None:
        """Be held up for `cycles`, if that is positive. Listeners are told of a stall."""
        if cycles > 0:
            end = self.now + cycles
            if end > self.limit:
                self.stall(cause, self.limit - self.now)
                self.halt(cause, f"in {cause}, which lasts until cycle {end:,}")
            for listener in self.engine.listeners:
                listener.wait(self.name, cause, self.now, end)
            self._spent[cause] += cycles
            self.now = end

    def passes_limit(self, cycles: int) -> bool:
        """Whether so many more cycles would pass the limit. Long work asks now and then, and so is shown."""
        end = self.now + cycles
        if self.engine.must_halt():
            self.engine.lower_limit(end - 1)
        self.checkpoint = min(self.now + _PROGRESS_CYCLES, self.limit)
        self.engine.show_progress(f"simulating cycle {end:,}")
        return end > self.limit

    def halt(self, cause: str, activity: str = "running") -> NoReturn:
        """Spend the time up to the cycle limit on `cause`, and end this unit's program."""
        self.spend(cause, self.limit - self.now)
        raise _Halt(activity)

    def give_up_waiting(self) -> _Halt:
        """Spend the time up to the cycle limit on the present wait, and give the exception that ends it."""
        self.stall(self._wait_cause, self.limit - self.now)
        return _Halt(f"waiting for {self.reason()}")

    def credit(self, causes: Mapping[str, int]) -> None:
        """Give their causes to cycles that have already been added to `now`."""
        for cause, cycles in causes.items():
            self._spent[cause] += cycles

    def causes(self) -> dict[str, int]:
        """The cycles so far by cause. Those of kernels are left out, since their meters count them."""
        spent = dict(self._spent)
        for cost in self._costs:
            for cause, cycles in cost.causes.items():
                spent[cause] += cycles * cost.count
        return spent

    def switch_phase(self, phase: Tally) -> Tally:
        """Begin to count cycles under one of `phases`, and return the one that was in force."""
        previous = self.phase
        previous.cycles += self.now - self.phase_start
        self.phase = phase
        self.phase_start = self.now
        return previous

    def wakeup(self, lead: int = 0) -> Awaitable[None]:
        """Schedule this unit's event, `lead` cycles after its present cycle."""
        cycle = self.now + lead
        environment = self._environment
        environment.schedule(self.event, self.rank, cycle - environment.now)
        if cycle < self.engine.horizon:
            self.engine.horizon = cycle
        return _PAUSE

    def synchronise(self) -> Awaitable[None]:
        """Let everything happen that comes before this unit's present cycle."""
        engine = self.engine
        if engine.running is not self:
            raise program_error(self.name, "only its own program can use a unit")
        now = self.now
        while engine.horizon > now:
            if engine.bus_due[0] > now or not engine.step_bus(now):
                return GO_ON
        environment = self._environment
        environment.schedule(self.event, self.rank, now - environment.now)
        return _PAUSE

    def suspend(self, cause: str, reason: Reason, lead: int = 0) -> Awaitable[None]:
        """Wait until `resume` is called, and synchronise. The time until then is spent on `cause`.

        A caller whose next step is to spend `lead` cycles and to synchronise again can say so here, and leave
        that synchronisation out.
        """
        self._wait_cause = cause
        self.reason = reason
        self._lead = lead
        self._is_suspended = True
        engine = self.engine
        if engine.running is not self:
            raise program_error(self.name, "only its own program can use a unit")
        while engine.bus_due[0] <= (horizon := engine.horizon):
            if not engine.step_bus(horizon if horizon < self.limit else self.limit):
                break
            if not self._is_suspended:
                return self.wakeup(self._lead) if lead else self.synchronise()
        return _PAUSE

    def resume(self, cycle: int) -> None:
        """End a suspension at `cycle`, or at this unit's own cycle if it had run further ahead."""
        engine = self.engine
        if cycle > self.limit:
            engine.overdue = True
            return
        if cycle > self.now:
            for listener in engine.listeners:
                listener.wait(self.name, self._wait_cause, self.now, cycle)
            self._spent[self._wait_cause] += cycle - self.now
            self.now = cycle
        self._is_suspended = False
        if self._lead and self.now + self._lead > self.limit:
            self._lead = 0
        if engine.running is not self:
            self.wakeup(self._lead)
