import numpy as np
import pytest

from cellsim import InputError
from cellsim.chip import Chip, CycleLimitError, Listener
from cellsim.machine import load_machine
from cellsim.options import options_of, tuning_axes
from cellsim.workloads.fft import fft
from cellsim.workloads.gather import gather
from cellsim.workloads.histogram import histogram
from cellsim.workloads.matmul import matmul
from cellsim.workloads.stencil import stencil
from cellsim.workloads.triad import triad

WORKLOADS = [triad, matmul, stencil, fft, histogram, gather]
VARIANTS = [
    (triad, {}),
    (triad, {"precision": "single", "buffers": 1, "block": 32, "work": 3}),
    (matmul, {"tile": 12}),
    (matmul, {"tile": 20, "precision": "double"}),
    (stencil, {"sweeps": 5}),
    (stencil, {"sweeps": 7, "halo": 4, "precision": "double"}),
    (fft, {}),
    (fft, {"layout": "split"}),
    (fft, {"precision": "double"}),
    (fft, {"layout": "split", "precision": "double"}),
    (histogram, {"bins": 1500}),
    (histogram, {"bins": 37, "counts": "shared"}),
    (gather, {"table_size": 5001}),
    (gather, {"table_size": 5001, "through": "cache"}),
    (gather, {"table_size": 7, "through": "ppe"}),
]


def cycles(workload, **options):
    return workload(Chip(), **options).net_cycles


@pytest.mark.parametrize(("workload", "options"), VARIANTS)
def test_awkward_sizes_and_numbers_of_spes_give_checked_results(workload, options):
    sizes = {fft: (16, 512, 2048), matmul: (1, 37, 50), stencil: (3, 13, 50)}.get(workload, (1, 103, 777))
    machine = load_machine("cell", {"chip.spes": 11})
    for spes, size in zip((11, 3, 1), sizes, strict=True):
        run = workload(Chip(machine), spes=spes, size=size, **options)
        assert run.status == "finished"
        assert run.metrics and all(np.isfinite(value) for value in run.metrics.values())


@pytest.mark.parametrize(("workload", "size"), [(stencil, 101), (fft, 4096)])
def test_a_small_local_store_cuts_the_work_into_more_pieces(workload, size):
    small = Chip(load_machine("cell", {"spe.local_store": 64 << 10}))
    commands = workload(small, spes=1, size=size).traffic.dma_commands
    assert commands > workload(Chip(), spes=1, size=size).traffic.dma_commands


@pytest.mark.parametrize("workload", WORKLOADS)
def test_the_check_notices_a_damaged_transfer(workload):
    class Fault(Listener):
        def dma(self, dma):
            if dma.target == "memory":
                dma.payload[0][:8] = 0x47

    with pytest.raises(AssertionError):
        workload(Chip(listeners=[Fault()]), spes=2, size=64)


@pytest.mark.parametrize("workload", WORKLOADS)
def test_the_cycle_limit_comes_before_the_check(workload):
    whole = workload(Chip(), spes=1, size=64)
    limit = whole.startup_cycles * 10 // 11 + whole.net_cycles // 2
    with pytest.raises(CycleLimitError, match=rf"spe0 was .*{workload.__name__}\.py:\d+"):
        workload(Chip(max_cycles=limit), spes=1, size=64)


@pytest.mark.parametrize("workload", WORKLOADS)
def test_every_option_is_described_and_some_can_be_tuned(workload):
    options = options_of(workload, skip=["chip"])
    assert {"spes", "size"} <= options.keys()
    assert all(option.help for option in options.values())
    assert tuning_axes(options.values())


@pytest.mark.parametrize(
    ("workload", "options", "message"),
    [
        (triad, {"spes": 9}, "chip.spes"),
        (triad, {"size": 64, "block": 8192}, "--block 8192 .* does not fit"),
        (matmul, {"size": 8, "tile": 128}, "--tile 128 is too large"),
        (stencil, {"size": 400, "halo": 50, "sweeps": 50}, "--halo 50 does not fit"),
        (fft, {"size": 1000}, "power of 2, such as 1024"),
        (histogram, {"bins": 100_000}, "try --counts shared"),
    ],
)
def test_what_cannot_run_is_refused_with_its_cause(workload, options, message):
    with pytest.raises(InputError, match=message):
        workload(Chip(), **options)


def test_triad_stops_scaling_at_the_bandwidth_of_memory_unless_it_has_more_work():
    four, eight = (triad(Chip(), spes, size=1 << 17).metrics["gb_per_second"] for spes in (4, 8))
    assert 0.6 * 25.6 < eight < min(25.6, 1.2 * four)
    assert cycles(triad, spes=4, size=1 << 17, work=32) > 1.8 * cycles(triad, spes=8, size=1 << 17, work=32)


def test_triad_needs_a_third_buffer_only_when_a_put_and_a_get_outlast_the_kernel():
    def by_buffers(work):
        options = {"spes": 1, "size": 4096, "block": 128, "precision": "single", "work": work}
        return [cycles(triad, buffers=buffers, **options) for buffers in (1, 2, 3)]

    one, two, three = by_buffers(work=1)
    assert one > 1.5 * two and two > 1.1 * three
    one, two, three = by_buffers(work=8)
    assert one > 1.1 * two and two < 1.02 * three
    one, two, three = by_buffers(work=200)
    assert one < 1.05 * three


def test_matmul_gains_intensity_from_larger_tiles_until_spes_go_idle():
    small, medium, whole = (matmul(Chip(), size=96, tile=tile) for tile in (12, 24, 96))
    assert medium.metrics["flops_per_byte"] > 1.8 * small.metrics["flops_per_byte"]
    assert medium.net_cycles < 0.8 * min(small.net_cycles, whole.net_cycles)


def test_stencil_trades_exchanges_for_repeated_work():
    thin, medium, deep = (stencil(Chip(), size=128, sweeps=24, halo=halo) for halo in (1, 4, 24))
    assert medium.traffic.memory_bytes_read < 0.4 * thin.traffic.memory_bytes_read
    assert (
        thin.metrics["repeated_work"] == 0 < medium.metrics["repeated_work"] < deep.metrics["repeated_work"]
    )
    assert medium.net_cycles < 0.9 * min(thin.net_cycles, deep.net_cycles)


def test_fft_wastes_lines_on_split_planes():
    interleaved, split = (fft(Chip(), size=1 << 14, layout=layout) for layout in ("interleaved", "split"))
    assert split.net_cycles > 1.4 * interleaved.net_cycles
    assert interleaved.metrics["gflops"] > 18


def test_each_step_of_matmul_is_faster_and_the_last_is_near_the_peak():
    steps = ("naive", "simd", "registers", "unrolled", "tuned")
    speeds = [matmul(Chip(), spes=1, size=128, step=step).metrics["gflops"] for step in steps]
    assert speeds == sorted(set(speeds))
    assert matmul(Chip(), spes=1, size=512).metrics["gflops"] > 0.95 * 25.6


def test_histogram_contends_on_few_shared_bins_and_pays_for_many_private_ones():
    few, many = (histogram(Chip(), size=512, bins=bins, counts="shared") for bins in (32, 32768))
    assert few.metrics["retries_per_sample"] > 1 > 10 * many.metrics["retries_per_sample"]
    assert few.net_cycles > 3 * many.net_cycles
    assert cycles(histogram, size=512, bins=32) < few.net_cycles / 10
    assert cycles(histogram, size=512, bins=32768) > many.net_cycles


def test_gather_is_fastest_by_lists_without_locality_and_by_a_cache_with_it():
    def by_way(locality):
        options = {"size": 1 << 14, "table_size": 1 << 18, "locality": locality}
        return [cycles(gather, through=way, **options) for way in ("ppe", "cache", "lists")]

    ppe, cache, lists = by_way(locality=0)
    assert 1.5 * lists < min(ppe, cache)
    local_ppe, local_cache, local_lists = by_way(locality=1)
    assert local_ppe < ppe / 5
    assert local_cache < local_lists == pytest.approx(lists, rel=0.3)
