"""Kernels on the rows' state: Harris's ratio test, and the step."""

from cellsim.kernels import Matrix, Vector, kernel, simd
from solvers.standard.field_indices import (
    CEILING,
    COST,
    ENTRY,
    FLOOR,
    INFINITY,
    LARGEST_FINITE,
    LOWER,
    MOST_VARIABLES,
    MOVING_FIELDS,
    NO_KEY,
    NUMBER,
    POSITION,
    RATIO,
    UPPER,
    VALUE,
    WORKING_COST,
)
from solvers.standard.kernels.vectors import is_any, make_record

GOLDEN_RATIO = 0.6180339887498949
MARGIN = 1.0001
"""A factor that is larger than the rounding errors of a ratio."""


@kernel
def _step_of_all(step: float, state: Matrix, direction: float, slack: float, tiny: float) -> float:
    """The first pass, with a ratio for every row."""
    for i in range(state.shape[1]):
        rate = direction * state[ENTRY, i]
        value = state[VALUE, i]
        room = state[CEILING, i] - value if rate > 0.0 else value - state[FLOOR, i]
        blocks = abs(rate) > tiny and room < LARGEST_FINITE
        reciprocal = 1.0 / max(abs(rate), tiny)
        state[RATIO, i] = room * reciprocal if blocks else INFINITY
        step = min(step, max(room + slack, 0.0) * reciprocal if blocks else INFINITY)
    return step


@kernel
def _rooms(state: Matrix, i: int, direction: float) -> tuple[simd.Floats, simd.Floats]:
    """For each row of the vector at `i`, the distance to the bound ahead and the size of its entry."""
    entries = simd.load(state[ENTRY], i)
    values = simd.load(state[VALUE], i)
    rises = (entries if direction > 0.0 else -entries) > 0.0
    upper = simd.select(rises, simd.load(state[CEILING], i), values)
    lower = simd.select(rises, values, simd.load(state[FLOOR], i))
    return upper - lower, abs(entries)


@kernel
def _next_blocker(state: Matrix, i: int, direction: float, step: float) -> int:
    """The first vector from `i` on in which a row blocks before `step`. Finding it takes no division.

    The rows on the way are given an infinite ratio.
    """
    while i < state.shape[1]:
        rooms, sizes = _rooms(state, i, direction)
        simd.store(state[RATIO], i, simd.splat(INFINITY))
        if is_any((sizes != 0.0) & (rooms < LARGEST_FINITE) & (step * sizes - rooms > 0.0)):
            break
        i += simd.lanes(state)
    return i


@kernel
def _step_of_blockers(step: float, state: Matrix, direction: float, slack: float, tiny: float) -> float:
    """`_step_of_all` for doubles, whose division is so slow that it pays to branch round it."""
    i = 0
    while True:
        i = _next_blocker(state, i, direction, MARGIN * step + slack)
        if i >= state.shape[1]:
            return step
        rooms, sizes = _rooms(state, i, direction)
        blocks = (sizes > tiny) & (rooms < LARGEST_FINITE)
        reciprocals = 1.0 / sizes
        simd.store(state[RATIO], i, simd.select(blocks, rooms * reciprocals, INFINITY))
        steps = simd.select(blocks, simd.maximum(rooms + slack, 0.0) * reciprocals, INFINITY)
        for lane in range(simd.lanes(state)):
            step = min(step, simd.extract(steps, lane))
        i += simd.lanes(state)


@kernel(unroll=1)
def longest_step(step: float, state: Matrix, direction: float, slack: float, tiny: float) -> float:
    """First pass: shorten `step` so that no variable goes more than `slack` past a bound.

    Each row that blocks within the step gets its ratio. Any other gets its ratio or infinity.
    """
    if simd.lanes(state) == 2:
        return _step_of_blockers(step, state, direction, slack, tiny)
    return _step_of_all(step, state, direction, slack, tiny)


@kernel(unroll=2)
def offer_row(
    candidate: Vector,
    best: float,
    state: Matrix,
    multipliers: Matrix,
    first: int,
    step: float,
    least_pivot: float,
    by_size: bool,
) -> float:
    """Second pass: of the rows that block within `step`, find the largest pivot, or the lowest number."""
    chosen = -1
    for i in range(state.shape[1]):
        size = abs(state[ENTRY, i])
        merit = size if by_size else MOST_VARIABLES - state[NUMBER, i]
        key = merit if state[RATIO, i] <= step and size >= least_pivot else NO_KEY
        if key > best:
            best = key
            chosen = i
    if chosen >= 0:
        make_record(candidate, state, multipliers, chosen, first)
    return best


@kernel
def describe_row(record: Vector) -> tuple[int, int, float, float]:
    """The position, the number, the step at which the variable leaves, and how far it moves in that step."""
    step = max(record[RATIO], 0.0)
    # Removing a fixed variable is progress however short the step, since it never comes back.
    distance = step * abs(record[ENTRY]) if record[LOWER] < record[UPPER] else INFINITY
    return int(record[POSITION]), int(record[NUMBER]), step, distance


@kernel(unroll=2)
def advance(state: Matrix, multipliers: Vector, change: float) -> None:
    """Follow a change of the entering variable, and keep its column as the pivot's multipliers."""
    for i in range(0, state.shape[1], simd.lanes(state)):
        entries = simd.load(state[ENTRY], i)
        simd.store(state[VALUE], i, change * entries + simd.load(state[VALUE], i))
        simd.store(multipliers, i, entries)


@kernel
def perturb_bounds(state: Matrix, i: int, perturbation: float) -> None:
    """Widen the bounds by one to two times `perturbation`, by an amount that differs for each variable."""
    lower, upper = state[LOWER, i], state[UPPER, i]
    turns = state[NUMBER, i] * GOLDEN_RATIO
    margin = perturbation * (1.0 + (turns - float(int(turns)))) if lower < upper else 0.0
    state[FLOOR, i] = lower - margin * (1.0 + abs(lower))
    state[CEILING, i] = upper + margin * (1.0 + abs(upper))


@kernel
def seat_entering(
    state: Matrix,
    earlier: Matrix,
    multipliers: Vector,
    i: int,
    entering: Vector,
    change: float,
    cost_share: float,
    perturbation: float,
) -> None:
    """Put the entering variable in row `i`."""
    for field in simd.unrolled(range(MOVING_FIELDS)):
        state[field, i] = entering[field]
    state[VALUE, i] = entering[VALUE] + change
    state[WORKING_COST, i] = cost_share * entering[COST]
    perturb_bounds(state, i, perturbation)
    state[FLOOR, i] = min(state[FLOOR, i], state[VALUE, i])
    state[CEILING, i] = max(state[CEILING, i], state[VALUE, i])
    multipliers[i] = 1.0
    for k in range(len(earlier)):
        earlier[k, i] = 0.0
