"""What requests cost each other: list elements, writes to one line, and the memory controller's queues."""

import numpy as np
import pytest

from tests.chip.harness import make_chip, make_list, pause, run_spes

LINE_BUSY = 206


def list_time(operation, elements):
    chip = make_chip()
    far = chip.memory.alloc("far", 4096, np.uint8)

    async def program(spe):
        table = await make_list(spe, elements)
        start = spe.now
        await getattr(spe, operation)(spe.alloc("near", 4096, np.uint8), far, table)
        await spe.wait(0)
        return spe.now - start

    return run_spes(chip, program).result[0]


@pytest.mark.parametrize("operation", ["get_list", "put_list"])
def test_each_small_element_of_a_list_adds_its_fetch(operation):
    elements = [(128, 128 * number) for number in range(9)]
    assert list_time(operation, elements) - list_time(operation, elements[:1]) == 8 * 57


def test_writes_to_one_line_take_turns_and_reads_do_not():
    elements = [(16, 16 * number) for number in range(5)]
    assert list_time("put_list", elements) - list_time("put_list", elements[:1]) == 4 * LINE_BUSY
    assert list_time("get_list", elements) - list_time("get_list", elements[:1]) == 4 * 128  # the bank's time


def test_a_queue_of_writes_to_one_line_holds_up_no_other_line():
    def bystander_time(rivals):
        chip = make_chip()
        lines = chip.memory.alloc("lines", (2, 16))

        async def rival(spe):
            spe.ignore_races(lines[0])
            data = spe.alloc("data", 16)
            for _ in range(40):
                await spe.put(data, lines[0])

        async def bystander(spe):
            await pause(spe, 20)
            start = spe.now
            await spe.put(spe.alloc("data", 16), lines[1])
            await spe.wait(0)
            return spe.now - start

        return run_spes(chip, bystander, *[rival] * rivals).result[0]

    assert 0 <= bystander_time(3) - bystander_time(0) <= 17  # at most one slot of memory's port


@pytest.mark.parametrize("atomic", [(True,) * 4, (True, False, True, False)])
def test_atomic_puts_take_turns_on_a_line_with_each_other_and_with_plain_puts(atomic):
    chip = make_chip()
    line = chip.memory.alloc("line", 16, volatile=True)

    async def program(spe):
        data = spe.alloc("data", 16)
        for _ in range(50):
            await (spe.putlluc if atomic[spe.index] else spe.put)(data, line)
            await spe.wait(0)

    assert run_spes(chip, *[program] * 4).cycles == pytest.approx(4 * 50 * LINE_BUSY, rel=0.02)


@pytest.mark.parametrize(("size", "cycles"), [(128, 17.2), (16, 17.2 + 62), (8, 17.2 + 62 + 16.7)])
def test_a_partial_write_costs_extra_and_one_under_a_quadword_a_read_as_well(size, cycles):
    chip = make_chip()
    far = chip.memory.alloc("far", size, np.uint8)

    async def program(spe):
        await spe.put(spe.alloc("near", size, np.uint8), far)

    assert run_spes(chip, program).traffic.memory_busy_cycles == int(cycles)


def finishing_times(sizes, read_queue):
    """SPE k gets `sizes[k]` KiB, in one command if it can."""
    chip = make_chip({"memory.read_queue": read_queue})
    far = chip.memory.alloc("far", 16384, np.uint8)

    async def program(spe):
        size = min(sizes[spe.index], 16) << 10
        for _ in range(max(sizes[spe.index] // 16, 1)):
            await spe.get(spe.alloc("near", size, np.uint8), far[:size])
        await spe.wait(0)
        return spe.now

    return run_spes(chip, *[program] * len(sizes)).result


def test_retries_delay_a_transfer_that_later_requests_overtake_but_cost_no_bandwidth():
    sizes = [4, 64, 64, 64, 64, 64]
    refused = finishing_times(sizes, read_queue=32)
    in_order = finishing_times(sizes, read_queue=256)
    assert refused[0] > in_order[0] + 1000
    assert max(refused) == max(in_order)


def test_transfers_that_end_together_end_when_memory_has_served_them():
    assert max(finishing_times([16] * 8, read_queue=32)) == max(finishing_times([16] * 8, read_queue=256))
