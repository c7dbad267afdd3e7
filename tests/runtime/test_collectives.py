import math

import pytest

from cellsim.chip import Chip
from cellsim.errors import ProgramError
from cellsim.machine import load_machine
from cellsim.runtime.collectives.mailboxes import MailboxCoordinator
from cellsim.runtime.collectives.signals import SignalCoordinator

COORDINATORS = {
    "signals": lambda chip, size: SignalCoordinator(size, 4),
    "mailboxes": lambda chip, size: MailboxCoordinator(chip, size, 4),
}


def run_members(kind, size, program, service=None, prepare=lambda spe: None):
    chip = Chip(load_machine("cell", {"chip.spes": 16}))
    coordinator = COORDINATORS[kind](chip, size)

    async def member(spe):
        prepare(spe)
        communicator = coordinator.connect(spe)
        await communicator.barrier()
        result = await program(spe, communicator)
        await communicator.close()
        return result

    async def main(ppe):
        await ppe.start(dict.fromkeys(range(size), (member,)), signal_mode="or")
        await coordinator.serve(ppe, service)
        return list((await ppe.join()).values())

    return chip.run(main)


@pytest.mark.parametrize("kind", COORDINATORS)
@pytest.mark.parametrize("size", [1, 2, 5, 16])
def test_members_agree_on_maxima_and_on_the_first_best_record(kind, size):
    rounds = [[None] * size, [0.0] * size, [-1.5 - rank for rank in range(size)]]
    rounds += [
        [None if rank % 3 == turn else (rank * turn % 4) / 3 for rank in range(size)] for turn in range(5)
    ]

    async def program(spe, communicator):
        record, seen = spe.alloc("record", 4, "int32"), []
        for turn, keys in enumerate(rounds):
            await spe.store(communicator.send_buffer, 3, 100 * turn + communicator.rank)
            if (winner := await communicator.argmax(keys[communicator.rank])) is not None:
                await communicator.broadcast(winner, record)
                seen.append(await spe.load(record, 3))
        return seen, [await communicator.maximum(keys[communicator.rank]) for keys in rounds]

    maxima = [max((key for key in keys if key is not None), default=-math.inf) for keys in rounds]
    records = [100 * turn + rounds[turn].index(best) for turn, best in enumerate(maxima) if best > -math.inf]
    assert run_members(kind, size, program).result == [(records, maxima)] * size


@pytest.mark.parametrize("kind", COORDINATORS)
def test_rank_0_broadcasts_only_if_it_is_ready(kind):
    async def program(spe, communicator):
        record = spe.alloc("record", 4, "int32")
        await spe.store(communicator.send_buffer, 0, 7 + communicator.rank)
        return (
            await communicator.broadcast_if(False, record),
            await communicator.broadcast_if(True, record),
            await spe.load(record, 0),
        )

    assert run_members(kind, 3, program).result == [(False, True, 7)] * 3


@pytest.mark.parametrize("kind", COORDINATORS)
def test_the_ppe_serves_once_between_the_last_arrival_and_the_first_departure(kind):
    calls = []

    async def service(ppe, word):
        calls.append((word, ppe.now))

    async def program(spe, communicator):
        for _ in range(1000 * communicator.rank):
            await spe.load(communicator.send_buffer, 0)
        arrived = spe.now
        await communicator.call_ppe(42)
        return arrived, spe.now

    arrivals, departures = zip(*run_members(kind, 4, program, service).result, strict=True)
    [(word, when)] = calls
    assert word == 42
    assert max(arrivals) < when < min(departures)


def test_signals_keep_the_ppe_and_main_memory_out_of_it():
    async def program(spe, communicator):
        for _ in range(20):
            await communicator.maximum(float(communicator.rank))

    direct, relayed = (run_members(kind, 8, program) for kind in COORDINATORS)
    assert direct.traffic.memory_bytes_read == direct.traffic.memory_bytes_written == 0
    assert 10 * direct.units["ppe0"].cycles["mmio"] < relayed.units["ppe0"].cycles["mmio"]


def test_a_member_finds_another_by_address_alone():
    def misplace(spe):
        spe.alloc("padding", 32 * (1 + spe.index), "int32")

    async def program(spe, communicator):
        await communicator.maximum(1.0)

    with pytest.raises(ProgramError, match="spe0 has no buffer like"):
        run_members("signals", 2, program, prepare=misplace)
