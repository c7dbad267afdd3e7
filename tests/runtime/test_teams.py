import math

import pytest

from cellsim.chip import Chip
from cellsim.machine import load_machine
from cellsim.runtime.collectives.mailboxes import MailboxHub
from cellsim.runtime.collectives.signals import SignalHub

HUBS = {
    "signals": lambda chip, size: SignalHub(size, 4),
    "mailboxes": lambda chip, size: MailboxHub(chip, size, 4),
}


def run_team(kind, size, program, service=None):
    chip = Chip(load_machine("cell", {"chip.spes": 16}))
    hub = HUBS[kind](chip, size)

    async def member(spe):
        team = hub.member(spe)
        await team.barrier()
        result = await program(spe, team)
        await team.disband()
        return result

    async def main(ppe):
        await ppe.start(dict.fromkeys(range(size), (member,)), signal_mode="or")
        await hub.serve(ppe, service)
        return list((await ppe.join()).values())

    return chip.run(main)


@pytest.mark.parametrize("kind", HUBS)
@pytest.mark.parametrize("size", [1, 2, 5, 16])
def test_members_agree_on_maxima_and_on_the_first_best_offer(kind, size):
    rounds = [[None] * size, [0.0] * size, [-1.5 - rank for rank in range(size)]]
    rounds += [
        [None if rank % 3 == turn else (rank * turn % 4) / 3 for rank in range(size)] for turn in range(5)
    ]

    async def program(spe, team):
        record, seen = spe.alloc("record", 4, "int32"), []
        for turn, keys in enumerate(rounds):
            await spe.store(team.offer, 3, 100 * turn + team.rank)
            if (winner := await team.elect(keys[team.rank])) is not None:
                await team.share(winner, record)
                seen.append(await spe.load(record, 3))
        return seen, [await team.maximum(keys[team.rank]) for keys in rounds]

    maxima = [max((key for key in keys if key is not None), default=-math.inf) for keys in rounds]
    offers = [100 * turn + rounds[turn].index(best) for turn, best in enumerate(maxima) if best > -math.inf]
    assert run_team(kind, size, program).result == [(offers, maxima)] * size


@pytest.mark.parametrize("kind", HUBS)
def test_the_first_member_announces_its_offer_or_that_it_has_none(kind):
    async def program(spe, team):
        record = spe.alloc("record", 4, "int32")
        await spe.store(team.offer, 0, 7 + team.rank)
        return (
            await team.announce(False, record),
            await team.announce(True, record),
            await spe.load(record, 0),
        )

    assert run_team(kind, 3, program).result == [(False, True, 7)] * 3


@pytest.mark.parametrize("kind", HUBS)
def test_the_ppe_serves_once_between_the_last_arrival_and_the_first_departure(kind):
    calls = []

    async def service(ppe, word):
        calls.append((word, ppe.now))

    async def program(spe, team):
        for _ in range(1000 * team.rank):
            await spe.load(team.offer, 0)
        arrived = spe.now
        await team.call_ppe(42)
        return arrived, spe.now

    arrivals, departures = zip(*run_team(kind, 4, program, service).result, strict=True)
    [(word, when)] = calls
    assert word == 42
    assert max(arrivals) < when < min(departures)


def test_signals_keep_the_ppe_and_main_memory_out_of_it():
    async def program(spe, team):
        for _ in range(20):
            await team.maximum(float(team.rank))

    direct, relayed = (run_team(kind, 8, program) for kind in HUBS)
    assert direct.traffic.memory_bytes_read == direct.traffic.memory_bytes_written == 0
    assert 10 * direct.units["ppe0"].cycles["mmio"] < relayed.units["ppe0"].cycles["mmio"]
