"""A condensed tableau in rational numbers, in the form that textbooks use."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from gmpy2 import mpq

from solvers.lp.rational import Bound, Rational, RationalProblem


class CondensedTableau:
    """A row for each basic variable, and a column for each nonbasic one.

    An entry says how far the row's variable falls when the column's variable rises by 1. The variable of a
    constraint is its slack below its upper bound, or else its surplus above its lower bound.
    """

    def __init__(self, data: RationalProblem) -> None:
        self.sense = int(data.problem.sense)
        """1 if the objective is minimised, and -1 if it is maximised."""
        self.basic = list(range(data.width, data.width + data.height))
        self.nonbasic = list(range(data.width))
        self.lower = data.lower[: data.width]
        self.upper = data.upper[: data.width]
        self._origins = [mpq(0)] * data.width
        self._signs = [1] * data.width
        for lower, upper in zip(data.lower[data.width :], data.upper[data.width :], strict=True):
            self._add_slack(lower, upper)
        self.entries = [
            [-self._signs[slack] * data.column(j).get(row, mpq(0)) for j in self.nonbasic]
            for row, slack in enumerate(self.basic)
        ]
        self.values = [self.from_activity(variable, mpq(0)) for variable in range(len(self._signs))]

    def _add_slack(self, lower: Bound, upper: Bound) -> None:
        bounds = [bound for bound in (upper, lower) if bound is not None]
        self._origins.append(bounds[0] if bounds else mpq(0))
        self._signs.append(1 if upper is None else -1)
        self.lower.append(mpq(0) if bounds else None)
        self.upper.append(bounds[0] - bounds[1] if len(bounds) == 2 else None)

    def from_activity(self, variable: int, activity: Rational) -> Rational:
        """The value of a variable, given its row's activity. A column's value stays as it is."""
        return self._signs[variable] * (activity - self._origins[variable])

    def column(self, variable: int) -> list[Rational]:
        """The entries of a nonbasic variable."""
        place = self.nonbasic.index(variable)
        return [row[place] for row in self.entries]

    def rates(self, costs: Sequence[Rational]) -> list[Rational]:
        """How far the sum of the variables times `costs` rises when each nonbasic variable rises by 1."""
        return [
            costs[variable]
            - sum(
                costs[basic] * entry for basic, entry in zip(self.basic, self.column(variable), strict=True)
            )
            for variable in self.nonbasic
        ]

    def move(self, variable: int, change: Rational) -> None:
        """Change a nonbasic variable, and the basic variables with it."""
        self.values[variable] += change
        for basic, entry in zip(self.basic, self.column(variable), strict=True):
            self.values[basic] -= entry * change

    def exchange(self, entering: int, leaving: int) -> None:
        """Pivot: the two variables change places."""
        row = self.basic.index(leaving)
        place = self.nonbasic.index(entering)
        pivot = self.entries[row][place]
        self.entries[row][place] = mpq(1)
        pivot_row = self.entries[row] = [entry / pivot for entry in self.entries[row]]
        for other in self.entries:
            if other is not pivot_row:
                multiplier = other[place]
                other[place] = mpq(0)
                other[:] = [entry - multiplier * part for entry, part in zip(other, pivot_row, strict=True)]
        self.basic[row] = entering
        self.nonbasic[place] = leaving

    def change_basis(self, wanted: Iterable[int]) -> bool:
        """Pivot until the `wanted` variables are basic, in that order. Return False if they are dependent."""
        order = list(wanted)
        for entering in order:
            if entering in self.basic:
                continue
            pairs = zip(self.basic, self.column(entering), strict=True)
            leaving = next((basic for basic, entry in pairs if entry and basic not in order), None)
            if leaving is None:
                return False
            self.exchange(entering, leaving)
        self.entries = [self.entries[self.basic.index(variable)] for variable in order]
        self.basic = order
        return True

    def violation(self, variable: int) -> Rational:
        """How far a variable is above its upper bound, or, as a negative number, below its lower."""
        value = self.values[variable]
        lower = self.lower[variable]
        upper = self.upper[variable]
        if lower is not None and value < lower:
            return value - lower
        return value - upper if upper is not None and value > upper else mpq(0)
