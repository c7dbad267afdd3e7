"""Indexed reads, result[j] = table[indices[j]], which set a local store against a cache.

The PPE's caches and an SPE's software cache both fetch a whole line at a miss and wait for it, so they live
on locality. A DMA list asks for many single elements at once. It hides the latency of memory, but gains
nothing when an element is read again.
"""

from typing import Annotated, Literal

import numpy as np

from cellsim.chip import Chip, Ppe, Run, Spe
from cellsim.kernels import IntVector, Matrix, Vector, kernel, simd
from cellsim.options import Option
from cellsim.runtime import Group, Stream, read, write

BLOCK = 512
"""The reads in one buffer, and in one DMA list."""
LINE = 16
"""The elements in one 128-byte line."""
CACHE_LINES = 128
HOT_ELEMENTS = 256
TABLE_TAG = 3


@kernel
def read_directly(result: Vector, indices: IntVector, table: Vector) -> None:
    for j, index in enumerate(indices):
        result[j] = table[index]


@kernel
def read_cached(
    result: Vector, indices: IntVector, cache: Matrix, held: IntVector, start: int
) -> tuple[int, int]:
    """Read through a direct-mapped cache up to a miss. Return its position and its line, or -1 at the end."""
    for j in range(start, len(indices)):
        line = indices[j] // LINE
        slot = line % CACHE_LINES
        if held[slot] != line + 1:  # 0 stands for an empty slot
            held[slot] = line + 1
            return j, line
        result[j] = cache[slot, indices[j] % LINE]
    return len(indices), -1


@kernel
def write_list(elements: IntVector, indices: IntVector) -> None:
    """Write a size and an address for each index, four at a time, and then for the few that are left."""
    sizes = simd.splat(8)
    whole = len(indices) & -4
    for j in range(0, whole, 4):
        addresses = simd.load(indices, j) << 3
        simd.store(elements, 2 * j, simd.shuffle(sizes, addresses, 0, 4, 0, 5))
        simd.store(elements, 2 * j + 4, simd.shuffle(sizes, addresses, 0, 6, 0, 7))
    for j in range(whole, len(indices)):
        elements[2 * j] = 8
        elements[2 * j + 1] = 8 * indices[j]


@kernel
def read_landed(result: Vector, indices: IntVector, landed: Matrix) -> None:
    """Each element of a list lands in a quadword of its own, at the same offset as in main memory."""
    for j, index in enumerate(indices):
        result[j] = landed[j, index % 2]


def gather(
    chip: Chip,
    spes: Annotated[int, Option("The number of SPEs; --through ppe uses none.", least=1)] = 8,
    size: Annotated[int, Option("The number of reads.", least=1, most=1 << 26)] = 1 << 15,
    through: Annotated[
        Literal["ppe", "cache", "lists"],
        Option(
            "The PPE's caches, a software cache on each SPE, or DMA lists.", tune=("ppe", "cache", "lists")
        ),
    ] = "lists",
    locality: Annotated[float, Option("The share of reads that fall in a hot 2 KiB.", least=0, most=1)] = 0.5,
    table_size: Annotated[int, Option("The elements of the table.", least=1, most=1 << 26)] = 1 << 20,
) -> Run:
    """Read a table of doubles through random indices."""
    random = np.random.default_rng(0)
    table_values = random.random(table_size + -table_size % LINE)
    reach = np.where(random.random(size) < locality, min(HOT_ELEMENTS, table_size), table_size)
    index_values = random.integers(reach, dtype=np.int32)
    table = chip.memory.alloc("table", len(table_values))
    indices = chip.memory.alloc("indices", size, np.int32)
    result = chip.memory.alloc("result", size)
    chip.write(table, table_values)
    chip.write(indices, index_values)

    async def on_ppe(ppe: Ppe) -> None:
        await ppe.run(read_directly, result, indices, table)

    async def worker(spe: Spe, group: Group) -> None:
        stream = Stream(spe, buffers=3, size=12 * BLOCK, list_length=0)
        share = group.share(spe, size, multiple=32)
        parts = [slice(start, min(start + BLOCK, share.stop)) for start in share[::BLOCK]]
        steps = ((write(result[part]), read(indices[part])) for part in parts)
        if through == "cache":
            cache = spe.alloc("cache", (CACHE_LINES, LINE))
            held = spe.alloc("lines held", CACHE_LINES, np.int32)
            async for values, wanted in stream.over(steps):
                position, line = await spe.run(read_cached, values, wanted, cache, held, 0)
                while line >= 0:
                    await spe.get(cache[line % CACHE_LINES], table[line * LINE :][:LINE], TABLE_TAG)
                    await spe.wait(TABLE_TAG)
                    position, line = await spe.run(read_cached, values, wanted, cache, held, position)
        else:
            elements = spe.alloc("list", (BLOCK, 2), np.int32)
            landed = spe.alloc("landed", (BLOCK, 2))
            async for values, wanted in stream.over(steps):
                await spe.run(write_list, elements.reshape(-1), wanted)
                await spe.get_list(landed, table, elements[: len(wanted)], TABLE_TAG)
                await spe.wait(TABLE_TAG)
                await spe.run(read_landed, values, wanted, landed)

    if through == "ppe":
        run = chip.run(on_ppe)
    else:
        group = Group(chip, spes)
        run = group.run(worker, group)
    np.testing.assert_array_equal(chip.read(result), table_values[index_values])
    return run.with_metrics(
        cycles_per_read=run.net_cycles / size, memory_bytes_per_read=run.traffic.memory_bytes_read / size
    )
