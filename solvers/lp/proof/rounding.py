"""Which rows and columns hold numbers that have been rounded to doubles, and so are not meant exactly.

In arrays, that is any number but a whole number or a short binary fraction. A file means its decimals, unless
it is plainly a printout of doubles: then its numbers of 16 digits or more count as rounded.
"""

from typing import NamedTuple

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from solvers.lp.matrix import Floats
from solvers.lp.rational import RationalProblem

Flags = NDArray[np.bool_]

ROUNDING = 2.0**-47
"""The relative error of a rounded number. It is that of a few dozen operations, since data are computed."""
_SHORT_BITS = 40
_FEWEST_PRINTED = 8
"""A file with fewer long numbers that are the digits of a double may have them by chance."""


class RoundedData(NamedTuple):
    rows: Flags
    """The rows with a rounded entry or bound, or with a column that has a rounded bound."""
    columns: Flags
    """The columns with a rounded entry or cost."""
    bounds: Flags
    """The variables with a rounded bound."""


def rounded_data(data: RationalProblem) -> RoundedData:
    problem = data.problem
    matrix = problem.matrix
    names = "matrix", "cost", "lower", "upper", "row_lower", "row_upper"
    fields = {name: np.nan_to_num(problem.numbers(name), posinf=0, neginf=0) for name in names}
    if problem.decimals is None:
        rounded = {name: _fills_a_double(doubles) for name, doubles in fields.items()}
    else:
        rounded = _printed_doubles(data, fields)

    owners = matrix.columns
    column_bounds = rounded["lower"] | rounded["upper"]
    rows = rounded["row_lower"] | rounded["row_upper"]
    bounds = np.concatenate([column_bounds, rows])
    rows[matrix.rows[rounded["matrix"] | column_bounds[owners]]] = True
    columns = rounded["cost"]
    columns[owners[rounded["matrix"]]] = True
    return RoundedData(rows, columns, bounds)


def _fills_a_double(doubles: Floats) -> Flags:
    is_short = np.ldexp(np.frexp(doubles)[0], _SHORT_BITS) % 1 == 0
    return np.asarray(~is_short & ~_is_whole(doubles))


def _is_whole(doubles: Floats) -> Flags:
    return np.asarray((doubles == np.rint(doubles)) & (np.abs(doubles) <= 2.0**53))


def _printed_doubles(data: RationalProblem, fields: dict[str, Floats]) -> dict[str, Flags]:
    """Flags for the long numbers of a file, if most of them are the printed digits of a double."""
    flags = {}
    printed: set[float] = set()
    others = set()
    for name, doubles in fields.items():
        distinct, places = np.unique(doubles, return_inverse=True)
        is_long = np.array([float(f"{value:.15g}") != value for value in distinct.tolist()], bool)[places]
        for place, decimal in data.exceptions.get(name, {}).items():
            is_long[place] = any(decimal == mpq(f"{doubles[place]:.{digits}g}") for digits in (16, 17, 19))
            if not is_long[place]:
                others.add(decimal)
        flags[name] = is_long & ~_is_whole(doubles)
        printed.update(np.abs(doubles[flags[name]]).tolist())
    is_printout = len(printed) >= max(_FEWEST_PRINTED, len(others))
    return {name: is_long & is_printout for name, is_long in flags.items()}
