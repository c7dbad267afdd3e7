"""Parameters of everything around the pipelines."""

from dataclasses import dataclass

from cellsim.machine.parameter import parameter


@dataclass(frozen=True)
class ChipParameters:
    """The chip as a whole."""

    clock: float = parameter(3.2, "GHz", "core clock", "documented", least=0.1, most=100)
    spes: int = parameter(8, "SPEs", "usable SPEs", "documented", least=1, most=16)


@dataclass(frozen=True)
class SpeParameters:
    """One SPE, apart from its pipeline and its MFC."""

    local_store: int = parameter(
        256 << 10, "bytes", "size of a local store", "documented", least=16 << 10, most=64 << 20, multiple=128
    )
    stack: int = parameter(4096, "bytes", "local store kept for the stack", "assumed", multiple=16)


@dataclass(frozen=True)
class MemoryParameters:
    """Main memory and its controller."""

    size: int = parameter(
        512 << 20, "bytes", "size of main memory", "documented", least=1 << 20, most=1 << 40
    )
    bandwidth: float = parameter(
        25.6, "GB/s", "peak rate, reads and writes together", "documented", least=0.1
    )
