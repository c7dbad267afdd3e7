"""Parameters of the two instruction pipelines."""

from dataclasses import dataclass

from cellsim.machine.parameter import parameter


@dataclass(frozen=True)
class SpuParameters:
    """The pipeline of an SPE's processor."""

    double_stall: int = parameter(6, "cycles", "issue stall after a double operation", "documented", most=64)


@dataclass(frozen=True)
class PpuParameters:
    """The pipeline of the PPE's processor."""

    float_latency: int = parameter(10, "cycles", "latency of the FPU", "documented", least=1, most=64)
