"""Register allocation: copies, spills, and the arguments that do not fit registers."""

import numpy as np
import pytest

from cellsim import InputError
from cellsim.chip import Chip
from cellsim.kernels import IntVector, Vector, kernel, simd
from cellsim.machine import load_machine
from cellsim.runtime import Group
from solvers.sparse.forrest_tomlin.kernels.solves import ftran
from tests.kernels.harness import CELL, Store, cycles, module_from


def with_sums(count):
    @kernel(unroll=1)
    def sums(k: IntVector) -> None:
        totals = simd.local(count, 0)
        for j in range(len(k)):
            for n in range(count):
                totals[n] = totals[n] + (k[j] ^ n)
        for n in range(count):
            k[n] = totals[n]

    return sums


@kernel
def rotate_and_walk(following: IntVector, x: Vector, n: int) -> tuple[int, int, int, float]:
    a, b, c = 1, 2, 3
    for _ in range(n):
        a, b, c = b, c, a
    before, at, total = -1, 0, 0.0
    while following[at] >= 0:
        before = at
        at = following[at]
        total = x[at] * total + total
    return 100 * a + 10 * b + c, before, at, total


def test_values_that_change_places_or_outlive_their_loop_are_copied():
    store = Store()
    _, executed = store.agree(
        rotate_and_walk, store.array([2, -1, 3, 1], np.int32), store.array(np.ones(4)), 10
    )
    assert executed.result == (231, 3, 1, 0.0)


def test_more_values_than_registers_are_spilled_and_still_right():
    sums = with_sums(150)
    store = Store()
    k = np.arange(160, dtype=np.int32)
    fast, executed = store.agree(sums, store.array(k))
    assert executed.arrays[0][:150].tolist() == [int((k ^ n).sum()) for n in range(150)]
    assert fast.cycles == pytest.approx(executed.cycles, rel=0.002)
    assert sums.lower(CELL, "spu").slots >= 150 - 126


def test_the_ppe_pays_for_the_sums_that_do_not_fit_its_32_registers():
    def cycles_a_sum(count):
        few, many = (cycles(with_sums(count), np.ones(n, np.int32), unit="ppu") for n in (50, 60))
        return (many - few) / count

    assert cycles_a_sum(48) > 1.1 * cycles_a_sum(20)


def test_the_ppes_ftran_names_only_its_own_registers():
    code = [each for block in ftran.lower(CELL, "ppu").blocks for each in block.instructions]
    names = {each.result.name for each in code if each.result and each.result.file == "integer"}
    assert names <= {f"r{number}" for number in range(32)}
    assert any(each.name == "spill" for each in code)


def test_arguments_beyond_the_registers_for_them_go_on_the_stack(tmp_path):
    names = [f"a{n}" for n in range(90)]
    parameters = ", ".join(f"{name}: int" for name in names)
    text = f"@kernel\ndef many({parameters}):\n    return {', '.join(reversed(names))}\n"
    _, executed = Store().agree(module_from(tmp_path / "many.py", text).many, *range(90))
    assert executed.result == tuple(reversed(range(90)))


def test_spills_must_fit_the_stack():
    async def worker(spe):
        await spe.run(with_sums(150), spe.alloc("k", 160, np.int32))

    with pytest.raises(InputError, match=r"needs [\d,]+ bytes of stack.*spe.stack"):
        Group(Chip(load_machine("cell", {"spe.stack": 128})), 1).run(worker)
