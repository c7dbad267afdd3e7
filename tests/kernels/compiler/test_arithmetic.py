"""The SPU's sequences for each operation, run on the interpreter against the host code and against NumPy."""

import itertools
import math

import numpy as np
import pytest

from cellsim.kernels import IntVector, Vector, Vector64, kernel
from cellsim.kernels.compiler.spu import doubles, integers
from cellsim.machine import load_machine
from tests.kernels.harness import CELL, Store

TINY = np.finfo(float).tiny
HUGE = np.finfo(float).max
DOUBLES = [0.0, 1.0, 3.0, 0.1, 2 - 2**-52, 2 - 3 * 2**-52, 1 + 2**-52, 4 - 2**-51, 2.0**31, 2.0**31 - 0.5]
DOUBLES += [TINY, TINY * (1 + 2**-52), 3 * TINY, 1e-300, 1e300, HUGE, 2.0**52, 2.0**128, math.inf, math.nan]
SINGLE_BITS = [0, 0x00800000, 0x00800001, 0x3F800000, 0x3FFFFFFF, 0x40400000, 0x4F000000, 0x7F000000]
SINGLE_BITS += [0x7F7FFFFF, 0x7F800000, 0x7FFFFFFF]
INTEGERS = [0, 1, 2, 3, 7, 31, 32, 33, 64, 511, 512, 65535, 65536, 65537, 10**9, 2**31 - 2, 2**31 - 1]


@kernel(unroll=1)
def divide(z: Vector, x: Vector, y: Vector) -> None:
    for j in range(len(z)):
        z[j] = x[j] / y[j]


@kernel(unroll=1)
def root(z: Vector, x: Vector) -> None:
    for j in range(len(z)):
        z[j] = math.sqrt(x[j])


@kernel(unroll=1)
def compare(k: IntVector, x: Vector, y: Vector, fixed: float) -> None:
    for j in range(len(k)):
        a = x[j]
        b = y[j]
        orders = (a < b) | (a <= b) << 1 | (a > b) << 2 | (a >= b) << 3 | (a == b) << 4 | (a != b) << 5
        zeros = (a > 0.0) | (a < 0.0) << 1 | (a >= 0.0) << 2 | (a == 0.0) << 3 | (a == 3.0) << 4
        others = (a > fixed) | (a < fixed) << 1 | (a > abs(b)) << 2 | (a <= 0.1) << 3
        k[j] = orders | zeros << 8 | others << 16


@kernel(unroll=1)
def mix(x: Vector, y: Vector, z: Vector, wide: Vector64, k: IntVector) -> None:
    for j in range(len(x)):
        a = x[j]
        b = y[j]
        x[j] = min(a, -b) if k[j] & 1 else max(abs(a), b)
        y[j] = a - a * b if k[j] & 2 else a * b - a
        z[j] = wide[j] if k[j] & 4 else float(k[j])
        wide[j] = a
        k[j] = int(b)


@kernel(unroll=1)
def on_integers(x: IntVector, y: IntVector, z: IntVector, u: IntVector, v: IntVector) -> None:
    for j in range(len(x)):
        a = x[j]
        b = y[j]
        x[j] = a // b
        y[j] = a % b
        z[j] = a * b
        u[j] = (a << b) ^ (a >> b) ^ abs(a) ^ min(a, b) ^ (7 - a) ^ (a * 1000 + b * -3)
        v[j] = a // 10 + b % -7 + a // 8 + a % 8 + (a <= b) + 2 * (a < 512) + 4 * (not a > -513)


def pairs(special, random):
    """Every pair of the special values with either sign, and then random pairs."""
    signed = np.concatenate([special, -special])
    return np.concatenate([np.array(list(itertools.product(signed, signed))).T, random], axis=1)


def floats(dtype, count=600, seed=0):
    """Pairs of normal numbers over the whole range of exponents. Some doubles have a denormal quotient."""
    random = np.random.default_rng(seed)
    if dtype == np.float32:
        bits = random.integers(0x00800000, 0x80000000, (2, count)) | random.integers(2, size=(2, count)) << 31
        return pairs(np.array(SINGLE_BITS, np.uint32).view(dtype), bits.astype(np.uint32).view(dtype))
    exponents = random.integers(-1022, 1024, (2, count))
    exponents[:, ::3] = random.integers([[-1022], [0]], [[-1000], [40]], (2, count))[:, ::3]
    return pairs(np.array(DOUBLES), np.ldexp(random.uniform(1, 2, (2, count)), exponents))


def hard_quotients(count, seed=0):
    """Pairs whose quotient lies as close to halfway between two doubles as a quotient can."""
    random = np.random.default_rng(seed)
    found = []
    while len(found) < count:
        divisor = int(random.integers(2**52, 2**53) if len(found) % 2 else 2**53 - random.integers(2**12)) | 1
        error = int(random.choice([-3, -1, 1, 3]))
        midpoint = error * pow(divisor, -1, 2**54) % 2**54
        if midpoint > 2**53:
            found.append(((midpoint * divisor - error) >> 54, divisor))
    return np.array(found, float).T


def check_quotients(x, y):
    store = Store()
    _, executed = store.agree(divide, *map(store.array, (x, x, y)))
    with np.errstate(all="ignore"):
        np.testing.assert_array_equal(executed.arrays[0], x / y)


def check_comparisons(dtype, machine=CELL, fixed=0.0):
    store = Store()
    x, y = map(store.array, floats(dtype))
    store.agree(compare, store.array(np.zeros(len(x), np.int32)), x, y, fixed, machine=machine)


def check_integers():
    random = np.random.default_rng(0)
    x, y = pairs(
        np.array(INTEGERS), random.integers(-(2**31), 2**31, (2, 2000)) >> random.integers(32, size=(2, 2000))
    )
    x[::17] = y[::19] = -(2**31)
    store = Store()
    _, executed = store.agree(on_integers, *(store.array(each, np.int32) for each in (x, y, x, x, x)))
    with np.errstate(divide="ignore"):
        for found, exact in zip(executed.arrays, (x // y, x % y, x * y), strict=False):
            np.testing.assert_array_equal(found, exact.astype(np.int32))


def test_a_quotient_of_doubles_is_correctly_rounded():
    check_quotients(*floats(np.float64, count=3000))
    check_quotients(*hard_quotients(2000))


def test_a_root_of_a_double_is_correctly_rounded():
    random = np.random.default_rng(0)
    near_halfway = [float((2 * int(each) + 1) ** 2) for each in random.integers(2**52, 2**53, 1000)]
    x = np.concatenate([floats(np.float64)[0], near_halfway, np.arange(1.0, 999), 1 + np.arange(99) * 2**-52])
    store = Store()
    _, executed = store.agree(root, store.array(x), store.array(x))
    with np.errstate(invalid="ignore"):
        np.testing.assert_array_equal(executed.arrays[0], np.sqrt(x))


def test_quotients_and_roots_of_singles_have_the_same_bits_at_both_speeds():
    store = Store()
    x, y = map(store.array, floats(np.float32, count=8000))
    z = store.array(x)
    store.agree(divide, z, x, y)
    store.agree(root, z, x)


@pytest.mark.parametrize("fixed", [0.0, -0.0])
@pytest.mark.parametrize(
    ("dtype", "machine"), [(np.float64, "cell"), (np.float64, "qs22"), (np.float32, "cell")]
)
def test_comparisons_know_nans_infinities_and_both_zeros(dtype, machine, fixed):
    check_comparisons(dtype, load_machine(machine), fixed)


@pytest.mark.parametrize("simd", [True, False])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_conversions_and_fused_forms_have_the_same_bits_at_both_speeds(dtype, simd):
    x, y = floats(dtype)
    wide = np.resize(floats(np.float64)[1], len(x))
    k = np.random.default_rng(0).integers(-(2**31), 2**31, len(x)).astype(np.int32)
    store = Store()
    store.agree(mix.with_options(simd=simd), *map(store.array, (x, y, x, wide, k)))


def test_integers_wrap_and_divide_as_in_python():
    check_integers()


@pytest.mark.parametrize(
    ("module", "sequence", "cut", "check"),
    [
        (doubles, "divide", "dfm", lambda: check_quotients(*floats(np.float64))),
        (doubles, "greater", "cgt", lambda: check_comparisons(np.float64)),
        (integers, "multiply", "mpyu", check_integers),
    ],
)
def test_a_sequence_that_is_cut_to_one_instruction_fails_its_check(monkeypatch, module, sequence, cut, check):
    check()  # This also keeps the costs of the cut code out of the cache.
    monkeypatch.setattr(module, sequence, lambda op, a, b: op(cut, a, b))
    with pytest.raises(AssertionError, match="not equal"):
        check()
