import inspect

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellsim.chip import RaceError
from cellsim.runtime.transfers import get_block
from tests.chip.harness import block_total, fill, fill_block, make_chip, make_list, pause, run_spes, total


def this_line():
    return inspect.currentframe().f_back.f_lineno


def test_the_report_names_unit_buffer_tag_and_both_lines_even_through_the_runtime():
    chip, lines = make_chip(), []
    source = chip.memory.alloc("source", 16)

    async def program(spe):
        tile = spe.alloc("tile", 16)
        lines.append(this_line() + 1)
        await get_block(spe, tile, source, 9)
        await pause(spe, 100)  # it has long landed, but nothing says so
        lines.append(this_line() + 1)
        await spe.run(total, tile)

    with pytest.raises(RaceError) as caught:
        run_spes(chip, program)
    assert str(caught.value) == (
        "race on buffer 'tile' of spe0, within bytes 0 to 127: "
        f"spe0 reads it by kernel total ({__file__}:{lines[1]}), "
        f"but spe0 writes it by get with tag 9 ({__file__}:{lines[0]}), "
        "and tag 9 has not been waited for since, and no fence orders the two"
    )


STEPS = {
    "get": lambda spe, near, far, table: spe.get(near, far, 1),
    "get-fenced": lambda spe, near, far, table: spe.get(near, far, 1, fence=True),
    "get-fenced-other-tag": lambda spe, near, far, table: spe.get(near, far, 2, fence=True),
    "get-other-tag": lambda spe, near, far, table: spe.get(near, far, 2),
    "put": lambda spe, near, far, table: spe.put(near, far, 1),
    "put-fenced": lambda spe, near, far, table: spe.put(near, far, 1, fence=True),
    "list": lambda spe, near, far, table: spe.get_list(near, far, table, 1),
    "edit-list": lambda spe, near, far, table: spe.store(table, (0, 1), 0),
    "empty-fence": lambda spe, near, far, table: spe.get(near[:0], far[:0], 1, fence=True),
    "empty-barrier": lambda spe, near, far, table: spe.get(near[:0], far[:0], 1, barrier=True),
    "barrier": lambda spe, near, far, table: spe.barrier(),
    "wait": lambda spe, near, far, table: spe.wait(1),
    "wait-any": lambda spe, near, far, table: spe.wait_any(1),
    "wait-other-tag": lambda spe, near, far, table: spe.wait(2),
    "poll": lambda spe, near, far, table: spe.poll(1),
    "read": lambda spe, near, far, table: spe.run(total, near),
    "read-nothing": lambda spe, near, far, table: spe.run(block_total, near.reshape(4, 4)[:, :0]),
    "write": lambda spe, near, far, table: spe.run(fill, near, 1.0),
    "load": lambda spe, near, far, table: spe.load(near, 15),
    "store": lambda spe, near, far, table: spe.store(near, 15, 1.0),
}


def run_steps(steps):
    chip = make_chip()
    far = chip.memory.alloc("far", 16)

    async def program(spe):
        near, table = spe.alloc("near", 16), await make_list(spe, [(128, 0)])
        for step in steps.split():
            if step == "free":
                spe.free(near)
            elif step.startswith("ignore"):
                spe.ignore_races(near[8:] if step == "ignore-half" else near)
            else:
                await STEPS[step](spe, near, far, table)

    return run_spes(chip, program)


@pytest.mark.parametrize(
    "steps",
    [
        *("get read", "get load", "get write", "get get", "get put", "put write", "put store", "put put"),
        *("get wait-other-tag read", "get poll read", "get get-fenced-other-tag", "get empty-fence put"),
        *("get empty-barrier get-other-tag", "get barrier read", "get wait get read", "put free"),
        *("list read", "list edit-list", "ignore-half get read", "put read write"),
    ],
)
def test_these_race(steps):
    with pytest.raises(RaceError):
        run_steps(steps)


@pytest.mark.parametrize(
    "steps",
    [
        *("get wait write", "get wait-any load", "put read load", "write put", "get put-fenced get-fenced"),
        *("get empty-barrier put", "get barrier get-other-tag", "put wait free", "list wait edit-list read"),
        *("ignore get get write", "ignore-half get load", "get ignore read", "get read-nothing"),
    ],
)
def test_these_do_not(steps):
    assert run_steps(steps).cycles > 0


@pytest.mark.parametrize("send", ["signal", "mailbox"])
@pytest.mark.parametrize("order", ["fence", "wait", "barrier", "none", "other tag", "put afterwards"])
def test_data_is_handed_over_by_a_word_that_is_ordered_after_it(send, order):
    chip, shared = make_chip(), {}

    async def receiver(spe):
        shared["inbox"] = spe.alloc("inbox", 16)
        await spe.send_signal(1, 0, register=1)
        await (spe.read_signal() if send == "signal" else spe.read_mailbox())
        await pause(spe, 20)
        return await spe.run(total, shared["inbox"])

    async def sender(spe):
        data = spe.alloc("data", 16)
        await spe.run(fill, data, 1.0)
        await spe.read_signal(1)
        if order != "put afterwards":
            await spe.put(data, shared["inbox"], tag=3)
        if order in ("wait", "barrier"):
            await (spe.wait(3) if order == "wait" else spe.barrier())
        tag = 4 if order in ("other tag", "barrier") else 3
        await getattr(spe, f"send_{send}")(0, 1, tag=tag, fence=order not in ("none", "wait", "barrier"))
        if order == "put afterwards":
            await spe.put(data, shared["inbox"], tag=3)

    if order in ("fence", "wait", "barrier"):
        assert run_spes(chip, receiver, sender).result[0] == 16
    else:
        with pytest.raises(RaceError, match=r"'inbox' of spe0.*spe1 writes it by put with tag 3"):
            run_spes(chip, receiver, sender)


def test_order_passes_along_a_chain_and_through_signals_in_or_mode():
    chip = make_chip()
    rows = chip.memory.alloc("rows", (2, 16))

    async def writer(spe):
        data = spe.alloc("data", 16)
        await spe.run(fill, data, 1.0)
        await spe.put(data, rows[spe.index])
        await spe.send_signal(2, 1 << spe.index, fence=True)

    async def relay(spe):
        await pause(spe, 50)
        assert await spe.read_signal() == 3
        await spe.write_mailbox(0)

    async def main(ppe):
        await ppe.start({0: (writer,), 1: (writer,), 2: (relay,)}, signal_mode="or")
        await ppe.read_mailbox(2)
        return await ppe.run(block_total, rows)

    assert chip.run(main).result == 32


@pytest.mark.parametrize("fault", ["no wait", "no join"])
def test_the_ppe_may_read_only_what_was_waited_for_and_joined(fault):
    chip = make_chip()
    result = chip.memory.alloc("result", 16)

    async def program(spe):
        await spe.put(spe.alloc("data", 16), result)
        if fault != "no wait":
            await spe.wait(0)

    async def main(ppe):
        await ppe.start({0: (program,)})
        if fault != "no join":
            await ppe.join()
        await ppe.load(result, 0)

    with pytest.raises(RaceError, match="ppe0 reads it by a load"):
        chip.run(main)


def test_the_two_ppe_threads_race_too():
    chip = make_chip()
    data = chip.memory.alloc("data", 16)

    async def writer(ppe):
        await ppe.store(data, 3, 1.0)

    async def main(ppe):
        ppe.spawn(writer)
        await ppe.run(total, data)

    with pytest.raises(RaceError, match="ppe1 writes it by a store"):
        chip.run(main)


@pytest.mark.parametrize("volatile", [True, False])
def test_spinning_on_a_flag_needs_a_volatile_buffer_and_then_orders_the_data(volatile):
    chip, shared = make_chip(), {}

    async def receiver(spe):
        shared.update(data=spe.alloc("data", 16), flag=spe.alloc("flag", 2, volatile=volatile))
        while not await spe.load(shared["flag"], 0):
            pass
        return await spe.run(total, shared["data"])

    async def sender(spe):
        ones = spe.alloc("ones", 16)
        await spe.run(fill, ones, 1.0)
        await pause(spe, 5)
        await spe.put(ones, shared["data"])
        await spe.put(ones[:2], shared["flag"], fence=True)

    if volatile:
        assert run_spes(chip, receiver, sender).result[0] == 16
    else:
        with pytest.raises(RaceError, match="'flag'"):
            run_spes(chip, receiver, sender)


@st.composite
def blocks(draw):
    """A view of a buffer of 6000 doubles, taken as a matrix of some width."""
    width = draw(st.sampled_from([4, 6, 1500, 3000]))
    rows, columns = (
        slice(*sorted(draw(st.lists(st.integers(0, extent), min_size=2, max_size=2, unique=True))))
        for extent in (6000 // width, width)
    )
    return draw(st.booleans()), width, rows, columns


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(st.lists(blocks(), min_size=1, max_size=4), st.lists(blocks(), min_size=1, max_size=2), st.booleans())
def test_strided_views_race_exactly_when_they_share_an_element_that_one_writes(first, second, crowded):
    chip = make_chip()
    whole = chip.memory.alloc("data", 6040)
    data, delay = whole[:6000], chip.memory.alloc("delay", 100_000)

    async def touch(ppe, views):
        for writes, width, rows, columns in views:
            view = data.reshape(-1, width)[rows, columns]
            await (ppe.run(fill_block, view, 1.0) if writes else ppe.run(block_total, view))

    async def later(ppe):
        await ppe.run(total, delay)
        await touch(ppe, second)

    async def main(ppe):
        ppe.spawn(later)
        await touch(ppe, first)
        for index in range(6000, 6040) if crowded else ():  # so many that the pages are split
            await ppe.store(whole, index, 1.0)

    def marks(views):
        touched = np.zeros(6000, int)
        for writes, width, rows, columns in views:
            touched.reshape(-1, width)[rows, columns] |= 3 if writes else 1
        return touched

    if (marks(first) * marks(second) > 1).any():
        with pytest.raises(RaceError):
            chip.run(main)
    else:
        chip.run(main)


@pytest.mark.parametrize(("offset", "races"), [(16, False), (32, True)])
def test_lists_of_two_spes_may_interleave(offset, races):
    chip = make_chip()
    matrix = chip.memory.alloc("matrix", (9, 4))

    async def program(spe):
        table = await make_list(spe, [(16, 32 * row + offset * spe.index) for row in range(8)])
        await spe.put_list(spe.alloc("data", 16), matrix, table)

    if races:
        with pytest.raises(RaceError, match="'matrix' of memory"):
            run_spes(chip, program, program)
    else:
        assert run_spes(chip, program, program).traffic.memory_bytes_written == 256


def test_an_early_access_is_remembered_while_the_history_outgrows_its_pool():
    chip = make_chip()
    far = chip.memory.alloc("far", 16)

    async def program(spe):
        near, many = spe.alloc("near", 16), spe.alloc("many", 3000)
        await spe.get(near, far)
        for index in range(len(many)):
            await spe.store(many, index, 1.0)
        await spe.load(near, 0)

    with pytest.raises(RaceError, match="'near'"):
        run_spes(chip, program)


def test_column_reads_are_forgotten_once_their_rows_have_been_rewritten_in_pieces():
    chip = make_chip()
    matrix, checker = chip.memory.alloc("matrix", (8, 3000)), chip._fabric.races

    async def sweep(ppe):
        for column in range(0, 2990, 7):
            await ppe.run(block_total, matrix[:, column : column + 10])
            for part in (matrix[:3, :1500], matrix[:3, 1500:], matrix[3:, :1500], matrix[3:, 1500:]):
                await ppe.run(fill_block, part, 1.0)

    async def main(ppe):
        ppe.spawn(sweep)

    chip.run(main)
    assert len(checker._pool) == 1024  # as it began


def test_gathers_of_ever_new_rows_do_not_lengthen_the_history():
    chip, random = make_chip(), np.random.default_rng(1)
    matrix, checker = chip.memory.alloc("matrix", (128, 2)), chip._fabric.races

    async def program(spe):
        near, table = spe.alloc("near", 24), await make_list(spe, [(16, 0)] * 12)
        for _ in range(600):
            rows = np.sort(random.choice(128, random.integers(2, 13), replace=False)).tolist()
            for place, row in enumerate(rows):
                await spe.store(table, (place, 1), 16 * row)
            await spe.get_list(near, matrix, table[: len(rows)])
            await spe.wait(0)

    run_spes(chip, program)
    assert len(checker._pool) == 1024  # as it began


def test_the_ppe_can_ignore_races_before_it_starts_any_program():
    chip = make_chip()
    shared = chip.memory.alloc("shared", 16)

    async def writer(spe):
        await spe.put(spe.alloc("local", 16), shared)

    async def main(ppe):
        ppe.ignore_races(shared)
        await ppe.start({0: (writer,), 1: (writer,)})

    assert chip.run(main).traffic.memory_bytes_written == 2 * shared.nbytes
