"""The communicator: collective operations for units that run the same program.

As in MPI, every member makes the same calls in the same order. Each call but `broadcast` is also a barrier.
"""

from __future__ import annotations

import math
import struct
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable

import numpy as np
from numpy.typing import DTypeLike

from cellsim.chip import Buffer, Ppe, Spe
from cellsim.errors import ProgramError
from cellsim.kernels import IntVector, Matrix64, kernel
from cellsim.runtime.transfers import LINE, QUADWORD, round_up

Service = Callable[[Ppe, int], Awaitable[None]]
"""What the PPE does for `call_ppe`, given the word that the members sent."""

TAG = 31
"""The DMA tag that collectives use."""
NO_RANK = 0xFF
"""The word that stands for the result of an argmax reduction to which no member gave a key."""


class Communicator(ABC):
    """One member's handle on the group."""

    rank: int
    size: int
    send_buffer: Buffer
    """The record that `broadcast` sends if this member is the root. Fill it before the `argmax`.

    It is made of 32-bit words, to be viewed as any type, and may be another buffer after each broadcast.
    """

    @abstractmethod
    async def barrier(self) -> None:
        """Wait until every member has come this far."""

    @abstractmethod
    async def maximum(self, key: float | None) -> float:
        """The largest key of any member, or minus infinity if no member has a key."""

    @abstractmethod
    async def argmax(self, key: float | None) -> int | None:
        """The lowest rank among those with the largest key. If there is one, its `broadcast` must follow."""

    @abstractmethod
    async def broadcast(self, root: int, record: Buffer) -> None:
        """Copy the send buffer of `root` into every member's `record`."""

    async def broadcast_if(self, ready: bool, record: Buffer) -> bool:
        """Broadcast from rank 0 if that member is `ready`, and tell every member whether it was."""
        if await self.argmax(0.0 if ready and self.rank == 0 else None) is None:
            return False
        await self.broadcast(0, record)
        return True

    @abstractmethod
    async def call_ppe(self, word: int) -> None:
        """Have the PPE do its service once for all members, and wait for it. The word is below 2^24."""

    async def close(self) -> None:  # noqa: B027
        """Tell the PPE that no more calls will come."""


class AddressMap:
    """The local stores as DMA sees them: an SPE's number and an address name a buffer.

    A member works out another's address by itself, as it can when both run the same program. The map only
    turns that address into the handle that a DMA command takes, so nothing can be learnt from it.
    """

    def __init__(self) -> None:
        self._buffers: dict[tuple[int, int], Buffer] = {}

    def alloc(self, spe: Spe, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> Buffer:
        """Allocate a buffer that other members may reach."""
        buffer = spe.alloc(name, shape, dtype)
        self._buffers[spe.index, buffer.address] = buffer
        return buffer

    def remote(self, rank: int, address: int, like: Buffer) -> Buffer:
        """The buffer at `address` in the local store of `rank`, which has the shape and type of `like`."""
        buffer = self._buffers.get((rank, address))
        if buffer is None or buffer.shape != like.shape or buffer.dtype != like.dtype:
            raise ProgramError(f"spe{rank} has no buffer like {like!r} at {address:#x}")
        return buffer


class Coordinator(ABC):
    """The PPE's side of a communicator of `size` SPEs, whose records have so many `words`."""

    def __init__(self, size: int, words: int) -> None:
        self.size = size
        self.words = words
        self.addresses = AddressMap()

    @abstractmethod
    def connect(self, spe: Spe) -> Communicator:
        """Make `spe` a member, with its index as its rank."""

    @abstractmethod
    async def serve(self, ppe: Ppe, service: Service) -> None:
        """Answer the members until they close the communicator."""


def communicator_footprint(size: int, words: int) -> int:
    """The most local store that the buffers of one of `size` members take."""
    return 2 * round_up(4 * words, LINE) + round_up(QUADWORD * size, LINE)


class PpeCommunicator(Communicator):
    """A communicator whose only member is the PPE."""

    rank = 0
    size = 1

    def __init__(self, ppe: Ppe, send_buffer: Buffer, service: Service) -> None:
        self.send_buffer = send_buffer
        self._ppe = ppe
        self._service = service

    async def barrier(self) -> None:
        """There is nobody to wait for."""

    async def maximum(self, key: float | None) -> float:
        return -math.inf if key is None else key

    async def argmax(self, key: float | None) -> int | None:
        return None if key is None else 0

    async def broadcast(self, root: int, record: Buffer) -> None:
        await self._ppe.run(copy_words, record.view(np.int32), self.send_buffer)

    async def call_ppe(self, word: int) -> None:
        await self._service(self._ppe, word)


@kernel
def highest(keys: Matrix64, present: int) -> tuple[int, float]:
    """The first row with the largest key among those whose bit is set in `present`, and that key."""
    winner = -1
    best = 0.0
    for rank in range(len(keys)):
        key = keys[rank, 0]
        if (present >> rank) & 1 != 0 and (winner < 0 or key > best):
            winner = rank
            best = key
    return winner, best


@kernel(simd=True)
def copy_words(target: IntVector, source: IntVector) -> None:
    for n in range(len(target)):
        target[n] = source[n]


def split_key(key: float) -> tuple[int, ...]:
    """A double as its high and low word, for channels that are 32 bits wide."""
    return struct.unpack(">II", struct.pack(">d", key))


def join_key(high: int, low: int) -> float:
    return float(struct.unpack(">d", struct.pack(">II", high, low))[0])
