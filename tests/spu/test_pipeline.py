"""The pipeline's mechanisms, on machine code."""

import pytest

from cellsim.experiments.validation import spu_loops
from cellsim.machine import load_machine
from cellsim.spu.processor import ChannelAccess, Issue
from tests.spu.machine_code import CELL, processor_for

PS3 = load_machine("ps3")


def issue_cycles(text, origin=0, machine=CELL):
    """The cycle of each instruction before the final stop."""
    processor = processor_for(text, machine, origin)
    processor.watch(1000)
    while isinstance(processor.run(), ChannelAccess):
        processor.complete()
    return [issue.cycle for issue in processor.window[:-1]]


def test_every_measured_loop_takes_exactly_the_ps3s_cycles():
    loops = spu_loops.group().measurements
    assert len(loops) == 46
    assert {loop.id: loop.experiment(PS3) for loop in loops} == {loop.id: loop.hardware for loop in loops}


@pytest.mark.parametrize(("origin", "expected"), [(0, [0, 0]), (4, [0, 1])])
def test_a_pair_must_be_aligned(origin, expected):
    assert issue_cycles("a $3,$3,$3; lqa $4,0", origin) == expected


@pytest.mark.parametrize(("target", "cycle"), [(60, 18), (64, 19), (128, 18)])
def test_a_miss_takes_a_cycle_more_in_the_upper_half_of_a_line(target, cycle):
    assert issue_cycles(f"br there; .space {target - 4}; there: lnop") == [0, cycle]


@pytest.mark.parametrize(
    ("distance", "branch", "target"), [(7, 7, 25), (8, 18, 19), (18, 18, 19), (20, 20, 21)]
)
def test_a_hint_needs_eight_instructions_and_holds_its_branch_until_it_is_ready(distance, branch, target):
    text = (
        f"hbrr site,there; .rept {distance - 1}; lnop; .endr; site: br there; .balign 128; there: lnop; stop"
    )
    assert issue_cycles(text)[-2:] == [branch, target]


def test_a_hint_that_is_wrong_costs_a_whole_miss_if_it_came_early():
    text = "hbrr site,0x400; .rept 34; lnop; .endr; site: brnz $3,0x400; lnop"
    assert issue_cycles(text)[-2:] == [35, 53]


def test_a_newer_hint_replaces_an_older_one_and_hbrp_does_not():
    text = "hbrr site,there; {}; .rept 20; lnop; .endr; site: br there; .balign 128; there: lnop; stop"
    assert issue_cycles(text.format("hbrp"))[-1] == 23
    assert issue_cycles(text.format("hbrr there,there"))[-1] == 22 + 18


@pytest.mark.parametrize(("loads", "stall"), [(95, 0), (96, 14), (191, 14), (192, 28)])
def test_unbroken_loads_run_out_of_instructions_every_third_line(loads, stall):
    processor = processor_for(f".rept {loads}; lqa $3,0; .endr")
    processor.run()
    assert processor.causes["fetch_stall"] == stall


@pytest.mark.parametrize(("channel", "gap", "cycle"), [(0, 4, 5 + 18), (0, 5, 6), (3, 0, 1)])
def test_counting_one_channel_again_within_five_cycles_flushes(channel, gap, cycle):
    assert issue_cycles(f"rchcnt $3,$ch0; .rept {gap}; lnop; .endr; rchcnt $4,$ch{channel}")[-1] == cycle


@pytest.mark.parametrize(
    ("line", "lines", "stall"), [("lqa $3,0", 4, 4), ("lnop", 4, 0), ("lqa $3,0", 99, 9)]
)
def test_dma_delays_only_loads_and_stores_and_takes_at_most_one_cycle_in_eight(line, lines, stall):
    processor = processor_for(f".rept 64; {line}; .endr")
    processor.share_port(lines, 64)
    processor.run()
    assert processor.causes["port_stall"] == stall


def test_the_window_and_the_profile_say_what_each_instruction_waited_for():
    processor = processor_for("nop; lqa $3,0; a $4,$3,$3; br there; there: lnop")
    processor.watch(3, start=1)
    processor.run()
    assert [(each.address, each.cycle, each.refilled, each.waited) for each in processor.window] == [
        (8, 6, 0, 5),
        (12, 6, 0, 0),
        (16, 24, 17, 0),
    ]
    assert processor.window[0] == Issue(8, 0x1800C184, "even", 6, 0, 5, "dependency")
    assert processor.cycles_by_address[:6].tolist() == [1, 0, 6, 17, 1, 1]
