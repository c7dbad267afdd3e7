"""A program in SPU machine code, as the assembler and the ELF loader give it."""

import bisect
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellsim.errors import InputError

LOCAL_STORE = 256 << 10
"""The bytes that an instruction can address."""
STACK_TOP = LOCAL_STORE - 16


class Segment(NamedTuple):
    """Bytes to be copied into the local store."""

    address: int
    data: bytes
    executable: bool

    @property
    def end(self) -> int:
        """The address after its last byte."""
        return self.address + len(self.data)


@dataclass(frozen=True, eq=False, repr=False)
class Image:
    """An SPU program that is ready to load."""

    name: str
    segments: tuple[Segment, ...]
    entry: int
    symbols: Mapping[str, int] = field(default_factory=dict)
    """The address of each label. Of several at one address, the first names it."""
    lines: Mapping[int, str] = field(default_factory=dict)
    """The file and line of the instruction at each address, if the program was assembled here."""

    def __repr__(self) -> str:
        return f"<Image {self.name!r}, {self.end:,} bytes, entry {self.entry:#x}>"

    @property
    def end(self) -> int:
        """The address after the last byte of the program."""
        return max((segment.end for segment in self.segments), default=0)

    def read(self, address: int, size: int) -> bytes:
        """Some bytes of a local store into which only this program has been loaded."""
        store = np.zeros(max(self.end, address + size), np.uint8)
        self.load_into(store)
        return store[address : address + size].tobytes()

    def load_into(self, store: NDArray[np.uint8]) -> None:
        """Copy the program into the bytes of a local store."""
        if self.end > len(store):
            raise InputError(f"{self.name} needs {self.end:,} bytes, but a local store has {len(store):,}")
        for segment in self.segments:
            store[segment.address : segment.end] = np.frombuffer(segment.data, np.uint8)

    @cached_property
    def labels(self) -> dict[int, str]:
        """The name of each address that has one, in the order of addresses."""
        return dict(sorted({address: name for name, address in reversed(list(self.symbols.items()))}.items()))

    @cached_property
    def _starts(self) -> list[int]:
        return list(self.labels)

    def symbol_at(self, address: int) -> tuple[str, int]:
        """The nearest symbol at or before an address, and its distance. The program's name stands for 0."""
        position = bisect.bisect_right(self._starts, address)
        if not position:
            return self.name, address
        start = self._starts[position - 1]
        return self.labels[start], address - start

    def locate(self, address: int) -> str:
        """An address for a message, such as `0x24 <loop+0x8>, saxpy.s:17`."""
        symbol, distance = self.symbol_at(address)
        place = f"{address:#x} <{symbol}+{distance:#x}>" if distance else f"{address:#x} <{symbol}>"
        return f"{place}, {self.lines[address]}" if address in self.lines else place
