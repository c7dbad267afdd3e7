"""A problem's data as rational numbers."""

import math
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from gmpy2 import mpq

from solvers.lp.matrix import Floats
from solvers.lp.problem import Problem, crossed_bounds

Rational: TypeAlias = Any  # gmpy2's mpq, which has no type information
Bound: TypeAlias = Rational | None
"""None where there is no bound."""
SparseVector: TypeAlias = dict[int, Rational]


class _Rationals(dict[float, Bound]):
    """What each double stands for: its shortest decimal or its binary value. Most doubles recur."""

    def __init__(self, decimal: bool) -> None:
        super().__init__({math.inf: None, -math.inf: None})
        self._decimal = decimal

    def __missing__(self, double: float) -> Rational:
        self[double] = mpq(repr(double) if self._decimal else double)
        return self[double]


class RationalProblem:
    """A linear program in rational numbers.

    Minimise `cost @ x` with `[A -I] x = 0`. The variables are the columns, then the rows' activities.

    A problem from a file is taken at its decimals, and any other at the binary values of its doubles.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.height, self.width = problem.shape
        self._rationals = _Rationals(decimal=problem.decimals is not None)
        self.exceptions = _current_decimals(problem)
        self.offset = self._numbers("offset", np.array([problem.offset]))[0]
        self.cost = self._numbers("cost", problem.cost) + [mpq(0)] * self.height
        if problem.maximise:
            self.cost = [-cost for cost in self.cost]
        self.lower = self._numbers("lower", problem.lower) + self._numbers("row_lower", problem.row_lower)
        self.upper = self._numbers("upper", problem.upper) + self._numbers("row_upper", problem.row_upper)
        self._columns: dict[int, SparseVector] = {}

    def column(self, variable: int) -> SparseVector:
        """The nonzeros of a variable's column of `[A -I]`, by row. The caller must not change them."""
        if variable >= self.width:
            return {variable - self.width: mpq(-1)}
        if variable not in self._columns:
            matrix = self.problem.matrix
            start, stop = matrix.starts[variable : variable + 2].tolist()
            entries = self._numbers("matrix", matrix.values[start:stop], start)
            column = dict(zip(matrix.rows[start:stop].tolist(), entries, strict=True))
            self._columns[variable] = column if all(entries) else {i: a for i, a in column.items() if a}
        return self._columns[variable]

    def crossed_bounds(self) -> str | None:
        """Describe a row or column whose bounds cross, even if only in digits that a double lacks."""
        if crossing := crossed_bounds(self.problem):
            return crossing
        for field in ("lower", "upper", "row_lower", "row_upper"):
            for place in self.exceptions.get(field, ()):
                variable = place + self.width * field.startswith("row")
                if (span := distance(self.lower[variable], self.upper[variable])) < 0:
                    return f"{self.describe(variable)} has a lower bound {-span:.3g} above its upper bound"
        return None

    def describe(self, variable: int) -> str:
        """The variable as the user knows it, such as "row CARBON"."""
        if variable < self.width:
            return f"column {self.problem.column_names[variable]}"
        return f"row {self.problem.row_names[variable - self.width]}"

    def _numbers(self, field: str, doubles: Floats, first: int = 0) -> list[Any]:
        numbers = list(map(self._rationals.__getitem__, doubles.tolist()))
        if exceptions := self.exceptions.get(field):
            return [exceptions.get(place, number) for place, number in enumerate(numbers, first)]
        return numbers


def _current_decimals(problem: Problem) -> dict[str, SparseVector]:
    """The problem's `decimals` by field, without those whose double has been replaced since the reading."""
    exceptions: dict[str, SparseVector] = {}
    for (field, place), decimal in (problem.decimals or {}).items():
        doubles = problem.numbers(field)
        if place < len(doubles) and doubles[place] == float(decimal):
            exceptions.setdefault(field, {})[place] = mpq(decimal)
    return exceptions


def to_double(number: Rational) -> float:
    """The nearest double, except that a number which is not zero keeps its sign."""
    try:
        double = float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf
    if double or not number:
        return double
    return math.ulp(0) if number > 0 else -math.ulp(0)


def to_doubles(numbers: list[Rational]) -> Floats:
    return np.array([to_double(number) for number in numbers], np.float64)


def to_fraction(number: Rational) -> Fraction:
    return Fraction(int(number.numerator), int(number.denominator))


def distance(low: Bound, high: Bound) -> float:
    """`high - low` as a double with the exact sign. It is infinite if either is absent."""
    return math.inf if low is None or high is None else to_double(high - low)
