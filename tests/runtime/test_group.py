import numpy as np
import pytest

from cellsim import ProgramError
from cellsim.chip import Chip, RaceError
from cellsim.machine import load_machine
from cellsim.runtime import Group, get_block, put_block


def on_one_spe(chip, worker):
    return Group(chip, 1).run(worker)


@pytest.mark.parametrize("size", [0, 3, 15, 24, 16384, 16384 + 7, 100_001])
def test_a_block_of_any_size_is_copied_and_nothing_beyond_it(size):
    chip = Chip()
    source, target = (chip.memory.alloc(name, size + 16, np.uint8) for name in ("source", "target"))
    values = np.random.default_rng(size).integers(1, 256, size + 16, np.uint8)
    chip.write(source, values)

    async def worker(spe):
        local = spe.alloc("local", size + 16, np.uint8)[:size]
        await get_block(spe, local, source[:size])
        await spe.wait(0)
        await put_block(spe, local, target[:size], tag=4)
        await spe.wait(4)

    on_one_spe(chip, worker)
    assert chip.read(target).tolist() == values[:size].tolist() + [0] * 16


def test_blocks_of_different_sizes_are_refused():
    chip = Chip()
    remote = chip.memory.alloc("remote", 8192)

    async def worker(spe):
        await get_block(spe, spe.alloc("local", 4096), remote)

    with pytest.raises(ProgramError, match=r"differ in shape \(.*test_group.py"):
        on_one_spe(chip, worker)


@pytest.mark.parametrize("meet", [True, False])
def test_a_barrier_orders_one_members_put_before_anothers_get(meet):
    chip = Chip()
    group = Group(chip, 3)
    rows = chip.memory.alloc("rows", (3, 2))

    async def worker(spe):
        local = spe.alloc("local", 2)
        await spe.store(local, 0, 10 + spe.index)
        await spe.put(local, rows[spe.index])
        await spe.wait(0)
        if meet:
            await group.barrier(spe)
        await spe.get(local, rows[spe.index - 1])
        await spe.wait(0)
        return await spe.load(local, 0)

    if meet:
        assert group.run(worker).result == {0: 12, 1: 10, 2: 11}
    else:
        with pytest.raises(RaceError):
            group.run(worker)


@pytest.mark.parametrize(("spes", "dtype"), [(1, np.float64), (5, np.int32), (16, np.float32)])
def test_every_member_is_given_each_reduction(spes, dtype):
    chip = Chip(load_machine("cell", {"chip.spes": 16}))
    group = Group(chip, spes)
    values = np.random.default_rng(1).integers(-99, 99, (spes, 1028)).astype(dtype)
    inputs = chip.memory.alloc("inputs", values.shape, dtype)
    chip.write(inputs, values)

    async def worker(spe):
        results = {}
        for operation in ("sum", "min", "max"):
            vector = spe.alloc("vector", 1027, dtype)
            await get_block(spe, vector, inputs[spe.index, :1027])
            await spe.wait(0)
            await group.reduce_vector(spe, vector, operation)
            results[operation] = vector, await group.reduce(spe, spe.index - 2.5, operation)
        return results

    for results in group.run(worker).result.values():
        for operation, (vector, number) in results.items():
            assert chip.read(vector).tolist() == getattr(values, operation)(axis=0)[:1027].tolist()
            assert number == getattr(np.arange(spes) - 2.5, operation)()


def test_vectors_of_different_lengths_are_refused():
    group = Group(Chip(), 2)

    async def worker(spe):
        await group.reduce_vector(spe, spe.alloc("vector", 4 + 4 * spe.index))

    with pytest.raises(ProgramError, match="cannot reduce"):
        group.run(worker)


@pytest.mark.parametrize(("count", "multiple"), [(0, 1), (2, 1), (100, 1), (100, 32), (1001, 4)])
def test_the_shares_cover_the_range_once(count, multiple):
    group = Group(Chip(), 7)

    async def worker(spe):
        return group.share(spe, count, multiple)

    shares = group.run(worker).result.values()
    assert [index for share in shares for index in share] == list(range(count))
    assert all(share.start % multiple == 0 for share in shares)
    assert max(map(len, shares)) <= count / 7 + multiple
