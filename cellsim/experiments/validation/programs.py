"""Programs for the rows of the validation that no `bench` command covers."""

import numpy as np

from cellsim.chip import Chip, Ppe, Spe
from cellsim.chip.bus.packets import LINE
from cellsim.experiments.dma import dma_rate, run_on_spes
from cellsim.experiments.validation.pipelines import ppe_pointer_chase_cycles
from cellsim.kernels import IntVector, Vector, kernel
from cellsim.machine import Machine

_REPEATS = 100
_LAPS = 10


@kernel
def chase(links: IntVector, steps: int) -> int:
    """Follow a chain of indices."""
    at = 0
    for _ in range(steps):
        at = links[at]
    return at


@kernel
def copy(target: Vector, source: Vector) -> None:
    """A plain copy, without prefetching."""
    for index in range(len(source)):
        target[index] = source[index]


def small_put_ns(machine: Machine) -> float:
    """M7: every SPE puts 32 bytes in its own line, and waits. The measured loop's add overlaps the wait."""
    chip = Chip(machine)
    lines = chip.memory.alloc("lines", (machine.chip.spes, LINE), np.uint8)

    async def program(spe: Spe) -> int:
        data = spe.alloc("data", 32, np.uint8)
        start = spe.now
        for _ in range(_REPEATS):
            await spe.put(data, lines[spe.index, :32])
            await spe.wait(0)
        return spe.now - start

    run = run_on_spes(chip, dict.fromkeys(range(machine.chip.spes), (program,)))
    return int(max(run.result.values())) / _REPEATS / machine.chip.clock


def issue_ns(machine: Machine) -> float:
    """K1: the SPU's time in the channel writes of one command, without the program's own code around them."""
    chip = Chip(machine)
    line = chip.memory.alloc("line", LINE, np.uint8)

    async def program(spe: Spe) -> None:
        await spe.get(spe.alloc("data", LINE, np.uint8), line)

    return run_on_spes(chip, {0: (program,)}).units["spe0"].cycles["channel"] / machine.chip.clock


def line_latency_ns(machine: Machine) -> float:
    """K2: issuing a get or put of one line between the two SPEs that are furthest apart, and waiting."""
    return max(dma_rate(machine, op, LINE, 1, pairs=[(0, 7)]).ns_per_dma for op in ("get", "put"))


def neighbours_gb_per_s(machine: Machine) -> float:
    """K3: eight SPEs in pairs of neighbours on the ring, each putting to its partner."""
    pairs = [pair for a in (0, 1, 4, 5) for pair in ((a, a + 2), (a + 2, a))]
    return dma_rate(machine, "put", 16384, 8, pairs=pairs).gb_per_s


def level_2_chase_cycles(machine: Machine) -> float:
    """M37: the cycles of a load in the measured loop, plus its cache misses in a chase through 256 KiB."""
    count = (256 << 10) // 4
    order = np.random.default_rng(0).permutation(np.arange(0, count, LINE // 4, dtype=np.int32))
    table = np.zeros(count, np.int32)
    table[order] = np.roll(order, -1)

    def miss_cycles(laps: int) -> int:
        chip = Chip(machine)
        links = chip.memory.alloc("links", count, np.int32)
        chip.write(links, table)

        async def main(ppe: Ppe) -> None:
            await ppe.run(chase, links, laps * len(order))

        causes = chip.run(main).units["ppe0"].cycles
        return causes["l1_miss"] + causes["l2_miss"]

    with_warm_caches = miss_cycles(2 * _LAPS) - miss_cycles(_LAPS)
    return ppe_pointer_chase_cycles(machine) + with_warm_caches / (_LAPS * len(order))


def copy_gb_per_s(machine: Machine) -> float:
    """M42: the PPE copies 8 MiB. Each byte counts once."""
    chip = Chip(machine)
    source = chip.memory.alloc("source", 1 << 20)
    target = chip.memory.alloc("target", 1 << 20)

    async def main(ppe: Ppe) -> None:
        await ppe.run(copy, target, source)

    return source.nbytes / chip.run(main).seconds / 1e9
