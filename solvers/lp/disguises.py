"""The same problem in another order and other units, to show that a solver depends on neither."""

from dataclasses import replace
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np

from solvers.lp.matrix import Floats, Integers, SparseMatrix
from solvers.lp.problem import Decimals, Problem


def disguise(problem: Problem, seed: int, largest_exponent: int = 4) -> Problem:
    """Shuffle rows and columns and rescale each by up to 2 ** `largest_exponent` either way.

    Names stay with their rows and columns. Nothing is rounded, so the optimal objective is the same.
    """
    bits = np.random.PCG64(seed)  # its raw bits are the same in every version of NumPy

    def draw(size: int) -> tuple[Integers, Floats]:
        order = np.argsort(bits.random_raw(size), kind="stable")
        steps = (bits.random_raw(size) % np.uint64(2 * largest_exponent + 1)).astype(np.int32)
        return order, np.ldexp(1.0, steps - largest_exponent)

    rows, row_factors = draw(problem.shape[0])
    columns, column_factors = draw(problem.shape[1])
    matrix = problem.matrix
    positions = replace(matrix, values=np.arange(len(matrix.values), dtype=np.float64)).take_columns(columns)
    new_rows = np.argsort(rows).astype(np.int32)[positions.rows]

    # For each field, the old position of each new number and the factor by which it changes.
    changes: dict[str, tuple[Integers, Floats]] = {
        "matrix": (
            positions.values.astype(np.intp),
            row_factors[new_rows] * column_factors[positions.columns],
        ),
        "cost": (columns, column_factors),
        "lower": (columns, 1 / column_factors),
        "upper": (columns, 1 / column_factors),
        "row_lower": (rows, row_factors),
        "row_upper": (rows, row_factors),
    }
    fields: dict[str, Any] = {
        field: problem.numbers(field)[sources] * factors for field, (sources, factors) in changes.items()
    }
    fields["matrix"] = SparseMatrix(problem.shape, positions.starts, new_rows, fields["matrix"])
    return replace(
        problem,
        row_names=tuple(problem.row_names[i] for i in rows),
        column_names=tuple(problem.column_names[j] for j in columns),
        decimals=None if problem.decimals is None else _rescaled(problem, problem.decimals, changes),
        **fields,
    )


def _rescaled(problem: Problem, decimals: Decimals, changes: dict[str, tuple[Integers, Floats]]) -> Decimals:
    """The new decimals that are too long to be the shortest decimals of their doubles."""

    @cache
    def exception(double: float, factor: float, decimal: Fraction | None) -> Fraction | None:
        product = (decimal or Fraction(repr(double))) * Fraction(factor)
        return None if product == Fraction(repr(double * factor)) else product

    rescaled = {key: decimal for key, decimal in decimals.items() if key[0] not in changes}
    for field, (sources, factors) in changes.items():
        doubles = problem.numbers(field)[sources]
        for place in np.flatnonzero(np.isfinite(doubles)).tolist():
            decimal = decimals.get((field, sources.item(place)))
            if product := exception(doubles.item(place), factors.item(place), decimal):
                rescaled[field, place] = product
    return rescaled
