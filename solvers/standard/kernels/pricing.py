"""Kernels on the columns' state, which choose the entering variable and update the objective row.

A search takes the best key so far and returns it, or a better one whose record it has left in `candidate`.
Ties go to the first position, so the choice does not depend on how the columns are divided.
"""

from cellsim.kernels import Matrix, Vector, kernel, simd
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
from solvers.standard.kernels.vectors import is_any, make_record


@kernel
def _best_of_all(best: float, state: Matrix, tolerance: float, by_size: bool) -> tuple[float, int]:
    """The best key, and its column if that is one of these, or else -1."""
    chosen = -1
    for j in range(state.shape[1]):
        reduced = state[REDUCED_COST, j]
        gain = max(-reduced * state[RISE, j], reduced * state[FALL, j])
        size = gain * gain if by_size else 1.0
        key = size / state[WEIGHT, j] if gain > tolerance else NO_KEY
        if key > best:
            best = key
            chosen = j
    return best, chosen


@kernel
def _gains(state: Matrix, j: int, tolerance: float, by_size: bool) -> tuple[simd.Mask, simd.Floats]:
    """Which columns of the vector at `j` improve the objective, and the dividends of their keys."""
    reduced = simd.load(state[REDUCED_COST], j)
    may_move = simd.select(reduced < 0.0, simd.load(state[RISE], j), simd.load(state[FALL], j))
    sizes = reduced * reduced if by_size else simd.splat(1.0)
    return (may_move != 0.0) & (abs(reduced) > tolerance), sizes


@kernel
def _next_contender(state: Matrix, j: int, best: float, tolerance: float, by_size: bool) -> int:
    """The first vector from `j` on in which a key may exceed `best`. Finding it takes no division."""
    while j < state.shape[1]:
        improves, sizes = _gains(state, j, tolerance, by_size)
        if is_any(improves & (sizes - best * simd.load(state[WEIGHT], j) > 0.0)):
            break
        j += simd.lanes(state)
    return j


@kernel
def _best_of_contenders(best: float, state: Matrix, tolerance: float, by_size: bool) -> tuple[float, int]:
    """`_best_of_all` for doubles, whose division is so slow that it pays to branch round it."""
    chosen = -1
    j = 0
    while True:
        j = _next_contender(state, j, best, tolerance, by_size)
        if j >= state.shape[1]:
            return best, chosen
        improves, sizes = _gains(state, j, tolerance, by_size)
        keys = simd.select(improves, sizes / simd.load(state[WEIGHT], j), NO_KEY)
        for lane in range(simd.lanes(state)):
            if simd.extract(keys, lane) > best:
                best = simd.extract(keys, lane)
                chosen = j + lane
        j += simd.lanes(state)


@kernel(unroll=1)
def price(
    candidate: Vector,
    best: float,
    state: Matrix,
    pivot_rows: Matrix,
    first: int,
    tolerance: float,
    by_size: bool,
) -> float:
    """Search for the column with the best key, which is its squared reduced cost, or 1, over its weight.

    The weight is Devex's, a squared unit under Dantzig, and a number under Bland.
    """
    if simd.lanes(state) == 2:
        best, chosen = _best_of_contenders(best, state, tolerance, by_size)
    else:
        best, chosen = _best_of_all(best, state, tolerance, by_size)
    if chosen >= 0:
        make_record(candidate, state, pivot_rows, chosen, first)
    return best


@kernel(unroll=2)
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
    """Apply the newest pivot to the reduced costs and Devex weights, and price."""
    pivot_row = pivot_rows[len(pivot_rows) - 1]
    for j in range(0, state.shape[1], simd.lanes(state)):
        entries = simd.load(pivot_row, j)
        reduced = entering_cost * entries + simd.load(state[REDUCED_COST], j)
        weights = simd.maximum(simd.load(state[WEIGHT], j), entries * entries * entering_weight)
        simd.store(state[REDUCED_COST], j, reduced)
        simd.store(state[WEIGHT], j, weights)
    return price(candidate, best, state, pivot_rows, first, tolerance, by_size)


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
    for field in simd.unrolled(range(MOVING_FIELDS)):
        state[field, j] = leaving[field]
    if leaving[RATIO] > 0.0 or leaving[LOWER] < leaving[VALUE] < leaving[UPPER]:
        state[VALUE, j] = leaving[CEILING] if direction * leaving[ENTRY] > 0.0 else leaving[FLOOR]
    set_directions(state, j)
    # A variable that leaves in phase I has become feasible, and so loses the cost of being infeasible.
    state[REDUCED_COST, j] = cost_share * leaving[COST] - leaving[WORKING_COST]
    if devex:
        state[WEIGHT, j] = 1.0
