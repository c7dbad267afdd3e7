"""Micro-benchmarks of the two pipelines, with the loops that were measured on real hardware."""

from cellsim.kernels.assembly import time_loop
from cellsim.kernels.definition import processor_of
from cellsim.machine import Machine

_PPE_UNROLL = 16  # The measurements do not say. It is enough that the loop's own instructions hardly count.
_PPE_LOOP = ["add count, count", "bc count"]


def unhinted_loop_cycles(machine: Machine) -> float:
    """M30: the cycles of one pass of an SPU loop with 5 lnop, a decrement, 5 lnop and an unhinted branch."""
    lines = [*["lnop"] * 5, "ai count, count", *["lnop"] * 5, "brnz count"]
    return time_loop(lines, processor_of(machine, "spu")).cycles


def single_to_double_ratio(machine: Machine) -> float:
    """M29/M32: the SPU's rate on 384 `fma` in 6 chains, over its rate on 208 `dfma` in 13 chains."""

    def flops_per_cycle(instruction: str, count: int, chains: int, lanes: int) -> float:
        lines = [line for each in _chains(instruction, count, chains) for line in (each, "lnop")]
        loop = time_loop([*lines, "ai count, count", "brnz count"], processor_of(machine, "spu"))
        return 2 * lanes * count / loop.cycles

    return flops_per_cycle("fma", 384, 6, lanes=4) / flops_per_cycle("dfma", 208, 13, lanes=2)


def ppe_scalar_gflops(machine: Machine) -> float:
    """M34: GFLOP/s of scalar double multiply-adds in 8 chains."""
    return _ppe_gflops(machine, "fmadd", chains=8, lanes=1)


def ppe_vector_gflops(machine: Machine) -> float:
    """M35: GFLOP/s of VMX multiply-adds in 6 chains."""
    return _ppe_gflops(machine, "vmaddfp", chains=6, lanes=4)


def ppe_pointer_chase_cycles(machine: Machine) -> float:
    """M36: the cycles of one load in a pointer chase that stays in the level-1 cache."""
    lines = ["lwz pointer, pointer"] * _PPE_UNROLL + _PPE_LOOP
    return time_loop(lines, processor_of(machine, "ppu")).cycles / _PPE_UNROLL


def _ppe_gflops(machine: Machine, instruction: str, chains: int, lanes: int) -> float:
    count = chains * _PPE_UNROLL
    loop = time_loop(_chains(instruction, count, chains) + _PPE_LOOP, processor_of(machine, "ppu"))
    return 2 * lanes * count / loop.cycles * machine.chip.clock


def _chains(instruction: str, count: int, chains: int) -> list[str]:
    """Multiply-adds that take turns to add to each of `chains` sums."""
    return [f"{instruction} sum{step % chains}, a, b, sum{step % chains}" for step in range(count)]
