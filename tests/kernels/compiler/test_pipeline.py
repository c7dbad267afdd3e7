"""The two pipelines, on instructions written by hand."""

from random import Random

import pytest

from cellsim.errors import InputError
from cellsim.experiments.validation import pipelines
from cellsim.experiments.validation.spu_loops import pass_cycles
from cellsim.kernels.assembly import time_loop, time_sequence
from cellsim.kernels.definition import processor_of
from cellsim.machine import load_machine

SPU, PPU = (processor_of(load_machine("cell"), unit) for unit in ("spu", "ppu"))
PS3 = load_machine("ps3")


def issue_cycles(text, processor=SPU):
    return [issue.cycle for issue in time_sequence(text.split(";"), processor).issues]


def test_the_spu_reproduces_the_listing_of_ibms_spu_timing():
    # The instructions, dependences and cycles of the example in IBM's SDK 3.0 Programming Tutorial.
    listing = [
        (0, "a sum, base, step"),
        (0, "lqx first, p, i"),
        (1, "ila mask"),
        (1, "lqx second, q, i"),
        (2, "ai j, j"),
        (7, "fma moved, first, dt, second"),
        (13, "stqx moved, q, i"),
        (14, "lqx mass, m, k"),
        (15, "ai k, k"),
        (15, "lqa force"),
        (16, "lqx speed, p, i"),
        (20, "rotqby rotated, mass, sum"),
        (24, "shufb spread, rotated, mask"),
        (28, "fm scaled, dt, spread"),
        (34, "fma faster, scaled, force, speed"),
        (40, "stqx faster, p, i"),
        (41, "ai i, i"),
    ]
    assert issue_cycles(";".join(line for _, line in listing)) == [cycle for cycle, _ in listing]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a x; lqd y", [0, 0]),
        ("lqd y; a x", [0, 1]),  # the wrong way round
        ("lqd z; a x; lqd y", [0, 1, 2]),  # across an 8-byte boundary
        ("a x; a y", [0, 1]),  # one pipe
        ("a x; lqd y, x", [0, 2]),  # the second is not ready
        ("lqd x; lnop; a y, x; lqd z", [0, 1, 6, 6]),  # in order: the second waits with the first
    ],
)
def test_only_an_aligned_even_odd_pair_that_is_ready_issues_together(text, expected):
    assert issue_cycles(text) == expected


@pytest.mark.parametrize(
    ("name", "latency"),
    [("a", 2), ("shl", 4), ("fma", 6), ("mpyu", 7), ("dfma", 13), ("lqd", 6), ("shufb", 4)],
)
def test_a_result_is_ready_exactly_after_its_latency(name, latency):
    assert issue_cycles(f"{name} x; a y, x") == [0, latency]


def test_a_double_operation_issues_alone_and_stalls_both_pipes_for_six_cycles():
    run = time_sequence(["dfma x", "lqd y", "dfma z", "a w, z"], SPU)
    # dfma at 0, lqd at 7, dfma at 8, and its result at 8 + 13, six cycles after its stall has ended.
    assert [issue.cycle for issue in run.issues] == [0, 7, 8, 21]
    assert run.causes == {"single_issue": 4, "double_stall": 12, "dependency": 6}


def test_the_powerxcell_pipelines_and_pairs_its_doubles():
    spu = processor_of(load_machine("qs22"), "spu")
    assert issue_cycles("dfma x; lqd y; dfma z; a w, z", spu) == [0, 0, 1, 10]


def test_a_no_op_is_never_counted_as_useful():
    run = time_sequence(["nop", "lnop", "a x", "lnop", "a y", "lqd z"], SPU)
    assert +run.causes == {"nop": 1, "single_issue": 1, "dual_issue": 1}


@pytest.mark.parametrize(("filler", "stall"), [(8, 9), (16, 1), (17, 0), (20, 0)])
def test_a_hinted_branch_never_misses_but_waits_for_a_late_hint(filler, stall):
    # The hint issues at 0, so the branch can at 18; without the hint it could at 1 + filler.
    one_pass = time_loop(["hbr", *["lqd x"] * filler, "brnz"], SPU)
    assert (one_pass.causes["branch_miss"], one_pass.causes["hint_stall"]) == (0, stall)


def test_a_latency_is_carried_from_one_pass_to_the_next():
    # The fixed-point loop would take 1 cycle; the sum is ready only every 10.
    assert time_loop(["fadd sum, sum", "bc"], PPU).cycles == 10


def test_the_ppu_pairs_any_two_units_but_waits_for_its_divider():
    assert issue_cycles("lwz a; add b; add c; fadd d; fadd e", PPU) == [0, 0, 1, 1, 2]
    assert time_sequence(["fdiv a", "fadd b"], PPU).causes == {"single_issue": 2, "unit_busy": 80}


@pytest.mark.parametrize(("adds", "cycles"), [(0, 8), (3, 8), (4, 10), (8, 12), (40, 40)])
def test_a_ppu_loop_takes_a_taken_branch_and_two_cycles_for_each_further_fetch(adds, cycles):
    assert time_loop([f"add r{n}" for n in range(adds)] + ["bc"], PPU).cycles == cycles


def test_a_dependence_hides_the_ppus_taken_branch_as_far_as_the_fetch_runs_ahead():
    lines = ["add x, x"] * 8 + ["bc"]
    assert time_loop(lines, PPU).causes["fetch_stall"] == 0
    assert time_loop(lines, PPU).cycles == 16
    no_lead = processor_of(load_machine("cell", {"ppu.fetch_ahead": 0}), "ppu")
    assert time_loop(lines, no_lead).cycles == 8 * 2 + 8


def test_a_chain_of_ppu_loads_takes_five_cycles_a_load():
    assert pipelines.ppe_pointer_chase_cycles(PS3) == 5


def test_an_unknown_instruction_is_named():
    with pytest.raises(InputError, match="SPU has no instruction 'fdiv'"):
        time_sequence(["fdiv a"], SPU)


def test_an_unhinted_loop_takes_its_twelve_instructions_and_a_miss():
    # The branch issues at 11, and its target, which is in the lower half of a line, 18 cycles later.
    assert pipelines.unhinted_loop_cycles(PS3) == 11 + 18


@pytest.mark.parametrize("seed", range(20))
def test_a_loop_of_a_kernel_takes_the_cycles_that_the_interpreter_gives_it(seed):
    random = Random(seed)
    names = random.choice([["lqx", "stqx"], ["lqx"] * 30 + ["a"], ["a", "fm", "dfa", "shl", "lqx", "rotqby"]])
    body = []
    for _ in range(random.choice([3, 9, 14, 40, 110, 210])):
        name = random.choice(names)
        operands = "$1, $2" if name in ("lqx", "stqx") else f"${random.randrange(3, 9)}, $2"
        body.append(f"{name} ${random.randrange(3, 9)}, {operands}")
    body.append("ai $10, $10, -1")
    hinted = seed % 3 > 0
    machine_code = ["hbrr branch, top"] * hinted + body + ["branch: brnz $10, top"]
    executed = pass_cycles(PS3, "ila $1, 0x30000", "\n".join(machine_code), offset=0)
    assert time_loop(["hbr"] * hinted + body + ["brnz $10"], SPU).cycles == executed


def test_unbroken_loads_starve_the_fetch_of_a_kernel():
    assert time_loop(["hbr", *["lqd x"] * 100, "brnz"], SPU).causes["fetch_stall"] == 14


@pytest.mark.parametrize(
    ("experiment", "by_hand", "measured"),
    [
        # A (fma, lnop) pair takes 1 cycle and a (dfma, lnop) pair 8; the loop adds 3 and a miss of 17.
        (pipelines.single_to_double_ratio, (384 * 8 / (384 + 20)) / (208 * 4 / (208 * 8 + 20)), 134.4 / 8.65),
        (pipelines.ppe_scalar_gflops, 8 * 2 / 10 * 3.192, 4.93),
        (pipelines.ppe_vector_gflops, 6 * 8 / 12 * 3.192, 12.2),
    ],
)
def test_a_micro_benchmark_gives_the_derived_value_within_7_percent_of_the_ps3(experiment, by_hand, measured):
    assert experiment(PS3) == pytest.approx(by_hand)
    assert experiment(PS3) == pytest.approx(measured, rel=0.07)
