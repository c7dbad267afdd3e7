"""The interpreter's register file. A register is four words in the host's byte order, with lane 0 first."""

import numpy as np

from cellsim.native.functions import Record, index, inner
from cellsim.spu.isa import REGISTERS

LANES = 4
WORD_MASK = 0xFFFFFFFF

# The file goes on beyond the program's registers.
ZERO = REGISTERS
IMMEDIATE = REGISTERS + 1
RESULT = REGISTERS + 2
"""An instruction that works across lanes builds its result here, since its target may be an operand.

It is also the target of an instruction that has none.
"""
STATUS = REGISTERS + 3
"""The floating-point status and control register."""
FILE_SIZE = REGISTERS + 4


@inner
def word(core: Record, register: int, lane: int) -> int:
    """One word of a register, unsigned."""
    return np.int64(core.registers[index(LANES * register + lane)])  # type: ignore[return-value]


@inner
def set_word(core: Record, register: int, lane: int, value: int) -> None:
    """Put the low 32 bits of `value` in one word of a register."""
    core.registers[index(LANES * register + lane)] = value & WORD_MASK


@inner
def set_scalar(core: Record, register: int, value: int) -> None:
    """Put `value` in a register's preferred slot, and zeros in its other words."""
    set_word(core, register, 0, value)
    for lane in range(1, LANES):
        set_word(core, register, lane, 0)


@inner
def copy(core: Record, target: int, source: int) -> None:
    """Copy a whole register."""
    for lane in range(LANES):
        set_word(core, target, lane, word(core, source, lane))


@inner
def raise_flags(core: Record, lane: int, flags: int) -> None:
    """Set flags in one word of the status register."""
    set_word(core, STATUS, lane, word(core, STATUS, lane) | flags)


@inner
def signed(value: int, width: int) -> int:
    """The low `width` bits of `value`, as a signed number."""
    sign = 1 << (width - 1)
    return (value & (sign - 1)) - (value & sign)


@inner
def mask(condition: bool) -> int:
    """All ones if the condition holds, and otherwise zero."""
    return -1 if condition else 0
