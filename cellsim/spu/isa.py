"""The table of the SPU's 199 instructions, which drives decoding, assembling, disassembling and timing.

Bit 0 of a word is the least significant. IBM's manuals count from the other end.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

INSTRUCTION_BYTES = 4
REGISTERS = 128
OPCODE_SHIFT = 21
"""The top 11 bits of a word identify its instruction."""

FEATURE_BIT = 1 << 20
"""The bit that turns `sync` into `syncc`, and `hbr` into `hbrp`."""
DISABLE_BIT = 1 << 19
"""The bit with which a taken indirect branch disables interrupts."""
ENABLE_BIT = 1 << 18
"""The bit with which a taken indirect branch enables interrupts."""


class Field(NamedTuple):
    """Adjacent bits of an instruction word."""

    shift: int
    width: int

    def extract(self, word: int, signed: bool = False) -> int:
        """The field's value in `word`."""
        value = (word >> self.shift) & ((1 << self.width) - 1)
        return sign_extended(value, self.width) if signed else value

    def place(self, value: int) -> int:
        """The low bits of `value`, moved to the field's position."""
        return (value & ((1 << self.width) - 1)) << self.shift


def sign_extended(value: int, width: int) -> int:
    """The low `width` bits of `value`, as a signed number."""
    sign = 1 << (width - 1)
    return (value & (sign - 1)) - (value & sign)


RT = Field(0, 7)
RA = Field(7, 7)
RB = Field(14, 7)
RC = Field(0, 7)
SITE_LOW = Field(0, 7)
STOP_CODE = Field(0, 14)


@dataclass(frozen=True)
class Format:
    """A layout of the instruction word. The register ra is always in bits 13-7, and rb in bits 20-14."""

    name: str
    opcode_bits: int
    immediate: Field | None = None
    signed: bool = True
    """Whether the immediate is sign-extended."""
    rt: Field = RT
    site_high: Field | None = None
    """In a hint, the top two bits of the distance to its branch. The other seven are where rt would be."""


FORMATS = {
    layout.name: layout
    for layout in (
        Format("RR", 11),
        Format("RRR", 4, rt=Field(21, 7)),
        Format("RI7", 11, Field(14, 7)),
        Format("RI8", 10, Field(14, 8), signed=False),
        Format("RI10", 8, Field(14, 10)),
        Format("RI16", 9, Field(7, 16)),
        Format("RI18", 7, Field(7, 18), signed=False),
        Format("LBT", 7, Field(7, 16), site_high=Field(23, 2)),
        Format("LBTI", 11, site_high=Field(14, 2)),
    )
}

PIPES = {
    "FX2": "even",  # integer add, compare, select and logic
    "FX3": "even",  # shifts and rotates of words and halfwords
    "FXB": "even",  # byte operations
    "FP6": "even",  # single precision
    "FP7": "even",  # integer multiplies, conversions and interpolation
    "FPD": "even",  # double precision
    "NOP": "even",
    "LS": "odd",  # loads and stores
    "SHUF": "odd",  # shuffles, quadword rotates, masks and estimates
    "BR": "odd",  # branches and stops
    "HINT": "odd",
    "SPR": "odd",  # channels and special registers
    "LNOP": "odd",
}
"""The pipe of each timing class."""

# A row holds a timing class, a format, the operands as they are written, the registers read, the register
# written, and the instructions that share these, each with the top 11 bits of its word in hexadecimal.
# fmt: off
_ROWS = (
    ("FX2", "RR", "rt,ra", "ra", "rt", "clz=2a5 xsbh=2b6 xshw=2ae xswd=2a6"),
    ("FX2", "RR", "rt,ra,rb", "ra rb", "rt",
        "a=0c0 ah=0c8 and=0c1 andc=2c1 bg=042 ceq=3c0 ceqb=3d0 ceqh=3c8 cg=0c2 cgt=240 cgtb=250 cgth=248 "
        "clgt=2c0 clgtb=2d0 clgth=2c8 eqv=249 fceq=3c2 fcgt=2c2 fcmeq=3ca fcmgt=2ca nand=0c9 nor=049 or=041 "
        "orc=2c9 sf=040 sfh=048 xor=241"),
    ("FX2", "RR", "rt,ra,rb", "ra rb rt", "rt", "addx=340 bgx=343 cgx=342 sfx=341"),
    ("FX2", "RR", "rt,ra,rb", "ra rb", "", "heq=3d8 hgt=258 hlgt=2d8"),
    ("FX2", "RI10", "rt,ra,s10", "ra", "rt",
        "ahi=0e8 ai=0e0 andbi=0b0 andhi=0a8 andi=0a0 ceqbi=3f0 ceqhi=3e8 ceqi=3e0 cgtbi=270 cgthi=268 "
        "cgti=260 clgtbi=2f0 clgthi=2e8 clgti=2e0 orbi=030 orhi=028 ori=020 sfhi=068 sfi=060 xorbi=230 "
        "xorhi=228 xori=220"),
    ("FX2", "RI10", "rt,ra,s10", "ra", "", "heqi=3f8 hgti=278 hlgti=2f8"),
    ("FX2", "RI16", "rt,s16", "", "rt", "il=204"),
    ("FX2", "RI16", "rt,x16", "", "rt", "ilh=20c ilhu=208"),
    ("FX2", "RI16", "rt,x16", "rt", "rt", "iohl=304"),
    ("FX2", "RI18", "rt,u18", "", "rt", "ila=210"),
    ("FX2", "RRR", "rt,ra,rb,rc", "ra rb rc", "rt", "selb=400"),
    ("FX3", "RR", "rt,ra,rb", "ra rb", "rt",
        "rot=058 roth=05c rothm=05d rotm=059 rotma=05a rotmah=05e shl=05b shlh=05f"),
    ("FX3", "RI7", "rt,ra,i7", "ra", "rt", "rothi=07c roti=078"),
    ("FX3", "RI7", "rt,ra,s6", "ra", "rt", "rothmi=07d rotmahi=07e"),
    ("FX3", "RI7", "rt,ra,s7", "ra", "rt", "rotmai=07a rotmi=079"),
    ("FX3", "RI7", "rt,ra,u7", "ra", "rt", "shlhi=07f shli=07b"),
    ("FXB", "RR", "rt,ra", "ra", "rt", "cntb=2b4"),
    ("FXB", "RR", "rt,ra,rb", "ra rb", "rt", "absdb=053 avgb=0d3 sumb=253"),
    ("FP6", "RR", "rt,ra,rb", "ra rb", "rt", "fa=2c4 fm=2c6 fs=2c5"),
    ("FP6", "RRR", "rt,ra,rb,rc", "ra rb rc", "rt", "fma=700 fms=780 fnms=680"),
    ("FP7", "RR", "rt,ra", "ra", "", "fscrwr=3ba"),
    ("FP7", "RR", "rt,ra,rb", "ra rb", "rt",
        "fi=3d4 mpy=3c4 mpyh=3c5 mpyhh=3c6 mpyhhu=3ce mpys=3c7 mpyu=3cc"),
    ("FP7", "RR", "rt,ra,rb", "ra rb rt", "rt", "mpyhha=346 mpyhhau=34e"),
    ("FP7", "RI10", "rt,ra,s10", "ra", "rt", "mpyi=3a0 mpyui=3a8"),
    ("FP7", "RI8", "rt,ra,scale", "ra", "rt", "cflts=3b0 cfltu=3b2 csflt=3b4 cuflt=3b6"),
    ("FP7", "RRR", "rt,ra,rb,rc", "ra rb rc", "rt", "mpya=600"),
    ("FPD", "RR", "rt", "", "rt", "fscrrd=398"),
    ("FPD", "RR", "rt,ra", "ra", "rt", "fesd=3b8 frds=3b9"),
    ("FPD", "RR", "rt,ra,rb", "ra rb", "rt",
        "dfa=2cc dfceq=3c3 dfcgt=2c3 dfcmeq=3cb dfcmgt=2cb dfm=2ce dfs=2cd"),
    ("FPD", "RR", "rt,ra,rb", "ra rb rt", "rt", "dfma=35c dfms=35d dfnma=35f dfnms=35e"),
    ("FPD", "RI7", "rt,ra,i7", "ra", "rt", "dftsv=3bf"),
    ("NOP", "RR", "rt", "", "", "nop=201"),
    ("LS", "RR", "rt,ra,rb", "ra rb", "rt", "lqx=1c4"),
    ("LS", "RR", "rt,ra,rb", "ra rb rt", "", "stqx=144"),
    ("LS", "RI10", "rt,off(ra)", "ra", "rt", "lqd=1a0"),
    ("LS", "RI10", "rt,off(ra)", "ra rt", "", "stqd=120"),
    ("LS", "RI16", "rt,abs", "", "rt", "lqa=184"),
    ("LS", "RI16", "rt,abs", "rt", "", "stqa=104"),
    ("LS", "RI16", "rt,rel", "", "rt", "lqr=19c"),
    ("LS", "RI16", "rt,rel", "rt", "", "stqr=11c"),
    ("SHUF", "RR", "rt,ra", "ra", "rt",
        "frest=1b8 frsqest=1b9 fsm=1b4 fsmb=1b6 fsmh=1b5 gb=1b0 gbb=1b2 gbh=1b1"),
    ("SHUF", "RR", "rt,ra,rb", "ra rb", "rt",
        "cbx=1d4 cdx=1d7 chx=1d5 cwx=1d6 rotqbi=1d8 rotqby=1dc rotqbybi=1cc rotqmbi=1d9 rotqmby=1dd "
        "rotqmbybi=1cd shlqbi=1db shlqby=1df shlqbybi=1cf"),
    ("SHUF", "RI16", "rt,x16", "", "rt", "fsmbi=194"),
    ("SHUF", "RI7", "rt,i7(ra)", "ra", "rt", "cbd=1f4 cdd=1f7 chd=1f5 cwd=1f6"),
    ("SHUF", "RI7", "rt,ra,i7", "ra", "rt", "rotqbii=1f8 rotqbyi=1fc rotqmbii=1f9 shlqbii=1fb"),
    ("SHUF", "RI7", "rt,ra,s6", "ra", "rt", "rotqmbyi=1fd"),
    ("SHUF", "RI7", "rt,ra,u7", "ra", "rt", "shlqbyi=1ff"),
    ("SHUF", "RRR", "rt,ra,rb,rc", "ra rb rc", "rt", "shufb=580"),
    ("BR", "RR", "", "", "", "dsync=003 sync=002"),
    ("BR", "RR", "code", "", "", "stop=000"),
    ("BR", "RR", "ra", "ra", "", "bi=1a8 iret=1aa"),
    ("BR", "RR", "rt,ra", "ra rt", "", "bihnz=12b bihz=12a binz=129 biz=128"),
    ("BR", "RR", "rt,ra", "ra", "rt", "bisl=1a9 bisled=1ab orx=1f0"),
    ("BR", "RR", "rt,ra,rb", "ra rb rt", "", "stopd=140"),
    ("BR", "RI16", "abs", "", "", "bra=180"),
    ("BR", "RI16", "rel", "", "", "br=190"),
    ("BR", "RI16", "rt,abs", "", "rt", "brasl=188"),
    ("BR", "RI16", "rt,rel", "rt", "", "brhnz=118 brhz=110 brnz=108 brz=100"),
    ("BR", "RI16", "rt,rel", "", "rt", "brsl=198"),
    ("HINT", "LBT", "site,abs", "", "", "hbra=080"),
    ("HINT", "LBT", "site,rel", "", "", "hbrr=090"),
    ("HINT", "LBTI", "site,ra", "ra", "", "hbr=1ac"),
    ("SPR", "RR", "ch,rt", "rt", "", "wrch=10d"),
    ("SPR", "RR", "rt,ch", "", "rt", "rchcnt=00f rdch=00d"),
    ("SPR", "RR", "rt,spr", "", "rt", "mfspr=00c"),
    ("SPR", "RR", "spr,rt", "rt", "", "mtspr=10c"),
    ("LNOP", "RR", "", "", "", "lnop=001"),
)
# fmt: on

_POWERXCELL_ONLY = ("dfceq", "dfcgt", "dfcmeq", "dfcmgt", "dftsv")


@dataclass(frozen=True)
class Opcode:
    """One instruction of the set."""

    index: int
    """Its position in `OPCODES`."""
    mnemonic: str
    format: Format
    word: int
    """Its encoding with every operand zero."""
    operands: tuple[str, ...]
    """Its operands as they are written, such as `("rt", "off(ra)")`."""
    reads: tuple[str, ...]
    """The registers that it reads, among `ra`, `rb`, `rc` and `rt`."""
    writes: bool
    """Whether it writes `rt`."""
    timing: str
    """Its timing class, a key of `PIPES`."""
    powerxcell: bool
    """Whether it exists only on the PowerXCell 8i."""

    @property
    def pipe(self) -> str:
        """`even` or `odd`."""
        return PIPES[self.timing]


def _opcodes() -> Iterator[Opcode]:
    index = 0
    for timing, layout, operands, reads, writes, members in _ROWS:
        for member in members.split():
            mnemonic, top_bits = member.split("=")
            yield Opcode(
                index,
                mnemonic,
                FORMATS[layout],
                int(top_bits, 16) << OPCODE_SHIFT,
                tuple(operands.split(",")) if operands else (),
                tuple(reads.split()),
                bool(writes),
                timing,
                mnemonic in _POWERXCELL_ONLY,
            )
            index += 1


OPCODES = tuple(_opcodes())
BY_MNEMONIC = {opcode.mnemonic: opcode for opcode in OPCODES}


def _by_top_bits() -> tuple[Opcode | None, ...]:
    table: list[Opcode | None] = [None] * (1 << 11)
    for opcode in OPCODES:
        first = opcode.word >> OPCODE_SHIFT
        count = 1 << (11 - opcode.format.opcode_bits)
        table[first : first + count] = [opcode] * count
    return tuple(table)


BY_TOP_BITS = _by_top_bits()
"""The instruction for each value of `word >> OPCODE_SHIFT`, or None where none is assigned."""


class Decoded(NamedTuple):
    """An instruction word taken apart. A field that the instruction does not use holds arbitrary bits."""

    opcode: Opcode
    rt: int
    ra: int
    """Also the number of a channel or a special register."""
    rb: int
    rc: int
    immediate: int
    """The immediate as it is encoded, sign-extended if the format says so, or the code of a `stop`."""
    site: int
    """In a hint, the signed distance to its branch, in instructions."""


def decode(word: int) -> Decoded | None:
    """The instruction that a 32-bit word holds, or None if its opcode is unassigned."""
    opcode = BY_TOP_BITS[word >> OPCODE_SHIFT]
    if opcode is None:
        return None
    layout = opcode.format
    immediate = layout.immediate.extract(word, layout.signed) if layout.immediate else STOP_CODE.extract(word)
    site = 0
    if layout.site_high:
        site = layout.site_high.extract(word, signed=True) << SITE_LOW.width | SITE_LOW.extract(word)
    rt, ra, rb, rc = (field.extract(word) for field in (layout.rt, RA, RB, RC))
    return Decoded(opcode, rt, ra, rb, rc, immediate, site)
