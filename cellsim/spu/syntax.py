"""How instructions are written in GNU's syntax: their spellings, their operands and the channels' names."""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

from cellsim.spu import isa
from cellsim.spu.isa import BY_MNEMONIC, DISABLE_BIT, ENABLE_BIT, FEATURE_BIT, Opcode


class Channel(IntEnum):
    """The channels, by their names in assembly."""

    SPU_RdEventStat = 0
    SPU_WrEventMask = 1
    SPU_WrEventAck = 2
    SPU_RdSigNotify1 = 3
    SPU_RdSigNotify2 = 4
    SPU_WrDec = 7
    SPU_RdDec = 8
    MFC_WrMSSyncReq = 9
    SPU_RdEventMask = 11
    MFC_RdTagMask = 12
    SPU_RdMachStat = 13
    SPU_WrSRR0 = 14
    SPU_RdSRR0 = 15
    MFC_LSA = 16
    MFC_EAH = 17
    MFC_EAL = 18
    MFC_Size = 19
    MFC_TagID = 20
    MFC_Cmd = 21
    MFC_WrTagMask = 22
    MFC_WrTagUpdate = 23
    MFC_RdTagStat = 24
    MFC_RdListStallStat = 25
    MFC_WrListStallAck = 26
    MFC_RdAtomicStat = 27
    SPU_WrOutMbox = 28
    SPU_RdInMbox = 29
    SPU_WrOutIntrMbox = 30


REGISTER_PREFIXES = {"rt": "", "ra": "", "rb": "", "rc": "", "ch": "ch", "spr": "sp"}
"""The operands that name a register or a channel, with what stands between `$` and the number."""


class Immediate(NamedTuple):
    """A kind of numeric operand."""

    least: int
    most: int
    shift: int = 0
    """The low bits that are not encoded."""
    relative: bool = False
    """Whether an address is encoded as its distance from the instruction."""


IMMEDIATES = {
    "i7": Immediate(-(1 << 31), (1 << 31) - 1),
    "s6": Immediate(-32, 31),
    "s7": Immediate(-64, 63),
    "u7": Immediate(0, 127),
    "s10": Immediate(-512, 511),
    "s16": Immediate(-32768, 32767),
    "x16": Immediate(-32768, 65535),
    "u18": Immediate(0, 0x3FFFF),
    "scale": Immediate(0, 127),
    "code": Immediate(0, 0x3FFF),
    "off": Immediate(-8192, 8191, shift=4),
    "abs": Immediate(-0x20000, 0x3FFFF, shift=2),
    "rel": Immediate(-0x40000, 0x3FFFF, shift=2, relative=True),  # a distance wraps round the local store
    "site": Immediate(-1024, 1023, shift=2, relative=True),
}

_SCALE_BIASES = {"cflts": 173, "cfltu": 173, "csflt": 155, "cuflt": 155}


class Spelling(NamedTuple):
    """One way to write an instruction."""

    name: str
    opcode: Opcode
    operands: tuple[str, ...]
    bits: int = 0
    """The bits that this spelling sets in the word."""


def _spellings() -> Iterator[Spelling]:
    """All spellings. The disassembler prints the first that fits, so the short forms lead."""
    yield Spelling("lr", BY_MNEMONIC["ori"], ("rt", "ra"))
    yield Spelling("syncc", BY_MNEMONIC["sync"], (), FEATURE_BIT)
    yield Spelling("hbrp", BY_MNEMONIC["hbr"], (), FEATURE_BIT)
    for name in ("nop", "fscrwr", "heq", "heqi", "hgt", "hgti", "hlgt", "hlgti"):
        yield Spelling(name, BY_MNEMONIC[name], BY_MNEMONIC[name].operands[1:])
    for opcode in isa.OPCODES:
        yield Spelling(opcode.mnemonic, opcode, opcode.operands)
    yield Spelling("stop", BY_MNEMONIC["stop"], ())
    yield Spelling("hbrp", BY_MNEMONIC["hbr"], ("site", "ra"), FEATURE_BIT)
    indirect = {name: name for name in ("bi", "bisl", "bisled", "biz", "binz", "bihz", "bihnz", "iret")}
    synonyms = {"bif": "biz", "bit": "binz", "bihf": "bihz", "biht": "bihnz"}
    for suffix, bits in (("", 0), ("d", DISABLE_BIT), ("e", ENABLE_BIT)):
        yield Spelling("iret" + suffix, BY_MNEMONIC["iret"], (), bits)
        for name, mnemonic in (indirect | synonyms if suffix else synonyms).items():
            yield Spelling(name + suffix, BY_MNEMONIC[mnemonic], BY_MNEMONIC[mnemonic].operands, bits)


SPELLINGS = tuple(_spellings())


def operand_kinds(operand: str) -> list[str]:
    """The parts of an operand: `off` and `ra` for `off(ra)`, and for most operands only itself."""
    return operand.removesuffix(")").split("(")


def encode_operand(opcode: Opcode, kind: str, value: int) -> int:
    """The bits of the word that hold an operand's value. A relative address is given as a distance."""
    layout = opcode.format
    if kind in REGISTER_PREFIXES:
        return _register_field(opcode, kind).place(value)
    value >>= IMMEDIATES[kind].shift
    if kind == "site":
        assert layout.site_high
        return layout.site_high.place(value >> isa.SITE_LOW.width) | isa.SITE_LOW.place(value)
    if kind == "scale":
        value = _SCALE_BIASES[opcode.mnemonic] - value
    return (layout.immediate or isa.STOP_CODE).place(value)


def decode_operand(decoded: isa.Decoded, kind: str, word: int) -> int:
    """The value that `encode_operand` would need to give an operand of `word`."""
    if kind in REGISTER_PREFIXES:
        return _register_field(decoded.opcode, kind).extract(word)
    if kind == "scale":
        return _SCALE_BIASES[decoded.opcode.mnemonic] - decoded.immediate
    immediate = IMMEDIATES[kind]
    value = (decoded.site if kind == "site" else decoded.immediate) << immediate.shift
    return value & immediate.most if kind in ("u7", "x16", "abs") else value


def _register_field(opcode: Opcode, kind: str) -> isa.Field:
    return {"rt": opcode.format.rt, "rb": isa.RB, "rc": isa.RC}.get(kind, isa.RA)
