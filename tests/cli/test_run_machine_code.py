import json
import re
from pathlib import Path

import pytest

import cellsim as package
from cellsim.spu import assemble
from tests.spu.elf_files import elf_file, ppe_file

COMPILED = """
        .file   "sum.c"
        .section .rodata.cst16,"aM",@progbits,16
        .align  4
.LC0:   .long   40, 0, 0, 0
.text
        .align  3
        .global main
        .type   main, @function
main:   stqd    $lr,16($sp)
        lqr     $2,.LC0
        nop     127
        ai      $3,$2,2
        bi      $lr
        .size   main, .-main
        .ident  "GCC"
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def record_of(cellsim, *words):
    status, output, errors = cellsim("run", *words, "--json")
    assert status == 0, errors
    return json.loads(output)


def test_a_record_has_the_stops_the_mail_and_the_instructions(cellsim):
    record = record_of(cellsim, "sum.s")
    assert record["stops"] == {"spe0": 0x2000}
    assert record["mail"] == {"spe0": [500500]}
    assert {name: unit["instructions"] for name, unit in record["units"].items()} == {"ppe0": 0, "spe0": 3004}
    assert sum(record["units"]["spe0"]["cycles"].values()) == record["cycles"]


def test_several_spes_share_the_buffers(cellsim):
    record = record_of(cellsim, "counter.s", "--spes", 2)
    assert record["stops"] == {"spe0": 0x2000, "spe1": 0x2000}
    assert max(words[0] for words in record["mail"].values()) == 200


def test_alignment_doubles_the_speed_of_the_example_of_dual_issue(cellsim):
    phases = record_of(cellsim, "dual_issue.s")["units"]["spe0"]["phases"]
    assert [round(phases[name] / 1000) for name in ("paired", "unpaired")] == [7, 14]


def test_the_window_and_the_registers_are_shown(cellsim):
    status, output, _ = cellsim("run", "sum.s", "--window", 3, "--window-start", 5, "--registers")
    assert status == 0
    assert re.search(
        r"6  00010  odd +brnz \$4,loop +-I\nloop:\n +24  00008  even +a \$3,\$3,\$4 +m{17}I=", output
    )
    assert "$3  0007a314 0007a314 0007a314 0007a314" in output


def test_arguments_reach_the_registers(cellsim):
    Path("a.s").write_text("stop 0x2000")
    record = record_of(
        cellsim, "a.s", "--arguments", "0x10 1.0 x y x id", "--memory", 256, "--spes", 2, "--registers"
    )
    words = {name: text[:17] for name, text in record["registers"]["spe1"].items() if name != "$1"}
    assert words == {
        "$3": "00000010 00000000",
        "$4": "3f800000 00000000",
        "$6": "00000000 00000100",
        "$8": "00000000 00000001",
    }


@pytest.mark.parametrize("word", ["1.0e39", "0x100000000", "x,y"])
def test_an_argument_that_fits_no_register_is_refused(cellsim, word):
    status, _, errors = cellsim("run", "sum.s", "--arguments", word)
    assert status == 2 and word in errors


def test_a_compilers_output_runs_as_text_as_elf_and_embedded(cellsim):
    Path("sum.s").write_text(COMPILED)
    Path("program").write_bytes(elf_file(assemble(COMPILED)))
    Path("host.elf").write_bytes(ppe_file(elf_file(assemble("stop 0x2001")), Path("program").read_bytes()))
    records = [record_of(cellsim, *words) for words in (["sum.s"], ["program"], ["host.elf", "--image", 1])]
    assert [record["stops"] for record in records] == [{"spe0": 0x2000 + 42}] * 3
    assert records[0]["units"]["spe0"]["phases"] == records[1]["units"]["spe0"]["phases"]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.s", b"nop\nfrob $3\n", "a.s:2: unknown instruction"),
        ("a.s", b"# nothing\n", "holds no instructions"),
        ("a.elf", b"junk", "not an ELF file"),
        ("a.out", elf_file(assemble("stop"))[:60], "truncated"),
        ("absent.s", None, "no such file"),
    ],
)
def test_a_bad_file_is_refused(cellsim, name, content, message):
    if content is not None:
        Path(name).write_bytes(content)
    status, output, errors = cellsim("run", name, "--json")
    assert (status, output) == (2, "")
    assert message in errors


def test_a_fault_or_the_cycle_limit_ends_the_run(cellsim):
    Path("a.s").write_text("main: stop 0x2100\n.long 0")
    status, _, errors = cellsim("run", "a.s")
    assert status and "0x2100 at 0x0 <main>, a.s:1" in errors
    Path("b.s").write_text("spin: br spin")
    status, output, errors = cellsim("run", "b.s", "--max-cycles", 3_300_000, "--json")
    assert (status, json.loads(output)["status"]) == (1, "cycle_limit")
    assert "spe0 was running at 0x0 <spin>" in errors


def test_machine_code_can_be_swept():
    runs = package.sweep("sum.s", parameters={"spu.branch_miss": [18, 28]}, workers=1, progress=False)
    cycles = runs.to_dataframe()["cycles"].tolist()
    assert cycles[1] - cycles[0] == 999 * 10
