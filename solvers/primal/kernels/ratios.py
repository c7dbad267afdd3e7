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
"""A variable so near a bound, relatively, is at it."""
_BEYOND_NUMBERS = 4e9


@kernel
def _room(rows: Matrix, i: int, rate: float) -> float:
    value, floor, ceiling = rows[VALUE, i], rows[FLOOR, i], rows[CEILING, i]
    return value - floor if rate > 0.0 else ceiling - value


@kernel
def side_of(value: float, lower: float, upper: float) -> float:
    """Which way a variable can move that leaves the basis with this value."""
    below, above = value - lower, upper - value
    side = RISES if below <= above else FALLS
    if min(below, above) > NEAR * (1.0 + abs(value)):
        side = EITHER
    return side if lower < upper else STUCK


@kernel
def describe_variable(variables: Matrix, j: int, direction: float) -> tuple[float, float, float, float]:
    """The bound that it moves toward, the distance to that, its cost and its reference."""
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
    """Second pass: of the rows that block within `step`, the one with the largest pivot or the lowest number.

    Return its key, place and variable, the step, and that variable's last value, side and change in cost.
    """
    chosen, reach = -1, step * (1.0 + 1e-15)
    for i in range(len(column)):
        size = abs(column[i])
        if size >= least_pivot:
            rank = size if sized else _BEYOND_NUMBERS - rows[NUMBER, i]
            key = rank if _room(rows, i, direction * column[i]) <= reach * size else 0.0
            if key > best:
                best, chosen = key, i
    if chosen < 0:
        return best, chosen, 0, 0.0, 0.0, 0.0, 0.0
    rate, value = direction * column[chosen], rows[VALUE, chosen]
    room = max(_room(rows, chosen, rate), 0.0)
    if room > 0.0:
        value = rows[FLOOR, chosen] if rate > 0.0 else rows[CEILING, chosen]
    side = side_of(value, rows[LOWER, chosen], rows[UPPER, chosen])
    cost_change = cost_share * rows[COST, chosen] - rows[WORKING_COST, chosen]
    return best, chosen, int(rows[NUMBER, chosen]), room / abs(rate), value, side, cost_change
