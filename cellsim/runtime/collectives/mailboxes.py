"""A team whose SPEs talk only to the PPE, by mailbox, and pass records through main memory.

Each collective starts with a word from every member. The PPE reads these one after another, decides, and
writes to the members one after another, so a collective takes longer the more members there are.
"""

from __future__ import annotations

import math
from enum import IntEnum

import numpy as np

from cellsim.chip import Buffer, Chip, Ppe, Spe
from cellsim.runtime.collectives.communicator import (
    TAG,
    Hub,
    Service,
    Team,
    copy_words,
    highest,
    join_key,
    split_key,
)
from cellsim.runtime.transfers import LINE, get_block, put_block, round_up

_NOBODY = 0xFF
_ARGUMENT_BITS = 24


class _Call(IntEnum):
    """The top byte of a member's first word."""

    ANY = 0
    MAXIMUM = 1
    ELECT = 2
    SERVICE = 3
    DISBAND = 4


class MailboxHub(Hub):
    """The PPE as the coordinator of every collective."""

    def __init__(self, chip: Chip, size: int, offer_words: int) -> None:
        self.size, self.offer_words = size, offer_words
        self._ballots = chip.memory.alloc("ballots", (size, 2), np.float64)
        # Two boards in turn: slower members may still be getting one offer while the next is put.
        boards = chip.memory.alloc("posted offers", (2, round_up(offer_words, LINE // 4)), np.int32)
        self.boards = [boards[turn, :offer_words] for turn in range(2)]

    def member(self, spe: Spe) -> Team:
        return MailboxTeam(spe, self)

    async def serve(self, ppe: Ppe, service: Service) -> None:
        while True:
            call, arguments = await self._listen(ppe)
            match call:
                case _Call.ANY:
                    await self._tell(ppe, int(any(arguments)))
                case _Call.MAXIMUM:
                    await self._tell(ppe, *split_key((await self._count(ppe, arguments))[1]))
                case _Call.ELECT:
                    winner, _ = await self._count(ppe, arguments)
                    if winner != _NOBODY:
                        await ppe.write_mailbox(winner, winner)
                        await ppe.read_mailbox(winner)
                    await self._tell(ppe, winner, but=winner)
                case _Call.SERVICE:
                    await service(ppe, arguments[0])
                    await self._tell(ppe, 0)
                case _Call.DISBAND:
                    return

    async def _listen(self, ppe: Ppe) -> tuple[int, list[int]]:
        """Read each member's call and its argument, and the key that may follow."""
        arguments = []
        for rank in range(self.size):
            call, argument = divmod(await ppe.read_mailbox(rank), 1 << _ARGUMENT_BITS)
            arguments.append(argument)
            if call in (_Call.MAXIMUM, _Call.ELECT) and argument:
                key = join_key(await ppe.read_mailbox(rank), await ppe.read_mailbox(rank))
                await ppe.store(self._ballots[rank], 0, key)
        return call, arguments

    async def _count(self, ppe: Ppe, voted: list[int]) -> tuple[int, float]:
        if not any(voted):
            return _NOBODY, -math.inf
        voters = sum(flag << rank for rank, flag in enumerate(voted))
        winner, best = await ppe.run(highest, self._ballots, voters)
        return winner, best

    async def _tell(self, ppe: Ppe, *words: int, but: int = _NOBODY) -> None:
        for rank in range(self.size):
            if rank != but:
                for word in words:
                    await ppe.write_mailbox(rank, word)


class MailboxTeam(Team):
    """The winner of an election hears of it first, and the others only when it has called `share`.

    So whatever the winner stores in main memory between the two calls is there when the others go on.
    """

    def __init__(self, spe: Spe, hub: MailboxHub) -> None:
        self.rank, self.size = spe.index, hub.size
        self._spe, self._boards = spe, hub.boards
        self._turn = 0
        self.offer = spe.alloc("offer", (hub.offer_words,), np.int32)

    async def barrier(self) -> None:
        await self._call(_Call.ANY, 0)
        await self._spe.read_mailbox()

    async def maximum(self, key: float | None) -> float:
        await self._vote(_Call.MAXIMUM, key)
        return join_key(await self._spe.read_mailbox(), await self._spe.read_mailbox())

    async def elect(self, key: float | None) -> int | None:
        await self._vote(_Call.ELECT, key)
        winner = await self._spe.read_mailbox()
        return None if winner == _NOBODY else winner

    async def share(self, winner: int, record: Buffer) -> None:
        if winner == self.rank:
            await self._post()
            await self._spe.write_mailbox(0)
        await self._take(winner, record)

    async def announce(self, offered: bool, record: Buffer) -> bool:
        posting = offered and self.rank == 0
        if posting:
            await self._post()
        await self._call(_Call.ANY, posting)
        if not await self._spe.read_mailbox():
            return False
        await self._take(0, record)
        return True

    async def call_ppe(self, word: int) -> None:
        await self._call(_Call.SERVICE, word)
        await self._spe.read_mailbox()

    async def disband(self) -> None:
        await self._call(_Call.DISBAND, 0)

    async def _call(self, call: _Call, argument: int) -> None:
        await self._spe.write_mailbox(call << _ARGUMENT_BITS | argument)

    async def _vote(self, call: _Call, key: float | None) -> None:
        await self._call(call, key is not None)
        if key is not None:
            for word in split_key(key):
                await self._spe.write_mailbox(word)

    async def _post(self) -> None:
        await put_block(self._spe, self.offer, self._boards[self._turn], TAG)
        await self._spe.wait(TAG)

    async def _take(self, owner: int, record: Buffer) -> None:
        words = record.view(np.int32)
        if owner == self.rank:
            await self._spe.run(copy_words, words, self.offer)
        else:
            await get_block(self._spe, words, self._boards[self._turn], TAG)
            await self._spe.wait(TAG)
        self._turn ^= 1
