"""Blocks of any size and stride, moved by as few DMA commands as the MFC's rules allow."""

from collections.abc import Iterator

import numpy as np

from cellsim.chip import Buffer, Spe
from cellsim.chip.bus import packets
from cellsim.chip.dma.rules import LARGEST_DMA as LARGEST_DMA
from cellsim.chip.dma.rules import LONGEST_LIST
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
    return room[: model.nbytes].view(model.dtype).reshape(model.shape)


def pieces(local: Buffer, remote: Buffer) -> Iterator[tuple[Buffer, Buffer]]:
    """Two blocks of one shape, cut into pairs that one plain command can move."""
    if not (local.contiguous and remote.contiguous):
        for row in range(len(local)):
            yield from pieces(local[row], remote[row])
    elif local.nbytes > LARGEST_DMA:
        local = bytes_of(local)
        remote = bytes_of(remote)
        for start in range(0, local.nbytes, LARGEST_DMA):
            span = slice(start, start + LARGEST_DMA)
            yield local[span], remote[span]
    elif local.nbytes:
        yield local, remote


async def get_block(spe: Spe, local: Buffer, remote: Buffer, tag: int) -> None:
    """Queue the gets that fill `local` from `remote`."""
    for ends in pieces(local, remote):
        await spe.get(*ends, tag)


async def put_block(spe: Spe, local: Buffer, remote: Buffer, tag: int) -> None:
    """Queue the puts that fill `remote` from `local`."""
    for ends in pieces(local, remote):
        await spe.put(*ends, tag)


def suits_a_list(block: Buffer) -> bool:
    """Whether `block` has gaps between its rows, and one DMA list could move it with an element a row."""
    return not block.contiguous and len(block) <= LONGEST_LIST and block.nbytes <= len(block) * LARGEST_DMA


@kernel
def list_rows(elements: IntMatrix, row_bytes: int, stride: int) -> None:
    """Write the DMA list for rows of `row_bytes` that lie `stride` bytes apart."""
    for row in range(len(elements)):
        elements[row, 0] = row_bytes
        elements[row, 1] = row * stride
