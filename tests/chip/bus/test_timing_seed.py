"""A timing seed adds a few cycles to each access, and the same ones however the run is watched."""

import numpy as np
import pytest

from cellsim.errors import InputError
from tests.chip.harness import make_chip, run_spes
from tests.chip.host_orders import under_every_order

ROUNDS = 20


def by_dma(**options):
    chip = make_chip(**options)
    far = chip.memory.alloc("far", (4, 256))

    async def program(spe):
        near = spe.alloc("near", (2, 256))
        for step in range(ROUNDS):
            await spe.get(near[step % 2], far[spe.index], fence=True)
            await spe.put(near[step % 2], far[spe.index], fence=True)
        await spe.wait(0)

    return run_spes(chip, *[program] * 4)


def by_signals(**options):
    async def program(spe):
        for step in range(ROUNDS):
            await spe.send_signal(1 - spe.index, step, register=step % 2)
            await spe.read_signal(step % 2)

    return run_spes(make_chip(**options), program, program)


def by_mailboxes(**options):
    async def echo(spe):
        for _ in range(ROUNDS):
            await spe.write_mailbox(await spe.read_mailbox())

    async def main(ppe):
        await ppe.start({0: (echo,)})
        for step in range(ROUNDS):
            await ppe.write_mailbox(0, step)
            await ppe.read_mailbox(0)

    return make_chip(**options).run(main)


def by_atomics(**options):
    chip = make_chip(**options)
    line = chip.memory.alloc("line", 16, volatile=True)

    async def program(spe):
        copy = spe.alloc("copy", 16)
        for _ in range(ROUNDS):
            await spe.getllar(copy, line)
            await spe.putllc(copy, line)

    return run_spes(chip, *[program] * 3)


@pytest.mark.parametrize("run", [by_dma, by_signals, by_mailboxes, by_atomics])
def test_seeds_change_the_cycles_and_neither_watching_nor_the_hosts_order_does(run):
    units = [run(timing_seed=seed).units for seed in (None, 0, 1, 2)]
    assert all(units.count(each) == 1 for each in units)
    repeats = under_every_order(lambda **options: run(timing_seed=np.int64(1), **options).units)
    assert repeats == dict.fromkeys(repeats, units[2])


def test_each_access_is_delayed_by_up_to_seven_cycles():
    def times(seed):
        chip = make_chip(timing_seed=seed)
        far = chip.memory.alloc("far", 16)

        async def program(spe):
            near = spe.alloc("near", 16)
            ends = [0]
            for _ in range(200):
                await spe.get(near, far)
                await spe.wait(0)
                ends.append(spe.now)
            return np.diff(ends)

        return run_spes(chip, program).result[0]

    assert set(times(7) - times(None)) == set(range(8))


@pytest.mark.parametrize("seed", [-1, 1.5, "1", True])
def test_a_bad_seed_is_refused(seed):
    with pytest.raises(InputError, match="timing seed must be a whole number"):
        make_chip(timing_seed=seed)
