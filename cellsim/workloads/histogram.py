"""A histogram of random samples, which shows contention.

With `shared` counts, the SPEs add to one table in main memory by atomic commands. When two meet on a 128-byte
line, one must try again, so few bins mean many retries. With `private` counts, each SPE fills a table of its
own and a reduction adds them up. Nothing is contended then, but the cost grows with the number of bins.
"""

from typing import Annotated, Literal

import numpy as np

from cellsim import InputError
from cellsim.chip import Buffer, Chip, Run, Spe
from cellsim.kernels import IntVector, kernel
from cellsim.options import Option
from cellsim.runtime import Group, Stream, put_block, read

BLOCK = 2048
"""The samples in one buffer."""
LINE = 32
"""The counts in one 128-byte line."""


@kernel
def count(counts: IntVector, samples: IntVector) -> None:
    for sample in samples:
        counts[sample] += 1


async def count_atomically(spe: Spe, table: Buffer, line: Buffer, sample: int) -> int:
    """Add one to a count in main memory, and return the number of attempts that failed."""
    column = sample % LINE
    shared_line = table[sample - column :][:LINE]
    retries = 0
    while True:
        await spe.getllar(line, shared_line)
        await spe.store(line, column, await spe.load(line, column) + 1)
        if await spe.putllc(line, shared_line):
            return retries
        retries += 1


def histogram(
    chip: Chip,
    spes: Annotated[int, Option("The number of SPEs.", least=1)] = 8,
    size: Annotated[int, Option("The number of samples.", least=1, most=1 << 26)] = 8192,
    bins: Annotated[int, Option("The number of bins.", least=1, most=1 << 24)] = 1024,
    counts: Annotated[
        Literal["private", "shared"], Option("Where the counts are kept.", tune=("private", "shared"))
    ] = "private",
) -> Run:
    """Count how many samples fall in each bin."""
    group = Group(chip, spes)
    values = np.random.default_rng(0).integers(bins, size=size, dtype=np.int32)
    samples = chip.memory.alloc("samples", size, np.int32)
    chip.write(samples, values)
    table = chip.memory.alloc("counts", bins + -bins % LINE, np.int32, volatile=counts == "shared")

    async def worker(spe: Spe) -> int:
        stream = Stream(spe, buffers=2, size=4 * BLOCK, list_length=0)
        share = group.share(spe, size, multiple=LINE)
        steps = ([read(samples[start : min(start + BLOCK, share.stop)])] for start in share[::BLOCK])
        retries = 0
        if counts == "shared":
            line = spe.alloc("line", LINE, np.int32)
            async for (block,) in stream.over(steps):
                for j in range(len(block)):
                    retries += await count_atomically(spe, table, line, await spe.load(block, j))
        else:
            spe.link(count)
            if table.nbytes > spe.free_bytes:
                raise InputError(f"--bins {bins} do not fit the local store; try --counts shared")
            own = spe.alloc("counts", len(table), np.int32)
            async for (block,) in stream.over(steps):
                await spe.run(count, own, block)
            stream.close()  # the reduction needs some room
            await group.reduce_vector(spe, own)
            if spe.index == 0:
                await put_block(spe, own, table)
                await spe.wait(0)
        return retries

    run = group.run(worker)
    np.testing.assert_array_equal(chip.read(table), np.bincount(values, minlength=len(table)))
    return run.with_metrics(
        cycles_per_sample=run.net_cycles / size, retries_per_sample=sum(run.result.values()) / size
    )
