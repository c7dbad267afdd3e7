"""Parameters of the estimates of area and energy. They are for 90 nm, and none of them changes a cycle."""

from dataclasses import dataclass

from cellsim.machine.parameter import parameter

_SPU_POWER = "IBM's tests of one SPU from 2 to 5 GHz, as Wikipedia tabulates them"


def _assumed(default: float, unit: str, meaning: str, low: float, high: float) -> float:
    return parameter(default, unit, meaning, "assumed", plausible=(low, high))


@dataclass(frozen=True)
class CostParameters:
    """The areas add up to the 235 square millimetres of the Cell's second revision."""

    spe_area: float = parameter(
        14.8, "mm2", "one SPE with 256 KiB", "documented", "IBM, on the circuits of the SPE", least=0.001
    )
    store_share: float = parameter(
        0.35, "share", "part of that area which is the local store", "assumed", most=1, plausible=(0.25, 0.5)
    )
    double_area: float = _assumed(1.5, "mm2", "what pipelined double precision adds to an SPE", 0.7, 3.0)
    spare_spes: int = parameter(
        0, "SPEs", "SPEs on the die that no program can use", "documented", "IBM QS20"
    )
    l2_area: float = _assumed(21.0, "mm2", "512 KiB of level-2 cache", 14.0, 28.0)
    ring_area: float = _assumed(3.0, "mm2", "one ring that passes eight SPEs", 1.5, 5.0)
    channel_area: float = _assumed(16.0, "mm2", "the memory interface, for 25.6 GB/s", 10.0, 25.0)
    other_area: float = _assumed(67.6, "mm2", "the PPE's core, input and output, and all else", 50.0, 85.0)

    spe_power: float = parameter(2.13, "W", "one busy SPE at 3.2 GHz", "fitted", _SPU_POWER)
    knee: float = parameter(
        3.5, "GHz", "clock above which the voltage must rise", "fitted", _SPU_POWER, least=0.001
    )
    voltage_exponent: float = parameter(
        3.3, "exponent", "growth of a cycle's energy with the clock above that", "fitted", _SPU_POWER, most=10
    )
    idle_share: float = parameter(
        0.3, "share", "a waiting core's part of a busy one's power", "assumed", most=1, plausible=(0.1, 0.5)
    )
    ppe_power: float = _assumed(8.0, "W", "the busy PPE at 3.2 GHz", 5.0, 12.0)
    other_power: float = _assumed(0.09, "W/mm2", "the chip apart from its SPEs, at any clock", 0.05, 0.2)
    bus_energy: float = _assumed(0.02, "nJ/byte", "a transfer over a ring", 0.005, 0.05)
    memory_energy: float = _assumed(0.3, "nJ/byte", "a read or write of main memory", 0.15, 0.6)
