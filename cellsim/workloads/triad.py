"""The STREAM triad, a = b + s * c, which shows the limit of memory bandwidth and what buffers can hide.

Each SPE streams its share of the vectors through its local store. With little `work` a few SPEs fill the
memory channel, and more gain nothing. With much, the kernel is the limit, and one buffer is nearly enough.
"""

from typing import Annotated, Literal

import numpy as np

from cellsim import InputError
from cellsim.chip import Chip, Run, Spe
from cellsim.kernels import Vector, kernel
from cellsim.options import Option
from cellsim.runtime import Group, Stream, read, write

SCALE = 3.0


@kernel
def multiply_add(a: Vector, b: Vector, c: Vector, work: int) -> None:
    for j in range(len(a)):
        a[j] = b[j] + SCALE * c[j]
    for _ in range(work - 1):
        for j in range(len(a)):
            a[j] = a[j] + SCALE * c[j]


def triad(
    chip: Chip,
    spes: Annotated[int, Option("The number of SPEs.", least=1)] = 8,
    size: Annotated[int, Option("The length of the vectors.", least=1, most=1 << 26)] = 1 << 19,
    buffers: Annotated[int, Option("The number of buffers.", least=1, most=3, tune=(1, 2, 3))] = 3,
    block: Annotated[
        int,
        Option(
            "The elements of each vector in one buffer.",
            least=32,
            multiple_of=32,
            tune=(128, 512, 2048),
            tune_with="buffers",
        ),
    ] = 1024,
    work: Annotated[int, Option("The multiply-adds for each element.", least=1, most=10_000)] = 1,
    precision: Annotated[Literal["single", "double"], Option("The type of the elements.")] = "double",
) -> Run:
    """Stream a = b + s * c through the SPEs."""
    group = Group(chip, spes)
    dtype = np.dtype(precision)
    a, b, c = (chip.memory.alloc(name, size, dtype) for name in "abc")
    # Small whole numbers make every result exact.
    b_values, c_values = np.random.default_rng(0).integers(1, 100, (2, size), np.int8)
    chip.write(b, b_values)
    chip.write(c, c_values)
    buffer_bytes = 3 * block * dtype.itemsize

    async def worker(spe: Spe) -> None:
        spe.link(multiply_add, precision=dtype)
        if Stream.footprint(buffers, buffer_bytes, list_length=0) > spe.free_bytes:
            raise InputError(f"--block {block} with --buffers {buffers} does not fit the local store")
        stream = Stream(spe, buffers, buffer_bytes, list_length=0)
        share = group.share(spe, size, multiple=32)
        parts = [slice(start, min(start + block, share.stop)) for start in share[::block]]
        steps = ((write(a[part]), read(b[part]), read(c[part])) for part in parts)
        async for local_a, local_b, local_c in stream.over(steps):
            await spe.run(multiply_add, local_a, local_b, local_c, work)

    run = group.run(worker)
    np.testing.assert_array_equal(chip.read(a), b_values + work * SCALE * c_values)
    return run.with_metrics(
        gb_per_second=3 * a.nbytes / run.net_seconds / 1e9,
        gflops=2 * work * size / run.net_seconds / 1e9,
    )
