"""Parameters of the DMA engines, the bus and main memory.

The source of a fitted parameter names the rows of `cellsim validate` that it was fitted to, or their groups.
"""

from dataclasses import dataclass

from cellsim.machine.parameter import EIB, TUTORIAL, Provenance, Range, delay, parameter

_COUNTERS = "IBM's descriptions of the performance counters"


def _efficiency(default: float, meaning: str, source: str) -> float:
    return parameter(default, "fraction", meaning, "fitted", source, least=0.1, most=1)


def _memory_delay(
    default: int, meaning: str, provenance: Provenance, source: str = "", *, plausible: Range | None = None
) -> int:
    return parameter(default, "memory cycles", meaning, provenance, source, most=10_000, plausible=plausible)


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
        16, "requests", "bus requests in flight at once", "documented", _COUNTERS, least=1, most=64
    )
    issue: int = delay(10, "the channel writes that enqueue a command", "fitted", "K1")
    setup: int = delay(
        10, "from enqueueing a command to its first bus request", "fitted", "DMA single, DMA queue", least=1
    )
    command_interval: int = delay(
        30, "least time between the starts of two commands", "assumed", plausible=(10, 60)
    )
    request_interval: int = delay(13, "least time between two bus requests", "fitted", "DMA list")
    turn: int = parameter(
        16,
        "requests",
        "requests that a command makes before the next has its turn",
        "assumed",
        least=1,
        plausible=(12, 128),
    )
    list_element: int = delay(
        57, "from a list element's last request to the next one's first", "fitted", "DMA list"
    )
    atomic_latency: int = delay(
        103, "an atomic command whose line is already here", "fitted", "G125a, G125b, G125c"
    )
    atomic_line_busy: int = delay(120, "a line is held while a getllar fetches it", "fitted", "M24")


@dataclass(frozen=True)
class BusParameters:
    """The Element Interconnect Bus."""

    rings: int = parameter(
        4, "rings", "data rings, of alternate directions", "documented", EIB, least=1, most=8
    )
    ring_transfers: int = parameter(
        3,
        "packets",
        "transfers on one ring at once, if they do not overlap",
        "documented",
        EIB,
        least=1,
        most=20,
    )
    ring_gap: int = parameter(
        1, "segments", "clear stretch between two transfers on one ring", "assumed", most=20, plausible=(0, 2)
    )
    ring_release: int = parameter(
        2, "bus cycles", "time for which a transfer holds its path after its data", "fitted", "C6", most=100
    )
    width: int = parameter(16, "bytes", "width of a ring or port", "documented", EIB, least=1, most=128)
    cycle: int = parameter(2, "cycles", "length of a bus cycle", "documented", EIB, least=1, most=16)
    efficiency: float = _efficiency(
        0.975, "share of its peak that a busy port or ring reaches", "K3, M12, M13"
    )
    command_interval: int = delay(
        2, "command bus time of a request to a local store", "assumed", plausible=(2, 4)
    )
    coherent_interval: int = delay(
        4, "command bus time of a request to main memory", "assumed", plausible=(2, 8)
    )
    command_latency: int = delay(
        100, "broadcasting a request and combining the replies", "assumed", plausible=(60, 140)
    )
    global_latency: int = delay(
        22, "extra time of a request to main memory, which travels further", "fitted", "DMA single"
    )
    line_busy: int = delay(206, "a line accepts no other write after a write", "fitted", "M8")
    data_latency: int = delay(126, "arbitration and buffers at both ends of a transfer", "fitted", "K2, M12")
    hop: int = delay(2, "passing from one ring stop to the next", "assumed", plausible=(1, 4))


@dataclass(frozen=True)
class MemoryParameters:
    """Main memory and its controller. Their times do not change with the core's clock."""

    size: int = parameter(
        512 << 20, "bytes", "size of main memory", "documented", "IBM QS20", least=1 << 20, most=1 << 40
    )
    clock: float = parameter(
        3.2,
        "GHz",
        "clock in which memory's delays are counted",
        "documented",
        "AnandTech",
        least=0.1,
        most=100,
    )
    bandwidth: float = parameter(
        25.6, "GB/s", "peak rate, reads and writes together", "documented", "AnandTech", least=0.1
    )
    read_efficiency: float = _efficiency(0.96, "share of the peak that reads reach", "M1")
    write_efficiency: float = _efficiency(0.93, "share of the peak that writes reach", "M2")
    read_latency: int = _memory_delay(
        204, "from the start of a read until its line is ready to send", "fitted", "DMA single, DMA queue"
    )
    write_latency: int = _memory_delay(
        21, "from the arrival of a write until it is acknowledged", "fitted", "DMA queue"
    )
    read_queue: int = parameter(
        32,
        "lines",
        "reads that the controller accepts ahead of their turn",
        "fitted",
        "DMA contended",
        most=256,
    )
    write_buffer: int = parameter(
        32,
        "lines",
        "writes that the controller accepts ahead of their turn",
        "assumed",
        most=256,
        plausible=(16, 64),
    )
    partial_write: int = _memory_delay(62, "extra time to write part of a line", "fitted", "M7")
    banks: int = parameter(
        16, "banks", "banks, interleaved by line", "assumed", least=1, most=256, plausible=(8, 32)
    )
    bank_busy: int = _memory_delay(
        128, "least time between two accesses to one bank", "assumed", plausible=(64, 192)
    )
    turnaround: int = _memory_delay(24, "changing between reading and writing", "assumed", plausible=(8, 64))
    batch: int = parameter(
        16,
        "requests",
        "requests that the controller sorts to share one turnaround",
        "assumed",
        least=1,
        plausible=(4, 32),
    )
