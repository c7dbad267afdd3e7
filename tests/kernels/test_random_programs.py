import itertools

import numpy as np
import pytest

from cellsim.kernels.compiler.instructions import HINT
from tests.kernels.harness import CELL, call, module_from
from tests.kernels.random_kernels import LENGTH, random_kernels

VARIANTS = [
    ("spu", {}),
    ("spu", {"unroll": 3, "hints": False}),
    ("spu", {"simd": False, "select": False, "unroll": 1}),
    ("ppu", {"unroll": 2}),
]


def both_forms(folder, seed):
    text = random_kernels(seed)
    compiled = module_from(folder / f"compiled{seed}.py", text.replace("def ", "@kernel\ndef "))
    return module_from(folder / f"plain{seed}.py", text).outer, compiled.outer


def arguments(seed):
    random = np.random.default_rng(seed)
    integers = random.integers(-9, 20, (3, LENGTH)).astype(np.int32)
    return [integers[0].copy(), random.uniform(-9, 20, LENGTH), integers[1:].copy(), int(integers[0, 0])]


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
        expected, given = arguments(data), arguments(data)
        variant = compiled.with_options(**options)
        result, cycles, meter = call(variant, *given, unit=unit)
        assert result == plain(*expected)
        for ours, theirs in zip(given, expected, strict=True):
            np.testing.assert_array_equal(ours, theirs)
        assert sum(meter.causes().values()) == cycles
        assert min(meter.causes().values()) >= 0
        assert_flow_is_conserved(variant.lower(CELL, unit), meter)


@pytest.mark.parametrize("seed", range(100, 125))
def test_lowered_code_reads_no_register_before_it_is_written(tmp_path, seed):
    _, compiled = both_forms(tmp_path, seed)
    for unit, options in VARIANTS:
        blocks = (
            compiled.with_options(**options).lower(CELL, unit, np.float32 if seed % 2 else np.float64).blocks
        )
        written = {}
        for block in blocks:
            ways_in = [
                written.get(edge.source, set()) | {destination for destination, _ in edge.copies}
                for edge in block.incoming
                if not edge.backward
            ]
            written[block] = set.intersection(*ways_in)
            for instruction in block.instructions:
                # Arguments and immediates have names of their own, and nothing writes them.
                computed = {each for each in instruction.operands if each.name in ("", HINT)}
                assert computed <= written[block], f"{instruction.name} in {block.label}"
                written[block].add(instruction.result)
        for edge in (edge for block in blocks for edge in block.incoming):
            assert all(source.name or source in written[edge.source] for _, source in edge.copies)
