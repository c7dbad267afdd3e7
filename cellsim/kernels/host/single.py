"""The SPU's single precision, computed exactly in the host's doubles.

It truncates. It has no denormals, infinities or NaNs: exponent 255 is an ordinary one, and overflow
saturates. A value is held as the double of the same value. There are no branches here that the host's
compiler cannot turn into selects, so loops over these functions are vectorised.
"""

import math

from cellsim.kernels.host.intrinsics import bits_of, double_of, helper, to_host_single

_SIGN = -(1 << 63)
_DROPPED = 29  # A double's fraction has this many more bits.
_REBIAS = (1023 - 127) << 52
_SMALLEST = 2.0**-126
_LARGEST = (2 - 2.0**-23) * 2.0**128
_INFINITY = 2.0**128  # What the bits of an IEEE infinity mean to the SPU.


@helper
def spu_decode(word: int) -> float:
    """The value of 32 bits from memory."""
    magnitude = ((word & 0x7FFFFFFF) << _DROPPED) + _REBIAS
    return double_of(magnitude | (word & _SIGN) if word & 0x7F800000 else 0)


@helper
def spu_encode(value: float) -> int:
    """The 32 bits of a value."""
    bits = bits_of(value)
    return (max((bits & ~_SIGN) - _REBIAS, 0) >> _DROPPED) | ((bits >> 32) & 0x80000000)


@helper
def spu_chop(value: float) -> float:
    """Truncate to 24 bits, saturate, and flush to +0."""
    bits = bits_of(value)
    magnitude = min(bits & ~_SIGN, bits_of(_LARGEST)) & -(1 << _DROPPED)
    return double_of(magnitude | (bits & _SIGN) if magnitude >= bits_of(_SMALLEST) else 0)


@helper
def spu_add(left: float, right: float) -> float:
    """The truncated sum of two doubles, such as an exact product of singles and a single."""
    total = left + right
    # Knuth's two-sum finds what rounding lost. If it went away from zero, step back before truncating.
    part = total - left
    lost = (left - (total - part)) + (right - part)
    return spu_chop(double_of(bits_of(total) - (1 if lost * total < 0.0 else 0)))


@helper
def spu_divide(left: float, right: float) -> float:
    """The truncated quotient. Dividing by zero saturates, except that 0 / 0 is 0."""
    return spu_chop(left / right if left != 0.0 else 0.0)


@helper
def spu_narrow(value: float) -> float:
    """A double as a single. The double unit does this: it rounds to nearest, and overflows to infinity."""
    rounded = value if _INFINITY < abs(value) <= _LARGEST else to_host_single(value)
    return spu_chop(math.copysign(_INFINITY, value) if abs(rounded) == math.inf else rounded)


@helper
def spu_widen(value: float) -> float:
    """A single as a double. The double unit does this, so the bits of an infinity are one again."""
    return math.copysign(math.inf, value) if abs(value) == _INFINITY else value
