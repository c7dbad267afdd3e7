"""A basis: which variables are basic, and at which bound each nonbasic one lies."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cellsim.errors import InputError
from solvers.lp.matrix import Floats
from solvers.lp.problem import Problem

STATUSES = ("basic", "lower", "upper", "zero")
BASIC, AT_LOWER, AT_UPPER, AT_ZERO = range(4)

NamedBasis = Mapping[str, Mapping[str, str]]
"""For "columns" and for "rows", the status of each by name."""


@dataclass(frozen=True, eq=False)
class Basis:
    """A status for each column, and for the activity of each row. Scaling does not change it.

    As many variables are basic as there are rows, but they may be dependent. A nonbasic variable that lacks
    the bound named lies at its other bound. A free variable lies at zero, and so may one with far bounds.
    """

    columns: NDArray[np.int8]
    rows: NDArray[np.int8]
    warnings: tuple[str, ...] = field(default=(), compare=False, kw_only=True)
    """The doubts that arose in reading the basis from a file."""

    @property
    def statuses(self) -> NDArray[np.int8]:
        """The statuses of the columns, and then those of the rows."""
        return np.concatenate([self.columns, self.rows])

    def nonbasic_values(self, lower: Floats, upper: Floats) -> Floats:
        """The value of each variable if it is nonbasic, given the bounds in the order of `statuses`."""
        at_upper = np.isfinite(upper) & ((self.statuses == AT_UPPER) | np.isinf(lower))
        at_bound = np.select([at_upper, np.isfinite(lower)], [upper, lower], 0.0)
        return np.where(self.statuses == AT_ZERO, np.clip(0.0, lower, upper), at_bound)

    @classmethod
    def of(cls, statuses: ArrayLike, width: int) -> Basis:
        """The basis with these statuses, of which the first `width` are the columns'."""
        return cls(*np.split(np.array(statuses, np.int8), [width]))

    @classmethod
    def at(cls, values: Floats, basic: NDArray[np.bool_], lower: Floats, upper: Floats, width: int) -> Basis:
        """The basis of a solver's state. A nonbasic variable gets the nearest of its bounds and zero."""
        with np.errstate(invalid="ignore"):
            between = np.where((lower < 0) & (upper > 0), np.abs(values), np.inf)
            distances = np.stack([np.abs(values - lower), np.abs(values - upper), between])
        return cls.of(np.where(basic, BASIC, AT_LOWER + distances.argmin(axis=0)), width)

    def named(self, problem: Problem) -> dict[str, dict[str, str]]:
        """The statuses by name, as a result gives them."""
        sides = ("columns", problem.column_names, self.columns), ("rows", problem.row_names, self.rows)
        return {
            kind: {name: STATUSES[code] for name, code in zip(names, codes.tolist(), strict=True)}
            for kind, names, codes in sides
        }

    @classmethod
    def from_names(cls, named: NamedBasis, problem: Problem) -> Basis:
        """The basis of named statuses. By default a column is at its lower bound, and a row is basic."""
        if not set(named) <= {"columns", "rows"} or not all(isinstance(v, Mapping) for v in named.values()):
            raise InputError('a basis maps "columns" and "rows" to the status of each by name')
        columns = _codes(named.get("columns", {}), problem.column_names, "column", AT_LOWER)
        rows = _codes(named.get("rows", {}), problem.row_names, "row", BASIC)
        basis = cls(columns, rows)
        if (count := int((basis.statuses == BASIC).sum())) != len(rows):
            raise InputError(f"the basis has {count} basic variables, but the problem has {len(rows)} rows")
        return basis


def _codes(given: Mapping[str, str], names: tuple[str, ...], kind: str, default: int) -> NDArray[np.int8]:
    indices = {name: k for k, name in enumerate(names)}
    codes = np.full(len(names), default, np.int8)
    for name, status in given.items():
        if name not in indices:
            raise InputError(f"the basis names the {kind} {name!r}, which the problem does not have")
        if status not in STATUSES:
            raise InputError(f"the status of {kind} {name!r} must be one of {STATUSES}, not {status!r}")
        codes[indices[name]] = STATUSES.index(status)
    return codes
