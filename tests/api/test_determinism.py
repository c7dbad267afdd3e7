"""Neither the race checker, nor a listener, nor the host's order of the units changes a cycle or a pivot."""

from itertools import pairwise

import numpy as np
import pytest

from cellsim.chip import Chip
from cellsim.errors import InputError
from solvers import solve
from tests.api.ways import repeatable
from tests.chip.harness import fill, make_chip, run_spes, total
from tests.chip.host_orders import under_every_order

WAYS = [
    {"method": "standard", "spes": 3},
    {"method": "standard", "spes": 2, "protocol": "mailbox", "residency": "stream"},
    {"method": "revised", "spes": 1},
    {"method": "two-processor", "spes": 2},
    {"method": "asynplex", "spes": 4},
    {"method": "asynplex", "iteration_processes": 3, "invert_on": "own-spe", "managers_on": "own-spes"},
    {"method": "dual", "spes": 3},
    {"method": "sip", "spes": 3},
    {"method": "pami", "spes": 3},
]


def assert_repeats(run):
    """Check that `run` gives the same in every order, and return that."""
    usual = run()
    for name, result in under_every_order(run).items():
        assert result == usual, name
    return usual


@pytest.mark.parametrize("way", WAYS, ids=lambda way: "-".join(map(str, way.values())))
def test_a_solve_has_the_same_record_in_every_order(way, unchecked):
    def run(check_races=True, **options):
        result = solve("dense:24x36,seed=1", check_races=check_races, **way, **options)
        assert result.status == "optimal"
        return repeatable(result)

    assert assert_repeats(run)["iterations"] > 10


def outcome(chip, *programs):
    run = run_spes(chip, *programs)
    return run.result, run.cycles, run.units, run.traffic


def test_buffers_that_units_allocate_in_main_memory_do_not_move():
    def run(**options):
        chip = make_chip(**options)

        async def program(spe):
            local = spe.alloc("local", 256)
            addresses = []
            for number in range(1, 6):
                for _ in range(1 + spe.index):
                    await spe.run(fill, local, 1.0)
                remote = chip.memory.alloc("remote", 256 + 16 * number)
                addresses.append((remote.address, remote.nbytes, chip.memory.free_bytes))
                await spe.put(local, remote[:256])
                await spe.wait(0)
            return addresses

        return outcome(chip, program, program, program)

    spans = sorted(span for addresses in assert_repeats(run)[0] for span in addresses)
    assert all(start + size <= following[0] for (start, size, _), following in pairwise(spans))


def test_the_arenas_of_all_units_share_the_size_of_main_memory():
    def run(last_size):
        chip = make_chip({"memory.size": 1 << 20})
        chip.memory.alloc("first", 1 << 18, np.uint8)

        async def program(spe):
            chip.memory.alloc("part", last_size if spe.index == 2 else 1 << 18, np.uint8)

        run_spes(chip, program, program, program)
        return chip.memory.free_bytes

    assert run(1 << 18) == 0
    with pytest.raises(InputError, match="only 262,144 of 1,048,576 are free"):
        run((1 << 18) + 1)


def test_a_signal_mode_holds_from_the_cycle_at_which_it_is_chosen():
    async def receiver(spe):
        local = spe.alloc("local", 4096)
        for _ in range(3):
            await spe.run(fill, local, 1.0)
        spe.signal_mode(0, "or")
        return await spe.read_signal()

    async def sender(spe):
        await spe.send_signal(0, 1)
        await spe.send_signal(0, 2, fence=True)

    results, *_ = assert_repeats(lambda **options: outcome(make_chip(**options), receiver, sender))
    assert results[0] == 2  # both arrived during the kernels, while the mode was still `overwrite`


def test_a_buffer_whose_races_are_ignored_is_read_at_its_own_cycle():
    def run(**options):
        chip = make_chip(**options)
        ones = chip.memory.alloc("ones", 16)
        chip.write(ones, 1.0)

        async def program(spe):
            local = spe.alloc("local", 16)
            spe.ignore_races(local)
            await spe.get(local, ones)
            return [await spe.run(total, local) for _ in range(20)]

        return outcome(chip, program)

    (sums,), *_ = assert_repeats(run)
    assert (sums[0], sums[-1]) == (0, 16)


def test_spes_that_contend_for_a_line_win_it_in_the_same_order():
    def run(**options):
        chip = make_chip(**options)
        counter = chip.memory.alloc("counter", 32, np.int32, volatile=True)

        async def program(spe):
            line = spe.alloc("line", 32, np.int32)
            tickets = []
            while len(tickets) < 4:
                await spe.getllar(line, counter)
                ticket = await spe.load(line, 0)
                await spe.store(line, 0, ticket + 1)
                if await spe.putllc(line, counter):
                    tickets.append(ticket)
            return tickets

        return outcome(chip, *[program] * 4)

    tickets, *_ = assert_repeats(run)
    assert sorted(np.ravel(tickets)) == list(range(16))


def test_two_ppe_threads_that_poll_their_spes_see_the_same():
    async def worker(spe, data):
        local = spe.alloc("local", len(data))
        polls = 0
        for _ in range(3):
            await spe.run(fill, local, await spe.read_mailbox())
            await spe.put(local, data, tag=1)
            while not await spe.poll(1):
                polls += 1
            await spe.write_mailbox(polls)

    async def boss(ppe, spe, data):
        seen = []
        for number in range(3):
            await ppe.write_mailbox(spe, number)
            while not (await ppe.mailbox_status(spe))[0]:
                seen.append(ppe.now)
            seen += [await ppe.read_mailbox(spe), await ppe.run(total, data)]
        return seen

    async def main(ppe, first, second):
        await ppe.start({0: (worker, first), 1: (worker, second)})
        ppe.spawn(boss, 1, second)
        return await boss(ppe, 0, first), await ppe.join_thread()

    def run(**options):
        chip = Chip(**options)
        run = chip.run(main, chip.memory.alloc("first", 512), chip.memory.alloc("second", 512))
        return run.result, run.cycles, run.units, run.traffic

    results, *_ = assert_repeats(run)
    assert [seen[-1] for seen in results] == [2 * 512, 2 * 512]
