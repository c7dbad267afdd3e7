"""Kernels on the columns' state, which choose the entering variable and update the objective row.

A search takes the best key so far and returns it, or a better one whose record it has left in `candidate`.
Ties go to the first position, so the choice does not depend on how the columns are divided.
"""

from cellsim.kernels import Matrix, Vector, kernel
from solvers.standard.field_indices import (
    CEILING,
    COST,
    ENTRY,
    FALL,
    FLOOR,
    LOWER,
    MOVING_FIELDS,
    NO_KEY,
    NUMBER,
    POSITION,
    RATIO,
    REDUCED_COST,
    RISE,
    UPPER,
    VALUE,
    WEIGHT,
    WORKING_COST,
)
from solvers.standard.kernels.vectors import make_record


@kernel
def _merit(reduced: float, rise: float, fall: float, weight: float, tolerance: float, by_size: bool) -> float:
    """A column's key. The weight is Devex's, a squared unit under Dantzig, and a number under Bland."""
    gain = max(-reduced * rise, reduced * fall)
    size = gain * gain if by_size else 1.0
    return size / weight if gain > tolerance else NO_KEY


@kernel(simd=True, unroll=2)
def price(
    candidate: Vector,
    best: float,
    state: Matrix,
    pivot_rows: Matrix,
    first: int,
    tolerance: float,
    by_size: bool,
) -> float:
    """Search for the column with the best key."""
    chosen = -1
    for j in range(state.shape[1]):
        key = _merit(
            state[REDUCED_COST, j], state[RISE, j], state[FALL, j], state[WEIGHT, j], tolerance, by_size
        )
        if key > best:
            best = key
            chosen = j
    if chosen >= 0:
        make_record(candidate, state, pivot_rows, chosen, first)
    return best


@kernel(simd=True, unroll=2)
def update_and_price(
    candidate: Vector,
    best: float,
    state: Matrix,
    pivot_rows: Matrix,
    first: int,
    tolerance: float,
    by_size: bool,
    entering_cost: float,
    entering_weight: float,
) -> float:
    """Apply the newest pivot to the reduced costs and Devex weights, and price in the same pass."""
    pivot_row = pivot_rows[len(pivot_rows) - 1]
    chosen = -1
    for j in range(state.shape[1]):
        entry = pivot_row[j]
        reduced = entering_cost * entry + state[REDUCED_COST, j]
        weight = max(state[WEIGHT, j], entry * entry * entering_weight)
        state[REDUCED_COST, j] = reduced
        state[WEIGHT, j] = weight
        key = _merit(reduced, state[RISE, j], state[FALL, j], weight, tolerance, by_size)
        if key > best:
            best = key
            chosen = j
    if chosen >= 0:
        make_record(candidate, state, pivot_rows, chosen, first)
    return best


@kernel
def describe_column(record: Vector) -> tuple[int, int, float, float, float]:
    """The position, number, reduced cost and weight, and how far the variable can move to improve."""
    reduced = record[REDUCED_COST]
    room = record[UPPER] - record[VALUE] if reduced < 0.0 else record[VALUE] - record[LOWER]
    return int(record[POSITION]), int(record[NUMBER]), reduced, record[WEIGHT], room


@kernel
def set_directions(state: Matrix, j: int) -> None:
    """Note whether a nonbasic variable may rise, and whether it may fall."""
    lower, upper = state[LOWER, j], state[UPPER, j]
    value = state[VALUE, j]
    state[RISE, j] = 1.0 if lower < upper and value < upper else 0.0
    state[FALL, j] = 1.0 if lower < upper and value > lower else 0.0


@kernel
def flip(state: Matrix, j: int, direction: float) -> None:
    """Move a nonbasic variable to its other bound."""
    state[VALUE, j] = state[UPPER, j] if direction > 0.0 else state[LOWER, j]
    set_directions(state, j)


@kernel
def seat_leaving(
    state: Matrix, j: int, leaving: Vector, direction: float, cost_share: float, devex: bool
) -> None:
    """Put the leaving variable in column `j`, ready for `update_and_price`.

    A variable that is already a little past its bound stays there, so that x_B = T x_N still holds.
    """
    for field in range(MOVING_FIELDS):
        state[field, j] = leaving[field]
    if leaving[RATIO] > 0.0 or leaving[LOWER] < leaving[VALUE] < leaving[UPPER]:
        state[VALUE, j] = leaving[CEILING] if direction * leaving[ENTRY] > 0.0 else leaving[FLOOR]
    set_directions(state, j)
    # A variable that leaves in phase I has become feasible, and so loses the cost of being infeasible.
    state[REDUCED_COST, j] = cost_share * leaving[COST] - leaving[WORKING_COST]
    if devex:
        state[WEIGHT, j] = 1.0
