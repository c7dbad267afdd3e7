"""Parameters of the DMA engines, the bus and main memory."""

from dataclasses import dataclass

from cellsim.machine.parameter import EIB, TUTORIAL, delay, parameter


def _efficiency(default: float, meaning: str, source: str) -> float:
    return parameter(default, "fraction", meaning, "fitted", source, least=0.1, most=1)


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
        16, "requests", "bus requests in flight at once", "assumed", least=1, most=64, plausible=(8, 16)
    )
    issue: int = delay(10, "the channel writes that enqueue a command", "fitted", "K1")
    setup: int = delay(
        30, "from enqueueing a command to its first bus request", "assumed", least=1, plausible=(15, 60)
    )
    command_interval: int = delay(
        30, "least time between the starts of two commands", "assumed", plausible=(10, 60)
    )
    request_interval: int = delay(8, "least time between two bus requests", "assumed", plausible=(2, 16))
    turn: int = parameter(
        8,
        "requests",
        "requests that a command makes before the next has its turn",
        "assumed",
        least=1,
        plausible=(1, 16),
    )
    list_element: int = delay(10, "fetching the next element of a list", "assumed", plausible=(5, 60))
    atomic_latency: int = delay(
        75, "an atomic command whose line is already here", "assumed", plausible=(40, 130)
    )
    atomic_line_busy: int = delay(112, "a line is locked after each atomic bus operation", "fitted", "M24")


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
        2, "segments", "clear stretch between two transfers on one ring", "assumed", most=20, plausible=(0, 3)
    )
    width: int = parameter(16, "bytes", "width of a ring or port", "documented", EIB, least=1, most=128)
    cycle: int = parameter(2, "cycles", "length of a bus cycle", "documented", EIB, least=1, most=16)
    efficiency: float = _efficiency(0.931, "share of its peak that a busy port or ring reaches", "M13")
    command_interval: int = delay(
        2, "command bus time of a request to a local store", "assumed", plausible=(2, 4)
    )
    coherent_interval: int = delay(
        4, "command bus time of a request to main memory", "assumed", plausible=(2, 8)
    )
    command_latency: int = delay(
        100, "broadcasting a request and combining the replies", "assumed", plausible=(60, 140)
    )
    data_latency: int = delay(110, "arbitration and buffers at both ends of a transfer", "fitted", "K2")
    hop: int = delay(2, "passing from one ring stop to the next", "assumed", plausible=(1, 4))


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
    read_latency: int = delay(
        180, "from the start of a read until its line is ready to send", "assumed", plausible=(120, 260)
    )
    write_latency: int = delay(193, "from the arrival of a write until it is acknowledged", "fitted", "M7")
    write_buffer: int = parameter(
        16,
        "lines",
        "writes that the controller accepts ahead of their turn",
        "assumed",
        most=256,
        plausible=(8, 64),
    )
    partial_write: int = delay(
        16, "extra time to merge a write of part of a line", "assumed", plausible=(0, 64)
    )
    banks: int = parameter(
        16, "banks", "banks, interleaved by line", "assumed", least=1, most=256, plausible=(8, 32)
    )
    bank_busy: int = delay(128, "least time between two accesses to one bank", "assumed", plausible=(64, 192))
    turnaround: int = delay(24, "changing between reading and writing", "assumed", plausible=(8, 64))
    batch: int = parameter(
        16,
        "requests",
        "requests that the controller sorts to share one turnaround",
        "assumed",
        least=1,
        plausible=(4, 32),
    )
