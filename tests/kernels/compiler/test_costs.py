"""The cycles of compiled kernels."""

import dataclasses
import math

import numpy as np
import pytest

from cellsim.kernels import IntVector, Matrix, Vector, kernel
from cellsim.kernels.compiler.costs import time_block
from cellsim.kernels.compiler.graph import successors_of
from cellsim.kernels.compiler.pipeline import InFlight
from cellsim.kernels.compiler.spu.pipeline import Layout
from cellsim.machine import load_machine
from tests.kernels.harness import CELL, MACHINE_CODE_PARAMETERS, Store, call, cycles


@kernel
def axpy(y: Vector, x: Vector, a: float) -> None:
    for j in range(len(y)):
        y[j] = a * x[j] + y[j]


@kernel(unroll=8)
def update(table: Matrix, pivots: Matrix, factors: Matrix) -> None:
    for i in range(len(table)):
        for j in range(table.shape[1]):
            table[i, j] = factors[1, i] * pivots[1, j] + (factors[0, i] * pivots[0, j] + table[i, j])


@kernel(unroll=1)
def total(x: Vector) -> float:
    result = 0.0
    for j in range(len(x)):
        result += x[j]
    return result


@kernel(simd=False, unroll=1)
def count_positive(k: IntVector) -> int:
    count = 0
    for j in range(len(k)):
        if k[j] > 0:
            count += 1
    return count


@kernel(unroll=1)
def gather(y: Vector, x: Vector, index: IntVector, table: Matrix) -> None:
    j = 0
    while j < len(y):
        y[j] = x[index[j]] + table[j, 0]
        j += 1


@kernel
def everything(x: Vector, k: IntVector, n: int) -> float:
    for j in range(len(x)):
        x[j] = x[j] / 3.0 + float(k[j] * k[j])
        k[j] = (k[j] << 1) + 1
    while x[0] > 1.0:
        x[0] = math.sqrt(x[0]) / 2.0
    wide = 1.0
    for j in range(n * n // len(k)):
        wide = max(wide * 1.5, x[0]) + j
    return wide


def axpy_cycles(variant, n, dtype=np.float64, **where):
    return cycles(variant, np.ones(n, dtype), np.ones(n, dtype), 2.0, **where)


def causes_of_more(variant, few, many, **where):
    """The cycles, by cause, that the arguments `many` take beyond the arguments `few`."""
    before, after = (call(variant, *arguments, **where)[2].causes() for arguments in (few, many))
    return {cause: after[cause] - before[cause] for cause in after if after[cause] != before[cause]}


def test_a_scalar_pass_on_the_spu_loads_rotates_and_merges_its_store():
    # x and y load at 0 and 1, rotate at 6 and 7; dfma 11; merged at 24, stored 28; a step; the branch 30.
    scalar = axpy.with_options(simd=False, unroll=1, pipeline=False)
    assert axpy_cycles(scalar, 101) - axpy_cycles(scalar, 100) == 31


def test_a_vector_pass_waits_for_its_loads_and_its_result():
    # Loads at 0 and 1, fma at 7, the store at 13, a step, and the branch at 15; with doubles, 7 cycles later.
    vector = axpy.with_options(unroll=1, pipeline=False)
    assert axpy_cycles(vector, 104, np.float32) - axpy_cycles(vector, 100, np.float32) == 16
    assert axpy_cycles(vector, 102) - axpy_cycles(vector, 100) == 23


def test_software_pipelining_leaves_only_the_odd_pipe_as_the_limit():
    # Four vectors are 8 loads, 4 stores and a branch.
    def pass_cycles(variant):
        return axpy_cycles(variant, 176, np.float32) - axpy_cycles(variant, 160, np.float32)

    assert pass_cycles(axpy) <= 13 + 1
    assert pass_cycles(axpy.with_options(pipeline=False)) > 13 + 6


def test_the_tableau_update_spends_every_cycle_issuing_or_in_the_double_stall():
    # A pass has 16 dfma of 7 cycles, and 24 loads, 8 stores and a branch; 5 steps and tests pair with them.
    few, many = ([np.ones((1, n)), np.ones((2, n)), np.ones((2, 1))] for n in (160, 176))
    assert causes_of_more(update, few, many) == {"single_issue": 16 + 28, "dual_issue": 5, "double_stall": 96}


def test_a_pipelined_double_unit_makes_the_update_three_times_as_fast():
    arguments = [np.ones((4, 1024)), np.ones((2, 1024)), np.ones((2, 4))]
    assert cycles(update, *arguments) > 3 * cycles(update, *arguments, machine=load_machine("qs22"))


def test_a_sum_takes_the_latency_of_an_addition_for_each_element():
    for unit, expected in (("spu", 4 * 13), ("ppu", 4 * 10)):
        unrolled = total.with_options(unroll=4)
        extra = cycles(unrolled, np.ones(104), unit=unit) - cycles(unrolled, np.ones(100), unit=unit)
        assert extra == expected


def test_without_a_hint_every_pass_misses():
    few, many = ([np.ones(n), np.ones(n), 2.0] for n in (80, 88))
    assert "branch_miss" not in causes_of_more(axpy, few, many)
    assert causes_of_more(axpy.with_options(hints=False), few, many)["branch_miss"] in (17, 18)


def test_a_select_costs_the_same_whatever_the_data_and_a_branch_does_not():
    positive, negative = [np.ones(50, np.int32)], [-np.ones(50, np.int32)]
    assert causes_of_more(count_positive, positive, negative) == {}
    assert (
        causes_of_more(count_positive.with_options(select=False), positive, negative)["branch_miss"]
        == 50 * 17
    )


@pytest.mark.parametrize(("positive", "misses"), [(0, 0), (7, 7), (25, 25), (43, 7), (50, 0)])
def test_the_ppe_mispredicts_the_rarer_way_of_a_branch_and_the_end_of_a_loop(positive, misses):
    *_, meter = call(count_positive, (np.arange(50) < positive).astype(np.int32), unit="ppu")
    assert meter.causes()["branch_miss"] == 23 * (misses + 1)


def test_vmx_speeds_up_singles_and_not_doubles():
    scalar = axpy.with_options(simd=False)
    assert 3 * axpy_cycles(axpy, 1024, np.float32, unit="ppu") < axpy_cycles(
        scalar, 1024, np.float32, unit="ppu"
    )
    assert axpy_cycles(axpy, 1024, unit="ppu") == axpy_cycles(scalar, 1024, unit="ppu")


@pytest.mark.parametrize("n", [0, 1, 2, 7, 8, 9, 16, 35])
@pytest.mark.parametrize("lead", [0, CELL.ppu.fetch_ahead])
def test_on_the_ppe_the_sum_over_edges_is_what_running_the_whole_trace_gives(lead, n):
    machine = CELL.with_settings({"ppu.fetch_ahead": lead})
    lowered = axpy.lower(machine, "ppu", np.float32)
    _, cycles_of_edges, meter = call(
        axpy, *np.ones((2, 36), np.float32)[:, :n], 2.0, unit="ppu", machine=machine
    )
    successors = successors_of(lowered.blocks)
    left = {
        edge: sum(weight * meter.counts[counter] for counter, weight in edge.frequency.terms)
        for block in lowered.blocks
        for edge in block.incoming
    }
    elapsed, in_flight, source = 0, InFlight(), None
    while successors[source]:
        edge, source = max(successors[source], key=lambda way: (left[way[0]] > 0, way[0].backward))
        left[edge] -= 1
        pipeline = time_block(source, edge, in_flight, lowered.processor, Layout(lowered.blocks))
        elapsed += pipeline.cycles
        in_flight = pipeline.in_flight()
    # The edges know only the usual lead of the PPU's fetch, and the usual results in flight.
    assert cycles_of_edges == pytest.approx(elapsed, abs=max(lead, 2))


@pytest.mark.parametrize("passes", [2, 5, 9])
def test_a_short_search_is_charged_for_the_late_hint_of_its_first_pass(passes):
    @kernel
    def search(k: IntVector, n: int) -> int:
        found = 0
        for _ in range(100):
            for j in range(len(k)):
                if j == n:
                    break
                found ^= j
            n ^= found & 0
        return found

    store = Store()
    fast, executed = store.agree(search, store.array(np.arange(20, dtype=np.int32)), passes)
    assert fast.cycles == pytest.approx(executed.cycles, rel=0.01)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_an_elementwise_kernel_works_in_place_at_full_speed_and_no_other_is_reordered(dtype):
    @kernel
    def smooth(y: Vector, x: Vector) -> None:
        for j in range(1, len(y)):
            y[j] = x[j - 1] + x[j]

    @kernel
    def reread(y: Vector, x: Vector) -> float:
        last = 0.0
        for j in range(len(y)):
            last = x[j]
            y[j] = 1.0
        return last

    store = Store()
    x, y = (store.array(np.arange(64), dtype) for _ in range(2))
    in_place, apart = (store.agree(axpy, each, x, 2.0)[1] for each in (x, y))
    assert in_place.cycles == apart.cycles < store.agree(axpy, x[4:], x, 2.0)[1].cycles / 2
    assert in_place.arrays[0].tolist() == list(range(0, 192, 3))
    assert store.agree(smooth, x, x)[1].arrays[0].tolist() == np.arange(64).cumsum().tolist()
    assert store.agree(reread, x, x)[1].result == 63


def test_unrolling_costs_code():
    # Each further copy of the body is two loads, a multiply-add and a store.
    sizes = [
        axpy.with_options(unroll=copies, pipeline=False).compile(CELL, "spu").code_bytes for copies in (8, 12)
    ]
    assert sizes[1] - sizes[0] == 4 * 4 * 4


def test_invariants_are_outside_the_loop_and_pointers_are_stepped():
    (block,) = update.with_options(unroll=1, pipeline=False).lower(CELL, "spu").loops[0].blocks
    names = sorted(
        "ai" if each.name == "a" else each.name
        for each in block.instructions
        if each.name not in ("nop", "lnop")
    )
    assert names == ["ai"] * 4 + ["brnz", "cgt", "dfma", "dfma", "lqd", "lqd", "lqd", "stqd"]


@pytest.mark.parametrize("unroll", [1, 16, 64])
def test_every_hint_is_between_8_and_256_instructions_before_its_branch(unroll):
    blocks = update.with_options(unroll=unroll).lower(CELL, "spu").blocks
    code = [instruction for block in blocks for instruction in block.instructions]
    leads = [code.index(each.hinted) - at - 1 for at, each in enumerate(code) if each.hinted]
    assert 8 <= min(leads) <= max(leads) < 256


def test_a_loop_of_known_length_has_only_the_parts_that_run():
    @kernel
    def clear(x: Vector) -> None:
        for j in range(17):
            x[j] = 0.0

    assert [(loop.copies, loop.lanes) for loop in clear.lower(CELL, "spu").loops] == [(4, 2), (1, 1)]
    assert call(clear, np.ones(20))[2].accesses() == {0: (0, 17)}


def test_accesses_are_counted_for_each_array():
    *_, meter = call(gather, np.ones(5), np.ones(9), np.zeros(5, np.int32), np.ones((5, 3)), unit="ppu")
    assert meter.accesses() == {0: (0, 5), 1: (5, 0), 2: (5, 0), 3: (5, 0)}


@pytest.mark.parametrize(
    ("unit", "name"),
    [
        (unit, field.name)
        for unit in ("spu", "ppu")
        for field in dataclasses.fields(getattr(CELL, unit))
        if f"{unit}.{field.name}" not in MACHINE_CODE_PARAMETERS
    ],
)
def test_every_parameter_of_the_pipelines_changes_the_cycles_of_a_kernel(unit, name):
    old = getattr(getattr(CELL, unit), name)
    new = not old if isinstance(old, bool) else {"hint_reach": 40, "fetch_ahead": 0}.get(name, 4 * old)
    changed = CELL.with_settings({f"{unit}.{name}": new})
    before, after = (
        [
            cycles(everything, np.full(40, 9, dtype), np.ones(40, np.int32), 20, unit=unit, machine=machine)
            for dtype in (np.float32, np.float64)
        ]
        for machine in (CELL, changed)
    )
    assert before != after
