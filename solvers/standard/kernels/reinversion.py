"""Kernels of a reinversion, which starts from the problem's matrix and pivots back to the same basis."""

from cellsim.kernels import Matrix, Matrix64, Vector, kernel
from solvers.standard.field_indices import (
    CEILING,
    FLOOR,
    INFINITY,
    LOWER,
    NUMBER,
    RATIO,
    UPPER,
    VALUE,
    WAS_BASIC,
)
from solvers.standard.kernels.vectors import make_record

# The rows of a saved basis, which has a column for each variable.
SIDE = 0
OFFSET = 1

# What a variable's offset is measured from. A bound differs a little between precisions.
BASIC = 2.0
AT_UPPER = 1.0
AT_ZERO = 0.0
AT_LOWER = -1.0


@kernel(unroll=1)
def save_basis(basis: Matrix64, state: Matrix, columns: int) -> None:
    """On the PPE: sort by variable a state whose first `columns` positions are nonbasic."""
    for position in range(state.shape[1]):
        value = state[VALUE, position]
        if position >= columns:
            side = BASIC
            origin = value
        elif value <= state[LOWER, position]:
            side = AT_LOWER
            origin = state[LOWER, position]
        elif value >= state[UPPER, position]:
            side = AT_UPPER
            origin = state[UPPER, position]
        else:
            side = AT_ZERO
            origin = 0.0
        number = int(state[NUMBER, position])
        basis[SIDE, number] = side
        basis[OFFSET, number] = value - origin


@kernel(unroll=1)
def mark_basis(state: Matrix, basis: Matrix64) -> None:
    """On the PPE: carry a saved basis into a copy of the first state."""
    for number in range(state.shape[1]):
        side = basis[SIDE, number]
        origin = 0.0
        if side == AT_LOWER:
            origin = state[LOWER, number]
        elif side == AT_UPPER:
            origin = state[UPPER, number]
        state[WAS_BASIC, number] = 1.0 if side == BASIC else 0.0
        state[VALUE, number] = origin + basis[OFFSET, number]


@kernel(unroll=1)
def offer_returning(candidate: Vector, best: float, state: Matrix, pivot_rows: Matrix, first: int) -> float:
    """Find the first column that belongs in the basis."""
    if best < 0.0:
        for j in range(state.shape[1]):
            if state[WAS_BASIC, j] != 0.0:
                make_record(candidate, state, pivot_rows, j, first)
                return 0.0
    return best


@kernel(unroll=1)
def release_rows(state: Matrix) -> None:
    """Make the rows that do not belong in the basis tie in the ratio test: the largest pivot then wins."""
    for i in range(state.shape[1]):
        state[RATIO, i] = INFINITY if state[WAS_BASIC, i] != 0.0 else 0.0
        state[FLOOR, i] = state[VALUE, i]
        state[CEILING, i] = state[VALUE, i]
