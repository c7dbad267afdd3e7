"""Jacobi sweeps of a five-point stencil, which show the price of exchanging halos.

The grid is cut into bands of rows. An SPE fetches a band with a halo of h rows on each side, sweeps it h
times, stores it, and meets the others at a barrier. A deeper halo means fewer exchanges through main memory,
but each SPE then repeats some of its neighbours' arithmetic.
"""

from typing import Annotated, Literal

import numpy as np

from cellsim import InputError
from cellsim.chip import Buffer, Chip, Run, Spe
from cellsim.kernels import Vector, kernel, simd
from cellsim.options import Option
from cellsim.runtime import Group, get_block, put_block


@kernel
def sideways(before: simd.Floats, here: simd.Floats, after: simd.Floats) -> tuple[simd.Floats, simd.Floats]:
    """The left and the right neighbour of each point in the middle one of three vectors."""
    if simd.lanes(here) == 4:
        return simd.shuffle(before, here, 3, 4, 5, 6), simd.shuffle(here, after, 1, 2, 3, 4)
    return simd.shuffle(before, here, 1, 2), simd.shuffle(here, after, 1, 2)


@kernel
def sweep(new: Vector, old: Vector, width: int, size: int) -> None:
    """Give each inner point the mean of its four neighbours, and keep the outer points.

    The rows, each of `width` points, are swept as one long vector, and their ends are put right afterwards.
    """
    lanes = simd.lanes(old)
    last = len(old) - width
    for j in range(0, width, lanes):
        simd.store(new, j, simd.load(old, j))
        simd.store(new, last + j, simd.load(old, last + j))
    for j in range(width, last, lanes):
        left, right = sideways(simd.load(old, j - lanes), simd.load(old, j), simd.load(old, j + lanes))
        simd.store(new, j, 0.25 * (simd.load(old, j - width) + simd.load(old, j + width) + left + right))
    for j in range(width, last, width):
        new[j] = old[j]
        new[j + size - 1] = old[j + size - 1]


async def advance(spe: Spe, target: Buffer, source: Buffer, band: slice, sweeps: int, size: int) -> int:
    """Take the rows `band` through some sweeps, from one grid to the other. Count the rows swept."""
    top = max(band.start - sweeps, 0)
    window = source[top : band.stop + sweeps]
    old = spe.alloc("band", window.shape, window.dtype)
    new = spe.alloc("band", window.shape, window.dtype)
    await get_block(spe, old, window)
    await spe.wait(0)
    swept = 0
    for depth in range(sweeps, 0, -1):  # each sweep uses up one row of each halo
        rows = slice(max(band.start - depth - top, 0), band.stop + depth - top)
        await spe.run(sweep, new[rows].reshape(-1), old[rows].reshape(-1), window.shape[1], size)
        swept += max(len(old[rows]) - 2, 0)
        old, new = new, old
    await put_block(spe, old[band.start - top : band.stop - top], target[band])
    await spe.wait(0)
    spe.free(old)
    spe.free(new)
    return swept


def stencil(
    chip: Chip,
    spes: Annotated[int, Option("The number of SPEs.", least=1)] = 8,
    size: Annotated[int, Option("The points on a side of the grid.", least=3, most=8192)] = 256,
    sweeps: Annotated[int, Option("The number of sweeps.", least=1)] = 24,
    halo: Annotated[int, Option("The rows of a halo.", least=1, tune=(1, 2, 4, 8, 12))] = 2,
    precision: Annotated[Literal["single", "double"], Option("The type of the points.")] = "single",
) -> Run:
    """Relax a square grid whose edges are fixed."""
    group = Group(chip, spes)
    dtype = np.dtype(precision)
    width = size + -size % 4  # DMA needs each row to start on a quadword
    grids = [chip.memory.alloc(f"grid {number}", (size, width), dtype) for number in range(2)]
    values = np.random.default_rng(0).random((size, size)).astype(dtype)
    chip.write(grids[0][:, :size], values)
    rounds = [min(halo, sweeps - done) for done in range(0, sweeps, halo)]

    async def worker(spe: Spe) -> int:
        spe.link(sweep, precision=dtype)
        room = (spe.free_bytes - 256) // (2 * width * dtype.itemsize)
        height = size if room >= size else room - 2 * rounds[0]
        if height < 1:
            raise InputError(f"a band of --size {size} with --halo {halo} does not fit the local store")
        share = group.share(spe, size)
        source, target = grids
        swept = 0
        for round_sweeps in rounds:
            for start in share[::height]:
                band = slice(start, min(start + height, share.stop))
                swept += await advance(spe, target, source, band, round_sweeps, size)
            await group.barrier(spe)
            source, target = target, source
        return swept

    run = group.run(worker)
    for _ in range(sweeps):
        values[1:-1, 1:-1] = 0.25 * (
            values[:-2, 1:-1] + values[2:, 1:-1] + values[1:-1, :-2] + values[1:-1, 2:]
        )
    tolerance = 4 * sweeps * float(np.finfo(dtype).eps)
    np.testing.assert_allclose(chip.read(grids[len(rounds) % 2][:, :size]), values, rtol=0, atol=tolerance)
    flops = 4 * sweeps * (size - 2) ** 2
    return run.with_metrics(
        gflops=flops / run.net_seconds / 1e9,
        exchanges=len(rounds),
        repeated_work=sum(run.result.values()) / (sweeps * (size - 2)) - 1,
    )
