import pytest

import cellsim
from cellsim.analysis.bottleneck import find_bottleneck
from cellsim.analysis.runs import kernel_cycles
from cellsim.chip import Chip
from solvers import solve
from tests.analysis.programs import on_spes, scale_and_add


async def computing(spe, data):
    local = spe.alloc("local", 2048)
    await spe.get(local, data)
    await spe.wait(0)
    for _ in range(40):
        await spe.run(scale_and_add, local, 0.5)


async def streaming(spe, data):
    local = spe.alloc("local", 2048)
    for _ in range(20):
        await spe.get(local, data)
        await spe.wait(0)


async def passing_a_token(spe, data):
    for turn in range(20):
        if turn or spe.index:
            await spe.read_signal()
        await spe.send_signal((spe.index + 1) % 8, 1)


async def nibbling(spe, data):
    local = spe.alloc("local", 2)
    for _ in range(50):
        await spe.get(local, data[:2])
        await spe.wait(0)


async def storing_scalars(spe, data):
    local = spe.alloc("local", 200)
    for index in range(200):
        await spe.store(local, index, 1.0)


def bottleneck_of(program, count, settings=None):
    run, machine = on_spes(program, count, settings)
    found = find_bottleneck(run, machine)
    assert found.cycles == run.cycles - run.startup_cycles
    assert all(type(bound) is int and 0 <= bound <= found.cycles for bound in found.bounds.values())
    return found


@pytest.mark.parametrize(
    ("program", "resource", "words"),
    [
        (computing, "arithmetic", "the stall after each double-precision instruction"),
        (streaming, "memory", "of its 25.6 GB/s"),
        (passing_a_token, "synchronisation", "waiting for signals"),
    ],
)
def test_a_program_that_needs_one_resource_is_close_to_that_bound_alone(program, resource, words):
    found = bottleneck_of(program, 8)
    assert found.resource == resource and words in found.sentence
    for name, bound in found.bounds.items():
        assert bound > 0.9 * found.cycles if name == resource else bound < 0.1 * found.cycles


def test_the_memory_bound_is_the_time_of_the_bytes():
    # 8 SPEs read 16 KiB 20 times, at 96% of 25.6 GB/s, which is 8 bytes a cycle.
    assert bottleneck_of(streaming, 8).bounds["memory"] == pytest.approx(
        8 * 20 * 16384 / (8 * 0.96), rel=0.005
    )


@pytest.mark.parametrize(
    ("program", "count", "settings", "resource"),
    [
        (nibbling, 1, {}, "latency"),
        (storing_scalars, 1, {}, "control"),
        (streaming, 8, {"bus.width": 1}, "bus"),
        (streaming, 1, {"memory.bandwidth": 3.2}, "memory"),
    ],
)
def test_what_the_three_bounds_do_not_explain_is_not_blamed_on_them(program, count, settings, resource):
    assert bottleneck_of(program, count, settings).resource == resource


def test_an_empty_run_has_no_bottleneck():
    async def main(ppe):
        pass

    chip = Chip()
    assert find_bottleneck(chip.run(main), chip.machine).resource == "none"


@pytest.mark.parametrize(
    ("problem", "options", "resource"),
    [
        ("dense:128x256", {"residency": "resident"}, "arithmetic"),
        ("dense:256x512", {"residency": "stream", "block": 1}, "memory"),
        ("dense:16x32", {"protocol": "mailbox"}, "synchronisation"),
        ("dense:16x32", {"spes": 0}, "arithmetic"),
        ("dense:256x512", {"spes": 0, "parameters": {"ppe.outstanding": 1}}, "latency"),
    ],
)
def test_the_standard_method_is_limited_as_its_options_suggest(problem, options, resource):
    record = solve(problem, max_iterations=5, **options).to_dict()
    found = record["bottleneck"]
    assert found["resource"] == resource
    assert max(found["bounds"].values()) <= found["cycles"] == record["cycles"] - record["startup_cycles"]


def test_a_fast_memory_is_limited_by_its_banks_as_a_trial_confirms():
    options = {"max_iterations": 4, "block": 1, "residency": "stream", "machine": "qs22"}
    options["parameters"] = {"memory.bandwidth": 204.8}
    found = solve("dense:384x512", **options).bottleneck
    assert (found.resource, found.dominant) == ("banks", True) and "the memory's banks" in found.sentence
    assert cellsim.explain("dense:384x512", workers=0, **options).record["resources"][0]["name"] == "banks"


def test_the_thread_that_inverts_for_asynplex_is_not_blamed_for_being_busy(public_lp):
    result = solve(public_lp("sc50a")[0], method="asynplex")
    assert max(result.units, key=lambda name: kernel_cycles(result.units[name])) == "ppe1"
    assert result.bottleneck.resource == "arithmetic" and "ppe1" not in result.bottleneck.sentence


def test_a_boss_that_its_workers_wait_for_is_blamed():
    found = solve("dense:24x32,density=0.3", method="dual").bottleneck
    assert found.resource == "ppe_arithmetic" and "ppe0 runs kernels" in found.sentence


async def computing_and_nibbling(spe, data):
    local = spe.alloc("local", 96)
    for _ in range(20):
        await spe.get(local, data[:96])
        await spe.wait(0)
        await spe.run(scale_and_add, local, 0.5)


def test_the_sentence_says_when_no_one_resource_dominates():
    found = bottleneck_of(computing_and_nibbling, 1)
    assert not found.dominant and found.sentence.startswith("No one resource dominates")
    assert "arithmetic" in found.sentence and "latency" in found.sentence
