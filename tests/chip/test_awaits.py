import inspect
import sys
import warnings

import pytest

from cellsim import ProgramError
from cellsim.chip import Chip
from cellsim.runtime import Group


async def drops_a_get(spe, local, remote):
    spe.get(local, remote)  # here
    await spe.wait(0)


async def drops_its_last_call(spe, local, remote):
    await spe.get(local, remote)
    spe.wait(0)  # here


async def keeps_it_to_the_end(spe, local, remote):
    tag = {}.get("tag", 0)
    _ = spe.get(local, remote)  # here
    await spe.wait({}.get("other", tag))


async def computes_with_it(spe, local, remote):
    value = spe.load(local, 0)  # here
    await spe.wait(0)
    return value + 1


async def stores_it(spe, local, remote):
    value = spe.load(local, 1)  # here
    await spe.store(local, 0, value)


async def would_loop_for_ever(spe, local, remote):
    while spe.mailbox_count() != 1:  # here
        pass


async def drops_a_helper(spe, local, remote):
    drops_a_get(spe, local, remote)  # here


async def returns_it(spe, local, remote):
    return 1, spe.load(local, 2)  # here


async def hides_the_error(spe, local, remote):
    try:
        spe.put(local, remote)  # here
        await spe.wait(0)
    except Exception:
        pass


@pytest.mark.parametrize(
    "program",
    [
        drops_a_get,
        drops_its_last_call,
        keeps_it_to_the_end,
        computes_with_it,
        stores_it,
        would_loop_for_ever,
        drops_a_helper,
        returns_it,
        hides_the_error,
    ],
)
@pytest.mark.parametrize("filter_", ["ignore", "error"])
def test_a_forgotten_await_is_an_error_that_names_its_line(program, filter_):
    lines, first = inspect.getsourcelines(program)
    line = first + next(number for number, text in enumerate(lines) if "# here" in text)
    chip = Chip()
    remote = chip.memory.alloc("remote", 16)
    local = []

    async def main(ppe):
        async def prepare(spe):
            local.append(spe.alloc("local", 16))
            return await program(spe, local[0], remote)

        await ppe.start({0: (prepare,)})

    warnings.simplefilter(filter_)
    before = sys.gettrace(), warnings.showwarning, list(warnings.filters)
    with pytest.raises(ProgramError, match=rf"without `await` \(.*test_awaits.py:{line}\)"):
        chip.run(main)
    assert (sys.gettrace(), warnings.showwarning, warnings.filters) == before


def test_a_result_that_is_never_used_is_found_after_the_program_has_ended():
    async def worker(spe):
        _ = spe.read_decrementer()

    with pytest.raises(ProgramError, match=rf"read_decrementer.*:{worker.__code__.co_firstlineno + 1}\)"):
        Group(Chip(), 2).run(worker)


def test_a_coroutine_may_be_awaited_later_and_other_warnings_pass():
    async def main(ppe):
        later = ppe.join()
        warnings.warn("my own", stacklevel=1)
        return await later

    with pytest.warns(UserWarning, match="my own"):
        assert Chip().run(main).result == {}


@pytest.mark.parametrize("waits", [False, True])
def test_a_program_that_ends_with_dma_outstanding_is_warned_of(waits, recwarn):
    chip = Chip()
    remote = chip.memory.alloc("remote", 16)

    async def worker(spe):
        local = spe.alloc("local", 16)
        await spe.store(local, 0, 7.0)
        await spe.put(local, remote, tag=5)
        if waits:
            await spe.wait(5)

    Group(chip, 1).run(worker)
    message = "spe0 ends with DMA outstanding; it should wait for tag 5 of spe0's MFC"
    expected = [] if waits else [(message, __file__, worker.__code__.co_firstlineno)]
    assert [(str(each.message), each.filename, each.lineno) for each in recwarn] == expected
    assert chip.read(remote)[0] == 7.0
