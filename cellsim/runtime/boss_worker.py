"""A boss on the PPE gives orders, and every worker on an SPE carries them out.

An order is one cache line of a ring in main memory. Each idle worker has reserved the line that the next
order will fill, so the boss's one store wakes them all. A worker replies with a put into a *reply slot*, a
line of its own on which the boss spins. No unit touches another's registers. The manual is docs/runtime.md.
"""

from __future__ import annotations

from typing import Any

from cellsim.chip import Spe, Unit
from cellsim.chip.memory import MainMemory
from cellsim.errors import ProgramError
from cellsim.runtime.messages.envelopes import ROUTE, WORDS, Codec, seal, unseal

RING = 8
"""The length of the ring. The boss must hear from every worker before it is so many orders ahead."""
REPLY_TAG = 31
"""The DMA tag of replies. A reply arrives after the puts that its worker has issued with this tag."""
WORKER_KERNELS = seal, unseal
_REPLY_NUMBERS = 3


class Boss:
    """The boss's end, for workers on the SPEs 0 to `workers - 1`.

    Each worker has `reply_slots` slots. Replies that may be unread at the same time need a slot each.
    """

    def __init__(self, memory: MainMemory, workers: int, reply_slots: int = 1) -> None:
        self.workers = workers
        self.orders = 0
        """The number of orders posted."""
        self._codec = Codec()
        self._ring = list(memory.alloc("orders", (RING, WORDS), volatile=True))
        self._slots = [
            [memory.alloc(f"spe{rank}'s reply {slot}", WORDS, volatile=True) for rank in range(workers)]
            for slot in range(reply_slots)
        ]
        self._heads = [[line[: 1 + _REPLY_NUMBERS] for line in slot] for slot in self._slots]

    async def post(self, ppe: Unit, order: tuple[Any, ...]) -> int:
        """Give every worker an order, which is a named tuple such as a message holds. Return its number."""
        kind, words, _ = self._codec.encode(order, self.workers)
        self.orders += 1
        await ppe.run(seal, self._ring[self.orders % RING], self.orders, 0.0, 0.0, kind, *words)
        return self.orders

    async def reply(self, ppe: Unit, rank: int, order: int, slot: int = 0) -> tuple[float, ...]:
        """Wait for a worker's reply to the order of this number, and return the reply's three numbers."""
        head = self._heads[slot][rank]
        seen = await ppe.spin(head)
        while seen[0] != order:
            seen = await ppe.spin(head, seen)
        return seen[1:]


class Worker:
    """A worker's end. It takes from `boss` the layout of the ring and of the slots, which never changes."""

    def __init__(self, spe: Spe, boss: Boss) -> None:
        self._spe = spe
        self._decoders = boss._codec.decoders
        self._ring = boss._ring
        self._slots = [slot[spe.index] for slot in boss._slots]
        self._order = spe.alloc("order", WORDS)
        self._replies = list(spe.alloc("replies", (len(self._slots), WORDS)))
        self._number = 0
        self._replied = False
        spe.link(*WORKER_KERNELS)

    async def next_order(self) -> Any:
        """Wait for the next order. By then the last order's replies, and the puts before them, are done."""
        spe = self._spe
        self._number += 1
        if self._replied:
            await spe.wait(REPLY_TAG)
            self._replied = False
        line = self._ring[self._number % RING]
        await spe.getllar(self._order, line)
        while (envelope := await spe.run(unseal, self._order))[0] != self._number:
            if envelope[0] > self._number:
                raise ProgramError(f"{spe.name} has missed an order: the boss is {RING} or more ahead of it")
            await spe.getllar(self._order, line, when_lost=True)
        return self._decoders[envelope[ROUTE]](envelope)

    async def reply(self, *numbers: float, slot: int = 0) -> None:
        """Answer the present order with up to three numbers."""
        line = self._replies[slot]
        padding = (0.0,) * (WORDS - 1 - len(numbers))
        await self._spe.run(seal, line, self._number, *numbers, *padding)
        await self._spe.put(line, self._slots[slot], REPLY_TAG, fence=True)
        self._replied = True
