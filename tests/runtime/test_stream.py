import numpy as np
import pytest

from cellsim import ProgramError
from cellsim.chip import Chip, Listener
from cellsim.kernels import Matrix, kernel
from cellsim.machine import load_machine
from cellsim.runtime import Stream, read, transform, update, write


@kernel
def add(result: Matrix, first: Matrix, second: Matrix, repeats: int) -> None:
    for i in range(len(result)):
        for j in range(result.shape[1]):
            total = first[i, j]
            for _ in range(repeats):
                total += second[i, j]
            result[i, j] = total


def on_one_spe(chip, program):
    async def main(ppe):
        await ppe.start({0: (program,)})
        await ppe.join()

    return chip.run(main)


def matrices(chip, shape):
    values = np.random.default_rng(1).integers(100, size=(3, *shape)).astype(float)
    buffers = [chip.memory.alloc(name, shape, np.float64) for name in "abc"]
    for buffer, value in zip(buffers, values, strict=True):
        chip.write(buffer, value)
    return buffers, values


@pytest.mark.parametrize("buffers", [1, 2, 3, 4])
@pytest.mark.parametrize(("rows", "columns"), [(1, 2600), (3, 48), (40, 2), (2, 2100)])
def test_every_kind_of_operand_and_tile_arrives_and_returns(buffers, rows, columns):
    chip = Chip(load_machine("cell", {"spe.local_store": 1 << 19}))
    (a, b, c), (x, y, _) = matrices(chip, (50, 2600))
    width = min(2600, 5 * columns + 2)
    tiles = [
        np.s_[i : i + rows, j : min(j + columns, width)]
        for i in range(0, 50, rows)
        for j in range(0, width, columns)
    ]

    async def program(spe):
        stream = Stream(spe, buffers, 72_000, list_length=50)
        async for old, new, other in stream.over((transform(a[tile]), read(b[tile])) for tile in tiles):
            assert (old is new) == (buffers < 4)
            await spe.run(add, new, old, other, 1)
        async for mine, other in stream.over((update(b[tile]), read(a[tile])) for tile in tiles):
            await spe.run(add, mine, mine, other, 1)
        async for result, other, repeats in stream.over((write(c[tile]), read(b[tile]), 2) for tile in tiles):
            await spe.run(add, result, other, other, repeats)

    on_one_spe(chip, program)
    assert (chip.read(c)[:, :width] == 3 * (x + 2 * y)[:, :width]).all()
    assert (chip.read(a)[:, width:] == x[:, width:]).all()


class Events(Listener):
    def __init__(self):
        self.spans = {"get": [], "put": [], "add": []}

    def dma(self, dma):
        self.spans[dma.operation].append((dma.issued, dma.finished))

    def kernel(self, unit, name, start, end):
        self.spans[name].append((start, end))


@pytest.mark.parametrize("buffers", [1, 2, 3, 4])
def test_transfers_overlap_the_work_unless_there_is_one_buffer(buffers):
    events = Events()
    chip = Chip(listeners=[events])
    (a, _, _), _ = matrices(chip, (8, 2048))

    async def program(spe):
        async for old, new in Stream(spe, buffers).over([transform(a[n : n + 1])] for n in range(8)):
            await spe.run(add, new, old, old, 1)

    on_one_spe(chip, program)
    start, end = events.spans["add"][4]
    next_get, last_put = sorted(events.spans["get"])[5], sorted(events.spans["put"])[3]
    assert (start < next_get[1] < end) == (start < last_put[1] < end) == (buffers > 1)


def test_a_local_operand_is_given_as_it_is():
    chip = Chip()

    async def program(spe):
        local = spe.alloc("local", (2, 2))
        assert [given async for given in Stream(spe).over([[update(local)]])] == [[local]]

    assert on_one_spe(chip, program).traffic.dma_commands == 0


def test_a_step_that_outgrows_its_buffer_is_refused():
    chip = Chip()
    (a, _, _), _ = matrices(chip, (2, 64))

    async def program(spe):
        async for _ in Stream(spe, size=512).over([[read(a)]]):
            pass

    with pytest.raises(
        ProgramError, match=r"spe0: with a, a step needs 1024 bytes, but a buffer .* holds 512"
    ):
        on_one_spe(chip, program)
