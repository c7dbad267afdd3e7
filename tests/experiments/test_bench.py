"""The micro-benchmarks of `cellsim bench`."""

import json
import re
from dataclasses import fields
from itertools import pairwise
from pathlib import Path

import pytest

from cellsim.chip import Traffic
from cellsim.chip.causes import CAUSES
from cellsim.experiments.dma import dma_rate
from cellsim.machine import load_machine

DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture
def command(cellsim):
    return lambda line: cellsim(*line.split())


def rate(*arguments, settings=None, **options):
    return dma_rate(load_machine("cell", settings), *arguments, cycles=100_000, **options).gb_per_s


def test_the_examples_of_the_manual_print_what_it_says(capsys):
    examples = re.findall(r"```python\n(.*?)```\n\n```text\n(.*?)```", (DOCS / "chip.md").read_text(), re.S)
    assert examples
    for source, printed in examples:
        exec(source, {})
        assert capsys.readouterr().out == printed


def test_bench_dma_gives_the_figures_of_its_contract(command):
    status, output, _ = command("bench dma --op get --size 128 --depth 1 --spes 2 --machine ps3 --json")
    figures = json.loads(output)
    assert status == 0
    assert figures["ns_per_dma"] == pytest.approx(507 / 3.192, rel=0.02)
    assert figures["gb_per_s"] == pytest.approx(2 * 128 / figures["ns_per_dma"])


@pytest.mark.parametrize(
    ("line", "key", "expected"),
    [
        ("mailbox", "ns_one_way", (10 + 800 + 770 + 6) / 3.2),
        ("mailbox --route system-call", "ns_one_way", 3000 + (10 + 800 + 770 + 6) / 3.2),
        ("mailbox --route spe", "ns_one_way", 285 / 3.2),
        ("signal --pair 0:7", "ns_per_round_trip", 2 * 291 / 3.2),
        ("atomic --spes 1", "ns_per_success", (2 * (20 + 103 + 6) + 20) / 3.2),
        ("atomic --spes 4 --own-lines", "attempts_per_success", 1),
    ],
)
def test_the_other_benchmarks(command, line, key, expected):
    assert json.loads(command(f"bench {line} --json")[1])[key] == pytest.approx(expected, rel=0.02)
    assert " ns " in command(f"bench {line}")[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--op move --size 16 --depth 1 --spes 1", "get or put"),
        ("--op get --size 24 --depth 1 --spes 1", "multiple of 16"),
        ("--op get --size 16400 --depth 1 --spes 1", "at most 16384"),
        ("--op get --size 0 --depth 1 --spes 1", "something to move"),
        ("--op get --size 16384 --depth 1 --spes 1 --set spe.local_store=16384", "does not fit"),
        ("--op get --size 16 --depth 17 --spes 1", "from 1 to 16"),
        ("--op get --size 16 --depth 1", "give --spes"),
        ("--op get --size 16 --depth 1 --spes 7 --machine ps3", "from 1 to 6"),
        ("--op get --size 16 --depth 1 --spes 8 --target spe:0", "besides the target"),
        ("--op get --size 16 --depth 1 --spes 1 --target spe:8", "no SPE 8"),
        ("--op get --size 16 --depth 1 --spes 1 --target disk", "memory, one-line or spe:K"),
        ("--op get --size 16 --depth 1 --spes 1 --pairs 0:1", "cannot go with"),
        ("--op get --size 16 --depth 1 --pairs 0-1", "the form A:B"),
        ("--op get --size 16 --depth 1 --pairs 1:1", "one SPE twice"),
        ("--op get --size 16 --depth 1 --pairs 0:1,0:2", "more than one"),
    ],
)
def test_bad_options_get_one_line(command, options, message):
    status, output, errors = command(f"bench dma {options}")
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert message in errors


@pytest.mark.parametrize("op", ["get", "put"])
def test_bandwidth_never_falls_as_size_or_depth_grows(op):
    table = [[rate(op, size, depth, 1) for size in (128, 1024, 2048, 16384)] for depth in (1, 4, 16)]
    for line in (*table, *zip(*table, strict=True)):
        assert all(later > 0.97 * earlier for earlier, later in pairwise(line))


def test_the_rate_is_that_of_equal_work_until_the_last_finisher():
    # 0 and 2 reach their partners over the same stretch, and get 80% each. 4 has its path to itself.
    measured = dma_rate(load_machine("cell"), "put", 16384, 4, pairs=[(0, 1), (2, 3), (4, 5)], cycles=100_000)
    port = 25.6 * 0.975
    assert measured.gb_per_s_by_spe == pytest.approx({0: 0.8 * port, 2: 0.8 * port, 4: port}, rel=0.02)
    assert measured.gb_per_s == pytest.approx(3 * min(measured.gb_per_s_by_spe.values()))


def test_one_line_is_bound_by_its_bank():
    assert rate("get", 128, 8, 2, "one-line") == pytest.approx(128 / (128 / 3.2), rel=0.02)


def test_long_overlapping_paths_share_the_rings():
    # 0, 2 and 4 all send the same way round, on its two rings, and all three paths lead from 4 to 6.
    crossing = {"pairs": [(0, 6), (2, 7), (4, 5)]}
    # A packet holds its path for 10 bus cycles, and a port for 8.
    path = 25.6 * 0.975 * 8 / 10
    assert rate("put", 4096, 4, **crossing) == pytest.approx(2 * path, rel=0.06)
    assert rate("put", 4096, 4, settings={"bus.rings": 6}, **crossing) == pytest.approx(3 * path, rel=0.03)


@pytest.mark.parametrize(("gap", "at_once"), [(2, 4), (1, 8)])
def test_two_paths_of_five_hops_share_a_ring_only_if_a_gap_of_one_is_enough(gap, at_once):
    pairs = [pair for a, b in ((0, 5), (1, 4), (2, 7), (3, 6)) for pair in ((a, b), (b, a))]
    measured = rate("put", 4096, 4, pairs=pairs, settings={"bus.ring_gap": gap})
    assert measured == pytest.approx(at_once * 25.6 * 0.975 * 8 / 10, rel=0.03)


@pytest.mark.parametrize("bandwidth", [6.4, 51.2])
def test_a_what_if_memory_reaches_its_bandwidth(bandwidth):
    settings = {"memory.bandwidth": bandwidth, "memory.banks": 64}
    assert rate("get", 4096, 4, 8, settings=settings) == pytest.approx(0.96 * bandwidth, rel=0.03)


def test_the_manual_defines_every_cause_and_counter():
    manual = (DOCS / "chip.md").read_text()
    assert all(f"| `{cause}` |" in manual and meaning[1:] in manual for cause, meaning in CAUSES.items())
    assert all(f"`{counter.name}`" in manual for counter in fields(Traffic))
