"""A whole chip, as the host sees it."""

from __future__ import annotations

import numbers
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cellsim.chip.buffer import Buffer, contents
from cellsim.chip.dma.rules import misplaced
from cellsim.chip.fabric import Fabric
from cellsim.chip.listener import Listener
from cellsim.chip.ppe import Ppe
from cellsim.chip.results import CycleLimitError, Run, Traffic
from cellsim.chip.spe import Spe
from cellsim.chip.threads import Threads
from cellsim.chip.unit import Program, check_program
from cellsim.errors import InputError, ProgramError
from cellsim.machine import Machine, load_machine
from cellsim.native.clock import host_clock


class Chip:
    """One simulated Cell, good for one run. `machine` may also be a preset's name or a file's path.

    `max_cycles` is for a caller who hands the chip to a workload. At that limit `run` raises a
    `CycleLimitError`, so the workload does not go on to check a result that was never computed.

    A `timing_seed` adds a few random cycles to each access to the bus, as a real machine's noise would. The
    same seed gives the same cycles.

    `race_free` promises that the programs have no race. The host then runs them faster without `check_races`.

    With `execute`, the SPEs' kernels run as machine code, instruction by instruction.
    """

    def __init__(
        self,
        machine: Machine | str = "cell",
        check_races: bool = True,
        listeners: Sequence[Listener] = (),
        max_cycles: int | None = None,
        timing_seed: int | None = None,
        race_free: bool = False,
        execute: bool = False,
    ) -> None:
        self._max_cycles = _checked_limit(max_cycles)
        self.machine = machine if isinstance(machine, Machine) else load_machine(machine)
        fabric = Fabric(
            self.machine,
            check_races,
            listeners,
            _checked_seed(timing_seed),
            race_free=race_free,
            execute=execute,
        )
        self._fabric: Fabric | None = fabric
        self._running = False
        self._must_halt: Callable[[], bool] | None = None
        self.memory = fabric.main_memory

    def write(self, buffer: Buffer, values: ArrayLike) -> None:
        """Fill a buffer in main memory from the host, before or after the run. It takes no simulated time."""
        target = self._host_view(buffer)
        try:
            np.copyto(target, values)
        except (TypeError, ValueError, OverflowError) as error:
            raise ProgramError(f"cannot write these values to {buffer!r}: {error}") from None

    def read(self, buffer: Buffer) -> NDArray[Any]:
        """A copy of a buffer, before or after the run. A local store keeps its last program's buffers."""
        return self._host_view(buffer).copy()

    def halt_when(self, condition: Callable[[], bool]) -> None:
        """Have the run ask `condition` now and then, and end with a `CycleLimitError` once it is true."""
        self._must_halt = condition

    def run(self, main: Program, *arguments: Any, max_cycles: int | None = None) -> Run:
        """Run `async def main(ppe, *arguments)` on the PPE, until it and all that it started have ended.

        A run that reaches `max_cycles`, start-up included, ends there with the status `cycle_limit`.
        """
        check_program(main)
        limits = [limit for limit in (self._max_cycles, _checked_limit(max_cycles)) if limit]
        fabric = self._fabric
        if fabric is None:
            raise ProgramError("a Chip runs once; make another")
        self._fabric = None
        started = host_clock()
        engine = fabric.engine
        traffic_at_limit: list[Traffic] = []
        if self._must_halt:
            engine.must_halt = self._must_halt
        if limits or self._must_halt:
            transport = fabric.transport
            engine.set_limit(
                min(limits, default=sys.maxsize),
                at_limit=lambda: traffic_at_limit.append(transport.traffic()),
            )
        threads = Threads()
        job = threads.launch(Ppe(fabric, threads, 0), 0, main, *arguments)
        units = threads.units
        self._running = True
        try:
            engine.run()
        finally:
            self._running = False
            # Break the reference cycles, so that the host's memory is freed with the chip.
            threads.units = {}
            fabric.transport.handlers.clear()
        cycles = min(max(job.unit.now, fabric.transport.last_finish), engine.limit)
        startup = threads.startup_cycles
        for listener in fabric.listeners:
            listener.finish(cycles)
        in_order = sorted(units.values(), key=lambda unit: unit._clock.rank)
        run = Run(
            result=job.result,
            cycles=cycles,
            startup_cycles=startup,
            seconds=cycles / (self.machine.chip.clock * 1e9),
            host_seconds=host_clock() - started,
            units={unit.name: unit._account(cycles, startup) for unit in in_order},
            traffic=traffic_at_limit[0] if engine.halted else fabric.transport.traffic(),
            status="cycle_limit" if engine.halted else "finished",
            stopped_at={
                unit.name: engine.halted[unit.name] for unit in in_order if unit.name in engine.halted
            },
            machine=self.machine,
            executions={
                unit.name: unit._execution for unit in in_order if isinstance(unit, Spe) and unit._execution
            },
        )
        if engine.halted and engine.limit != max_cycles:
            raise CycleLimitError(run)
        return run

    def _host_view(self, buffer: Buffer) -> NDArray[Any]:
        if self._running:
            raise ProgramError(
                "the host cannot reach memory during a run; use a kernel, a DMA, load or store"
            )
        if problem := misplaced(buffer, self.memory.space, anywhere=True):
            raise ProgramError(f"the host cannot reach it: {problem}")
        return contents(buffer)


def _checked_seed(seed: object) -> int | None:
    if seed is None:
        return None
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"the timing seed must be a whole number of at least 0, not {seed!r}")
    return int(seed)


def _checked_limit(cycles: int | None) -> int | None:
    if cycles is None:
        return None
    if not isinstance(cycles, numbers.Real) or not cycles >= 1 or cycles % 1 != 0:
        raise InputError(f"--max-cycles must be a whole number from 1 up, not {cycles!r}")
    return int(cycles)
