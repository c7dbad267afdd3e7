"""The result of a run, and its counters."""

from __future__ import annotations

import numbers
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

from cellsim.errors import ProgramError
from cellsim.machine import Machine

if TYPE_CHECKING:  # Only a run of machine code needs the interpreter.
    from cellsim.spu.image import Image
    from cellsim.spu.processor import Issue

_CAUSES_IN_SUMMARY = 4


@dataclass(frozen=True)
class StoreContents:
    """What a local store held when it was fullest, in bytes, each rounded up to whole lines."""

    program: int
    """The code between kernels."""
    stack: int
    code: dict[str, int]
    """The code of each kernel or overlay."""
    buffers: dict[str, int]
    """The buffers by name. Those that share a name are added up."""

    @property
    def used(self) -> int:
        """The bytes of all these together."""
        return self.program + self.stack + sum(self.code.values()) + sum(self.buffers.values())


@dataclass(frozen=True)
class UnitCycles:
    """Where one unit's cycles went, and what it did. `cycles` and `phases` each sum to the run's cycles."""

    cycles: dict[str, int]
    """The cycles by cause; see `cellsim.chip.causes.CAUSES`."""
    phases: dict[str, int]
    """The cycles by the program's innermost `phase`, or else `other`, `startup` or `idle`."""
    flops: int = 0
    """Floating-point operations that its kernels' instructions did. A multiply-add is two in each lane."""
    flop_cycles: int = 0
    """Time for which those instructions held their pipe."""
    local_store: StoreContents | None = None
    """None for a PPE thread."""
    instructions: int = 0
    """The machine instructions that it really executed, no-ops included. A kernel's fast form has none."""


@dataclass(frozen=True)
class Execution:
    """How the last machine code on an SPE ended."""

    image: Image
    stop: int | None
    """The code of its last `stop`, or None if the cycle limit came before any."""
    registers: tuple[tuple[int, ...], ...]
    """The four words of each register."""
    window: tuple[Issue, ...]
    """The instructions that `ppe.start` was asked to keep."""


@dataclass(frozen=True)
class Traffic:
    """Raw counters of the bus and the memory controller. They include the PPE's cache misses."""

    dma_commands: int
    """Commands put in any DMA queue: gets, puts, lists, signals, mailbox words and overlay loads."""
    packets: int
    """Transfers over a ring, of at most 128 bytes each."""
    bytes: int
    """Bytes in those packets."""
    memory_bytes_read: int
    memory_bytes_written: int
    memory_busy_cycles: int
    """Time that the memory channel spent reading or writing."""
    memory_turnarounds: int
    """Changes between reading and writing."""
    ring_busy_cycles: tuple[int, ...]
    """For each ring, the time of its packets added up. It can carry `bus.ring_transfers` at once."""
    packets_sent: dict[str, int]
    """The packets that each port sent: `memory`, `ppe`, `spe0`, ..."""
    packets_received: dict[str, int]
    packets_between: dict[str, dict[str, int]]
    """The packets by sending port, and then by receiving port. Pairs with none are left out."""


@dataclass(frozen=True, repr=False)
class Run:
    """The result of a program, and the account of its time. It prints as a short summary."""

    result: Any
    """What the main program returned, or None if it did not finish."""
    cycles: int
    startup_cycles: int
    """The part of `cycles` spent starting and stopping SPE threads."""
    seconds: float
    """`cycles` as simulated time."""
    host_seconds: float
    """Wall time of the simulation, without compiling or loading compiled code."""
    units: dict[str, UnitCycles]
    """Each unit that took part: `ppe0`, `ppe1`, `spe0`, ..."""
    traffic: Traffic
    status: Literal["finished", "cycle_limit"] = "finished"
    stopped_at: dict[str, str] = field(default_factory=dict)
    """At the cycle limit, what each unit that had a program was doing, and at which line."""
    metrics: dict[str, float] = field(default_factory=dict)
    """The workload's own figures; see `with_metrics`."""
    machine: Machine | None = None
    """The machine that it ran on."""
    executions: dict[str, Execution] = field(default_factory=dict)
    """Each SPE that ran machine code."""

    @property
    def stops(self) -> dict[str, int]:
        """The last stop code of each SPE whose machine code has stopped."""
        return {name: each.stop for name, each in self.executions.items() if each.stop is not None}

    @property
    def net_cycles(self) -> int:
        """The cycles without start-up. Rates and speed-ups should be computed from these."""
        return self.cycles - self.startup_cycles

    @property
    def net_seconds(self) -> float:
        """`net_cycles` as simulated time."""
        return self.seconds * self.net_cycles / self.cycles if self.cycles else 0.0

    def with_metrics(self, named: Mapping[str, float] | None = None, /, **metrics: float) -> Run:
        """The same run with more metrics, as in `run.with_metrics(gflops=flops / run.net_seconds / 1e9)`."""
        figures = dict(self.metrics)
        for name, value in {**(named or {}), **metrics}.items():
            if not isinstance(value, numbers.Real):
                raise ProgramError(f"the metric {name} must be a number, not {value!r:.60}")
            figures[name] = int(value) if isinstance(value, numbers.Integral) else float(value)
        return replace(self, metrics=figures)

    def __repr__(self) -> str:
        ending = "Finished in" if self.status == "finished" else "Stopped at the cycle limit after"
        time = f"{self.net_cycles:,} cycles ({self.net_seconds * 1e6:,.1f} µs)"
        startup = f", and {self.startup_cycles:,} of start-up" if self.startup_cycles else ""
        lines = [f"{ending} {time}{startup}."]
        lines += [f"  {name} was {place}" for name, place in self.stopped_at.items()]
        spes = [name for name in self.units if name.startswith("spe")]
        causes: Counter[str] = Counter()
        for name in spes or self.units:
            causes.update(self.units[name].cycles)
        del causes["startup"]
        if total := causes.total():
            largest = (+causes).most_common(_CAUSES_IN_SUMMARY)
            shares = ", ".join(f"{cause} {count / total:.0%}" for cause, count in largest)
            units = {0: "PPE", 1: "1 SPE"}.get(len(spes), f"{len(spes)} SPEs")
            lines.append(f"{units}: {shares}")
        if self.metrics:
            lines.append(", ".join(f"{name} {value:.4g}" for name, value in self.metrics.items()))
        return "\n".join(lines)


class CycleLimitError(ProgramError):
    """A run has reached the `max_cycles` of its `Chip`. `run` holds the statistics so far."""

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.run = run
