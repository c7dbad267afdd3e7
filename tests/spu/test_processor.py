"""The interpreter, through the class that Python uses."""

import csv
import gzip
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from cellsim.errors import InputError, ProgramError
from cellsim.spu.isa import BY_MNEMONIC
from cellsim.spu.operations import MEANINGS
from cellsim.spu.processor import (
    ChannelAccess,
    Halt,
    IllegalInstruction,
    InterruptsEnabled,
    Limit,
    Processor,
    Stop,
)
from tests.spu.machine_code import CELL, DATA, QS22, processor_for, quadword, skip_without, words


def test_every_instruction_has_a_meaning():
    assert MEANINGS.keys() == BY_MNEMONIC.keys()


def test_every_public_vector_passes():
    skip_without("vectors.csv.gz")
    with gzip.open(DATA / "vectors.csv.gz", "rt") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) > 900
    store = np.zeros(256 << 10, np.uint8)
    for row in rows:
        pc = int(row["pc"], 16)
        machine = QS22 if row["asm"].startswith(("dfc", "dftsv")) else CELL
        processor = Processor(machine.spu, store, pc)
        data = store[int(row["ls_address"] or "0", 16) :][:16]
        if row["access"] == "load":
            data[:] = list(bytes.fromhex(row["ls_data"]))
        store[pc : pc + 4] = list(int(row["word"], 16).to_bytes(4))
        for register in range(3, 7):
            processor.registers[register] = words(int(row[f"r{register}"], 16))
        processor.status[:] = words(int(row["fpscr"], 16))

        reason = processor.step()
        assert quadword(processor.registers[3]) == int(row["r3_out"], 16), row
        assert not row["fpscr_out"] or quadword(processor.status) == int(row["fpscr_out"], 16), row
        assert processor.pc == int(row["next_pc"], 16), row
        assert not row["access"] or data.tobytes().hex() == row["ls_data"], row
        if row["event"].startswith("stop"):
            assert reason == Stop(pc, int(row["event"].split()[1], 16))
        else:
            assert reason == (Halt(pc) if row["event"] else Limit()), row


@pytest.mark.parametrize("count", [*range(0, 260, 7), -1, -8, -128, 8, 128])
def test_a_quadword_moves_as_one_long_integer(count):
    value = 0x80E1D2C3B4A5968778695A4B3C2D1E0F
    distances = {"bi": (count & 7, -count & 7), "by": (8 * (count & 31), 8 * (-count & 31))}
    distances["bybi"] = (8 * (count >> 3 & 31), 8 * (-(count >> 3) & 31))
    for unit, (left, right) in distances.items():
        processor = processor_for(
            f"il $5,{count}; rotq{unit} $6,$4,$5; shlq{unit} $7,$4,$5; rotqm{unit} $4,$4,$5"
        )
        processor.registers[4] = words(value)
        processor.run()
        rotated = value << left % 128 | value >> 128 - left % 128
        expected = [each % (1 << 128) for each in (rotated, value << left, value >> right)]
        assert [quadword(processor.registers[n]) for n in (6, 7, 4)] == expected


def test_only_the_powerxcell_compares_doubles():
    word = BY_MNEMONIC["dfceq"].word | 3
    assert processor_for(f".long {word}", QS22).step() == Limit()
    processor = processor_for(f"nop; .long {word}")
    assert processor.run() == IllegalInstruction(4, word)
    assert (processor.pc, processor.instructions) == (4, 1)


def test_code_that_has_run_can_be_overwritten():
    text = """
        .balign 16
    old: ai $3,$3,1; brnz $5,end; lqr $4,new; br patch
    new: ai $3,$3,100; bra end; nop; nop
    patch: stqr $4,old; sync; br old
    end: stop 7
    """
    processor = processor_for(text)
    assert processor.run().code == 7
    assert processor.registers[3, 0] == 101


@pytest.mark.parametrize("size", [256 << 10, 128 << 10, 48 << 10])
def test_addresses_wrap_round_the_local_store(size):
    processor = processor_for(f"ila $4,{size - 16}; stqd $4,48($4); lqa $5,32; ai $4,$4,12; bi $4", size=size)
    processor.store[-4:] = list(BY_MNEMONIC["nop"].word.to_bytes(4))
    processor.run(instructions=6)
    assert processor.registers[5, 0] == size - 16
    assert processor.pc == 0


def test_random_words_never_reach_outside_the_store_or_lose_a_cycle():
    random = np.random.default_rng(0)
    memory = random.integers(0, 256, 3 * 16400, dtype=np.uint8)
    outside = np.delete(memory, np.s_[16400:32800])
    processor = Processor(QS22.spu, memory[16400:32800])
    processor.registers[:] = random.integers(0, 1 << 32, (128, 4))
    for _ in range(3000):
        processor.pc = int(random.integers(1 << 32))
        processor.share_port(5, 50)
        if isinstance(processor.run(instructions=50), ChannelAccess):
            processor.complete(1, processor.cycles + 3)
    assert np.array_equal(outside, np.delete(memory, np.s_[16400:32800]))
    assert min(processor.causes.values()) >= 0
    assert sum(processor.causes.values()) == processor.cycles_by_address.sum() == processor.cycles


def test_a_channel_instruction_waits_for_its_caller():
    processor = processor_for("il $3,5; wrch $ch28,$3; rdch $4,$ch29; ai $4,$4,1; stop 1")
    assert processor.run() == ChannelAccess(4, "write", 28, 5, cycle=2)
    processor.complete()
    assert processor.run() == processor.run() == ChannelAccess(8, "read", 29, 0, cycle=3)
    processor.complete(41, cycle=100)
    assert processor.run() == Stop(16, 1)
    assert processor.registers[4].tolist() == [42, 1, 1, 1]
    assert (processor.cycles, processor.causes["wait"], processor.instructions) == (108, 97, 5)
    with pytest.raises(ProgramError, match="no channel instruction"):
        processor.complete()


def test_an_interrupt_leaves_a_blocked_read_and_returns_to_it():
    text = """
        handler: rdch $5,$ch13; rdch $6,$ch15; irete
        .global _start
        _start: ila $4,wait; bie $4
        wait: rdch $3,$ch29; rdch $7,$ch13; stop 1
    """
    processor = processor_for(text)
    processor.event_pending = True
    assert processor.run() == InterruptsEnabled()
    processor.event_pending = False
    assert processor.run().channel == 29
    processor.event_pending = True
    assert processor.run() == InterruptsEnabled()
    processor.event_pending = False
    assert processor.run().address == processor.srr0 == 20
    processor.complete(9)
    processor.run()
    assert processor.registers[[5, 6, 3, 7], 0].tolist() == [0, 20, 9, 1]


@pytest.mark.parametrize(("count", "code"), [(0, 1), (1, 2)])
def test_bisled_links_and_branches_only_if_an_event_is_pending(count, code):
    processor = processor_for("ila $4,there; bisled $4,$4; stop 1; there: stop 2")
    assert processor.run() == ChannelAccess(4, "count", 0, 0, cycle=2)
    processor.complete(count)
    assert processor.run().code == code
    assert processor.registers[4].tolist() == [8, 0, 0, 0]


def test_limits_and_single_steps_change_nothing():
    text = "il $3,40; hbrr branch,top; top: fm $4,$4,$4; lqd $5,0($3); ai $3,$3,-1; branch: brnz $3,top"
    whole, sliced = processor_for(text), processor_for(text)
    whole.run()
    while sliced.step() == Limit() and sliced.run(until=sliced.cycles + 3) == Limit():
        pass
    assert (sliced.causes, sliced.instructions) == (whole.causes, whole.instructions)


@pytest.mark.parametrize("store", [np.zeros(64), np.zeros(20, np.uint8), np.zeros(64, np.uint8)[::2]])
def test_an_unusable_store_is_refused(store):
    with pytest.raises(InputError, match="local store"):
        Processor(CELL.spu, store)


WHO_LOADS_THE_INTERPRETER = """
from cellsim.native import functions

loaded = set()
entry_point = functions.entry_point
functions.entry_point = lambda function: loaded.add(function) or entry_point(function)

import solvers
from cellsim.spu import assemble, interpreter, start

solvers.solve("example:workshop", spes=1)
print(interpreter.run in loaded)
start(assemble("stop"))
print(interpreter.run in loaded)
"""


def test_a_fast_run_does_not_compile_or_load_the_interpreter():
    printed = subprocess.check_output([sys.executable, "-c", WHO_LOADS_THE_INTERPRETER], text=True)
    assert printed.split() == ["False", "True"]


def test_the_manuals_example_prints_what_the_manual_shows(capsys):
    manual = (Path(__file__).parents[2] / "docs" / "interpreter.md").read_text(encoding="utf-8")
    source, output = (re.search(f"```{kind}\n(.*?)```", manual, re.DOTALL)[1] for kind in ("python", "text"))
    exec(source, {})
    assert capsys.readouterr().out == output
