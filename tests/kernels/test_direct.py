"""Numerics that are written straight in LLVM's language behave as those that Numba compiles."""

import itertools
import math

import numpy as np
import pytest

from cellsim.errors import ProgramError
from cellsim.kernels import IntMatrix, Kernel, Vector, kernel
from cellsim.kernels.host import direct
from tests.kernels.harness import call


def corners(table: IntMatrix, x: Vector, a: int, b: int, step: int) -> tuple[int, float, bool]:
    row = table[1]
    row[0], row[1], row[2], row[3] = a // b, a % b, a << b, a >> b
    row[4], row[5], row[6] = abs(a) * b, int(x[0]), int(a < b) ^ ~a
    total = 0.0
    for j in range(0, len(x), step):
        total = max(total, math.sqrt(abs(x[j])) * a - total)
    while b > 0 and x[b & 3] != 0.0:
        b >>= 1
    return table[0, step], total, x[0] != x[0]


@pytest.fixture(scope="module")
def forms():
    made = []
    for long in (10**6, 0):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(direct, "LONG", long)
            made.append(kernel(corners))
            for unit in ("spu", "ppu"):
                outcome(made[-1], 1, 1, 1.0, unit=unit)
    return made


def outcome(form: Kernel, a, b, first, step=1, unit="spu"):
    table = np.zeros((2, 12), np.int32)[:, :8]
    result, cycles, meter = call(form, table, np.array([first, 2.5, 0.0, -7.0, 3.0]), a, b, step, unit=unit)
    return repr(result), cycles, table.tolist(), meter.causes(), meter.accesses()


@pytest.mark.parametrize("unit", ["spu", "ppu"])
def test_results_and_counts_agree_at_the_corners_of_the_arithmetic(forms, unit):
    integers = (-(2**31), -7, -1, 0, 3, 32, 2**31 - 1)
    for case in itertools.product(integers, integers, (-1.5, 1e30, math.nan), (1, 2)):
        assert outcome(forms[1], *case, unit) == outcome(forms[0], *case, unit), case


@pytest.mark.parametrize(
    ("step", "message"), [(0, "step of the range is zero"), (8, "column 8 is outside table")]
)
def test_a_failed_check_is_reported_alike(forms, step, message):
    for form in forms:
        with pytest.raises(ProgramError, match=message):
            outcome(form, 1, 1, 1.0, step)
