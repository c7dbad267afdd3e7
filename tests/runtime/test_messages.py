from itertools import product
from typing import NamedTuple

import numpy as np
import pytest

from cellsim.chip import Buffer, Chip, Listener, Spe
from cellsim.errors import ProgramError
from cellsim.kernels import IntVector, kernel
from cellsim.runtime.messages.network import Delay, Network
from cellsim.runtime.transfers import get_block, put_block

UNITS = ("ppe0", "ppe1", "spe0", "spe1")
PIECE = 4096


class Count(NamedTuple):
    value: int


class Place(NamedTuple):
    row: int
    share: float
    flag: bool


class Nested(NamedTuple):
    first: Place
    second: int


class Payload(NamedTuple):
    start: int
    body: Buffer


class Done(NamedTuple):
    pass


@kernel
def count_from(words: IntVector, start: int) -> None:
    for n in range(len(words)):
        words[n] = start + n


@kernel
def count_wrong(words: IntVector, start: int) -> int:
    wrong = 0
    for n in range(len(words)):
        wrong += int(words[n] != start + n)
    return wrong


@kernel(simd=False, unroll=1)
def work(passes: int) -> int:
    state = 1
    for _ in range(passes):
        state = state * 3 + 1
    return state


def run(roles, delay=None, listeners=()):
    chip = Chip("cell", listeners=listeners)
    network = Network(chip.memory, roles, delay)
    return chip.run(network.main), network, chip


async def fill(unit, scratch, body, start):
    for first in range(0, len(body), PIECE):
        part = body[first : first + PIECE]
        await unit.run(count_from, part if scratch is None else scratch[: len(part)], start + first)
        if scratch is not None:
            await put_block(unit, scratch[: len(part)], part, 0)
            await unit.wait(0)


async def errors_in(unit, scratch, body, start):
    wrong = 0
    for first in range(0, len(body), PIECE):
        part = body[first : first + PIECE]
        if scratch is not None:
            await get_block(unit, scratch[: len(part)], part, 0)
            await unit.wait(0)
        wrong += await unit.run(count_wrong, part if scratch is None else scratch[: len(part)], start + first)
    return wrong


def scratch_of(unit):
    return unit.alloc("scratch", PIECE, np.int32) if isinstance(unit, Spe) else None


@pytest.mark.parametrize(("here", "there"), list(product(UNITS, UNITS)))
def test_fields_arrive_unchanged_between_any_two_units(here, there):
    sent = Nested(Place(-7, 0.1, True), 2**40)

    async def caller(port):
        await port.send("echo", sent)
        return await port.receive()

    async def echo(port):
        message = await port.receive(Nested)
        await port.send(message.sender, message.content)

    result, network, _ = run({"caller": (here, caller), "echo": (there, echo)})
    reply = result.result["caller"]
    assert (reply.sender, reply.content) == ("echo", sent)
    assert [type(field) for field in reply.content.first] == [int, float, bool]
    assert (network.counts.messages, network.counts.message_bytes) == (2, 256)


@pytest.mark.parametrize(("here", "there"), [("spe0", "spe1"), ("ppe0", "spe0"), ("spe0", "ppe1"), UNITS[:2]])
def test_two_roles_can_flood_each_other_before_either_receives(here, there):
    async def flood(port, other):
        for value in range(100):
            await port.send(other, Count(value))
        return [(await port.receive()).content.value for _ in range(100)]

    result, _, _ = run({"a": (here, flood, "b"), "b": (there, flood, "a")})
    assert result.result == {"a": list(range(100)), "b": list(range(100))}


def test_a_sender_does_not_wait_for_a_busy_receiver():
    async def sender(port):
        start = port.unit.now
        for value in range(200):
            await port.send("busy", Count(value))
        return port.unit.now - start

    async def busy(port):
        start = port.unit.now
        await port.unit.run(work, 1_000_000)
        return port.unit.now - start, [(await port.receive()).content.value for _ in range(200)]

    result = run({"sender": ("spe0", sender), "busy": ("spe1", busy)})[0].result
    assert result["busy"][1] == list(range(200))
    assert result["sender"] < result["busy"][0] / 10


@pytest.mark.parametrize("seed", range(4))
def test_each_pair_is_in_order_however_messages_are_delayed(seed):
    places = {"a": "ppe0", "b": "ppe1", "c": "spe0", "d": "spe0", "e": "spe1", "f": "spe2"}

    async def chatter(port):
        scratch = scratch_of(port.unit)
        heard = {name: [] for name in places}
        for value in range(30):
            body = port.body(4 * value, np.int32)
            await fill(port.unit, scratch, body, value)
            await port.send(places, Payload(value, body))
            for _ in places:
                message = await port.receive()
                assert not await errors_in(port.unit, scratch, message.content.body, message.content.start)
                heard[message.sender].append(message.content.start)
                port.release(message)
        return heard

    result, _, _ = run({name: (unit, chatter) for name, unit in places.items()}, Delay(seed, 50_000))
    assert result.result == {name: {sender: list(range(30)) for sender in places} for name in places}


def test_a_delay_depends_on_its_seed_alone_and_changes_who_is_first():
    async def sender(port):
        await port.send("judge", Done())

    async def judge(port):
        return "".join([(await port.receive()).sender for _ in range(3)])

    def order(seed):
        roles = {name: (f"spe{n}", sender) for n, name in enumerate("abc")} | {"judge": ("spe3", judge)}
        result, _, _ = run(roles, Delay(seed, 1_000_000))
        return result.result["judge"], result.cycles

    assert order(1) == order(1)
    assert len({order(seed)[0] for seed in range(12)}) > 2


def test_a_body_may_be_larger_than_a_local_store():
    length = 100_000

    async def sender(port):
        body = port.body(length, np.int32)
        await fill(port.unit, scratch_of(port.unit), body, 5)
        await port.send("receiver", Payload(5, body))

    async def receiver(port):
        body = (await port.receive()).content.body
        return len(body), await errors_in(port.unit, scratch_of(port.unit), body, 5)

    result, network, _ = run({"sender": ("spe0", sender), "receiver": ("spe1", receiver)})
    assert result.result["receiver"] == (length, 0)
    assert network.counts.message_bytes == 128 + 4 * length


def test_a_long_one_way_stream_uses_its_memory_again():
    async def sender(port, count):
        scratch = scratch_of(port.unit)
        for value in range(count):
            body = port.body(256, np.int32)
            await fill(port.unit, scratch, body, value)
            await port.send("receiver", Payload(value, body))
            await port.unit.run(work, 1000)

    async def receiver(port, count):
        scratch = scratch_of(port.unit)
        wrong = 0
        for _ in range(count):
            message = await port.receive()
            wrong += await errors_in(port.unit, scratch, message.content.body, message.content.start)
            port.release(message)
        return wrong

    free = []
    for count in (100, 400):
        result, network, chip = run(
            {"sender": ("spe0", sender, count), "receiver": ("spe1", receiver, count)}
        )
        assert result.result["receiver"] == 0
        assert network.counts.receipts in (count // 16 - 1, count // 16)
        free.append(chip.memory.free_bytes)
    assert free[0] == free[1]


def test_a_loan_is_returned_only_when_every_receiver_has_released_it():
    async def lender(port):
        loan = await port.send(("a", "b"), Payload(0, port.body(4, np.int32)))
        states = []
        for name in "ab":
            states.append(loan.returned)
            await port.send(name, Done())
            await port.receive(Done)
        return [*states, loan.returned]

    async def borrower(port):
        message = await port.receive(Payload)
        await port.receive(Done)
        port.release(message)
        await port.send("lender", Done())

    result, _, _ = run({"lender": ("spe0", lender), "a": ("spe1", borrower), "b": ("spe0", borrower)})
    assert result.result["lender"] == [False, False, True]


def test_a_receiver_can_choose_by_kind_and_probe_without_waiting():
    async def sender(port):
        await port.receive(Done)
        for content in (Count(1), Count(2), Done()):
            await port.send("chooser", content)

    async def chooser(port):
        start = port.unit.now
        assert await port.poll() is None
        probe = port.unit.now - start
        await port.send("sender", Done())
        await port.receive(Done)
        return probe, await port.poll(Done), [(await port.poll(Count)).content.value for _ in range(2)]

    probe, missing, values = run({"sender": ("ppe0", sender), "chooser": ("spe0", chooser)})[0].result[
        "chooser"
    ]
    assert 0 < probe < 100
    assert (missing, values) == (None, [1, 2])


@pytest.mark.parametrize("there", ["spe0", "spe1"])
def test_a_loop_that_only_polls_lets_time_pass_and_others_run(there):
    async def poller(port):
        probes = 1
        while await port.poll() is None:
            probes += 1
        return probes

    async def sender(port):
        await port.poll()
        await port.poll()
        await port.send("poller", Done())

    assert run({"poller": ("spe0", poller), "sender": (there, sender)})[0].result["poller"] > 1


def test_a_message_is_the_bytes_that_its_dma_delivers():
    class Corrupt(Listener):
        def dma(self, dma):
            if dma.buffer == "inbox":
                dma.payload[0].view(np.float64)[4] += 1

    async def sender(port):
        await port.send("receiver", Count(41))

    async def receiver(port):
        return (await port.receive()).content

    result, _, _ = run({"sender": ("spe0", sender), "receiver": ("spe1", receiver)}, listeners=[Corrupt()])
    assert result.result["receiver"] == Count(42)


def test_the_ppe_knows_an_inbox_only_by_the_address_in_the_mailbox(monkeypatch):
    async def sender(port):
        await port.send("receiver", Done())

    async def receiver(port):
        await port.receive()

    write_mailbox = Spe.write_mailbox
    monkeypatch.setattr(Spe, "write_mailbox", lambda spe, word: write_mailbox(spe, 0x80))
    with pytest.raises(ProgramError, match="spe0 has no inbox at 0x80"):
        run({"sender": ("ppe0", sender), "receiver": ("spe0", receiver)})


def test_a_long_wait_is_one_event():
    class Waits(Listener):
        def __init__(self):
            self.lengths = []

        def wait(self, unit, cause, start, end):
            self.lengths += [end - start] * (unit == "ppe1")

    async def sender(port):
        await port.unit.run(work, 1_000_000)
        await port.send("receiver", Done())

    async def receiver(port):
        await port.receive()

    waits = Waits()
    result, _, _ = run({"sender": ("spe0", sender), "receiver": ("ppe1", receiver)}, listeners=[waits])
    assert len(waits.lengths) < 10 and max(waits.lengths) > 1_000_000
    assert result.units["ppe1"].phases["waiting"] >= max(waits.lengths)


class Wide(NamedTuple):
    a: Nested
    b: Nested
    c: Nested
    d: Nested


class Worded(NamedTuple):
    text: str


@pytest.mark.parametrize(
    ("to", "content", "complaint"),
    [
        ("nobody", lambda spe: Done(), "no role 'nobody', only alone"),
        ("alone", lambda spe: (1, 2), "a NamedTuple, not tuple"),
        ("alone", lambda spe: Worded("x"), "numbers, buffers or NamedTuples"),
        ("alone", lambda spe: Wide(*[Nested(Place(1, 1.0, True), 1)] * 4), "at most 12 fields"),
        ("alone", lambda spe: Payload(0, spe.alloc("local", 4, np.int32)), "must be in main memory"),
    ],
)
def test_a_message_that_cannot_be_sent_is_refused(to, content, complaint):
    async def alone(port):
        await port.send(to, content(port.unit))

    with pytest.raises(ProgramError, match=complaint):
        run({"alone": ("spe0", alone)})


def test_waiting_for_a_message_that_never_comes_is_a_deadlock():
    async def hopeful(port):
        await port.receive()

    with pytest.raises(ProgramError, match=r"deadlock.*spe0 waits for.*inbox"):
        run({"hopeful": ("spe0", hopeful)})


def test_a_role_needs_a_real_unit():
    with pytest.raises(ProgramError, match="not on 'ppe2'"):
        run({"lost": ("ppe2", None)})
