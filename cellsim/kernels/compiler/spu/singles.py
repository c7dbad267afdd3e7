"""The SPU's instructions for operations on singles. A quotient or a root is the exact one, truncated."""

from cellsim.kernels.compiler.instructions import Register
from cellsim.kernels.compiler.spu.builder import SIGN, Builder

ONE = 0x3F800000
FRACTION = 0x007FFFFF
REBIAS = (1023 - 127) << 20
"""The difference between the exponents of a double and a single, in the left word of a double."""
_EXPONENT = 0x7F800000
_UNIT = 1 << 23
"""One in the field of the exponent."""
_HALF = ONE - _UNIT
_TWO = ONE + _UNIT

_ONE_INSTRUCTION = {
    "add": "fa",
    "subtract": "fs",
    "multiply": "fm",
    "fma": "fma",
    "fms": "fms",
    "fnms": "fnms",
    "greater": "fcgt",
    "equal": "fceq",
}


def operate(op: Builder, name: str, *operands: Register) -> Register:
    """An operation on singles."""
    if name in _ONE_INSTRUCTION:
        return op(_ONE_INSTRUCTION[name], *operands)
    a = operands[0]
    match name:
        case "negate":
            return op("fs", op.words(0), a)
        case "abs":
            return op("andc", a, op.words(SIGN))
        case "divide":
            return _divide(op, *operands)
        case "sqrt":
            return _root(op, a)
        case "to_int":
            return op("cflts", a, 0)
    return _widen(op, a)


def reciprocal(op: Builder, x: Register) -> Register:
    """`1 / x` to about 22 bits: the estimate, and one step of Newton's method."""
    estimate = op("fi", x, op("frest", x))
    return op("fma", op("fnms", x, estimate, op.words(ONE)), estimate, estimate)


def _divide(op: Builder, a: Register, b: Register) -> Register:
    """Divide the significands, where nothing can overflow, and then scale by the exponents."""
    dividend = op("selb", op.words(ONE), a, op.words(FRACTION))
    divisor = op("selb", op.words(ONE), b, op.words(FRACTION))
    estimate = op("fi", divisor, op("frest", divisor))
    quotient = op("fm", dividend, estimate)
    quotient = op("fma", op("fnms", quotient, divisor, dividend), estimate, quotient)
    above = op("ai", quotient, 1)
    quotient = op("selb", quotient, above, op("cgti", op("fnms", above, divisor, dividend), -1))

    # The power of two may not fit a single, so it is applied in two halves.
    a_exponent = op("and", a, op.words(_EXPONENT))
    b_exponent = op("and", b, op.words(_EXPONENT))
    power = op("sf", b_exponent, a_exponent)
    half = op("andc", op("rotmai", power, -1), op.words(FRACTION))
    first_scale = op("a", half, op.words(ONE))
    second_scale = op("a", op("sf", half, power), op.words(ONE))
    signs = op("xor", a, b)
    scaled = op("fm", op("fm", quotient, first_scale), op("selb", second_scale, signs, op.words(SIGN)))
    largest = op("orc", signs, op.words(SIGN))
    return op("andc", op("selb", scaled, largest, op("ceqi", b_exponent, 0)), op("ceqi", a_exponent, 0))


def _root(op: Builder, x: Register) -> Register:
    """The root of the magnitude. The significand is taken from 1 to 4, so that the exponent is even."""
    square = op("selb", op("sf", op("and", x, op.words(_UNIT)), op.words(_TWO)), x, op.words(FRACTION))
    estimate = op("fi", square, op("frsqest", square))
    half = op("fm", estimate, op.words(_HALF))
    root = op("fm", square, estimate)
    for _ in range(2):
        root = op("fma", op("fnms", root, root, square), half, root)
    above = op("ai", root, 1)
    too_small = op("cgti", op("fnms", above, above, square), -1)
    too_large = op.is_negative(op("fnms", root, root, square))
    root = op("sf", too_small, op("a", root, too_large))
    exponent = op("and", x, op.words(_EXPONENT))
    scale = op("and", op("rotmi", op("a", exponent, op.words(ONE)), -1), op.words(_EXPONENT))
    return op("fm", root, op("andc", scale, op("ceqi", exponent, 0)))


def _widen(op: Builder, x: Register) -> Register:
    """A single as a double. `fesd` would turn the SPU's largest numbers into NaNs, so the bits are moved."""
    magnitude = op("andc", x, op.words(SIGN))
    is_nonzero = op("cgt", magnitude, op.words(FRACTION))
    is_infinite = op("ceq", magnitude, op.words(_EXPONENT))
    bias = op("selb", op.words(REBIAS), op.words(0x70000000), is_infinite)
    high = op("and", op("a", op("rotmi", magnitude, -3), bias), is_nonzero)
    low = op("and", op("shli", x, 29), is_nonzero)
    return op.shuffle(op("selb", high, x, op.words(SIGN)), low, (0, 4, 2, 6))
