"""Instructions that move bits and bytes across a whole register: shuffles, masks, rotates and shifts."""

from cellsim.native.functions import Record, compiled, inner
from cellsim.spu.operations import Op
from cellsim.spu.registers import LANES, RESULT, copy, mask, set_scalar, set_word, signed, word


@compiled
def execute(core: Record, operation: int, width: int, rt: int, ra: int, rb: int, rc: int) -> None:
    """Apply an operation to whole registers."""
    a = word(core, ra, 0)
    b = word(core, rb, 0)
    if operation >= Op.ROTATE_BITS:
        _shift(core, ra, _distance(operation, b), operation <= Op.ROTATE_BYTES_OF_BITS)
    elif operation == Op.SHUFFLE:
        _shuffle(core, ra, rb, rc)
    elif operation == Op.INSERTION_CONTROL:
        _insertion_control(core, a + b, width >> 3)
    elif operation == Op.FORM_MASK:
        _form_mask(core, a + b, width)
    elif operation == Op.GATHER_BITS:
        _gather_bits(core, ra, width)
    elif operation == Op.OR_ACROSS:
        set_scalar(core, RESULT, a | word(core, ra, 1) | word(core, ra, 2) | word(core, ra, 3))
    else:  # EXTEND_WORD
        for lane in (1, 3):
            set_word(core, RESULT, lane - 1, mask(signed(word(core, ra, lane), 32) < 0))
            set_word(core, RESULT, lane, word(core, ra, lane))
    copy(core, rt, RESULT)


@inner
def _distance(operation: int, count: int) -> int:
    """The bits by which a rotate or a shift moves a register to the left."""
    if operation == Op.ROTATE_BITS or operation == Op.LEFT_BITS:
        return count & 7
    if operation == Op.ROTATE_BYTES or operation == Op.LEFT_BYTES:
        return 8 * (count & 31)
    if operation == Op.ROTATE_BYTES_OF_BITS or operation == Op.LEFT_BYTES_OF_BITS:
        return 8 * (count >> 3 & 31)
    if operation == Op.RIGHT_BITS:
        return -(-count & 7)
    if operation == Op.RIGHT_BYTES:
        return -8 * (-count & 31)
    return -8 * (-(count >> 3) & 31)  # RIGHT_BYTES_OF_BITS


@inner
def _shift(core: Record, ra: int, distance: int, rotates: bool) -> None:
    for lane in range(LANES):
        source = lane + (distance >> 5)
        both = _word_or_zero(core, ra, source, rotates) << 32 | _word_or_zero(core, ra, source + 1, rotates)
        set_word(core, RESULT, lane, both >> (32 - (distance & 31)))


@inner
def _word_or_zero(core: Record, register: int, lane: int, rotates: bool) -> int:
    return word(core, register, lane & 3) & mask(rotates or 0 <= lane < LANES)


@inner
def _shuffle(core: Record, ra: int, rb: int, rc: int) -> None:
    """Each control byte picks a byte of ra or rb. From 0x80 up it gives 0x00, 0xFF or 0x80 instead."""
    for lane in range(LANES):
        controls = word(core, rc, lane)
        result = 0
        for position in range(4):
            control = controls >> (24 - 8 * position) & 0xFF
            source = word(core, rb if control & 16 else ra, control >> 2 & 3)
            byte = source >> (24 - 8 * (control & 3)) & 0xFF
            if control >= 0xC0:
                byte = 0x80 if control >= 0xE0 else 0xFF
            elif control >= 0x80:
                byte = 0
            result = result << 8 | byte
        set_word(core, RESULT, lane, result)


@inner
def _insertion_control(core: Record, address: int, size: int) -> None:
    """The shuffle that puts a scalar of `size` bytes from its preferred slot at `address` in a quadword."""
    first = address & 15 & -size
    slot = max(4 - size, 0)
    for lane in range(LANES):
        result = 0
        for position in range(4):
            byte = 4 * lane + position
            result = result << 8 | (slot + byte - first if first <= byte < first + size else 16 + byte)
        set_word(core, RESULT, lane, result)


@inner
def _form_mask(core: Record, bits: int, width: int) -> None:
    """Spread each of the low bits over one element. The lowest bit goes to the last element."""
    for lane in range(LANES - 1, -1, -1):
        result = 0
        for shift in range(0, 32, width):
            result |= (bits & 1) * ((1 << width) - 1) << shift
            bits >>= 1
        set_word(core, RESULT, lane, result)


@inner
def _gather_bits(core: Record, ra: int, width: int) -> None:
    """Collect the lowest bit of each element."""
    bits = 0
    for lane in range(LANES):
        for shift in range(32 - width, -1, -width):
            bits = bits << 1 | word(core, ra, lane) >> shift & 1
    set_scalar(core, RESULT, bits)
