"""Parameters of the chip, the SPEs and the PPE, apart from their pipelines. Cycles are core cycles.

The source of a fitted parameter names the rows of `cellsim validate` that it was fitted to.
"""

from dataclasses import dataclass

from cellsim.machine.parameter import EIB, TUTORIAL, delay, parameter

_GLIBC = "glibc's Cell memcpy"


def _line_bytes(default: int, meaning: str, source: str, least: int, most: int) -> int:
    return parameter(default, "bytes", meaning, "documented", source, least=least, most=most, multiple=128)


@dataclass(frozen=True)
class ChipParameters:
    """The chip as a whole."""

    clock: float = parameter(3.2, "GHz", "core clock", "documented", "IBM QS20", least=0.1, most=100)
    spes: int = parameter(8, "SPEs", "usable SPEs", "documented", EIB, least=1, most=16)
    placement: tuple[int, ...] = parameter(
        (),
        "positions",
        "physical position of each SPE; if empty, SPE k is at k",
        "documented",
        "Linux, on a QS20",
        most=15,
    )
    timebase: float = parameter(
        14.318, "MHz", "rate of the decrementers", "assumed", least=0.001, plausible=(14.318, 79.8)
    )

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
        4096,
        "bytes",
        "local store kept for the stack",
        "assumed",
        most=64 << 20,
        multiple=16,
        plausible=(1024, 16384),
    )
    program: int = parameter(
        4096,
        "bytes",
        "local store kept for the code between kernels",
        "assumed",
        most=64 << 20,
        multiple=16,
        plausible=(2048, 16384),
    )
    control: int = delay(
        10, "code between kernels, for each operation", "assumed", least=1, plausible=(5, 40)
    )
    channel: int = delay(6, "one channel read or write", "documented", TUTORIAL)
    mailbox_depth: int = parameter(
        4, "words", "depth of the inbound mailbox", "documented", TUTORIAL, least=1, most=1024
    )


@dataclass(frozen=True)
class PpeParameters:
    """The PPE apart from its pipeline, and the operating system that runs on it."""

    control: int = delay(
        10, "code between kernels, for each operation", "assumed", least=1, plausible=(5, 40)
    )
    thread_gain: float = parameter(
        1.0,
        "ratio",
        "least throughput of two busy threads over one, however they conflict",
        "assumed",
        least=1,
        most=2,
        plausible=(1.0, 1.3),
    )
    l1: int = _line_bytes(32 << 10, "level-1 data cache", _GLIBC, 128, 1 << 30)
    l2: int = _line_bytes(512 << 10, "level-2 cache", _GLIBC, 128, 1 << 30)
    l1_ways: int = parameter(
        4, "ways", "associativity of the level-1 cache", "assumed", least=1, most=256, plausible=(2, 8)
    )
    l2_ways: int = parameter(
        8, "ways", "associativity of the level-2 cache", "assumed", least=1, most=256, plausible=(4, 16)
    )
    l2_latency: int = delay(36, "extra time of a load that misses level 1", "fitted", "G217")
    early_restart: int = delay(
        78,
        "how much sooner the PPE goes on after a miss than an MFC is done with a line",
        "fitted",
        "G218, G249",
    )
    outstanding: int = parameter(
        5, "requests", "misses of a sequential walk in flight at once", "fitted", "M42", least=1, most=64
    )
    mmio_read: int = delay(
        800, "reading a mapped register of an SPE", "assumed", least=1, plausible=(320, 1000)
    )
    mmio_write: int = delay(770, "writing a mapped register of an SPE", "fitted", "M22", least=1)
    system_call: float = parameter(
        3.0, "us", "a mailbox access through the kernel, beyond the access", "assumed", plausible=(1.0, 5.0)
    )
    interrupt: float = parameter(
        7.85, "us", "from an SPE's interrupt until the waiting thread runs", "fitted", "M21"
    )
    spe_start: float = parameter(
        1000.0, "us", "creating, loading and starting one SPE thread", "assumed", plausible=(300.0, 4000.0)
    )
    spe_stop: float = parameter(
        100.0, "us", "joining and destroying one SPE thread", "assumed", plausible=(20.0, 500.0)
    )
