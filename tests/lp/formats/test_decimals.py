"""One reading gives a file's doubles and, through `Problem.decimals`, its exact numbers."""

from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellsim.errors import InputError
from solvers.lp import disguise, load, write_problem
from solvers.lp.formats.decimals import exact, read_number

LONG = "0.10000000000000001"  # its double is that of 0.1
TINY = Fraction(1, 10**25)


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "problem").write_text(content)
        return load(tmp_path / "problem")

    return read


@settings(derandomize=True, database=None, deadline=None, max_examples=500)
@given(st.integers(-(10**20), 10**20), st.integers(-323, 280))
def test_a_number_keeps_its_decimal_and_has_the_nearest_double(digits, exponent):
    word = f"{digits}e{exponent}"
    value = read_number(word)
    assert value == float(word)
    assert exact(value) == Fraction(word) == -Fraction(exact(-value))


def test_ordinary_numbers_need_no_exception(read):
    text = "min\n 0.1 x + 0.2 x + 0.30000000000000004 y + 1.5000000000000000000 z\nst\n x + 0.1 >= 0.3\nend"
    assert read(text).decimals == {}


def test_every_place_in_the_lp_format_keeps_its_decimal(read):
    problem = read(
        f"min\n x - {LONG} y - {LONG}\nst\n a: 0 x + {LONG} y >= -{LONG}\n b: x + 1e-25 x + y - 1e-25 <= 2\n"
        f"bounds\n -{LONG} <= x <= {LONG}\n y <= 1.00000000000000000001\nbin\n y\nend"
    )
    assert problem.matrix.values.tolist() == [1, 0.1, 1]
    assert problem.decimals == {
        **dict.fromkeys([("cost", 1), ("offset", 0), ("row_lower", 0), ("lower", 0)], -Fraction(LONG)),
        **dict.fromkeys([("matrix", 1), ("upper", 0)], Fraction(LONG)),
        ("matrix", 0): 1 + TINY,
        ("row_upper", 1): 2 + TINY,
    }


def test_every_place_in_mps_keeps_its_decimal(read):
    problem = read(
        f"ROWS\n N z\n L a\n E b\nCOLUMNS\n x a 0 b {LONG}\n x z {LONG}\nRHS\n r z {LONG} a 2\n r b {LONG}\n"
        f"RANGES\n r a 1D-25 b -{LONG}\nBOUNDS\n FX s x {LONG}\nENDATA"
    )
    places = [("matrix", 0), ("cost", 0), ("row_upper", 1), ("lower", 0), ("upper", 0)]
    assert problem.row_lower.tolist() == [2, 0]
    assert problem.decimals == {
        **dict.fromkeys(places, Fraction(LONG)),
        ("offset", 0): -Fraction(LONG),
        ("row_lower", 0): 2 - TINY,
    }


def test_long_decimals_that_share_a_double_do_not_cancel(read):
    assert read(f"min\n {LONG} x - 0.1 x\nend").cost.tolist() == [1e-17]
    assert read(f"min\nst\n a: 0.1 x >= 1\n a~upper: {LONG} x <= 2\nend").shape == (2, 1)


@pytest.mark.parametrize("terms", ["1e-400 x", "1.00000001e-320 x - 1e-320 x"])
def test_a_number_whose_double_would_be_zero_is_refused(read, terms):
    with pytest.raises(InputError, match=r":2: .* too small for double precision"):
        read(f"min\n {terms}\nend")


def test_a_disguise_rescales_a_decimal_with_its_double(read):
    disguised = disguise(read(f"min\n {LONG} x\nend"), seed=1)
    assert disguised.cost.tolist() == [0.1 / 16]
    assert disguised.decimals == {("cost", 0): Fraction(LONG) / 16}


def test_writing_says_when_it_rounds_a_decimal(read, tmp_path):
    [warning] = write_problem(read(f"min\n {LONG} x + 0.1 y\nend"), tmp_path / "out.lp")
    assert warning.endswith("are rounded: 1 of them")
