"""The steps of a stream: which blocks each works on, and where in a buffer they go."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from cellsim.chip import Buffer
from cellsim.errors import ProgramError
from cellsim.runtime.transfers import LINE, is_one_command, pieces, round_up, shaped_like, suits_a_list


class Operand(NamedTuple):
    """A block that a step works on, and the directions in which it is transferred."""

    block: Buffer
    fetched: bool
    stored: bool
    paired: bool
    """Whether the step is given an input and an output for it."""


_new = tuple.__new__
"""Makes a named tuple in half the time that its class takes."""


def read(block: Buffer) -> Operand:
    """A block that is fetched before its step."""
    return _new(Operand, (block, True, False, False))


def write(block: Buffer) -> Operand:
    """A block that its step fills, and that is stored afterwards."""
    return _new(Operand, (block, False, True, False))


def update(block: Buffer) -> Operand:
    """A block that is fetched, changed in place, and stored."""
    return _new(Operand, (block, True, True, False))


def transform(block: Buffer) -> Operand:
    """Like `update`, but the step is given an input and an output. They differ only with four buffers."""
    return _new(Operand, (block, True, True, True))


Command = tuple[Buffer, Buffer, Buffer | None, int]
"""One DMA: the local end, the remote end, the list if it has one, and the tag."""
RowList = tuple[Buffer, int, int]
"""A DMA list to write: its elements, the bytes of a row, and the stride."""


@dataclass(slots=True)
class Plan:
    """What a step does in one slot."""

    slot: Slot
    transfers: bool
    lists: list[RowList]
    gets: list[Command]
    arguments: Any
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


class _Place(NamedTuple):
    """Where a block goes in a slot, and how it is moved."""

    incoming: Buffer
    outgoing: Buffer
    put_tag: int
    row_list: RowList | None
    is_single: bool
    """Whether it is known that one command moves the block."""
    end: tuple[int, int]
    """The bytes and the list elements that are taken up to and including the block."""


class Slot:
    """The room for one step: a buffer and its tag, or with four buffers an input and an output."""

    def __init__(self, source: tuple[Buffer, int], target: tuple[Buffer, int], elements: Buffer) -> None:
        self._input, self._input_tag = source
        self._output, self._output_tag = target
        self.tags = tuple({self._input_tag, self._output_tag})
        self._elements = elements
        self._places: dict[Hashable, _Place] = {}
        self._lists: dict[tuple[int, int], Buffer] = {}
        self.lists: list[RowList] = []
        """The DMA lists that the slot's list elements hold at present."""

    def holds(self, lists: list[RowList]) -> bool:
        """Whether each of these lists is already written, if only as the start of a longer one."""
        if lists == self.lists:
            return True
        if len(lists) > len(self.lists):
            return False
        for new, old in zip(lists, self.lists, strict=False):
            if new[0].pointer != old[0].pointer or new[0].nbytes > old[0].nbytes or new[1:] != old[1:]:
                return False
        return True

    def plan(self, step: Step | Sequence[object]) -> Plan:
        """What a step does in this slot."""
        if isinstance(step, Step):
            return step.plans.get(self) or step.plans.setdefault(self, self.lay_out(step.items))
        if isinstance(step, Operand):
            raise ProgramError(
                f"{self._input.owner}: a step is a tuple or list of operands, even of only one"
            )
        return self.lay_out(step)

    def lay_out(self, items: Sequence[object]) -> Plan:
        """Lay the operands that are not local one after another, each starting on a 128-byte line."""
        lists: list[RowList] = []
        gets: list[Command] = []
        puts: list[Command] = []
        arguments: list[Any] = []
        local = self._input.allocation.owner
        taken = (0, 0)
        for item in items:
            if type(item) is not Operand:
                arguments.append(item)
                continue
            block, fetched, stored, paired = item
            if block.allocation.owner == local:
                arguments += (block, block) if paired else (block,)
                continue
            key = (taken, paired, block.shape, block.stride, block.dtype)
            place = self._places.get(key) or self._places.setdefault(key, self._place(item, *taken))
            incoming, outgoing, put_tag, row_list, is_single, taken = place
            arguments += (incoming, outgoing) if paired else (incoming,)
            elements = None
            if row_list:
                lists.append(row_list)
                elements = row_list[0]
            if fetched and is_single:
                gets.append((incoming, block, elements, self._input_tag))
            elif fetched:
                gets += [(*ends, None, self._input_tag) for ends in pieces(incoming, block)]
            if stored and is_single:
                puts.append((outgoing, block, elements, put_tag))
            elif stored:
                puts += [(*ends, None, put_tag) for ends in pieces(outgoing, block)]
        return Plan(self, bool(gets or puts), lists, gets, arguments, puts)

    def _place(self, operand: Operand, start: int, listed: int) -> _Place:
        """The place of an operand that comes after `start` bytes and `listed` list elements."""
        block = operand.block
        end = start + block.nbytes
        if end > self._input.nbytes:
            raise ProgramError(
                f"{self._input.owner}: with {block.name}, a step needs {end} bytes, "
                f"but a buffer of the stream holds {self._input.nbytes}"
            )
        incoming = outgoing = shaped_like(self._input[start:], block)
        put_tag = self._input_tag
        if operand.paired and self._output is not self._input:
            outgoing = shaped_like(self._output[start:], block)
            put_tag = self._output_tag
        row_list = None
        if suits_a_list(block) and listed + len(block) <= len(self._elements):
            # Equal lists must be one object, by which the stream knows that it need not write them again.
            elements = self._lists.setdefault((listed, len(block)), self._elements[listed:][: len(block)])
            row_list = (elements, block.nbytes // len(block), block.stride)
            listed += len(block)
        is_single = row_list is not None or is_one_command(incoming, block)
        return _Place(incoming, outgoing, put_tag, row_list, is_single, (round_up(end, LINE), listed))
