"""A kernel gives the same results on an SPE whether its arrays are brought in whole or paged."""

import numpy as np
import pytest

from cellsim.chip import Chip
from cellsim.errors import InputError, ProgramError
from cellsim.kernels import IntMatrix, IntVector, Vector, kernel
from cellsim.machine import load_machine
from cellsim.runtime import read, update
from cellsim.runtime.workspace import KernelSet, open_workspace


@kernel
def first_above(values: Vector, start: int, level: float) -> int:
    for k in range(start, len(values)):
        if values[k] > level:
            return k
    return -1


@kernel
def wander(values: Vector, links: IntVector, tally: IntMatrix, level: float) -> tuple[int, float]:
    """Has every kind of control flow around its accesses."""
    found, total = 0, 0.0
    for k in range(len(links) - 1, -1, -3):
        target = links[k]
        if target < 0 or values[target] < -level:
            continue
        while target < len(values) and values[target] < level:
            values[target] += 0.5 * abs(values[k])
            tally[target & 3, k & 7] += 1
            target += 1
            if target & 15 == 0:
                break
        found += first_above(values, k, 2.0 * level) & 1
        total = max(total, values[k]) - values[links[k] & 63] / 3.0
    return found, total


@kernel
def double(values: Vector, first: int) -> None:
    for k in range(len(values)):
        values[k] = 2.0 * values[k] + float(first + k)


@kernel
def overrun(values: Vector) -> float:
    return values[2 * len(values)]


CODE = KernelSet(streaming=(double,), rare=(wander, overrun))


def on_unit(store, program, *arrays):
    """Run `program(space, *buffers)` on an SPE with such a local store, or on the PPE if that is None."""
    chip = Chip(load_machine("cell", {"spe.local_store": store or 262144}))
    buffers = [chip.memory.alloc(f"array {n}", each.shape, each.dtype) for n, each in enumerate(arrays)]
    for buffer, array in zip(buffers, arrays, strict=True):
        chip.write(buffer, array)

    async def work(unit):
        space = open_workspace(unit, chip.memory, CODE, rows=4)
        return await program(space, *buffers), space.page_misses

    async def main(ppe):
        if store is None:
            return await work(ppe)
        await ppe.start({0: (work,)})
        return (await ppe.join())[0]

    run = chip.run(main)
    return *run.result, [chip.read(buffer) for buffer in buffers], run


def wandering_arrays(size):
    random = np.random.default_rng(1)
    links = random.integers(-size // 8, size, size, np.int32)
    return random.normal(size=size), links, np.zeros((4, 8), np.int32)


async def wandering(space, values, links, tally):
    kept = await space.keep(tally)
    result = await space.run(wander, values, links, kept, 1.0)
    await space.copy(tally, kept)
    return result


@pytest.mark.parametrize(("store", "pages"), [(262144, False), (49152, True)])
def test_a_borrowed_local_store_gives_the_results_of_the_ppe(store, pages):
    arrays = wandering_arrays(6000)
    expected, _, expected_arrays, _ = on_unit(None, wandering, *arrays)
    result, misses, found_arrays, _ = on_unit(store, wandering, *arrays)
    assert result == expected
    assert expected_arrays[2].sum() > 1000
    assert all(np.array_equal(*pair) for pair in zip(found_arrays, expected_arrays, strict=True))
    assert (misses > 100) == pages


def test_each_miss_is_charged_a_round_trip_to_memory():
    _, misses, _, run = on_unit(49152, wandering, *wandering_arrays(6000))
    assert run.units["spe0"].cycles["dma_wait"] > misses * load_machine("cell").memory.read_latency


@pytest.mark.parametrize("backwards", [False, True])
def test_tiles_cover_an_array_once(backwards):
    async def program(space, values, other):
        firsts = []
        async for first, (part, _) in space.tiles(update(values), read(other), backwards=backwards):
            await space.run(double, part, first)
            firsts.append(first)
        return firsts

    firsts, _, (values, _), _ = on_unit(49152, program, np.ones(1004), np.zeros((3, 1004), np.int32))
    assert values.tolist() == (2.0 + np.arange(1004)).tolist()
    assert len(firsts) > 5
    assert firsts == sorted(firsts, reverse=backwards)


def test_a_copy_within_main_memory_may_overlap():
    async def program(space, values):
        await space.copy(values[:2000], values[4:2004])

    (values,) = on_unit(49152, program, np.arange(2004.0))[2]
    assert values[:2000].tolist() == list(range(4, 2004))


def test_a_paged_kernel_that_leaves_its_arrays_is_stopped():
    with pytest.raises(ProgramError, match=r"overrun.*outside its arrays"):
        on_unit(49152, lambda space, values: space.run(overrun, values), np.zeros(8000))


@pytest.mark.parametrize("store", [16384, 20480])
def test_a_local_store_that_is_too_small_is_told_what_would_do(store):
    with pytest.raises(InputError, match=r"spe\.local_store=(\d+)") as refusal:
        on_unit(store, wandering, *wandering_arrays(64))
    enough = int(str(refusal.value).split("=")[1].split()[0])
    assert (
        on_unit(enough, wandering, *wandering_arrays(64))[0]
        == on_unit(None, wandering, *wandering_arrays(64))[0]
    )
