"""A tiled matrix product, C = A B, which shows what arithmetic intensity is worth.

A step fetches two tiles of order t and does 2 t^3 flops on them, so the flops for each byte grow with t.
Small tiles move the matrices many times, in short loops. Large ones leave too few tiles to share out evenly.
"""

from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray

from cellsim import InputError
from cellsim.chip import Chip, Run, Spe
from cellsim.kernels import Matrix, kernel
from cellsim.options import Option
from cellsim.runtime import Group, Stream, put_block, read

RESULT_TAG = 2


@kernel
def clear(c: Matrix) -> None:
    for i in range(len(c)):
        for j in range(len(c)):
            c[i, j] = 0.0


@kernel
def add_product(c: Matrix, a: Matrix, b: Matrix) -> None:
    for i in range(len(c)):
        for k in range(0, len(c), 4):  # four terms at a time, so that c is loaded and stored less often
            for j in range(len(c)):
                total = c[i, j] + a[i, k] * b[k, j] + a[i, k + 1] * b[k + 1, j]
                c[i, j] = total + a[i, k + 2] * b[k + 2, j] + a[i, k + 3] * b[k + 3, j]


def tiled(matrix: NDArray[Any], tile: int) -> NDArray[Any]:
    """A matrix padded with zeros to whole tiles, and laid out with one tile in each row."""
    padded = np.pad(matrix, (0, -len(matrix) % tile))
    count = len(padded) // tile
    return padded.reshape(count, tile, count, tile).swapaxes(1, 2).reshape(count * count, tile * tile)


def matmul(
    chip: Chip,
    spes: Annotated[int, Option("The number of SPEs.", least=1)] = 8,
    size: Annotated[int, Option("The order of the matrices.", least=1, most=8192)] = 256,
    tile: Annotated[
        int, Option("The order of a tile.", least=4, most=2048, multiple_of=4, tune=(16, 32, 64, 96))
    ] = 64,
    precision: Annotated[Literal["single", "double"], Option("The type of the elements.")] = "single",
) -> Run:
    """Multiply two square matrices, tile by tile."""
    group = Group(chip, spes)
    dtype = np.dtype(precision)
    tile_bytes = tile * tile * dtype.itemsize
    count = -(-size // tile)
    a, b, c = (chip.memory.alloc(name, (count * count, tile * tile), dtype) for name in "abc")
    # Small whole numbers make every result exact.
    a_values, b_values = np.random.default_rng(0).integers(-9, 10, (2, size, size), np.int8).astype(dtype)
    chip.write(a, tiled(a_values, tile))
    chip.write(b, tiled(b_values, tile))

    async def worker(spe: Spe) -> None:
        spe.link(clear, add_product, precision=dtype)
        if 5 * tile_bytes + 1024 > spe.free_bytes:
            raise InputError(f"--tile {tile} is too large: five tiles must fit the local store")
        local_c = spe.alloc("tile of c", (tile, tile), dtype)
        stream = Stream(spe, buffers=2, size=2 * tile_bytes + 128, list_length=0)
        tiles = (divmod(number, count) for number in group.share(spe, count * count))
        steps = (
            (read(a[i * count + k]), read(b[k * count + j]), c[i * count + j], k)
            for i, j in tiles
            for k in range(count)
        )
        async for local_a, local_b, remote_c, k in stream.over(steps):
            if k == 0:
                await spe.wait(RESULT_TAG)
                await spe.run(clear, local_c)
            await spe.run(add_product, local_c, local_a.reshape(tile, tile), local_b.reshape(tile, tile))
            if k == count - 1:
                await put_block(spe, local_c, remote_c, RESULT_TAG)
        await spe.wait(RESULT_TAG)

    run = group.run(worker)
    np.testing.assert_array_equal(chip.read(c), tiled(a_values @ b_values, tile))
    flops = 2 * size**3
    return run.with_metrics(gflops=flops / run.net_seconds / 1e9, flops_per_byte=flops / run.traffic.bytes)
