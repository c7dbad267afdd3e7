"""A communicator whose SPEs talk only to the PPE, by mailbox, and pass records through main memory.

Each collective starts with a word from every member. The PPE reads these one after another, reduces them, and
writes to the members one after another, so a collective takes longer the more members there are.
"""

from __future__ import annotations

import math
from enum import IntEnum, auto

import numpy as np

from cellsim.chip import Buffer, Chip, Ppe, Spe
from cellsim.runtime.collectives.communicator import (
    NO_RANK,
    TAG,
    Communicator,
    Coordinator,
    Service,
    copy_words,
    highest,
    join_key,
    split_key,
)
from cellsim.runtime.transfers import LINE, get_block, put_block, round_up

_ARGUMENT_BITS = 24


class _Call(IntEnum):
    """The top byte of a member's first word. The other bytes are the call's argument."""

    ANY = 0
    MAXIMUM = auto()
    ARGMAX = auto()
    SERVICE = auto()
    CLOSE = auto()


class MailboxCoordinator(Coordinator):
    """The PPE takes part in every collective."""

    def __init__(self, chip: Chip, size: int, words: int) -> None:
        super().__init__(size, words)
        self._keys = chip.memory.alloc("ballots", (size, 2), np.float64)
        # Two records are used in turn: slower members may still be getting one while the next is put.
        self._records = chip.memory.alloc("posted offers", (2, round_up(words, LINE // 4)), np.int32)

    def connect(self, spe: Spe) -> Communicator:
        return MailboxCommunicator(spe, self.size, list(self._records[:, : self.words]))

    async def serve(self, ppe: Ppe, service: Service) -> None:
        while True:
            call, arguments = await self._gather(ppe)
            match call:
                case _Call.ANY:
                    await self._reply(ppe, int(any(arguments)))
                case _Call.MAXIMUM:
                    _, best = await self._reduce(ppe, arguments)
                    await self._reply(ppe, *split_key(best))
                case _Call.ARGMAX:
                    winner, _ = await self._reduce(ppe, arguments)
                    if winner != NO_RANK:
                        await ppe.write_mailbox(winner, winner)
                        await ppe.read_mailbox(winner)  # its record is now in main memory
                    await self._reply(ppe, winner, but=winner)
                case _Call.SERVICE:
                    await service(ppe, arguments[0])
                    await self._reply(ppe, 0)
                case _Call.CLOSE:
                    return

    async def _gather(self, ppe: Ppe) -> tuple[int, list[int]]:
        """Read each member's call and its argument, and the key that may follow."""
        arguments = []
        for rank in range(self.size):
            call, argument = divmod(await ppe.read_mailbox(rank), 1 << _ARGUMENT_BITS)
            arguments.append(argument)
            if call in (_Call.MAXIMUM, _Call.ARGMAX) and argument:
                key = join_key(await ppe.read_mailbox(rank), await ppe.read_mailbox(rank))
                await ppe.store(self._keys[rank], 0, key)
        return call, arguments

    async def _reduce(self, ppe: Ppe, has_key: list[int]) -> tuple[int, float]:
        """Find the rank with the largest key, and that key."""
        if not any(has_key):
            return NO_RANK, -math.inf
        present = sum(flag << rank for rank, flag in enumerate(has_key))
        winner, best = await ppe.run(highest, self._keys, present)
        return winner, best

    async def _reply(self, ppe: Ppe, *words: int, but: int = NO_RANK) -> None:
        for rank in range(self.size):
            if rank != but:
                for word in words:
                    await ppe.write_mailbox(rank, word)


class MailboxCommunicator(Communicator):
    """The winner of an `argmax` hears of it first, and the others only when it has called `broadcast`.

    So whatever the winner stores in main memory between the two calls is there when the others go on.
    """

    def __init__(self, spe: Spe, size: int, records: list[Buffer]) -> None:
        self.rank = spe.index
        self.size = size
        self.send_buffer = spe.alloc("offer", records[0].shape, np.int32)
        self._spe = spe
        self._records = records
        self._turn = 0

    async def barrier(self) -> None:
        await self._ask(_Call.ANY, 0)

    async def maximum(self, key: float | None) -> float:
        high = await self._ask(_Call.MAXIMUM, key is not None, key)
        return join_key(high, await self._spe.read_mailbox())

    async def argmax(self, key: float | None) -> int | None:
        winner = await self._ask(_Call.ARGMAX, key is not None, key)
        return None if winner == NO_RANK else winner

    async def broadcast(self, root: int, record: Buffer) -> None:
        if root == self.rank:
            await self._put_record()
            await self._spe.write_mailbox(0)
        await self._get_record(root, record)

    async def broadcast_if(self, ready: bool, record: Buffer) -> bool:
        sending = ready and self.rank == 0
        if sending:
            await self._put_record()
        if not await self._ask(_Call.ANY, sending):
            return False
        await self._get_record(0, record)
        return True

    async def call_ppe(self, word: int) -> None:
        await self._ask(_Call.SERVICE, word)

    async def close(self) -> None:
        await self._spe.write_mailbox(_Call.CLOSE << _ARGUMENT_BITS)

    async def _ask(self, call: _Call, argument: int, key: float | None = None) -> int:
        """Send a call to the PPE, and return the first word of its reply."""
        await self._spe.write_mailbox(call << _ARGUMENT_BITS | argument)
        if key is not None:
            for word in split_key(key):
                await self._spe.write_mailbox(word)
        return await self._spe.read_mailbox()

    async def _put_record(self) -> None:
        await put_block(self._spe, self.send_buffer, self._records[self._turn], TAG)
        await self._spe.wait(TAG)

    async def _get_record(self, root: int, record: Buffer) -> None:
        words = record.view(np.int32)
        if root == self.rank:
            await self._spe.run(copy_words, words, self.send_buffer)
        else:
            await get_block(self._spe, words, self._records[self._turn], TAG)
            await self._spe.wait(TAG)
        self._turn ^= 1
