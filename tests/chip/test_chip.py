import gc
import tracemalloc
import weakref

import numpy as np
import pytest

from cellsim.chip import Chip, Listener
from cellsim.chip.causes import CAUSES, PPE_CAUSES, SPE_CAUSES
from cellsim.chip.spe import free_bytes
from cellsim.errors import InputError, ProgramError
from cellsim.kernels import Vector, kernel
from tests.chip.harness import (
    check_cycle_totals,
    fill,
    filled,
    gather_total,
    make_chip,
    pause,
    run_spes,
    total,
)


async def nothing(unit):
    return unit.now


def test_a_group_begins_together_and_startup_is_charged_to_every_unit():
    async def main(ppe):
        await ppe.start({1: (nothing,), 5: (nothing,)})
        return await ppe.join()

    run = Chip().run(main)
    check_cycle_totals(run)
    assert run.result == {1: 6_400_000, 5: 6_400_000}
    assert run.cycles == run.startup_cycles == 2 * (3_200_000 + 320_000)
    assert {name: unit.cycles["startup"] for name, unit in run.units.items()} == dict.fromkeys(
        ["ppe0", "spe1", "spe5"], run.cycles
    )


def test_every_cause_is_defined_and_belongs_to_a_unit():
    assert {*PPE_CAUSES, *SPE_CAUSES} == set(CAUSES)


def test_the_innermost_phase_counts():
    async def program(spe):
        data = spe.alloc("data", 1)
        await spe.load(data, 0)
        with spe.phase("outer"):
            await spe.load(data, 0)
            with spe.phase("inner"):
                await spe.load(data, 0)
                await spe.load(data, 0)
            await spe.load(data, 0)

    assert run_spes(make_chip(), program).units["spe0"].phases == {"other": 10, "outer": 20, "inner": 20}


def test_a_deadlock_lists_who_waits_for_what():
    async def on_mailbox(spe):
        await spe.read_mailbox()

    async def on_signal(spe):
        await spe.read_signal(1)

    with pytest.raises(ProgramError) as caught:
        run_spes(make_chip(), on_mailbox, on_signal, nothing)
    assert str(caught.value) == (
        "deadlock: ppe0 waits for spe0, spe1 to end; spe0 waits for a word in its inbound mailbox; "
        "spe1 waits for signal register 1"
    )


class FussyError(Exception):
    def __init__(self, *, detail):
        super().__init__(detail)


@pytest.mark.parametrize("failure", [FussyError(detail="x"), KeyboardInterrupt()])
def test_an_exception_comes_out_as_itself(failure):
    async def failing(spe):
        await pause(spe, 1)
        raise failure

    async def waiting(spe):
        with spe.phase("waiting"):
            await spe.read_mailbox()

    with pytest.raises(type(failure)) as caught:
        run_spes(make_chip(), waiting, failing)
    assert caught.value is failure


def test_an_overflow_lists_what_is_in_the_store():
    async def program(spe):
        spe.link(fill)
        spe.alloc("first", 20_000)
        spe.alloc("second", 20_000)

    held = r"program 4,096, kernel fill \d+, buffer 'first' 160,000, stack 4,096"
    with pytest.raises(
        ProgramError, match=f"spe0: local store overflow: buffer 'second' needs 160,000 .*{held}"
    ):
        run_spes(make_chip(), program)


def test_free_bytes_is_predicted_can_all_be_used_and_comes_back_zeroed():
    chip = make_chip()

    async def program(spe):
        spe.link(fill, total, fill)
        free = spe.free_bytes
        everything = spe.alloc("everything", free // 8)
        await spe.run(fill, everything, 1.0)
        spe.free(everything)
        return free, await spe.run(total, spe.alloc("again", free // 8)), spe.free_bytes

    assert run_spes(chip, program).result == [(free_bytes(chip.machine, [fill, total]), 0, 0)]


def test_an_overlay_saves_room_and_is_fetched_at_each_change():
    chip = make_chip()

    async def program(spe):
        spe.overlay([fill], [total])
        free, data = spe.free_bytes, spe.alloc("data", 16)
        await spe.run(fill, data, 1.0)
        await spe.run(fill, data, 2.0)
        result = await spe.run(total, data)
        await spe.run(fill, data, 3.0)
        return free, result

    run = run_spes(chip, program)
    assert run.result == [(min(free_bytes(chip.machine, [each]) for each in (fill, total)), 32)]
    assert run.traffic.dma_commands == 3
    assert run.units["spe0"].cycles["overlay_wait"] > 3 * 400


def test_an_spe_can_be_started_again_with_an_empty_store():
    async def program(spe, earlier):
        if earlier:
            with pytest.raises(ProgramError, match="freed"):
                await spe.load(earlier, 0)
        data = spe.alloc("data", 20_000)
        await spe.run(fill, data, 1.0)
        return data

    async def main(ppe):
        data = None
        for _ in range(2):
            await ppe.start({0: (program, data)})
            data = (await ppe.join(0))[0]

    check_cycle_totals(Chip().run(main))


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda spe, near, far: spe.run(total, far), "argument 1 of kernel total: buffer 'far' is in memory"),
        (lambda spe, near, far: spe.run(total, np.zeros(2)), "a Buffer is needed"),
        (lambda spe, near, far: spe.run(total), "a Buffer is needed"),
        (lambda spe, near, far: spe.run(print), "only a @kernel"),
        (lambda spe, near, far: spe.load(far, 0), "'far' is in memory, not in spe0"),
        (lambda spe, near, far: spe.load(near, 4), "no element 4"),
        (lambda spe, near, far: spe.load(near, -1), "no element -1"),
        (lambda spe, near, far: spe.store(near.view(np.uint8), 0, 256), "cannot hold 256"),
        (lambda spe, near, far: spe.free(near[:2]), "only a part"),
        (lambda spe, near, far: spe.alloc("x", (2, 2, 2)), "one or two whole numbers"),
        (lambda spe, near, far: spe.alloc("x", -1), "cannot have the shape"),
        (lambda spe, near, far: spe.alloc("x", 1, object), "holds integers, float32 or float64"),
        (lambda spe, near, far: spe.overlay([total]), "already linked"),
        (lambda spe, near, far: near[0], "unit.load"),
        (lambda spe, near, far: near[::2], "without steps"),
        (lambda spe, near, far: near.reshape(2, 2)[2], "no row 2"),
        (lambda spe, near, far: near.reshape(3, -1), "cannot be reshaped"),
        (lambda spe, near, far: near.view(np.uint8)[4:12].view(np.float64), "whole elements"),
    ],
)
def test_misuse_on_an_spe_is_refused(misuse, message):
    chip = make_chip()
    far = chip.memory.alloc("far", 4)

    async def program(spe):
        near = spe.alloc("near", 4)
        await spe.run(total, near)
        await misuse(spe, near, far)

    with pytest.raises(ProgramError, match=message):
        run_spes(chip, program)


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda chip, ppe: ppe.start({0: (nothing,)}), "started and not yet joined"),
        (lambda chip, ppe: ppe.start({8: (nothing,)}), "from 0 to 7"),
        (lambda chip, ppe: ppe.start({1: nothing}), "dictionary of the form"),
        (lambda chip, ppe: ppe.start({1: (print,)}), "async def"),
        (lambda chip, ppe: ppe.start({1: (nothing(None),)}), "not the result of calling it"),
        (lambda chip, ppe: ppe.write_mailbox(1, 0), "spe1 has not been started"),
        (lambda chip, ppe: ppe.join_thread(), "no spawned thread"),
        (lambda chip, ppe: ppe.spawn(nothing) or ppe.spawn(nothing), "two threads"),
        (lambda chip, ppe: chip.read(chip.memory.alloc("x", 1)), "during a run"),
        (lambda chip, ppe: chip.run(nothing), "runs once"),
    ],
)
def test_misuse_on_the_ppe_is_refused(misuse, message):
    chip = make_chip()

    async def main(ppe):
        await ppe.start({0: (nothing,)})
        await misuse(chip, ppe)

    with pytest.raises(ProgramError, match=message):
        chip.run(main)


def test_a_program_cannot_borrow_another_unit():
    chip = make_chip()
    data = chip.memory.alloc("data", 1)

    async def program(spe, ppe):
        await ppe.load(data, 0)

    async def main(ppe):
        await ppe.start({0: (program, ppe)})

    with pytest.raises(ProgramError, match="ppe0: only its own program"):
        chip.run(main)


def test_a_kernel_that_did_not_fit_does_not_run_at_the_second_attempt():
    async def program(spe):
        data = spe.alloc("data", spe.free_bytes // 8)
        with pytest.raises(ProgramError, match="overflow"):
            await spe.run(fill, data, 1.0)
        await spe.run(fill, data, 1.0)

    with pytest.raises(ProgramError, match="overflow: kernel fill"):
        run_spes(make_chip(), program)


def test_main_memory_has_a_size():
    with pytest.raises(InputError, match=r"'huge' needs 800,000,000 bytes .* 536,870,912"):
        make_chip().memory.alloc("huge", 100_000_000)


@pytest.mark.parametrize(
    "key",
    [
        np.s_[1],
        np.s_[-1],
        np.s_[1:3],
        np.s_[2:99],
        np.s_[3:1],
        np.s_[1:, 2:4],
        np.s_[np.int64(2), -2:],
        np.s_[:, :0],
    ],
)
def test_views_are_numpy_s(key):
    chip, values = make_chip(), np.arange(20.0).reshape(4, 5)
    view = filled(chip, "matrix", values)[key]
    assert np.array_equal(chip.read(view), values[key])
    assert (view.nbytes, view.contiguous) == (values[key].nbytes, values[key].flags.c_contiguous)


@pytest.mark.parametrize(
    ("shape", "key"),
    [
        (8, 1),
        (8, np.s_[::2]),
        (8, np.s_[:, :]),
        ((4, 5), np.s_[::2]),
        ((4, 5), np.s_[1, 2]),
        ((4, 5), np.s_[:, ::2]),
        ((4, 5), np.s_[:, :, :]),
        ((4, 5), 4),
    ],
)
def test_an_index_that_gives_no_view_is_refused(shape, key):
    with pytest.raises(ProgramError, match=r"has no (view|row)"):
        make_chip().memory.alloc("data", shape)[key]


def second_pass(size, between=None):
    """The cycles that the PPE loses in each cache when it reads `size` bytes again."""

    def misses(passes):
        chip = make_chip()
        data = chip.memory.alloc("data", size // 8)

        async def main(ppe):
            await ppe.run(total, data)
            if between:
                await ppe.start({0: (between, data)})
                await ppe.join()
            if passes == 2:
                await ppe.run(total, data)

        causes = chip.run(main).units["ppe0"].cycles
        return np.array([causes["l1_miss"], causes["l2_miss"]])

    return (misses(2) - misses(1)).tolist()


def test_the_caches_hold_what_fits():
    assert second_pass(32 << 10) == [0, 0]
    assert second_pass(512 << 10) == [4096 * 36, 0]
    assert second_pass(1 << 20)[1] == pytest.approx(8192 * (470 - 78) / 5, rel=0.02)


@pytest.mark.parametrize(("operation", "lines"), [("put", 2), ("get", 0)])
def test_a_put_takes_its_lines_from_the_caches(operation, lines):
    async def program(spe, data):
        await getattr(spe, operation)(spe.alloc("local", 32), data[16:48])
        await spe.wait(0)

    assert second_pass(4096, program)[0] == lines * 36


def test_scattered_loads_miss_one_at_a_time_and_load_the_bus():
    chip = make_chip()
    data, places = (
        chip.memory.alloc("data", 1 << 22),
        filled(chip, "places", np.arange(100, dtype=np.int32) * 40_016),
    )

    async def main(ppe):
        await ppe.run(gather_total, data, places)

    run = chip.run(main)
    # The first line of the places is one more such miss, and their other three overlap.
    assert run.units["ppe0"].cycles["l2_miss"] / 102 == pytest.approx(471 - 78, rel=0.02)
    assert run.traffic.memory_bytes_read == 104 * 128


@kernel
def reciprocals(values: Vector) -> None:
    for index in range(len(values)):
        values[index] = 1.0 / (values[index] + 1.0)


# A sum holds the float pipe and the memory pipe for 1 cycle in 10 each. A divide and an add hold the
# first for 82 cycles in 85.
@pytest.mark.parametrize(("body", "gain"), [(total, 2 / 1.02), (reciprocals, 2 / (1 + (82 / 85) ** 2))])
def test_two_threads_gain_as_far_as_they_leave_each_other_the_pipes(body, gain):
    async def work(ppe, data):
        for _ in range(200):
            await ppe.run(body, data)

    def cycles(threads):
        chip = make_chip()
        data = chip.memory.alloc("data", (2, 1024))

        async def main(ppe):
            if threads == 2:
                ppe.spawn(work, data[1])
            await work(ppe, data[0])

        run = chip.run(main)
        check_cycle_totals(run)
        return run.cycles

    assert 2 * cycles(1) / cycles(2) == pytest.approx(gain, rel=0.01)


def ring_of_streams(chip, rounds):
    rows = chip.memory.alloc("rows", (4, 512))

    async def program(spe):
        data = spe.alloc("data", 512)
        for _ in range(rounds):
            with spe.phase("round"):
                await spe.get(data, rows[spe.index])
                await spe.wait(0)
                await spe.run(fill, data[: 100 * (spe.index + 1)], 1.0)
                await spe.put(data, rows[spe.index])
                await spe.send_signal((spe.index + 1) % 4, 1 << spe.index, fence=True)
                await spe.read_signal()
                await spe.send_signal((spe.index - 1) % 4, 1, register=1)
                await spe.read_signal(1)
                await spe.wait(0)

    return run_spes(chip, *[program] * 4)


def test_neither_checking_nor_listening_changes_a_cycle():
    runs = [
        ring_of_streams(make_chip(**how), 20)
        for how in ({}, {"check_races": False}, {"listeners": [Listener()]})
    ]
    assert all((run.units, run.traffic) == (runs[0].units, runs[0].traffic) for run in runs)


def test_host_memory_does_not_grow_with_the_run_even_without_the_garbage_collector():
    def peak(rounds):
        chip = make_chip()
        tracemalloc.start()
        ring_of_streams(chip, rounds)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    gc.disable()
    try:
        peak(1)
        assert peak(400) - peak(20) < 20_000
    finally:
        gc.enable()


def test_main_memory_goes_with_the_chip_even_without_the_garbage_collector():
    gc.disable()
    try:
        chip = make_chip()
        data = weakref.ref(chip.memory.alloc("data", 16).allocation.data)
        ring_of_streams(chip, 2)
        del chip
        assert data() is None
    finally:
        gc.enable()
