"""Programs for the rows of the validation that measure the PPE's caches."""

import numpy as np

from cellsim.chip import Chip, Ppe
from cellsim.chip.bus.packets import LINE
from cellsim.experiments.validation.pipelines import ppe_pointer_chase_cycles
from cellsim.kernels import IntVector, Vector, kernel
from cellsim.machine import Machine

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


def level_2_chase_cycles(machine: Machine) -> float:
    """M37: the cycles of a load in the measured loop, plus its cache misses in a chase through 128 KiB."""
    count = (128 << 10) // 4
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
