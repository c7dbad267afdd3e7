import inspect
import pickle

import pytest

from cellsim import InputError, ProgramError
from cellsim.analysis.recorder import Recorder
from cellsim.chip import Chip, CycleLimitError
from cellsim.kernels import Vector, kernel
from cellsim.machine import load_machine

QUICK_START = load_machine("cell", {"ppe.spe_start": 0.1, "ppe.spe_stop": 0.1})


@kernel
def double(x: Vector) -> None:
    for j in range(len(x)):
        x[j] = 2 * x[j]


def place_of(function, text):
    lines, first = inspect.getsourcelines(function)
    return f"({__file__}:{first + next(n for n, line in enumerate(lines) if text in line)})"


def assert_stopped(run, limit):
    assert (run.status, run.cycles) == ("cycle_limit", limit)
    for unit in run.units.values():
        assert sum(unit.cycles.values()) == sum(unit.phases.values()) == limit
        assert min(unit.cycles.values()) >= 0


async def on_spes(ppe, *programs):
    await ppe.start({index: (program,) for index, program in enumerate(programs)})
    return await ppe.join()


def mixed_run(listeners=(), **limit):
    chip = Chip(QUICK_START, listeners=listeners)
    data = chip.memory.alloc("data", (3, 512))

    async def worker(spe):
        local = spe.alloc("local", 512)
        with spe.phase("work"):
            await spe.get(local, data[spe.index])
            await spe.wait(0)
            await spe.run(double, local)
            await spe.put(local, data[spe.index])
            await spe.wait(0)

    async def main(ppe):
        await ppe.run(double, data[2])
        return await on_spes(ppe, worker, worker)

    return chip.run(main, **limit)


def test_a_run_can_be_stopped_at_any_cycle_and_no_cause_ever_shrinks():
    whole = mixed_run()
    waited = 0
    for limit in [*range(1, whole.cycles, whole.cycles // 60), whole.cycles - 1]:
        run = mixed_run(max_cycles=limit)
        assert_stopped(run, limit)
        assert run.units == mixed_run([Recorder()], max_cycles=limit).units
        assert run.traffic.bytes <= whole.traffic.bytes
        if "spe0" in run.units:
            assert waited <= run.units["spe0"].cycles["dma_wait"] <= whole.units["spe0"].cycles["dma_wait"]
            waited = run.units["spe0"].cycles["dma_wait"]
    assert waited


def test_a_limit_that_is_just_enough_changes_nothing():
    whole = mixed_run()
    run = mixed_run(max_cycles=whole.cycles)
    assert (run.status, run.stopped_at) == ("finished", {})
    assert (run.cycles, run.units, run.traffic) == (whole.cycles, whole.units, whole.traffic)


def test_the_limit_stops_polling_loops_and_says_where_each_unit_was():
    async def polls(spe):
        while not await spe.mailbox_count():
            pass

    async def never_synchronises(spe):
        while True:
            await spe.read_decrementer()

    async def waits(spe):
        await spe.read_signal(1)

    run = Chip(QUICK_START).run(on_spes, polls, never_synchronises, waits, max_cycles=20_000)
    assert_stopped(run, 20_000)
    assert run.stopped_at == {
        "ppe0": f"waiting for spe0, spe1, spe2 to end {place_of(on_spes, 'join')}",
        "spe0": f"running {place_of(polls, 'while')}",
        "spe1": f"running {place_of(never_synchronises, 'await')}",
        "spe2": f"waiting for signal register 1 {place_of(waits, 'await')}",
    }
    assert "spe2 was waiting for signal register 1" in str(run)


def test_a_deadlock_before_the_limit_is_still_a_deadlock():
    async def waits(spe):
        await spe.read_mailbox()

    with pytest.raises(ProgramError, match="deadlock"):
        Chip(QUICK_START).run(on_spes, waits, max_cycles=10**6)


def test_the_limit_of_a_chip_skips_the_rest_of_a_workload():
    async def main(ppe):
        await ppe.start({})
        while True:
            await ppe.load(flag, 0)

    chip = Chip(max_cycles=5000)
    flag = chip.memory.alloc("flag", 1)
    with pytest.raises(CycleLimitError, match="ppe0 was running") as caught:
        chip.run(main, max_cycles=9000)
    assert_stopped(pickle.loads(pickle.dumps(caught.value)).run, 5000)


@pytest.mark.parametrize("limit", [0, -1, 2.5, "many", float("nan")])
def test_a_limit_is_a_positive_whole_number(limit):
    with pytest.raises(InputError, match="max-cycles"):
        Chip(max_cycles=limit)


def test_a_run_gives_its_time_without_startup_and_prints_a_summary():
    run = mixed_run().with_metrics({"GB/s": 2.5}, points=7)
    assert run.net_cycles == run.cycles - run.startup_cycles < run.cycles
    assert run.net_seconds == pytest.approx(run.net_cycles / 3.2e9)
    first, units, metrics = str(run).splitlines()
    assert first.startswith(f"Finished in {run.net_cycles:,} cycles")
    assert units.startswith("2 SPEs: ")
    assert metrics == "GB/s 2.5, points 7"
    with pytest.raises(ProgramError, match="must be a number"):
        run.with_metrics(speed="high")
