"""The SPU's instructions for operations on doubles. Quotients and roots are correctly rounded.

The Cell has no instruction to compare, divide or convert doubles. The sequences here have no branch, so they
serve both lanes, and take the same time for all operands. Much of their work is on the left word of a double,
which holds the sign and the exponent.
"""

import math
import struct

from cellsim.kernels.compiler.instructions import Register
from cellsim.kernels.compiler.spu import singles
from cellsim.kernels.compiler.spu.builder import ALL_BITS, SIGN, Builder

# These are left words.
_EXPONENT = 0x7FF00000
_NAN = 0x7FF80000
_ONE = 0x3FF00000
_UNIT = 1 << 20
"""One in the field of the exponent."""
_PRECISION = 52

_ONE_INSTRUCTION = {"add": "dfa", "subtract": "dfs", "multiply": "dfm", "fma": "dfma", "fms": "dfms"}


def operate(op: Builder, name: str, *operands: Register) -> Register:
    """An operation on doubles, other than a comparison."""
    if name in _ONE_INSTRUCTION:
        return op(_ONE_INSTRUCTION[name], *operands)
    a = operands[0]
    match name:
        case "negate":
            return _negate(op, a)
        case "abs":
            magnitude = op("andc", a, op.high(SIGN))
            op.magnitudes.add(magnitude)
            return magnitude
        case "fnms":  # `dfnms` would give -0 where the terms cancel.
            steadier, other = sorted(operands[:2], key=lambda each: (not each.literal, each.depth))
            return op("dfma", _negate(op, steadier), other, operands[2])
        case "divide":
            return divide(op, *operands)
        case "sqrt":
            return _root(op, a)
        case "to_single":  # The addition flushes a denormal.
            return op("fa", op("frds", a), op.words(0))
    return _truncate(op, a)


def compare(op: Builder, name: str, a: Register, b: Register, is_direct: bool) -> Register:
    """`greater`, `greater_equal` or `equal`. The PowerXCell 8i compares directly."""
    if name == "greater":
        return op("dfcgt", a, b) if is_direct else greater(op, a, b)
    if name == "equal":
        return op("dfceq", a, b) if is_direct else _equal(op, a, b)
    fails = compare(op, "greater", b, a, is_direct)
    for operand in (a, b):
        value = _value(operand)
        if value is None or math.isnan(value):
            fails = op.logic("or", fails, _is_nan(op, operand))
    return op.invert(fails)


def greater(op: Builder, a: Register, b: Register) -> Register:
    """`a > b`, from the sign of `b - a`. A NaN has no sign, so only (-0) - (+0) must be avoided."""
    if _value(b) == 0:
        return op("andc", op("cgti", a, 0), _is_nan(op, a))
    if _value(a) == 0:
        return op("andc", op("clgt", b, op.high(SIGN)), _is_nan(op, b))
    if _value(a) is None and _value(b) is None and b not in op.magnitudes:
        if a.depth < b.depth:
            a = op("selb", a, op.high(SIGN), op("ceqi", a, 0))
        else:
            b = _without_negative_zero(op, b)
    return op.is_negative(op("dfs", b, a))


def divide(op: Builder, a: Register, b: Register) -> Register:
    """Divide the significands, round the quotient by its exact remainder, and scale it by the exponents."""
    if (value := _value(b)) and abs(math.frexp(value)[0]) == 0.5 and 1e-300 < abs(value) < 1e300:
        return op("dfm", a, _constant(op, 1 / value))
    dividend = _significand(op, a, op.high(_ONE))
    divisor = _significand(op, b, op.high(_ONE))
    as_single = op("selb", op.words(singles.ONE), op("shlqbii", b, 3), op.words(singles.FRACTION))
    reciprocal = _from_estimate(op, singles.reciprocal(op, as_single))
    reciprocal = op("dfma", op("dfnms", divisor, reciprocal, op.high(_ONE)), reciprocal, reciprocal)
    quotient = op("dfm", dividend, reciprocal)
    quotient = op("dfma", op("dfnms", divisor, quotient, dividend), reciprocal, quotient)

    is_special, special = _special_quotient(op, a, b)
    power = op("andc", op("sf", _exponent(op, b), _exponent(op, a)), is_special)
    quotient, last_place = _fit_denormal(op, quotient, power)
    remainder = op("dfnms", divisor, quotient, dividend)
    half_place = op("sf", op.high(_UNIT), last_place)
    is_off = op.is_negative(op("dfms", divisor, half_place, op("andc", remainder, op.high(SIGN))))

    # The power of two may not fit a double, so it is applied in two halves.
    half = op("and", op("rotmai", power, -1), op.high(SIGN | _EXPONENT))
    correction = op("and", op("selb", op("a", last_place, half), remainder, op.high(SIGN)), is_off)
    halfway = op("dfma", quotient, op("a", half, op.high(_ONE)), correction)
    scale = op("selb", op("a", op("sf", half, power), op.high(_ONE)), special, is_special)
    return op("dfm", halfway, op("selb", scale, op("xor", a, b), op.high(SIGN)))


def _special_quotient(op: Builder, a: Register, b: Register) -> tuple[Register, Register]:
    """Whether an operand is zero or not finite, and the magnitude of the quotient if so."""
    a_exponent = _exponent(op, a)
    b_exponent = _exponent(op, b)
    is_infinite = op("or", op("ceq", a_exponent, op.high(_EXPONENT)), op("ceqi", b_exponent, 0))
    is_zero = op("or", op("ceq", b_exponent, op.high(_EXPONENT)), op("ceqi", a_exponent, 0))
    is_invalid = op("or", op("and", is_infinite, is_zero), op("or", _is_nan(op, a), _is_nan(op, b)))
    magnitude = op("selb", op("and", is_infinite, op.high(_EXPONENT)), op.high(_NAN), is_invalid)
    return op("or", is_infinite, is_zero), magnitude


def _fit_denormal(op: Builder, quotient: Register, power: Register) -> tuple[Register, Register]:
    """Drop the bits that `quotient` will lose if scaling makes it denormal. Also give its last place."""
    least_normal = op("sf", power, op.high(_UNIT))
    exponent = _exponent(op, quotient)
    is_denormal = op("cgt", least_normal, exponent)
    offset = op("and", least_normal, is_denormal)
    last_place = op("sf", op.high(_PRECISION * _UNIT), op("selb", exponent, least_normal, is_denormal))
    return op("dfs", op("dfa", quotient, offset), offset), last_place


def _root(op: Builder, x: Register) -> Register:
    """The significand is taken from 1 to 4, to leave an even exponent. Tuckerman's test rounds its root."""
    square = _significand(op, x, op("sf", op("and", x, op.high(_UNIT)), op.high(_ONE + _UNIT)))
    as_single = op("shli", op("sf", op.words(singles.REBIAS), square), 3)
    estimate = op("fi", as_single, op("frsqest", as_single))
    error = op("fnms", op("fm", as_single, estimate), estimate, op.words(singles.ONE))
    half_estimate = op("fm", estimate, op.literal(struct.pack(">f", 0.5)))
    reciprocal = _from_estimate(op, op("fma", error, half_estimate, estimate))
    half = op("sf", op.high(_UNIT), reciprocal)
    root = op("dfm", square, reciprocal)
    for _ in range(2):
        root = op("dfma", op("dfnms", root, root, square), half, root)

    remainder = op("dfnms", root, root, square)
    neighbour = op("dfa", root, op("selb", op.high(_ONE - _PRECISION * _UNIT), remainder, op.high(SIGN)))
    is_closer = op.is_negative(op("xor", op("dfms", root, neighbour, square), remainder))
    root = op.select(is_closer, neighbour, root, doubles=True)

    exponent = _exponent(op, x)
    scale = _exponent(op, op("rotmi", op("a", exponent, op.high(_ONE)), -1))
    scale = op("selb", scale, exponent, op("ceq", exponent, op.high(_EXPONENT)))
    scale = op("selb", scale, op.high(_NAN), op("or", op.is_negative(x), _is_nan(op, x)))
    return op("dfm", root, op("selb", scale, op("and", x, op.high(SIGN)), op("ceqi", exponent, 0)))


def _truncate(op: Builder, x: Register) -> Register:
    """A double as an integer, which saturates. A NaN gives 0."""
    leading = op("or", op("shlqbii", op("shlqbyi", x, 1), 3), op.words(SIGN))
    shift = op("sf", op.words(1023 + 31), op("rotmi", _exponent(op, x), -20))
    sign = op.is_negative(x)
    number = op("sf", sign, op("xor", op("rotm", leading, shift), sign))
    saturated = op("selb", number, op("eqv", sign, op.words(SIGN)), op("cgti", shift, -1))
    return op("and", saturated, op("andc", op("cgti", shift, -32), _is_nan(op, x)))


def _equal(op: Builder, a: Register, b: Register) -> Register:
    if a.literal:
        a, b = b, a
    if _value(b) == 0:
        return op("ceqi", op("andc", a, op.high(SIGN)), 0)
    if _value(b) is None:
        a = _without_negative_zero(op, a)
        b = _without_negative_zero(op, b)
    words_agree = op("ceq", a, b)
    return op("and", op("andc", words_agree, _is_nan(op, b)), op("shlqbyi", words_agree, 4))


def _is_nan(op: Builder, x: Register) -> Register:
    """The SPU's singles have no NaN, so `fcmgt` orders the magnitudes of any words."""
    return op("fcmgt", x, op.high(_EXPONENT))


def _without_negative_zero(op: Builder, x: Register) -> Register:
    return op("andc", x, op("ceq", x, op.high(SIGN)))


def _negate(op: Builder, x: Register) -> Register:
    value = _value(x)
    return op("xor", x, op.high(SIGN)) if value is None else _constant(op, -value, x.vector)


def _exponent(op: Builder, x: Register) -> Register:
    return op("and", x, op.high(_EXPONENT))


def _significand(op: Builder, x: Register, exponent: Register) -> Register:
    """The fraction of `x` under another exponent, without a sign."""
    return op("selb", exponent, x, op.words(_UNIT - 1, ALL_BITS))


def _from_estimate(op: Builder, single: Register) -> Register:
    """A double that agrees with a positive single to 20 bits."""
    return op("a", op("rotmi", single, -3), op.words(singles.REBIAS))


def _constant(op: Builder, value: float, vector: bool = False) -> Register:
    return op.literal(struct.pack(">d", value), vector)


def _value(x: Register) -> float | None:
    """The value of a constant whose lanes are equal."""
    if x.literal and x.literal[:8] == x.literal[8:]:
        return float(struct.unpack_from(">d", x.literal)[0])
    return None
