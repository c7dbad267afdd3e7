"""Run the rational simplex method to its end, and verify the proof that it finds."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from gmpy2 import mpq

from cellsim.errors import InputError
from solvers.exact.rational import Rational, RationalProblem
from solvers.exact.tableau import PRICING_RULES, Tableau
from solvers.lp import Answer, Problem, Source
from solvers.lp.loading import open_source
from solvers.lp.matrix import Floats
from solvers.lp.model import read_fraction


@dataclass(frozen=True)
class ExactResult:
    """The end of an exact solve. `problem` and `answer` hold the nearest doubles.

    `status` is that of `answer`, or "iteration_limit" with no answer. `objective` is in the user's sense.
    `pivots` are (entering, leaving), columns first and then rows; a move between bounds has the two equal.
    """

    status: str
    objective: Fraction | None
    answer: Answer | None
    pivots: list[tuple[int, int]]
    problem: Problem

    @property
    def iterations(self) -> int:
        """The number of pivots."""
        return len(self.pivots)


def solve(
    source: Source,
    pricing: str = "devex",
    max_iterations: int | None = None,
    progress: Callable[[int], object] | None = None,
) -> ExactResult:
    """Solve without rounding or scaling. `progress` is given the count of iterations after each one.

    A file's decimals are read exactly. A `Problem` is taken at the exact binary values of its doubles.
    """
    if pricing not in PRICING_RULES:
        raise InputError(f"unknown pricing rule {pricing!r}: use one of {', '.join(PRICING_RULES)}")
    if max_iterations is not None and max_iterations < 0:
        raise InputError(f"the iteration limit must be 0 or more, not {max_iterations}")
    opened = open_source(source, read_fraction)
    problem = opened if isinstance(opened, Problem) else opened.to_problem()
    rational = RationalProblem.of(opened)
    pivots: list[tuple[int, int]] = []
    if rational.has_crossed_bounds():
        return ExactResult("infeasible", None, Answer("infeasible"), pivots, problem)

    height, width = problem.shape
    tableau = Tableau(rational, pricing)
    while (entering := tableau.choose_entering()) is not None:
        direction = tableau.direction(entering)
        if (step := tableau.ratio_test(direction)) is None:
            x, ray = tableau.values[:width], [direction.get(j, mpq(0)) for j in range(width)]
            _require(rational.proves_unbounded(x, ray))
            answer = Answer("unbounded", x=_doubles(x), ray=_doubles(ray))
            return ExactResult("unbounded", None, answer, pivots, problem)
        if len(pivots) == max_iterations:
            return ExactResult("iteration_limit", None, None, pivots, problem)
        tableau.advance(entering, direction, step)
        pivots.append((entering, step.leaving))
        if progress:
            progress(len(pivots))

    x, duals = tableau.values[:width], [tableau.multiplier(width + i) for i in range(height)]
    if tableau.violations:
        _require(rational.proves_infeasible(duals))
        return ExactResult("infeasible", None, Answer("infeasible", farkas=_doubles(duals)), pivots, problem)
    _require(rational.proves_optimal(x, duals))
    objective = int(problem.sense) * rational.objective(x) + mpq(opened.offset)
    answer = Answer("optimal", x=_doubles(x), duals=problem.sense * _doubles(duals) + 0.0)
    fraction = Fraction(int(objective.numerator), int(objective.denominator))
    return ExactResult("optimal", fraction, answer, pivots, problem)


def _require(proved: bool) -> None:
    if not proved:
        raise AssertionError("the exact solver's proof is wrong, which only a bug in it can cause")


def _doubles(numbers: list[Rational]) -> Floats:
    return np.array([_double(number) for number in numbers], np.float64)


def _double(number: Rational) -> float:
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf
