"""Which numbers have been rounded to doubles, and so are not meant exactly.

In arrays, that is any number but a whole number or a short binary fraction. A file means its decimals, unless
it is plainly a printout of doubles: then its numbers of 16 digits or more count as rounded.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from solvers.lp.matrix import Floats, SparseMatrix
from solvers.lp.problem import Problem
from solvers.lp.rational import RationalProblem

Flags = NDArray[np.bool_]

ROUNDING = 2.0**-47
"""The relative error of a rounded number. It is that of a few dozen operations, since data are computed."""
_SHORT_BITS = 40
_FEWEST_REMAINING_BITS = 16
_FEWEST_PRINTED = 8
"""A file with fewer long numbers that are the digits of a double may have them by chance."""


class RoundedData(NamedTuple):
    """The parts of a problem that hold rounded numbers."""

    rows: Flags
    """The rows with a rounded entry or bound, or with a column that has a rounded bound."""
    columns: Flags
    """The columns with a rounded entry."""
    costs: Flags
    bounds: Floats
    """For each variable the size of its larger rounded bound, or 0."""
    entry_sizes: SparseMatrix
    """The sizes to which the entries' errors are relative. That of a remainder of 1 is 1."""


def rounded_data(data: RationalProblem) -> RoundedData:
    problem = data.problem
    matrix = problem.matrix
    names = "matrix", "cost", "lower", "upper", "row_lower", "row_upper"
    fields = {name: np.nan_to_num(problem.numbers(name), posinf=0, neginf=0) for name in names}
    if problem.decimals is None:
        rounded = {name: _fills_a_double(each) | _is_remainder_of_one(each) for name, each in fields.items()}
    else:
        rounded = _printed_doubles(data, fields)
    sizes = {name: np.abs(fields[name]) * rounded[name] for name in names}
    column_bounds = np.maximum(sizes["lower"], sizes["upper"])
    row_bounds = np.maximum(sizes["row_lower"], sizes["row_upper"])

    owners = matrix.columns
    rows = row_bounds > 0
    rows[matrix.rows[rounded["matrix"] | (column_bounds > 0)[owners]]] = True
    columns = np.zeros(data.width, bool)
    columns[owners[rounded["matrix"]]] = True
    remainders = rounded["matrix"] & _is_remainder_of_one(matrix.values)
    entry_sizes = replace(matrix, values=np.where(remainders, 1.0, np.abs(matrix.values)))
    return RoundedData(rows, columns, rounded["cost"], np.r_[column_bounds, row_bounds], entry_sizes)


def uncrossed(data: RationalProblem) -> tuple[Problem, float]:
    """The problem with the bounds exchanged that cross only by rounding, and the most by which they cross."""
    lower, upper = data.problem.bounds
    if not (lower > upper).any():
        return data.problem, 0.0
    gaps = lower - upper
    excused = (gaps > 0) & (gaps <= ROUNDING * rounded_data(data).bounds)
    lower[excused], upper[excused] = upper[excused], lower[excused]
    width = data.width
    problem = replace(
        data.problem,
        lower=lower[:width],
        upper=upper[:width],
        row_lower=lower[width:],
        row_upper=upper[width:],
    )
    return problem, float(gaps[excused].max(initial=0))


def _fills_a_double(doubles: Floats) -> Flags:
    return np.asarray(~_fits(doubles, _SHORT_BITS) & ~_is_whole(doubles))


def _is_remainder_of_one(doubles: Floats) -> Flags:
    """Whether a small number ends where a double near 1 does, as on the diagonal of a Markov chain's P - I.

    Such a number has the rounding error of that double, which is large beside itself.
    """
    small = np.where(np.abs(doubles) < 1, doubles, 0.0)
    ends_there = (np.ldexp(small, 53) % 1 == 0) & (np.ldexp(small, _SHORT_BITS) % 1 != 0)
    return np.asarray(ends_there & ~_fits(small, _FEWEST_REMAINING_BITS))


def _fits(doubles: Floats, bits: int) -> Flags:
    """Whether each number has at most so many significant bits."""
    return np.asarray(np.ldexp(np.frexp(doubles)[0], bits) % 1 == 0)


def _is_whole(doubles: Floats) -> Flags:
    return np.asarray((doubles == np.rint(doubles)) & (np.abs(doubles) <= 2.0**53))


def _needs_more_digits(doubles: Floats, digits: int) -> Flags:
    distinct, places = np.unique(doubles, return_inverse=True)
    return np.array([float(f"{value:.{digits}g}") != value for value in distinct.tolist()], bool)[places]


def _printed_doubles(data: RationalProblem, fields: dict[str, Floats]) -> dict[str, Flags]:
    """Flags for the numbers of 16 digits or more that are the digits of a double, if the file is a printout.

    It is one if they are most of its numbers of over 12 digits. Exact sums of numbers of 15 digits, for
    instance, often look like the digits of a double, but they are outnumbered by their terms.
    """
    flags = {}
    printed: set[float] = set()
    others: set[float] = set()
    for name, doubles in fields.items():
        is_printed = _needs_more_digits(doubles, 15)
        is_long = _needs_more_digits(doubles, 12)
        for place, decimal in data.exceptions.get(name, {}).items():
            is_printed[place] = any(decimal == mpq(f"{doubles[place]:.{digits}g}") for digits in (16, 17, 19))
            is_long[place] = True
        flags[name] = is_printed & ~_is_whole(doubles)
        printed.update(np.abs(doubles[flags[name]]).tolist())
        others.update(np.abs(doubles[is_long & ~is_printed]).tolist())
    is_printout = len(printed) >= max(_FEWEST_PRINTED, len(others))
    return {name: is_printed & is_printout for name, is_printed in flags.items()}
