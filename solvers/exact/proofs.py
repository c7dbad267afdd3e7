"""The exact solver's proofs, checked with no tolerance. A vector has a value for each column, or each row."""

from gmpy2 import mpq

from solvers.lp.rational import Bound, Rational, RationalProblem


def proves_optimal(data: RationalProblem, x: list[Rational], duals: list[Rational]) -> bool:
    """Whether x is feasible, and costs the least that the duals allow."""
    return _is_feasible(data, x) and bool(_dual_bound(data, data.cost, duals) == cost_of(data, x))


def proves_infeasible(data: RationalProblem, farkas: list[Rational]) -> bool:
    """Whether the multipliers show that any feasible point would make 0 positive."""
    bound = _dual_bound(data, [mpq(0)] * len(data.cost), farkas)
    return bound is not None and bool(bound > 0)


def proves_unbounded(data: RationalProblem, x: list[Rational], ray: list[Rational]) -> bool:
    """Whether x is feasible, no bound lies along the ray, and the cost falls."""
    moves = zip(with_activities(data, ray), data.lower, data.upper, strict=True)
    clear = all((upper if move > 0 else lower) is None for move, lower, upper in moves if move)
    return clear and _is_feasible(data, x) and bool(cost_of(data, ray) < 0)


def with_activities(data: RationalProblem, x: list[Rational]) -> list[Rational]:
    """The values of all variables, given those of the columns."""
    activities = [mpq(0)] * data.height
    for j, value in enumerate(x):
        for row, entry in data.column(j).items():
            activities[row] += entry * value
    return x + activities


def cost_of(data: RationalProblem, x: list[Rational]) -> Rational:
    return sum((data.cost[j] * value for j, value in enumerate(x)), mpq(0))


def _is_feasible(data: RationalProblem, x: list[Rational]) -> bool:
    return all(
        (lower is None or lower <= value) and (upper is None or value <= upper)
        for value, lower, upper in zip(with_activities(data, x), data.lower, data.upper, strict=True)
    )


def _dual_bound(data: RationalProblem, cost: list[Rational], duals: list[Rational]) -> Bound:
    """The least value that the reduced costs give within the bounds. No feasible point costs less."""
    least = mpq(0)
    for j, own_cost in enumerate(cost):
        if rate := own_cost - sum(duals[row] * entry for row, entry in data.column(j).items()):
            bound = data.lower[j] if rate > 0 else data.upper[j]
            if bound is None:
                return None
            least += rate * bound
    return least
