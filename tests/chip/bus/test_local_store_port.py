"""DMA takes the local store's port from a kernel's loads and stores."""

import pytest

from cellsim.kernels import kernel
from tests.chip.harness import Landings, fill, make_chip, run_spes


@kernel
def recurrence(steps: int) -> int:
    value = 1
    for step in range(steps):
        value = (value ^ step) + 3
    return value


def causes(work, gets=16, wait_first=False, **options):
    chip = make_chip(**options)
    far = chip.memory.alloc("far", 1024)

    async def program(spe):
        data = spe.alloc("data", 4096)
        for row in spe.alloc("rows", (gets, 1024)):
            await spe.get(row, far)
        if wait_first:
            await spe.wait(0)
        await work(spe, data)

    return run_spes(chip, program).units["spe0"].cycles


def storing(spe, data):
    return spe.run(fill, data, 1.0)


def test_a_store_waits_if_it_falls_in_the_one_cycle_of_a_line():
    # The kernel makes 2048 stores of 16 bytes, and DMA has one cycle in 16 / 0.975 for all of that time.
    assert causes(storing)["port_stall"] == pytest.approx(2048 * 0.975 / 16, rel=0.03)


def test_a_short_transfer_costs_at_most_a_cycle_a_line():
    assert 0 < causes(storing, gets=1)["port_stall"] <= 64


def test_there_is_no_stall_without_both_dma_and_loads_or_stores():
    assert causes(storing, wait_first=True)["port_stall"] == 0
    assert causes(lambda spe, _: spe.run(recurrence, 2000))["port_stall"] == 0


def test_watching_does_not_change_the_stall():
    assert causes(storing) == causes(storing, check_races=False) == causes(storing, listeners=[Landings()])
