import sys

import numpy as np
import pytest

from cellsim import ProgramError
from cellsim.chip import Chip
from cellsim.kernels import Matrix, Vector, kernel
from cellsim.runtime import Group


@kernel
def scale(x: Vector, factor: float) -> float:
    total = 0.0
    for j in range(len(x)):
        x[j] *= factor
        total += x[j]
    return total


@kernel
def scale_rows(a: Matrix, factor: float) -> float:
    total = 0.0
    for i in range(len(a)):
        total += scale(a[i], factor)
    return total


@pytest.mark.parametrize("call", [scale_rows, scale_rows.python], ids=["compiled", "python"])
@pytest.mark.parametrize("view", [np.s_[:], np.s_[1:, 1:3], np.s_[::-1], np.s_[::2, ::2], np.s_[:0]])
def test_a_kernel_works_in_place_on_any_view_of_an_array(call, view):
    values = np.arange(12.0).reshape(3, 4)
    expected = values.copy()
    expected[view] *= 3
    assert call(values[view], factor=3.0) == expected[view].sum()
    assert values.tolist() == expected.tolist()


def test_a_direct_call_has_the_bits_of_an_spe():
    values = np.random.default_rng(0).random(64, np.float32)
    chip = Chip()
    remote = chip.memory.alloc("remote", 64, np.float32)
    chip.write(remote, values)

    async def worker(spe):
        local = spe.alloc("local", 64, np.float32)
        await spe.get(local, remote)
        await spe.wait(0)
        return local, await spe.run(scale, local, 0.3)

    local, total = Group(chip, 1).run(worker).result[0]
    rounded_to_nearest = values * np.float32(0.3)
    assert scale(values, 0.3) == total
    assert values.tolist() == chip.read(local).tolist() != rounded_to_nearest.tolist()


def test_a_debugger_sees_the_lines_of_a_kernel_and_of_those_it_calls():
    seen = set()

    def trace(frame, event, argument):
        seen.add((frame.f_code.co_name, frame.f_locals.get("j")))
        return trace

    previous = sys.gettrace()
    sys.settrace(trace)
    try:
        scale_rows.python(np.ones((1, 2)), 2.0)
    finally:
        sys.settrace(previous)
    assert {("scale_rows", None), ("scale", 0), ("scale", 1)} <= seen


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.arange(3), 1.0), "x must be a 1-D buffer of float64, not a 1-D buffer of int64"),
        ((np.ones((2, 2, 2)), 1.0), "not a 3-D buffer"),
        ((np.ones(3, ">f8"), 1.0), "not a 1-D buffer of >f8"),
        (([1.0], 1.0), "takes NumPy arrays"),
        ((np.ones(3),), "missing a required argument"),
        ((np.frombuffer(bytes(8)), 1.0), "read-only"),
    ],
)
def test_wrong_arguments_are_refused(arguments, message):
    with pytest.raises(ProgramError, match=message):
        scale(*arguments)


def test_a_buffer_is_reached_only_through_a_unit():
    with pytest.raises(ProgramError, match=r"await unit.run\(scale"):
        scale(Chip().memory.alloc("x", 4), 1.0)
