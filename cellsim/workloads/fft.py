"""A complex FFT by the four-step method, which shows what the layout of data is worth.

The points are taken as a matrix. The first pass transforms its columns, multiplies by twiddle factors and
transposes. The second pass transforms the columns again, which leaves the result in natural order. A
butterfly works on whole rows of a strip of columns. With real and imaginary parts in `split` planes, it fills
every SIMD lane. With the parts `interleaved`, as C and NumPy keep them, it stays scalar.
"""

from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray

from cellsim import InputError
from cellsim.chip import Buffer, Chip, Run, Spe
from cellsim.kernels import IntVector, Matrix, kernel
from cellsim.options import Option
from cellsim.runtime import Group, Stream, get_block, read, write


@kernel
def butterfly(re: Matrix, im: Matrix, p: int, q: int, j: int, cos: float, sin: float) -> None:
    x = re[p, j] - re[q, j]
    y = im[p, j] - im[q, j]
    re[p, j] += re[q, j]
    im[p, j] += im[q, j]
    re[q, j] = x * cos - y * sin
    im[q, j] = x * sin + y * cos


@kernel(unroll=1)
def transform_columns(re: Matrix, im: Matrix, step: int, roots: Matrix) -> None:
    """Radix-2 decimation in frequency, which leaves the rows in bit-reversed order."""
    span = len(re) // 2
    while span >= 1:
        stride = len(roots) // span
        for k in range(span):
            cos = roots[k * stride, 0]
            sin = roots[k * stride, 1]
            for p in range(k, len(re), 2 * span):
                if step == 1:
                    for j in range(re.shape[1]):
                        butterfly(re, im, p, p + span, j, cos, sin)
                else:
                    for j in range(0, re.shape[1], 2):
                        butterfly(re, im, p, p + span, j, cos, sin)
        span //= 2


@kernel
def twiddle_and_transpose(
    new_re: Matrix, new_im: Matrix, re: Matrix, im: Matrix, step: int, twiddles: Matrix, order: IntVector
) -> None:
    for j in range(len(new_re)):
        for k in range(len(re)):
            x = re[order[k], j * step]
            y = im[order[k], j * step]
            new_re[j, k * step] = x * twiddles[j, 2 * k] - y * twiddles[j, 2 * k + 1]
            new_im[j, k * step] = x * twiddles[j, 2 * k + 1] + y * twiddles[j, 2 * k]


@kernel(unroll=1)
def reorder_rows(new: Matrix, old: Matrix, order: IntVector) -> None:
    for k in range(len(old)):
        row = order[k]
        for j in range(old.shape[1]):
            new[k, j] = old[row, j]


def bit_reversal(count: int) -> NDArray[Any]:
    return np.arange(count).reshape([2] * (count.bit_length() - 1)).T.ravel()


def fft(
    chip: Chip,
    spes: Annotated[int, Option("The number of SPEs.", least=1)] = 8,
    size: Annotated[int, Option("The number of points, a power of 2.", least=16, most=1 << 22)] = 1 << 16,
    layout: Annotated[
        Literal["split", "interleaved"],
        Option("Where the real and imaginary parts lie.", tune=("split", "interleaved")),
    ] = "split",
    precision: Annotated[Literal["single", "double"], Option("The type of each part.")] = "single",
) -> Run:
    """Compute the discrete Fourier transform of complex points."""
    if size.bit_count() != 1:
        raise InputError(f"--size must be a power of 2, such as {1 << size.bit_length()}, not {size}")
    group = Group(chip, spes)
    dtype = np.dtype(precision)
    rows = 1 << (size.bit_length() - 1) // 2
    columns = size // rows
    step = 1 if layout == "split" else 2  # from one real part to the next

    def in_memory(name: str, values: NDArray[Any]) -> Buffer:
        buffer = chip.memory.alloc(name, values.shape, np.int32 if values.dtype.kind == "i" else dtype)
        chip.write(buffer, values)
        return buffer

    def planes(points: NDArray[Any]) -> list[NDArray[Any]]:
        return [points.real, points.imag] if layout == "split" else [points.view(float)]

    def parts(blocks: list[Buffer]) -> list[Buffer]:
        return blocks if layout == "split" else [blocks[0], blocks[0][:, 1:]]

    points = np.random.default_rng(0).normal(size=(rows, 2 * columns)).view(complex)
    x = [in_memory("x", plane) for plane in planes(points)]
    y = [in_memory("y", plane) for plane in planes(np.zeros((columns, rows), complex))]
    unit = -2j * np.pi
    twiddles = in_memory("twiddles", np.exp(unit * np.outer(range(columns), range(rows)) / size).view(float))
    tables = [
        in_memory("roots", np.exp(unit * np.arange(columns // 2)[:, None] / columns).view(float)),
        in_memory("order", bit_reversal(rows)),
        in_memory("order", bit_reversal(columns)),
    ]

    async def worker(spe: Spe) -> None:
        spe.link(transform_columns, twiddle_and_transpose, reorder_rows, precision=dtype)
        roots, first_order, second_order = copies = [spe.alloc(t.name, t.shape, t.dtype) for t in tables]
        for copy, table in zip(copies, tables, strict=True):
            await get_block(spe, copy, table)
        await spe.wait(0)
        column_bytes = 2 * dtype.itemsize * max(3 * rows, 2 * columns)
        list_length = 2 * len(y) * columns
        narrowest = 16 // (step * dtype.itemsize)  # the columns of a quadword
        for buffers in (2, 1):
            widest = (spe.free_bytes // buffers - 8 * list_length - 1024) // column_bytes
            if widest >= narrowest:
                break
        else:
            raise InputError(f"a strip of columns of --size {size} does not fit the local store")
        width = 1 << widest.bit_length() - 1
        stream = Stream(spe, buffers, width * column_bytes + 640, list_length=list_length)

        def strips(count: int) -> list[tuple[int, int]]:
            share = group.share(spe, count, multiple=narrowest)
            return [(start, min(start + width, share.stop)) for start in share[::width]]

        half = len(x)
        async for factors, *blocks in stream.over(
            [read(twiddles[a:b]), *(read(p[:, a * step : b * step]) for p in x), *(write(p[a:b]) for p in y)]
            for a, b in strips(columns)
        ):
            old = parts(blocks[:half])
            await spe.run(transform_columns, *old, step, roots)
            await spe.run(twiddle_and_transpose, *parts(blocks[half:]), *old, step, factors, first_order)
        await group.barrier(spe)
        async for blocks in stream.over(
            [operand(p[:, a * step : b * step]) for operand in (read, write) for p in y]
            for a, b in strips(rows)
        ):
            await spe.run(transform_columns, *parts(blocks[:half]), step, roots)
            for before, after in zip(blocks[:half], blocks[half:], strict=True):
                await spe.run(reorder_rows, after, before, second_order)

    run = group.run(worker)
    expected = planes(np.fft.fft(points.ravel()).reshape(columns, rows))
    error = np.linalg.norm(np.subtract([chip.read(plane) for plane in y], expected)) / np.linalg.norm(
        expected
    )
    np.testing.assert_array_less(error, 4 * np.log2(size) * np.finfo(dtype).eps)
    return run.with_metrics(gflops=5 * size * np.log2(size) / run.net_seconds / 1e9)
