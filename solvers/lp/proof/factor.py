"""The factors of a basis in rational arithmetic.

Sparse Gaussian elimination goes on while it is cheap. What is then left, the Schur complement, is solved as
a `DenseSystem`, and the bounds on its errors are carried through the substitution.
"""

from __future__ import annotations

import heapq
import math
from contextlib import suppress

import numpy as np
from gmpy2 import mpq

from solvers.lp.matrix import Floats
from solvers.lp.proof.dense_system import DenseSystem, IllConditioned, PreconditionedSystem, check_time
from solvers.lp.rational import Rational, RationalProblem, SparseVector, to_double

_WORK = 10_000
_WORK_PER_ROW = 20
"""The elimination is cheap while its updates of an entry number at most `_WORK`, and this for each row."""
_BITS_PER_UPDATE = 128
"""The update of an entry counts once more for so many bits of the pivot's denominator."""
_PIVOT_THRESHOLD = 0.01
"""Exact elimination needs no threshold, but this one keeps the Schur complement well conditioned."""
_TINY = 1e-300
"""Added to a bound on an error, so that it never underflows."""

Solution = tuple[SparseVector, dict[int, float]]
"""The values that may not be zero, and bounds on the errors of those that may not be exact."""
_Step = tuple[int, int, Rational, SparseVector, SparseVector]
"""A pivot's row, variable and value, the rest of its row by variable, and the rest of its column by row."""


class SingularBasis(ArithmeticError):
    """The basic `variables` depend on the others, and leave the `rows` without a pivot."""

    def __init__(self, variables: list[int], rows: list[int]) -> None:
        super().__init__("the basis is singular")
        self.variables = variables
        self.rows = rows


class Factor:
    """The factors of a basis, in rational arithmetic.

    They solve with the columns of the sorted `basic` variables. With `exact`, no solution has an error.

    Work that can be long raises `OutOfTime` once `host_clock` has passed the `deadline`.
    """

    def __init__(
        self, data: RationalProblem, basic: list[int], exact: bool, deadline: float = math.inf
    ) -> None:
        self._exact = exact
        self._deadline = deadline
        self._row_units = data.problem.units.rows.tolist()
        self._steps: list[_Step] = []
        self._rows: dict[int, SparseVector] = {row: {} for row in range(data.height)}
        columns = {variable: data.column(variable) for variable in basic if variable < data.width}
        for variable, column in columns.items():
            for row, entry in column.items():
                self._rows[row][variable] = entry
        for variable in basic[len(columns) :]:  # A basic activity is the pivot of its own row.
            row = variable - data.width
            self._steps.append((row, variable, mpq(-1), self._rows.pop(row), {}))
        self._patterns = {variable: column.keys() & self._rows.keys() for variable, column in columns.items()}

        self._eliminate(_WORK + _WORK_PER_ROW * data.height)
        self._dense = self._schur_complement()
        if self._dense is None:
            self._eliminate(math.inf)
            if self._rows:
                raise SingularBasis(list(self._patterns), list(self._rows))

    def ftran(self, right_side: SparseVector) -> Solution:
        """Solve B x = `right_side`, which is by row. The solution is by variable."""
        steps = self._steps
        return self._solve(right_side, steps, list(self._rows), list(self._patterns), transposed=False)

    def btran(self, right_side: SparseVector) -> Solution:
        """Solve B^T y = `right_side`, which is by variable. The solution is by row."""
        steps = [(variable, row, pivot, lower, upper) for row, variable, pivot, upper, lower in self._steps]
        return self._solve(right_side, steps, list(self._patterns), list(self._rows), transposed=True)

    def _schur_complement(self) -> DenseSystem | PreconditionedSystem | None:
        """What the elimination has left, if there is any and doubles can show it to be regular."""
        if not (self._rows and all(self._rows.values()) and all(self._patterns.values())):
            return None
        places = {variable: place for place, variable in enumerate(self._patterns)}
        rows = [{places[j]: entry for j, entry in row.items()} for row in self._rows.values()]
        for system in (DenseSystem, PreconditionedSystem):
            with suppress(IllConditioned):
                return system(rows, self._deadline)
        return None

    def _solve(
        self,
        right_side: SparseVector,
        steps: list[_Step],
        rows: list[int],
        unknowns: list[int],
        transposed: bool,
    ) -> Solution:
        """Substitute forwards, solve the dense `rows` for their `unknowns`, and substitute backwards."""
        zero = mpq(0)
        side = dict(right_side)
        for row, _, pivot, _, lower in steps:
            if lower and side.get(row):
                multiple = side[row] / pivot
                for other, entry in lower.items():
                    side[other] = side.get(other, zero) - multiple * entry

        values: SparseVector = {}
        errors: dict[int, float] = {}
        if self._dense is not None:
            solved, bounds = self._dense.solve([side.get(row, zero) for row in rows], transposed, self._exact)
            values = {unknown: value for unknown, value in zip(unknowns, solved, strict=True) if value}
            errors = {
                unknown: bound for unknown, bound in zip(unknowns, bounds.tolist(), strict=True) if bound
            }

        for row, unknown, pivot, upper, _ in reversed(steps):
            rest = side.get(row, zero)
            for j, entry in upper.items():
                if j in values:
                    rest -= entry * values[j]
            if rest:
                values[unknown] = rest / pivot
            if errors and (inexact := [j for j in upper if j in errors]):
                errors[unknown] = sum(abs(to_double(upper[j] / pivot)) * errors[j] for j in inexact) + _TINY
        # The factor 2 covers the rounding of the bounds themselves.
        return values, {unknown: 2 * error for unknown, error in errors.items()}

    def _eliminate(self, work: float) -> None:
        """Pivot on the singletons, and then in the shortest column, until the `work` would not do."""
        rows = self._rows
        patterns = self._patterns
        singleton_rows = [row for row, entries in rows.items() if len(entries) == 1]
        shortest = [(len(pattern), variable) for variable, pattern in patterns.items()]
        heapq.heapify(shortest)
        while shortest:
            if work == math.inf:
                check_time(self._deadline)
            if singleton_rows:
                row = singleton_rows.pop()
                if len(rows.get(row, ())) != 1:
                    continue
                (variable,) = rows[row]
            else:
                count, variable = heapq.heappop(shortest)
                if not count or len(patterns.get(variable, ())) != count:
                    continue
                row = self._choose_row(variable)
                if updates := (count - 1) * (len(rows[row]) - 1):
                    updates *= 1 + rows[row][variable].denominator.bit_length() // _BITS_PER_UPDATE
                    if updates * count > 3 * work:  # a dense block of this order would take that much
                        return
                    work -= updates
            upper, lower = self._pivot(row, variable)
            singleton_rows += [other for other in lower if len(rows[other]) == 1]
            for other in upper:
                heapq.heappush(shortest, (len(patterns[other]), other))

    def _choose_row(self, variable: int) -> int:
        """The shortest row whose entry in this column is not small."""
        pattern = self._patterns[variable]
        if len(pattern) == 1:
            return next(iter(pattern))
        sizes = {row: abs(to_double(self._rows[row][variable])) / self._row_units[row] for row in pattern}
        least = _PIVOT_THRESHOLD * max(sizes.values())
        return min((len(self._rows[row]), row) for row, size in sizes.items() if size >= least)[1]

    def _pivot(self, row: int, variable: int) -> tuple[SparseVector, SparseVector]:
        """Eliminate, and return the rest of the pivot's row and of its column."""
        rows = self._rows
        patterns = self._patterns
        upper = rows.pop(row)
        pivot = upper.pop(variable)
        lower = {other: rows[other].pop(variable) for other in patterns.pop(variable) if other != row}
        for column in upper:
            patterns[column].remove(row)
        for other, entry in lower.items() if upper else ():
            target = rows[other]
            multiple = -entry / pivot
            for column, value in upper.items():
                if column not in target:
                    target[column] = multiple * value
                    patterns[column].add(other)
                elif total := target[column] + multiple * value:
                    target[column] = total
                else:
                    del target[column]
                    patterns[column].remove(other)
        self._steps.append((row, variable, pivot, upper, lower))
        return upper, lower


def as_array(numbers: dict[int, float], length: int) -> Floats:
    array = np.zeros(length)
    array[list(numbers)] = list(numbers.values())
    return array
