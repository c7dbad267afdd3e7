"""The loader of SPU executables in ELF, on their own or embedded in a PPE executable."""

import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

from cellsim.errors import InputError
from cellsim.spu.image import LOCAL_STORE, Image, Segment
from cellsim.spu.isa import INSTRUCTION_BYTES

MAGIC = b"\x7fELF"

_SPU = 23
_POWERPC = (20, 21)
_OTHER_MACHINES = {3: "x86", 8: "MIPS", 40: "ARM", 62: "x86-64", 183: "AArch64", 243: "RISC-V"}
_SPU_IDENTITY = MAGIC + b"\x01\x02"  # 32 bits, big-endian
_EXECUTABLE = 2
_OTHER_TYPES = {1: "an object file, which must be linked first", 3: "a shared library", 4: "a core dump"}

_LOAD = 1
_NOTE = 4
_EXECUTE_FLAG = 1
_OVERLAY_FLAG = 1 << 27
_SYMBOL_TABLE = 2
_FIRST_RESERVED_SECTION = 0xFF00
_FUNCTION = 2
_LONGEST_NAME = 1024
_MOST_SYMBOLS = 1 << 20


class _Header(NamedTuple):
    type: int
    machine: int
    entry: int
    segments_at: int
    sections_at: int
    segment_bytes: int
    segments: int
    section_bytes: int
    sections: int


class _ProgramHeader(NamedTuple):
    type: int
    offset: int
    address: int
    file_size: int
    memory_size: int
    flags: int


class _SectionHeader(NamedTuple):
    type: int
    offset: int
    size: int
    link: int


_HEADER = struct.Struct(">16xHH4xIII6xHHHH2x")
_PROGRAM_HEADER = struct.Struct(">III4xIII4x")
_SECTION_HEADER = struct.Struct(">4xI8xIII12x")
_SYMBOL = struct.Struct(">II4xBxH")
_NOTE_HEADER = struct.Struct(">III")


def read_elf(data: bytes, name: str) -> list[Image]:
    """The SPU programs in the bytes of an ELF file: the file itself, or those embedded in a PPE program."""
    if not MAGIC.startswith(data[: len(MAGIC)]):
        raise InputError(f"{name} is not an ELF file")
    if len(data) < _HEADER.size:
        raise InputError(f"{name} is truncated: it has {len(data)} bytes, less than an ELF header")
    machine = int.from_bytes(data[18:20], "big" if data[5] == 2 else "little")
    if machine in _POWERPC:
        return _embedded_images(data, name)
    if machine != _SPU:
        other = _OTHER_MACHINES.get(machine, "another processor")
        raise InputError(f"{name} is an ELF file for {other} (machine {machine}), not for the SPU ({_SPU})")
    if not data.startswith(_SPU_IDENTITY):
        raise InputError(f"{name} is not 32-bit and big-endian, as an SPU executable must be")
    return [_Executable(memoryview(data), name).image(name)]


def _embedded_images(data: bytes, name: str) -> list[Image]:
    images: list[Image] = []
    start = 0
    while (start := data.find(_SPU_IDENTITY, start + 1)) > 0:
        if data[start + 16 : start + 20] == struct.pack(">HH", _EXECUTABLE, _SPU):
            program = _Executable(memoryview(data)[start:], f"the SPU image at byte {start} of {name}")
            images.append(program.image(program.noted_name() or f"{name}:{len(images)}"))
    if not images:
        raise InputError(
            f"{name} is a PowerPC program with no SPU image embedded in it; PPE machine code cannot be run"
        )
    return images


class _Executable:
    """An SPU executable, of which every part is checked against the length of the file as it is read."""

    def __init__(self, data: memoryview, description: str) -> None:
        self._data = data
        self._description = description
        header = self._header = _Header(*_HEADER.unpack(self._bytes(0, _HEADER.size, "ELF header")))
        if header.type != _EXECUTABLE:
            kind = _OTHER_TYPES.get(header.type, f"of ELF type {header.type}")
            raise self._error(f"is not an executable: it is {kind}")
        rows = self._table(
            _PROGRAM_HEADER, header.segments_at, header.segments, header.segment_bytes, "program headers"
        )
        self._program_headers = [_ProgramHeader(*row) for row in rows]

    def image(self, name: str) -> Image:
        """The program, with its symbols if it has not been stripped."""
        segments = self._segments()
        entry = self._header.entry
        if not segments:
            raise self._error("has no segment to load")
        if entry % INSTRUCTION_BYTES or not any(each.address <= entry < each.end for each in segments):
            raise self._error(f"has its entry point at {entry:#x}, where it has no instruction")
        return Image(name, tuple(segments), entry, self._symbols())

    def noted_name(self) -> str:
        """The name that the linker gave the program in a note, or an empty string."""
        for header in self._program_headers:
            if header.type == _NOTE:
                note = self._bytes(header.offset, header.file_size, "note")[_NOTE_HEADER.size :]
                owner = b"SPUNAME\0"
                if note[: len(owner)] == owner:
                    return _string(note, len(owner)).rpartition("/")[2]
        return ""

    def _segments(self) -> list[Segment]:
        segments: list[Segment] = []
        for header in sorted(self._program_headers, key=lambda header: header.address):
            if header.type != _LOAD or header.flags & _OVERLAY_FLAG or not header.memory_size:
                continue
            segment = f"segment at {header.address:#x}"
            if header.address + header.memory_size > LOCAL_STORE:
                raise self._error(f"has a {segment} of {header.memory_size:,} bytes, beyond the local store")
            if header.file_size > header.memory_size:
                raise self._error(f"has a {segment} that is larger in the file than in memory")
            if segments and segments[-1].end > header.address:
                raise self._error(f"has a {segment} that overlaps the one before it")
            data = bytes(self._bytes(header.offset, header.file_size, segment))
            executable = bool(header.flags & _EXECUTE_FLAG)
            segments.append(Segment(header.address, data.ljust(header.memory_size, b"\0"), executable))
        return segments

    def _symbols(self) -> dict[str, int]:
        """Functions come first, so that they name their addresses. A repeated name gets its address added."""
        symbols: dict[str, int] = {}
        for _, name, address in sorted(self._symbol_rows(), key=lambda row: row[0] != _FUNCTION):
            if symbols.setdefault(name, address) != address:
                symbols[f"{name}.{address:x}"] = address
        return symbols

    def _symbol_rows(self) -> Iterator[tuple[int, str, int]]:
        header = self._header
        rows = self._table(
            _SECTION_HEADER, header.sections_at, header.sections, header.section_bytes, "section headers"
        )
        sections = [_SectionHeader(*row) for row in rows]
        table = next((section for section in sections if section.type == _SYMBOL_TABLE), None)
        if table is None:
            return
        if table.link >= len(sections):
            raise self._error("has a symbol table without a string table")
        names = self._bytes(sections[table.link].offset, sections[table.link].size, "string table")
        count = min(table.size // _SYMBOL.size, _MOST_SYMBOLS)
        for name_at, address, info, section in self._table(
            _SYMBOL, table.offset, count, _SYMBOL.size, "symbol table"
        ):
            kind = info & 15
            is_label = kind <= _FUNCTION and 0 < section < _FIRST_RESERVED_SECTION and address <= LOCAL_STORE
            if is_label and (name := _string(names, name_at)):
                yield kind, name, address

    def _table(self, row: struct.Struct, offset: int, count: int, size: int, what: str) -> list[Any]:
        if not count or not offset:
            return []
        if size != row.size:
            raise self._error(f"has {what} of {size} bytes each, not {row.size}")
        return list(row.iter_unpack(self._bytes(offset, count * size, what)))

    def _bytes(self, offset: int, size: int, what: str) -> memoryview:
        if size and offset + size > len(self._data):
            raise self._error(
                f"is truncated: it has {len(self._data):,} bytes, but needs {offset + size:,} for its {what}"
            )
        return self._data[offset : offset + size]

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self._description} {problem}")


def _string(table: memoryview, offset: int) -> str:
    text = bytes(table[offset : offset + _LONGEST_NAME]).partition(b"\0")[0].decode("ascii", "replace")
    return "".join(filter(str.isprintable, text))
