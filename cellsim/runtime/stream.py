"""Work on data that does not fit the local store, through one to four buffers.

While step n is worked on, the buffers hold:

    1 buffer    n                                   get, work and put take turns
    2 buffers   n | n-1 going out, then n+1 coming  the get waits for the put
    3 buffers   n | n+1 coming | n-1 going out      all three overlap
    4 buffers   n | n+1 coming | n's result | n-1's result going out
"""

from __future__ import annotations

from collections.abc import AsyncIterator, Iterable, Sequence
from itertools import chain, cycle
from typing import Any

import numpy as np

from cellsim.chip import Spe
from cellsim.errors import ProgramError
from cellsim.runtime.steps import Operand, Plan, Slot, Step
from cellsim.runtime.transfers import LINE, list_rows, round_up

Steps = Iterable[Step | Sequence[object]]


class Stream:
    """A stream, which brings data through an SPE's local store a step at a time.

    It has `buffers` buffers of `size` bytes, and uses the tags from `first_tag` up.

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
        tagged = list(zip(self._buffers, self._tags, strict=True))
        pairs = [(0, 2), (1, 3)] if buffers == 4 else [(n, n) for n in range(buffers)]
        self._lists = spe.alloc("stream lists", (len(pairs) * list_length, 2), np.int32)
        self.slots = [
            Slot(tagged[source], tagged[target], self._lists[source * list_length :][:list_length])
            for source, target in pairs
        ]
        self.is_busy = False
        """Whether a loop over the stream has begun and not ended."""

    @staticmethod
    def footprint(buffers: int, size: int, list_length: int) -> int:
        """The most local store that such a stream's buffers and lists take."""
        return buffers * round_up(size, LINE) + round_up(min(buffers, 3) * list_length * 8, LINE)

    def close(self) -> None:
        """Give the buffers back to the local store."""
        for buffer in (*self._buffers, self._lists):
            self._spe.free(buffer)

    def over(self, steps: Steps) -> AsyncIterator[list[Any]]:
        """For each step, give local copies of its operands, and store them when the loop's body has ended.

        An operand that lies in this SPE's local store is given as it is; the others share one buffer. A step
        must not read what an earlier step of the same loop stores. All stores are complete when the loop
        ends, so do not leave it early.
        """
        return self.follow(map(Slot.plan, cycle(self.slots), steps))

    async def follow(self, plans: Iterable[Plan]) -> AsyncIterator[Any]:
        """As `over`, for steps that have been planned in the slots in turn."""
        spe = self._spe
        prefetch = len(self.slots) > 1
        stored = False
        previous = None
        self.is_busy = True
        for newest in chain(plans, (None,)):
            if newest is not None:
                if newest.lists and not newest.slot.holds(newest.lists):
                    await self._write_lists(newest)
                barrier = True  # holds these gets behind the puts that are still emptying the same buffer
                for local, remote, elements, tag in newest.gets:
                    if elements is None:
                        await spe.get(local, remote, tag, barrier=barrier)
                    else:
                        await spe.get_list(local, remote, elements, tag, barrier=barrier)
                    barrier = False
            current = previous if prefetch else newest
            previous = newest
            if current is None:
                continue
            if current.transfers:
                await spe.wait(*current.slot.tags)
            yield current.arguments
            for local, remote, elements, tag in current.puts:
                stored = True
                if elements is None:
                    await spe.put(local, remote, tag)
                else:
                    await spe.put_list(local, remote, elements, tag)
        if stored:
            await spe.wait(*self._tags)
        self.is_busy = False

    async def _write_lists(self, plan: Plan) -> None:
        await self._spe.wait(*plan.slot.tags)  # a put may still be following the old lists
        for row_list in plan.lists:
            await self._spe.run(list_rows, *row_list)
        plan.slot.lists = plan.lists


class InPlace:
    """Stands in for a stream on the PPE, which works on main memory itself."""

    async def over(self, steps: Steps) -> AsyncIterator[list[Any]]:
        for step in steps:
            arguments: list[Any] = []
            for item in step.items if isinstance(step, Step) else step:
                if type(item) is Operand:
                    arguments += [item.block] * (1 + item.paired)
                else:
                    arguments.append(item)
            yield arguments
