"""Run the rational simplex method to its end, and verify the proof that it finds."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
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
    host_seconds: float  # of the solve and its verification, without reading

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
    """Solve without rounding or scaling. `progress` is given the count of iterations at each one.

    A file's decimals are read exactly. A `Problem` is taken at the exact binary values of its doubles.
    """
    if pricing not in PRICING_RULES:
        raise InputError(f"unknown pricing rule {pricing!r}: use one of {', '.join(PRICING_RULES)}")
    if max_iterations is not None and max_iterations < 0:
        raise InputError(f"the iteration limit must be 0 or more, not {max_iterations}")
    opened = open_source(source, read_fraction)
    problem = opened if isinstance(opened, Problem) else opened.to_problem()
    started = time.perf_counter()
    pivots: list[tuple[int, int]] = []

    def may_pivot(entering: int, leaving: int) -> bool:
        if len(pivots) == max_iterations:
            return False
        pivots.append((entering, leaving))
        if progress:
            progress(len(pivots))
        return True

    answer, least = _minimise(RationalProblem.of(opened), pricing, may_pivot)
    objective = None
    if answer and answer.duals is not None and least is not None:
        answer = replace(answer, duals=problem.sense * answer.duals + 0.0)
        value = int(problem.sense) * least + mpq(opened.offset)
        objective = Fraction(int(value.numerator), int(value.denominator))
    status = answer.status if answer else "iteration_limit"
    return ExactResult(status, objective, answer, pivots, problem, time.perf_counter() - started)


def _minimise(
    problem: RationalProblem, pricing: str, may_pivot: Callable[[int, int], bool]
) -> tuple[Answer | None, Rational | None]:
    """The verified answer, or None if a pivot is refused, and the least cost if there is one."""
    if problem.has_crossed_bounds():
        return Answer("infeasible"), None
    height, width = len(problem.rows), len(problem.cost)
    tableau = Tableau(problem, pricing)
    while (entering := tableau.choose_entering()) is not None:
        direction = tableau.direction(entering)
        if (step := tableau.ratio_test(direction)) is None:
            x, ray = tableau.values[:width], [direction.get(j, mpq(0)) for j in range(width)]
            _require(problem.proves_unbounded(x, ray))
            return Answer("unbounded", x=_doubles(x), ray=_doubles(ray)), None
        if not may_pivot(entering, step.leaving):
            return None, None
        tableau.advance(entering, direction, step)

    x, duals = tableau.values[:width], [tableau.multiplier(width + i) for i in range(height)]
    if tableau.violations:
        _require(problem.proves_infeasible(duals))
        return Answer("infeasible", farkas=_doubles(duals)), None
    _require(problem.proves_optimal(x, duals))
    return Answer("optimal", x=_doubles(x), duals=_doubles(duals)), problem.objective(x)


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
