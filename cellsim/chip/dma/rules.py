"""Which DMA commands the hardware accepts, and how a list becomes pieces."""

from __future__ import annotations

import operator
from typing import Any

import numpy as np

from cellsim.chip.buffer import DESCRIPTOR, Buffer, Space
from cellsim.chip.bus.packets import LINE, PIECE
from cellsim.chip.sites import program_error
from cellsim.errors import ProgramError
from cellsim.native.functions import Record, array_at, compiled, inner, layout

LARGEST_DMA = 16384
LONGEST_LIST = 2048
STALL = -(1 << 31)
"""Add this to the size of a list element to make the list stall after it."""

RULES = (
    "",
    f"a transfer moves at most {LARGEST_DMA} bytes",
    "the size must be 0, 1, 2, 4, 8 or a multiple of 16",
    "both addresses must agree in their low 4 bits",
    "both addresses must be multiples of the size, or of 16 for a larger size",
    "an element must lie inside the remote buffer's allocation",
    "the elements must fit the local buffer, each taking a multiple of 16 bytes",
)
"""The rules of size and alignment, by the number that `broken_rule` or `unroll` returns."""
_OUTSIDE_REMOTE = 5
_OUTSIDE_LOCAL = 6


class DmaError(ProgramError):
    """A DMA command that the hardware would refuse."""


def broken_rule(size: int, local: int, remote: int) -> int:
    """The number of the first rule of size and alignment that a transfer breaks, or 0."""
    if size > LARGEST_DMA:
        return 1
    if size & 15 and (size > 16 or size & (size - 1)):
        return 2
    if (local ^ remote) & 15:
        return 3
    return 4 if size and local & (min(size, 16) - 1) else 0


rule_broken_by = inner(broken_rule)
"""The same, for compiled code."""


SECTION = layout("local_offset done count size stalls")
"""A list's progress: its offset in the local buffer, the elements done, and then the number of pieces and
bytes in its last section. A section ends with the list, or at an element that stalls."""


@compiled
def unroll_list(
    state: int, elements: int, length: int, pieces: int, room: int, descriptor: int, remote: int
) -> int:
    """`unroll`, for Python."""
    return unroll(array_at(state, 1, SECTION)[0], elements, length, pieces, room, descriptor, remote)


@inner
def unroll(
    section: Record, elements: int, length: int, pieces: int, room: int, descriptor: int, remote: int
) -> int:
    """Turn a list's next elements into pieces, up to one that stalls. Return the rule that one breaks, or 0.

    The local buffer has `room` bytes. Offsets count from `remote`, a host address inside `descriptor`.
    """
    table = array_at(elements, (length, 2), np.int32)
    allocation = array_at(descriptor, 1, DESCRIPTOR)[0]
    lowest = allocation.pointer - remote
    section.count = section.size = section.stalls = 0
    while section.done < length and not section.stalls:
        size = table[section.done, 0] & 0x7FFFFFFF
        remote_offset = table[section.done, 1]
        if size:
            local_offset = section.local_offset + ((remote + remote_offset) & 15)
            rule = rule_broken_by(size, local_offset, remote + remote_offset)
            if rule:
                return rule
            if remote_offset < lowest or remote_offset + size > lowest + allocation.size:
                return _OUTSIDE_REMOTE
            if local_offset + size > room:
                return _OUTSIDE_LOCAL
            piece = array_at(pieces, length, PIECE)[section.count]
            piece.local_offset = local_offset
            piece.remote_offset = remote_offset
            piece.size = size
            section.local_offset += (size + 15) & -16
            section.count += 1
            section.size += size
        section.done += 1
        section.stalls = table[section.done - 1, 0] < 0 and section.done < length
    return 0


def misplaced(buffer: object, space: Space, anywhere: bool = False) -> str:
    """Why `buffer` is not a live buffer of `space`, or `anywhere` on its chip; empty if it is one."""
    if not isinstance(buffer, Buffer):
        return f"a Buffer is needed, not {type(buffer).__name__}"
    home = buffer.allocation.space
    if home is None:
        return freed(buffer)
    if home.chip is not space.chip:
        return f"buffer {buffer.name!r} belongs to another chip"
    if home is not space and not anywhere:
        return f"buffer {buffer.name!r} is in {home.owner}, not in {space.owner}"
    return ""


def freed(*buffers: Buffer) -> str:
    """Which of `buffers` has been freed; empty if none has."""
    return next((f"buffer {each.name!r} has been freed" for each in buffers if not each.allocation.space), "")


def illegal_command(unit: str, operation: str, local: object, remote: object, rule: str) -> ProgramError:
    """The error for a command that breaks `rule`."""
    ends = (
        f"{end.name!r} ({end.nbytes} bytes at {end.owner}:{end.address:#x})"
        if isinstance(end, Buffer)
        else "?"
        for end in (local, remote)
    )
    return program_error(unit, f"illegal {operation} between {' and '.join(ends)}: {rule}", DmaError)


def check_transfer(unit: str, operation: str, space: Space, local: Buffer, remote: Buffer) -> None:
    """Refuse a get or put that the MFC of the local store `space` would not carry out."""
    rule = misplaced(local, space) or misplaced(remote, space, anywhere=True)
    if not rule and not (local.contiguous and remote.contiguous):
        rule = "both ends must be contiguous; move a part of several rows with a list"
    if not rule and local.nbytes != remote.nbytes:
        rule = "both ends must have the same size"
    if rule := rule or RULES[broken_rule(local.nbytes, local.pointer, remote.pointer)]:
        raise illegal_command(unit, operation, local, remote, rule)


def check_list(
    unit: str, operation: str, space: Space, local: Buffer, remote: Buffer, elements: Buffer
) -> None:
    """Refuse a list command that is wrong whatever its elements say."""
    rule = misplaced(local, space) or misplaced(remote, space, anywhere=True) or misplaced(elements, space)
    if rule:
        raise illegal_command(unit, operation, local, remote, rule)
    if not local.contiguous or local.pointer & 15:
        rule = "the local buffer must be contiguous and start on a multiple of 16"
    elif elements.dtype != np.int32 or elements.shape[1:] != (2,) or not elements.contiguous:
        rule = "the list must be a contiguous int32 matrix with rows of (size, offset)"
    elif elements.pointer & 7:
        rule = "the list must start on a multiple of 8"
    elif len(elements) > LONGEST_LIST:
        rule = f"a list has at most {LONGEST_LIST} elements, not {len(elements)}"
    if rule:
        raise illegal_command(unit, operation, local, remote, rule)


def check_atomic(unit: str, operation: str, space: Space, memory: Space, local: Buffer, line: Buffer) -> None:
    """Refuse an atomic command that does not move one line of a volatile buffer in main memory."""
    rule = misplaced(local, space) or misplaced(line, memory)
    if not rule and any(end.extent != LINE or end.pointer % LINE for end in (local, line)):
        rule = f"both ends must be one whole {LINE}-byte line"
    if not rule and not line.allocation.volatile:
        rule = "the line must be in a buffer allocated with volatile=True"
    if rule:
        raise illegal_command(unit, operation, local, line, rule)


def whole_number(unit: str, what: str, given: Any, limit: int) -> int:
    """Return `given` as a Python integer, or raise an error unless 0 <= `given` < `limit`."""
    try:
        if 0 <= (number := operator.index(given)) < limit:
            return number
    except TypeError:
        pass
    raise program_error(unit, f"{what} must be a whole number from 0 to {limit - 1}, not {given!r}")
