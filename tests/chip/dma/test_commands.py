import numpy as np
import pytest

from cellsim.chip import STALL, DmaError, Listener, RaceError
from cellsim.errors import ProgramError
from tests.chip.harness import Landings, fill, filled, make_chip, make_list, pause, run_spes, total


def time_of(operation, size, *, offset=0, remote_spe=False, settings=None):
    """Cycles from before one command's issue until its wait has returned."""
    chip = make_chip(settings)
    far = {"buffer": chip.memory.alloc("far", 32768, np.uint8)}

    async def timed(spe):
        near = spe.alloc("near", size, np.uint8)
        await pause(spe, 1)
        start = spe.now
        await getattr(spe, operation)(near, far["buffer"][offset : offset + size])
        await spe.wait(0)
        return spe.now - start

    async def owner(spe):
        if remote_spe:
            far["buffer"] = spe.alloc("far", 32768, np.uint8)

    return run_spes(chip, timed, owner).result[0]


def test_a_line_between_spes_takes_the_time_derived_by_hand():
    # control 10 + issue 10 + setup 10 + command phase 100 + data latency 126 + 3 hops x 2 (spe0, memory,
    # ppe, spe1) + one slot of 16 / 0.975 = 16.4, rounded up + reading the tag status 6
    assert time_of("put", 128, remote_spe=True) == 10 + 10 + 10 + 100 + 126 + 6 + 17 + 6


def test_a_line_from_memory_takes_the_time_derived_by_hand():
    # As between SPEs, with one hop, 22 more for a global command, and the memory's read latency of 204.
    assert time_of("get", 128) == 10 + 10 + 10 + 100 + 22 + 204 + 126 + 2 + 17 + 6


def test_a_put_to_memory_finishes_when_the_controller_has_its_data():
    assert time_of("put", 128) == time_of("get", 128) - 204


def test_memory_keeps_its_time_in_nanoseconds_when_the_core_is_faster():
    assert time_of("get", 128, settings={"chip.clock": 6.4}) == time_of("get", 128) + 204
    assert time_of("get", 128, settings={"chip.clock": 6.4, "memory.clock": 6.4}) == time_of("get", 128)


def test_ends_that_differ_within_a_line_take_about_twice_as_long():
    assert time_of("get", 16384, offset=16, remote_spe=True) / time_of(
        "get", 16384, remote_spe=True
    ) == pytest.approx(1.9, abs=0.1)


def test_one_spe_reads_memory_at_its_outstanding_requests_over_their_latency():
    extra = time_of("get", 16384) - time_of("get", 8192)
    assert extra / 64 == pytest.approx((122 + 204 + 126 + 2 + 16.4) / 16, rel=0.01)


def test_data_goes_through_the_local_store_and_back():
    chip = make_chip()
    source, target = filled(chip, "source", np.arange(64.0)), chip.memory.alloc("target", 64)

    async def program(spe):
        local = spe.alloc("local", 64)
        await spe.get(local, source, tag=31)
        await spe.put(local, target, tag=31, fence=True)
        await spe.wait(31)

    traffic = run_spes(chip, program).traffic
    assert chip.read(target).tolist() == list(range(64))
    assert (traffic.dma_commands, traffic.packets, traffic.bytes) == (2, 8, 1024)
    assert (traffic.memory_bytes_read, traffic.memory_bytes_written) == (512, 512)


def test_without_the_checker_a_skipped_wait_sees_stale_data_until_the_get_lands():
    chip = make_chip(check_races=False)
    source = filled(chip, "source", np.ones(16))

    async def program(spe):
        local = spe.alloc("local", 16)
        await spe.get(local, source)
        early = await spe.run(total, local)
        while not await spe.load(local, 0):
            pass
        return early, spe.now

    early, seen = run_spes(chip, program).result[0]
    assert early == 0
    assert 501 <= seen < 511  # it lands at cycle 501, and each load takes 10


def test_without_the_checker_overwriting_a_put_in_flight_corrupts_it():
    chip = make_chip(check_races=False)
    target = chip.memory.alloc("target", 16)

    async def program(spe):
        local = spe.alloc("local", 16)
        await spe.run(fill, local, 1.0)
        await spe.put(local, target)
        await spe.run(fill, local, 2.0)

    run_spes(chip, program)
    assert set(chip.read(target)) == {2.0}


@pytest.mark.parametrize(("commands", "stalls"), [(16, False), (17, True)])
def test_the_seventeenth_command_stalls(commands, stalls):
    chip = make_chip()
    source = chip.memory.alloc("source", 512)

    async def program(spe):
        for row in spe.alloc("rows", (commands, 512)):
            await spe.get(row, source)

    assert (run_spes(chip, program).units["spe0"].cycles["queue_wait"] > 0) == stalls


@pytest.mark.parametrize(
    ("option", "order"),
    [
        ("none", ["second", "third", "other tag", "long"]),
        ("fence", ["third", "other tag", "long", "second"]),
        ("barrier", ["other tag", "long", "second", "third"]),
        ("command", ["long", "second", "third", "other tag"]),
    ],
)
def test_fences_and_barriers_hold_back_exactly_what_they_should(option, order):
    landings = Landings()
    chip = make_chip(listeners=[landings])
    source = chip.memory.alloc("source", 2048)

    async def program(spe):
        await spe.get(spe.alloc("long", 2048), source, tag=1)
        if option == "command":
            await spe.barrier()
        second = spe.alloc("second", 16)
        await spe.get(second, source[:16], tag=1, fence=option == "fence", barrier=option == "barrier")
        await spe.get(spe.alloc("third", 16), source[16:32], tag=1)
        await spe.get(spe.alloc("other tag", 16), source[32:48], tag=2)

    run_spes(chip, program)
    assert [dma.buffer for dma in landings.dmas] == order


def test_the_barrier_command_keeps_its_tag_busy_and_waiting_for_it_orders_all_earlier_commands():
    chip = make_chip()
    source = filled(chip, "source", np.ones(2048))

    async def program(spe):
        local = spe.alloc("local", 2048)
        await spe.get(local, source, tag=1)
        await spe.barrier(tag=5)
        done = await spe.poll(1, 5, 6)
        await spe.wait(5)
        return done, await spe.run(total, local)

    run = run_spes(chip, program)
    assert run.result == [((6,), 2048)]
    assert (run.traffic.dma_commands, run.traffic.packets) == (2, 128)


def test_waiting_for_a_barrier_command_does_not_order_the_commands_after_it():
    chip = make_chip()
    source = chip.memory.alloc("source", 16)

    async def program(spe):
        local = spe.alloc("local", 16)
        await spe.put(spe.alloc("other", 16), source, tag=1)
        await spe.barrier(tag=5)
        await spe.get(local, source, tag=1)
        await spe.wait(5)
        await spe.run(total, local)

    with pytest.raises(RaceError, match="local"):
        run_spes(chip, program)


@pytest.mark.parametrize(("gets", "stalls"), [(15, False), (16, True)])
def test_the_barrier_command_takes_a_queue_entry(gets, stalls):
    chip = make_chip()
    source = chip.memory.alloc("source", 512)

    async def program(spe):
        for row in spe.alloc("rows", (gets, 512)):
            await spe.get(row, source)
        await spe.barrier()

    assert (run_spes(chip, program).units["spe0"].cycles["queue_wait"] > 0) == stalls


def test_any_all_and_poll_tell_which_tags_are_done():
    chip = make_chip()
    source = chip.memory.alloc("source", 2048)

    async def program(spe):
        await spe.get(spe.alloc("long", 2048), source, tag=1)
        await spe.get(spe.alloc("short", 16), source[:16], tag=2)
        seen = [await spe.poll(1, 2, 3), await spe.wait_any(1, 2)]
        await spe.wait()
        await spe.wait(1, 2)
        return [*seen, await spe.poll(1, 2)]

    assert run_spes(chip, program).result[0] == [(3,), (2,), (1, 2)]


@pytest.mark.parametrize(
    ("near", "far", "rule"),
    [
        (slice(0, 17), slice(0, 17), "0, 1, 2, 4, 8 or a multiple of 16"),
        (slice(0, 16400), slice(0, 16400), "at most 16384"),
        (slice(0, 8), slice(8, 16), "low 4 bits"),
        (slice(2, 6), slice(2, 6), "multiples of the size"),
        (slice(8, 24), slice(8, 24), "multiples of the size, or of 16"),
        (slice(0, 16), slice(0, 32), "same size"),
    ],
)
def test_an_illegal_command_names_unit_addresses_rule_and_line(near, far, rule):
    chip = make_chip()
    remote = chip.memory.alloc("remote", 32768, np.uint8)

    async def program(spe):
        await spe.put(spe.alloc("local", 32768, np.uint8)[near], remote[far])

    addresses = f"spe0:{4096 + near.start:#x}.*memory:{far.start:#x}"
    with pytest.raises(DmaError, match=rf"^spe0: illegal put .*{addresses}.*{rule}.*test_commands.py:\d+\)$"):
        run_spes(chip, program)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (lambda spe, near, far: spe.get(far[0], near[0]), "'far' is in memory, not in spe0"),
        (lambda spe, near, far: spe.get(near[:, :2], far[:, :2]), "contiguous"),
        (lambda spe, near, far: spe.get(near, np.zeros(16)), "a Buffer is needed, not ndarray"),
        (lambda spe, near, far: spe.get(near, make_chip().memory.alloc("x", 16)), "another chip"),
        (lambda spe, near, far: spe.free(near) or spe.get(near, far), "'near' has been freed"),
        (lambda spe, near, far: spe.get(near, far, tag=32), "from 0 to 31, not 32"),
        (lambda spe, near, far: spe.get(near, far, tag=1.5), "from 0 to 31, not 1.5"),
        (lambda spe, near, far: spe.get(near, far, tag=1 << 70), "from 0 to 31"),
        (lambda spe, near, far: spe.barrier(32), "from 0 to 31, not 32"),
        (lambda spe, near, far: spe.wait(-1), "from 0 to 31, not -1"),
        (lambda spe, near, far: spe.get_list(near, far, near), "int32 matrix"),
        (lambda spe, near, far: spe.get_list(near, far, None), "a Buffer is needed"),
        (lambda spe, near, far: spe.get_list(near, far, spe.alloc("l", (2049, 2), np.int32)), "at most 2048"),
        (lambda spe, near, far: spe.resume_list(3), "no list with tag 3"),
    ],
)
def test_misuse_is_refused(command, message):
    chip = make_chip()
    far = chip.memory.alloc("far", (4, 4))

    async def program(spe):
        await command(spe, spe.alloc("near", (4, 4)), far)

    with pytest.raises(ProgramError, match=message):
        run_spes(chip, program)


def test_numpy_integers_serve_as_tags():
    chip = make_chip()
    source = filled(chip, "source", np.ones(16))

    async def program(spe):
        local = spe.alloc("local", 16)
        await spe.get(local, source, tag=np.int32(31))
        await spe.wait(np.int32(31))
        return await spe.run(total, local)

    assert run_spes(chip, program).result == [16]


def test_list_elements_advance_by_quadwords_and_keep_their_low_bits():
    chip = make_chip()
    source = filled(chip, "source", np.arange(1, 33, dtype=np.int32))

    async def program(spe):
        local = spe.alloc("local", 12, np.int32)
        await spe.get_list(local, source[4:], await make_list(spe, [(4, 8), (0, 3), (16, -16), (8, 56)]))
        await spe.wait(0)
        return local

    assert chip.read(run_spes(chip, program).result[0]).tolist() == [0, 0, 7, 0, 1, 2, 3, 4, 0, 0, 19, 20]


@pytest.mark.parametrize("length", [0, 256, 257, 2048])
def test_lists_of_any_length_scatter(length):
    chip = make_chip()
    target = chip.memory.alloc("target", (2048, 4))
    plan = filled(chip, "plan", np.array([(16, 32 * row) for row in range(2048)], np.int32))

    async def program(spe):
        local, elements = spe.alloc("local", 4096), spe.alloc("list", (2048, 2), np.int32)
        await spe.get(elements, plan)
        await spe.run(fill, local, 1.0)
        await spe.wait(0)
        await spe.put_list(local, target, elements[:length])

    run_spes(chip, program)
    expected = np.zeros((2048, 4))
    expected[:length, :2] = 1
    assert np.array_equal(chip.read(target), expected)


@pytest.mark.parametrize(
    ("element", "rule"),
    [((24, 0), "multiple of 16"), ((16, 256), "inside"), ((16, -16), "inside"), ((128, 0), "fit the local")],
)
def test_an_illegal_element_is_named(element, rule):
    chip = make_chip()
    source = chip.memory.alloc("source", 32)

    async def program(spe):
        await spe.get_list(spe.alloc("local", 16), source, await make_list(spe, [(16, 0), element]))

    with pytest.raises(DmaError, match=f"element 1 has size {element[0]} and offset {element[1]}: .*{rule}"):
        run_spes(chip, program)


def test_a_stalled_list_can_be_redirected_by_what_it_has_fetched():
    chip = make_chip()
    source, copy = (
        filled(chip, "source", np.arange(48, 80, dtype=np.int32)),
        chip.memory.alloc("c", 8, np.int32),
    )

    async def program(spe):
        local, elements = spe.alloc("local", 8, np.int32), await make_list(spe, [(16 + STALL, 0), (STALL, 0)])
        await spe.get_list(local, source, elements, tag=5)
        assert await spe.wait_stall() == (5,)
        assert await spe.poll(5) == ()
        await spe.store(elements, (1, 0), 16 + STALL)  # the flag of the last element is ignored
        await spe.store(elements, (1, 1), await spe.load(local, 0))
        await spe.put(local, copy, tag=5, fence=True)
        await spe.resume_list(5)
        await spe.wait(5)

    run_spes(chip, program)
    assert chip.read(copy).tolist() == [48, 49, 50, 51, 60, 61, 62, 63]


def test_a_list_that_is_never_resumed_is_named_in_the_deadlock():
    chip = make_chip()
    source = chip.memory.alloc("source", 4)

    async def program(spe):
        await spe.get_list(
            spe.alloc("local", 4), source, await make_list(spe, [(16 + STALL, 0), (16, 16)]), 7
        )
        await spe.wait(7)

    with pytest.raises(ProgramError, match=r"spe0 waits for tag 7 .* list with tag 7 is stalled"):
        run_spes(chip, program)


def test_a_listener_can_corrupt_a_payload():
    class Flip(Listener):
        def dma(self, dma):
            dma.payload[0][7] ^= 0x80

    chip = make_chip(listeners=[Flip()])
    source = filled(chip, "source", np.ones(2))

    async def program(spe):
        local = spe.alloc("local", 2)
        await spe.get(local, source)
        await spe.wait(0)
        return await spe.load(local, 0), await spe.load(local, 1)

    assert run_spes(chip, program).result == [(-1.0, 1.0)]


def test_the_proxy_queue_refuses_a_command_when_full_and_never_blocks():
    chip = make_chip({"memory.bandwidth": 1})
    source, shared = filled(chip, "source", np.ones(2048)), {}

    async def program(spe):
        shared["rows"] = spe.alloc("rows", (9, 2048))
        await spe.write_mailbox(0)
        await spe.read_mailbox()
        return [await spe.run(total, row) for row in shared["rows"]]

    async def main(ppe):
        await ppe.start({0: (program,)})
        await ppe.read_mailbox(0)
        accepted = [await ppe.get(row, source, tag=15) for row in shared["rows"]]
        with pytest.raises(ProgramError, match="from 0 to 15"):
            await ppe.get(shared["rows"][0], source, tag=16)
        await ppe.wait(0, 15)
        await ppe.write_mailbox(0, 0)
        return accepted, (await ppe.join())[0]

    assert chip.run(main).result == ([True] * 8 + [False], [2048] * 8 + [0])
