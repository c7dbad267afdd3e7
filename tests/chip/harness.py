"""Ways to run tiny programs, and a few kernels that the chip's tests share."""

import numpy as np

from cellsim.chip import Chip, Listener
from cellsim.kernels import IntVector, Matrix, Vector, kernel
from cellsim.machine import load_machine

INSTANT_THREADS = {"ppe.spe_start": 0, "ppe.spe_stop": 0}


def make_chip(settings=None, **options):
    """A chip whose SPE programs begin at cycle 0."""
    return Chip(load_machine("cell", INSTANT_THREADS | (settings or {})), **options)


def run_spes(chip, *programs, **start):
    """Run the programs on SPEs 0, 1, ... The run's result is the list of theirs."""

    async def main(ppe):
        await ppe.start({index: (program,) for index, program in enumerate(programs)}, **start)
        return list((await ppe.join()).values())

    run = chip.run(main)
    check_cycle_totals(run)
    return run


def check_cycle_totals(run):
    for unit in run.units.values():
        for table in (unit.cycles, unit.phases):
            assert all(type(count) is int and count >= 0 for count in table.values())
            assert sum(table.values()) == run.cycles


def filled(chip, name, values, **options):
    values = np.asarray(values)
    buffer = chip.memory.alloc(name, values.shape, values.dtype, **options)
    chip.write(buffer, values)
    return buffer


async def make_list(spe, elements):
    table = spe.alloc("list", (len(elements), 2), np.int32)
    for row, element in enumerate(elements):
        for column, value in enumerate(element):
            await spe.store(table, (row, column), value)
    return table


async def pause(spe, ticks):
    """Let about 223 cycles pass for each tick."""
    await spe.write_decrementer(ticks)
    await spe.wait_decrementer()


class Landings(Listener):
    def __init__(self):
        self.dmas = []

    def dma(self, dma):
        self.dmas.append(dma)


@kernel
def fill(target: Vector, value: float) -> None:
    for index in range(len(target)):
        target[index] = value


@kernel
def total(source: Vector) -> float:
    result = 0.0
    for index in range(len(source)):
        result += source[index]
    return result


@kernel
def fill_block(target: Matrix, value: float) -> None:
    for row in range(target.shape[0]):
        for column in range(target.shape[1]):
            target[row, column] = value


@kernel
def block_total(source: Matrix) -> float:
    result = 0.0
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            result += source[row, column]
    return result


@kernel
def gather_total(source: Vector, places: IntVector) -> float:
    result = 0.0
    for index in range(len(places)):
        result += source[places[index]]
    return result
