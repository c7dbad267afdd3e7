"""A problem in rational numbers, and the proofs of its answers, checked with no tolerance."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

from gmpy2 import mpq

from solvers.lp import Problem
from solvers.lp.formats.builder import Model

Rational: TypeAlias = Any  # gmpy2's mpq, which has no type information
Bound: TypeAlias = Rational | None  # None where there is no bound


@dataclass(frozen=True)
class RationalProblem:
    """Minimise `cost` x, where the variables are the columns and then each row's activity."""

    rows: list[dict[int, Rational]]
    cost: list[Rational]
    lower: list[Bound]
    upper: list[Bound]

    @staticmethod
    def of(source: Model | Problem) -> "RationalProblem":
        """A file's exact decimals, or the exact binary values of a problem's doubles."""
        rows: list[dict[int, Rational]] = [{} for _ in source.row_lower]
        for row, column, value in _entries(source):
            if value:
                rows[row][column] = mpq(value)
        return RationalProblem(
            rows,
            cost=[-mpq(cost) if source.maximise else mpq(cost) for cost in source.cost],
            lower=[_bound(bound) for bound in (*source.lower, *source.row_lower)],
            upper=[_bound(bound) for bound in (*source.upper, *source.row_upper)],
        )

    def has_crossed_bounds(self) -> bool:
        """Whether some lower bound is above its upper bound."""
        pairs = zip(self.lower, self.upper, strict=True)
        return any(lower is not None and upper is not None and lower > upper for lower, upper in pairs)

    def with_activities(self, x: list[Rational]) -> list[Rational]:
        """The values of all variables, given those of the columns."""
        return x + [sum((value * x[j] for j, value in row.items()), mpq(0)) for row in self.rows]

    def objective(self, x: list[Rational]) -> Rational:
        """The cost of `x`."""
        return sum((cost * value for cost, value in zip(self.cost, x, strict=True)), mpq(0))

    def proves_optimal(self, x: list[Rational], duals: list[Rational]) -> bool:
        """x is feasible and costs the least that the duals allow."""
        return self._is_feasible(x) and bool(self._dual_bound(self.cost, duals) == self.objective(x))

    def proves_infeasible(self, farkas: list[Rational]) -> bool:
        """The multipliers show that any feasible point would make 0 positive."""
        bound = self._dual_bound([mpq(0)] * len(self.cost), farkas)
        return bound is not None and bool(bound > 0)

    def proves_unbounded(self, x: list[Rational], ray: list[Rational]) -> bool:
        """x is feasible, no bound lies along the ray, and the cost falls."""
        moves = zip(self.with_activities(ray), self.lower, self.upper, strict=True)
        clear = all((upper if move > 0 else lower) is None for move, lower, upper in moves if move)
        return clear and self._is_feasible(x) and bool(self.objective(ray) < 0)

    def _is_feasible(self, x: list[Rational]) -> bool:
        return all(
            (lower is None or lower <= value) and (upper is None or value <= upper)
            for value, lower, upper in zip(self.with_activities(x), self.lower, self.upper, strict=True)
        )

    def _dual_bound(self, cost: list[Rational], duals: list[Rational]) -> Bound:
        """The least of (cost - A^T duals) x + duals r within the bounds, which no feasible cost is below."""
        reduced = list(cost)
        for row, dual in zip(self.rows, duals, strict=True):
            for j, value in row.items():
                reduced[j] -= dual * value
        least = mpq(0)
        for rate, lower, upper in zip(reduced + duals, self.lower, self.upper, strict=True):
            if rate:
                if (bound := lower if rate > 0 else upper) is None:
                    return None
                least += rate * bound
        return least


def _entries(source: Model | Problem) -> Iterable[tuple[int, int, Any]]:
    if isinstance(source, Model):
        yield from zip(source.entry_rows, source.entry_columns, source.entry_values, strict=True)
    else:
        for block in source.matrix.blocks():
            yield from zip(block.rows.tolist(), block.columns.tolist(), block.values.tolist(), strict=True)


def _bound(bound: Any) -> Bound:
    return None if math.isinf(bound) else mpq(bound)
