"""Integer and logical instructions, which work on each word, halfword or byte by itself."""

from cellsim.native.functions import Record, bit_length, inner
from cellsim.spu.operations import Op
from cellsim.spu.registers import LANES, mask, set_word, signed, word


@inner
def execute(core: Record, operation: int, width: int, rt: int, ra: int, rb: int, rc: int) -> None:
    """Apply an operation to every element. A constant width gives faster code."""
    if width == 32:
        _apply(core, operation, 32, rt, ra, rb, rc)
    elif width == 16:
        _apply(core, operation, 16, rt, ra, rb, rc)
    else:
        _apply(core, operation, 8, rt, ra, rb, rc)


@inner
def _apply(core: Record, operation: int, width: int, rt: int, ra: int, rb: int, rc: int) -> None:
    ones = (1 << width) - 1
    for lane in range(LANES):
        a = word(core, ra, lane)
        b = word(core, rb, lane)
        c = word(core, rc, lane)
        result = 0
        shift = 0
        while shift < 32:
            result |= (_element(operation, width, a >> shift & ones, b >> shift & ones, c) & ones) << shift
            shift += width
        set_word(core, rt, lane, result)


@inner
def _element(operation: int, width: int, a: int, b: int, c: int) -> int:
    """One element of the result, in the low bits. Only operations on whole words have a `c`."""
    if operation == Op.ADD:
        return a + b + (c & 1)
    if operation == Op.CARRY:
        return (a + b + (c & 1)) >> 32
    if operation == Op.SUBTRACT:
        return b - a
    if operation == Op.SUBTRACT_EXTENDED:
        return b - a - 1 + (c & 1)
    if operation == Op.BORROW:
        return int(b >= a)
    if operation == Op.BORROW_EXTENDED:
        return int(b + (c & 1) > a)

    if operation == Op.AND:
        return a & b
    if operation == Op.AND_COMPLEMENT:
        return a & ~b
    if operation == Op.NAND:
        return ~(a & b)
    if operation == Op.OR:
        return a | b
    if operation == Op.OR_COMPLEMENT:
        return a | ~b
    if operation == Op.NOR:
        return ~(a | b)
    if operation == Op.XOR:
        return a ^ b
    if operation == Op.EQUIVALENT:
        return ~(a ^ b)
    if operation == Op.SELECT:
        return a & ~c | b & c
    if operation == Op.LOAD_UPPER:
        return b << 16
    if operation == Op.OR_LOWER:
        return c | b & 0xFFFF

    if operation == Op.EQUAL:
        return mask(a == b)
    if operation == Op.GREATER:
        return mask(signed(a, width) > signed(b, width))
    if operation == Op.LOGICALLY_GREATER:
        return mask(a > b)

    if operation == Op.ROTATE:
        count = b & (width - 1)
        return a << count | a >> (width - count)
    if operation == Op.SHIFT_LEFT:
        return a << (b & (2 * width - 1))
    if operation == Op.SHIFT_RIGHT:
        return a >> (-b & (2 * width - 1))
    if operation == Op.SHIFT_RIGHT_ARITHMETIC:
        return signed(a, width) >> (-b & (2 * width - 1))

    if operation == Op.MULTIPLY:
        return signed(a, 16) * signed(b, 16) + c
    if operation == Op.MULTIPLY_UNSIGNED:
        return (a & 0xFFFF) * (b & 0xFFFF)
    if operation == Op.MULTIPLY_AND_SHIFT:
        return signed(a, 16) * signed(b, 16) >> 16
    if operation == Op.MULTIPLY_HIGH:
        return (a >> 16) * (b & 0xFFFF) << 16
    if operation == Op.MULTIPLY_HIGH_HIGH:
        return signed(a >> 16, 16) * signed(b >> 16, 16) + c
    if operation == Op.MULTIPLY_HIGH_HIGH_UNSIGNED:
        return (a >> 16) * (b >> 16) + c

    if operation == Op.LEADING_ZEROS:
        return 32 - bit_length(a)
    if operation == Op.COUNT_ONES:
        return _ones_in_byte(a)
    if operation == Op.AVERAGE:
        return (a + b + 1) >> 1
    if operation == Op.ABSOLUTE_DIFFERENCE:
        return abs(a - b)
    if operation == Op.SUM_BYTES:
        return _sum_of_bytes(b) << 16 | _sum_of_bytes(a)
    return signed(a, width >> 1)  # EXTEND_SIGN


@inner
def _ones_in_byte(byte: int) -> int:
    pairs = (byte & 0x55) + (byte >> 1 & 0x55)
    nibbles = (pairs & 0x33) + (pairs >> 2 & 0x33)
    return (nibbles & 0xF) + (nibbles >> 4)


@inner
def _sum_of_bytes(value: int) -> int:
    return (value >> 24) + (value >> 16 & 0xFF) + (value >> 8 & 0xFF) + (value & 0xFF)
