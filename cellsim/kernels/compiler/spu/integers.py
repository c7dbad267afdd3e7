"""The SPU's instructions for operations on 32-bit integers and on truth values."""

from cellsim.kernels.compiler.instructions import Register
from cellsim.kernels.compiler.spu import singles
from cellsim.kernels.compiler.spu.builder import SIGN, Builder

_IMMEDIATES = range(-512, 512)
_BITS = 32


def operate(op: Builder, name: str, a: Register, b: Register | None = None) -> Register:
    """An operation on one or two integers."""
    if b is None:
        return _unary(op, name, a)
    match name:
        case "add":
            return _commuting(op, "a", a, b)
        case "and" | "or" | "xor":
            return _commuting(op, name, a, b)
        case "subtract":
            return _subtract(op, a, b)
        case "multiply":
            return multiply(op, a, b)
        case "floor_divide" | "modulo":
            quotient, remainder = _divide(op, a, b)
            return quotient if name == "floor_divide" else remainder
        case "shift_left" | "shift_right":
            return _shift(op, name, a, b)
        case "equal":
            return _commuting(op, "ceq", a, b)
    return _greater(op, a, b)


def on_truths(op: Builder, name: str, a: Register, b: Register | None = None) -> Register:
    """An operation on one or two truth values."""
    if b is not None:
        return op("xor", a, b) if name == "xor" else op.logic(name, a, b)
    if name == "not":
        return op.invert(a)
    return op("ai", op.inverses[a], 1) if a in op.inverses else op("andi", a, 1)


def multiply(op: Builder, a: Register, b: Register) -> Register:
    """The low word of a product. The SPU multiplies only halfwords."""
    total = op("a", op("mpyh", a, b), op("mpyu", a, b))
    if b.constant is not None and 0 <= b.constant < 1 << 16:
        return total
    return op("a", total, op("mpyh", b, a))


def _unary(op: Builder, name: str, a: Register) -> Register:
    match name:
        case "negate":
            return op("sfi", a, 0)
        case "abs":
            return op("selb", op("sfi", a, 0), a, op("cgti", a, -1))
        case "to_single":
            return op("csflt", a, 0)
    # As the low word of a double with the exponent 52, the biased integer is exact.
    biased = op.shuffle(op("xor", a, op.words(SIGN)), op.words(0x43300000), (4, 0, 4, 2))
    return op("dfs", biased, op.words(0x43300000, SIGN))


def _commuting(op: Builder, name: str, a: Register, b: Register) -> Register:
    if a.constant is not None:
        a, b = b, a
    if b.constant is not None and b.constant in _IMMEDIATES:
        return op(f"{name}i", a, b.constant)
    return op(name, a, b)


def _subtract(op: Builder, a: Register, b: Register) -> Register:
    if b.constant is not None and -b.constant in _IMMEDIATES:
        return op("ai", a, -b.constant)
    if a.constant is not None and a.constant in _IMMEDIATES:
        return op("sfi", b, a.constant)
    return op("sf", b, a)


def _greater(op: Builder, a: Register, b: Register) -> Register:
    if b.constant is not None and b.constant in _IMMEDIATES:
        return op("cgti", a, b.constant)
    if a.constant is not None and a.constant - 1 in _IMMEDIATES:
        return op.invert(op("cgti", b, a.constant - 1))
    return op("cgt", a, b)


def _shift(op: Builder, name: str, a: Register, count: Register) -> Register:
    """A count that is negative, or 32 or more, shifts every bit out."""
    if count.constant is not None:
        bits = count.constant if 0 <= count.constant < _BITS else _BITS
        return op("shli", a, bits) if name == "shift_left" else op("rotmai", a, -bits)
    clamped = op("selb", count, op.words(_BITS), op("clgti", count, _BITS))
    return op("shl", a, clamped) if name == "shift_left" else op("rotma", a, op("sfi", clamped, 0))


def _divide(op: Builder, a: Register, b: Register) -> tuple[Register, Register]:
    """The quotient, rounded down, and the remainder. Both are 0 if the divisor is."""
    divisor = _unary(op, "abs", b)
    quotient, remainder = _divide_unsigned(op, _unary(op, "abs", a), divisor)
    signs_differ = op.is_negative(op("xor", a, b))
    rounds_down = op("andc", signs_differ, op("ceqi", remainder, 0))
    quotient = op("a", op("selb", quotient, op("sfi", quotient, 0), signs_differ), rounds_down)
    remainder = op("selb", remainder, op("sf", remainder, divisor), rounds_down)
    remainder = op("selb", op("sfi", remainder, 0), remainder, op("cgti", b, -1))
    by_zero = op("ceqi", b, 0)
    return op("andc", quotient, by_zero), op("andc", remainder, by_zero)


def _divide_unsigned(op: Builder, a: Register, b: Register) -> tuple[Register, Register]:
    """Two estimates, each good to 19 bits and never too large, leave the quotient at most 1 short."""
    reciprocal = op("ai", singles.reciprocal(op, op("cuflt", b, 0)), -8)

    def estimate(dividend: Register) -> tuple[Register, Register]:
        quotient = op("cfltu", op("fm", op("cuflt", dividend, 0), reciprocal), 0)
        return quotient, op("sf", multiply(op, quotient, b), dividend)

    first, remainder = estimate(a)
    second, remainder = estimate(remainder)
    is_enough = op("clgt", b, remainder)
    quotient = op("a", op("ai", op("a", first, second), 1), is_enough)
    return quotient, op("sf", op("andc", b, is_enough), remainder)
