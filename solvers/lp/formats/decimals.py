"""The numbers of a file, as doubles that do not lose the decimals they were read from.

Nearly every decimal in a file is the shortest `repr` of its double, so the double alone says what was
written. Any other decimal becomes a `LongDecimal`. Use `add` and unary minus, which keep its digits.
"""

import math
import re
from decimal import MAX_PREC, Context, Decimal
from functools import lru_cache

from solvers.lp.formats.text import FormatError, check_limit, quoted

INFINITE_BOUND = 1e20
INFINITE_COEFFICIENT = 1e30
EXACT = Context(MAX_PREC)

_DECIMAL = re.compile(r"[+-]?(?:(\d+(?:\.\d*)?|\.\d+)([ed][+-]?\d+)?|inf|infinity)", re.ASCII | re.IGNORECASE)


class LongDecimal(float):
    """A double, with the decimal that it was rounded from."""

    __slots__ = ("digits",)
    digits: Decimal

    def __neg__(self) -> float:
        return rounded(self.digits.copy_negate())


def rounded(digits: Decimal) -> float:
    """The double nearest to a decimal."""
    value = float(digits)
    if Decimal(repr(value)) == digits:
        return value
    if not value:
        raise FormatError(f"the sum {digits:.3g} is too small for double precision")
    value = LongDecimal(value)
    value.digits = digits
    return value


def exact(value: float) -> Decimal:
    """The decimal that a number stands for."""
    return value.digits if isinstance(value, LongDecimal) else Decimal(repr(value))


def add(first: float, second: float) -> float:
    """The sum of two numbers as decimals, so that 0.1 + 0.2 - 0.3 is 0."""
    if first and second:
        return rounded(EXACT.add(exact(first), exact(second)))
    return first or second or 0.0


def is_number(word: str) -> bool:
    """Whether a word is spelled as a number."""
    return bool(_DECIMAL.fullmatch(word))


def read_number(word: str) -> float:
    """The value of a decimal, which may have a Fortran exponent or be infinite."""
    try:
        value = float(word)
    except ValueError:
        value = math.nan
    # A double of ordinary size holds any 15 digits. Python also reads "1_0", "nan" and other scripts' digits.
    if (
        abs(value) > 1e-300
        and word.isascii()
        and "_" not in word
        and (len(word) <= 15 or word == repr(value))
    ):
        return value
    if not (decimal := _DECIMAL.fullmatch(word)):
        if re.fullmatch(r"[+-]?[\d.]*,[\d.,]+([eEdD][+-]?\d+)?", word):
            raise FormatError(
                f"{quoted(word)} has a comma: write a decimal point, and no thousands separators"
            )
        raise FormatError(f"{quoted(word)} is not a number")
    standard = word.lower().replace("d", "e")
    value = float(standard)
    if not value and decimal[1].strip("0."):
        raise FormatError(f"{quoted(word)} is too small for double precision")
    if not value or math.isinf(value):
        return value
    check_limit("digits in a number", len(word))
    return rounded(Decimal(standard))


@lru_cache(1 << 14)  # most files repeat a few numbers
def read_coefficient(word: str) -> float:
    """The value of a decimal that must be finite."""
    value = read_number(word)
    if abs(value) >= INFINITE_COEFFICIENT:
        raise FormatError(f"{quoted(word)} counts as infinite, which only a bound can be")
    return value
