"""UPDATE: take the step, and move variables into and out of the basis."""

from cellsim.kernels import IntVector, Matrix, Vector, kernel
from cellsim.runtime.workspace import ALIGNMENT
from solvers.primal.field_indices import (
    CEILING,
    COST,
    FLOOR,
    IS_BASIC,
    LOWER,
    NUMBER,
    REFERENCE,
    SHARED_FIELDS,
    SIDE,
    STUCK,
    UPPER,
    VALUE,
    WORKING_COST,
)
from solvers.primal.kernels.ratios import side_of

GOLDEN_RATIO = 0.6180339887498949


@kernel
def widened_bounds(rows: Matrix, i: int, perturbation: float) -> tuple[float, float]:
    """A row's bounds, each moved out by one to two times `perturbation`: differently for each variable."""
    lower = rows[LOWER, i]
    upper = rows[UPPER, i]
    turns = GOLDEN_RATIO * rows[NUMBER, i]
    share = perturbation * (1.0 + turns - float(int(turns))) if lower < upper else 0.0
    return lower - share * (1.0 + abs(lower)), upper + share * (1.0 + abs(upper))


@kernel
def _make_basic(rows: Matrix, i: int, variables: Matrix, j: int, number: int) -> None:
    for field in range(SHARED_FIELDS):
        rows[field, i] = variables[field, j]
    rows[NUMBER, i] = float(number)
    variables[VALUE, j] = 0.0
    variables[SIDE, j] = STUCK
    variables[IS_BASIC, j] = 1.0


@kernel
def rest(variables: Matrix, j: int, value: float, side: float) -> None:
    """Make a variable nonbasic, with this value and side."""
    variables[VALUE, j], variables[SIDE, j], variables[IS_BASIC, j] = value, side, 0.0


@kernel(simd=False, unroll=1)
def exchange(
    rows: Matrix,
    incoming: Matrix,
    outgoing: Matrix,
    position: int,
    entering: int,
    leaving: int,
    change: float,
    last_value: float,
    side: float,
    cost_share: float,
    perturbation: float,
) -> None:
    """Exchange two variables. Each matrix is the part `around` the position or the variable."""
    i = position % ALIGNMENT
    rest(outgoing, leaving % ALIGNMENT, last_value, side)
    outgoing[REFERENCE, leaving % ALIGNMENT] = rows[REFERENCE, i]
    _make_basic(rows, i, incoming, entering % ALIGNMENT, entering)
    value = rows[VALUE, i] + change
    floor, ceiling = widened_bounds(rows, i, perturbation)
    rows[VALUE, i], rows[FLOOR, i], rows[CEILING, i] = value, min(floor, value), max(ceiling, value)
    rows[WORKING_COST, i] = cost_share * rows[COST, i]


@kernel
def describe_evicted(rows: Matrix, i: int) -> tuple[int, float, float]:
    """Return the variable at a position, and the value and side that it takes if a repair removes it."""
    lower = rows[LOWER, i]
    upper = rows[UPPER, i]
    value = rows[VALUE, i]
    value = min(max(value if abs(value) < 1e30 else 0.0, lower), upper)
    return int(rows[NUMBER, i]), value, side_of(value, lower, upper)


@kernel(simd=False, unroll=1)
def seat_all(rows: Matrix, variables: Matrix, basic: IntVector, size: int) -> None:
    """Make the first basis. The nonbasic variables are Devex's first reference framework."""
    for i in range(size):
        _make_basic(rows, i, variables, basic[i], basic[i])
        rows[REFERENCE, i] = 0.0


@kernel(unroll=1)
def list_numbers(basic: IntVector, numbers: Vector) -> None:
    """Write the basis heading as integers, for INVERT."""
    for i in range(len(basic)):
        basic[i] = int(numbers[i])


@kernel(unroll=1)
def fill(vector: Vector, value: float) -> None:
    """Set every element of a vector."""
    for i in range(len(vector)):
        vector[i] = value
