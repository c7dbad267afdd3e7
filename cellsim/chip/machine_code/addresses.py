"""Effective addresses, by which machine code names main memory and the other SPEs.

Main memory begins at address 0. Far above it each SPE has a window, which holds its local store and then the
registers that others can write.
"""

from typing import Literal

import numpy as np

from cellsim.chip.buffer import Allocation, Buffer, dense
from cellsim.chip.channels import Mailbox
from cellsim.chip.fabric import Fabric, SpeHardware
from cellsim.errors import ProgramError

_FIRST_WINDOW = 1 << 48
_WINDOW_BYTES = 1 << 27
_REGISTERS = 1 << 26
_MOST_SPES = 16
_OFFSETS = {
    "local_store": 0,
    "mailbox": _REGISTERS + 0x400C,
    "signal0": _REGISTERS + 0x1400C,
    "signal1": _REGISTERS + 0x1C00C,
}
_BYTE = np.dtype(np.uint8)


class CommandError(Exception):
    """An MFC command that cannot be carried out. Its catcher adds the instruction that issued it."""


def spe_address(
    spe: int, part: Literal["local_store", "mailbox", "signal0", "signal1"] = "local_store"
) -> int:
    """The effective address of an SPE's local store, its inbound mailbox or one of its signal registers."""
    if part not in _OFFSETS or spe not in range(_MOST_SPES):
        raise ProgramError(f"spe_address takes an SPE's number and one of {', '.join(_OFFSETS)}")
    return _FIRST_WINDOW + int(spe) * _WINDOW_BYTES + _OFFSETS[part]


def effective_address(buffer: Buffer) -> int:
    """The address by which machine code reaches the first byte of a buffer."""
    if not isinstance(buffer, Buffer):
        raise ProgramError(f"only a Buffer has an effective address, not {type(buffer).__name__}")
    if buffer.owner == "memory":
        return buffer.address
    return spe_address(int(buffer.owner.removeprefix("spe"))) + buffer.address


def bytes_of(allocation: Allocation, address: int, size: int) -> Buffer:
    """Some bytes of an allocation, by their address in its owner's space."""
    return dense(allocation, allocation.pointer + address - allocation.address, _BYTE, (size,))


def register_at(fabric: Fabric, address: int) -> tuple[SpeHardware, Mailbox] | None:
    """The mailbox or signal register at an address and its SPE, or None if there is no register."""
    spe, offset = _window(fabric, address)
    if spe is None:
        return None
    registers = {"mailbox": spe.inbound, "signal0": spe.signals[0], "signal1": spe.signals[1]}
    return next(((spe, register) for name, register in registers.items() if _OFFSETS[name] == offset), None)


def buffer_at(fabric: Fabric, address: int, size: int, cycle: int, as_message: bool = False) -> Buffer:
    """The `size` bytes at an address, which a command of `cycle` is to move. They must lie in one buffer.

    With `as_message`, bytes in the local store of machine code count as volatile.
    """
    spe, offset = _window(fabric, address)
    if spe is None:
        allocation = fabric.main_memory.allocation_at(offset)
    elif offset >= _REGISTERS:
        raise CommandError("of an SPE's registers, only the mailbox and the signals take a put, of 4 bytes")
    else:
        spe.store.expose(cycle)
        allocation = spe.store.allocation_at(offset, volatile=as_message)
    if allocation is None:
        raise CommandError(f"there is no buffer at the effective address {address:#x}")
    if (beyond := offset + size - allocation.address - len(allocation.data)) > 0:
        raise CommandError(
            f"it runs {beyond} bytes past the end of {allocation.name!r} in {allocation.owner}"
        )
    return bytes_of(allocation, offset, size)


def _window(fabric: Fabric, address: int) -> tuple[SpeHardware | None, int]:
    """The SPE in whose window an address lies, if any, and the address within the window or main memory."""
    index, offset = divmod(address - _FIRST_WINDOW, _WINDOW_BYTES)
    return (fabric.spes[index], offset) if 0 <= index < len(fabric.spes) else (None, address)
