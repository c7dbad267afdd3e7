"""The pager, which runs a kernel on an SPE although its arrays are in main memory.

The arrays are fetched whole if they fit the room given, and otherwise go through a software cache.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from cellsim.chip import Buffer, Spe
from cellsim.errors import ProgramError
from cellsim.kernels import IntMatrix, IntVector, Kernel, kernel
from cellsim.kernels.language.software_cache import FRAME_BITS, SAVE_AREA
from cellsim.runtime.transfers import LINE, QUADWORD, bytes_of, get_block, put_block, round_up, shaped_like

LEAST_ROOM = 8192
"""The fewest bytes that a software cache can work in."""
_LIST_LENGTH = 256
_PAGE = 1024
_FEWEST_FRAMES = 32
_MOST_FRAMES = 1 << FRAME_BITS


@kernel
def empty_table(table: IntVector) -> None:
    for slot in range(len(table)):
        table[slot] = 0


@kernel(unroll=1)
def list_gather(elements: IntMatrix, indices: IntVector, group: int) -> None:
    """List the aligned `group` of doubles around each index, and point the index at where it will land."""
    for e in range(len(indices)):
        within = indices[e] & group - 1
        elements[e, 0] = 8 * group
        elements[e, 1] = 8 * (indices[e] - within)
        indices[e] = group * e + within


async def gather(spe: Spe, room: Buffer, vector: Buffer, indices: Buffer, width: int, tag: int) -> Buffer:
    """Fetch by DMA lists `width` elements of a vector from each index, and renumber the indices to match."""
    group = max(width, QUADWORD // 8)
    count = len(indices)
    size = 8 * group * count
    gathered = room[:size].view(np.float64)
    elements = room[size : size + 8 * count].view(np.int32).reshape(count, 2)
    await spe.run(list_gather, elements, indices, group)
    for first in range(0, count, _LIST_LENGTH):
        last = first + _LIST_LENGTH
        await spe.get_list(gathered[group * first : group * last], vector, elements[first:last], tag)
    await spe.wait(tag)
    return gathered


def _page_shift(size: int) -> int:
    """log2 of the page for a cache of `size` bytes: the usual one, or what gives 32 to 256 frames."""
    usual = min(_PAGE, size // _FEWEST_FRAMES).bit_length() - 1
    return max(usual, ((size - 1) // _MOST_FRAMES).bit_length())


class _Page(NamedTuple):
    """A page that is in the cache, and its slot in the page table."""

    slot: int
    local: Buffer
    remote: Buffer
    written: bool


class RemoteCall:
    """A kernel call with arrays in main memory. Two arguments may overlap only if they start together."""

    def __init__(self, spe: Spe, code: Kernel, arguments: Sequence[Any], tag: int) -> None:
        self._spe = spe
        self._kernel = code
        self._arguments = arguments
        self._tag = tag
        compiled = code.compile(spe.machine, "spu")
        self._returns_tuple = compiled.program.returns_tuple
        remote = [arguments[position] for position in code.arrays if arguments[position].owner != spe.name]
        self._arrays = {
            array.pointer: bytes_of(array) for array in sorted(remote, key=lambda each: each.nbytes)
        }
        self._written = {arguments[position].pointer for position in compiled.writes}
        self.size = sum(round_up(array.nbytes, LINE) for array in self._arrays.values())
        """The room that its arrays would take, apart from those that are local."""
        self.misses = 0

    async def run_whole(self, room: Buffer) -> Any:
        """Fetch the arrays, run the kernel itself, and store those that it may have changed."""
        spe = self._spe
        copies = {}
        start = 0
        for key, array in self._arrays.items():
            copies[key] = room[start : start + array.nbytes]
            start += round_up(array.nbytes, LINE)
            await get_block(spe, copies[key], array, self._tag)
        arguments = list(self._arguments)
        for position in self._kernel.arrays:
            if (array := arguments[position]).pointer in copies:
                arguments[position] = shaped_like(copies[array.pointer], array)
        await spe.wait(self._tag)
        result = await spe.run(self._kernel, *arguments)
        for key, array in self._arrays.items():
            if key in self._written:
                await put_block(spe, copies[key], array, self._tag)
        await spe.wait(self._tag)
        return result

    async def run_paged(self, room: Buffer) -> Any:
        """Run the resumable kernel, and serve its misses. Each evicts its slot's page or else the oldest."""
        spe = self._spe
        tag = self._tag
        code = self._kernel.paged
        slots = 1 << ((len(room) // 64).bit_length() - 1)
        table = room[: 4 * slots].view(np.int32)
        cache = room[4 * slots :]
        shift = _page_shift(len(cache))
        frames = cycle(range(-(-SAVE_AREA >> shift), len(cache) >> shift))
        pages, arguments = self._number_pages(shift)
        words = cache.view(np.int32)
        numbers = cache.view(np.float64)
        await spe.run(empty_table, table)

        resident: dict[int, _Page] = {}  # by frame
        frame_in_slot: dict[int, int] = {}
        resume_at = 0
        while True:
            resume_at, page, *results = await spe.run(
                code, words, numbers, table, resume_at, shift, *arguments
            )
            if not resume_at:
                break
            self.misses += 1
            slot = page % slots
            frame = frame_in_slot[slot] if slot in frame_in_slot else next(frames)
            if victim := resident.get(frame):
                del frame_in_slot[victim.slot]
                await spe.store(table, victim.slot, 0)
                if victim.written:
                    await spe.put(victim.local, victim.remote, tag)
            first, array, written = next((entry for entry in pages if entry[0] <= page), pages[0])
            offset = (page - first) << shift
            if not 0 <= offset < array.nbytes:
                raise ProgramError(f"{spe.name}: kernel {self._kernel.name} has an index outside its arrays")
            remote = array[offset : offset + (1 << shift)]
            local = cache[frame << shift :][: remote.nbytes]
            await spe.get(local, remote, tag, fence=True)
            resident[frame] = _Page(slot, local, remote, written)
            frame_in_slot[slot] = frame
            await spe.store(table, slot, page << FRAME_BITS | frame)
            await spe.wait(tag)
        for _, local, remote, written in resident.values():
            if written:
                await spe.put(local, remote, tag)
        await spe.wait(tag)
        return tuple(results) if self._returns_tuple else next(iter(results), None)

    def _number_pages(self, shift: int) -> tuple[list[tuple[int, Buffer, bool]], list[Any]]:
        """Each array's first page, from the last array back, and the resumable kernel's arguments."""
        firsts = {}
        page = 1  # an empty slot of the table reads as page 0
        for key, array in self._arrays.items():
            firsts[key] = page
            page += (array.nbytes >> shift) + 1
        arguments = []
        for position, given in enumerate(self._arguments):
            if position in self._kernel.arrays:
                address = (firsts[given.pointer] << shift) // given.dtype.itemsize
                arguments += [address, len(given), given.shape[-1]]
            else:
                arguments.append(given)
        pages = [(first, self._arrays[key], key in self._written) for key, first in firsts.items()]
        return pages[::-1], arguments
