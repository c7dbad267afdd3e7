"""Local arrays and unrolled loops, which the host code keeps rolled and the compiler gets copied out."""

import numpy as np
import pytest

from cellsim.errors import ProgramError
from cellsim.kernels import IntVector, Matrix, Vector, kernel, simd
from cellsim.kernels.language import tree
from cellsim.kernels.language.analysis import is_innermost, is_straight
from cellsim.kernels.language.expansion import expand
from tests.kernels.trees import agreed, outcome, tree_of

ROWS = 2
VECTORS = 3
DEPTH = 8


def statements(program, kind):
    return [each for each in tree.statements_in(program.body) if isinstance(each, kind)]


@kernel
def multiply(c: Matrix, a: Matrix, b: Matrix) -> None:
    width = simd.lanes(c)
    for i in range(0, c.shape[0], ROWS):
        for j in range(0, c.shape[1], VECTORS * width):
            tile = simd.local((ROWS, VECTORS), simd.splat(0.0))
            for k in simd.unrolled(range(DEPTH)):
                for r in range(ROWS):
                    for v in range(VECTORS):
                        tile[r, v] += a[i + r, k] * simd.load(b[k], j + v * width)
            for r in range(ROWS):
                for v in range(VECTORS):
                    simd.store(c[i + r], j + v * width, tile[r, v])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_register_tile_multiplies_matrices(dtype):
    generator = np.random.default_rng(0)
    a = generator.integers(-9, 9, (4, DEPTH)).astype(dtype)
    b = generator.integers(-9, 9, (DEPTH, 24)).astype(dtype)
    assert agreed(multiply, np.zeros((4, 24), dtype), a, b)[1][0] == (a @ b).tolist()


def test_an_index_inside_an_unrolled_loop_is_checked():
    with pytest.raises(ProgramError, match="row 7 is outside b, which has 7 rows"):
        outcome(tree_of(multiply), np.zeros((2, 6)), np.zeros((2, 8)), np.zeros((7, 6)))


def test_the_expanded_tree_has_the_same_loops_and_nothing_rolled():
    program = tree_of(multiply)
    expanded = expand(program, split_doubles=False)

    def loops(of):
        return [
            (each.counter, is_straight(each.body), is_innermost(each.body))
            for each in statements(of, tree.For)
        ]

    assert loops(program) == loops(expanded) == [(1, False, False), (7, True, True)]
    assert (len(statements(program, tree.Store)), len(statements(expanded, tree.Store))) == (
        1,
        ROWS * VECTORS,
    )
    assert not statements(expanded, tree.Unrolled)
    assert not any(isinstance(part, tree.LocalElement) for part in tree.reads_in(expanded.body))
    assert expanded.counters == program.counters
    assert expand(expanded, split_doubles=False) is expanded


REVERSED = (0, 4, 2, 6, 1, 5, 3, 7)
WEIGHTS = ((1.0, 0.5), (2.0, -1.0), (4.0, 0.25))


@kernel
def butterfly(v: simd.Local[float], first: int, second: int, scale: float) -> None:
    v[first], v[second] = v[first] + v[second], (v[first] - v[second]) * scale


@kernel
def transform(x: Vector) -> float:
    total = 0.0
    for _ in range(2):
        v = simd.local(len(REVERSED), 0.0)
        for j, source in enumerate(REVERSED):
            v[j] = x[source]
        half = 1
        for stage in range(3):
            even, odd = WEIGHTS[stage]
            for start in range(0, 8, 2 * half):
                for j in range(half):
                    partner = start + j + half if stage < 2 else (j + 4) % 8
                    butterfly(v, start + j, partner, odd if j & 1 else even)
            half *= 2
        for value in v:
            total = 2.0 * total + value
    for j in range(len(x)):
        x[j] = total
    return total


def test_constants_reach_an_index_through_names_tuples_arguments_and_bounds():
    assert agreed(transform, np.arange(8.0) ** 2)[0] != 0
    program = tree_of(transform)
    assert len(statements(program, tree.For)) == 2  # No index depends on the first loop or the last.
    assert not statements(expand(program, split_doubles=False), tree.If)


@kernel
def clip(x: Vector) -> None:
    for k in simd.unrolled(range(3)):
        if k > 0 and x[k] < 0.0:
            x[k] = 0.0


def test_a_copied_if_has_no_counter_and_one_that_folds_vanishes():
    assert agreed(clip, np.array([-1.0, -2.0, 3.0]))[1] == [[-1, 0, 3]]
    assert [each.counter for each in statements(expand(tree_of(clip), False), tree.If)] == [None, None]


@kernel
def search(keys: IntVector, wanted: int) -> int:
    found = simd.local(4, 0)
    for k in range(4):
        if keys[k] < 0:
            if keys[k] == -1:
                continue
            if keys[k] == -2:
                break
        for j in range(keys[k]):
            if j == wanted:
                return 1000 + k
            found[k] += j
    return found[0] + 10 * found[1] + 100 * found[3] + k


@pytest.mark.parametrize(
    ("keys", "expected"),
    [([3, -1, 2, 2], 106), ([2, 3, -2, 9], 33), ([-3, 2, 9, 9], 1002), ([0, 0, 0, 0], 3)],
)
def test_a_loop_with_jumps_or_loops_is_copied_with_its_own_counters(keys, expected):
    assert agreed(search, np.array(keys, np.int32), 5)[0] == expected
    assert len({loop.counter for loop in statements(tree_of(search), tree.For)}) == 4
