"""A worker: an SPE, or the PPE alone, with its data for one stage of a solve."""

from __future__ import annotations

from collections.abc import AsyncIterator, Awaitable, Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from cellsim.chip import Buffer, Ppe, Spe
from cellsim.kernels import Kernel
from cellsim.runtime import read, update
from cellsim.runtime.collectives.communicator import AddressMap, Communicator
from cellsim.runtime.steps import Step
from cellsim.runtime.stream import InPlace, Stream
from cellsim.runtime.transfers import LINE, round_up
from solvers.standard.memory_layout import MemoryLayout
from solvers.standard.options import StandardOptions
from solvers.standard.partition import Partition, Segment
from solvers.standard.termination import TOLERANCES

TAG = 4
"""The DMA tag of transfers outside the stream, whose buffers use the tags below it."""

_Part = TypeVar("_Part", bound=Segment)


@dataclass(frozen=True)
class Stage:
    """The part of a solve that is done in one precision. All of this is fixed before the run."""

    options: StandardOptions
    memory: MemoryLayout
    code: Mapping[Kernel, Kernel]
    """Each kernel, with the compiler options that the user chose."""


class Worker:
    """A unit with its communicator, its stream and its buffers. `alloc` gives it memory to work in."""

    def __init__(
        self,
        unit: Spe | Ppe,
        communicator: Communicator,
        stage: Stage,
        alloc: Callable[..., Buffer],
        addresses: AddressMap,
    ) -> None:
        self.unit = unit
        self.spe = unit if isinstance(unit, Spe) else None
        self.communicator = communicator
        self.stage = stage
        self.layout = layout = stage.memory.layout
        self.tolerances = TOLERANCES[layout.precision]
        self.held = 0
        """How many pivots are held back."""
        self._addresses = addresses
        self._candidates: dict[Buffer, Buffer] = {}

        self.entering = alloc("entering", self.candidate.shape, layout.precision)
        """The record of the entering column."""
        self.leaving = alloc("leaving", self.candidate.shape, layout.precision)
        """The record of the leaving row."""
        self.pivots = alloc("pivots", (layout.block, 2), np.int32)
        """The row and the column of each held-back pivot."""
        self.panel = alloc("panel", layout.panel_size if self.spe else 1, layout.precision)
        self._buffers = [self.entering, self.leaving, self.pivots, self.panel]
        self.partition = Partition(stage.memory, communicator.rank, self._allocate)
        self.stream: Stream | InPlace = InPlace()
        if self.spe:
            self.stream = Stream(self.spe, layout.buffers, layout.buffer_size, list_length=layout.list_length)

    def _allocate(self, name: str, home: Buffer) -> Buffer:
        if not self.spe:
            return home
        self._buffers.append(self._addresses.alloc(self.spe, name, home.shape, home.dtype))
        return self._buffers[-1]

    def partition_of(self, rank: int) -> Partition:
        """Any worker's partition, which exists after the stage's first barrier.

        Its addresses follow from the layout: each SPE allocates the same buffers up to the panel, and then
        its resident arrays one after the other.
        """
        if rank == self.communicator.rank:
            return self.partition
        last = self.panel

        def locate(name: str, home: Buffer) -> Buffer:
            nonlocal last
            last = self._addresses.remote(rank, last.address + round_up(last.nbytes, LINE), home)
            return last

        return Partition(self.stage.memory, rank, locate)

    @property
    def candidate(self) -> Buffer:
        """The record of this worker's best row or column, which is broadcast if it is the best of all."""
        words = self.communicator.send_buffer
        if words not in self._candidates:
            self._candidates[words] = words.view(self.layout.precision)
        return self._candidates[words]

    def run(self, kernel: Kernel, *arguments: Buffer | float) -> Awaitable[Any]:
        return self.unit.run(self.stage.code[kernel], *arguments)

    def reaches(self, *buffers: Buffer) -> bool:
        """Whether kernels can run on all of these buffers without a transfer."""
        return self.spe is None or all(buffer.owner == self.spe.name for buffer in buffers)

    async def move_states(self, transfer: Callable[[Spe, Buffer, Buffer, int], Awaitable[None]]) -> None:
        """Get or put the resident states, with `get_block` or `put_block`."""
        if self.spe:
            for local, home in self.partition.resident_states:
                await transfer(self.spe, local, home, TAG)
            await self.spe.wait(TAG)

    def free(self) -> None:
        """Make room in the local store for the next stage."""
        if self.spe and isinstance(self.stream, Stream):
            self.stream.close()
            for buffer in self._buffers:
                self.spe.free(buffer)


class Passes(Generic[_Part]):
    """Loops over a worker's rows or columns, in parts whose operands fit a buffer of its stream."""

    def __init__(self, worker: Worker, parts: list[_Part]) -> None:
        self._worker = worker
        self._parts = parts
        self._by_size = worker.stage.options.pricing != "bland"
        """Whether candidates compete by size. Under Bland's rule they compete by number."""
        self._steps: dict[Hashable, list[Step]] = {}

    def _over(
        self, step_of: Callable[[_Part], Sequence[object]], key: Hashable = None
    ) -> AsyncIterator[list[Any]]:
        """Stream a step for each part. The steps are reused if a `key` names all that they depend on."""
        if key is None:
            return self._worker.stream.over(map(step_of, self._parts))
        if key not in self._steps:
            self._steps[key] = [Step(*step_of(part)) for part in self._parts]
        return self._worker.stream.over(self._steps[key])

    async def apply(self, kernel: Kernel, *arguments: float) -> None:
        """Run a kernel that changes the state of every part."""
        async for (state,) in self._over(lambda part: [update(part.state)], update):
            await self._worker.run(kernel, state, *arguments)

    async def reduce(self, kernel: Kernel, result: float, *arguments: float, writes: bool = True) -> float:
        """Run a kernel on the state of every part, handing each result to the next call.

        Unless the kernel `writes`, nothing is stored, so other workers may read the state meanwhile.
        """
        access = update if writes else read
        async for (state,) in self._over(lambda part: [access(part.state)], access):
            result = await self._worker.run(kernel, result, state, *arguments)
        return result
