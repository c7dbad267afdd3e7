"""A tiled matrix product, C = A B, which shows what arithmetic intensity and a tuned kernel are worth.

The SPEs fetch two tiles of order t at a time and do 2 t^3 flops on them, so the flops for each byte grow with
t. Small tiles move the matrices many times, in short loops. Large ones leave too few tiles to share out
evenly.

The kernel that multiplies two tiles comes in five steps, from the textbook's loop to nearly the SPU's peak.
"""

import functools
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray

from cellsim import InputError
from cellsim.chip import Chip, Run, Spe
from cellsim.kernels import Kernel, Matrix, Vector, kernel, simd
from cellsim.options import Option
from cellsim.runtime import Group, Stream, put_block, read

Step = Literal["naive", "simd", "registers", "unrolled", "tuned"]

RESULT_TAG = 2
ROWS = 4
MOST_VECTORS = 4
"""A kernel keeps a block of C in registers, of so many rows and at most so many vectors."""


@kernel(unroll=16)
def clear(c: Vector) -> None:
    for j in range(len(c)):
        c[j] = 0.0


@kernel
def naive_product(c: Matrix, a: Matrix, b: Matrix) -> None:
    """An inner product for each element. It walks down a column of b, and each sum waits for the last."""
    for i in range(len(c)):
        for j in range(len(c)):
            total = c[i, j]
            for k in range(len(c)):
                total += a[i, k] * b[k, j]
            c[i, j] = total


@kernel
def simd_product(c: Matrix, a: Matrix, b: Matrix) -> None:
    """The inner loop walks along rows, so it is vectorised. Each multiply-add has two loads and a store."""
    for i in range(len(c)):
        for k in range(len(c)):
            for j in range(len(c)):
                c[i, j] += a[i, k] * b[k, j]


@kernel
def add_products(
    sums: simd.Local[simd.Floats], a: Vector, b: Vector, i: int, j: int, k: int, order: int
) -> None:
    """To the block of sums at (i, j), add the products of one vector of each row of a, from column k on."""
    lanes = simd.lanes(a)
    for lane in range(lanes):
        factors = simd.local(ROWS, 0.0)
        for row in range(ROWS):
            factors[row] = simd.extract(simd.load(a, (i + row) * order + k), lane)
        for v in range(sums.shape[1]):
            part_of_b = simd.load(b, (k + lane) * order + j + v * lanes)
            for row in range(ROWS):
                sums[row, v] += factors[row] * part_of_b


@functools.cache
def register_product(order: int, vectors: int, is_unrolled: bool) -> Kernel:
    """The kernel for tiles of one order that keeps a block of `ROWS` by `vectors` vectors of c in registers.

    The order is a constant, so a load finds its row by a displacement, and needs no pointer of its own.
    """

    @kernel(unroll=1, pipeline=False)
    def product(c: Vector, a: Vector, b: Vector) -> None:
        lanes = simd.lanes(c)
        for j in range(0, order, vectors * lanes):
            for i in range(0, order, ROWS):
                sums = simd.local((ROWS, vectors), simd.splat(0.0))
                for row in range(ROWS):
                    for v in range(vectors):
                        sums[row, v] = simd.load(c, (i + row) * order + j + v * lanes)
                if is_unrolled:
                    for k in simd.unrolled(range(0, order, lanes)):
                        add_products(sums, a, b, i, j, k, order)
                else:
                    for column in range(0, order, lanes):
                        add_products(sums, a, b, i, j, column, order)
                for row in range(ROWS):
                    for v in range(vectors):
                        simd.store(c, (i + row) * order + j + v * lanes, sums[row, v])

    return product


def product_kernel(step: Step, order: int = 64, precision: str = "single") -> Kernel:
    """The kernel of a step, for tiles of this order."""
    if step in ("naive", "simd"):
        return naive_product if step == "naive" else simd_product
    across = order * np.dtype(precision).itemsize // 16
    vectors = max(count for count in range(1, MOST_VECTORS + 1) if across % count == 0)
    return register_product(order, vectors, step != "registers").with_options(pipeline=step == "tuned")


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
    step: Annotated[Step, Option("How far the kernel that multiplies two tiles is tuned.")] = "tuned",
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

    product = product_kernel(step, tile, precision)
    shape = (tile, tile) if step in ("naive", "simd") else (tile * tile,)

    async def worker(spe: Spe) -> None:
        room = 5 * tile_bytes + 1024
        if room <= spe.free_bytes:
            spe.link(clear, product, precision=dtype)
        if room > spe.free_bytes:
            raise InputError(
                f"--tile {tile} is too large: five tiles and the kernel must fit the local store"
            )
        local_c = spe.alloc("tile of c", tile * tile, dtype)
        stream = Stream(spe, buffers=2, size=2 * tile_bytes + 128, list_length=0)
        tiles = (divmod(number, count) for number in group.share(spe, count * count))
        pairs = (
            (read(a[i * count + k]), read(b[k * count + j]), c[i * count + j], k)
            for i, j in tiles
            for k in range(count)
        )
        async for local_a, local_b, remote_c, k in stream.over(pairs):
            if k == 0:
                await spe.wait(RESULT_TAG)
                await spe.run(clear, local_c)
            await spe.run(product, *(each.reshape(shape) for each in (local_c, local_a, local_b)))
            if k == count - 1:
                await put_block(spe, local_c, remote_c, RESULT_TAG)
        await spe.wait(RESULT_TAG)

    run = group.run(worker)
    np.testing.assert_array_equal(chip.read(c), tiled(a_values @ b_values, tile))
    flops = 2 * size**3
    return run.with_metrics(gflops=flops / run.net_seconds / 1e9, flops_per_byte=flops / run.traffic.bytes)
