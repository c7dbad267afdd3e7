"""`cellsim kernel`."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from cellsim.chip.memory import whole_lines
from cellsim.cli import main
from cellsim.kernels.registry import offered_kernels
from cellsim.spu.assembler import assemble
from tests.kernels.harness import CELL, cycles, module_from

TEXT = """
@kernel(unroll=1)
def axpy(y: Vector, x: Vector, a: float) -> None:
    for j in range(len(y)):
        y[j] = a * x[j] + y[j]

@kernel
def dot(x: Vector, y: Vector) -> float:
    total = 0.0
    for j in range(len(y)):
        total += x[j] * y[j]
    return total

@kernel
def clip(k: IntVector) -> None:
    for j in range(len(k)):
        if k[j] < 0:
            k[j] = 0
"""


@pytest.fixture
def example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return module_from(tmp_path / "own_kernels.py", TEXT)


@pytest.fixture
def command(capsys, example):
    def run(line, status=0):
        with pytest.raises(SystemExit) as stop:
            main(["kernel", *line.split()])
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        return printed.err if status else printed.out

    return run


def first_loop(command, line):
    return json.loads(command(f"own_kernels.py:{line} --json"))["loops"][0]


def test_the_listing_has_a_row_an_instruction_and_a_character_a_cycle(command):
    blocks = json.loads(command("own_kernels.py:axpy --no-pipeline --json"))["blocks"]
    (loop,) = (block for block in blocks if block["label"].startswith("line 5: 1 vector of 2 a pass"))
    timelines = {row["instruction"].split()[0]: row["timeline"] for row in loop["rows"]}
    assert timelines["dfma"] == "   ----I######======"
    assert timelines["stqd"] == "              ------I"
    assert timelines["dfma"] in command("own_kernels.py:axpy --no-pipeline")


def test_the_cycles_of_a_pass_and_the_code_size_are_those_that_a_run_is_charged(command, example):
    shown = json.loads(command("own_kernels.py:axpy --unroll 4 --json"))
    unrolled = example.axpy.with_options(unroll=4)
    few, many = (cycles(unrolled, np.ones(n), np.ones(n), 2.0) for n in (80, 88))
    assert shown["loops"][0]["cycles_per_pass"] == many - few == sum(shown["loops"][0]["causes"].values())
    assert shown["code_bytes"] == unrolled.compile(CELL, "spu").code_bytes


@pytest.mark.parametrize(
    ("line", "bottleneck"),
    [
        ("axpy", "latency"),
        ("axpy --unroll 8", "double unit"),
        ("axpy --unroll 8 --precision single", "odd pipe"),
        ("axpy --unroll 8 --machine qs22", "odd pipe"),
        ("axpy --unroll 8 --set spu.double_stall=0", "odd pipe"),
        ("axpy --precision single --no-hints", "branch misses"),
        ("axpy --unit ppe --unroll 16", "memory pipe"),
        ("dot --unit ppe", "latency"),
    ],
)
def test_the_bottleneck_is_named_and_no_bound_exceeds_the_pass(command, line, bottleneck):
    loop = first_loop(command, line)
    assert loop["bottleneck"] == bottleneck
    assert max(loop["bounds"].values()) <= loop["cycles_per_pass"]


@pytest.mark.parametrize("switch", ["--no-simd", "--unroll 1", "--no-hints", "--no-select", "--no-pipeline"])
def test_each_switch_makes_its_difference(command, switch):
    default, switched = first_loop(command, "clip"), first_loop(command, f"clip {switch}")
    assert switched["cycles_per_element"] > default["cycles_per_element"]


def test_it_says_why_a_loop_is_scalar(command):
    assert "dot line 11 is scalar: total is a float" in command("own_kernels:dot")


def test_reordering_lets_a_sum_be_vectorised(command):
    in_order, reordered = (first_loop(command, line) for line in ("dot", "dot --reorder"))
    assert (in_order["lanes"], reordered["lanes"]) == (1, 2)
    assert reordered["cycles_per_element"] < in_order["cycles_per_element"] / 2


def test_the_assembly_text_is_the_code_that_the_local_store_is_charged_for(command, example):
    text = command("own_kernels.py:dot --asm")
    assert assemble(text).end == whole_lines(example.dot.compile(CELL, "spu").code_bytes)
    assert json.loads(command("own_kernels.py:dot --asm --json"))["asm"] == text


@pytest.mark.skipif(not shutil.which("spu-as"), reason="GNU's spu-as is not on the path")
def test_gnus_assembler_makes_the_same_code_of_every_kernel(command, tmp_path):
    for name in offered_kernels():
        text = command(f"{name} --asm")
        (tmp_path / "kernel.s").write_text(text)
        subprocess.run(["spu-as", "--fatal-warnings", "kernel.s", "-o", "kernel.o"], check=True)
        ours = assemble(text)
        assert ours.read(0, ours.end) in (tmp_path / "kernel.o").read_bytes()


def test_every_kernel_that_is_offered_is_listed_and_can_be_shown(command):
    names = [entry["name"] for entry in json.loads(command("--json"))["kernels"]]
    assert names == list(offered_kernels()) != []
    assert names[0] in command("")
    for name in names:
        assert "Code size" in command(f"{name} --unroll 1")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("own_kernels.py:apxy", "no kernel 'apxy' in own_kernels.py; the nearest is axpy"),
        ("zzz", "no kernel 'zzz'; the nearest is "),
        ("own_kernels.py", "as in own_kernels.py:NAME"),
        ("absent.py:axpy", "absent.py: No such file"),
        ("absent:axpy", "No module named 'absent'"),
        ("math:sqrt", "there are none"),
        ("own_kernels.py:axpy --unroll 0", "unroll must be a whole number from 1 to 64"),
        ("own_kernels.py:axpy --asm --unit ppe", "the PPE's code is only timed"),
        ("own_kernels.py:clip --precision single", "clip has no Vector or Matrix parameter"),
        ("own_kernels.py:axpy --set spu.load_latency=-1", "spu.load_latency must be"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(command, line, message):
    (printed,) = command(line, status=2).splitlines()
    assert message in printed


def test_the_manuals_example_prints_what_the_manual_shows(command, tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "kernels.md").read_text(encoding="utf-8")
    source, listing = (re.search(f"```{kind}\n(.*?)```", manual, re.DOTALL)[1] for kind in ("python", "text"))
    (tmp_path / "axpy.py").write_text(source)
    printed = command("axpy.py:axpy --no-pipeline")
    for part in listing.split("\n\n"):
        assert part in printed
