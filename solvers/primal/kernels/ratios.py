"""CHUZR: Harris's ratio test. The basic variables change by `-direction * column` for each unit of step."""

from cellsim.kernels import Matrix, Vector, kernel
from solvers.primal.field_indices import (
    CEILING,
    COST,
    EITHER,
    FALLS,
    FLOOR,
    LOWER,
    NUMBER,
    REFERENCE,
    RISES,
    STUCK,
    UPPER,
    VALUE,
    WORKING_COST,
)

TINY_PIVOT = 1e-9
"""A smaller entry never blocks."""
NEAR = 1e-7
"""A variable within this relative distance of a bound counts as being at the bound."""
_BEYOND_NUMBERS = 4e9


@kernel
def _room(rows: Matrix, i: int, rate: float) -> float:
    value = rows[VALUE, i]
    floor = rows[FLOOR, i]
    ceiling = rows[CEILING, i]
    return value - floor if rate > 0.0 else ceiling - value


@kernel
def side_of(value: float, lower: float, upper: float) -> float:
    """The way in which a variable can move after it leaves the basis with this value."""
    below, above = value - lower, upper - value
    side = RISES if below <= above else FALLS
    if min(below, above) > NEAR * (1.0 + abs(value)):
        side = EITHER
    return side if lower < upper else STUCK


@kernel
def describe_variable(variables: Matrix, j: int, direction: float) -> tuple[float, float, float, float]:
    """Return the bound that a variable moves toward, the distance to it, the cost and the Devex flag."""
    bound = variables[UPPER, j] if direction > 0.0 else variables[LOWER, j]
    return bound, abs(bound - variables[VALUE, j]), variables[COST, j], variables[REFERENCE, j]


@kernel(simd=False, unroll=1)
def measure_column(
    rows: Matrix, column: Vector, direction: float, slack: float, step: float, reduced: float, weight: float
) -> tuple[float, float, float]:
    """First pass: shorten `step` so that no variable goes more than `slack` past a bound.

    The column also gives its own reduced cost and Devex weight, free of the errors of updating.
    """
    for i in range(len(column)):
        entry = column[i]
        if entry != 0.0:
            reduced -= rows[WORKING_COST, i] * entry
            weight += rows[REFERENCE, i] * entry * entry
            room = max(_room(rows, i, direction * entry) + slack, 0.0)
            if room < step * abs(entry) and abs(entry) > TINY_PIVOT and room < 1e300:
                step = room / abs(entry)
    return step, reduced, weight


@kernel(unroll=1)
def best_row(
    rows: Matrix,
    column: Vector,
    direction: float,
    step: float,
    least_pivot: float,
    cost_share: float,
    best: float,
    sized: bool,
) -> tuple[float, int, int, float, float, float, float]:
    """Second pass: of the rows that block within `step`, find the one with the largest pivot.

    Bland's rule, which is not `sized`, takes the lowest variable. Return the row's key and index, the leaving
    variable, the step, and the leaving variable's last value, side and change in cost.
    """
    chosen = -1
    reach = step * (1.0 + 1e-15)
    for i in range(len(column)):
        size = abs(column[i])
        if size >= least_pivot:
            rank = size if sized else _BEYOND_NUMBERS - rows[NUMBER, i]
            key = rank if _room(rows, i, direction * column[i]) <= reach * size else 0.0
            if key > best:
                best = key
                chosen = i
    if chosen < 0:
        return best, chosen, 0, 0.0, 0.0, 0.0, 0.0
    rate = direction * column[chosen]
    value = rows[VALUE, chosen]
    room = max(_room(rows, chosen, rate), 0.0)
    if room > 0.0:
        value = rows[FLOOR, chosen] if rate > 0.0 else rows[CEILING, chosen]
    side = side_of(value, rows[LOWER, chosen], rows[UPPER, chosen])
    cost_change = cost_share * rows[COST, chosen] - rows[WORKING_COST, chosen]
    return best, chosen, int(rows[NUMBER, chosen]), room / abs(rate), value, side, cost_change
