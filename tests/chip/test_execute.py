"""`execute`: kernels run as machine code inside Python programs, workloads and solves."""

import json

import numpy as np
import pytest

import solvers
from cellsim.chip import Chip
from cellsim.errors import ProgramError
from cellsim.kernels import IntVector, Vector, kernel
from cellsim.machine import load_machine
from cellsim.runtime import Group
from cellsim.runtime.pager import LEAST_ROOM, RemoteCall


@kernel
def shift(target: Vector, source: Vector) -> float:
    total = 0.0
    for j in range(len(target)):
        target[j] = source[j] + 1.0
        total += source[j]
    return total


@kernel
def halve_by_its_bits(x: Vector, words: IntVector, high: int) -> float:
    x[0] = 3.0
    words[high] -= 1 << 20
    return x[0]


@kernel
def scatter(x: Vector, index: IntVector, values: Vector) -> None:
    for k in range(len(index)):
        x[index[k]] += values[k] / 3.0


@kernel
def double_until_large(x: float) -> float:
    while x < 1.0:
        x += x
    return x


def at_both_speeds(worker, prepare=lambda chip: ()):
    """The fast and the executed run of a program on one SPE, which must agree on all but `instructions`."""
    runs = []
    for execute in (False, True):
        chip = Chip(execute=execute)
        buffers = prepare(chip)
        run = Group(chip, 1).run(worker, *buffers)
        runs.append((run, [chip.read(each).tobytes() for each in buffers]))
    (fast, fast_data), (executed, executed_data) = runs
    assert (executed.result, executed_data) == (fast.result, fast_data)
    assert executed.net_cycles == pytest.approx(fast.net_cycles, rel=0.02)
    assert fast.units["spe0"].instructions == 0 < executed.units["spe0"].instructions
    assert sum(executed.units["spe0"].cycles.values()) == executed.cycles
    return fast, executed


def test_overlapping_and_unaligned_arguments_give_the_results_of_the_source():
    async def worker(spe):
        x = spe.alloc("x", 40)
        return await spe.run(shift, x[1:], x), await spe.run(shift, x[3:20], x[21:])

    _, executed = at_both_speeds(worker)
    assert executed.result[0] == (sum(range(39)), sum(range(21, 38)))


def test_arguments_of_two_types_may_share_bytes():
    async def worker(spe):
        x = spe.alloc("x", 2)
        return await spe.run(halve_by_its_bits, x, x.view(np.int32), int(np.little_endian))

    assert at_both_speeds(worker)[1].result[0] == 1.5


def test_overlaid_kernels_run_and_contention_for_the_port_costs_the_same():
    async def worker(spe, remote):
        x, y, landing = (spe.alloc(name, 2048) for name in "xyz")
        spe.overlay([shift], [scatter, double_until_large])
        results = []
        for _ in range(2):
            results.append(await spe.run(double_until_large, 0.01))
            await spe.run(shift, x, y)
            await spe.get(landing, remote)
            results.append(await spe.run(shift, y, x))
            await spe.wait(0)
        return results

    fast, executed = at_both_speeds(worker, lambda chip: [chip.memory.alloc("remote", 2048)])
    assert executed.units["spe0"].cycles["port_stall"] == fast.units["spe0"].cycles["port_stall"] > 0


def test_a_paged_kernel_runs():
    def prepare(chip):
        random = np.random.default_rng(0)
        arrays = random.random(3000), random.integers(3000, size=100, dtype=np.int32), random.random(100)
        buffers = [chip.memory.alloc("array", len(each), each.dtype) for each in arrays]
        for buffer, values in zip(buffers, arrays, strict=True):
            chip.write(buffer, values)
        return buffers

    async def worker(spe, *arrays):
        call = RemoteCall(spe, scatter, arrays, tag=1)
        await call.run_paged(spe.alloc("cache", LEAST_ROOM, np.uint8))
        return call.misses

    assert at_both_speeds(worker, prepare)[1].result[0] > 20


def test_a_bad_index_is_reported_with_its_line():
    async def worker(spe):
        x = spe.alloc("x", 8)
        await spe.run(shift, x, x[:5])

    with pytest.raises(ProgramError, match=r"line \d+: index 5 is outside source"):
        Group(Chip(execute=True), 1).run(worker)


def test_a_denormal_is_zero_to_the_machine_code_and_a_loop_that_then_never_ends_is_reported():
    async def worker(spe):
        return await spe.run(double_until_large, 5e-324)

    assert Group(Chip(), 1).run(worker).result == {0: 1.0}
    with pytest.raises(ProgramError, match=r"has not returned.*denormal"):
        Group(Chip(execute=True), 1).run(worker)


@pytest.mark.parametrize("workload", ["triad", "matmul", "stencil", "fft", "histogram", "gather"])
def test_a_workload_checks_its_result_and_takes_the_same_cycles(cellsim, workload):
    fast, executed = (
        json.loads(cellsim("run", workload, "--size", 64, "--spes", 2, "--json", *flag)[1])
        for flag in ([], ["--execute"])
    )
    assert executed["units"]["spe1"]["instructions"] > 0
    net = [each["cycles"] - each["startup_cycles"] for each in (fast, executed)]
    assert net[0] == pytest.approx(net[1], rel=0.02)


@pytest.mark.parametrize(
    "method", ["standard", "revised", "two-processor", "asynplex", "dual", "sip", "pami"]
)
def test_a_method_gives_the_same_answer_in_half_the_local_store(method):
    machine = load_machine("cell", {"spe.local_store": 128 << 10})
    options = {"method": method, "spes": 1 if method == "revised" else 2, "machine": machine}
    fast, executed = (
        solvers.solve("dense:12x20", execute=each, **options).to_dict() for each in (False, True)
    )
    assert executed["status"] == "optimal"
    assert executed["objective"] == pytest.approx(fast["objective"], rel=1e-12)
    assert executed["units"]["spe0"]["instructions"] > 0
    each_iteration = [
        (each["cycles"] - each["startup_cycles"]) / each["iterations"] for each in (fast, executed)
    ]
    if method in ("two-processor", "asynplex"):
        assert each_iteration[0] == pytest.approx(each_iteration[1], rel=0.05)
    else:
        assert (executed["iterations"], executed["chip_objective"]) == (
            fast["iterations"],
            fast["chip_objective"],
        )
        assert each_iteration[0] == pytest.approx(each_iteration[1], rel=0.02)
