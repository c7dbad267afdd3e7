"""The steps of a stream: which blocks each works on, and where in a buffer they go."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from cellsim.chip import Buffer
from cellsim.errors import ProgramError
from cellsim.runtime.transfers import LINE, pieces, round_up, shaped_like, suits_a_list


class Operand(NamedTuple):
    """A block that a step works on, and the directions in which it is transferred."""

    block: Buffer
    fetched: bool
    stored: bool
    paired: bool
    """Whether the step is given an input and an output for it."""


def read(block: Buffer) -> Operand:
    """A block that is fetched before its step."""
    return Operand(block, True, False, False)


def write(block: Buffer) -> Operand:
    """A block that its step fills, and that is stored afterwards."""
    return Operand(block, False, True, False)


def update(block: Buffer) -> Operand:
    """A block that is fetched, changed in place, and stored."""
    return Operand(block, True, True, False)


def transform(block: Buffer) -> Operand:
    """Like `update`, but the step is given an input and an output. They differ only with four buffers."""
    return Operand(block, True, True, True)


Command = tuple[Buffer, Buffer, Buffer | None, int]
"""One DMA: the local end, the remote end, the list if it has one, and the tag."""
RowList = tuple[Buffer, int, int]
"""A DMA list to write: its elements, the bytes of a row, and the stride."""


class Plan(NamedTuple):
    """What a step does in one slot."""

    slot: Slot
    transfers: bool
    lists: list[RowList]
    gets: list[Command]
    arguments: list[Any]
    """What the loop's body is given."""
    puts: list[Command]


class Step:
    """Operands, among any other values, which the loop's body is given as they are.

    A stream also takes a plain tuple. A `Step` keeps its plans, which saves host time if it is used again.
    """

    __slots__ = ("items", "plans")

    def __init__(self, *items: object) -> None:
        self.items = items
        self.plans: dict[Slot, Plan] = {}


class Slot:
    """The room for one step: a buffer and its tag, or with four buffers an input and an output."""

    def __init__(self, source: tuple[Buffer, int], target: tuple[Buffer, int], elements: Buffer) -> None:
        self._input, self._input_tag = source
        self._output, self._output_tag = target
        self.tags = {self._input_tag, self._output_tag}
        self._elements = elements
        self._views: dict[Hashable, Buffer] = {}
        self.lists: list[RowList] = []
        """The DMA lists that the slot's list elements hold at present."""

    def plan(self, items: Sequence[object]) -> Plan:
        """Lay the operands that are not local one after another, each starting on a 128-byte line."""
        lists: list[RowList] = []
        gets: list[Command] = []
        puts: list[Command] = []
        arguments: list[Any] = []
        local = self._input.owner
        start = listed = 0
        for item in items:
            if type(item) is not Operand:
                arguments.append(item)
                continue
            block, fetched, stored, paired = item
            incoming = outgoing = block
            if block.owner != local:
                incoming = outgoing = self._view(self._input, start, block)
                put_tag = self._input_tag
                elements = None
                if paired and self._output is not self._input:
                    outgoing = self._view(self._output, start, block)
                    put_tag = self._output_tag
                start += round_up(block.nbytes, LINE)
                if suits_a_list(block) and listed + len(block) <= len(self._elements):
                    elements = self._list(listed, len(block))
                    listed += len(block)
                    lists.append((elements, block.nbytes // len(block), block.stride))
                if fetched:
                    gets.extend(_commands(incoming, block, elements, self._input_tag))
                if stored:
                    puts.extend(_commands(outgoing, block, elements, put_tag))
            arguments.extend((incoming, outgoing) if paired else (incoming,))
        return Plan(self, bool(gets or puts), lists, gets, arguments, puts)

    def _view(self, buffer: Buffer, start: int, block: Buffer) -> Buffer:
        key = (buffer is self._input, start, block.shape, block.dtype)
        if (view := self._views.get(key)) is None:
            end = start + block.nbytes
            if end > buffer.nbytes:
                raise ProgramError(
                    f"{buffer.owner}: with {block.name}, a step needs {end} bytes, "
                    f"but a buffer of the stream holds {buffer.nbytes}"
                )
            view = self._views[key] = shaped_like(buffer[start:], block)
        return view

    def _list(self, start: int, length: int) -> Buffer:
        if (view := self._views.get((start, length))) is None:
            view = self._views[start, length] = self._elements[start : start + length]
        return view


def _commands(local: Buffer, remote: Buffer, elements: Buffer | None, tag: int) -> list[Command]:
    if elements is not None:
        return [(local, remote, elements, tag)]
    return [(*ends, None, tag) for ends in pieces(local, remote)]
