"""Work on data that does not fit the local store, through one to four buffers.

While step n is worked on, the buffers hold:

    1 buffer    n                                   get, work and put take turns
    2 buffers   n | n-1 going out, then n+1 coming  the get is fenced behind the put
    3 buffers   n | n+1 coming | n-1 going out      all three overlap
    4 buffers   n | n+1 coming | n's result | n-1's result going out
"""

from __future__ import annotations

from collections.abc import AsyncIterator, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cellsim.chip import Buffer, Spe
from cellsim.errors import ProgramError
from cellsim.runtime.transfers import LINE, list_rows, pieces, round_up, suits_a_list


class Operand(NamedTuple):
    """A block that a step works on, and which ways it travels."""

    block: Buffer
    fetched: bool
    stored: bool
    paired: bool = False


Step = Sequence[Operand]


def read(block: Buffer) -> Operand:
    """A block that is fetched before its step."""
    return Operand(block, True, False)


def write(block: Buffer) -> Operand:
    """A block that its step fills, and that is stored afterwards."""
    return Operand(block, False, True)


def update(block: Buffer) -> Operand:
    """A block that is fetched, changed in place, and stored."""
    return Operand(block, True, True)


def transform(block: Buffer) -> Operand:
    """Like `update`, but the step is given an input and an output. They differ only with four buffers."""
    return Operand(block, True, True, True)


class _Place(NamedTuple):
    """Where in a slot an operand lands, where it leaves from, and its DMA list if it needs one."""

    incoming: Buffer
    outgoing: Buffer
    elements: Buffer | None


@dataclass
class _Slot:
    """The room for one step: a buffer, or with four buffers an input and an output, each with its tag."""

    input: Buffer
    output: Buffer
    input_tag: int
    output_tag: int
    elements: Buffer
    layout: Hashable = None
    places: dict[Hashable, list[_Place | None]] = field(default_factory=dict)


class Stream:
    """`buffers` buffers of `size` bytes in an SPE's local store, using the tags from `first_tag` up.

    A block with gaps between its rows moves by DMA list while a step has at most `list_length` such rows,
    and otherwise by a command for each row.
    """

    def __init__(
        self, spe: Spe, buffers: int = 3, size: int = 16384, *, list_length: int = 64, first_tag: int = 0
    ) -> None:
        if not 1 <= buffers <= 4:
            raise ProgramError(f"{spe.name}: a stream has 1 to 4 buffers, not {buffers}")
        self._spe = spe
        self._tags = range(first_tag, first_tag + buffers)
        self._buffers = [spe.alloc(f"stream buffer {n}", (size,), np.uint8) for n in range(buffers)]
        roles = [(0, 2), (1, 3)] if buffers == 4 else [(n, n) for n in range(buffers)]
        self._lists = spe.alloc("stream lists", (len(roles) * list_length, 2), np.int32)
        self._slots = [
            _Slot(
                self._buffers[source],
                self._buffers[target],
                self._tags[source],
                self._tags[target],
                self._lists[source * list_length : (source + 1) * list_length],
            )
            for source, target in roles
        ]

    @staticmethod
    def footprint(buffers: int, size: int, list_length: int) -> int:
        """The most local store that such a stream's buffers and lists take."""
        return buffers * round_up(size, LINE) + round_up(min(buffers, 3) * list_length * 8, LINE)

    def close(self) -> None:
        """Give the buffers back to the local store."""
        for buffer in (*self._buffers, self._lists):
            self._spe.free(buffer)

    async def over(self, steps: Iterable[Step]) -> AsyncIterator[list[Buffer]]:
        """For each step, give local copies of its operands; store them when the loop's body has ended.

        An operand that lies in this SPE's local store is given as it is. The others share one buffer, each
        starting on a 128-byte line. A step must not read what an earlier step of the same loop stores. All
        stores are complete when the loop ends, so do not leave it early.
        """
        spe, slots = self._spe, self._slots
        ahead = len(slots) > 1
        coming = iter(steps)
        step, number, stored = next(coming, None), 0, False
        places = await self._fetch(slots[0], step)
        while step is not None:
            slot, following = slots[number % len(slots)], next(coming, None)
            number += 1
            if ahead:
                next_places = await self._fetch(slots[number % len(slots)], following)
            if places:
                await spe.wait(slot.input_tag, slot.output_tag)
            yield _working_copies(step, places)
            if places:
                stored |= await self._store(slot, step, places)
            if not ahead:
                next_places = await self._fetch(slot, following)
            step, places = following, next_places
        if stored:
            await spe.wait(*self._tags)

    async def _fetch(self, slot: _Slot, step: Step | None) -> list[_Place | None]:
        """Start the gets of a step. The result is empty if none of its operands has to travel."""
        if step is None:
            return []
        spe = self._spe
        layout = tuple(
            None if block.owner == spe.name else (block.shape, block.stride, block.dtype, paired)
            for block, _, _, paired in step
        )
        if not any(layout):
            return []
        places = slot.places.get(layout) or slot.places.setdefault(layout, self._lay_out(slot, step))
        if layout != slot.layout:
            slot.layout = layout
            await self._write_lists(slot, step, places)
        # A barrier holds this step's gets behind the puts that are still emptying the same buffer.
        barrier = True
        for (block, fetched, _, _), place in zip(step, places, strict=True):
            if place is None or not fetched:
                continue
            if place.elements is not None:
                await spe.get_list(place.incoming, block, place.elements, slot.input_tag, barrier=barrier)
                barrier = False
            else:
                for near, far in pieces(place.incoming, block):
                    await spe.get(near, far, slot.input_tag, barrier=barrier)
                    barrier = False
        return places

    async def _store(self, slot: _Slot, step: Step, places: list[_Place | None]) -> bool:
        """Start the puts of a step, and say whether it has any."""
        any_stored = False
        for (block, _, stored, paired), place in zip(step, places, strict=True):
            if place is None or not stored:
                continue
            any_stored = True
            tag = slot.output_tag if paired else slot.input_tag
            if place.elements is not None:
                await self._spe.put_list(place.outgoing, block, place.elements, tag)
            else:
                for near, far in pieces(place.outgoing, block):
                    await self._spe.put(near, far, tag)
        return any_stored

    def _lay_out(self, slot: _Slot, step: Step) -> list[_Place | None]:
        places: list[_Place | None] = []
        start = listed = 0
        for block, _, _, paired in step:
            if block.owner == self._spe.name:
                places.append(None)
                continue
            end = start + block.nbytes
            if end > slot.input.nbytes:
                raise ProgramError(
                    f"{self._spe.name}: with {block.name}, a step needs {end} bytes, "
                    f"but a buffer of the stream holds {slot.input.nbytes}"
                )
            incoming, apart = (
                buffer[start:end].view(block.dtype).reshape(block.shape)
                for buffer in (slot.input, slot.output)
            )
            elements = None
            if block.nbytes and suits_a_list(block) and listed + len(block) <= len(slot.elements):
                elements = slot.elements[listed : listed + len(block)]
                listed += len(block)
            outgoing = apart if paired and slot.output is not slot.input else incoming
            places.append(_Place(incoming, outgoing, elements))
            start = round_up(end, LINE)
        return places

    async def _write_lists(self, slot: _Slot, step: Step, places: list[_Place | None]) -> None:
        in_use = True
        for (block, _, _, _), place in zip(step, places, strict=True):
            if place is None or place.elements is None:
                continue
            if in_use:
                await self._spe.wait(slot.input_tag, slot.output_tag)
                in_use = False
            await self._spe.run(list_rows, place.elements, block.nbytes // len(block), block.stride)


class InPlace:
    """Stands in for a stream on the PPE, which works on main memory itself."""

    async def over(self, steps: Iterable[Step]) -> AsyncIterator[list[Buffer]]:
        for step in steps:
            yield _working_copies(step, [])


def _working_copies(step: Step, places: list[_Place | None]) -> list[Buffer]:
    copies = []
    for number, (block, _, _, paired) in enumerate(step):
        place = places[number] if places else None
        copies.append(block if place is None else place.incoming)
        if paired:
            copies.append(block if place is None else place.outgoing)
    return copies
