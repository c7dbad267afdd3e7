"""Programs for the rows of the validation that measure the PPE's caches."""

import numpy as np
from numpy.typing import NDArray

from cellsim.chip import Chip, Ppe
from cellsim.chip.bus.packets import LINE
from cellsim.experiments.validation.pipelines import ppe_pointer_chase_cycles
from cellsim.kernels import IntVector, Kernel, Vector, kernel
from cellsim.machine import Machine

_STEPS = 100


@kernel
def chase(links: IntVector, steps: int) -> int:
    """Follow a chain of indices."""
    at = 0
    for _ in range(steps):
        at = links[at]
    return at


@kernel
def store_and_load(words: IntVector, stored: int, loaded: int, steps: int) -> int:
    """Pass a value through memory. The compiler cannot know that the two indices are equal."""
    value = 0
    for _ in range(steps):
        words[stored] = value
        value = words[loaded]
    return value


@kernel
def copy(target: Vector, source: Vector) -> None:
    """A plain copy, without prefetching."""
    for index in range(len(source)):
        target[index] = source[index]


def level_2_chase_cycles(machine: Machine) -> float:
    """M37: the cycles of a load in the measured loop, plus its cache misses in a chase through 128 KiB."""
    return ppe_pointer_chase_cycles(machine) + chase_stall_cycles(machine, 128 << 10)


def chase_stall_cycles(machine: Machine, size: int) -> float:
    """What a load loses in the caches, in the second lap of a shuffled ring of lines of `size` bytes."""
    count = size // 4
    order = np.random.default_rng(0).permutation(np.arange(0, count, LINE // 4, dtype=np.int32))
    table = np.zeros(count, np.int32)
    table[order] = np.roll(order, -1)
    first_lap, both_laps = (_stall_cycles(machine, table, chase, laps * len(order)) for laps in (1, 2))
    return (both_laps - first_lap) / len(order)


def store_and_load_stall_cycles(machine: Machine) -> float:
    """What a load loses when it comes straight after a store to its address."""
    words = np.zeros(1, np.int32)
    short, long = (_stall_cycles(machine, words, store_and_load, 0, 0, n * _STEPS) for n in (1, 2))
    return (long - short) / _STEPS


def _stall_cycles(machine: Machine, words: NDArray[np.int32], body: Kernel, *arguments: int) -> int:
    """The cycles that the PPE loses in its caches and its store queue when it runs a kernel on `words`."""
    chip = Chip(machine)
    buffer = chip.memory.alloc("words", len(words), np.int32)
    chip.write(buffer, words)

    async def main(ppe: Ppe) -> None:
        await ppe.run(body, buffer, *arguments)

    causes = chip.run(main).units["ppe0"].cycles
    return causes["l1_miss"] + causes["l2_miss"] + causes["load_hit_store"]


def copy_gb_per_s(machine: Machine) -> float:
    """M42: the PPE copies 8 MiB. Each byte counts once."""
    chip = Chip(machine)
    source = chip.memory.alloc("source", 1 << 20)
    target = chip.memory.alloc("target", 1 << 20)

    async def main(ppe: Ppe) -> None:
        await ppe.run(copy, target, source)

    return source.nbytes / chip.run(main).seconds / 1e9
