"""Splitting every vector into scalars changes no result."""

import numpy as np
import pytest

from cellsim.kernels import IntVector, Vector, kernel, simd
from cellsim.kernels.language import tree
from cellsim.kernels.language.expansion import expand
from tests.kernels.trees import outcome, tree_of


@kernel
def mingle(x: Vector, n: IntVector) -> float:
    whole = simd.load(n, 0)
    whole = simd.shuffle(whole, whole + 10, 3, 0, 5, 1)
    simd.store_unaligned(n, 1, simd.select(whole > 2, whole, simd.load(n, 0) << 1))
    v = simd.load(x, 0)
    simd.store_unaligned(x, 1, simd.select((v > 1.0) & ~(v == 3.0), v * v + 1.0, -v))
    return simd.sum_across(v) + simd.extract(whole, 2)


@pytest.mark.parametrize(("precision", "total"), [(np.float32, 10 + 12), (np.float64, 3 + 12)])
def test_a_tree_without_vectors_gives_the_same_results(precision, total):
    arguments = np.arange(1, 6, dtype=precision), np.arange(1, 6, dtype=np.int32)
    program = tree_of(mingle, precision)
    scalar = expand(program, split_doubles=False, split_all=True)
    assert {tree.LANES[part.type] for part in tree.reads_in(scalar.body)} == {1}
    result, (x, n), _ = outcome(scalar, *arguments)
    assert (result, x[:3], n) == (total, [1, -1, 5], [1, 4, 4, 12, 8])
    assert outcome(scalar, *arguments) == outcome(program, *arguments)
