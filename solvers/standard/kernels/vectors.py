"""Small loops that the other kernels are built from."""

from cellsim.kernels import Matrix, Vector, kernel
from solvers.standard.field_indices import HELD, POSITION


@kernel(simd=True, unroll=2)
def fill(target: Vector, value: float) -> None:
    for j in range(len(target)):
        target[j] = value


@kernel(simd=True, unroll=1)
def fill_field(state: Matrix, field: int, value: float) -> None:
    """Give one field the same value at every position."""
    fill(state[field], value)


@kernel
def clear_field(state: Matrix, at: int, field: int) -> None:
    """Set one field to zero at one position."""
    state[field, at] = 0.0


@kernel(simd=True, unroll=4)
def copy_rows(target: Matrix, source: Matrix) -> None:
    """Copy a matrix."""
    for i in range(len(target)):
        for j in range(target.shape[1]):
            target[i, j] = source[i, j]


@kernel(simd=True, unroll=4)
def add_multiple(target: Vector, factor: float, source: Vector) -> None:
    """Add a multiple of one vector to another."""
    for j in range(len(target)):
        target[j] = factor * source[j] + target[j]


@kernel
def make_record(record: Vector, state: Matrix, held: Matrix, at: int, first: int) -> None:
    """Copy out position `at` of a state whose first position is `first`."""
    for field in range(len(state)):
        record[field] = state[field, at]
    record[POSITION] = float(first + at)
    for k in range(len(held)):
        record[HELD + k] = held[k, at]
