"""From the words that machine code writes to the MFC's channels to the commands of its queue."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

from cellsim.chip.buffer import Allocation, Buffer, contents
from cellsim.chip.bus.packets import LINE
from cellsim.chip.dma import rules
from cellsim.chip.dma.commands import Barrier, Command, Copy
from cellsim.chip.dma.rules import LARGEST_DMA, LONGEST_LIST, DmaError
from cellsim.chip.machine_code.addresses import CommandError, buffer_at, bytes_of, register_at
from cellsim.chip.machine_code.commands import Scatter, Section, StoredWord
from cellsim.chip.memory import whole_lines, zeroed_lines
from cellsim.chip.races.shadow import READ, TAGS
from cellsim.chip.spe import Spe
from cellsim.spu.syntax import Channel

PARAMETERS = (Channel.MFC_LSA, Channel.MFC_EAH, Channel.MFC_EAL, Channel.MFC_Size, Channel.MFC_TagID)
"""The channels that only hold a value for the next command."""

_QUADWORD = 16
_LARGEST_FLAG = 16
"""Machine code may poll its local store, so the race checker takes a put this small for a message."""
_ELEMENT = struct.Struct(">II")
_ELEMENT_SIZE_BITS = 0x7FFF
_ELEMENT_STALLS = 1 << 31


class _Opcode(NamedTuple):
    operation: str
    fence: bool = False
    barrier: bool = False


_TRANSFERS = {
    0x20: "put",
    0x24: "put_list",
    0x30: "put",  # putr and putrl only add a hint for the PPE's cache
    0x34: "put_list",
    0x40: "get",
    0x44: "get_list",
    0xA0: "sndsig",
}
_OPCODES = {
    **{code: _Opcode(name) for code, name in _TRANSFERS.items()},
    **{code + 1: _Opcode(name, barrier=True) for code, name in _TRANSFERS.items()},
    **{code + 2: _Opcode(name, fence=True) for code, name in _TRANSFERS.items()},
    **dict.fromkeys((0xC0, 0xC8, 0xCC), _Opcode("barrier")),  # also mfceieio and mfcsync
    **dict.fromkeys((0x80, 0x81, 0x8D, 0x8F), _Opcode("cache hint")),
    0x89: _Opcode("sdcrz"),
    0xB8: _Opcode("putqlluc", fence=True),
    0xD0: _Opcode("getllar"),
    0xB4: _Opcode("putllc"),
    0xB0: _Opcode("putlluc"),
}
_ATOMIC_STATUS = {"putllc": 0, "putlluc": 2, "getllar": 4}
_PUTLLC_FAILED = 1


class _Request(NamedTuple):
    """A command as machine code has written it."""

    operation: str
    local: int
    address: int
    size: int
    place: str


class MfcInterface:
    """The channels through which machine code gives commands to its MFC."""

    def __init__(self, spe: Spe, store: Buffer) -> None:
        self._spe = spe
        self._store = store
        self.parameters: dict[int, int] = dict.fromkeys(PARAMETERS, 0)
        self.atomic_status: int | None = None
        """The result of the last atomic command, until it is read."""

    async def issue(self, word: int, place: str) -> None:
        """Carry out the instruction at `place`, which writes `word` to MFC_Cmd. The queue has room."""
        spe = self._spe
        local, high, low, size, tag = self.parameters.values()
        self.parameters[Channel.MFC_EAH] = 0
        opcode = _OPCODES.get(word & 0xFF)
        if opcode is None:
            raise DmaError(f"{spe.name}: {word & 0xFF:#x} is not an MFC command, at {place}")
        request = _Request(opcode.operation, local % len(self._store), high << 32 | low, size, place)
        with self._blaming(request):
            if request.operation in _ATOMIC_STATUS:
                await self._atomic(request)
                return
            if tag >= TAGS:
                raise CommandError(f"a tag is a number from 0 to {TAGS - 1}, not {tag}")
            command = self._command(request)
        command.place = place
        spe._queue.enqueue(spe._clock, command, tag, opcode.fence, opcode.barrier)

    @contextmanager
    def _blaming(self, request: _Request) -> Iterator[None]:
        try:
            yield
        except CommandError as error:
            ends = f"local address {request.local:#x}, effective address {request.address:#x}"
            raise DmaError(
                f"{self._spe.name}: illegal DMA command at {request.place}: "
                f"{request.operation} with {ends} and size {request.size}: {error}"
            ) from None

    def _command(self, request: _Request) -> Command:
        operation, local, address, size, _ = request
        if operation == "barrier":
            return Barrier()
        if operation == "cache hint":
            return Scatter("get", self._store, iter([Section([])]))
        if operation == "sdcrz":
            return self._zeroing(address, size)
        if operation == "putqlluc":
            return Copy(True, *self._lines(request))
        if operation.endswith("_list"):
            return Scatter(operation, self._store, self._sections(request))
        _check_rules(size, local, address)
        register = register_at(self._spe._fabric, address)
        if register and size == 4 and operation != "get":
            return StoredWord(register[0].space, register[1], self._store[local : local + size])
        if operation == "sndsig":
            raise CommandError("it must move 4 bytes to a signal register")
        pairs = self._pairs(operation == "put", local, address, size)
        if len(pairs) == 1:
            return Copy(operation == "put", *pairs[0])
        return Scatter(operation, self._store, iter([Section(pairs)]))

    def _pairs(self, put: bool, local: int, address: int, size: int) -> list[tuple[Buffer, Buffer]]:
        """The two ends of a transfer, which has a second pair of them if it wraps round the local store."""
        if not size:
            return []
        remote = buffer_at(self._spe._fabric, address, size, self._spe.now, put and size <= _LARGEST_FLAG)
        first = self._store[local : local + size]
        if len(first) == size:
            return [(first, remote)]
        return [(first, remote[: len(first)]), (self._store[: size - len(first)], remote[len(first) :])]

    def _sections(self, request: _Request) -> Iterator[Section]:
        """The sections of a list. The elements of each are read only when the list gets that far."""
        high, start = divmod(request.address, 1 << 32)
        count = request.size // _ELEMENT.size
        local = request.local - request.local % _QUADWORD
        pairs = []
        with self._blaming(request):
            if (start | request.size) % _ELEMENT.size:
                raise CommandError("a list's address and size must be multiples of 8")
            if count > LONGEST_LIST:
                raise CommandError(f"a list has at most {LONGEST_LIST} elements, not {count}")
            for position in range(count):
                head, low = self._element(start + position * _ELEMENT.size, request)
                size = head & _ELEMENT_SIZE_BITS
                landing = (local + low % _QUADWORD) % len(self._store)
                try:
                    _check_rules(size, landing, low)
                    pairs += self._pairs(request.operation == "put_list", landing, high << 32 | low, size)
                except CommandError as error:
                    element = f"element {position} has size {size} and address {low:#x}"
                    raise CommandError(f"{element}: {error}") from None
                local += size + -size % _QUADWORD
                if head & _ELEMENT_STALLS and position + 1 < count:
                    yield Section(pairs, stalls=True)
                    pairs = []
        yield Section(pairs)

    def _element(self, address: int, request: _Request) -> tuple[int, int]:
        element = self._store[address % len(self._store) :][: _ELEMENT.size]
        if races := self._spe._races:  # the SPU must know that the element has arrived
            races.access(self._spe._clock.rank, READ, races.site(request.operation, request.place), element)
        head, low = _ELEMENT.unpack(contents(element).tobytes())
        return head, low

    def _zeroing(self, address: int, size: int) -> Command:
        """The command that clears each line that holds one of `size` bytes."""
        first = address - address % LINE
        size = whole_lines(address + size) - first if size else 0
        if size > LARGEST_DMA:
            raise CommandError(rules.RULES[1])
        if not size:
            return Scatter("put", self._store, iter([Section([])]))
        lines = buffer_at(self._spe._fabric, first, size, self._spe.now)
        return Copy(True, bytes_of(self._zeros, 0, size), lines)

    @cached_property
    def _zeros(self) -> Allocation:
        return Allocation("zeros", self._spe._space, 0, *zeroed_lines(LARGEST_DMA), volatile=True)

    def _lines(self, request: _Request) -> tuple[Buffer, Buffer]:
        """The two ends of an atomic command, which ignores its size and the low bits of its addresses."""
        local = request.local - request.local % LINE
        line = buffer_at(self._spe._fabric, request.address - request.address % LINE, LINE, self._spe.now)
        if line.owner != "memory" or not line.allocation.volatile:
            raise CommandError("the line must be in a buffer in main memory, allocated with volatile=True")
        return self._store[local : local + LINE], line

    async def _atomic(self, request: _Request) -> None:
        done = await self._spe._atomic(request.operation, *self._lines(request), request.place)
        self.atomic_status = _ATOMIC_STATUS[request.operation] if done else _PUTLLC_FAILED


def _check_rules(size: int, local: int, address: int) -> None:
    if size and (rule := rules.broken_rule(size, local, address)):
        raise CommandError(rules.RULES[rule])
