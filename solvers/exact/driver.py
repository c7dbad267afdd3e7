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
from solvers.lp import Answer, Problem, Source, scale
from solvers.lp.basis import Basis
from solvers.lp.formats.builder import read_fraction
from solvers.lp.matrix import Floats
from solvers.lp.sources import open_source
from solvers.simplex.monitor import Monitor


@dataclass(frozen=True)
class ExactResult:
    """The end of an exact solve. `problem` and `answer` hold the nearest doubles.

    `status` is that of `answer`, or "iteration_limit" with no answer. `objective` is in the user's sense.
    """

    status: str
    objective: Fraction | None
    answer: Answer | None
    basis: Basis | None
    problem: Problem
    host_seconds: float  # of the solve and its verification, without reading


def solve(
    source: Source,
    pricing: str = "devex",
    watch: Monitor | None = None,
    start_for: Callable[[Problem], Basis | None] = lambda _: None,
) -> ExactResult:
    """Solve without rounding or scaling, from the basis that `start_for` gives once the problem is read.

    A file's decimals are read exactly. A `Problem` is taken at the exact binary values of its doubles.
    """
    if pricing not in PRICING_RULES:
        raise InputError(f"unknown pricing rule {pricing!r}: use one of {', '.join(PRICING_RULES)}")
    opened = open_source(source, read_fraction)
    problem = opened if isinstance(opened, Problem) else opened.to_problem()
    start, watch, started = start_for(problem), watch or Monitor(), time.perf_counter()
    rational = RationalProblem.of(opened)
    if rational.has_crossed_bounds():
        return ExactResult(
            "infeasible", None, Answer("infeasible"), None, problem, time.perf_counter() - started
        )
    watch.begin(scale(problem, enabled=False))
    tableau = Tableau(rational, pricing, start)
    answer, least = _minimise(rational, tableau, watch)
    objective = None
    if answer and answer.duals is not None and least is not None:
        answer = replace(answer, duals=problem.sense * answer.duals + 0.0)
        value = int(problem.sense) * least + mpq(opened.offset)
        objective = Fraction(int(value.numerator), int(value.denominator))
    status = answer.status if answer else "iteration_limit"
    basis = Basis(*np.split(np.array(tableau.statuses, np.int8), [problem.shape[1]]))
    return ExactResult(status, objective, answer, basis, problem, time.perf_counter() - started)


def _minimise(
    problem: RationalProblem, tableau: Tableau, watch: Monitor
) -> tuple[Answer | None, Rational | None]:
    """The verified answer, or None at the limit, and the least cost if there is one."""
    height, width = len(problem.rows), len(problem.cost)
    while (entering := tableau.choose_entering()) is not None:
        direction = tableau.direction(entering)
        if (step := tableau.ratio_test(direction)) is None:
            x, ray = tableau.values[:width], [direction.get(j, mpq(0)) for j in range(width)]
            _require(problem.proves_unbounded(x, ray))
            return Answer("unbounded", x=_doubles(x), ray=_doubles(ray)), None
        if len(watch.pivots) >= watch.limit:
            return None, None
        feasible = not tableau.violations
        tableau.advance(entering, direction, step)
        objective = problem.objective(tableau.values[:width]) if feasible else tableau.infeasibility
        watch.pivot(entering, step.leaving, _double(step.length), _double(objective), feasible, None)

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
