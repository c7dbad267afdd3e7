"""Parameters of the two instruction pipelines."""

from dataclasses import dataclass

from cellsim.machine.parameter import TUTORIAL, Provenance, parameter

GCC_SPU = "GCC's SPU machine description"
_GOV = "the notes of CellGov"
_GCC_PPU = "GCC's Cell PPU machine description"


def _latency(cycles: int, of: str, source: str, provenance: Provenance = "documented") -> int:
    return parameter(cycles, "cycles", f"latency of {of}", provenance, source, least=1, most=1000)


@dataclass(frozen=True)
class SpuParameters:
    """The pipeline of an SPE's processor."""

    fixed_latency: int = _latency(2, "an integer add, compare, select or logical operation", TUTORIAL)
    shift_latency: int = _latency(4, "a word shift or rotate, or a byte operation", TUTORIAL)
    single_latency: int = _latency(6, "single-precision arithmetic", TUTORIAL)
    multiply_latency: int = _latency(7, "an integer multiply, a conversion or an interpolation", TUTORIAL)
    double_latency: int = _latency(13, "double-precision arithmetic", TUTORIAL)
    load_latency: int = _latency(6, "a load from the local store, or a channel read", TUTORIAL)
    shuffle_latency: int = _latency(4, "a shuffle, a quadword rotate, an estimate or a link", TUTORIAL)
    double_stall: int = parameter(
        6,
        "cycles",
        "time after a double operation in which nothing issues; at 0 it is pipelined and can dual-issue",
        "documented",
        TUTORIAL,
        most=1000,
    )
    double_compare: bool = parameter(
        False,
        "flag",
        "the PowerXCell 8i's five instructions that compare and test doubles exist",
        "assumed",
        plausible=(False, True),
    )
    dual_issue: bool = parameter(
        True, "flag", "an aligned even and odd instruction can issue together", "documented", TUTORIAL
    )
    branch_miss: int = parameter(
        18,
        "cycles",
        "time from a branch that goes the unexpected way to its target",
        "documented",
        _GOV,
        most=1000,
    )
    upper_half_miss: int = parameter(
        1, "cycles", "extra time to reach a target in the upper half of a line", "documented", _GOV, most=1000
    )
    fetch_latency: int = _latency(14, "an instruction fetch, until its line can issue", _GOV)
    count_interval: int = parameter(
        6,
        "cycles",
        "least time between two counts of one channel that does not flush the pipeline",
        "documented",
        _GOV,
        most=1000,
    )
    hint_overlap: int = parameter(
        2, "cycles", "part of the wait for a wrong hint that overlaps the miss", "fitted", "G18", most=1000
    )
    hint_latency: int = _latency(18, "a branch hint, until its branch can issue", _GOV)
    hint_lead: int = parameter(
        8, "instructions", "least distance from a hint to its branch", "documented", GCC_SPU, most=32
    )
    hint_reach: int = parameter(
        256, "instructions", "greatest distance from a hint to its branch", "documented", GCC_SPU, least=40
    )


@dataclass(frozen=True)
class PpuParameters:
    """The pipeline of the PPE's processor."""

    fixed_latency: int = _latency(2, "an integer add, compare, shift or logical operation", _GCC_PPU)
    multiply_latency: int = _latency(
        11, "an integer multiply, which is not pipelined", "G208, G230", "fitted"
    )
    divide_latency: int = _latency(48, "an integer divide, which is not pipelined", "G209", "fitted")
    load_latency: int = _latency(5, "a load that hits the level-1 cache", _GCC_PPU)
    load_hit_store: int = parameter(
        40,
        "cycles",
        "least time from a store to a load of its address, as in a move between register files",
        "assumed",
        least=1,
        most=1000,
        plausible=(30, 60),
    )
    float_latency: int = _latency(10, "scalar floating-point arithmetic", _GCC_PPU)
    float_compare_latency: int = _latency(6, "a floating-point compare, until its branch", _GCC_PPU)
    float_divide_latency: int = _latency(
        81, "a floating-point divide, which is not pipelined", "G233", "fitted"
    )
    square_root_latency: int = _latency(88, "a square root, which is not pipelined", "G234", "fitted")
    vector_simple_latency: int = _latency(4, "a simple VMX operation or a permute", _GCC_PPU)
    vector_complex_latency: int = _latency(9, "a VMX integer multiply", "G242", "fitted")
    vector_float_latency: int = _latency(12, "VMX floating-point arithmetic", _GCC_PPU)
    dual_issue: bool = parameter(
        True, "flag", "two instructions for different units can issue together", "documented", _GCC_PPU
    )
    branch_miss: int = parameter(
        23, "cycles", "penalty of a mispredicted branch", "assumed", most=1000, plausible=(18, 26)
    )
    taken_branch: int = parameter(
        8,
        "cycles",
        "time from fetching a taken branch to fetching its target",
        "fitted",
        "PPE loops",
        most=1000,
    )
    untaken_branch: int = parameter(
        4,
        "cycles",
        "time from fetching a branch that is not taken to the next fetch",
        "fitted",
        "PPE loops",
        most=1000,
    )
    fetch_ahead: int = parameter(
        16,
        "cycles",
        "how far the fetch of instructions can run ahead of their issue",
        "assumed",
        most=100,
        plausible=(8, 32),
    )
