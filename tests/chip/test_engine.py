"""The engine alone. These tests cover all that the project asks of SimPy."""

import pytest

from cellsim.chip.engine import Clock, Engine
from cellsim.chip.wait_queues import WaitQueue
from cellsim.errors import ProgramError


def run(*programs):
    """Run `program(clock)` for each program, launched last first, on a chip without a bus."""
    engine = Engine(lambda limit: False, ())
    clocks = [Clock(engine, f"unit{rank}", rank, ("work", "wait")) for rank in range(len(programs))]
    for clock, program in reversed(list(zip(clocks, programs, strict=True))):
        engine.launch(clock, lambda clock=clock, program=program: program(clock))
    engine.run()
    return clocks


def test_units_that_synchronise_go_on_in_the_order_of_cycle_and_then_of_rank():
    log = []

    async def program(clock):
        step = clock.cost(work=(3, 2, 6)[clock.rank])
        while clock.now < 6:
            clock.charge(step)
            await clock.synchronise()
            log.append((clock.now, clock.engine.running_rank()))

    run(program, program, program)
    assert log == [(2, 1), (3, 0), (4, 1), (6, 0), (6, 1), (6, 2)]


@pytest.mark.parametrize(("head_start", "waited"), [(4, 6), (15, 0)])
def test_a_sleeper_resumes_when_notified_but_never_goes_back_in_time(head_start, waited):
    queue, words = WaitQueue(), []

    async def sleeper(clock):
        clock.spend("work", head_start)
        await queue.until(clock, lambda: words, "wait", lambda: "a word")

    async def notifier(clock):
        clock.spend("work", 10)
        await clock.synchronise()
        words.append(1)
        queue.notify(clock.now)

    assert run(sleeper, notifier)[0].causes() == {"work": head_start, "wait": waited}


def test_a_run_too_long_to_count_is_an_error():
    async def program(clock):
        clock.spend("work", 1 << 47)
        await clock.wakeup()

    with pytest.raises(ProgramError, match="the most that can be counted"):
        run(program)
