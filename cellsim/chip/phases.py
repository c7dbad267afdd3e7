"""Phases: the `with` blocks by which a program names its cycles."""

from cellsim.chip.engine import Clock, Tally


class Phase:
    """A `with` block whose cycles are counted under a name."""

    def __init__(self, clock: Clock, name: str) -> None:
        self._clock = clock
        self._name = name
        self._tally = clock.phases[name]
        self._outer: list[Tally] = []

    # Programs enter phases in their inner loops, so these two spell out `Clock.switch_phase`.

    def __enter__(self) -> None:
        clock = self._clock
        outer = clock.phase
        self._outer.append(outer)
        outer.cycles += clock.now - clock.phase_start
        clock.phase_start = clock.now
        clock.phase = self._tally

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        clock = self._clock
        clock.phase.cycles += clock.now - clock.phase_start
        clock.phase_start = clock.now
        clock.phase = self._outer.pop()


class ReportedPhase(Phase):
    """A phase of which the listeners are told."""

    def __init__(self, clock: Clock, name: str) -> None:
        super().__init__(clock, name)
        self._starts: list[int] = []

    def __enter__(self) -> None:
        super().__enter__()
        self._starts.append(self._clock.now)

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        super().__exit__(kind, error, traceback)
        clock = self._clock
        start = self._starts.pop()
        for listener in clock.engine.listeners:
            listener.phase(clock.name, self._name, start, clock.now)
