"""The state in which an SPU program starts: its local store, its stack and its arguments."""

import numbers

import numpy as np
from numpy.typing import NDArray

from cellsim.errors import InputError
from cellsim.machine import Machine, load_machine
from cellsim.spu.image import LOCAL_STORE, Image
from cellsim.spu.processor import Processor

STACK_POINTER = 1
ARGUMENT_REGISTERS = range(3, 75)
EXIT_CODES = range(0x2000, 0x2100)
"""The stop codes that end a program. The low byte is its exit status."""
HOST_CALLS = range(0x2100, 0x2200)
"""The stop codes that call the host's library. The word after the `stop` is the call's argument."""

_QUADWORD = 16
_WORD = 4


def register_value(argument: object) -> NDArray[np.uint32]:
    """The four words of a register that holds an argument.

    An `int` is a 32-bit word, and a NumPy scalar keeps its type. Each goes in its preferred slot. An array of
    16 bytes is a vector.
    """
    if isinstance(argument, np.generic | np.ndarray) and argument.dtype.kind in "iuf":
        value = np.asarray(argument)
        if not value.ndim and value.dtype.kind != "f" and value.itemsize < _WORD:
            value = value.astype(np.int32)
        if value.nbytes == _QUADWORD or (not value.ndim and value.nbytes in (_WORD, 2 * _WORD)):
            data = value.astype(value.dtype.newbyteorder(">")).tobytes()
            return np.frombuffer(data.ljust(_QUADWORD, b"\0"), ">u4").astype(np.uint32)
    elif isinstance(argument, numbers.Integral) and -(1 << 31) <= int(argument) < 1 << 32:
        return np.array([int(argument) % (1 << 32), 0, 0, 0], np.uint32)
    raise InputError(
        f"{argument!r:.60} cannot go in a register: pass an int of 32 bits, a NumPy scalar such as "
        "np.float32(2) or np.uint64(2), or an array of 16 bytes"
    )


def start(
    image: Image,
    *arguments: object,
    machine: Machine | str = "cell",
    store: NDArray[np.uint8] | None = None,
) -> Processor:
    """An SPU that is about to execute the first instruction of `image`, with `arguments` from register 3 on.

    Unless it is given a `store`, it gets a local store of its own, and belongs to no chip.
    """
    machine = machine if isinstance(machine, Machine) else load_machine(machine)
    if len(arguments) > len(ARGUMENT_REGISTERS):
        raise InputError(
            f"at most {len(ARGUMENT_REGISTERS)} arguments fit in registers, not {len(arguments)}"
        )
    if store is None:
        store = np.zeros(machine.spe.local_store, np.uint8)
    image.load_into(store)
    processor = Processor(machine.spu, store, image.entry)
    stack_top = min(len(store), LOCAL_STORE) - _QUADWORD
    processor.registers[STACK_POINTER, :2] = stack_top, max(stack_top - image.end, 0)
    for register, argument in zip(ARGUMENT_REGISTERS, arguments, strict=False):
        processor.registers[register] = register_value(argument)
    return processor
