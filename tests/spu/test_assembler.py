import csv
import os
import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellsim.spu import isa
from cellsim.spu.assembler import AssemblyError, assemble, macros
from cellsim.spu.disassembler import disassemble, instruction_text
from cellsim.spu.loader import load

NOP = "40200000"
LNOP = "00200000"


def rows_of(name):
    folder = Path(os.environ.get("CELLSIM_SPU_DATA", Path(__file__).resolve().parents[3] / "shared" / "spu"))
    if not (folder / name).is_file():
        pytest.skip("the SPU's reference files are absent: set CELLSIM_SPU_DATA to their folder")
    with (folder / name).open(newline="") as file:
        return list(csv.DictReader(file))


def bytes_of(text):
    """The bytes of a program up to its end, in hexadecimal."""
    image = assemble(text + "\nthe_end:")
    return image.read(0, image.symbols["the_end"]).hex()


def test_the_table_agrees_with_the_reference():
    rows = rows_of("isa.csv")
    assert len(rows) == len(isa.OPCODES) == 199
    for row in rows:
        opcode = isa.decode(int(row["word"], 16)).opcode
        assert opcode.mnemonic == row["mnemonic"]
        assert opcode.format.opcode_bits == len(row["opcode"])
        assert (opcode.pipe, opcode.timing) == (row["pipe"], row["class"])
        assert (" ".join(opcode.reads), opcode.writes) == (row["reads"], bool(row["writes"]))
        assert opcode.powerxcell == (row["chip"] != "both")


def test_every_line_assembles_as_gnu_does_and_its_listing_assembles_again():
    rows = rows_of("encodings.csv")
    image = assemble("\n".join(row["asm"] for row in rows), origin=0x20000)
    for row in rows:
        assert int.from_bytes(image.read(int(row["address"], 16), 4)) == int(row["word"], 16), row["asm"]
    listing = disassemble(image)
    assert ".long" not in listing
    assert assemble(listing).read(0, image.end) == image.read(0, image.end)


@pytest.mark.parametrize("opcode_bits", range(0, 2048, 256))
def test_any_word_assembles_back_from_its_text(opcode_bits):
    tops = range(opcode_bits, opcode_bits + 256)
    words = [top << 21 | low for top in tops for low in (0, 0x183, top * 2654435761 % (1 << 21))]
    text = "\n".join(instruction_text(word, 4 * position) for position, word in enumerate(words))
    assert bytes_of(text) == "".join(f"{word:08x}" for word in words)


def test_a_listing_names_labels_and_channels():
    image = assemble("_start: hbrr 1f,loop; loop: wrch 21,3; lqd 4,-32(1); 1: brnz 4,loop")
    lines = [line.partition("#")[0].strip() for line in disassemble(image).splitlines()]
    assert lines[1:] == [
        "_start:",
        "hbrr .+12,loop",
        "loop:",
        "wrch $MFC_Cmd,$3",
        "lqd $4,-32($1)",
        "brnz $4,loop",
    ]


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("1+2*3", 7),
        ("1|2+3", 6),
        ("1<<4+1", 17),
        ("6&3^1", 3),
        ("-7/2", -3),
        ("-7%2", -1),
        ("-16>>60", 15),
        ("2+3==5", -1),
        ("1&&2", 1),
        ("!0+~5", -5),
        ("010+0b101+0x10", 29),
        ("'a+'\\n'", 107),
        ("0x1234c678@h", 0x1234),
        ("0x1234c678@l", 0xC678),
        ("the_end-.+1", 5),
    ],
)
def test_expressions_follow_gnu(expression, value):
    assert bytes_of(f".long {expression}") == value.to_bytes(4, signed=True).hex()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (".byte 1,-1; .short 2; .quad -2", "01ff0002" + "ff" * 7 + "fe"),
        (".octa 0x0102030405060708090a0b0c0d0e0f10", "0102030405060708090a0b0c0d0e0f10"),
        (".float 1.5; .double 0f2", "3fc000004000000000000000"),
        (r'.ascii "a;#\t\101"; .asciz "b"', "613b2309416200"),
        (".fill 2,2,0x1234; .space 2,7; .org 8", "1234123407070000"),
        (".byte 1; .align 4", "01000000" + LNOP + NOP + LNOP),
        ("nop; .balignl 8,0xabcd; .p2align 5,,8", NOP + "0000abcd"),
        ("NOP /* a\nb */ # c ; lnop", NOP),
        ("1: .byte 1f-1b; 1: .byte 1f-1b,0; 1:", "010200"),
        ("i=1; .rept 3; .byte i; .set i,i*2; .endr; .byte later; later=9", "01020409"),
        (".irp x,1,2; .irpc y,34; .byte \\x\\y; .endr; .endr", "0d0e1718"),
        (".macro m a,b=7; .byte \\a,\\b,\\@; .endm; m 1; m b=2,a=3; m 1 + 1 4", "010700030201020402"),
        (".macro m a,b:vararg; .byte \\a; .ifb \\b; .exitm; .endif; m \\b; .endm; m 1,2,3", "010203"),
        (".if 0; .if 1; junk; .else; junk; .endif; .elseif 2>1; .byte 1; .else; junk; .endif", "01"),
        ("x: .ifdef x; .byte 1; .endif; .ifndef y; .byte 2; .endif; .ifc a,b; junk; .endif", "0102"),
        ("r=3; lqd r,(2*16)($(r+1)); lr $r,$SP", "3400820304000083"),
        ("br 8; br .+8; br 1f; 1: bra 1b", "32000100320001003200008030000180"),
    ],
)
def test_directives_follow_gnu(text, expected):
    assert bytes_of(text) == expected


def test_sections_lie_where_gnus_linker_puts_them():
    image = assemble(
        """
        .data; d: .long c, _end, __stack
        .section .bss; z: .space 5
        .section .rodata.cst16,"aM",@progbits,16; .align 4; c: .long 1
        .section .debug_info,"",@progbits; .uleb128 300
        .text; nop; _start: lqr $3,c; .pushsection .data; e: .byte 1; .popsection; t: stop
        .comm room,32,16
        """
    )
    assert image.symbols == {"_start": 4, "t": 8, "c": 16, "d": 128, "e": 140, "z": 144, "room": 160}
    assert image.entry == 4
    assert image.read(128, 12).hex() == "00000010000000c00003fff0"
    assert image.locate(8) == "0x8 <t>, <source>:6"


def test_an_included_file_is_found_beside_its_parent(tmp_path):
    (tmp_path / "codes.inc").write_text("EXIT = 0x2000\n")
    (tmp_path / "a.s").write_text('.include "codes.inc"\nstop EXIT\n')
    assert load(tmp_path / "a.s").read(0, 4).hex() == "00002000"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("shuf $1,$2,$3,$4", "unknown instruction 'shuf'; did you mean shufb"),
        ("a $1,$2", "write `a rt,ra,rb`"),
        ("a $1,$2,r3", "expected a register"),
        ("a $1,$2,$128", "out of range"),
        ("ai $1,$2,$3", "not the register"),
        ("ai $1,$2,512", "out of the range -512 to 511"),
        ("ai $1,$2,big; big=512", "out of the range -512 to 511"),
        ("hbrr far,0; .space 1024; far:", "distance to 'far' is 1028"),
        ("lqd $1,16", "an offset and a register"),
        ("br nowhere", "'nowhere' is not defined"),
        ("br 1f", "local label 1f is not defined"),
        ("first:", "already defined"),
        ("a=b; b=a; .long a", "defined by itself"),
        (".long " + "(" * 5000, "nested too deeply"),
        (".long 1/0", "division by zero"),
        (".byte 256", "does not fit"),
        (".byte 1; nop", "multiple of 4"),
        ('.ascii "a', "no closing quote"),
        ("/* a", "no closing"),
        ("// a", "a comment begins with #"),
        (".frobnicate", "unknown directive"),
        (".if 1", "no .endif"),
        (".macro m", "no .endm"),
        (".endr", "ends nothing"),
        (".bss; .byte 1", "only zeros"),
        ('.error "stop here"', "stop here"),
        ('.include "absent.s"', "not a file"),
        (".macro m; m; .endm; m", "limit of 100"),
        (".macro m a; m \\a\\a; .endm; m x", "limit of 100,000 characters"),
        (".rept 1<<40; .endr", "limit of 500,000 statements"),
        (".space 1<<40", "limit of 262,144 bytes"),
        (".rept 100; .fill 1000,8; .endr", "limit of 262,144 bytes"),
        (".align 40", "limit of 262,144 bytes"),
    ],
    ids=lambda value: value[:24],
)
def test_an_error_names_its_line(line, message, monkeypatch):
    monkeypatch.setattr(macros, "MOST_CHARACTERS", 100_000)
    with pytest.raises(AssemblyError, match=rf"^a\.s:3\b.*{re.escape(message)}"):
        assemble(f"first: nop /* a comment\nof two lines */\n{line}\nnop", "a.s")


def test_an_error_in_a_macro_also_names_the_call():
    with pytest.raises(AssemblyError, match=r"a\.s:2 \(in a macro called at a\.s:5\)"):
        assemble(".macro m x\nil $3,\\x\n.endm\nm 1\nm 1<<20", "a.s")


def test_nested_repetitions_meet_the_limit_together(monkeypatch):
    monkeypatch.setattr(macros, "MOST_STATEMENTS", 1000)
    with pytest.raises(AssemblyError, match="beyond the limit"):
        assemble(".rept 100; .rept 100; x=1; .endr; .endr")


WORDS = (
    "a il br lqd hbrr wrch nop m x x: 1: 1b 1f . $3 $sp ( ) , , ; ; \n \n + - * / << @h = ' \" \\x \\@ "
    ".macro .endm .rept .irp .endr .if .else .endif .set .long .byte .float .ascii .space .fill .align .org "
    "0 4 99999 .section .data .comm .exitm /* */ # é"
)


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(st.lists(st.sampled_from(WORDS.split(" ")), max_size=12))
def test_any_text_gives_a_program_or_an_error_with_its_line(words):
    try:
        assert assemble(" ".join(words), "a.s").end <= 1 << 18
    except AssemblyError as error:
        assert re.match(r"a\.s:\d+", str(error))
