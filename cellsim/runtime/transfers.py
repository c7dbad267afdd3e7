"""Blocks of any size and stride, moved by as few DMA commands as the MFC's rules allow."""

from collections.abc import Iterator

import numpy as np

from cellsim.chip import Buffer, Spe
from cellsim.chip.buffer import byte_span, dense
from cellsim.chip.bus import packets
from cellsim.chip.dma.rules import LARGEST_DMA as LARGEST_DMA
from cellsim.chip.dma.rules import LONGEST_LIST
from cellsim.chip.sites import program_error
from cellsim.errors import ProgramError
from cellsim.kernels import IntMatrix, kernel

QUADWORD = 16
LINE = packets.LINE


def round_up(size: int, multiple: int) -> int:
    return -(-size // multiple) * multiple


def bytes_of(buffer: Buffer) -> Buffer:
    """A contiguous buffer as a vector of bytes."""
    return buffer.reshape(-1).view(np.uint8)


def shaped_like(room: Buffer, model: Buffer) -> Buffer:
    """The first bytes of `room`, with the type and shape of `model`."""
    if len(room.shape) == 1 and model.nbytes <= room.extent and not room.pointer % model.dtype.itemsize:
        return dense(room.allocation, room.pointer, model.dtype, model.shape)
    raise ProgramError(f"{room!r} has no room for {model!r}")


def is_one_command(local: Buffer, remote: Buffer) -> bool:
    """Whether two buffers are contiguous, and as many whole quadwords as one plain command can move."""
    if type(local) is not Buffer or type(remote) is not Buffer:
        return False
    return 0 < local.extent == remote.extent <= LARGEST_DMA and not local.extent % QUADWORD


def pieces(local: Buffer, remote: Buffer) -> Iterator[tuple[Buffer, Buffer]]:
    """Two blocks of one shape, cut into pairs that one plain command can move."""
    if local.extent < 0 or remote.extent < 0:
        for row in range(len(local)):
            yield from pieces(local[row], remote[row])
    elif local.nbytes > LARGEST_DMA:
        for start in range(0, local.nbytes, LARGEST_DMA):
            yield from pieces(byte_span(local, start, LARGEST_DMA), byte_span(remote, start, LARGEST_DMA))
    elif local.nbytes % QUADWORD and local.nbytes.bit_count() > 1:
        # The whole quadwords go first, and then the rest in pieces of 8, 4, 2 and 1 bytes.
        head = local.nbytes - (local.nbytes & -local.nbytes)
        yield from pieces(bytes_of(local)[:head], bytes_of(remote)[:head])
        yield bytes_of(local)[head:], bytes_of(remote)[head:]
    elif local.nbytes:
        yield local, remote


async def get_block(spe: Spe, local: Buffer, remote: Buffer, tag: int = 0) -> None:
    """Queue the gets that fill `local` from `remote`, a block of the same shape and of any size."""
    if is_one_command(local, remote):
        return await spe.get(local, remote, tag)
    _check_alike(spe, local, remote)
    for near, far in pieces(local, remote):
        await spe.get(near, far, tag)


async def put_block(spe: Spe, local: Buffer, remote: Buffer, tag: int = 0) -> None:
    """Queue the puts that fill `remote` from `local`, a block of the same shape and of any size."""
    if is_one_command(local, remote):
        return await spe.put(local, remote, tag)
    _check_alike(spe, local, remote)
    for near, far in pieces(local, remote):
        await spe.put(near, far, tag)


def _check_alike(spe: Spe, local: Buffer, remote: Buffer) -> None:
    if type(local) is not Buffer or type(remote) is not Buffer:
        raise program_error(spe.name, f"a copy is between two buffers, not {local!r:.60} and {remote!r:.60}")
    has_gaps = not (local.contiguous and remote.contiguous)
    if local.nbytes != remote.nbytes or (has_gaps and local.shape[:-1] != remote.shape[:-1]):
        raise program_error(spe.name, f"cannot copy between {local!r} and {remote!r}, which differ in shape")


def suits_a_list(block: Buffer) -> bool:
    """Whether `block` has gaps between its rows, and one DMA list could move it with an element a row."""
    return block.extent < 0 and len(block) <= LONGEST_LIST and block.nbytes <= len(block) * LARGEST_DMA


@kernel
def list_rows(elements: IntMatrix, row_bytes: int, stride: int) -> None:
    """Write the DMA list for rows of `row_bytes` that lie `stride` bytes apart."""
    for row in range(len(elements)):
        elements[row, 0] = row_bytes
        elements[row, 1] = row * stride
