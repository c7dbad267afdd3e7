"""A boss on the PPE, and SPEs that all carry out its orders. Neither touches a register of the other.

An order is one line of a ring in main memory. Each idle SPE has reserved the line that the next order will
fill, so the boss's one store wakes them all. A reply is a put into a line of the SPE's own, on which the
boss spins. The manual is docs/runtime.md.
"""

from __future__ import annotations

from typing import Any

from cellsim.chip import Spe, Unit
from cellsim.chip.memory import MainMemory
from cellsim.errors import ProgramError
from cellsim.runtime.messages.envelopes import WORDS, Codec, seal, unseal

RING = 8
"""The boss must hear from every SPE before it is so many orders ahead."""
TAG = 31
"""A reply arrives after the puts that its SPE has issued with this tag."""
CREW_KERNELS = seal, unseal
_NUMBERS = 3


class Crew:
    """The boss's end, for the SPEs 0 to `size - 1`. Replies that may be due together need a `desk` each."""

    def __init__(self, memory: MainMemory, size: int, desks: int = 1) -> None:
        self.size, self.orders = size, 0
        self._codec = Codec()
        self._ring = list(memory.alloc("orders", (RING, WORDS), volatile=True))
        self._desks = [
            [memory.alloc(f"spe{rank}'s reply {desk}", WORDS, volatile=True) for rank in range(size)]
            for desk in range(desks)
        ]
        self._heads = [[line[: 1 + _NUMBERS] for line in desk] for desk in self._desks]

    async def post(self, boss: Unit, order: tuple[Any, ...]) -> int:
        """Give every SPE a named tuple, as a message would hold it. Return the order's number."""
        kind, words, _ = self._codec.encode(order, self.size)
        self.orders += 1
        await boss.run(seal, self._ring[self.orders % RING], self.orders, 0.0, 0.0, kind, *words)
        return self.orders

    async def reply(self, boss: Unit, rank: int, order: int, desk: int = 0) -> tuple[float, ...]:
        """Wait for an SPE's reply to the order of this number, and give its three numbers."""
        head = self._heads[desk][rank]
        seen = await boss.spin(head)
        while seen[0] != order:
            seen = await boss.spin(head, seen)
        return seen[1:]


class Hand:
    """An SPE's end."""

    def __init__(self, spe: Spe, crew: Crew) -> None:
        self._spe, self._crew, self._number = spe, crew, 0
        self._order = spe.alloc("order", WORDS)
        self._replies = list(spe.alloc("replies", (len(crew._desks), WORDS)))
        self._replied = False
        spe.link(*CREW_KERNELS)

    async def next(self) -> Any:
        """Wait for the next order. By then the last one's replies, and the puts before them, are done."""
        spe, crew = self._spe, self._crew
        self._number += 1
        if self._replied:
            await spe.wait(TAG)
            self._replied = False
        while True:
            await spe.getllar(self._order, crew._ring[self._number % RING])
            number, _, _, kind, *words = await spe.run(unseal, self._order)
            if number == self._number:
                return crew._codec.decode(int(kind), tuple(words))
            if number > self._number:
                raise ProgramError(f"{spe.name} has missed an order: the boss is {RING} or more ahead of it")
            await spe.wait_reservation_lost()

    async def reply(self, *numbers: float, desk: int = 0) -> None:
        """Answer the present order with up to three numbers."""
        spe, line = self._spe, self._replies[desk]
        await spe.run(seal, line, self._number, *numbers, *(0.0,) * (WORDS - 1 - len(numbers)))
        await spe.put(line, self._crew._desks[desk][spe.index], TAG, fence=True)
        self._replied = True
