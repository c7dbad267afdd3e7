"""Small loops that the other kernels are built from.

Every row of the tableau and of a state starts on a quadword and holds whole vectors. So a loop of explicit
vectors needs no scalar copy for a remainder, which would cost code and a branch miss.
"""

from cellsim.kernels import Matrix, Vector, kernel, simd
from solvers.standard.field_indices import HELD, MOVING_FIELDS, POSITION


@kernel(unroll=1)
def fill(target: Vector, value: float) -> None:
    for j in range(0, len(target), simd.lanes(target)):
        simd.store(target, j, simd.splat(value))


@kernel(unroll=1)
def fill_field(state: Matrix, field: int, value: float) -> None:
    """Give one field the same value at every position."""
    fill(state[field], value)


@kernel
def clear_field(state: Matrix, at: int, field: int) -> None:
    """Set one field to zero at one position."""
    state[field, at] = 0.0


@kernel(unroll=4)
def copy_rows(target: Matrix, source: Matrix) -> None:
    """Copy a matrix."""
    for i in range(len(target)):
        for j in range(target.shape[1]):
            target[i, j] = source[i, j]


@kernel(unroll=4)
def add_multiple(target: Vector, factor: float, source: Vector) -> None:
    """Add a multiple of one vector to another."""
    for j in range(0, len(target), simd.lanes(target)):
        simd.store(target, j, factor * simd.load(source, j) + simd.load(target, j))


@kernel
def is_any(mask: simd.Mask) -> bool:
    """Whether a mask is true in any lane."""
    flags = simd.select(mask, 1.0, 0.0)
    if simd.lanes(flags) == 4:
        return simd.sum_across(flags) != 0.0
    return simd.extract(flags, 0) != 0.0 or simd.extract(flags, 1) != 0.0  # adding doubles would take longer


@kernel
def load_down(matrix: Matrix, i: int, j: int) -> simd.Floats:
    """The vector that runs down column `j` from row `i`."""
    if simd.lanes(matrix) == 2:
        return simd.pack(matrix[i, j], matrix[i + 1, j])
    return simd.pack(matrix[i, j], matrix[i + 1, j], matrix[i + 2, j], matrix[i + 3, j])


@kernel
def make_record(record: Vector, state: Matrix, held: Matrix, at: int, first: int) -> None:
    """Copy out position `at` of a state whose first position is `first`."""
    for field in simd.unrolled(range(0, MOVING_FIELDS, simd.lanes(record))):
        simd.store(record, field, load_down(state, field, at))
    for field in range(MOVING_FIELDS, len(state)):
        record[field] = state[field, at]
    record[POSITION] = float(first + at)
    for k in range(len(held)):
        record[HELD + k] = held[k, at]
