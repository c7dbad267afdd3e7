from typing import NamedTuple

import pytest

from cellsim.chip import Chip
from cellsim.errors import ProgramError
from cellsim.runtime.boss_worker import REPLY_TAG, RING, Boss, Worker


class Multiply(NamedTuple):
    factor: float
    wants_reply: bool


def test_every_spe_carries_out_every_order_and_its_puts_arrive_before_its_reply():
    chip = Chip("cell")
    boss = Boss(chip.memory, 3)
    results = chip.memory.alloc("results", (3, 16))

    async def work(spe):
        worker = Worker(spe, boss)
        local = spe.alloc("local", 16)
        product = spe.index + 1
        while (order := await worker.next_order()).factor:
            product *= order.factor
            if order.wants_reply:
                await spe.store(local, 0, product)
                await spe.put(local, results[spe.index], REPLY_TAG)
                await worker.reply(spe.index, -product)

    async def main(ppe):
        await ppe.start(dict.fromkeys(range(3), (work,)))
        heard = []
        for _ in range(RING):  # twice round the ring
            await boss.post(ppe, Multiply(4, False))
            order = await boss.post(ppe, Multiply(0.5, True))
            for rank in range(3):
                heard.append((*await boss.reply(ppe, rank, order), await ppe.load(results, (rank, 0))))
        await boss.post(ppe, Multiply(0, False))
        return heard

    products = [(rank, (rank + 1) * 2.0**turn) for turn in range(1, RING + 1) for rank in range(3)]
    assert chip.run(main).result == [(rank, -product, 0, product) for rank, product in products]


def test_a_boss_that_runs_too_far_ahead_is_an_error():
    chip = Chip("cell")
    boss = Boss(chip.memory, 1)

    async def work(spe):
        await Worker(spe, boss).next_order()

    async def main(ppe):
        for _ in range(RING + 1):
            await boss.post(ppe, Multiply(1, False))
        await ppe.start({0: (work,)})

    with pytest.raises(ProgramError, match="missed an order"):
        chip.run(main)
