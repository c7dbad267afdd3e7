"""Run a kernel on an SPE although its arrays are in main memory, in room that the local store lends."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from cellsim.chip import Buffer, Spe
from cellsim.errors import ProgramError
from cellsim.kernels import IntMatrix, IntVector, Kernel, kernel
from cellsim.kernels.language.paging import FRAME_BITS, SAVE_AREA, resumable
from cellsim.runtime.transfers import LINE, QUADWORD, get_block, put_block, round_up

LEAST_ROOM = 8192
"""The fewest bytes that a software cache can work in."""
_LIST_LENGTH = 256
_PAGE, _FEWEST_FRAMES, _MOST_FRAMES = 1024, 32, 1 << FRAME_BITS


@kernel
def empty_table(table: IntVector) -> None:
    for slot in range(len(table)):
        table[slot] = 0


@kernel(unroll=1)
def list_gather(elements: IntMatrix, indices: IntVector, group: int) -> None:
    """List the aligned `group` of doubles around each index, and point the index at where it will land."""
    for e in range(len(indices)):
        within = indices[e] & group - 1
        elements[e, 0], elements[e, 1] = 8 * group, 8 * (indices[e] - within)
        indices[e] = group * e + within


async def gather(spe: Spe, room: Buffer, vector: Buffer, indices: Buffer, width: int, tag: int) -> Buffer:
    """Fetch by DMA lists `width` elements of a vector from each index, and renumber the indices to match."""
    group, count = max(width, QUADWORD // 8), len(indices)
    size = 8 * group * count
    near, elements = (
        room[:size].view(np.float64),
        room[size : size + 8 * count].view(np.int32).reshape(count, 2),
    )
    await spe.run(list_gather, elements, indices, group)
    for first in range(0, count, _LIST_LENGTH):
        last = first + _LIST_LENGTH
        await spe.get_list(near[group * first : group * last], vector, elements[first:last], tag)
    await spe.wait(tag)
    return near


def bytes_of(buffer: Buffer) -> Buffer:
    return buffer.reshape(-1).view(np.uint8)


def _page_shift(size: int) -> int:
    """log2 of the page for a cache of `size` bytes: the usual one, or what gives 32 to 256 frames."""
    usual = min(_PAGE, size // _FEWEST_FRAMES).bit_length() - 1
    return max(usual, ((size - 1) // _MOST_FRAMES).bit_length())


class Call:
    """A kernel and its arguments. Views with one start count as one array; others must not overlap."""

    def __init__(self, spe: Spe, code: Kernel, arguments: Sequence[Any], tag: int) -> None:
        self._spe, self._code, self._arguments, self._tag = spe, code, arguments, tag
        compiled = code.compile(spe.machine, "spu")
        self._returns_tuple = compiled.program.returns_tuple
        far = [arguments[at] for at in code.arrays if arguments[at].owner != spe.name]
        self._arrays = {array.pointer: bytes_of(array) for array in sorted(far, key=lambda each: each.nbytes)}
        self._written = {arguments[at].pointer for at in compiled.writes}
        self.size = sum(round_up(array.nbytes, LINE) for array in self._arrays.values())
        """The room that its arrays would take, apart from those that are local."""
        self.misses = 0

    async def run_whole(self, room: Buffer) -> Any:
        """Fetch the arrays, run the kernel itself, and store those that it may have changed."""
        spe, copies, start = self._spe, {}, 0
        for key, array in self._arrays.items():
            copies[key] = room[start : start + array.nbytes]
            start += round_up(array.nbytes, LINE)
            await get_block(spe, copies[key], array, self._tag)
        arguments = list(self._arguments)
        for at in self._code.arrays:
            if (array := arguments[at]).pointer in copies:
                arguments[at] = copies[array.pointer][: array.nbytes].view(array.dtype).reshape(array.shape)
        await spe.wait(self._tag)
        result = await spe.run(self._code, *arguments)
        for key, array in self._arrays.items():
            if key in self._written:
                await put_block(spe, copies[key], array, self._tag)
        await spe.wait(self._tag)
        return result

    async def run_paged(self, room: Buffer) -> Any:
        """Run the resumable kernel, and serve its misses. The oldest page goes, or one in the same slot."""
        spe, tag, code = self._spe, self._tag, resumable(self._code)
        slots = 1 << (len(room) // 64).bit_length() - 1
        table, cache = room[: 4 * slots].view(np.int32), room[4 * slots :]
        shift = _page_shift(len(cache))
        frames = range(-(-SAVE_AREA >> shift), len(cache) >> shift)
        pages, arguments = self._number_pages(shift)
        words, numbers = cache.view(np.int32), cache.view(np.float64)
        await spe.run(empty_table, table)

        held: dict[int, tuple[int, Buffer, Buffer, bool]] = {}
        frame_in_slot: dict[int, int] = {}
        at = turn = 0
        while True:
            at, page, *results = await spe.run(code, words, numbers, table, at, shift, *arguments)
            if not at:
                break
            self.misses += 1
            if (frame := frame_in_slot.get(page % slots)) is None:
                frame, turn = frames[turn % len(frames)], turn + 1
            if frame in held:
                slot, near, far, written = held[frame]
                del frame_in_slot[slot]
                await spe.store(table, slot, 0)
                if written:
                    await spe.put(near, far, tag)
            first, array, written = next((entry for entry in pages if entry[0] <= page), pages[0])
            if not 0 <= page - first << shift < array.nbytes:
                raise ProgramError(f"{spe.name}: kernel {self._code.name} has an index outside its arrays")
            far = array[page - first << shift : page + 1 - first << shift]
            near = cache[frame << shift : (frame << shift) + far.nbytes]
            await spe.get(near, far, tag, fence=True)
            held[frame], frame_in_slot[page % slots] = (page % slots, near, far, written), frame
            await spe.store(table, page % slots, page << FRAME_BITS | frame)
            await spe.wait(tag)
        for _, near, far, written in held.values():
            if written:
                await spe.put(near, far, tag)
        await spe.wait(tag)
        return tuple(results) if self._returns_tuple else next(iter(results), None)

    def _number_pages(self, shift: int) -> tuple[list[tuple[int, Buffer, bool]], list[Any]]:
        """Each array's first page, from the last array back, and the resumable kernel's arguments."""
        firsts, page = {}, 1  # an empty slot of the table reads as page 0
        for key, array in self._arrays.items():
            firsts[key] = page
            page += (array.nbytes >> shift) + 1
        arguments = []
        for at, given in enumerate(self._arguments):
            if at in self._code.arrays:
                address = (firsts[given.pointer] << shift) // given.dtype.itemsize
                arguments += [address, len(given), given.shape[-1]]
            else:
                arguments.append(given)
        pages = [(first, self._arrays[key], key in self._written) for key, first in firsts.items()]
        return pages[::-1], arguments
