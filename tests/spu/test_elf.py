from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellsim.errors import InputError
from cellsim.spu.assembler import assemble
from cellsim.spu.disassembler import disassemble
from cellsim.spu.elf import read_elf
from cellsim.spu.loader import load
from tests.spu.elf_files import elf_file, ppe_file

IMAGE = assemble("helper: bi $lr; _start: lqa $3,table; stop 0x2000; .data; table: .long 7; .lcomm room,64")
FILE = elf_file(IMAGE)
SECOND_SEGMENT = 52 + 32


def patched(offset, value):
    return FILE[:offset] + value.to_bytes(4) + FILE[offset + 4 :]


def test_an_executable_gives_its_segments_with_their_zeros_its_entry_and_its_symbols():
    (image,) = read_elf(FILE, "a.elf")
    assert image.segments == IMAGE.segments
    assert image.entry == 4
    assert image.symbols == {"helper": 0, "_start": 4, "table": 128, "room": 144}
    assert image.locate(8) == "0x8 <_start+0x4>"


def test_an_overlay_is_not_loaded():
    (image,) = read_elf(patched(SECOND_SEGMENT + 24, 6 | 1 << 27), "a.elf")
    assert image.segments == IMAGE.segments[:1]


def test_the_images_in_a_ppe_executable_are_chosen_by_position_or_name(tmp_path):
    path = tmp_path / "game"
    path.write_bytes(ppe_file(FILE))
    assert load(path).segments == IMAGE.segments
    path.write_bytes(ppe_file(FILE, elf_file(assemble("stop 5"), name=b"spu/audio")))
    assert load(path, 0).entry == 4
    assert load(path, "audio").read(0, 4) == load(path, 1).read(0, 4) == bytes([0, 0, 0, 5])
    with pytest.raises(InputError, match=r"several SPU images.*0 \(game:0\), 1 \(audio\)"):
        load(path)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"MZ" + FILE, "not an ELF file"),
        (b"\x7fELF\x02\x01".ljust(18, b"\0") + b"\x3e\0" + bytes(44), "for x86-64"),
        (FILE[:4] + b"\x02" + FILE[5:], "not 32-bit and big-endian"),
        (elf_file(IMAGE, kind=1), "object file, which must be linked"),
        (ppe_file(), "no SPU image embedded"),
        (ppe_file(FILE)[:-100], "SPU image at byte 151 of a.elf is truncated"),
        (patched(24, 0x1000), "entry point at 0x1000"),
        (patched(SECOND_SEGMENT + 8, 0x3FFF0), "beyond the local store"),
        (patched(SECOND_SEGMENT + 8, 0), "overlaps"),
        (patched(SECOND_SEGMENT + 20, 1), "larger in the file than in memory"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_cannot_run_is_refused_with_the_cause(data, cause):
    with pytest.raises(InputError, match=cause):
        read_elf(data, "a.elf")


def test_a_file_cut_anywhere_is_refused_as_truncated():
    for length in range(1, len(FILE)):
        with pytest.raises(InputError, match="truncated"):
            read_elf(FILE[:length], "a.elf")


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(st.lists(st.tuples(st.integers(0, len(FILE) - 1), st.integers(0, 255)), max_size=6))
def test_a_damaged_file_is_refused_or_gives_a_program_that_can_be_listed(changes):
    data = bytearray(FILE)
    for offset, byte in changes:
        data[offset] = byte
    images = []
    with suppress(InputError):
        images = read_elf(bytes(data), "a.elf")
    for image in images:
        assert image.end <= 1 << 18
        assert "_start:" in disassemble(image)
