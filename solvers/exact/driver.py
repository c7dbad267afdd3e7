"""Run the rational simplex method to its end, and verify the proof that it finds."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

from gmpy2 import mpq

from cellsim.errors import InputError
from solvers.exact import proofs
from solvers.exact.tableau import Tableau
from solvers.lp import Answer, Problem, Source, load, scale
from solvers.lp.basis import Basis
from solvers.lp.proof.dense_system import OutOfTime
from solvers.lp.rational import Rational, RationalProblem, to_double, to_doubles, to_fraction
from solvers.simplex.monitor import Monitor
from solvers.simplex.options import PRICING_RULES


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

    A problem from a file is taken at its decimals, and any other at the binary values of its doubles.
    """
    if pricing not in PRICING_RULES:
        raise InputError(f"unknown pricing rule {pricing!r}: use one of {', '.join(PRICING_RULES)}")
    problem = load(source)
    start = start_for(problem)
    monitor = watch or Monitor()
    started = time.perf_counter()
    data = RationalProblem(problem)
    if data.crossed_bounds():
        answer = Answer("infeasible")
        return ExactResult("infeasible", None, answer, None, problem, time.perf_counter() - started)

    monitor.begin(scale(problem, enabled=False))
    try:
        tableau = Tableau(data, pricing, start, monitor.deadline)
    except OutOfTime:
        monitor.stopped = True
        return ExactResult("iteration_limit", None, None, start, problem, time.perf_counter() - started)
    found, least = _minimise(data, tableau, monitor)
    objective = None if least is None else to_fraction(int(problem.sense) * least + data.offset)
    status = found.status if found else "iteration_limit"
    basis = Basis.of(tableau.statuses, data.width)
    return ExactResult(status, objective, found, basis, problem, time.perf_counter() - started)


def _minimise(
    data: RationalProblem, tableau: Tableau, monitor: Monitor
) -> tuple[Answer | None, Rational | None]:
    """The verified answer, or None at the limit, and the least cost if there is one."""
    while (entering := tableau.choose_entering()) is not None:
        direction = tableau.direction(entering)
        if (step := tableau.ratio_test(direction)) is None:
            x = tableau.values[: data.width]
            ray = [direction.get(j, mpq(0)) for j in range(data.width)]
            _require(proofs.proves_unbounded(data, x, ray))
            return Answer("unbounded", x=to_doubles(x), ray=to_doubles(ray)), None
        if len(monitor.pivots) >= monitor.limit:
            return None, None
        feasible = not tableau.violations
        tableau.advance(entering, direction, step)
        objective = proofs.cost_of(data, tableau.values) if feasible else tableau.infeasibility
        monitor.pivot(entering, step.leaving, to_double(step.length), to_double(objective), feasible, None)

    x = tableau.values[: data.width]
    duals = [tableau.multiplier(data.width + row) for row in range(data.height)]
    if tableau.violations:
        _require(proofs.proves_infeasible(data, duals))
        return Answer("infeasible", farkas=to_doubles(duals)), None
    _require(proofs.proves_optimal(data, x, duals))
    users_duals = data.problem.sense * to_doubles(duals) + 0.0
    return Answer("optimal", x=to_doubles(x), duals=users_duals), proofs.cost_of(data, x)


def _require(proved: bool) -> None:
    if not proved:
        raise AssertionError("the exact solver's proof is wrong, which only a bug in it can cause")
