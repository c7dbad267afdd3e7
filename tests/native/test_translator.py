"""Compiled code computes what Python computes, and what it cannot do is refused."""

from enum import IntEnum
from itertools import product

import numpy as np
import pytest

from cellsim.errors import ProgramError
from cellsim.native.functions import (
    address_of,
    array_at,
    bit_length,
    compiled,
    entry_point,
    inner,
    layout,
)
from tests.kernels.harness import module_from

NUMBERS = (-(1 << 30), -7, -2, -1, 0, 1, 2, 3, 7, 1 << 30)
PRIMES = (2, 3, 5, 7)
SQUARES = np.array([[0, 1], [4, -9]], np.int16)
PART = layout("number", small=(np.int8, 2), unsigned=(np.uint32, (2, 3)))
WHOLE = layout("total", parts=(PART, 2))


class Colour(IntEnum):
    RED = 3


@compiled
def arithmetic(operation, a, b):
    quotient, remainder = divmod(a, b or 1)
    results = (
        a + b - -a * b,
        a // (b or 1),
        a % (b or 1),
        quotient - remainder,
        a >> (b & 31) ^ ~a << (b & 7) | b,
        abs(a) + min(a, b, 1) - max(a, b),
        bit_length(abs(a)) + Colour.RED + PRIMES[a & 3] + int(SQUARES[a & 1, b & 1]),
        (a and b) + 2 * (a or b) + 4 * (not a) + 8 * bool(b),
        -2 <= a < b != 3,
        a if a > b else b * 2,
    )
    return results[operation]


@inner
def ordered(pair):
    first, second = pair
    return pair if first < second else (second, first)


@compiled
def loops(operation, a, b):
    low, high = ordered((a % 19, b % 19))
    total = 0
    for count in range(high, low - operation, -1 - operation % 3):
        if count == 5:
            continue
        for weight in 1, 3:
            total = 3 * total % 1009 + weight * count
        count = 0  # This does not disturb the loop.
    while True:
        total += operation
        if total % 4 == 0 or operation % 2 == 0:
            break
    return total


@compiled
def fill(address, value):
    whole = array_at(address, 1, WHOLE)[0]
    part = whole.parts[0]
    part.small[1] = part.unsigned[1, 2] = value
    part.number += 1
    whole.parts[1] = part
    return whole.parts[1].small[1] + whole.parts[1].unsigned[1][2]


@pytest.mark.parametrize("function", [arithmetic, loops])
def test_machine_code_gives_what_python_gives(function):
    cases = list(product(range(10), NUMBERS, NUMBERS))
    assert [entry_point(function)(*case) for case in cases] == [function(*case) for case in cases]


def test_a_field_keeps_its_width_and_sign_and_a_record_is_copied_whole():
    whole = np.zeros(1, WHOLE)
    assert entry_point(fill)(address_of(whole), -2) == -2 + (2**32 - 2)
    assert whole["parts"]["number"].tolist() == [[1, 1]]
    assert whole["parts"]["small"].tolist() == [[[0, -2], [0, -2]]]
    assert np.count_nonzero(whole["parts"]["unsigned"]) == 2


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("raise ValueError", "`raise ValueError`"),
        ("n = np.arange(n)", "a call of np.arange"),
        ("n = n * 0.5", "a float in place of an integer"),
        ("n = n / 2", "the operator Div"),
        ("n = (n, n)", "two types"),
        ("n = array_at(n, 2, np.int64)[-1]", "a negative subscript"),
        ("n = array_at(n, 2, np.float64)[0]", "float64"),
        ("n = refused(n)", "recursion"),
        ("n = min(n, 1, key=abs)", "a keyword argument"),
        ("n = missing", "the unknown name missing"),
    ],
)
def test_what_is_outside_the_subset_is_refused_with_its_line(tmp_path, statement, cause):
    heading = "import numpy as np\nfrom cellsim.native.functions import array_at, compiled\n"
    path = tmp_path / "example.py"
    module = module_from(path, f"{heading}@compiled\ndef refused(n):\n    {statement}\n    return n\n")
    line = path.read_text().splitlines().index(f"    {statement}") + 1
    with pytest.raises(ProgramError, match=f"example.py:{line}: refused cannot be compiled: .*{cause}"):
        entry_point(module.refused)
