"""Explicit vectors, in Python, in the host's tree and in the expanded tree."""

import re
from pathlib import Path

import numpy as np
import pytest

from cellsim.chip import Chip
from cellsim.errors import InputError, ProgramError
from cellsim.kernels import Int8Vector, IntMatrix, IntVector, Matrix, UInt16Matrix, Vector, kernel, simd
from cellsim.kernels.language import tree
from cellsim.kernels.language.expansion import expand
from cellsim.kernels.language.software_cache import paged_program
from tests.kernels.harness import described, module_from
from tests.kernels.trees import agreed, aligned, meter_of, outcome, tree_of

PRECISIONS = pytest.mark.parametrize("dtype", [np.float32, np.float64])


@kernel
def swapped(v: simd.Floats) -> tuple[simd.Floats, simd.Mask]:
    if simd.lanes(v) == 4:
        other = simd.shuffle(v, -v, 1, 4, 3, 6)
        return other, other > 0.0
    other = simd.shuffle(v, -v, 1, 2) if simd.lanes(v) == 2 else simd.pack(0.0, 0.0, 0.0, 0.0)
    return other, other > 0.0


@kernel
def on_floats(out: Matrix, x: Vector, a: float) -> float:
    width = simd.lanes(x)
    total = simd.splat(0.0)
    for j in range(0, len(x) - width, width):
        v = simd.load(x, j)
        w = simd.load_unaligned(x, j + 1)
        other, is_positive = swapped(v)
        simd.store(out[0], j, a * v + w)
        simd.store(out[1], j, other)
        simd.store(out[2], j, simd.select(is_positive & ~(w == 3.0), v / 4, 7.0))
        simd.store(out[3], j, simd.maximum(simd.minimum(v, w), -2.0) + simd.sqrt(v**2) - abs(w))
        simd.store_unaligned(out[4], j + 1, simd.multiply_add(v, w, 1.0 - v))
        total += v
    return simd.sum_across(total) + 100 * simd.extract(total, width - 1)


@PRECISIONS
def test_float_vectors_work_lane_by_lane(dtype):
    x = np.array([1, -2, 3, 5, -8, 13, 0.5, -4, 6], dtype)
    result, (out, _) = agreed(on_floats, np.zeros((5, 12), dtype), x, 2.0)
    assert out[0][:8] == (2 * x[:8] + x[1:]).tolist()
    assert out[1][:4] == [-2, -1, 5, -3]
    assert out[2][:4] == [7, 7, 0.75, 7]
    assert result == 8.5 + 100 * (1 if dtype == np.float32 else 12)


@kernel
def on_ints(out: IntMatrix, k: IntVector, x: Vector) -> int:
    v = simd.load(k, 0)
    simd.store(out[0], 0, (v << simd.pack(0, 1, 2, 3)) + (v >> 1) * 3)
    simd.store(out[1], 0, (~v & 12 | 1) ^ -abs(v))
    simd.store(out[2], 0, v // 3 + 10 * (7 % v))
    simd.store(out[3], 0, simd.select(v < 0, simd.to_ints(simd.load(x, 0)), 0))
    simd.store(x, 0, simd.to_floats(v) * 0.5)
    return simd.sum_across(v)


def test_int_vectors_have_the_operators_of_ints():
    k = np.array([5, -7, 100, -1], np.int32)
    result, (out, _, x) = agreed(on_ints, np.zeros((4, 4), np.int32), k, np.float32([1, -2.75, 3, 1e20]))
    assert (result, out[3], x) == (97, [0, -2, 0, 2**31 - 1], [2.5, -3.5, 50, -0.5])


@kernel
def shift_and_swap(x: Vector) -> None:
    v = simd.load(x, 0)
    v = simd.shuffle(v, v, 1, 0)
    simd.store(x, 2, v)
    simd.store_unaligned(x, 3, simd.load(x, 2))


def test_a_split_vector_is_read_whole_before_it_is_written():
    assert agreed(shift_and_swap, np.arange(1.0, 6.0))[1] == [[1, 2, 2, 2, 1]]
    split = expand(tree_of(shift_and_swap), split_doubles=True)
    assert {part.type for part in tree.reads_in(split.body)} == {"int", "double"}


@kernel
def both_ways(out: Matrix, a: Vector, b: Vector) -> None:
    u = simd.load(a, 0)
    v = simd.load(b, 0)
    simd.store(out[0], 0, u * v - u / v + simd.sqrt(v))
    for j in range(4):
        out[1, j] = a[j] * b[j] - a[j] / b[j] + simd.extract(simd.sqrt(simd.splat(b[j])), 0)


@pytest.mark.parametrize("unit", ["spu", "ppu"])
def test_a_vector_rounds_and_fuses_as_scalars_do(unit):
    a, b = np.random.default_rng(0).random((2, 4), np.float32)
    out = outcome(tree_of(both_ways, np.float32), np.zeros((2, 4), np.float32), a, b, unit=unit)[1][0]
    assert out[0] == out[1] == pytest.approx(a * b - a / b + np.sqrt(b), abs=1e-5)


@kernel
def sum_at(x: Vector, j: int) -> float:
    return simd.sum_across(simd.load(x, j))


def test_a_sum_across_adds_the_lanes_that_are_two_apart_first():
    assert agreed(sum_at, np.float32([2**30, 1, -(2**30), 2]), 0)[0] == 3


@pytest.mark.parametrize(
    ("offset", "index", "problem"),
    [
        (0, 4, "the vector of 4 at index 4 reaches outside x, which has 7 elements"),
        (0, -4, "the vector of 4 at index -4 reaches outside x"),
        (0, 1, "starts 4 bytes past a 16-byte boundary.*simd.load_unaligned"),
        (8, 0, "starts 8 bytes past a 16-byte boundary"),
    ],
)
def test_a_vector_must_be_in_bounds_and_aligned(offset, index, problem):
    x = aligned(np.ones(7), np.float32, offset)
    with pytest.raises(ProgramError, match=rf"kernel sum_at, test_vectors.py line \d+: .*{problem}"):
        meter_of(tree_of(sum_at, np.float32)).call(described([x, index]))


def test_alignment_is_that_of_the_address_unless_rows_are_taken_as_aligned():
    x = aligned(range(8), np.float32, 4)
    meter = meter_of(tree_of(sum_at, np.float32))
    assert meter.call(described([x, 3]))[0] == 18
    meter.take_rows_as_aligned()
    assert meter.call(described([x, 4]))[0] == 22


@pytest.mark.parametrize("offset", [0, 4, 8])
def test_a_direct_call_works_whatever_numpys_alignment(offset):
    assert sum_at(aligned(range(8), np.float32, offset), 4) == 22


@PRECISIONS
def test_vectors_run_on_the_ppe_through_its_caches(dtype):
    x = np.arange(1025).astype(dtype)
    chip = Chip()
    out = chip.memory.alloc("out", (5, 1028), dtype)
    source = chip.memory.alloc("x", len(x), dtype)
    chip.write(source, x)

    async def main(ppe):
        await ppe.run(on_floats, out, source, 2.0)

    assert chip.run(main).units["ppe0"].cycles["l2_miss"] > 0
    assert chip.read(out)[0, :1024].tolist() == (2 * x[:-1] + x[1:]).tolist()


@kernel
def narrow_sums(small: Int8Vector, table: UInt16Matrix) -> int:
    total = 0
    for row in table:
        for j, value in enumerate(row):
            total += value + small[j] ** 3
            row[j] = value + 1
    for j in range(len(small)):
        small[j] = small[j] + 2
    return total


def test_bytes_and_halfwords_extend_when_loaded_and_wrap_when_stored():
    small = np.array([-128, 127], np.int8)
    table = np.array([[65535, 1], [2, 40000]], np.uint16)
    result, arrays, _ = outcome(tree_of(narrow_sums), small, table)
    assert (result, arrays) == (105538 + 2 * (127**3 - 128**3), [[-126, -127], [[0, 2], [3, 40001]]])
    with pytest.raises(ProgramError, match="small must be a 1-D buffer of int8, not a 1-D buffer of uint8"):
        outcome(tree_of(narrow_sums), small.view(np.uint8), table)


@pytest.mark.parametrize(("refused", "reason"), [(narrow_sums, "bytes or halfwords"), (sum_at, "vectors")])
def test_what_cannot_be_paged_is_refused(refused, reason):
    with pytest.raises(ProgramError, match=f"cannot be paged, since it has .*{reason}"):
        paged_program(tree_of(refused))


HEADING = """
PAIR = (1.0, 2.0)
@kernel
def same(v: simd.Floats) -> simd.Floats:
    return v
@kernel
def wrong(x: Vector, t: Matrix, k: IntVector, b: UInt8Vector, n: int):
    v = simd.load(x, 0)
    a = simd.local(4, 0.0)
"""


@pytest.mark.parametrize(
    ("line", "problem"),
    [
        ("simd.load(t, 0)", "must be a 1-D array, or a row"),
        ("simd.load(b, 0)", "no vectors of bytes"),
        ("simd.load(x)", "simd.load: missing a required argument"),
        ("simd.store(k, 0, v)", "a vector of 2 doubles cannot be used as a vector of 4 ints"),
        ("x[0] = v", "cannot be given a vector of 2 doubles"),
        ("v = 0.0", "v is a vector of 2 doubles, and cannot be given a float"),
        ("y = v + simd.load(k, 0)", "4 ints cannot be used as a vector of 2 doubles"),
        ("y = simd.load(k, 0) * 0.5", "a float cannot be used as a vector of 4 ints"),
        ("if v > 0.0: pass", "a mask of 2 lanes cannot be used as a bool"),
        ("y = (v > 0.0) + (v < 0.0)", "a mask takes only"),
        ("y = min(v, v)", "use simd.minimum"),
        ("y = simd.pack(1.0, 2.0, 3.0)", "needs 2 numbers, not 3"),
        ("y = simd.shuffle(v, v, 0, 4)", "a lane number is 4 here, and must be from 0 to 3"),
        ("y = simd.extract(v, n)", "a lane number must be a constant"),
        ("y = simd.select(v, v, v)", "must be a mask"),
        ("y = same(1.0)", "v of same must be of the type simd.Floats"),
        ("y = simd.local(n, 0.0)", "its shape must be a constant"),
        ("y = simd.local((64, 64), 0.0)", "from 1 to 256 elements"),
        ("a[n] = 1.0", "the index of a local array must be a constant"),
        ("for j in range(n): x[j] = a[j]", "the index of a local array must be a constant"),
        ("for j in range(5): x[j] = a[j]", "is 4 here, and must be from 0 to 3"),
        ("x[0] = PAIR[n]", "the index of a tuple must be a constant"),
        ("for j in simd.unrolled(range(n)): pass", "must have a constant length"),
        ("for j in simd.unrolled(range(10**6)): x[j] = 0.0", "makes over 20000 statements"),
    ],
)
def test_a_mistake_is_an_error_that_names_its_line(tmp_path, line, problem):
    module = module_from(tmp_path / "bad.py", f"{HEADING}    {line}\n")
    with pytest.raises(InputError, match=rf"^kernel wrong, bad.py line 11: .*{problem}"):
        tree_of(module.wrong)


def test_only_an_inlined_kernel_takes_a_vector():
    with pytest.raises(InputError, match="only an inlined kernel can take v"):
        tree_of(swapped)


@PRECISIONS
def test_the_manuals_kernels_do_what_it_says(tmp_path, dtype):
    page = (Path(__file__).parents[3] / "docs" / "vectors.md").read_text(encoding="utf-8")
    manual = module_from(
        tmp_path / "manual.py", "\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    )
    c, a, b = np.random.default_rng(0).integers(-9, 9, (3, 64, 64)).astype(dtype)
    assert outcome(tree_of(manual.dot, dtype), a[0], b[0])[0] == a[0] @ b[0]
    assert outcome(tree_of(manual.multiply, dtype), c, a, b)[1][0] == (c + a @ b).tolist()
