"""What one unit works with during one stage of a solve. The PPE alone is a communicator of one."""

from __future__ import annotations

from collections.abc import AsyncIterator, Awaitable, Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from cellsim.chip import Buffer, Chip, Ppe, Spe
from cellsim.kernels import Kernel
from cellsim.runtime.collectives.communicator import Communicator
from cellsim.runtime.steps import Step
from cellsim.runtime.stream import InPlace, Stream
from solvers.standard.memory_layout import Image
from solvers.standard.partition import Holdings
from solvers.standard.settings import TOLERANCES, Settings

_Part = TypeVar("_Part")


@dataclass(frozen=True)
class Stage:
    """What all members know of the part of a solve that is done in one precision."""

    settings: Settings
    image: Image
    code: Mapping[Kernel, Kernel]
    """Each kernel, with the options that the user chose."""
    record_words: int
    holdings: dict[int, Holdings] = field(default_factory=dict)
    """The addresses of each member's data, complete after the stage's first barrier."""


@dataclass(frozen=True)
class Scratch:
    """A member's small buffers."""

    entering: Buffer
    leaving: Buffer
    pivots: Buffer
    panel: Buffer


def allocate_scratch(place: Spe | Chip, stage: Stage) -> Scratch:
    """In an SPE's local store, or for the PPE in the chip's main memory, where it needs no panel."""
    layout = stage.image.layout
    alloc, panel_size = (
        (place.alloc, layout.panel_size) if isinstance(place, Spe) else (place.memory.alloc, 1)
    )
    record_length = 4 * stage.record_words // layout.itemsize
    return Scratch(
        entering=alloc("entering", (record_length,), layout.precision),
        leaving=alloc("leaving", (record_length,), layout.precision),
        pivots=alloc("pivots", (layout.block, 2), np.int32),
        panel=alloc("panel", (panel_size,), layout.precision),
    )


class Member:
    """A unit with its communicator, its stream and its data."""

    def __init__(self, unit: Spe | Ppe, communicator: Communicator, stage: Stage, scratch: Scratch) -> None:
        self.unit, self.communicator, self.stage, self.scratch = unit, communicator, stage, scratch
        self.spe = unit if isinstance(unit, Spe) else None
        self.layout = layout = stage.image.layout
        self.tolerances = TOLERANCES[layout.precision]
        self.holdings = stage.holdings[communicator.rank] = Holdings(stage.image, communicator.rank, self.spe)
        self.stream: Stream | InPlace = InPlace()
        if self.spe is not None:
            self.stream = Stream(self.spe, layout.buffers, layout.buffer_size, list_length=layout.list_length)
        self.held = 0
        """How many pivots are held back."""

    @property
    def offer(self) -> Buffer:
        return self.communicator.send_buffer.view(self.layout.precision)

    def run(self, kernel: Kernel, *arguments: Buffer | float) -> Awaitable[Any]:
        return self.unit.run(self.stage.code[kernel], *arguments)

    def reaches(self, *buffers: Buffer) -> bool:
        """Whether kernels can run on all of these as they are."""
        return self.spe is None or all(buffer.owner == self.spe.name for buffer in buffers)

    def free(self) -> None:
        """Make room in the local store for the next stage."""
        if self.spe is not None and isinstance(self.stream, Stream):
            self.stream.close()
            self.holdings.free()
            for buffer in vars(self.scratch).values():
                self.spe.free(buffer)


class Passes(Generic[_Part]):
    """Loops over the parts of a member's rows or columns."""

    def __init__(self, member: Member, parts: list[_Part]) -> None:
        self._stream, self._parts = member.stream, parts
        self._known: dict[Hashable, list[Step]] = {}

    def over(
        self, step_of: Callable[[_Part], Sequence[object]], key: Hashable = None
    ) -> AsyncIterator[list[Any]]:
        """Stream a step for each part. With a `key`, which stands for all they depend on, they are kept."""
        if key is None:
            return self._stream.over(map(step_of, self._parts))
        if key not in self._known:
            self._known[key] = [Step(*step_of(part)) for part in self._parts]
        return self._stream.over(self._known[key])
