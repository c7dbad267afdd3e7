"""Find the units, all powers of two, in which a problem's numbers are near 1.

The work is done on exponents: an entry is scaled by 2 ** (its row's shift + its column's shift). Every step
uses only arithmetic that is the same on every host. The scaled problem is the same whichever units the user
chose, unless no scaling can balance it: then those units tell which entries are negligible.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solvers.lp.matrix import Floats, Integers, SparseMatrix

Bounds = tuple[Floats, Floats]

BORDER_WEIGHT = 1 / 16  # of a cost or right-hand side in the least-squares fit, against a matrix entry
FIT_TOLERANCE = 1e-6  # on the mean exponent of each row and column
FIT_STEPS = 1000
ROUNDING_POINT = 0.4871  # not one half, on which matrices of small integers would often land exactly
SMALL_VALUE_MARGIN = 6  # nine in ten bounds, and costs, end up at least 2 ** -this
# A tolerance of 1e-9 in a unit over 2 ** LARGE_UNIT would excuse more than 1e-7 in the user's terms. So huge
# values stay as large as 2 ** LARGE_VALUE, where that tolerance is still far above their rounding errors.
LARGE_UNIT = 7
LARGE_VALUE = 10
DISTORTION = 10  # a fit that leaves an entry 2 ** this from 1 is repeated without the negligible ones
NEGLIGIBLE = 33  # an entry under 2 ** -this of the largest in its row, and in its column, is not fitted
# The smallest bound or cost is raised towards 2 ** -SMALLEST_VALUE, by at most 2 ** MOST_RAISE.
SMALLEST_VALUE = 24
MOST_RAISE = 14
LARGEST_SHIFT = 300  # keeps a product of three factors within the range of a double


@dataclass(frozen=True, eq=False)
class Units:
    """What counts as 1 in each row's activity, in each column's value, and in the objective."""

    rows: Floats
    columns: Floats
    objective: float

    @property
    def variables(self) -> Floats:
        """The units of the columns, and then those of the rows."""
        return np.concatenate([self.columns, self.rows])


def natural_units(matrix: SparseMatrix, cost: Floats, row_bounds: Bounds, column_bounds: Bounds) -> Units:
    """Balance the matrix, equilibrate it, then bring typical bounds and costs to 1."""
    sides = _smaller_bound(row_bounds)
    row_shifts, column_shifts = _balance(matrix, cost, sides)
    if _is_distorted(matrix, cost, sides, row_shifts, column_shifts):
        significant = _without_negligible(matrix), _without_outliers(cost), _without_outliers(sides)
        row_shifts, column_shifts = _balance(*significant)
    _equilibrate(matrix, row_shifts, column_shifts)

    # Raising all rows and lowering all columns leaves the matrix alone and resizes the solution.
    sizes = [_typical(sides, row_shifts)]
    sizes.append(_typical(_smaller_bound(column_bounds), -column_shifts))
    solution_size = min((size for size in sizes if size is not None), default=0)
    typical_unit = int(np.median(solution_size - row_shifts)) if len(row_shifts) else solution_size
    solution_size -= min(max(typical_unit - LARGE_UNIT, 0), LARGE_VALUE)
    row_shifts -= solution_size
    column_shifts += solution_size
    objective_size = _typical(cost, column_shifts) or 0
    return Units(_power(-row_shifts), _power(column_shifts), float(_power(np.array(objective_size))))


def _is_distorted(
    matrix: SparseMatrix, cost: Floats, sides: Floats, row_shifts: Integers, column_shifts: Integers
) -> bool:
    """Whether the fit leaves some number far from 1, and so has distorted the others for its sake."""
    exponents = [(_exponent(cost) + column_shifts)[cost != 0], (_exponent(sides) + row_shifts)[sides != 0]]
    if any(np.ptp(border) > NEGLIGIBLE for border in exponents if len(border)):
        return True
    return any(
        np.abs(_exponent(values) + row_shifts[rows] + column_shifts[columns]).max(initial=0) >= DISTORTION
        for rows, columns, values in matrix.blocks()
    )


def _without_negligible(matrix: SparseMatrix) -> SparseMatrix:
    """The matrix without the entries that are negligible in the user's own units."""
    row_sizes, column_sizes = np.zeros(matrix.shape[0]), np.zeros(matrix.shape[1])
    for rows, columns, values in matrix.blocks():
        np.maximum.at(row_sizes, rows, np.abs(values))
        np.maximum.at(column_sizes, columns, np.abs(values))
    kept = [
        np.abs(values) >= np.ldexp(np.minimum(row_sizes[rows], column_sizes[columns]), -NEGLIGIBLE)
        for rows, columns, values in matrix.blocks()
    ]
    if all(block.all() for block in kept):
        return matrix
    places = np.flatnonzero(np.concatenate(kept))
    starts = np.searchsorted(places, matrix.starts)
    return SparseMatrix(matrix.shape, starts, matrix.rows[places], matrix.values[places])


def _without_outliers(values: Floats) -> Floats:
    """The costs or the right-hand sides, with zero for those that are tiny or huge beside the median."""
    exponents = _exponent(values)
    median = np.median(exponents[values != 0]) if values.any() else 0
    return np.where(np.abs(exponents - median) <= NEGLIGIBLE, values, 0.0)


def _balance(matrix: SparseMatrix, cost: Floats, sides: Floats) -> tuple[Integers, Integers]:
    """The shifts that minimise the sum of the squared logarithms of the entries (Curtis and Reid's scaling).

    This is where passes of geometric-mean scaling would end if repeated for ever. The costs and right-hand
    sides join in as a light last row and column, which ties independent parts of the matrix together.
    """
    height, width = matrix.shape
    first_column = height + 1  # the unknowns are the rows, the objective, the columns, the right-hand side
    count = first_column + width + 1
    priced = np.flatnonzero(cost)
    bounded = np.flatnonzero(sides)
    border_rows = np.concatenate([np.full(len(priced), height), bounded])
    border_columns = first_column + np.concatenate([priced, np.full(len(bounded), width)])
    border_values = np.concatenate([cost[priced], sides[bounded]])

    def sums(term: Callable[[Integers, Integers, Floats], Floats]) -> Floats:
        """Add up a term of each entry, for its row and for its column."""
        total = np.zeros(count)
        border = BORDER_WEIGHT * term(border_rows, border_columns, border_values)
        np.add.at(total, border_rows, border)
        np.add.at(total, border_columns, border)
        for rows, columns, values in matrix.blocks():
            columns += first_column
            terms = term(rows, columns, values)
            np.add.at(total, rows, terms)
            np.add.at(total, columns, terms)
        return total

    shifts = _conjugate_gradients(
        times=lambda trial: sums(lambda rows, columns, _: trial[rows] + trial[columns]),
        diagonal=np.maximum(sums(lambda _, __, values: np.ones(len(values))), BORDER_WEIGHT),
        target=-sums(lambda _, __, values: _logarithm(values)),
    )
    # The fit fixes only sums of a row's and a column's shift. Pin the objective's at 0 before rounding.
    row_shifts = shifts[:height] - shifts[height]
    column_shifts = shifts[first_column:-1] + shifts[height]
    return (
        np.floor(row_shifts + ROUNDING_POINT).astype(np.int64),
        np.ceil(column_shifts - ROUNDING_POINT).astype(np.int64),
    )


def _conjugate_gradients(times: Callable[[Floats], Floats], diagonal: Floats, target: Floats) -> Floats:
    """Solve a consistent positive semidefinite system, preconditioned by its diagonal."""
    solution = np.zeros_like(target)
    direction = np.zeros_like(target)
    residual = target.copy()
    previous = 1.0
    for _ in range(FIT_STEPS):
        correction = residual / diagonal
        if np.abs(correction).max() < FIT_TOLERANCE:
            break
        progress = float(np.sum(residual * correction))
        direction = correction + progress / previous * direction
        image = times(direction)
        step = progress / float(np.sum(direction * image))
        solution += step * direction
        residual -= step * image
        previous = progress
    return solution


def _equilibrate(matrix: SparseMatrix, row_shifts: Integers, column_shifts: Integers) -> None:
    """Change the shifts so that the largest entry of each row, then of each column, is from 1 to 2."""
    empty = np.iinfo(np.int64).min
    for shifts in (row_shifts, column_shifts):
        largest = np.full(len(shifts), empty)
        for rows, columns, values in matrix.blocks():
            exponents = _exponent(values) + row_shifts[rows] + column_shifts[columns]
            np.maximum.at(largest, rows if shifts is row_shifts else columns, exponents)
        shifts -= np.where(largest == empty, 0, largest)


def _typical(values: Floats, shifts: Integers) -> int | None:
    """The median exponent of the shifted nonzeros, or less where many are far smaller than that.

    A huge bound or penalty usually plays no part in the answer, but a value below a tolerance is lost.
    """
    exponents = np.sort((_exponent(values) + shifts)[values != 0])
    if not len(exponents):
        return None
    typical = min(exponents[(len(exponents) - 1) // 2], exponents[len(exponents) // 10] + SMALL_VALUE_MARGIN)
    within_reach = exponents[exponents >= typical - SMALLEST_VALUE - MOST_RAISE]
    return int(min(typical, within_reach[0] + SMALLEST_VALUE))


def _smaller_bound(bounds: Bounds) -> Floats:
    """The size of the smaller nonzero finite bound of each pair, or 0."""
    smaller = np.minimum(*(np.where(bound == 0, np.inf, np.abs(bound)) for bound in bounds))
    return np.where(np.isfinite(smaller), smaller, 0.0)


def _exponent(values: Floats) -> Integers:
    exponents: Integers = np.frexp(values)[1]
    return exponents - 1


def _logarithm(values: Floats) -> Floats:
    """log2 of the sizes, by straight lines between powers of two: hosts round the true one differently."""
    fractions, exponents = np.frexp(values)
    logarithms: Floats = exponents + 2 * np.abs(fractions) - 2
    return logarithms


def _power(shifts: Integers) -> Floats:
    powers: Floats = np.ldexp(1.0, np.clip(shifts, -LARGEST_SHIFT, LARGEST_SHIFT).astype(np.int32))
    return powers
