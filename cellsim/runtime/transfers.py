"""Blocks of any size and stride, moved by as few DMA commands as the MFC's rules allow."""

from collections.abc import Iterator

import numpy as np

from cellsim.chip import Buffer, Spe
from cellsim.kernels import IntMatrix, kernel

QUADWORD = 16
LINE = 128
LARGEST_DMA = 16384
LONGEST_LIST = 2048


def round_up(size: int, multiple: int) -> int:
    return -(-size // multiple) * multiple


def pieces(local: Buffer, remote: Buffer) -> Iterator[tuple[Buffer, Buffer]]:
    """Two blocks of one shape, cut into pairs that one plain command can move."""
    if not (local.contiguous and remote.contiguous):
        for row in range(len(local)):
            yield from pieces(local[row], remote[row])
    elif local.nbytes > LARGEST_DMA:
        near, far = local.view(np.uint8).reshape(-1), remote.view(np.uint8).reshape(-1)
        for start in range(0, len(near), LARGEST_DMA):
            yield near[start : start + LARGEST_DMA], far[start : start + LARGEST_DMA]
    elif local.nbytes:
        yield local, remote


async def get_block(spe: Spe, local: Buffer, remote: Buffer, tag: int) -> None:
    """Queue the gets that fill `local` from `remote`."""
    for near, far in pieces(local, remote):
        await spe.get(near, far, tag)


async def put_block(spe: Spe, local: Buffer, remote: Buffer, tag: int) -> None:
    """Queue the puts that fill `remote` from `local`."""
    for near, far in pieces(local, remote):
        await spe.put(near, far, tag)


def suits_a_list(block: Buffer) -> bool:
    """Whether `block` has gaps between its rows, and one DMA list could move it with an element a row."""
    return not block.contiguous and len(block) <= LONGEST_LIST and block.nbytes <= len(block) * LARGEST_DMA


@kernel
def list_rows(elements: IntMatrix, row_bytes: int, stride: int) -> None:
    """Write the DMA list for rows of `row_bytes` that lie `stride` bytes apart."""
    for row in range(len(elements)):
        elements[row, 0] = row_bytes
        elements[row, 1] = row * stride
