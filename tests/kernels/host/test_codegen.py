"""What kernels compute, and what they refuse to do at run time."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellsim.errors import ProgramError
from cellsim.kernels import IntVector, Matrix, Vector, Vector64, kernel
from cellsim.kernels.host import codegen
from tests.kernels.harness import CELL, call, described, run

quick = settings(max_examples=100, deadline=None, derandomize=True, database=None)
int32s = st.integers(-(2**31), 2**31 - 1) | st.integers(-40, 40)
doubles = st.floats(-1e100, 1e100)


@kernel
def axpy(y: Vector, x: Vector, a: float, n: int) -> None:
    for j in range(n):
        y[j] = a * x[j] + y[j]


@kernel
def fusing(a: float, b: float, c: float) -> tuple[float, float, float, float, float, float]:
    product = a * b
    total = c
    total += a * b
    return a * b + c, c - a * b, a * b - c, total, a * c + a * b, product + c


@kernel
def integers(out: IntVector, a: int, b: int) -> None:
    out[0], out[1], out[2], out[3], out[4] = a + b, a - b, a * b, -a, abs(a)
    out[5], out[6], out[7], out[8], out[9] = a & b, a | b, a ^ b, ~a, min(a, b, 7)
    out[10], out[11], out[12], out[13], out[14] = a // b, a % b, a << b, a >> b, a * b > 0


@kernel
def walk(start: int, stop: int, step: int) -> tuple[int, int, int]:
    count, total, i = 0, 0, -99
    for i in range(start, stop, step):
        stop -= 1  # As in Python, the range is fixed when the loop starts.
        count += 1
        total += i
    return count, total, i


@kernel
def bump(x: Vector) -> float:
    x[0] += 1.0
    return x[0]


@kernel
def in_order(x: Vector) -> tuple[float, bool]:
    total = x[0] + 10 * bump(x) + 100 * x[0]
    return total, x[0] < 0.0 and bump(x) > 0.0


@kernel
def eliminate(table: Matrix, pivot: int) -> None:
    for i in range(table.shape[0]):
        if i != pivot:
            axpy(table[i], table[pivot], -table[i, 0], table.shape[1])


@kernel
def differences(x: Vector, index: IntVector) -> float:
    for j in range(len(x)):
        if j > 0:
            x[j] += x[j - 1]
    return x[index[0]]


@kernel
def mixed(narrow: Vector, wide: Vector64) -> None:
    wide[1] = wide[0] + narrow[0] * 0.5 + 0.1
    local = wide[0]
    wide[2] = local


@kernel
def truncated(x: Vector) -> int:
    return int(x[0])


@kernel
def endless(n: int) -> int:
    while n != 1:
        n *= 1
    return n


def test_a_kernel_changes_the_bytes_that_it_is_given_and_no_others():
    y = np.ones(9)
    run(axpy, y[1:], np.arange(8.0), 2.0, 7)
    assert y.tolist() == [1, 1, 3, 5, 7, 9, 11, 13, 1]


@quick
@given(doubles, doubles, doubles)
def test_a_product_and_a_sum_in_one_expression_are_rounded_once_on_both_processors(a, b, c):
    x, y, z = map(Fraction, (a, b, c))
    exact = (x * y + z, z - x * y, x * y - z, x * y + z, Fraction(a * c) + x * y, Fraction(a * b) + z)
    assert run(fusing, a, b, c) == run(fusing, a, b, c, unit="ppu") == tuple(map(float, exact))


@quick
@given(int32s, int32s)
def test_integers_are_pythons_wrapped_to_32_bits(a, b):
    def wrapped(value):
        return (value + 2**31) % 2**32 - 2**31

    shift = b if 0 <= b < 32 else 32
    expected = [a + b, a - b, a * b, -a, abs(a), a & b, a | b, a ^ b, ~a, min(a, b, 7)]
    expected += [b and a // b, b and a % b, a << shift, a >> shift, wrapped(a * b) > 0]
    out = np.zeros(15, np.int32)
    run(integers, out, a, b)
    assert out.tolist() == list(map(wrapped, expected))


@quick
@given(st.integers(-30, 30), st.integers(-30, 30), st.integers(-7, 7).filter(bool))
def test_a_range_is_pythons(start, stop, step):
    assert run(walk, start, stop, step) == walk.source.function(start, stop, step)


def test_calls_happen_from_left_to_right_and_not_after_a_short_circuit():
    x = np.array([1.0])
    assert (run(in_order, x), x[0]) == ((1 + 10 * 2 + 100 * 2, False), 2)


def test_a_matrix_can_be_a_window_on_a_wider_one():
    whole = np.arange(20.0).reshape(4, 5)
    expected = whole.copy()
    expected[[1, 3], 1:4] -= np.outer(whole[[1, 3], 1], whole[2, 1:4])
    run(eliminate, whole[1:, 1:4], 1)
    np.testing.assert_array_equal(whole, expected)


def test_overlapping_arguments_give_the_result_of_one_element_after_another():
    x = np.ones(100)
    run(axpy, x[1:], x[:-1], 1.0, 99)
    assert x.tolist() == list(range(1, 101))


def test_arithmetic_is_in_the_wider_precision_and_a_local_in_the_calls():
    wide = np.array([1 + 2.0**-40, 0, 0])
    run(mixed, np.ones(1, np.float32), wide)
    assert wide[1:].tolist() == [1.5 + 2.0**-40 + 0.1, 1.0]


def test_an_index_that_a_branch_keeps_in_bounds_is_no_error():
    assert run(differences, np.ones(50), np.array([49], np.int32)) == 50


@pytest.mark.parametrize("index", [-1, 4, 2**31 - 1])
def test_an_index_out_of_bounds_names_the_kernel_the_line_and_the_array(index):
    line = differences.source.function.__code__.co_firstlineno + 5
    message = (
        f"kernel differences, test_codegen.py line {line}: index {index} is outside x, which has 4 elements"
    )
    with pytest.raises(ProgramError, match=message):
        run(differences, np.ones(4), np.array([index], np.int32))


def test_a_loop_that_runs_off_its_array_stops_there():
    y = np.ones(64)
    with pytest.raises(ProgramError, match="index 40 is outside y"):
        run(axpy, y[:40], np.ones(64), 1.0, 64)
    assert y.tolist() == [2] * 40 + [1] * 24


def test_an_error_in_an_inlined_kernel_names_both_kernels():
    with pytest.raises(
        ProgramError, match=r"kernel axpy, .* \(inlined in eliminate\): row 2 is outside table"
    ):
        run(eliminate, np.ones((2, 2)), 2)


def test_a_step_of_zero_and_a_loop_without_end_are_errors():
    with pytest.raises(ProgramError, match="step of the range is zero"):
        run(walk, 0, 5, 0)
    with pytest.raises(ProgramError, match="never to end"):
        run(endless, 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([np.ones(2), np.ones(2), 1.0], r"takes 4 arguments \(y, x, a, n\), not 3"),
        ([np.ones(2), np.ones(2, np.float32), 1.0, 2], "x must be a 1-D buffer of float64, not .* float32"),
        ([np.ones((2, 2)), np.ones(2), 1.0, 2], "y must be a 1-D buffer of float64, not a 2-D"),
        ([np.ones(2), [1.0, 2.0], 1.0, 2], r"x must be a 1-D buffer of float64, not \[1.0, 2.0\]"),
        ([np.ones(2), np.ones(2), np.ones(2), 2], "a must be a float, not a 1-D buffer"),
        ([np.ones(2), np.ones(2), 1.0, 2.0], "n must be a 32-bit int, not 2.0"),
        ([np.ones(2), np.ones(2), 1.0, 2**31], "n must be a 32-bit int, not 2147483648"),
    ],
)
def test_a_wrong_argument_is_named(arguments, message):
    with pytest.raises(ProgramError, match=message):
        run(axpy, *arguments)


def test_numpy_scalars_are_good_arguments():
    assert run(walk, np.int32(0), np.int64(3), True) == (3, 3, 2)
    assert math.isnan(run(fusing, np.float32(1), math.nan, 1)[0])


def test_a_compiled_kernel_knows_which_arguments_it_reads_and_writes():
    compiled = axpy.compile(CELL, "spu")
    assert (axpy.arrays, compiled.reads, compiled.writes) == ((0, 1), (0, 1), (0,))


def test_each_meter_keeps_its_own_counts_and_a_failed_call_adds_none():
    y = np.ones(30)
    _, first, meter = call(axpy, y, y, 1.0, 30)
    _, other, fresh = call(axpy, y, y, 1.0, 3)
    with pytest.raises(ProgramError):
        meter.call(described([y, y, 1.0, 31]))
    _, second = meter.call(described([y, y, 1.0, 7]))
    assert (sum(meter.causes().values()), sum(fresh.causes().values())) == (first + second, other)
    assert meter.accesses() == {0: (7, 7), 1: (7, 0)}


@pytest.mark.parametrize(
    ("value", "expected"), [(-1.5, -1), (1e30, 2**31 - 1), (-math.inf, -(2**31)), (math.nan, 0)]
)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_float_becomes_an_integer_by_truncation_and_saturation(value, expected, dtype):
    assert run(truncated, np.array([value], dtype), unit="ppu") == expected


@pytest.mark.parametrize("limit", ["_MOST_COUNTERS_IN_REGISTERS", "_MOST_COUNTERS_TO_OPTIMISE"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_code_for_long_kernels_gives_the_same_results_and_counts(monkeypatch, tmp_path, limit, dtype):
    def outcome(variant):
        table = np.arange(1, 36, dtype=dtype).reshape(5, 7) / 3
        _, cycles, meter = call(variant, table, 2)
        with pytest.raises(ProgramError, match="row 5 is outside table"):
            run(variant, table, 5)
        return table.tobytes(), cycles, meter.causes(), meter.accesses()

    expected = outcome(eliminate)
    monkeypatch.setenv("CELLSIM_CACHE", str(tmp_path))
    monkeypatch.setattr(codegen, limit, 0)
    assert outcome(kernel(eliminate.source.function)) == expected
