"""A team whose SPEs talk to each other by signals and local-store DMA, without the PPE.

Rank 0 leads. Each other member puts its key into the leader's local store and sends a fenced signal, which
arrives after the key. The leader's signal register ORs these together, and the leader signals the outcome
back. Offers stay where they are: each member gets the winner's from the winner.
"""

from __future__ import annotations

import math

import numpy as np

from cellsim.chip import Buffer, Ppe, Spe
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
from cellsim.runtime.transfers import get_block

_VOTED = 16
"""Bit `rank` of the leader's signal says that a member has come; bit `_VOTED + rank`, that it has a key."""
_NOBODY = 0xFF
_DISBAND = 1 << 24


class SignalHub(Hub):
    """The SPEs must be started with their signal registers in OR mode."""

    def __init__(self, size: int, offer_words: int) -> None:
        self.size, self.offer_words = size, offer_words
        self.members: dict[int, SignalTeam] = {}

    def member(self, spe: Spe) -> Team:
        self.members[spe.index] = SignalTeam(spe, self)
        return self.members[spe.index]

    async def serve(self, ppe: Ppe, service: Service) -> None:
        while (word := await ppe.read_mailbox(0)) != _DISBAND:
            await service(ppe, word)
            await ppe.write_mailbox(0, 0)


class SignalTeam(Team):
    """The first call must be `barrier`, after which every member's buffers exist."""

    def __init__(self, spe: Spe, hub: SignalHub) -> None:
        self.rank, self.size = spe.index, hub.size
        self._spe, self._members = spe, hub.members
        self._followers = range(1, hub.size)
        self._ballots = spe.alloc("ballots", (hub.size, 2), np.float64)
        self._ballot = [self._ballots[rank] for rank in range(hub.size)]
        # Slower members may still be getting the last winner's offer while it prepares its next one.
        self._offers = [spe.alloc(f"offer {n}", (hub.offer_words,), np.int32) for n in range(2)]
        self._turn = 0
        self.offer = self._offers[0]

    async def barrier(self) -> None:
        await self.elect(None)

    async def maximum(self, key: float | None) -> float:
        spe = self._spe
        if self.rank != 0:
            await self._vote(key)
            best = join_key(await spe.read_signal(0), await spe.read_signal(1))
            await spe.wait(TAG)
            return best
        _, best = await self._count(key)
        high, low = split_key(best)
        for rank in self._followers:
            await spe.send_signal(rank, high, 0, TAG)
            await spe.send_signal(rank, low, 1, TAG)
        return best

    async def elect(self, key: float | None) -> int | None:
        if self.rank != 0:
            await self._vote(key)
            winner = await self._spe.read_signal(0)
        else:
            winner, _ = await self._count(key)
            for rank in self._followers:
                await self._spe.send_signal(rank, winner, 0, TAG)
        return None if winner == _NOBODY else winner

    async def share(self, winner: int, record: Buffer) -> None:
        words = record.view(np.int32)
        if winner == self.rank:
            await self._spe.run(copy_words, words, self.offer)
        else:
            await get_block(self._spe, words, self._members[winner]._offers[self._turn], TAG)
        await self._spe.wait(TAG)
        self._turn ^= 1
        self.offer = self._offers[self._turn]

    async def call_ppe(self, word: int) -> None:
        await self.barrier()
        if self.rank == 0:
            await self._spe.write_mailbox(word)
            await self._spe.read_mailbox()
        await self.barrier()

    async def disband(self) -> None:
        await self.barrier()
        await self._spe.wait(TAG)
        if self.rank == 0:
            await self._spe.write_mailbox(_DISBAND)

    async def _vote(self, key: float | None) -> None:
        spe, rank = self._spe, self.rank
        if key is None:
            await spe.send_signal(0, 1 << rank, 0, TAG)
            return
        await spe.store(self._ballot[rank], 0, key)
        await spe.put(self._ballot[rank], self._members[0]._ballot[rank], TAG)
        await spe.send_signal(0, 1 << rank | 1 << _VOTED + rank, 0, TAG, fence=True)

    async def _count(self, key: float | None) -> tuple[int, float]:
        """Wait for every follower, then find the winner and its key."""
        everyone = (1 << self.size) - 1
        bits = 1
        while bits & everyone != everyone:
            bits |= await self._spe.read_signal(0)
        voters = bits >> _VOTED
        if not voters:
            return (_NOBODY, -math.inf) if key is None else (0, key)
        if key is not None:
            await self._spe.store(self._ballot[0], 0, key)
            voters |= 1
        winner, best = await self._spe.run(highest, self._ballots, voters)
        return winner, best
