"""The flags word, and the tiers that it makes a loop skip."""

import numpy as np
import pytest

from cellsim.kernels import Matrix, Vector, kernel
from cellsim.kernels.language.flags import overlap_bit, unaligned_bit
from tests.kernels.harness import described, module_from
from tests.kernels.trees import aligned, meter_of, tree_of


@kernel
def touch(source: Matrix, target: Matrix, row: Vector, n: int) -> None:
    for j in range(n):
        row[0] = source[0, 0]
        target[0, 0] = j


def flags(meter, source, target, row):
    meter.call(described([source, target, row, 0]))
    return meter.flags


def quadwords(array):
    """The quadwords that an array touches."""
    places = np.indices(array.shape).reshape(array.ndim, -1).T @ array.strides
    return set((array.ctypes.data + places) // 16)


def test_the_flags_of_windows_on_one_matrix_say_which_share_a_quadword():
    generator = np.random.default_rng(0)
    whole = aligned(np.zeros((4, 24)), np.float32)
    meter = meter_of(tree_of(touch, np.float32))
    seen = set()

    def columns():
        start = generator.integers(24)
        return slice(start, start + generator.integers(9))

    for _ in range(400):
        arrays = [whole[:, columns()], whole[::-1, columns()], whole[generator.integers(4), columns()]]
        expected = 0
        for n, array in enumerate(arrays):
            others = set().union(*(quadwords(other) for other in arrays if other is not array))
            expected |= (array.ctypes.data % 16 != 0) << n
            expected |= (n > 0 and bool(quadwords(array) & others)) << 16 + n
        assert flags(meter, *arrays) == flags(meter, *arrays) == expected
        seen.add(expected >> 16)
    assert seen == {0, 2, 4, 6}


def test_a_stride_matters_only_to_a_matrix_of_several_rows():
    odd = aligned(np.zeros((2, 5)), np.float32)
    arrays = [odd, aligned(np.zeros((1, 5)), np.float32), aligned([0], np.float32)]
    meter = meter_of(tree_of(touch, np.float32))
    assert flags(meter, *arrays) == 1
    meter.take_rows_as_aligned()
    assert flags(meter, *arrays) == 0


def test_the_arrays_from_the_sixteenth_on_share_their_bits(tmp_path):
    parameters = ", ".join(f"a{n}: Vector" for n in range(18))
    module = module_from(tmp_path / "many.py", f"@kernel\ndef many({parameters}):\n    a17[0] = 1.0\n")
    program = tree_of(module.many)
    arrays = [aligned([0, 0], np.float64) for _ in range(17)]
    meter = meter_of(program)
    meter.call(described([*arrays, arrays[0][1:]]))
    last = program.arrays[-1]
    assert meter.flags == unaligned_bit(program, last) | overlap_bit(program, last) == 0x80008000


@pytest.mark.parametrize(("offset", "passes"), [(0, [1, 1, 3]), (4, [0, 0, 23])])
def test_a_tier_is_skipped_if_a_flag_of_its_guard_is_set(offset, passes):
    program = tree_of(touch, np.float32)
    guard = unaligned_bit(program, program.arrays[2])
    meter = meter_of(program, widths={1: 16, 3: 4}, guards={1: guard, 3: guard})
    source, target = (aligned([[0]], np.float32, 4) for _ in range(2))
    meter.call(described([source, target, aligned([0], np.float32, offset), 23]))
    assert meter.counts[2::2].tolist() == passes
