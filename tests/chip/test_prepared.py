"""What a unit keeps to save the host's time never outlives its buffers, and changes no cycle."""

import asyncio

import numpy as np
import pytest

from cellsim.errors import ProgramError
from cellsim.kernels import Vector, kernel
from cellsim.runtime.views import Views
from tests.chip.harness import make_chip, run_spes


@kernel
def add_three(total: Vector, a: Vector, b: Vector, c: Vector) -> None:
    total[0] = a[0] + b[0] + c[0]


@pytest.mark.parametrize("operation", ["run", "spin", "getllar"])
def test_a_repeated_operation_is_refused_once_its_buffer_is_freed(operation):
    chip = make_chip()
    line = chip.memory.alloc("line", 16, volatile=True)

    async def program(spe):
        local = spe.alloc("local", 16, volatile=operation == "spin")
        arguments = {"run": (add_three, *[local] * 4), "spin": (local,), "getllar": (local, line)}[operation]
        for _ in range(4):
            await getattr(spe, operation)(*arguments)
        spe.free(local)
        await getattr(spe, operation)(*arguments)

    with pytest.raises(ProgramError, match="'local' has been freed"):
        run_spes(chip, program)


@pytest.mark.parametrize("delay", [0, 40])
def test_getllar_when_lost_is_a_wait_and_then_a_getllar(delay):
    def run(is_fused):
        chip = make_chip()
        line = chip.memory.alloc("line", 32, np.int32, volatile=True)

        async def reader(spe):
            local = spe.alloc("local", 32, np.int32)
            await spe.getllar(local, line)
            await spe.send_signal(1, 1)
            for _ in range(10 * delay):
                await spe.load(local, 0)
            if not is_fused:
                await spe.wait_reservation_lost()
            await spe.getllar(local, line, when_lost=is_fused)
            await spe.wait(0)
            return await spe.load(local, 0)

        async def writer(spe):
            local = spe.alloc("local", 32, np.int32)
            await spe.store(local, 0, 7)
            await spe.read_signal()
            await spe.putlluc(local, line)

        run = run_spes(chip, reader, writer)
        return run.result[0], run.units

    assert run(True) == run(False)
    assert run(True)[0] == 7


def test_a_program_cannot_await_what_is_not_the_chips():
    async def program(spe):
        await asyncio.sleep(0)

    with pytest.raises(ProgramError, match="spe0 can await only the chip's operations"):
        run_spes(make_chip(), program)


def test_kept_views_are_reused_and_few():
    buffer = make_chip().memory.alloc("vector", 5000)
    views = Views()
    assert views[buffer, 2, 6] is views[buffer, 2, 6]
    assert [views[buffer, n, n + 4].address for n in range(4000)] == [buffer[n:].address for n in range(4000)]
    assert len(views) < 2000
