"""Kernels at the edges of what the compiler's passes assume, run at both speeds."""

import copy

import numpy as np
import pytest

from cellsim import InputError
from cellsim.kernels import IntVector, kernel, simd
from cellsim.kernels.execution import Executor
from cellsim.kernels.language.tree import reads_in
from cellsim.machine import load_machine
from tests.kernels.harness import CELL, Store, module_from, run


@kernel
def fill_with_peak(k: IntVector, a: float) -> None:
    best, where = -1.0, -1
    for j in range(16):
        height = j * (a - j)
        if height > best:
            best, where = height, j
    for j in range(len(k)):
        k[j] = where


@kernel
def wrap_round(k: IntVector, n: int) -> None:
    for j in range(n):
        k[j] = j + 5
        k[j + 1] = 3 * k[j + 2147483647 + 2147483647 + 2]


@kernel
def ten_results(n: int):
    return n, 1, 2, 3, 4, 5, 6, 7, 8, True


@kernel
def digits(k: IntVector) -> None:
    simd.store(k, 0, simd.load(k, 0) // 3 % 1000 // 7 % 50 // 3)


@kernel(unroll=16)
def divide_all(k: IntVector, n: int) -> None:
    for j in range(len(k)):
        k[j] //= n


def test_an_int_from_a_loop_of_two_lanes_fills_a_vector_of_four():
    store = Store()
    _, executed = store.agree(fill_with_peak, store.array(np.zeros(8), np.int32), 10.0)
    assert executed.arrays[0].tolist() == [5] * 8


def test_an_index_that_wraps_round_keeps_its_place_among_the_stores():
    store = Store()
    _, executed = store.agree(wrap_round, store.array(np.zeros(9), np.int32), 8)
    assert executed.arrays[0].tolist() == [*range(5, 13), 36]


def test_the_ppe_returns_constants_on_the_stack():
    assert run(ten_results, 9, unit="ppu") == (9, 1, 2, 3, 4, 5, 6, 7, 8, True)


def test_dividing_a_vector_again_does_not_multiply_its_tree():
    assert len(list(reads_in(digits.compile(CELL, "spu").program.body))) < 200


@pytest.mark.parametrize("terms", [49, 50, 400])
def test_a_written_out_sum_of_any_length_fuses_every_product(tmp_path, terms):
    products = " + ".join(f"x[{j % 7}] * x[{j % 5}]" for j in range(terms))
    text = f"@kernel\ndef dot(x: Vector):\n    return {products}\n"
    dot = module_from(tmp_path / "dot.py", text).dot
    names = [each.name for block in dot.lower(CELL, "spu").blocks for each in block.instructions]
    assert (names.count("dfm"), names.count("dfma"), names.count("dfa")) == (1, terms - 1, 0)
    store = Store()
    _, executed = store.agree(dot, store.array(np.arange(7.0)))
    assert executed.result == sum(j % 7 * (j % 5) for j in range(terms))


def test_a_hint_stays_within_what_its_instruction_can_encode():
    store = Store()
    machine = load_machine("cell", {"spu.hint_reach": 4096})
    _, executed = store.agree(divide_all, store.array(np.arange(40), np.int32), 3, machine=machine)
    assert executed.arrays[0].tolist() == [j // 3 for j in range(40)]


def test_invariants_that_would_fill_the_stack_stay_in_their_loop():
    @kernel(simd=False, unroll=1, pipeline=False)
    def mix(k: IntVector, n: int) -> None:
        for j in range(len(k)):
            total = k[j]
            for m in simd.unrolled(range(400)):
                total += n ^ m
            k[j] = total

    assert mix.compile(CELL, "spu").costs.stack_bytes <= CELL.spe.stack
    store = Store()
    _, executed = store.agree(mix, store.array([1, 2], np.int32), 77)
    assert executed.arrays[0].tolist() == [first + sum(77 ^ m for m in range(400)) for first in (1, 2)]


def test_a_source_that_nests_too_deeply_gets_a_clear_error(tmp_path):
    text = f"@kernel\ndef deep(k: IntVector):\n    return max({', '.join(['k[0]'] * 1000)})\n"
    with pytest.raises(InputError, match="kernel deep nests too deeply"):
        module_from(tmp_path / "deep.py", text).deep.compile(CELL, "spu")


def test_code_that_a_branch_cannot_span_is_not_executed_in_a_larger_local_store():
    compiled = copy.copy(digits.compile(CELL, "spu"))
    compiled.code_bytes = 130 << 10
    assert Executor(CELL.spu, np.zeros(256 << 10, np.uint8)).meter(compiled)
    with pytest.raises(InputError, match="133,120 bytes of code"):
        Executor(CELL.spu, np.zeros(512 << 10, np.uint8)).meter(compiled)
