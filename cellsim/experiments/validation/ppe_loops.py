"""The loops that were timed on a PS3's PPE, which `ppe.csv` lists. Every third row was held out of the fit.

A loop's instructions run on the compiler's model of the pipeline. What its loads lose in the caches or the
store queue comes from a kernel that makes the same accesses on the chip. The model has one name for
instructions of the same timing: `add` also stands for `addi`, `slw` for `rldicl`, and `lwz` and `stw`
for `ld` and `std`.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from cellsim.chip.ppu import conflict_rate
from cellsim.experiments.validation.measurements import Group, Measurement, is_held_out, read_table
from cellsim.experiments.validation.programs import chase_stall_cycles, store_and_load_stall_cycles
from cellsim.kernels.assembly import assemble
from cellsim.kernels.compiler.ppu.pipeline import PpuPipeline
from cellsim.kernels.definition import processor_of
from cellsim.machine import Machine

_PASSES = 32
"""The passes that are timed, after as many have let the pipeline settle."""


class Outcome(NamedTuple):
    """What a conditional branch does in one pass."""

    taken: bool
    mispredicted: bool = False


_NOT_TAKEN = (Outcome(taken=False),)
_TAKEN = (Outcome(taken=True),)
_AT_RANDOM = tuple(itertools.starmap(Outcome, itertools.product((False, True), repeat=2)))
"""On a random bit, a branch is taken half the time, and either way is mispredicted half the time."""


def loop_cycles(body: Sequence[str], machine: Machine, outcomes: Sequence[Outcome] = _NOT_TAKEN) -> float:
    """The cycles of a pass through `body` and the `bdnz` that closes it, if all loads hit level 1.

    The passes take turns at the `outcomes` for each `bc`. A `bc` that is taken skips one instruction.
    """
    processor = processor_of(machine, "ppu")
    code = assemble([*body, "b"], processor)
    pipeline = PpuPipeline(processor, machine.ppu)
    starts = []
    for outcome in itertools.islice(itertools.cycle(outcomes), 2 * _PASSES + 1):
        starts.append(pipeline.cycles)
        instructions = iter(code)
        for instruction in instructions:
            pipeline.issue(instruction)
            if instruction.name == "b":
                pipeline.follow_branch(taken=True, missed=False)
            elif instruction.name == "bc":
                pipeline.follow_branch(outcome.taken, outcome.mispredicted)
                if outcome.taken:
                    next(instructions)
    return (starts[-1] - starts[_PASSES]) / _PASSES


def _pipe_shares(body: Sequence[str], machine: Machine) -> dict[str, float]:
    """The share of a loop's time for which it holds each pipe."""
    timings = processor_of(machine, "ppu").timings
    cycles = loop_cycles(body, machine)
    shares: dict[str, float] = {}
    for line in [*body, "b"]:
        timing = timings[line.split()[0]]
        shares[timing.pipe] = shares.get(timing.pipe, 0) + timing.busy / cycles
    return shares


def _beside_adds(body: Sequence[str], machine: Machine) -> float:
    """The cycles of a pass while the other thread offers an add in every cycle."""
    conflicts = conflict_rate(_pipe_shares(body, machine), {"fixed": 1.0}, machine.ppe.thread_gain)
    return loop_cycles(body, machine) * (1 + conflicts)


def two_threads_gflops(machine: Machine) -> float:
    """M34b: GFLOP/s of both threads together, each on scalar double multiply-adds in 8 chains."""
    body = [f"fmadd sum{chain}, a, b, sum{chain}" for chain in range(8)] * 16
    shares = _pipe_shares(body, machine)
    cycles = loop_cycles(body, machine) * (1 + conflict_rate(shares, shares, machine.ppe.thread_gain))
    return 2 * 2 * len(body) / cycles * machine.chip.clock


def _chase(loads: int, size: int, machine: Machine) -> float:
    """The cycles of a pass of chained loads round a ring of `size` bytes."""
    return loop_cycles(_dependent("lwz", loads), machine) + loads * chase_stall_cycles(machine, size)


def _stores_and_loads(machine: Machine) -> float:
    return loop_cycles(["stw x", "lwz x"] * 4, machine) + 4 * store_and_load_stall_cycles(machine)


def _dependent(instruction: str, count: int = 8) -> list[str]:
    return [f"{instruction} x, x"] * count


def _independent(*instructions: str, count: int = 8) -> list[str]:
    return [f"{name} {name}{copy}, source" for copy in range(count) for name in instructions]


_RANDOM_BIT = [
    "mulld x, x",
    "add x, x",
    "slw bit, x",
    "and bit, bit",
    "cmpw flag, bit",
    "bc flag",
    "add count, count",
]
_BODIES = {
    "G205": [],
    "G206": _independent("add"),
    "G207": _dependent("add"),
    "G208": _dependent("mulld"),
    "G209": _dependent("divd", 4),
    "G210": _dependent("fadd"),
    "G211": _dependent("fmadd"),
    "G212": _dependent("vaddfp"),
    "G213": _independent("add", "lwz", count=4),
    "G214": _independent("add", "fadd", count=4),
    "G215": _independent("fadd"),
    "G220": ["cmpw flag, x", "bc flag"] * 8,
    "G221": ["b"] * 8,
    "G230": _dependent("mullw"),
    "G231": _dependent("divw", 4),
    "G233": _dependent("fdiv", 4),
    "G234": _dependent("fsqrt", 4),
    "G240": _dependent("vperm"),
    "G241": _dependent("vadduwm"),
    "G242": _dependent("vmulouh"),
    "G243": _dependent("vrefp"),
    "G248": ["lfd x", "fadd sum, sum, x"] * 4,
}
_EXPERIMENTS: dict[str, Callable[[Machine], float]] = {
    **{row: functools.partial(loop_cycles, body) for row, body in _BODIES.items()},
    "G216": functools.partial(_chase, 8, 16 << 10),
    "G217": functools.partial(_chase, 8, 256 << 10),
    "G218": functools.partial(_chase, 8, 8 << 20),
    "G219": _stores_and_loads,
    "G222": functools.partial(loop_cycles, _RANDOM_BIT, outcomes=_TAKEN),
    "G223": functools.partial(loop_cycles, _RANDOM_BIT, outcomes=_AT_RANDOM),
    "G225": functools.partial(_beside_adds, _independent("add")),
    "G226": functools.partial(_beside_adds, _dependent("add")),
    "G227": functools.partial(_beside_adds, _dependent("lwz")),
    "G249": functools.partial(_chase, 1, 8 << 20),
}


def group() -> Group:
    """The rows of `ppe.csv`."""
    rows = [
        Measurement(
            row["id"],
            row["loop"].partition(", fresh")[0],
            float(row["cycles_a_pass"]),
            "cycles",
            "GOV",
            _EXPERIMENTS[row["id"]],
            held_out=is_held_out(index),
        )
        for index, row in enumerate(read_table("ppe.csv"))
    ]
    return Group("PPE loops", rows, mean_limit=0.08, worst_limit=0.2)
