"""The same problem in another order and other units, to show that a solver depends on neither."""

from dataclasses import replace

import numpy as np

from solvers.lp.matrix import Floats, Integers, SparseMatrix
from solvers.lp.problem import Problem


def disguise(problem: Problem, seed: int, largest_exponent: int = 4) -> Problem:
    """Shuffle rows and columns and rescale each by up to 2 ** `largest_exponent` either way.

    Names stay with their rows and columns. No double is rounded, so the optimal objective is the same.
    The new problem means its doubles, even if the old one meant the decimals of a file.
    """
    bits = np.random.PCG64(seed)  # its raw bits are the same in every version of NumPy

    def draw(size: int) -> tuple[Integers, Floats]:
        order = np.argsort(bits.random_raw(size), kind="stable")
        steps = (bits.random_raw(size) % np.uint64(2 * largest_exponent + 1)).astype(np.int32)
        return order, np.ldexp(1.0, steps - largest_exponent)

    rows, row_factors = draw(problem.shape[0])
    columns, column_factors = draw(problem.shape[1])
    shuffled = problem.matrix.take_columns(columns)
    new_rows = np.argsort(rows).astype(np.int32)[shuffled.rows]
    values = shuffled.values * row_factors[new_rows] * np.repeat(column_factors, np.diff(shuffled.starts))
    return replace(
        problem,
        row_names=tuple(problem.row_names[i] for i in rows),
        column_names=tuple(problem.column_names[j] for j in columns),
        matrix=SparseMatrix(problem.shape, shuffled.starts, new_rows, values),
        cost=problem.cost[columns] * column_factors,
        row_lower=problem.row_lower[rows] * row_factors,
        row_upper=problem.row_upper[rows] * row_factors,
        lower=problem.lower[columns] / column_factors,
        upper=problem.upper[columns] / column_factors,
        decimals=None,
    )
