from typing import NamedTuple

import pytest

from cellsim.chip import Chip
from cellsim.errors import ProgramError
from cellsim.runtime.boss_worker import RING, TAG, Crew, Hand


class Multiply(NamedTuple):
    factor: float
    wants_reply: bool


def test_every_spe_carries_out_every_order_and_its_puts_arrive_before_its_reply():
    chip = Chip("cell")
    crew, results = Crew(chip.memory, 3), chip.memory.alloc("results", (3, 16))

    async def work(spe):
        hand, local, product = Hand(spe, crew), spe.alloc("local", 16), spe.index + 1
        while (order := await hand.next()).factor:
            product *= order.factor
            if order.wants_reply:
                await spe.store(local, 0, product)
                await spe.put(local, results[spe.index], TAG)
                await hand.reply(spe.index, -product)

    async def main(ppe):
        await ppe.start(dict.fromkeys(range(3), (work,)))
        heard = []
        for _ in range(RING):  # twice round the ring
            await crew.post(ppe, Multiply(4, False))
            order = await crew.post(ppe, Multiply(0.5, True))
            for rank in range(3):
                heard.append((*await crew.reply(ppe, rank, order), await ppe.load(results, (rank, 0))))
        await crew.post(ppe, Multiply(0, False))
        return heard

    products = [(rank, (rank + 1) * 2.0**turn) for turn in range(1, RING + 1) for rank in range(3)]
    assert chip.run(main).result == [(rank, -product, 0, product) for rank, product in products]


def test_a_boss_that_runs_too_far_ahead_is_an_error():
    chip = Chip("cell")
    crew = Crew(chip.memory, 1)

    async def work(spe):
        await Hand(spe, crew).next()

    async def main(ppe):
        for _ in range(RING + 1):
            await crew.post(ppe, Multiply(1, False))
        await ppe.start({0: (work,)})

    with pytest.raises(ProgramError, match="missed an order"):
        chip.run(main)
