import numpy as np
import pytest

from cellsim.chip import DmaError
from cellsim.errors import ProgramError
from tests.chip.harness import check_cycle_totals, fill, make_chip, pause, run_spes, total


async def late_reader(spe, count):
    await pause(spe, 100)
    return [await spe.read_mailbox() for _ in range(count)], await spe.mailbox_count()


@pytest.mark.parametrize(("wait", "words"), [(False, [1, 2, 3, 5]), (True, [1, 2, 3, 4, 5])])
def test_a_fifth_word_replaces_the_fourth_unless_the_ppe_waits(wait, words):
    async def main(ppe):
        await ppe.start({0: (late_reader, len(words))})
        for word in range(1, 6):
            await ppe.write_mailbox(0, word, wait=wait)
        return (await ppe.join())[0]

    run = make_chip().run(main)
    assert run.result == (words, 0)
    assert (run.units["ppe0"].cycles["mailbox_wait"] > 0) == wait


def test_a_mailbox_word_sent_by_dma_overflows_in_the_same_way():
    async def sender(spe):
        for word in range(1, 6):
            await spe.send_mailbox(1, word, fence=True)

    async def reader(spe):
        return await late_reader(spe, 4)

    assert run_spes(make_chip(), sender, reader).result[1] == ([1, 2, 3, 5], 0)


def test_the_outbound_mailbox_holds_one_word():
    log = []

    async def writer(spe):
        for word in (7, 8):
            await spe.write_mailbox(word)
            log.append(("written", spe.now))

    async def main(ppe):
        await ppe.start({0: (writer,)})
        for _ in range(2):
            log.append((await ppe.read_mailbox(0), ppe.now))

    check_cycle_totals(make_chip().run(main))
    # The SPU writes after control 10 + channel 6. The PPE then reads the status and the word, 800 each.
    assert log == [("written", 16), (7, 1616), ("written", 1616), (8, 1616 + 10 + 1600)]


def test_an_spe_that_has_run_ahead_does_not_see_the_future_or_miss_the_past():
    async def watcher(spe):
        data, counts = spe.alloc("data", 1), []
        for loads in (70, 10):  # 700 cycles, and then 100
            for _ in range(loads):
                await spe.load(data, 0)
            counts.append(await spe.mailbox_count())
        return counts

    async def main(ppe):
        await ppe.start({0: (watcher,)})
        await ppe.write_mailbox(0, 1, wait=False)  # arrives at cycle 10 + 770
        return (await ppe.join())[0]

    assert make_chip().run(main).result == [0, 1]


def test_system_calls_and_interrupts_are_charged_as_such():
    async def echo(spe):
        await spe.write_interrupt_mailbox(await spe.read_mailbox())

    async def main(ppe):
        await ppe.start({0: (echo,)}, mapped=False)
        assert await ppe.mailbox_status(0) == (0, 4)
        await ppe.write_mailbox(0, 0xFFFFFFFF)
        return await ppe.read_interrupt_mailbox(0)

    run = make_chip({"ppe.system_call": 1, "ppe.interrupt": 0}).run(main)
    assert run.result == 0xFFFFFFFF
    assert run.units["ppe0"].cycles["system_call"] == 3 * 3200


@pytest.mark.parametrize(("mode", "word"), [("or", 0b111), ("overwrite", 0b100)])
def test_signal_modes(mode, word):
    async def receiver(spe):
        spe.signal_mode(1, mode)
        await pause(spe, 50)
        return await spe.signal_count(0), await spe.read_signal(1), await spe.signal_count(1)

    async def sender(spe):
        await spe.send_signal(0, 0b001, register=1)
        await spe.send_signal(0, 0b010, register=1, fence=True)

    async def main(ppe):
        await ppe.start({0: (receiver,), 1: (sender,)})
        await ppe.send_signal(0, 0b100, register=1)
        return (await ppe.join())[0]

    assert make_chip().run(main).result == (0, word, 0)


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda spe: spe.write_mailbox(1 << 32), "a word must be"),
        (lambda spe: spe.write_mailbox(-1), "a word must be"),
        (lambda spe: spe.send_signal(8, 0), "an SPE's number must be a whole number from 0 to 7"),
        (lambda spe: spe.read_signal(2), "a signal register must be"),
        (lambda spe: spe.signal_mode(0, "and"), "'overwrite' or 'or'"),
    ],
)
def test_misuse_is_refused(misuse, message):
    async def program(spe):
        await misuse(spe)

    with pytest.raises(ProgramError, match=message):
        run_spes(make_chip(), program)


def test_the_decrementer_counts_down_at_the_timebase_and_wraps():
    async def program(spe):
        await spe.write_decrementer(100)
        first = await spe.read_decrementer()
        await spe.wait_decrementer()
        return first, spe.now, await spe.read_decrementer()

    assert run_spes(make_chip({"chip.timebase": 80}), program).result == [(100, 101 * 40, 0xFFFFFFFF)]


def test_a_lock_of_atomics_protects_plain_data_and_satisfies_the_checker():
    chip = make_chip()
    lock, counter = (
        chip.memory.alloc("lock", 32, np.int32, volatile=True),
        chip.memory.alloc("n", 4, np.int32),
    )

    async def program(spe):
        line, value = spe.alloc("line", 32, np.int32), spe.alloc("value", 4, np.int32)
        for _ in range(10):
            while True:
                await spe.getllar(line, lock)
                if await spe.load(line, 0):
                    await spe.wait_reservation_lost()
                    continue
                await spe.store(line, 0, 1)
                if await spe.putllc(line, lock):
                    break
            await spe.get(value, counter)
            await spe.wait(0)
            await spe.store(value, 0, await spe.load(value, 0) + 1)
            await spe.put(value, counter)
            await spe.wait(0)
            await spe.store(line, 0, 0)
            await spe.putlluc(line, lock)

    run_spes(chip, *[program] * 6)
    assert chip.read(counter)[0] == 60


@pytest.mark.parametrize(
    ("writer", "survives"), [("ppe", False), ("put", False), ("next line", True), ("get", True)]
)
def test_only_a_write_to_its_line_ends_a_reservation(writer, survives):
    chip = make_chip()
    lines = chip.memory.alloc("lines", (2, 16), volatile=True)

    async def holder(spe):
        line = spe.alloc("line", 16)
        assert not await spe.putllc(line, lines[0])
        await spe.getllar(line, lines[0])
        await spe.write_mailbox(0)
        await pause(spe, 50)
        return await spe.putllc(line, lines[0]), await spe.putllc(line, lines[0])

    async def other(spe):
        await pause(spe, 10)
        if writer != "ppe":
            move = spe.get if writer == "get" else spe.put
            await move(spe.alloc("data", 2), lines[int(writer == "next line"), 14:])

    async def main(ppe):
        await ppe.start({0: (holder,), 1: (other,)})
        await ppe.read_mailbox(0)
        if writer == "ppe":
            await ppe.store(lines, (0, 15), 1.0)
        return (await ppe.join())[0]

    assert chip.run(main).result == (survives, False)


@pytest.mark.parametrize(("volatile", "start", "rule"), [(False, 0, "volatile=True"), (True, 2, "one whole")])
def test_atomics_need_a_whole_volatile_line(volatile, start, rule):
    chip = make_chip()
    far = chip.memory.alloc("far", 32, volatile=volatile)

    async def program(spe):
        await spe.getllar(spe.alloc("line", 16), far[start : start + 16])

    with pytest.raises(DmaError, match=rule):
        run_spes(chip, program)


@pytest.mark.parametrize("writer", ["put", "putlluc", "store", "kernel"])
def test_the_ppe_spins_until_any_flag_changes_and_may_then_read_the_data(writer):
    chip = make_chip()
    flags, data = chip.memory.alloc("flags", (2, 16), volatile=True), chip.memory.alloc("data", 16)

    async def on_spe(spe):
        ones = spe.alloc("ones", 16)
        await spe.run(fill, ones, 1.0)
        await spe.put(ones[:2], flags[0, 2:4], tag=1)  # beside the flags, so it ends no spin
        await pause(spe, 20)
        await spe.put(ones, data)
        await spe.wait(0)
        await getattr(spe, writer)(ones, flags[1])

    async def on_thread(ppe):
        for _ in range(100):
            await ppe.run(fill, data, 1.0)
        await (ppe.store(flags, (1, 0), 1.0) if writer == "store" else ppe.run(fill, flags[1], 1.0))

    async def main(ppe):
        if writer.startswith("put"):
            await ppe.start({0: (on_spe,)})
        else:
            ppe.spawn(on_thread)
        seen = await ppe.spin(flags[:, :1])
        return seen, await ppe.spin(flags[:, :1], seen), await ppe.run(total, data)

    run = chip.run(main)
    check_cycle_totals(run)
    assert run.result == ((0, 0), (0, 1), 16)
    assert run.units["ppe0"].cycles["spin_wait"] > 1000


def test_an_spe_sees_a_flag_one_pass_after_it_lands():
    shared = {}

    async def receiver(spe):
        shared["flag"] = spe.alloc("flag", 4, np.int32, volatile=True)
        return await spe.spin(shared["flag"][:1], (0,)), spe.now

    async def sender(spe):
        word = spe.alloc("word", 4, np.int32)
        await spe.store(word, 0, 7)
        await spe.put(word, shared["flag"])

    # The store takes 10 and the put 279; a pass is control 10 + one load of 6.
    assert run_spes(make_chip(), receiver, sender).result[0] == ((7,), 10 + 279 + 16)


@pytest.mark.parametrize(
    ("volatile", "message"), [(True, "waits for a change in buffer 'flag'"), (False, "volatile=True")]
)
def test_a_spin_that_cannot_end_is_an_error(volatile, message):
    async def program(spe):
        await spe.spin(spe.alloc("flag", 1, volatile=volatile), (0,))

    with pytest.raises(ProgramError, match=message):
        run_spes(make_chip(), program)
