"""Collectives: how units that run the same program agree on something.

Every member makes the same calls in the same order. Each call but `share` is also a barrier.
"""

from __future__ import annotations

import math
import struct
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable

import numpy as np

from cellsim.chip import Buffer, Ppe, Spe
from cellsim.kernels import IntVector, Matrix64, kernel
from cellsim.runtime.transfers import LINE, QUADWORD, round_up

Service = Callable[[Ppe, int], Awaitable[None]]
"""What the PPE does when a team asks for it, given the word that the team sent."""

TAG = 31
"""The DMA tag that collectives use."""


class Team(ABC):
    """One member's view of its team."""

    rank: int
    size: int
    offer: Buffer
    """The record that this member fills before an election, and that the others get if it wins.

    It is made of 32-bit words, to be viewed as any type, and may be another buffer after each `share`.
    """

    @abstractmethod
    async def barrier(self) -> None:
        """Wait until every member has come this far."""

    @abstractmethod
    async def maximum(self, key: float | None) -> float:
        """The largest key of any member, or minus infinity if none has one."""

    @abstractmethod
    async def elect(self, key: float | None) -> int | None:
        """The lowest rank among those with the largest key. If there is one, `share` must follow."""

    @abstractmethod
    async def share(self, winner: int, record: Buffer) -> None:
        """Copy the winner's offer into every member's `record`."""

    async def announce(self, offered: bool, record: Buffer) -> bool:
        """If rank 0 has `offered` something, copy its offer into every member's `record`, and say so."""
        if await self.elect(0.0 if offered and self.rank == 0 else None) is None:
            return False
        await self.share(0, record)
        return True

    @abstractmethod
    async def call_ppe(self, word: int) -> None:
        """Have the PPE do its service once for the team, and wait for it. The word is below 2^24."""

    async def disband(self) -> None:  # noqa: B027
        """Tell the PPE that no more calls will come."""


class Hub(ABC):
    """The PPE's side of a team of SPEs, and what the members know of each other's addresses."""

    @abstractmethod
    def member(self, spe: Spe) -> Team:
        """Make `spe` a member, with its index as its rank."""

    @abstractmethod
    async def serve(self, ppe: Ppe, service: Service) -> None:
        """Answer the team until it disbands."""


def member_footprint(size: int, offer_words: int) -> int:
    """The most local store that the buffers of one of `size` members take."""
    return 2 * round_up(4 * offer_words, LINE) + round_up(QUADWORD * size, LINE)


class Solo(Team):
    """The PPE as a team of one."""

    def __init__(self, ppe: Ppe, offer: Buffer, service: Service) -> None:
        self.rank, self.size, self.offer = 0, 1, offer
        self._ppe, self._service = ppe, service

    async def barrier(self) -> None:
        """Nobody to wait for."""

    async def maximum(self, key: float | None) -> float:
        return -math.inf if key is None else key

    async def elect(self, key: float | None) -> int | None:
        return None if key is None else 0

    async def share(self, winner: int, record: Buffer) -> None:
        await self._ppe.run(copy_words, record.view(np.int32), self.offer)

    async def call_ppe(self, word: int) -> None:
        await self._service(self._ppe, word)


@kernel
def highest(ballots: Matrix64, voters: int) -> tuple[int, float]:
    """The first row with the largest key among those whose bit is set in `voters`, and that key."""
    winner = -1
    best = 0.0
    for rank in range(len(ballots)):
        key = ballots[rank, 0]
        if (voters >> rank) & 1 != 0 and (winner < 0 or key > best):
            winner = rank
            best = key
    return winner, best


@kernel(simd=True)
def copy_words(target: IntVector, source: IntVector) -> None:
    for n in range(len(target)):
        target[n] = source[n]


def split_key(key: float) -> tuple[int, int]:
    """A double as two words, for channels that are 32 bits wide."""
    high, low = struct.unpack(">II", struct.pack(">d", key))
    return high, low


def join_key(high: int, low: int) -> float:
    return float(struct.unpack(">d", struct.pack(">II", high, low))[0])
