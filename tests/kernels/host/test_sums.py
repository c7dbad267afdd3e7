"""Reordered sums, against the order of the machine code written out in NumPy."""

import numpy as np
import pytest

from cellsim.kernels import Vector, kernel
from cellsim.kernels.language import tree
from tests.kernels.harness import described
from tests.kernels.trees import aligned, meter_of, tree_of


@kernel
def sums(x: Vector) -> tuple[float, float]:
    total = 0.5
    losses = 0.0
    running = 0.0
    twice = 0.0
    flipped = 0.0
    for v in x:
        total += v
        if v < 0.0:
            losses -= 2.0 * v
        running += v
        twice += running
        twice += v
        flipped = v - flipped
    return total, losses


def in_machine_order(start, terms, widths, lanes):
    partials = np.zeros(widths[0], terms.dtype)
    for width in widths:
        while len(terms) >= width:
            partials[:width] += terms[:width]
            terms = terms[width:]
    queue = list(partials.reshape(-1, lanes))
    while len(queue) > 1:
        queue = [*queue[2:], queue[0] + queue[1]]
    pair = queue[0] if lanes == 2 else queue[0][:2] + queue[0][2:]
    return np.cumsum([start + (pair[0] + pair[1]), *terms])[-1]


def test_only_a_float_that_is_just_added_to_is_a_sum():
    def listed(**options):
        (loop,) = (each for each in tree_of(sums, **options).body if isinstance(each, tree.For))
        return [variable.name.rpartition("_")[0] for variable in loop.sums]

    assert (listed(reorder=True), listed()) == (["total", "losses"], [])


@pytest.mark.parametrize(
    ("dtype", "lanes", "widths"),
    [(np.float32, 4, [16, 4]), (np.float32, 4, [4]), (np.float32, 2, [6, 2]), (np.float64, 2, [10, 2])],
)
@pytest.mark.parametrize("length", [0, 3, 32, 203])
def test_a_reordered_sum_has_the_order_of_the_machine_code(dtype, lanes, widths, length):
    x = aligned(np.random.default_rng(1).lognormal(0, 3, length) * np.cos(np.arange(length)), dtype)
    program = tree_of(sums, dtype, reorder=True)
    meter = meter_of(program, "ppu", widths=dict(zip((1, 3), widths, strict=False)), lanes={1: lanes})
    assert meter.call(described([x]))[0] == (
        in_machine_order(dtype(0.5), x, widths, lanes),
        in_machine_order(dtype(0), np.maximum(-2 * x, 0), widths, lanes),
    )


@pytest.mark.parametrize("tiers", [{}, {"lanes": {1: 4}, "guards": {1: 1, 3: 1}}], ids=["scalar", "guarded"])
def test_a_loop_that_takes_no_vectors_adds_in_order(tiers):
    x = aligned(np.random.default_rng(1).lognormal(0, 3, 203), np.float32, 4)
    meter = meter_of(tree_of(sums, np.float32, reorder=True), "ppu", widths={1: 16, 3: 4}, **tiers)
    assert meter.call(described([x]))[0][0] == np.cumsum([np.float32(0.5), *x])[-1]
