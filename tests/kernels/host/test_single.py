"""The SPU's single precision, against exact fractions."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from cellsim.kernels import IntVector, Matrix, Vector, Vector64, kernel
from cellsim.kernels.host.single import single_bits, single_value
from tests.kernels.harness import run

LARGEST, ONE, INFINITY = 0x7FFFFFFF, 0x3F800000, 0x7F800000
NEGATIVE = 1 << 31


@kernel
def arithmetic(out: Matrix, a: Vector, b: Vector, c: Vector) -> None:
    for j in range(len(a)):
        out[0, j] = a[j] * b[j] + c[j]
        out[1, j] = c[j] - a[j] * b[j]
        out[2, j] = a[j] * b[j] - c[j]
        out[3, j] = a[j] * b[j]
        out[4, j] = a[j] + c[j]
        out[5, j] = a[j] - c[j]
        out[6, j] = a[j] / b[j]
        out[7, j] = math.sqrt(a[j])


@kernel
def conversions(single: Vector, double: Vector64, whole: IntVector, given: float) -> tuple[float, bool]:
    double[1] = single[0]
    single[1] = double[0]
    single[2] = whole[0]
    whole[1] = int(single[0])
    return given, single[0] == math.inf


def value_of(word):
    exponent, fraction = word >> 23 & 255, word & 0x7FFFFF
    size = Fraction(2**23 + fraction, 2**23) * Fraction(2) ** (exponent - 127) if exponent else Fraction(0)
    return -size if word & NEGATIVE else size


def truncated(value):
    """The word of greatest size that is not beyond `value`."""
    low, high = 0, LARGEST
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if value_of(middle) <= abs(value) else (low, middle - 1)
    return 0 if low < 1 << 23 else low | NEGATIVE * (value < 0)


def results(a, b, c, unit="spu"):
    """The words that `arithmetic` gives. Its 37 columns take the host's vector loop and its scalar one."""
    out = np.zeros((8, 37), np.float32)
    run(arithmetic, out, *(np.full(37, word, np.uint32).view(np.float32) for word in (a, b, c)), unit=unit)
    np.testing.assert_array_equal(out[:, -1], out[:, 0])
    return out.view(np.uint32)[:, 0].tolist()


words = st.builds(
    lambda sign, exponent, fraction: sign << 31 | exponent << 23 | fraction,
    st.integers(0, 1),
    st.integers(0, 255) | st.integers(110, 140) | st.sampled_from([0, 1, 127, 254, 255]),
    st.integers(0, 2**23 - 1) | st.sampled_from([0, 1, 2**23 - 1]),
)


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(words, words, words)
@example(ONE, ONE, NEGATIVE | 1 << 23)  # 1 - 2**-126 is just under 1, though a double rounds it to 1
@example(ONE + 1, ONE - 1, NEGATIVE | ONE)  # only a fused product survives the cancellation
@example(LARGEST, LARGEST, LARGEST)
@example(NEGATIVE, ONE, NEGATIVE)
@example(0x7FFFFF, INFINITY, 0)  # a denormal is zero, even times 2**128
def test_every_operation_is_the_exact_result_truncated_once(a, b, c):
    x, y, z = map(value_of, (a, b, c))
    *sums, quotient, root = results(a, b, c)
    assert sums == [truncated(exact) for exact in (x * y + z, z - x * y, x * y - z, x * y, x + z, x - z)]
    assert not y or quotient == truncated(x / y)
    assert value_of(root) ** 2 <= abs(x) < value_of(max(root + 1, 1 << 23)) ** 2


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(words, words, words)
def test_the_ppe_has_ieee_singles(a, b, c):
    x, y, z = np.array([a, b, c], np.uint32).view(np.float32)
    with np.errstate(all="ignore"):
        expected = [x * y, x + z, x - z, x / y, np.sqrt(x)]
    np.testing.assert_array_equal(np.array(results(a, b, c, "ppu")[3:], np.uint32).view(np.float32), expected)


def test_the_ppe_rounds_to_nearest_where_the_spu_truncates():
    three = 0x40400000
    assert results(ONE, three, 0, "spu")[6] == 0x3EAAAAAA
    assert results(ONE, three, 0, "ppu")[6] == 0x3EAAAAAB


@pytest.mark.parametrize(
    ("unit", "numerator", "quotient"),
    [
        ("spu", ONE, LARGEST),
        ("spu", NEGATIVE | ONE, NEGATIVE | LARGEST),
        ("spu", 0, 0),
        ("ppu", ONE, INFINITY),
    ],
)
def test_dividing_by_zero_saturates_on_the_spu_and_is_infinite_on_the_ppe(unit, numerator, quotient):
    assert results(numerator, 0, 0, unit)[6] == quotient


def test_the_double_unit_rounds_to_nearest_and_an_integer_is_truncated():
    single, double = np.array([-2.75, 0, 0], np.float32), np.array([1 / 3, 0])
    whole = np.array([2**24 + 3, 0], np.int32)
    assert run(conversions, single, double, whole, 0.1) == (float(np.float32(0.1)), False)
    assert (single[1], single[2], double[1], whole[1]) == (np.float32(1 / 3), 2**24 + 2, -2.75, -2)


def test_an_infinity_passes_through_the_spu_unchanged():
    single, double = np.array([np.inf, 0, 0], np.float32), np.array([-1e300, 0])
    whole = np.zeros(2, np.int32)
    assert run(conversions, single, double, whole, -math.inf) == (-math.inf, True)
    assert (single[1], double[1], whole[1]) == (-np.inf, np.inf, 2**31 - 1)


def test_dividing_by_minus_zero_changes_the_sign():
    assert results(ONE, NEGATIVE, 0)[6] == NEGATIVE | LARGEST


@kernel
def passing(single: Vector, double: Vector64, given: float) -> float:
    single[1] = single[0]
    single[2] = -single[0]
    single[3] = double[0]
    single[4] = given
    return single[0]


def passed(word=0, number=0.0):
    """What `passing` returns, and the words of its copy, its negation, its conversion and its argument."""
    single = np.full(5, word, np.uint32)
    return run(passing, single.view(np.float32), np.array([number]), number), *single[1:].tolist()


def test_only_a_copy_keeps_the_sign_of_a_zero():
    assert passed(NEGATIVE, -0.0)[1:] == (NEGATIVE, 0, 0, 0)
    assert passed(0)[2] == 0


@pytest.mark.parametrize(
    ("number", "word"), [(-math.nan, 0x7FC00000), (-1.5 * 2**128, NEGATIVE | INFINITY), (-1e-40, 0)]
)
def test_a_conversion_inside_a_kernel_is_that_of_the_double_unit(number, word):
    assert passed(number=number)[3] == word


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(words, st.floats() | st.floats(-(2.0**130), 2.0**130) | st.floats(-(2.0**-125), 2.0**-125))
@example(NEGATIVE, 1.5 * 2**128)
@example(INFINITY, 2.0**128 - 2.0**100)
@example(NEGATIVE | 1, math.nan)
def test_python_converts_arguments_and_results_as_the_host_code_does(word, number):
    result, *_, argument = passed(word, number)
    assert (single_value(word).hex(), single_bits(number)) == (result.hex(), argument)
