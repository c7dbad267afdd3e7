"""A communicator whose SPEs talk to each other by signals and local-store DMA, without the PPE.

Rank 0 does each reduction. Every other member puts its key into rank 0's local store and sends a fenced
signal, which arrives after the key. Rank 0's signal register ORs these together, and rank 0 signals the
result back. In a broadcast, each member gets the record straight from the root's local store.

The buffers are symmetric, as in OpenSHMEM: each lies at the same address in every member's local store. So
all members must have allocated the same things when they connect.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from cellsim.chip import Buffer, Ppe, Spe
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
from cellsim.runtime.transfers import get_block

_HAS_KEY = 16
"""Bit `rank` of rank 0's signal says that a member has arrived; bit `_HAS_KEY + rank`, that it has a key."""
_CLOSE = 1 << 24


class SignalCoordinator(Coordinator):
    """The PPE only answers `call_ppe`. It must start the SPEs with their signal registers in OR mode."""

    def connect(self, spe: Spe) -> Communicator:
        return SignalCommunicator(spe, self)

    async def serve(self, ppe: Ppe, service: Service) -> None:
        while (word := await ppe.read_mailbox(0)) != _CLOSE:
            await service(ppe, word)
            await ppe.write_mailbox(0, 0)


class SignalCommunicator(Communicator):
    """The first call must be `barrier`, after which every member's buffers exist."""

    def __init__(self, spe: Spe, coordinator: Coordinator) -> None:
        self.rank = spe.index
        self.size = coordinator.size
        self._spe = spe
        self._addresses = addresses = coordinator.addresses
        self._keys = addresses.alloc(spe, "ballots", (self.size, 2), np.float64)
        self._own_key = self._keys[self.rank]
        # Two send buffers are used in turn: slower members may still be getting one while the next is filled.
        self.send_buffer = addresses.alloc(spe, "offer 0", (coordinator.words,), np.int32)
        self._spare = addresses.alloc(spe, "offer 1", (coordinator.words,), np.int32)

    async def barrier(self) -> None:
        await self.argmax(None)

    async def maximum(self, key: float | None) -> float:
        spe = self._spe
        if self.rank != 0:
            await self._send_key(key)
            best = join_key(await spe.read_signal(0), await spe.read_signal(1))
            await spe.wait(TAG)
            return best
        _, best = await self._reduce(key)
        await self._reply(*split_key(best))
        return best

    async def argmax(self, key: float | None) -> int | None:
        if self.rank != 0:
            await self._send_key(key)
            winner = await self._spe.read_signal(0)
        else:
            winner, _ = await self._reduce(key)
            await self._reply(winner)
        return None if winner == NO_RANK else winner

    async def broadcast(self, root: int, record: Buffer) -> None:
        words = record.view(np.int32)
        if root == self.rank:
            await self._spe.run(copy_words, words, self.send_buffer)
        else:
            await get_block(self._spe, words, self._on(root, self.send_buffer), TAG)
        await self._spe.wait(TAG)
        self.send_buffer, self._spare = self._spare, self.send_buffer

    async def call_ppe(self, word: int) -> None:
        await self.barrier()
        if self.rank == 0:
            await self._spe.write_mailbox(word)
            await self._spe.read_mailbox()
        await self.barrier()

    async def close(self) -> None:
        await self.barrier()
        await self._spe.wait(TAG)
        if self.rank == 0:
            await self._spe.write_mailbox(_CLOSE)

    def _on(self, rank: int, own: Buffer) -> Buffer:
        """Another member's copy of a symmetric buffer."""
        return self._addresses.remote(rank, own.address, own)

    @cached_property
    def _posted_key(self) -> Buffer:
        """This member's place among the keys of rank 0."""
        return self._on(0, self._keys)[self.rank]

    async def _send_key(self, key: float | None) -> None:
        spe = self._spe
        bits = 1 << self.rank
        if key is not None:
            await spe.store(self._own_key, 0, key)
            await spe.put(self._own_key, self._posted_key, TAG)
            bits |= bits << _HAS_KEY
        await spe.send_signal(0, bits, 0, TAG, fence=key is not None)

    async def _reduce(self, key: float | None) -> tuple[int, float]:
        """On rank 0, wait for every other member, then find the rank with the largest key, and that key."""
        everyone = (1 << self.size) - 1
        bits = 1
        while bits & everyone != everyone:
            bits |= await self._spe.read_signal(0)
        present = bits >> _HAS_KEY
        if not present:
            return (NO_RANK, -math.inf) if key is None else (0, key)
        if key is not None:
            await self._spe.store(self._own_key, 0, key)
            present |= 1
        elif present.bit_count() == 1:  # as is usual in a ratio test
            winner = present.bit_length() - 1
            return winner, await self._spe.load(self._keys, (winner, 0))
        winner, best = await self._spe.run(highest, self._keys, present)
        return winner, best

    async def _reply(self, *words: int) -> None:
        """On rank 0, send every other member a word for each of its signal registers."""
        for rank in range(1, self.size):
            for register, word in enumerate(words):
                await self._spe.send_signal(rank, word, register, TAG)
