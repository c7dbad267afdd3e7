"""A linear program, and a claimed answer to it."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Literal

import numpy as np

from cellsim.errors import InputError
from solvers.lp.matrix import Floats, SparseMatrix
from solvers.lp.units import Units, natural_units

Decimals = Mapping[tuple[str, int], Fraction]
"""The numbers of a file that differ from the shortest decimal of their double.

A key is a field of the problem and a position in it: in `matrix.values` for "matrix", and 0 for "offset".
"""


@dataclass(frozen=True, eq=False)
class Problem:
    """A linear program.

    Minimise or maximise `cost @ x + offset`, with `row_lower <= A x <= row_upper`, `lower <= x <= upper`.

    An absent bound is infinite. `warnings` tell the user of choices made in reading the problem.
    """

    name: str
    row_names: tuple[str, ...]
    column_names: tuple[str, ...]
    matrix: SparseMatrix
    cost: Floats
    offset: float
    maximise: bool
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    warnings: tuple[str, ...] = ()
    decimals: Decimals | None = None
    """A problem from a file means its decimals. With None, the problem means its doubles."""

    def __post_init__(self) -> None:
        for size, kind, fields in (
            (self.shape[0], "rows", ("row_names", "row_lower", "row_upper")),
            (self.shape[1], "columns", ("column_names", "cost", "lower", "upper")),
        ):
            for field in fields:
                if (length := len(getattr(self, field))) != size:
                    raise InputError(f"{self.name}: {field} has {length} entries for {size} {kind}")
        if not all(np.isfinite(numbers).all() for numbers in (self.matrix.values, self.cost, self.offset)):
            raise InputError(f"{self.name}: a coefficient or cost is infinite or not a number")
        for lower, upper in ((self.row_lower, self.row_upper), (self.lower, self.upper)):
            if not ((lower < np.inf).all() and (upper > -np.inf).all()):
                raise InputError(f"{self.name}: a bound is not a number, or is infinite on the wrong side")

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns, without the objective."""
        return self.matrix.shape

    @property
    def sense(self) -> float:
        """The factor, 1 or -1, that turns the objective into one to minimise."""
        return -1.0 if self.maximise else 1.0

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The lower and the upper bounds of the variables: the columns, and then the rows' activities."""
        return np.concatenate([self.lower, self.row_lower]), np.concatenate([self.upper, self.row_upper])

    @cached_property
    def units(self) -> Units:
        """The natural size of each row and column and of the objective, for scaling and for tolerances."""
        return natural_units(
            self.matrix, self.cost, (self.row_lower, self.row_upper), (self.lower, self.upper)
        )

    @cached_property
    def sha256(self) -> str:
        """A hash of the names and numbers, which does not depend on the file or the format that held them."""
        matrix = self.matrix
        decimals = None if self.decimals is None else sorted(self.decimals.items())
        facts = self.row_names, self.column_names, float(self.offset), bool(self.maximise), decimals
        digest = hashlib.sha256(ascii(facts).encode())
        digest.update(np.ascontiguousarray(matrix.starts, "<i8").data)
        digest.update(np.ascontiguousarray(matrix.rows, "<i4").data)
        for numbers in (matrix.values, self.cost, *self.bounds):
            digest.update(np.ascontiguousarray(numbers, "<f8").data)
        return digest.hexdigest()

    def numbers(self, field: str) -> Floats:
        """The doubles of a field that `Decimals` can name."""
        return self.matrix.values if field == "matrix" else np.atleast_1d(getattr(self, field))

    def objective(self, x: Floats) -> float:
        """The objective at `x`, with its constant."""
        return float(np.sum(self.cost * x.astype(np.longdouble)) + self.offset)

    def reduced_costs(self, duals: Floats) -> Floats:
        """c - A^T duals, in the user's sense."""
        return self.cost - self.matrix.transposed_times(duals)


@dataclass(frozen=True, eq=False)
class Answer:
    """A status and its proof.

    - optimal: `x` and `duals`. In a minimisation a dual is >= 0 at its row's lower bound, <= 0 at its upper.
    - infeasible: `farkas`, a y for which (A^T y) @ x stays below y @ r for all x and r within their bounds.
    - unbounded: a feasible `x`, and a `ray` from it along which the objective improves for ever.
    """

    status: Literal["optimal", "infeasible", "unbounded"]
    x: Floats | None = None
    duals: Floats | None = None
    farkas: Floats | None = None
    ray: Floats | None = None


def crossed_bounds(problem: Problem) -> str | None:
    """Describe a row or column whose bounds cross. That proves infeasibility, with no Farkas vector."""
    for kind, names, lower, upper in (
        ("column", problem.column_names, problem.lower, problem.upper),
        ("row", problem.row_names, problem.row_lower, problem.row_upper),
    ):
        for k in np.flatnonzero(lower > upper):
            return f"{kind} {names[k]} has lower bound {lower[k]} above its upper bound {upper[k]}"
    return None
