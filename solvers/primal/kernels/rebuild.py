"""The rebuild, which recomputes the values, the working bounds and costs, and the reduced costs."""

from cellsim.kernels import Matrix, Vector, kernel
from solvers.primal.field_indices import (
    CEILING,
    COST,
    EITHER,
    FALLS,
    FLOOR,
    FREEDOM,
    INFINITY,
    IS_BASIC,
    LOWER,
    REDUCED_COST,
    SIDE,
    UPPER,
    VALUE,
    WORKING_COST,
)
from solvers.primal.kernels.update import widened_bounds

SIZE_ALLOWANCE = 1e-3
"""A tolerance on a value grows by this share of the value, as its rounding errors do."""


@kernel(simd=False, unroll=1)
def snap_to_bounds(variables: Matrix) -> None:
    """Put the nonbasic variables that are at a bound exactly on it."""
    for j in range(variables.shape[1]):
        side = variables[SIDE, j]
        if variables[IS_BASIC, j] == 0.0 and side != EITHER:
            variables[VALUE, j] = variables[UPPER, j] if side == FALLS else variables[LOWER, j]


@kernel
def _excess(value: float, floor: float, ceiling: float) -> float:
    return max(floor - value, value - ceiling) / (1.0 + SIZE_ALLOWANCE * abs(value))


@kernel(simd=False, unroll=1)
def take_values(rows: Matrix, values: Vector, perturbation: float, worst: float) -> float:
    """Set the values and the working bounds, and raise `worst` to the largest violation. NaN is infinite."""
    for i in range(len(values)):
        floor, ceiling = widened_bounds(rows, i, perturbation)
        value = values[i]
        rows[VALUE, i], rows[FLOOR, i], rows[CEILING, i] = value, floor, ceiling
        worst = max(worst, _excess(value, floor, ceiling) if abs(value) < INFINITY else INFINITY)
    return worst


@kernel(simd=False, unroll=1)
def set_working_costs(rows: Matrix, tolerance: float, cost_share: float, objective: float) -> float:
    """Set the phase's costs, and add the basic variables' part to `objective`.

    An infeasible variable gets a cost that draws it to the bound that it violates, and is stopped there.
    A violation within `tolerance` moves the working bound instead.
    """
    for i in range(rows.shape[1]):
        value = rows[VALUE, i]
        floor = rows[FLOOR, i]
        ceiling = rows[CEILING, i]
        if _excess(value, floor, ceiling) <= tolerance:
            cost = cost_share * rows[COST, i]
            rows[FLOOR, i], rows[CEILING, i] = min(floor, value), max(ceiling, value)
            objective += cost * value
        else:
            cost = -1.0 if value < floor else 1.0
            rows[FLOOR, i] = -INFINITY if value < floor else ceiling
            rows[CEILING, i] = floor if value < floor else INFINITY
            objective += max(floor - value, value - ceiling)
        rows[WORKING_COST, i] = cost
    return objective


@kernel(simd=False, unroll=2)
def set_prices(
    prices: Matrix, variables: Matrix, products: Vector, cost_share: float, objective: float
) -> float:
    """Set the reduced costs from PRICE's products, and add the nonbasic variables' part to `objective`."""
    for j in range(len(products)):
        cost = cost_share * variables[COST, j]
        prices[REDUCED_COST, j], prices[FREEDOM, j] = cost - products[j], variables[SIDE, j]
        objective += cost * variables[VALUE, j]
    return objective
