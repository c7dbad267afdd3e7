import itertools
import random

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from cellsim.machine import load_machine
from tests.kernels.harness import CELL, Store, call, module_from
from tests.kernels.random_kernels import LENGTH, random_kernels
from tests.kernels.random_loops import random_arguments, random_loops

VARIANTS = [
    ("spu", {}),
    ("spu", {"unroll": 3, "hints": False}),
    ("spu", {"simd": False, "select": False, "unroll": 1}),
    ("ppu", {"unroll": 2}),
]
SMALL = [
    ("Int8Vector", np.int8),
    ("UInt8Vector", np.uint8),
    ("Int16Vector", np.int16),
    ("UInt16Vector", np.uint16),
]


def both_forms(folder, seed):
    text = random_kernels(seed)
    compiled = module_from(folder / f"compiled{seed}.py", text.replace("def ", "@kernel\ndef "))
    return module_from(folder / f"plain{seed}.py", text).outer, compiled.outer


def arguments(seed):
    numbers = np.random.default_rng(seed)
    integers = numbers.integers(-9, 20, (3, LENGTH)).astype(np.int32)
    return [integers[0].copy(), numbers.uniform(-9, 20, LENGTH), integers[1:].copy(), int(integers[0, 0])]


def assert_flow_is_conserved(lowered, meter):
    """No edge runs a negative number of times, and a block is left as often as it is entered."""

    def times(edge):
        return sum(weight * meter.counts[counter] for counter, weight in edge.frequency.terms)

    edges = [edge for block in lowered.blocks for edge in block.incoming]
    assert min(map(times, edges)) >= 0
    for block in lowered.blocks[:-1]:
        assert sum(map(times, block.incoming)) == sum(times(edge) for edge in edges if edge.source is block)
    assert sum(map(times, lowered.blocks[-1].incoming)) == 1


@pytest.mark.parametrize("seed", range(8))
def test_a_random_kernel_computes_what_python_does_and_every_edge_count_adds_up(tmp_path, seed):
    plain, compiled = both_forms(tmp_path, seed)
    for (unit, options), data in itertools.product(VARIANTS, range(4)):
        expected, passed = arguments(data), arguments(data)
        variant = compiled.with_options(**options)
        result, cycles, meter = call(variant, *passed, unit=unit)
        assert result == plain(*expected)
        for ours, theirs in zip(passed, expected, strict=True):
            np.testing.assert_array_equal(ours, theirs)
        assert sum(meter.causes().values()) == cycles
        assert min(meter.causes().values()) >= 0
        assert_flow_is_conserved(variant.lower(CELL, unit), meter)


def random_options(choices):
    switches = {name: choices.random() < 0.8 for name in ("simd", "hints", "select", "pipeline")}
    return switches | {"unroll": choices.choice([1, 2, 3, 4]), "reorder": choices.random() < 0.3}


def compare_speeds(folder, seed):
    """Run one random kernel at both speeds on several arguments, and give the cycles of each call at each."""
    choices = random.Random(seed)
    dtype = choices.choice([np.float32, np.float64])
    machine = load_machine(choices.choice(["cell", "cell", "qs22"]))
    store = Store()
    if seed % 3:
        small, small_dtype = choices.choice(SMALL)
        text = random_loops(choices, small)
        compiled = module_from(folder / f"loops{seed}.py", text).loops
        calls = [random_arguments(choices, store, dtype, small_dtype) for _ in range(4)]
    else:
        _, compiled = both_forms(folder, seed)
        calls = [
            [store.array(v, skip=n), store.array(x, dtype, skip=n), store.array(m), a]
            for n, (v, x, m, a) in enumerate(map(arguments, range(4)))
        ]
    variant = compiled.with_options(**random_options(choices))
    assert variant.compile(machine, "ppu", dtype).code_bytes
    return [[each.cycles for each in store.agree(variant, *passed, machine=machine)] for passed in calls]


@given(st.integers(0, 2**32))
@settings(max_examples=12, derandomize=True, deadline=None, phases=[Phase.generate])
def test_a_random_kernel_gives_the_same_bits_and_nearly_the_same_cycles_at_both_speeds(
    tmp_path_factory, seed
):
    for fast, executed in compare_speeds(tmp_path_factory.mktemp("kernels"), seed):
        assert fast == pytest.approx(executed, rel=0.02, abs=CELL.spu.branch_miss)
