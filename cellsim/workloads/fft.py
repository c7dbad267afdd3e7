"""A complex FFT by the four-step method, which shows what the layout of data is worth.

The points are taken as a matrix. The first pass transforms its columns, multiplies by twiddle factors and
transposes. The second pass transforms the columns again, which leaves the result in natural order.

An SPE fetches a strip of columns, with one element of a DMA list for each row. Memory moves whole lines of
128 bytes, so a narrow strip wastes most of what it moves. With real and imaginary parts in `split` planes,
the rows of a strip are half as long as with the parts `interleaved`, as C and NumPy keep them.

In the local store, each lane of a vector belongs to another column. A row of the work area holds one such
group of columns, as a vector of real parts and a vector of imaginary parts for each point.
"""

from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray

from cellsim import InputError
from cellsim.chip import Buffer, Chip, Run, Spe
from cellsim.kernels import IntVector, Matrix, Vector, kernel, simd
from cellsim.kernels.simd import Floats
from cellsim.options import Option
from cellsim.runtime import Group, Stream, get_block, read, write


@kernel
def interleave(u: Floats, v: Floats) -> tuple[Floats, Floats]:
    if simd.lanes(u) == 4:
        return simd.shuffle(u, v, 0, 4, 1, 5), simd.shuffle(u, v, 2, 6, 3, 7)
    return simd.shuffle(u, v, 0, 2), simd.shuffle(u, v, 1, 3)


@kernel
def separate(u: Floats, v: Floats) -> tuple[Floats, Floats]:
    if simd.lanes(u) == 4:
        return simd.shuffle(u, v, 0, 2, 4, 6), simd.shuffle(u, v, 1, 3, 5, 7)
    return interleave(u, v)


@kernel
def load_pair(row: Vector, k: int) -> tuple[Floats, Floats]:
    lanes = simd.lanes(row)
    return simd.load(row, 2 * lanes * k), simd.load(row, 2 * lanes * k + lanes)


@kernel
def store_pair(row: Vector, k: int, first: Floats, second: Floats) -> None:
    lanes = simd.lanes(row)
    simd.store(row, 2 * lanes * k, first)
    simd.store(row, 2 * lanes * k + lanes, second)


@kernel(unroll=2)
def load_strip(work: Matrix, strip: Matrix, is_split: bool) -> None:
    """Rearrange a strip for the work area. A split strip has all its real rows first."""
    lanes = simd.lanes(work)
    count = work.shape[1] // (2 * lanes)
    for group, points in enumerate(work):
        if is_split:
            for k in range(count):
                re = simd.load(strip[k], group * lanes)
                im = simd.load(strip[count + k], group * lanes)
                store_pair(points, k, re, im)
        else:
            for k in range(count):
                low, high = load_pair(strip[k], group)
                re, im = separate(low, high)
                store_pair(points, k, re, im)


@kernel(unroll=2)
def butterflies(new: Matrix, old: Matrix, roots: Vector, stage: int) -> None:
    """One stage of Pease's radix-2 transform. After the last, the points are in bit-reversed order."""
    lanes = simd.lanes(old)
    half = len(roots) // lanes
    for group in range(len(old)):
        for k in range(half):
            root = simd.load(roots, (k & -1 << stage) * lanes)
            cos = simd.extract(root, 0)
            sin = simd.extract(root, 1)
            a_re, a_im = load_pair(old[group], k)
            b_re, b_im = load_pair(old[group], k + half)
            re = a_re - b_re
            im = a_im - b_im
            store_pair(new[group], 2 * k, a_re + b_re, a_im + b_im)
            store_pair(new[group], 2 * k + 1, re * cos - im * sin, re * sin + im * cos)


@kernel
def transpose(square: simd.Local[Floats]) -> None:
    """Transpose as many vectors as they have lanes."""
    if len(square) == 4:
        square[0], square[2] = interleave(square[0], square[2])
        square[1], square[3] = interleave(square[1], square[3])
        square[2], square[3] = interleave(square[2], square[3])
    square[0], square[1] = interleave(square[0], square[1])


@kernel(unroll=1)
def twiddle_and_transpose(rows: Matrix, work: Matrix, twiddles: Matrix, order: IntVector) -> None:
    """Write each column of the work area, times its twiddle factors, as a row of interleaved parts."""
    lanes = simd.lanes(work)
    for group in range(len(work)):
        for block in range(len(order) // lanes):
            real = simd.local(lanes, simd.splat(0.0))
            imaginary = simd.local(lanes, simd.splat(0.0))
            for n in range(lanes):
                re, im = load_pair(work[group], order[block * lanes + n])
                cos, sin = load_pair(twiddles[group], block * lanes + n)
                real[n] = re * cos - im * sin
                imaginary[n] = re * sin + im * cos
            transpose(real)
            transpose(imaginary)
            for n in range(lanes):
                low, high = interleave(real[n], imaginary[n])
                store_pair(rows[group * lanes + n], block, low, high)


@kernel(unroll=2)
def store_strip(strip: Matrix, work: Matrix, order: IntVector, is_split: bool) -> None:
    """The reverse of `load_strip`, which also puts the points in their natural order."""
    lanes = simd.lanes(work)
    for group, points in enumerate(work):
        if is_split:
            for k, source in enumerate(order):
                re, im = load_pair(points, source)
                simd.store(strip[k], group * lanes, re)
                simd.store(strip[len(order) + k], group * lanes, im)
        else:
            for k, source in enumerate(order):
                re, im = load_pair(points, source)
                low, high = interleave(re, im)
                store_pair(strip[k], group, low, high)


async def transform(spe: Spe, areas: list[Buffer], strip: Buffer, is_split: bool, roots: Buffer) -> Buffer:
    """Transform the columns of a strip between two work areas, and return the one that holds the result."""
    count = 2 * len(roots)
    lanes = roots.shape[1]
    size = strip.nbytes // strip.dtype.itemsize
    old, new = (area[:size].reshape(-1, 2 * lanes * count) for area in areas)
    await spe.run(load_strip, old, strip, is_split)
    for stage in range(count.bit_length() - 1):
        await spe.run(butterflies, new, old, roots.reshape(-1), stage)
        old, new = new, old
    return old


def bit_reversal(count: int) -> NDArray[Any]:
    return np.arange(count).reshape([2] * (count.bit_length() - 1)).T.ravel()


def roots_of_unity(count: int, lanes: int) -> NDArray[Any]:
    """The first half of the roots, each as a vector that begins with its cosine and its sine."""
    roots = np.exp(-2j * np.pi * np.arange(count // 2)[:, None] / count)
    return np.pad(roots.view(float), ((0, 0), (0, lanes - 2)))


def twiddle_factors(rows: int, columns: int, lanes: int) -> NDArray[Any]:
    """The factor for each point, laid out as the work area is."""
    factors = np.exp(-2j * np.pi * np.outer(range(columns), range(rows)) / (rows * columns))
    return factors.view(float).reshape(-1, lanes, 2 * rows).swapaxes(1, 2).reshape(columns // lanes, -1)


def fft(
    chip: Chip,
    spes: Annotated[int, Option("The number of SPEs.", least=1)] = 8,
    size: Annotated[int, Option("The number of points, a power of 2.", least=16, most=1 << 22)] = 1 << 14,
    layout: Annotated[
        Literal["interleaved", "split"],
        Option("Where the real and imaginary parts lie.", tune=("interleaved", "split")),
    ] = "interleaved",
    precision: Annotated[Literal["single", "double"], Option("The type of each part.")] = "single",
) -> Run:
    """Compute the discrete Fourier transform of complex points."""
    if size.bit_count() != 1:
        raise InputError(f"--size must be a power of 2, such as {1 << size.bit_length()}, not {size}")
    group = Group(chip, spes)
    dtype = np.dtype(precision)
    lanes = 16 // dtype.itemsize
    rows = 1 << (size.bit_length() - 1) // 2
    columns = size // rows
    is_split = layout == "split"
    step = 1 if is_split else 2  # from one real part to the next

    def in_memory(name: str, values: NDArray[Any]) -> Buffer:
        buffer = chip.memory.alloc(name, values.shape, np.int32 if values.dtype.kind == "i" else dtype)
        chip.write(buffer, values)
        return buffer

    def laid_out(points: NDArray[Any]) -> NDArray[Any]:
        return np.vstack([points.real, points.imag]) if is_split else points.view(float)

    points = np.random.default_rng(0).normal(size=(rows, 2 * columns)).view(complex)
    x = in_memory("x", laid_out(points))
    y = in_memory("y", laid_out(np.zeros((columns, rows), complex)))
    halfway = chip.memory.alloc("halfway", (columns, 2 * rows), dtype)
    twiddles = in_memory("twiddles", twiddle_factors(rows, columns, lanes))
    tables = [
        *(in_memory("roots", roots_of_unity(count, lanes)) for count in (rows, columns)),
        *(in_memory("order", bit_reversal(count)) for count in (rows, columns)),
    ]

    async def worker(spe: Spe) -> None:
        spe.link(load_strip, butterflies, twiddle_and_transpose, store_strip, precision=dtype)
        list_length = 3 * columns if is_split else 2 * columns
        # The bytes that one column takes in a buffer of the stream, and in the two work areas.
        in_buffer = 2 * dtype.itemsize * max(3 * rows, 2 * columns)
        in_areas = 4 * dtype.itemsize * columns
        line = 128 // (2 * dtype.itemsize)
        for buffers in (2, 1):  # A strip as wide as a line is worth more than a second buffer.
            fixed = sum(table.nbytes + 128 for table in tables) + buffers * (8 * list_length + 1024)
            widest = (spe.free_bytes - fixed) // (buffers * in_buffer + in_areas)
            if widest >= (lanes if buffers == 1 else line):
                break
        else:
            raise InputError(f"a strip of columns of --size {size} does not fit the local store")
        width = 1 << widest.bit_length() - 1
        stream = Stream(spe, buffers, width * in_buffer + 640, list_length=list_length)
        areas = [spe.alloc("work area", 2 * columns * width, dtype) for _ in range(2)]
        copies = [spe.alloc(table.name, table.shape, table.dtype) for table in tables]
        for copy, table in zip(copies, tables, strict=True):
            await get_block(spe, copy, table)
        await spe.wait(0)
        first_roots, second_roots, first_order, second_order = copies

        def strips(count: int) -> list[tuple[int, int]]:
            share = group.share(spe, count, multiple=lanes)
            return [(start, min(start + width, share.stop)) for start in share[::width]]

        async for strip, factors, result in stream.over(
            (read(x[:, a * step : b * step]), read(twiddles[a // lanes : b // lanes]), write(halfway[a:b]))
            for a, b in strips(columns)
        ):
            work = await transform(spe, areas, strip, is_split, first_roots)
            await spe.run(twiddle_and_transpose, result, work, factors, first_order)
        await group.barrier(spe)
        async for strip, result in stream.over(
            (read(halfway[:, 2 * a : 2 * b]), write(y[:, a * step : b * step])) for a, b in strips(rows)
        ):
            work = await transform(spe, areas, strip, False, second_roots)
            await spe.run(store_strip, result, work, second_order, is_split)

    run = group.run(worker)
    expected = laid_out(np.fft.fft(points.ravel()).reshape(columns, rows))
    error = np.linalg.norm(chip.read(y) - expected) / np.linalg.norm(expected)
    np.testing.assert_array_less(error, 4 * np.log2(size) * np.finfo(dtype).eps)
    return run.with_metrics(gflops=5 * size * np.log2(size) / run.net_seconds / 1e9)
