"""A problem under construction. A reader fills it in, with doubles or with exact fractions."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from decimal import Context, Decimal
from fractions import Fraction

import numpy as np

from solvers.lp.formats.text import quoted
from solvers.lp.matrix import SparseMatrix
from solvers.lp.problem import Problem

Number = float | Fraction  # infinity is a float among fractions too

INFINITE_BOUND = 1e20
INFINITE_COEFFICIENT = 1e30
MAX_DIGITS = 1000

_REMEMBERED = 1 << 14
_DECIMAL = re.compile(r"[+-]?(\d+(?:\.\d*)?|\.\d+)([ed][+-]?\d+)?", re.ASCII | re.IGNORECASE)
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.ASCII | re.IGNORECASE)


class Fault(Exception):
    """Why the current line cannot be used. The reader adds the file, and the line unless one is given."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


def read_double(word: str) -> float:
    """The double nearest to a decimal, which may have a Fortran exponent or be infinite."""
    try:
        value = float(word)
    except ValueError:
        pass
    else:
        if (value > 0 or value < 0) and word.isascii() and "_" not in word:
            return value
    if not (decimal := _DECIMAL.fullmatch(word)):
        if re.fullmatch(r"[+-]?[\d.]*,[\d.,]+([eEdD][+-]?\d+)?", word):
            raise Fault(f"{quoted(word)} has a comma: write a decimal point, and no thousands separators")
        raise Fault(f"{quoted(word)} is not a number")
    value = float(word.lower().replace("d", "e"))
    if value == 0 and decimal[1].strip("0."):
        raise Fault(f"{quoted(word)} is too small for double precision")
    return value


def read_fraction(word: str) -> Number:
    """A decimal's exact value. The words allowed are those of `read_double`."""
    value = read_double(word)
    if math.isinf(value):
        return value
    if len(word) > MAX_DIGITS:
        raise Fault(f"{quoted(word)} has more than {MAX_DIGITS} digits")
    return Fraction(Decimal(word.lower().replace("d", "e"))) if value else Fraction(0)


def decimal(value: float) -> str:
    """The shortest word that reads back as this double. Infinity is 1e30, which every reader knows."""
    word = repr(float(value) + 0.0).removesuffix(".0")
    return word.replace("inf", "1e+30")


class _Sum(float):
    """A rounded sum that keeps all its digits for the next term."""

    digits: Decimal

    def __new__(cls, digits: Decimal) -> "_Sum":
        made = super().__new__(cls, digits)
        made.digits = digits
        return made

    def __neg__(self) -> "_Sum":
        return _Sum(self.digits.copy_negate())


def add(first: Number, second: Number) -> Number:
    """A sum of numbers from a file. Doubles are added as decimals, so that 0.1 + 0.2 - 0.3 is 0."""
    if not first or not second:
        return first or second or first + second
    if (isinstance(first, float) or isinstance(second, float)) and math.isfinite(first):
        return _Sum(Context(MAX_DIGITS).add(_digits(first), _digits(second)))
    return first + second


def _digits(number: Number) -> Decimal:
    return number.digits if isinstance(number, _Sum) else Decimal(repr(number))


def add_range(side: float, sign: int, word: str) -> float:
    """`side + sign * |word|`, rounded once. With enough digits, a range can then reach any double."""
    width = Decimal(word.lower().replace("d", "e")).copy_abs()
    return float(Context(MAX_DIGITS).fma(sign, width, Decimal(repr(side))))


def is_number(word: str) -> bool:
    """Whether the word is spelled as a number."""
    return bool(_DECIMAL.fullmatch(word) or _INFINITY.fullmatch(word))


@dataclass
class Model:
    """The parts of a `Problem` as lists. `rows` and `columns` map names to indices."""

    name: str
    read_number: Callable[[str], Number] = read_double
    maximise: bool = False
    offset: Number = 0
    rows: dict[str, int] = field(default_factory=dict)
    row_lower: list[Number] = field(default_factory=list)
    row_upper: list[Number] = field(default_factory=list)
    columns: dict[str, int] = field(default_factory=dict)
    cost: list[Number] = field(default_factory=list)
    lower: list[Number] = field(default_factory=list)
    upper: list[Number] = field(default_factory=list)
    entry_rows: list[int] = field(default_factory=list)
    entry_columns: list[int] = field(default_factory=list)
    entry_values: list[Number] = field(default_factory=list)
    notes: dict[str, dict[str, None]] = field(default_factory=dict)
    coefficients: dict[str, Number] = field(default_factory=dict)  # read lately: most files repeat a few

    def add_row(self, name: str, lower: Number, upper: Number) -> int:
        """Add an empty row and return its index."""
        index = self.rows[name] = len(self.rows)
        self.row_lower.append(lower)
        self.row_upper.append(upper)
        return index

    def add_column(self, name: str) -> int:
        """Add an empty, non-negative column and return its index."""
        index = self.columns[name] = len(self.columns)
        self.cost.append(0)
        self.lower.append(0)
        self.upper.append(math.inf)
        return index

    def add_entry(self, row: int, column: int, value: Number) -> None:
        """Set a matrix entry that has not been set before."""
        if value:
            self.entry_rows.append(row)
            self.entry_columns.append(column)
            self.entry_values.append(value)

    def add_entries(self, row: int, values: dict[int, Number]) -> None:
        """Fill an empty row, given a value for each of some columns."""
        if not all(values.values()):
            values = {column: value for column, value in values.items() if value}
        self.entry_rows += [row] * len(values)
        self.entry_columns += values
        self.entry_values += values.values()

    def coefficient(self, word: str) -> Number:
        """Read a number that must be finite."""
        if (value := self.coefficients.get(word)) is None:
            value = self.read_number(word)
            if abs(float(value)) >= INFINITE_COEFFICIENT:
                raise Fault(f"{quoted(word)} counts as infinite, which only a bound can be")
            if len(self.coefficients) >= _REMEMBERED:
                self.coefficients.clear()
            self.coefficients[word] = value
        return value

    def bound(self, word: str) -> Number:
        """Read a number that may stand for infinity."""
        value = self.read_number(word)
        size = abs(float(value))
        if INFINITE_BOUND < size < INFINITE_COEFFICIENT:  # the two limits are the usual ways to write it
            self.warn(f"bounds from {INFINITE_BOUND:g} up are taken as infinite", word)
        return value if size < INFINITE_BOUND else math.copysign(math.inf, value)

    def warn(self, message: str, subject: str) -> None:
        """Note a choice made in reading. The subjects of one message are gathered into one warning."""
        self.notes.setdefault(message, {})[subject] = None

    def to_problem(self) -> Problem:
        """The finished problem, in doubles."""
        columns = np.array(self.entry_columns, np.int64)
        order = np.argsort(columns, kind="stable")
        matrix = SparseMatrix(
            (len(self.rows), len(self.columns)),
            np.searchsorted(columns[order], np.arange(len(self.columns) + 1)),
            np.array(self.entry_rows, np.int32)[order],
            np.array(self.entry_values, np.float64)[order],
        )
        return Problem(
            name=self.name,
            row_names=tuple(self.rows),
            column_names=tuple(self.columns),
            matrix=matrix,
            cost=np.array(self.cost, np.float64),
            offset=float(self.offset),
            maximise=self.maximise,
            row_lower=np.array(self.row_lower, np.float64),
            row_upper=np.array(self.row_upper, np.float64),
            lower=np.array(self.lower, np.float64),
            upper=np.array(self.upper, np.float64),
            warnings=tuple(f"{message}: {some(subjects)}" for message, subjects in self.notes.items()),
        )


def some(subjects: Iterable[str]) -> str:
    """The first few subjects of a warning, and the count of the rest."""
    distinct = list(dict.fromkeys(subjects))
    rest = f" and {len(distinct) - 3} more" if len(distinct) > 3 else ""
    return ", ".join(map(quoted, distinct[:3])) + rest
