"""The result of a run, and its counters."""

from dataclasses import dataclass
from typing import Any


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


@dataclass(frozen=True)
class Run:
    """The result of a program, and the account of its time."""

    result: Any
    """What the main program returned."""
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
