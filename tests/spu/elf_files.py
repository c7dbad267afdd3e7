"""ELF files for the tests, built field by field."""

import struct


def elf_file(image, machine=23, kind=2, name=b""):
    """An executable with the segments and symbols of an image, and a note if it is given a name."""
    note = struct.pack(">III", 8, len(name) + 1, 1) + b"SPUNAME\0" + name + b"\0"
    parts = [(1, each.address, each.data, 5 if each.executable else 6) for each in image.segments]
    parts += [(4, 0, note, 4)] * bool(name)
    offset = 52 + 32 * len(parts)
    headers = contents = b""
    for type_, address, data, flags in parts:
        stored = data.rstrip(b"\0")
        at = offset + len(contents)
        headers += struct.pack(">8I", type_, at, address, address, len(stored), len(data), flags, 16)
        contents += stored
    names = b"\0"
    symbols = bytes(16)
    for symbol, address in image.symbols.items():
        symbols += struct.pack(">IIIBBH", len(names), address, 0, 0x10, 0, 1)
        names += symbol.encode() + b"\0"
    offset += len(contents)
    sections = (
        bytes(40)
        + struct.pack(">10I", 0, 2, 0, 0, offset, len(symbols), 2, 0, 4, 16)
        + struct.pack(">10I", 0, 3, 0, 0, offset + len(symbols), len(names), 0, 0, 1, 0)
    )
    sections_at = offset + len(symbols) + len(names)
    fields = (kind, machine, 1, image.entry, 52, sections_at, 0, 52, 32, len(parts), 40, 3, 2)
    header = b"\x7fELF\x01\x02\x01".ljust(16, b"\0") + struct.pack(">HHIIIIIHHHHHH", *fields)
    return header + headers + contents + symbols + names + sections


def ppe_file(*embedded):
    """A 64-bit PowerPC executable that holds other files among its data."""
    header = b"\x7fELF\x02\x02\x01".ljust(16, b"\0") + struct.pack(">HH", 2, 21)
    return header.ljust(128, b"\0") + b"\x7fELF\x01\x02 is only a string" + b"".join(embedded) + bytes(40)
