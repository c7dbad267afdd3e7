"""Parameters of everything around the pipelines. Cycles are core cycles.

The source of a fitted parameter names the rows of `cellsim validate` that it was fitted to.
"""

from dataclasses import dataclass

from cellsim.machine.parameter import TUTORIAL, Provenance, parameter

_EIB = "published descriptions of the EIB"
_GLIBC = "glibc's Cell memcpy"


def _cycles(default: int, meaning: str, provenance: Provenance, source: str = "", least: int = 0) -> int:
    """A delay inside the chip. The limit keeps the bus's calendar, which must span such delays, small."""
    return parameter(default, "cycles", meaning, provenance, source, least=least, most=10_000)


def _line_bytes(default: int, meaning: str, source: str, least: int, most: int) -> int:
    return parameter(default, "bytes", meaning, "documented", source, least=least, most=most, multiple=128)


def _efficiency(default: float, meaning: str, source: str) -> float:
    return parameter(default, "fraction", meaning, "fitted", source, least=0.1, most=1)


@dataclass(frozen=True)
class ChipParameters:
    """The chip as a whole."""

    clock: float = parameter(3.2, "GHz", "core clock", "documented", "IBM QS20", least=0.1, most=100)
    spes: int = parameter(8, "SPEs", "usable SPEs", "documented", _EIB, least=1, most=16)
    placement: tuple[int, ...] = parameter(
        (), "positions", "physical position of each SPE; if empty, SPE k is at k", "assumed", most=15
    )
    timebase: float = parameter(14.318, "MHz", "rate of the decrementers", "assumed", least=0.001)

    @property
    def sites(self) -> int:
        """The number of places for SPEs on the ring, used or not."""
        return max(8, self.spes + self.spes % 2)

    @property
    def positions(self) -> tuple[int, ...]:
        """The physical position of each SPE."""
        return self.placement or tuple(range(self.spes))


@dataclass(frozen=True)
class SpeParameters:
    """One SPE, apart from its pipeline and its MFC."""

    local_store: int = _line_bytes(256 << 10, "size of a local store", TUTORIAL, 16 << 10, 64 << 20)
    stack: int = parameter(
        4096, "bytes", "local store kept for the stack", "assumed", most=64 << 20, multiple=16
    )
    program: int = parameter(
        4096, "bytes", "local store kept for the code between kernels", "assumed", most=64 << 20, multiple=16
    )
    control: int = _cycles(10, "code between kernels, for each operation", "assumed", least=1)
    channel: int = _cycles(6, "one channel read or write", "documented", TUTORIAL)
    mailbox_depth: int = parameter(
        4, "words", "depth of the inbound mailbox", "documented", TUTORIAL, least=1, most=1024
    )


@dataclass(frozen=True)
class MfcParameters:
    """An SPE's DMA engine, the memory flow controller."""

    queue: int = parameter(
        16, "commands", "depth of the SPU's queue", "documented", "RPCS3", least=1, most=32
    )
    proxy_queue: int = parameter(
        8, "commands", "depth of the PPE's queue", "documented", TUTORIAL, least=1, most=16
    )
    outstanding: int = parameter(
        16, "requests", "bus requests in flight at once", "assumed", least=1, most=64
    )
    issue: int = _cycles(10, "the channel writes that enqueue a command", "fitted", "K1")
    setup: int = _cycles(30, "from enqueueing a command to its first bus request", "assumed", least=1)
    command_interval: int = _cycles(30, "least time between the starts of two commands", "assumed")
    request_interval: int = _cycles(8, "least time between two bus requests", "assumed")
    turn: int = parameter(
        8, "requests", "requests that a command makes before the next has its turn", "assumed", least=1
    )
    list_element: int = _cycles(10, "fetching the next element of a list", "assumed")
    atomic_latency: int = _cycles(75, "an atomic command whose line is already here", "assumed")
    atomic_line_busy: int = _cycles(112, "a line is locked after each atomic bus operation", "fitted", "M24")


@dataclass(frozen=True)
class BusParameters:
    """The Element Interconnect Bus."""

    rings: int = parameter(
        4, "rings", "data rings, of alternate directions", "documented", _EIB, least=1, most=8
    )
    ring_transfers: int = parameter(
        3,
        "packets",
        "transfers on one ring at once, if they do not overlap",
        "documented",
        _EIB,
        least=1,
        most=20,
    )
    ring_gap: int = parameter(
        2, "segments", "clear stretch between two transfers on one ring", "assumed", most=20
    )
    width: int = parameter(16, "bytes", "width of a ring or port", "documented", _EIB, least=1, most=128)
    cycle: int = parameter(2, "cycles", "length of a bus cycle", "documented", _EIB, least=1, most=16)
    efficiency: float = _efficiency(0.931, "share of its peak that a busy port or ring reaches", "M13")
    command_interval: int = _cycles(2, "command bus time of a request to a local store", "assumed")
    coherent_interval: int = _cycles(4, "command bus time of a request to main memory", "assumed")
    command_latency: int = _cycles(100, "broadcasting a request and combining the replies", "assumed")
    data_latency: int = _cycles(110, "arbitration and buffers at both ends of a transfer", "fitted", "K2")
    hop: int = _cycles(2, "passing from one ring stop to the next", "assumed")


@dataclass(frozen=True)
class MemoryParameters:
    """Main memory and its controller."""

    size: int = parameter(
        512 << 20, "bytes", "size of main memory", "documented", "IBM QS20", least=1 << 20, most=1 << 40
    )
    bandwidth: float = parameter(
        25.6, "GB/s", "peak rate, reads and writes together", "documented", "AnandTech", least=0.1
    )
    read_efficiency: float = _efficiency(0.893, "share of the peak that reads reach", "M1")
    write_efficiency: float = _efficiency(0.866, "share of the peak that writes reach", "M2")
    read_latency: int = _cycles(180, "from the start of a read until its line is ready to send", "assumed")
    write_latency: int = _cycles(193, "from the arrival of a write until it is acknowledged", "fitted", "M7")
    write_buffer: int = parameter(
        16, "lines", "writes that the controller accepts ahead of their turn", "assumed", most=256
    )
    partial_write: int = _cycles(16, "extra time to merge a write of part of a line", "assumed")
    banks: int = parameter(16, "banks", "banks, interleaved by line", "assumed", least=1, most=256)
    bank_busy: int = _cycles(128, "least time between two accesses to one bank", "assumed")
    turnaround: int = _cycles(24, "changing between reading and writing", "assumed")
    batch: int = parameter(
        16, "requests", "requests that the controller sorts to share one turnaround", "assumed", least=1
    )


@dataclass(frozen=True)
class PpeParameters:
    """The PPE apart from its pipeline, and the operating system that runs on it."""

    control: int = _cycles(10, "code between kernels, for each operation", "assumed", least=1)
    thread_gain: float = parameter(
        1.3, "ratio", "throughput of two busy threads over one", "documented", "cellmark", least=1, most=2
    )
    l1: int = _line_bytes(32 << 10, "level-1 data cache", _GLIBC, 128, 1 << 30)
    l2: int = _line_bytes(512 << 10, "level-2 cache", _GLIBC, 128, 1 << 30)
    l2_latency: int = _cycles(34, "extra time of a load that misses level 1", "fitted", "M37")
    outstanding: int = parameter(
        5, "requests", "misses of a sequential walk in flight at once", "fitted", "M42", least=1, most=64
    )
    mmio_read: int = _cycles(800, "reading a mapped register of an SPE", "assumed", least=1)
    mmio_write: int = _cycles(770, "writing a mapped register of an SPE", "fitted", "M22", least=1)
    system_call: float = parameter(
        3.0, "us", "a mailbox access through the kernel, beyond the access", "assumed"
    )
    interrupt: float = parameter(
        7.85, "us", "from an SPE's interrupt until the waiting thread runs", "fitted", "M21"
    )
    spe_start: float = parameter(1000.0, "us", "creating, loading and starting one SPE thread", "assumed")
    spe_stop: float = parameter(100.0, "us", "joining and destroying one SPE thread", "assumed")
