"""How the data moves changes the cycles, and never the arithmetic."""

import random

import numpy as np
import pytest

from cellsim.chip import Chip, Listener
from solvers import solve
from solvers.api import solve_on_chip
from solvers.lp import load, scale
from solvers.methods import resolve
from solvers.simplex.monitor import Monitor
from solvers.standard.driver import solve_scaled
from tests.oracle import make_problem


def cycles(result):
    return result.cycles - result.startup_cycles


def boxed(height, width):
    """A sparse problem that needs phase I and moves variables between bounds."""
    rng = np.random.default_rng(height)
    matrix = rng.normal(size=(height, width)) * (rng.random((height, width)) < 0.4)
    middle = matrix @ rng.random(width)
    rows = [
        (value - slack, value + slack)
        for value, slack in zip(middle, rng.integers(3, size=height), strict=True)
    ]
    return make_problem(matrix, rng.normal(size=width), rows, [(0, 1)] * width)


@pytest.mark.parametrize("precision", ["double", "mixed"])
@pytest.mark.parametrize("shape", [(30, 70), (3, 900), (700, 5)])
def test_the_pivots_and_the_answer_do_not_depend_on_the_layout(shape, precision):
    problem = boxed(*shape)
    choose = random.Random(str(shape) + precision).choice
    common = {"precision": precision, "max_iterations": 120}
    expected = solve(problem, spes=1, block=1, **common)
    for buffers, spes in zip((1, 2, 3, 4), choose([(16, 3, 2, 1), (1, 2, 5, 3)]), strict=True):
        options = {
            "spes": spes,
            "buffers": buffers,
            "protocol": choose(["direct", "mailbox"] if spes < 16 else ["direct"]),
            "residency": choose(["auto", "stream"]),
            "block": choose([None, 1, 2, 7]),
            "buffer_size": choose([None, 2000, 8192]),
            "parameters": {"chip.spes": 16, "spe.local_store": choose([120 << 10, 256 << 10])},
        }
        result = solve(problem, **common, **options)
        assert (result.pivot_digest, result.status, result.x) == (
            expected.pivot_digest,
            expected.status,
            expected.x,
        ), options
        for unit in result.units.values():
            assert all(type(count) is int and count >= 0 for count in unit.cycles.values())
            assert sum(unit.cycles.values()) == sum(unit.phases.values()) == result.cycles


def final_tableau(**given):
    options = resolve(**given)
    chip = Chip()
    scaled = scale(load("dense:24x40"))
    monitor = Monitor(11)
    monitor.begin(scaled)
    outcome = solve_scaled(scaled, options, chip, monitor, None)
    assert (outcome.status, len(monitor.pivots)) == ("iteration_limit", 11)
    bands = [band for report in outcome.run.result for band in report.worker.partition.bands]
    return np.vstack([chip.read(band.entries) for band in bands])


@pytest.mark.parametrize(
    "options", [{"spes": 3}, {"spes": 2, "residency": "stream", "buffers": 4}, {"protocol": "mailbox"}]
)
def test_a_run_that_stops_at_its_limit_applies_every_held_back_pivot(options):
    assert (final_tableau(block=8, **options) == final_tableau(block=1, spes=0)).all()


def test_a_repeated_run_gives_the_same_record():
    first, second = (
        solve("dense:20x30", residency="stream").to_dict() | {"host_seconds": 0} for _ in range(2)
    )
    assert first == second


@pytest.mark.parametrize("protocol", ["direct", "mailbox"])
def test_corrupting_one_dma_spoils_the_result(protocol):
    class Fault(Listener):
        seen = 0

        def dma(self, dma):
            self.seen += dma.buffer == "panel"
            if dma.buffer == "panel" and self.seen == 12:  # part of a pivot row
                dma.payload[0].view(np.float64)[:] += 0.5

    options = resolve(spes=2, protocol=protocol, max_iterations=200)
    clean = solve_on_chip("dense:20x30", options, Chip)
    fault = Fault()
    spoilt = solve_on_chip("dense:20x30", options, lambda: Chip(listeners=[fault]))
    assert fault.seen >= 12
    assert (clean.status, clean.counts["rebuilds"]) == ("optimal", 0)
    assert spoilt.pivot_digest != clean.pivot_digest
    # The probe sees the damage, and a reinversion repairs it.
    assert spoilt.counts["rebuilds"] > 0
    assert spoilt.objective == pytest.approx(clean.objective)


def test_corrupting_the_final_values_spoils_only_the_chips_own_objective():
    class Fault(Listener):
        def dma(self, dma):
            if dma.buffer == "state":
                dma.payload[0].view(np.float64)[:] *= 1.001

    options = resolve(spes=2)
    result = solve_on_chip("dense:20x30", options, lambda: Chip(listeners=[Fault()]))
    assert result.objective == solve("dense:20x30", spes=2).objective
    assert result.chip_objective == pytest.approx(1.001 * result.objective, rel=1e-9)


STREAMED = {"problem": "dense:256x512", "residency": "stream", "max_iterations": 8}


def test_halving_the_bandwidth_slows_a_streamed_run_and_leaves_its_pivots_alone():
    fast, slow = (solve(**STREAMED, block=1, parameters={"memory.bandwidth": rate}) for rate in (25.6, 12.8))
    assert slow.pivot_digest == fast.pivot_digest
    assert cycles(slow) > 1.5 * cycles(fast)


def test_three_buffers_hide_the_transfers_that_one_buffer_waits_for():
    one, three = (solve(**STREAMED, spes=1, block=1, buffers=count) for count in (1, 3))
    assert cycles(one) > 1.2 * cycles(three)


def test_holding_pivots_back_divides_the_traffic():
    single, eight = (solve(**STREAMED, block=block) for block in (1, 8))
    assert single.traffic.memory_bytes_written > 7 * eight.traffic.memory_bytes_written
    assert cycles(single) > 2 * cycles(eight)


def test_auto_keeps_the_rows_that_fit():
    auto, stream = (solve(**STREAMED | {"residency": name}, spes=2, block=1) for name in ("auto", "stream"))
    assert stream.layouts[0]["resident_rows"] == 0 < auto.layouts[0]["resident_rows"] < 256
    assert auto.traffic.memory_bytes_written < stream.traffic.memory_bytes_written


def test_eight_spes_scale_and_rarely_wait():
    one, eight = (solve("dense:256x512", spes=spes, max_iterations=64) for spes in (1, 8))
    waits = [
        n
        for name, unit in eight.units.items()
        if name != "ppe0"
        for cause, n in unit.cycles.items()
        if cause.endswith("_wait")
    ]
    assert cycles(one) > 6.5 * cycles(eight)
    assert sum(waits) < 0.2 * 8 * cycles(eight)


def test_one_spe_nears_its_peak_on_a_dense_tableau():
    # A multiply-add of two doubles holds the SPU for 7 cycles.
    result = solve("dense:256x512", spes=1, max_iterations=64)
    assert result.counts["bound_flips"] == 0
    assert 0.65 < 64 * 256 * 512 / 2 * 7 / cycles(result) < 1


def test_no_port_sends_every_copy_of_the_pivot_row():
    # A copy of the row is 128 packets. Its owner sends one copy, then every port sends seven eighths of one.
    before, after = (
        solve("dense:32x2048", block=1, max_iterations=count).traffic.packets_sent for count in (1, 2)
    )
    most = max(after[port] - before[port] for port in after)
    assert 100 < most < 2.5 * 128


def test_a_block_that_is_too_large_is_reduced_with_a_warning():
    result = solve("dense:8x8", spes=1, block=5000)
    assert (result.status, result.layouts[0]["block"]) == ("optimal", 100)
    assert "up to 100 pivots" in result.warnings[0]


def test_vmx_speeds_up_single_precision_only():
    def gain(precision):
        scalar, vector = (
            solve("dense:32x64", spes=0, precision=precision, simd=simd, max_iterations=8)
            for simd in (False, True)
        )
        assert scalar.pivot_digest == vector.pivot_digest
        return scalar.cycles / vector.cycles

    assert gain("double") == 1
    assert 1.2 < gain("single") < 4
