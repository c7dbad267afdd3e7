"""Flags: the volatile views on which units spin."""

import struct
from functools import partial
from typing import Any

from cellsim.chip.buffer import STRUCT_CODES, Buffer, rows_of
from cellsim.chip.bus.packets import LINE


class Flags:
    """A volatile view as one unit reads it. One pass over it takes `cycles`, without cache misses."""

    def __init__(self, buffer: Buffer, cycles: int) -> None:
        self.buffer = buffer
        self.cycles = cycles
        offset, width, stride, rows = rows_of(buffer)
        code = STRUCT_CODES[buffer.dtype]
        row = f"{width // buffer.dtype.itemsize}{code[1]}"
        layout = struct.Struct(code[0] + f"{stride - width}x".join([row] * rows))
        self.read = partial(layout.unpack_from, buffer.allocation.memory, offset if width else 0)
        """Gives the present values, row after row."""
        self.seen: tuple[Any, ...] | None = None
        """The values with which the unit has gone to sleep."""
        starts = [buffer.address + row * stride for row in range(rows if width else 0)]
        self.lines = [line for start in starts for line in range(start - start % LINE, start + width, LINE)]
        """The address of each line that a pass loads."""

    def have_changed(self) -> bool:
        return self.read() != self.seen

    def describe_wait(self) -> str:
        return f"a change in buffer {self.buffer.name!r}"
