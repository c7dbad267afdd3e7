"""The SPU's double precision, exact to the bit, in integer arithmetic.

It follows IEEE, with a rounding mode for each of the two lanes, but a denormal operand is read as zero and
every NaN result is the default one. A number is held as the bits of a signed 64-bit integer.
"""

from cellsim.native.functions import Record, bit_length, compiled, inner
from cellsim.spu.operations import Op
from cellsim.spu.registers import STATUS, mask, raise_flags, set_word, signed, word
from cellsim.spu.single import shift_sticky

NEAREST, TOWARD_ZERO, UPWARD, DOWNWARD = range(4)

# The flags of lane 0 are in word 1 of the status register, and those of lane 1 in word 2.
OVERFLOW = 0x2000
UNDERFLOW = 0x1000
INEXACT = 0x800
INVALID = 0x400
NAN_OPERAND = 0x200
DENORMAL_OPERAND = 0x100

_SIGN = -(1 << 63)
_MAGNITUDE = (1 << 63) - 1
_FRACTION = (1 << 52) - 1
_QUIET = 1 << 51
_ONE = 0x3FF << 52
_INFINITY = 0x7FF << 52
_NAN = _INFINITY | _QUIET
_SINGLE_INFINITY = 0xFF << 23
_SINGLE_NAN = 0x7FC00000
_BIAS = 1075
"""A number is its 53-bit significand times 2 to the power of its exponent less this."""

_LIMB = 56
"""An exact product is too long for one integer. It is a high limb, and a low one of this many bits."""
_LIMB_MASK = (1 << _LIMB) - 1


@compiled
def execute(core: Record, operation: int, rt: int, ra: int, rb: int, rc: int) -> None:
    """Apply an operation to each of the two lanes."""
    for lane in range(2):
        a = _doubleword(core, ra, lane)
        b = _doubleword(core, rb, lane)
        if operation <= Op.DOUBLE_NEGATIVE_MULTIPLY_SUBTRACT:
            result = _arithmetic(core, lane, operation, a, b, _doubleword(core, rc, lane))
        elif operation == Op.EXTEND_SINGLE:
            result = _extend(core, lane, a)
        elif operation == Op.ROUND_TO_SINGLE:
            result = _round_to_single(core, lane, a)
        elif operation == Op.TEST_SPECIAL_VALUE:
            result = mask(_kind(a) & b != 0)
        else:
            result = mask(_compare(operation, _operand(core, lane, a), _operand(core, lane, b)))
        set_word(core, rt, 2 * lane, result >> 32)
        set_word(core, rt, 2 * lane + 1, result)


@inner
def _doubleword(core: Record, register: int, lane: int) -> int:
    return signed(word(core, register, 2 * lane), 32) << 32 | word(core, register, 2 * lane + 1)


@inner
def _operand(core: Record, lane: int, number: int) -> int:
    """The number as arithmetic reads it. A denormal or a NaN raises its flags."""
    if 0 < number & _MAGNITUDE <= _FRACTION:
        _flag(core, lane, DENORMAL_OPERAND)
        return number & _SIGN
    if _is_nan(number):
        _flag(core, lane, NAN_OPERAND if number & _QUIET else NAN_OPERAND | INVALID)
    return number


@inner
def _arithmetic(core: Record, lane: int, operation: int, a: int, b: int, c: int) -> int:
    """Every sum and product is a case of `a * b + c`. The negative forms negate after they round."""
    if operation <= Op.DOUBLE_SUBTRACT:
        c = b
        b = _ONE
    elif operation == Op.DOUBLE_MULTIPLY:
        c = (a ^ b) & _SIGN  # Adding a zero of its own sign leaves any product as it is.
    if (
        operation == Op.DOUBLE_SUBTRACT
        or operation == Op.DOUBLE_MULTIPLY_SUBTRACT
        or operation == Op.DOUBLE_NEGATIVE_MULTIPLY_SUBTRACT
    ):
        c ^= _SIGN
    a = _operand(core, lane, a)
    b = _operand(core, lane, b)
    c = _operand(core, lane, c)
    if max(a & _MAGNITUDE, b & _MAGNITUDE, c & _MAGNITUDE) >= _INFINITY:
        result = _not_finite(core, lane, a, b, c)
    else:
        result = _multiply_add(core, lane, a, b, c)
    if operation >= Op.DOUBLE_NEGATIVE_MULTIPLY_ADD and result != _NAN:
        result ^= _SIGN
    return result


@inner
def _not_finite(core: Record, lane: int, a: int, b: int, c: int) -> int:
    """`a * b + c`, where one of them is an infinity or a NaN."""
    larger = max(a & _MAGNITUDE, b & _MAGNITUDE)
    smaller = min(a & _MAGNITUDE, b & _MAGNITUDE)
    if larger == _INFINITY and smaller == 0:
        _flag(core, lane, INVALID)
        return _NAN
    if larger > _INFINITY or _is_nan(c):
        return _NAN
    if larger < _INFINITY:
        return c
    product = (a ^ b) & _SIGN | _INFINITY
    if c == product ^ _SIGN:
        _flag(core, lane, INVALID)
        return _NAN
    return product


@inner
def _multiply_add(core: Record, lane: int, a: int, b: int, c: int) -> int:
    """`a * b + c` of finite numbers, rounded once."""
    sign = (a ^ b) & _SIGN
    cancelled = _SIGN & mask(_mode(core, lane) == DOWNWARD)
    if a & _MAGNITUDE == 0 or b & _MAGNITUDE == 0:
        return c if c & _MAGNITUDE or c == sign else cancelled

    # Both terms are widened to about 114 bits, so that bits are shifted out only far below the result's.
    high, low = _product(_significand(a) << 4, _significand(b) << 4)
    power = _exponent(a) + _exponent(b) - 2 * _BIAS - 8
    if c & _MAGNITUDE:
        addend_power = _exponent(c) - _BIAS - 4 - _LIMB
        high, low = _shift_limbs(high, low, max(addend_power - power, 0))
        addend_high, addend_low = _shift_limbs(_significand(c) << 4, 0, max(power - addend_power, 0))
        power = max(power, addend_power)
        direction = 1 if c & _SIGN == sign else -1
        high, low = _carry(high + direction * addend_high, low + direction * addend_low)
        if high < 0:
            high, low = _carry(-high, -low)
            sign ^= _SIGN
        if high == 0 and low == 0:
            return cancelled

    excess = max(bit_length(high) + _LIMB - 62, 0)
    magnitude = high << (_LIMB - excess) | shift_sticky(low, excess)
    return sign | _round(core, lane, sign != 0, magnitude, power + excess, 53, 0x7FF)


@inner
def _product(a: int, b: int) -> tuple[int, int]:
    half = _LIMB // 2
    half_mask = (1 << half) - 1
    middle = (a >> half) * (b & half_mask) + (a & half_mask) * (b >> half)
    high = (a >> half) * (b >> half) + (middle >> half)
    return _carry(high, (a & half_mask) * (b & half_mask) + ((middle & half_mask) << half))


@inner
def _carry(high: int, low: int) -> tuple[int, int]:
    return high + (low >> _LIMB), low & _LIMB_MASK


@inner
def _shift_limbs(high: int, low: int, count: int) -> tuple[int, int]:
    """`shift_sticky` of two limbs."""
    if count >= _LIMB:
        return _carry(0, shift_sticky(high, count - _LIMB) | int(low != 0))
    return high >> count, (high & ((1 << count) - 1)) << (_LIMB - count) | shift_sticky(low, count)


@compiled
def _round(core: Record, lane: int, negative: bool, magnitude: int, power: int, digits: int, top: int) -> int:
    """The exponent and fraction of `magnitude` times 2 to the `power`, rounded in the lane's mode.

    The format has `digits` significant bits, and `top` is the exponent of its infinity.
    """
    length = bit_length(magnitude)
    exponent = power + length - 1 + (top >> 1)
    is_tiny = exponent < 1
    # Two more bits are kept: one for a half of the last place, and one for anything below that.
    extended = shift_sticky(magnitude << (62 - length), 60 - digits + max(1 - exponent, 0))
    remainder = extended & 3
    mode = _mode(core, lane)
    is_away = mode == (DOWNWARD if negative else UPWARD)
    # The leading bit of a normal significand adds one to the exponent, and so does a carry out of it.
    result = (min(max(exponent, 1), top) - 1 << digits - 1) + (extended >> 2)
    infinity = top << digits - 1
    if remainder and result < infinity:
        _flag(core, lane, INEXACT | UNDERFLOW if is_tiny else INEXACT)
        if is_away or (mode == NEAREST and remainder + (result & 1) > 2):
            result += 1
    if result >= infinity:
        _flag(core, lane, OVERFLOW | INEXACT)
        return infinity if is_away or mode == NEAREST else infinity - 1
    return result


@inner
def _extend(core: Record, lane: int, number: int) -> int:
    """The IEEE single in the upper word, as a double."""
    exponent = number >> 55 & 0xFF
    if exponent == 0xFF:
        exponent = 0x7FF
    elif exponent:
        exponent += 1023 - 127
    result = _operand(core, lane, number & _SIGN | exponent << 52 | (number >> 32 & 0x7FFFFF) << 29)
    return _NAN if _is_nan(result) else result


@inner
def _round_to_single(core: Record, lane: int, number: int) -> int:
    """The double as an IEEE single, in the upper word."""
    number = _operand(core, lane, number)
    if _is_nan(number):
        return _SINGLE_NAN << 32
    result = 0
    if number & _MAGNITUDE == _INFINITY:
        result = _SINGLE_INFINITY
    elif number & _MAGNITUDE:
        result = _round(core, lane, number < 0, _significand(number), _exponent(number) - _BIAS, 24, 0xFF)
    return number & _SIGN | result << 32


@inner
def _compare(operation: int, a: int, b: int) -> bool:
    if _is_nan(a) or _is_nan(b):
        return False
    left = a & _MAGNITUDE
    right = b & _MAGNITUDE
    if operation <= Op.DOUBLE_GREATER:
        left = -left if a < 0 else left
        right = -right if b < 0 else right
    if operation == Op.DOUBLE_EQUAL or operation == Op.DOUBLE_MAGNITUDE_EQUAL:
        return left == right
    return left > right


@inner
def _kind(number: int) -> int:
    """The bit with which `dftsv` asks for such a number. A negative kind is just below its positive one."""
    magnitude = number & _MAGNITUDE
    if magnitude > _INFINITY:
        return 0x40
    positive = 0
    if magnitude == _INFINITY:
        positive = 0x20
    elif magnitude == 0:
        positive = 0x08
    elif magnitude <= _FRACTION:
        positive = 0x02
    return positive >> 1 if number < 0 else positive


@inner
def _mode(core: Record, lane: int) -> int:
    return word(core, STATUS, 0) >> (10 - 2 * lane) & 3


@inner
def _flag(core: Record, lane: int, flags: int) -> None:
    raise_flags(core, 1 + lane, flags)


@inner
def _exponent(number: int) -> int:
    return number >> 52 & 0x7FF


@inner
def _significand(number: int) -> int:
    return number & _FRACTION | 1 << 52


@inner
def _is_nan(number: int) -> bool:
    return number & _MAGNITUDE > _INFINITY
