"""A slow model of the SPU's floating point, in exact fractions. A result comes with its flags."""

import math
from fractions import Fraction

TWO = Fraction(2)


def binade(magnitude):
    power = magnitude.numerator.bit_length() - magnitude.denominator.bit_length()
    return power if TWO**power <= magnitude else power - 1


def single_value(bits):
    exponent = bits >> 23 & 255
    magnitude = (bits & 0x7FFFFF | 1 << 23) * TWO ** (exponent - 150) if exponent else Fraction(0)
    return -magnitude if bits >> 31 else magnitude


def to_single(value, *operands):
    flags = int(any(x >> 23 & 255 == 255 or 0 < x & 0x7FFFFFFF < 1 << 23 for x in operands))
    if value == 0:
        return 0, flags
    sign = (value < 0) << 31
    power = binade(abs(value))
    if power > 128:
        return sign | 0x7FFFFFFF, 5
    if power < -126:
        return 0, 3
    fraction = math.floor(abs(value) / TWO ** (power - 23)) - (1 << 23)
    return sign | power + 127 << 23 | fraction, flags | (power == 128)


def round_ieee(value, mode, digits, exponent_bits):
    bias = (1 << exponent_bits - 1) - 1
    sign = (value < 0) << digits - 1 + exponent_bits
    power = max(binade(abs(value)), 1 - bias)
    scaled = value / TWO ** (power - digits + 1)
    rounded = (round, math.trunc, math.ceil, math.floor)[mode](scaled)
    flags = 0 if rounded == scaled else 0x1800 if abs(value) < TWO ** (1 - bias) else 0x800
    bits = (power + bias - 1 << digits - 1) + abs(rounded)
    infinity = 2 * bias + 1 << digits - 1
    if bits >= infinity:
        reaches_infinity = mode in (0, 3 if value < 0 else 2)
        return sign | infinity - (not reaches_infinity), 0x2800
    return sign | bits, flags


def double_multiply_add(a, b, c, mode):
    """`a * b + c` of finite host floats. A `c` of None gives the product alone."""
    operands = [a, b] if c is None else [a, b, c]
    denormal = [0 < abs(x) < 2.0**-1022 for x in operands]
    flags = 0x100 * any(denormal)
    values = [Fraction(0 if tiny else x) for x, tiny in zip(operands, denormal, strict=True)]
    exact = values[0] * values[1] + sum(values[2:])
    if exact:
        bits, more = round_ieee(exact, mode, 53, 11)
        return bits, flags | more
    negative = math.copysign(1, a) != math.copysign(1, b)
    if c is not None and negative != (math.copysign(1, c) < 0):
        negative = mode == 3
    return negative << 63, flags
