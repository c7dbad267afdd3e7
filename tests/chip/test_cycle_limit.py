import inspect
import pickle
import signal

import pytest

from cellsim import InputError, ProgramError
from cellsim.analysis.recorder import Recorder
from cellsim.chip import Chip, CycleLimitError
from cellsim.kernels import Vector, kernel
from cellsim.machine import load_machine
from cellsim.progress import showing_progress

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


@kernel
def endless_while(x: Vector) -> None:
    while x[0] < 1:
        x[1] += 1


@kernel
def endless_nest(x: Vector) -> None:
    for _outer in range(1 << 30):
        for _inner in range(1 << 30):
            for j in range(len(x)):
                x[j] += 1


@kernel
def long_for(x: Vector) -> None:
    for _ in range(2_000_000_000):
        x[0] = x[0] / 3 + 1


def run_kernel(chip, unit, endless, **limit):
    async def worker(spe):
        await spe.run(endless, spe.alloc("x", 4096))

    async def main(ppe):
        if unit == "spe0":
            await on_spes(ppe, worker)
        await ppe.run(endless, chip.memory.alloc("x", 4096))

    return chip.run(main, **limit)


@pytest.mark.parametrize("unit", ["ppe0", "spe0"])
@pytest.mark.parametrize("endless", [endless_while, endless_nest, long_for])
def test_the_limit_stops_an_endless_kernel(unit, endless):
    run = run_kernel(Chip(QUICK_START), unit, endless, max_cycles=10**8)
    assert_stopped(run, 10**8)
    assert run.stopped_at[unit].startswith(f"in kernel {endless.name} ({__file__}:")
    assert run.units[unit].cycles["control"] < 1000
    assert 0 < run.units[unit].flops < 10**8


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="this system has no interval timer")
@pytest.mark.parametrize("endless", [endless_while, endless_nest, long_for])
def test_a_signal_interrupts_a_kernel(endless):
    def interrupt(number, frame):
        if frame.f_code.co_name == "_report":  # which only a running kernel calls
            raise KeyboardInterrupt

    usual = signal.signal(signal.SIGVTALRM, interrupt)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.01, 0.01)
    try:
        with pytest.raises(KeyboardInterrupt):
            run_kernel(Chip(QUICK_START), "spe0", endless, max_cycles=10**11)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, usual)


def test_a_long_run_shows_its_progress(monkeypatch, capsys):
    monkeypatch.setattr("cellsim.progress._LOG_SECONDS", 0)
    with showing_progress():
        run_kernel(Chip(QUICK_START), "spe0", endless_while, max_cycles=10**9)
    shown = [int(line.split()[-1].replace(",", "")) for line in capsys.readouterr().err.splitlines()]
    assert len([cycle for cycle in shown if 10**6 < cycle < 10**9]) > 2
