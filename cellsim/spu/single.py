"""The SPU's single precision, exact to the bit, in integer arithmetic.

The layout is IEEE's, but an exponent of 0 means zero and an exponent of 255 is an ordinary one. A result is
truncated toward zero, once. It saturates if it is too large, and it is +0 if it is zero or too small.
"""

import numpy as np

from cellsim.native.functions import Record, bit_length, compiled, inner
from cellsim.spu.operations import Op
from cellsim.spu.registers import LANES, mask, raise_flags, set_word, signed, word

# The flags of a lane, in that lane's word of the status register.
OVERFLOW = 4
UNDERFLOW = 2
DIFFERENT = 1
"""IEEE arithmetic might have given another result."""
DIVIDE_BY_ZERO = 0x800
"""The flag of lane 0, in the last word. Those of the other lanes follow to its right."""

_SIGN = 0x80000000
_MAGNITUDE = 0x7FFFFFFF
_FRACTION = 0x7FFFFF
_ONE = 0x3F800000
_BIAS = 150
"""A number is its 24-bit significand times 2 to the power of its exponent less this."""

# The low 23 bits of each estimate, a base and a step, as the RPCS3 and CellGov projects read them from a PS3.
# fmt: off
_RECIPROCALS = np.array([
    0x7FFBE0, 0x7F87A6, 0x70EF72, 0x708B40, 0x638B12, 0x633AEA, 0x5792C4, 0x574AA0,
    0x4CCA7E, 0x4C9262, 0x430A44, 0x42D62A, 0x3A2E12, 0x39FDFA, 0x3215E4, 0x31F1D2,
    0x2AA9BE, 0x2A85AC, 0x23D59A, 0x23BD8E, 0x1D8576, 0x1D8576, 0x17AD5A, 0x17AD5A,
    0x124543, 0x124543, 0x0D392D, 0x0D392D, 0x08851A, 0x08851A, 0x041D07, 0x041D07,
])
_ROOTS = np.array([
    0x350160, 0x34E954, 0x2F993D, 0x2F993D, 0x2AA523, 0x2AA523, 0x26190D, 0x26190D,
    0x21E4F9, 0x21E4F9, 0x1E00E9, 0x1E00E9, 0x1A5CD9, 0x1A5CD9, 0x16F8CB, 0x16F8CB,
    0x13CCC0, 0x13CCC0, 0x10CCB3, 0x10CCB3, 0x0E00AA, 0x0E00AA, 0x0B58A1, 0x0B58A1,
    0x08D498, 0x08D498, 0x067491, 0x067491, 0x043089, 0x043089, 0x020C83, 0x020C83,
    0x7FFDF4, 0x7FD1DE, 0x7859C8, 0x783DBA, 0x71559C, 0x71559C, 0x6AE57C, 0x6AE57C,
    0x64F561, 0x64F561, 0x5F7149, 0x5F7149, 0x5A4D33, 0x5A4D33, 0x55811F, 0x55811F,
    0x51050F, 0x51050F, 0x4CC8FE, 0x4CC8FE, 0x48D0F0, 0x48D0F0, 0x4510E4, 0x4510E4,
    0x4180D7, 0x4180D7, 0x3E24CC, 0x3E24CC, 0x3AF4C3, 0x3AF4C3, 0x37E8BA, 0x37E8BA,
])
# fmt: on


@compiled
def execute(core: Record, operation: int, rt: int, ra: int, rb: int, rc: int) -> None:
    """Apply an operation to each of the four lanes."""
    for lane in range(LANES):
        a = word(core, ra, lane)
        b = word(core, rb, lane)
        if operation <= Op.SINGLE_NEGATIVE_MULTIPLY_SUBTRACT:
            result = _arithmetic(core, lane, operation, a, b, word(core, rc, lane))
        elif operation <= Op.SINGLE_MAGNITUDE_GREATER:
            result = mask(_compare(operation, a, b))
        elif operation <= Op.TO_UNSIGNED:
            result = _to_integer(a, 173 - b, operation == Op.TO_SIGNED)
        elif operation <= Op.FROM_UNSIGNED:
            result = _truncate(core, lane, signed(a, 32) if operation == Op.FROM_SIGNED else a, b - 155)
        elif operation <= Op.ROOT_ESTIMATE:
            result = _estimate(core, lane, operation, a)
        else:
            result = _interpolate(core, lane, a, b)
        set_word(core, rt, lane, result)


@inner
def _arithmetic(core: Record, lane: int, operation: int, a: int, b: int, c: int) -> int:
    """Every sum and product is a case of `a * b + c`."""
    if operation <= Op.SINGLE_SUBTRACT:
        c = b
        b = _ONE
    if operation == Op.SINGLE_SUBTRACT or operation == Op.SINGLE_MULTIPLY_SUBTRACT:
        c ^= _SIGN
    if operation == Op.SINGLE_NEGATIVE_MULTIPLY_SUBTRACT:
        a ^= _SIGN
    if _is_unlike_ieee(a) or _is_unlike_ieee(b) or _is_unlike_ieee(c):
        raise_flags(core, lane, DIFFERENT)

    # Both terms are widened to about 60 bits, so that bits are shifted out only far below the result's.
    product = _significand(a) * _significand(b) << 12
    product_power = _exponent(a) + _exponent(b) - 2 * _BIAS - 12
    addend = _significand(c) << 35
    addend_power = _exponent(c) - _BIAS - 35
    if product == 0:
        product_power = addend_power
    if addend == 0:
        addend_power = product_power
    power = max(product_power, addend_power)
    total = _with_sign(a ^ b, shift_sticky(product, power - product_power))
    total += _with_sign(c, shift_sticky(addend, power - addend_power))
    return _truncate(core, lane, total, power)


@inner
def shift_sticky(magnitude: int, count: int) -> int:
    """Shift right, and set the lowest bit if any bit is lost, so that the result still rounds correctly."""
    count = min(count, 63)
    kept = magnitude >> count
    return kept | int(kept << count != magnitude)


@inner
def _truncate(core: Record, lane: int, value: int, power: int) -> int:
    """The number next toward zero from `value` times 2 to the `power`."""
    if value == 0:
        return 0
    sign = _SIGN & mask(value < 0)
    length = bit_length(abs(value))
    exponent = power + length - 24 + _BIAS
    if exponent < 1:
        raise_flags(core, lane, UNDERFLOW | DIFFERENT)
        return 0
    if exponent > 255:
        raise_flags(core, lane, OVERFLOW | DIFFERENT)
        return sign | _MAGNITUDE
    if exponent == 255:
        raise_flags(core, lane, DIFFERENT)
    return sign | exponent << 23 | abs(value) << (63 - length) >> 39 & _FRACTION


@inner
def _compare(operation: int, a: int, b: int) -> bool:
    if operation >= Op.SINGLE_MAGNITUDE_EQUAL:
        a &= _MAGNITUDE
        b &= _MAGNITUDE
    if operation == Op.SINGLE_EQUAL or operation == Op.SINGLE_MAGNITUDE_EQUAL:
        return _rank(a) == _rank(b)
    return _rank(a) > _rank(b)


@inner
def _rank(number: int) -> int:
    """An integer that is ordered as the numbers are."""
    return _with_sign(number, number & _MAGNITUDE) if _exponent(number) else 0


@inner
def _to_integer(number: int, scale: int, is_signed: bool) -> int:
    """The number times 2 to the `scale`, truncated, and saturated to the range of a word."""
    power = _exponent(number) - _BIAS + scale
    magnitude = (
        _significand(number) << min(power, 32) if power > 0 else _significand(number) >> min(-power, 32)
    )
    lowest = -_SIGN if is_signed else 0
    return min(max(_with_sign(number, magnitude), lowest), lowest + 0xFFFFFFFF)


@inner
def _estimate(core: Record, lane: int, operation: int, number: int) -> int:
    """The base and the step from which `fi` finds a reciprocal or a reciprocal square root."""
    if operation == Op.RECIPROCAL_ESTIMATE:
        exponent = max(253 - _exponent(number), 0)
        others = number & _SIGN | _RECIPROCALS[number >> 18 & 31]
    else:
        exponent = 190 - ((_exponent(number) + 1) >> 1)
        others = _ROOTS[number >> 18 & 63]
    if _exponent(number) == 0:
        raise_flags(core, LANES - 1, DIVIDE_BY_ZERO >> lane)
        exponent = 255
    return int(exponent << 23 | others)


@inner
def _interpolate(core: Record, lane: int, number: int, estimate: int) -> int:
    """The estimate's base, less its step times the low 19 bits of the number."""
    if _is_unlike_ieee(estimate):
        raise_flags(core, lane, DIFFERENT)
    if _exponent(estimate) == 0:
        return 0
    magnitude = (_significand(estimate & ~0x3FF) << 9) - (estimate & 0x3FF) * (number & 0x7FFFF)
    return _truncate(core, lane, _with_sign(estimate, magnitude), _exponent(estimate) - _BIAS - 9)


@inner
def _exponent(number: int) -> int:
    return number >> 23 & 0xFF


@inner
def _significand(number: int) -> int:
    return (number & _FRACTION | 1 << 23) & mask(_exponent(number) != 0)


@inner
def _with_sign(number: int, magnitude: int) -> int:
    """The magnitude, with the sign of the number."""
    return -magnitude if number & _SIGN else magnitude


@inner
def _is_unlike_ieee(number: int) -> bool:
    """Whether IEEE would read the number as a denormal, an infinity or a NaN."""
    magnitude = number & _MAGNITUDE
    return 0 < magnitude <= _FRACTION or magnitude >= 255 << 23
