import re
from pathlib import Path

import numpy as np
import pytest

from cellsim.analysis.bottleneck import peak_gflops
from cellsim.analysis.runs import in_sequence
from cellsim.chip import Chip
from cellsim.chip.causes import CAUSES
from solvers import solve
from solvers.methods import METHODS
from tests.analysis.programs import on_spes, relay, scale_and_add


@pytest.mark.parametrize(
    ("machine", "unit", "dtype", "simd", "cycles_each", "at_peak"),
    [
        ("cell", "spe0", np.float64, True, 7 / 2, True),
        ("cell", "spe0", np.float64, False, 7, False),
        ("cell", "spe0", np.float32, True, 1 / 4, True),
        ("qs22", "spe0", np.float64, True, 1 / 2, True),
        ("cell", "ppe0", np.float64, True, 1, True),
        ("cell", "ppe0", np.float32, True, 1 / 4, True),
    ],
)
def test_a_multiply_add_is_two_flops_in_each_lane(machine, unit, dtype, simd, cycles_each, at_peak):
    chip, kernel = Chip(machine), scale_and_add.with_options(simd=simd)

    async def work(unit, alloc):
        values = alloc("values", 1024, dtype)
        await unit.run(kernel, values, 0.5)
        await unit.run(kernel, values[:256], 0.5)

    async def on_spe(spe):
        await work(spe, spe.alloc)

    async def main(ppe):
        await (work(ppe, chip.memory.alloc) if unit == "ppe0" else ppe.start({0: (on_spe,)}))

    counted = chip.run(main).units[unit]
    assert (counted.flops, counted.flop_cycles) == (2 * 1280, cycles_each * 1280)
    peak = peak_gflops(chip.machine, unit == "spe0", dtype == np.float32)
    assert (3.2 * counted.flops / counted.flop_cycles == pytest.approx(peak)) == at_peak


async def coming_and_going(spe, data):
    spe.free(spe.alloc("early", 16))
    spe.link(scale_and_add)
    spe.alloc("twin", 1)
    spe.alloc("twin", 17)
    large = spe.alloc("large", 4096)
    assert spe.free_bytes == 256 * 1024 - 8192 - 384 - 32768 - code_bytes(spe.machine)
    spe.free(large)
    spe.alloc("late", 16)


def code_bytes(machine):
    return -(-scale_and_add.compile(machine, "spu").code_bytes // 128) * 128


def test_a_local_store_is_given_as_it_was_when_fullest():
    run, machine = on_spes(coming_and_going, 1)
    held = run.units["spe0"].local_store
    assert (held.program, held.stack, held.code) == (4096, 4096, {"scale_and_add": code_bytes(machine)})
    assert held.buffers == {"twin": 128 + 256, "large": 32768}
    assert run.units["ppe0"].local_store is None


def test_runs_in_sequence_add_their_counters_and_keep_the_fuller_store():
    (first, _), (second, _) = relay(spes=1), on_spes(coming_and_going, 1)
    total = in_sequence([first, second, first])
    assert total.units["spe0"].flops == 2 * first.units["spe0"].flops > 0
    assert total.units["spe0"].local_store == second.units["spe0"].local_store


def test_packets_are_counted_by_sender_and_receiver():
    # In each of 3 rounds an SPE gets and puts 16 lines and sends a signal. The PPE misses 16 lines.
    between = relay()[0].traffic.packets_between
    assert between == {
        "memory": {"spe0": 48, "spe1": 48, "ppe": 16},
        "spe0": {"memory": 48, "spe1": 3},
        "spe1": {"memory": 48, "spe0": 3},
    }


@pytest.mark.parametrize("method", METHODS)
def test_the_manual_defines_every_counter_of_a_record(examples, method):
    pages = (Path(__file__).parents[2] / "docs").glob("*.md")
    terms = [
        line.split("|")[1] for page in pages for line in page.read_text().splitlines() if line[:1] == "|"
    ]
    defined = {name for term in terms for name in re.findall(r"`([\w.]+)`", term)}
    record = solve(examples / "foundry.mps", method=method).to_dict()
    unit, found = list(record["units"].values())[-1], record["bottleneck"]
    groups = [record, *(record[key] for key in ("counts", "ratios", "traffic")), CAUSES]
    groups += [unit, unit["local_store"] or {}, found, found["bounds"]]
    assert {name for group in groups for name in group} - defined == set()
