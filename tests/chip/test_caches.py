"""The PPE's caches and store queue, fed with the addresses that its programs really use."""

from collections import OrderedDict

import numpy as np
import pytest

from cellsim.chip import Chip
from cellsim.kernels import IntVector, Matrix, Vector, kernel
from cellsim.machine import Machine
from tests.chip.harness import gather_total

CELL = Machine()
L2_LATENCY = CELL.ppe.l2_latency
DOUBLES = 16  # in a line


@kernel
def count(bins: IntVector, places: IntVector) -> None:
    for k in range(len(places)):
        bins[places[k]] += 1


@kernel
def walk(x: Vector, start: int, stop: int, step: int) -> float:
    total = 0.0
    for k in range(start, stop, step):
        total += x[k]
    return total


@kernel
def fill(x: Vector) -> None:
    for k in range(len(x)):
        x[k] = 1.0


@kernel
def column_total(table: Matrix) -> float:
    total = 0.0
    for row in range(len(table)):
        total += table[row, 0]
    return total


@kernel
def shift(target: Vector, source: Vector) -> None:
    for k in range(1, len(source) // 2):
        if source[k - 1] >= 0.0:
            target[k] = source[k - 1]


@kernel
def store_and_use(x: Vector, y: Vector, places: IntVector) -> None:
    for k in range(len(places)):
        at = places[k]
        x[at] = 2.0
        y[k] = x[at]


def run_calls(arrays, calls, settings=None):
    """A run of `calls(*buffers)`, a list of kernels and their arguments, on buffers that hold `arrays`."""
    chip = Chip(CELL.with_settings(settings or {}))
    buffers = [chip.memory.alloc(f"array{n}", each.shape, each.dtype) for n, each in enumerate(arrays)]
    for buffer, array in zip(buffers, arrays, strict=True):
        chip.write(buffer, array)

    async def main(ppe):
        for call in calls(*buffers):
            await ppe.run(*call)

    return chip.run(main)


def causes(*arguments):
    return run_calls(*arguments).units["ppe0"].cycles


def indices(values):
    return np.array(values, np.int32)


def test_the_length_of_an_array_does_not_change_the_cost_of_using_a_few_elements():
    places = indices([0, 40, 80, 7] * 2500)
    short, long = (
        run_calls([places, np.zeros(length)], lambda at, x: [(gather_total, x, at)])
        for length in (100, 1 << 20)
    )
    assert short.cycles == long.cycles


@pytest.mark.parametrize(("rows", "misses"), [(4, 4), (5, 50)])
def test_five_lines_of_one_set_evict_each_other_from_level_1(rows, misses):
    table = np.zeros((rows, 1024))  # 64 sets of 128 bytes from one row to the next
    assert causes([table], lambda t: [(column_total, t)] * 10)["l1_miss"] == misses * L2_LATENCY


class Reference:
    """A cache as the textbook has it."""

    def __init__(self, lines, ways):
        self.ways = ways
        self.sets = [OrderedDict() for _ in range(lines // ways)]
        self.misses = 0

    def set_of(self, line):
        return self.sets[line % len(self.sets)]

    def hits(self, line):
        if line in self.set_of(line):
            self.set_of(line).move_to_end(line)
        return line in self.set_of(line)

    def fill(self, line):
        """Bring in a line, and give the one that it evicts."""
        self.misses += 1
        self.set_of(line)[line] = None
        return self.set_of(line).popitem(last=False)[0] if len(self.set_of(line)) > self.ways else None


@pytest.mark.parametrize(("l1_lines", "l2_lines"), [(256, 4096), (12, 40), (4, 8)])
def test_the_misses_are_those_of_an_inclusive_pair_of_lru_caches(l1_lines, l2_lines):
    lines = 2 * l2_lines
    places = indices(np.random.default_rng(0).random(20_000) ** 3 * lines * DOUBLES)
    l1 = Reference(l1_lines, 4)
    l2 = Reference(l2_lines, 8)
    for k, place in enumerate(places.tolist()):
        for line in (lines + k // 32, place // DOUBLES):
            if not l1.hits(line):
                if not l2.hits(line) and (evicted := l2.fill(line)) is not None:
                    l1.set_of(evicted).pop(evicted, None)
                l1.fill(line)
    sizes = {"ppe.l1": 128 * l1_lines, "ppe.l2": 128 * l2_lines}
    run = run_calls([np.zeros(lines * DOUBLES), places], lambda x, at: [(gather_total, x, at)], sizes)
    assert run.units["ppe0"].cycles["l1_miss"] == l1.misses * L2_LATENCY
    assert run.traffic.memory_bytes_read == l2.misses * 128


@pytest.mark.parametrize(
    "span", [(0, 0, 1), (15, 17, 1), (15, 33, 1), (3, 900, 1), (3, 900, 7), (5, 999, 40), (999, 14, -3)]
)
def test_a_walk_fetches_just_the_lines_that_it_reaches(span):
    run = run_calls([np.zeros(1000)], lambda x: [(walk, x, *span)])
    assert run.traffic.memory_bytes_read == 128 * len({k // DOUBLES for k in range(*span)})


def test_a_store_fetches_into_level_2_alone_and_its_line_is_written_back_when_it_leaves():
    small = np.zeros(10 * DOUBLES)
    run = run_calls([small], lambda x: [(fill, x), (walk, x, 0, len(x), 1)])
    assert run.units["ppe0"].cycles["l1_miss"] == 10 * L2_LATENCY
    assert (run.traffic.memory_bytes_read, run.traffic.memory_bytes_written) == (1280, 0)
    run = run_calls([small, np.zeros(1 << 17)], lambda x, y: [(fill, x), (walk, y, 0, len(y), 1)])
    assert run.traffic.memory_bytes_written == 1280


def test_scalar_loads_and_kernels_use_the_same_caches():
    chip = Chip(CELL)
    x = chip.memory.alloc("x", 2 * DOUBLES)

    async def main(ppe):
        await ppe.load(x, 3)
        await ppe.run(walk, x, 0, len(x), 1)
        await ppe.load(x, DOUBLES)

    assert chip.run(main).units["ppe0"].cycles["l1_miss"] == 2 * L2_LATENCY


def test_a_load_waits_for_a_recent_store_to_its_address():
    def stalls(period):
        arrays = [np.zeros(64, np.int32), indices(np.arange(1000) % period)]
        return causes(arrays, lambda bins, at: [(count, bins, at)])["load_hit_store"] / 1000

    # An add and three loads, the last of them the one that waits, follow each store.
    assert stalls(1) == pytest.approx(CELL.ppu.load_hit_store - 4, rel=0.01)
    assert stalls(1) > stalls(2) > stalls(4) > stalls(64) == 0


def test_a_load_meets_a_store_made_through_another_argument():
    arrays = [np.zeros(200), np.zeros(200)]
    assert causes(arrays, lambda x, y: [(shift, x, y)])["load_hit_store"] == 0
    assert causes(arrays, lambda x, y: [(shift, x, x)])["load_hit_store"] > 90 * 30


def test_a_value_that_the_compiler_keeps_in_a_register_is_not_loaded():
    arrays = [np.zeros(100), np.zeros(100), indices(range(100))]
    assert causes(arrays, lambda x, y, at: [(store_and_use, x, y, at)])["load_hit_store"] == 0
