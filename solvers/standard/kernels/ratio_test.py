"""Kernels on the rows' state: Harris's ratio test, and the step."""

from cellsim.kernels import Matrix, Vector, kernel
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
from solvers.standard.kernels.vectors import make_record

GOLDEN_RATIO = 0.6180339887498949


@kernel(simd=True, unroll=2)
def longest_step(step: float, state: Matrix, direction: float, slack: float, tiny: float) -> float:
    """First pass: shorten `step` so that no variable goes more than `slack` past a bound."""
    for i in range(state.shape[1]):
        rate = direction * state[ENTRY, i]
        value = state[VALUE, i]
        room = state[CEILING, i] - value if rate > 0.0 else value - state[FLOOR, i]
        blocks = abs(rate) > tiny and room < LARGEST_FINITE
        reciprocal = 1.0 / max(abs(rate), tiny)
        state[RATIO, i] = room * reciprocal if blocks else INFINITY
        step = min(step, max(room + slack, 0.0) * reciprocal if blocks else INFINITY)
    return step


@kernel(simd=True, unroll=2)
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


@kernel(simd=True, unroll=2)
def advance(state: Matrix, multipliers: Vector, change: float) -> None:
    """Follow a change of the entering variable, and keep its column as the pivot's multipliers."""
    for i in range(state.shape[1]):
        entry = state[ENTRY, i]
        state[VALUE, i] = change * entry + state[VALUE, i]
        multipliers[i] = entry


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
    for field in range(MOVING_FIELDS):
        state[field, i] = entering[field]
    state[VALUE, i] = entering[VALUE] + change
    state[WORKING_COST, i] = cost_share * entering[COST]
    perturb_bounds(state, i, perturbation)
    state[FLOOR, i] = min(state[FLOOR, i], state[VALUE, i])
    state[CEILING, i] = max(state[CEILING, i], state[VALUE, i])
    multipliers[i] = 1.0
    for k in range(len(earlier)):
        earlier[k, i] = 0.0
