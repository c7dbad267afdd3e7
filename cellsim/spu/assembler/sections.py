"""Sections, and their places in the local store, which are those that GNU's linker chooses."""

from collections.abc import Iterable
from enum import IntEnum

from cellsim.spu.assembler.source import StatementError
from cellsim.spu.image import LOCAL_STORE, Segment
from cellsim.spu.isa import BY_MNEMONIC, INSTRUCTION_BYTES

_DATA_ALIGNMENT = 128
_SEGMENT_ALIGNMENT = 16
_PAIR = b"".join(BY_MNEMONIC[name].word.to_bytes(INSTRUCTION_BYTES) for name in ("nop", "lnop"))


class Kind(IntEnum):
    """What a section holds, in the order of addresses."""

    INTERRUPT = 0
    TEXT = 1
    CONSTANTS = 2
    DATA = 3
    ZEROS = 4
    UNLOADED = 5
    """Notes and debugging information."""


_KINDS = (
    ((".interrupt",), Kind.INTERRUPT),
    ((".text",), Kind.TEXT),
    ((".rodata",), Kind.CONSTANTS),
    ((".data",), Kind.DATA),
    ((".bss",), Kind.ZEROS),
    ((".debug", ".comment", ".note", ".stab", ".eh_frame"), Kind.UNLOADED),
)


def kind_of(name: str, flags: str) -> Kind:
    """The kind of a section, from its name or else from the flags of its `.section` directive."""
    for prefixes, kind in _KINDS:
        if name.startswith(prefixes):
            return kind
    if "x" in flags:
        return Kind.TEXT
    return Kind.DATA if "w" in flags or not flags else Kind.CONSTANTS


class Section:
    """The bytes of one section or subsection."""

    def __init__(self, name: str, kind: Kind, subsection: int = 0) -> None:
        self.name = name
        self.kind = kind
        self.subsection = subsection
        self.data = bytearray()
        self.alignment = 1
        self.address: int | None = None
        """None until the sections have been laid out."""

    def padding(self, size: int) -> bytes:
        """The bytes that fill the next `size`: in code `nop` and `lnop`, each in its own pipe's slot."""
        if self.kind > Kind.TEXT:
            return bytes(size)
        ragged = min(-len(self.data) % INSTRUCTION_BYTES, size)
        start = (len(self.data) + ragged) % len(_PAIR)
        return bytes(ragged) + (_PAIR * (size // len(_PAIR) + 2))[start : start + size - ragged]


def lay_out(sections: Iterable[Section], origin: int) -> list[Section]:
    """Give each section its address, and return the loaded ones in the order of their addresses."""
    given = list(sections)
    names = {name: rank for rank, name in enumerate(dict.fromkeys(section.name for section in given))}
    in_order = sorted(given, key=lambda section: (section.kind, names[section.name], section.subsection))
    address = origin
    previous = Kind.INTERRUPT
    for section in in_order:
        if section.kind == Kind.UNLOADED:
            section.address = 0
            continue
        if previous < Kind.DATA <= section.kind:
            address += -address % _DATA_ALIGNMENT
        if previous < Kind.ZEROS == section.kind:
            address += -address % _SEGMENT_ALIGNMENT
        if section.kind != previous:
            address += -address % max(other.alignment for other in given if other.kind == section.kind)
        section.address = address + -address % section.alignment
        if section.kind <= Kind.TEXT:
            section.data += section.padding(-len(section.data) % section.alignment)
        address = section.address + len(section.data)
        previous = section.kind
    if address > LOCAL_STORE:
        raise StatementError(f"the program needs {address:,} bytes, but a local store has {LOCAL_STORE:,}")
    return [section for section in in_order if section.kind != Kind.UNLOADED]


def segments_of(sections: list[Section]) -> tuple[Segment, ...]:
    """A segment of the code and the constants, and one of the data, each padded to whole quadwords."""
    segments = []
    for executable in (True, False):
        members = [each for each in sections if (each.kind < Kind.DATA) == executable and each.data]
        if members:
            start = members[0].address or 0
            data = bytearray()
            for section in members:
                data += bytes((section.address or 0) - start - len(data)) + section.data
            data += bytes(-(start + len(data)) % _SEGMENT_ALIGNMENT)
            segments.append(Segment(start, bytes(data), executable))
    return tuple(segments)
