"""The basis as a whole: carry it over an INVERT, which gives each variable a new slot, and hand it on."""

from cellsim.kernels import IntMatrix, IntVector, Matrix, kernel
from solvers.dual.field_indices import ROW_VALUE, ROW_WEIGHT, SEATED, VACANT, WEIGHT
from solvers.dual.kernels.rows import seat
from solvers.primal import field_indices as primal
from solvers.primal.field_indices import IS_BASIC, VALUE

STALE_DEVEX = 1e6
"""A new reference framework begins when a Devex weight has grown so large."""


@kernel(simd=False, unroll=1)
def unseat_all(basic: IntVector, rows: Matrix, seats: IntMatrix, variables: Matrix, slots: int) -> bool:
    """List the basic variables, and let each keep its value and weight. Return whether Devex's are stale."""
    count, heaviest = 0, 0.0
    for slot in range(slots):
        j, weight = seats[SEATED, slot], rows[ROW_WEIGHT, slot]
        if j != VACANT:
            variables[VALUE, j], variables[WEIGHT, j], variables[IS_BASIC, j] = (
                rows[ROW_VALUE, slot],
                weight,
                0.0,
            )
            basic[count], count, heaviest = j, count + 1, max(heaviest, weight)
    return heaviest > STALE_DEVEX


@kernel(simd=False, unroll=1)
def reseat_all(rows: Matrix, seats: IntMatrix, variables: Matrix, size: int, reset: bool) -> int:
    """Give the variables that INVERT has seated their values and weights. Return the number of infeasible."""
    listed = 0
    for slot in range(size):
        j = seats[SEATED, slot]
        rows[ROW_WEIGHT, slot] = 1.0 if reset else variables[WEIGHT, j]
        listed = seat(rows, seats, variables, slot, j, variables[VALUE, j], listed)
    return listed


@kernel(simd=False, unroll=1)
def publish(basic: IntVector, positions: Matrix, rows: Matrix, seats: IntMatrix, slots: int) -> None:
    """Write the basic variables and their values as the primal method keeps them."""
    count = 0
    for slot in range(slots):
        j = seats[SEATED, slot]
        if j != VACANT:
            basic[count], positions[primal.NUMBER, count] = j, float(j)
            positions[primal.VALUE, count] = rows[ROW_VALUE, slot]
            count += 1
