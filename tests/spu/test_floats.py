"""Floating point, against a model in exact fractions, on operands that cancel, tie and leave the range."""

import math
import struct
from fractions import Fraction
from random import Random

import pytest

from tests.spu import exact_floats as model
from tests.spu.machine_code import QS22, processor_for, quadword, words

CASES = 400
INFINITY, NAN, SIGNALLING, ONE, SIGN = 0x7FF << 52, 0x7FF8 << 48, 0x7FF1 << 48, 0x3FF << 52, 1 << 63


def executor(line):
    """Gives the result and the status register, from operands in the last lane of $4, $5 and of $6 or $3."""
    processor = processor_for(line, QS22)

    def execute(a, b=0, c=0, mode=0):
        processor.pc = 0
        for register, value in ((4, a), (5, b), (6, c), (3, c)):
            processor.registers[register] = words(value)
        processor.status[:] = (mode << 8, 0, 0, 0)
        processor.step()
        return quadword(processor.registers[3]), processor.status.tolist()

    return execute


def operands(random, fraction_bits, top):
    """Three numbers, of which the last is often close to the product or to one of the others."""
    bias = top // 2

    def number(exponent):
        fraction = random.choice([0, -1, 1, -1 << random.randrange(fraction_bits), random.getrandbits(64)])
        fraction ^= random.getrandbits(1) << random.randrange(fraction_bits)
        sign = random.getrandbits(1) << top.bit_length()
        return (sign | min(max(exponent, 0), top)) << fraction_bits | fraction % (1 << fraction_bits)

    first = random.choice([0, 1, top, bias, random.randrange(top)])
    second = random.choice([first, bias, bias - first, bias + top - first]) + random.randint(-2, 2)
    distance = random.choice(
        [0, random.randint(-3, 3), random.randint(-3 * fraction_bits, 3 * fraction_bits)]
    )
    second -= random.choice([0, 0, random.randrange(fraction_bits + 4)])
    return number(first), number(second), number(first + second - bias + distance)


def as_float(bits):
    return struct.unpack(">d", bits.to_bytes(8))[0]


@pytest.mark.parametrize(
    ("line", "used", "formula"),
    [
        ("fa $3,$4,$5", 2, lambda a, b, c: a + b),
        ("fs $3,$4,$5", 2, lambda a, b, c: a - b),
        ("fm $3,$4,$5", 2, lambda a, b, c: a * b),
        ("fma $3,$4,$5,$6", 3, lambda a, b, c: a * b + c),
        ("fms $3,$4,$5,$6", 3, lambda a, b, c: a * b - c),
        ("fnms $3,$4,$5,$6", 3, lambda a, b, c: c - a * b),
    ],
)
def test_single_arithmetic_truncates_the_exact_result_once(line, used, formula):
    execute = executor(line)
    random = Random(line)
    for _ in range(CASES):
        numbers = operands(random, 23, 255)
        result, status = execute(*numbers)
        assert (result, status[3]) == model.to_single(
            formula(*map(model.single_value, numbers)), *numbers[:used]
        )


@pytest.mark.parametrize("scale", [0, 1, 31, 127])
def test_conversions_scale_truncate_and_saturate(scale):
    random = Random(scale)
    for name, lowest in (("s", -(1 << 31)), ("u", 0)):
        to_integer, to_float = (executor(f"{each} $3,$4,{scale}") for each in (f"cflt{name}", f"c{name}flt"))
        for _ in range(CASES // 4):
            bits = random.getrandbits(32) >> random.choice([0, 0, 8, 28])
            integer = math.trunc(model.single_value(bits) * 2**scale)
            assert to_integer(bits)[0] == min(max(integer, lowest), lowest + 0xFFFFFFFF) % (1 << 32)
            result, status = to_float(bits)
            value = (bits - lowest) % (1 << 32) + lowest
            assert (result, status[3]) == model.to_single(Fraction(value, 2**scale))


@pytest.mark.parametrize(
    ("name", "terms", "negation"),
    [
        ("dfa", lambda a, b, c: (a, 1.0, b), 0),
        ("dfs", lambda a, b, c: (a, 1.0, -b), 0),
        ("dfm", lambda a, b, c: (a, b, None), 0),
        ("dfma", lambda a, b, c: (a, b, c), 0),
        ("dfms", lambda a, b, c: (a, b, -c), 0),
        ("dfnma", lambda a, b, c: (a, b, c), SIGN),
        ("dfnms", lambda a, b, c: (a, b, -c), SIGN),
    ],
)
def test_double_arithmetic_rounds_once_in_each_mode(name, terms, negation):
    execute = executor(f"{name} $3,$4,$5")
    random = Random(name)
    for case in range(CASES):
        numbers = operands(random, 52, 0x7FE)
        result, status = execute(*numbers, mode=case % 4)
        expected, flags = model.double_multiply_add(*terms(*map(as_float, numbers)), case % 4)
        assert (result % (1 << 64), status[2]) == (expected ^ negation, flags)


def test_a_double_rounds_to_an_ieee_single_in_each_mode():
    execute = executor("frds $3,$4")
    random = Random(0)
    for case in range(CASES):
        exponent = 1023 + random.choice([0, 127, 128, -127, -126, random.randint(-155, -125), -900, 900])
        number = operands(random, 52, 0x7FE)[0] & ~INFINITY | exponent << 52
        result, status = execute(number, mode=case % 4)
        expected, flags = model.round_ieee(Fraction(as_float(number)), case % 4, 24, 8)
        assert (result, status[2]) == (expected << 32, flags)


@pytest.mark.parametrize(
    ("name", "numbers", "expected", "flags"),
    [
        ("dfs", (INFINITY, INFINITY), NAN, 0x400),
        ("dfa", (INFINITY, INFINITY), INFINITY, 0),
        ("dfm", (INFINITY, 1), NAN, 0x500),  # The denormal counts as zero.
        ("dfma", (0, INFINITY, NAN), NAN, 0x600),
        ("dfnma", (SIGN | NAN | 5, ONE, ONE), NAN, 0x200),
        ("dfnms", (ONE, ONE, INFINITY), INFINITY, 0),
        ("dfa", (SIGNALLING, ONE), NAN, 0x600),
    ],
)
def test_infinities_and_nans(name, numbers, expected, flags):
    result, status = executor(f"{name} $3,$4,$5")(*numbers)
    assert (result % (1 << 64), status[2]) == (expected, flags)


def test_an_estimate_and_an_interpolation_give_a_reciprocal_to_twelve_bits():
    processor = processor_for("frest $5,$4; fi $3,$4,$5; frsqest $5,$4; fi $6,$4,$5")
    for bits in range(0x3F000000, 0x40000000, 0x12345):
        processor.pc = 0
        processor.registers[4] = bits
        processor.run()
        number, reciprocal, root = (model.single_value(int(processor.registers[n, 0])) for n in (4, 3, 6))
        assert abs(number * reciprocal - 1) < 2**-12
        assert abs(math.sqrt(number) * root - 1) < 2**-12
