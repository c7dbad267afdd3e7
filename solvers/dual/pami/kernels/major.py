"""The major update: bring solves with the factors of the major iteration's start up to a later pivot.

The k-th pivot leaves the slot `olds[k]` and takes `first + k`. Its column of the tableau is the k-th *eta* of
the product form: the entries `starts[k]` to `starts[k + 1]`, of which `pivots[k]` is the one at `olds[k]`.
"""

from cellsim.kernels import IntMatrix, IntVector, Matrix, Vector, kernel
from solvers.dual.field_indices import WORKING_LOWER, WORKING_UPPER
from solvers.dual.kernels.rows import LEAST_WEIGHT
from solvers.dual.pami.kernels.sums import collect, dot, scatter, subtract
from solvers.primal.field_indices import RISES, SIDE, VALUE
from solvers.sparse.forrest_tomlin.kernels.triangular import LOWER_ROWS, UPPER_COLUMNS


@kernel(simd=False)
def correct_column(
    work: Vector,
    present: IntVector,
    result: IntVector,
    result_values: Vector,
    starts: IntVector,
    olds: IntVector,
    pivots: Vector,
    eta_slots: IntVector,
    eta_values: Vector,
    count: int,
    k: int,
    first: int,
    old: int,
) -> tuple[int, float]:
    """Apply the earlier etas to FTRAN's result, and store it as the k-th. Return its end and pivot."""
    scatter(work, present, result, result_values, count)
    for j in range(k):
        if work[olds[j]] != 0.0:
            multiple = work[olds[j]] / pivots[j]
            count = subtract(
                work, present, result, count, eta_slots, eta_values, starts[j], starts[j + 1], multiple
            )
            work[olds[j]], work[first + j] = 0.0, multiple
            present[first + j] = 1
            result[count] = first + j
            count += 1
    olds[k] = old
    pivots[k] = work[old]
    starts[k + 1] = collect(work, present, result, count, eta_slots, eta_values, starts[k])
    return starts[k + 1], pivots[k]


@kernel(simd=False)
def update_weights(
    weights: Vector,
    products: Vector,
    result: IntVector,
    result_values: Vector,
    starts: IntVector,
    olds: IntVector,
    pivots: Vector,
    eta_slots: IntVector,
    eta_values: Vector,
    count: int,
    k: int,
    first: int,
    weight: float,
) -> None:
    """Apply the earlier etas to the result of FTRAN-DSE, and update the steepest-edge weights with it.

    `weight` is the k-th pivot row's. Of `products`, only the elements that will be read are cleared first.
    """
    start, stop = starts[k], starts[k + 1]
    for e in range(start, stop):
        products[eta_slots[e]] = 0.0
    for j in range(k):
        products[olds[j]] = 0.0
    for e in range(count):
        products[result[e]] = result_values[e]
    for j in range(k):
        products[first + j] = multiple = products[olds[j]] / pivots[j]
        if multiple != 0.0:
            for e in range(starts[j], starts[j + 1]):
                products[eta_slots[e]] -= multiple * eta_values[e]
    weight = weight / (pivots[k] * pivots[k])
    two_over_pivot = 2.0 / pivots[k]
    for e in range(start, stop):
        slot = eta_slots[e]
        entry = eta_values[e]
        weights[slot] = max(
            weights[slot] + entry * (entry * weight - two_over_pivot * products[slot]), LEAST_WEIGHT
        )
    weights[first + k] = max(weight, LEAST_WEIGHT)


@kernel(simd=False, unroll=1)
def correct_spike(
    work: Vector,
    present: IntVector,
    result: IntVector,
    result_values: Vector,
    tables: IntMatrix,
    indices: IntVector,
    values: Vector,
    count: int,
    first: int,
    slots: int,
) -> int:
    """Take a partial FTRAN through the row etas that the slots from `first` have added. Return its length."""
    scatter(work, present, result, result_values, count)
    for slot in range(first, slots):
        work[slot] = -dot(work, indices, values, tables[LOWER_ROWS, slot], tables[LOWER_ROWS, slot + 1])
        result[count + slot - first] = slot
    return collect(work, present, result, count + slots - first, result, result_values, 0)


@kernel(simd=False, unroll=1)
def correct_row_eta(
    work: Vector,
    present: IntVector,
    result: IntVector,
    result_values: Vector,
    tables: IntMatrix,
    indices: IntVector,
    values: Vector,
    count: int,
    first: int,
    slots: int,
) -> int:
    """Make a partial BTRAN what it would be with the U that has the slots from `first`. Return its length.

    Each update's row eta, whose first entry is in the slot that died, takes that slot out of the result. The
    update's spike then gives the new slot's element, as in any BTRAN.
    """
    scatter(work, present, result, result_values, count)
    for slot in range(first, slots):
        start, stop = tables[LOWER_ROWS, slot], tables[LOWER_ROWS, slot + 1]
        dead = indices[start]
        if work[dead] != 0.0:
            count = subtract(
                work, present, result, count, indices, values, start, stop, work[dead] / values[start]
            )
            work[dead] = 0.0
        start, stop = tables[UPPER_COLUMNS, slot], tables[UPPER_COLUMNS, slot + 1]
        work[slot] = -values[start] * dot(work, indices, values, start + 1, stop)
        present[slot] = 1
        result[count] = slot
        count += 1
    return collect(work, present, result, count, result, result_values, 0)


@kernel(simd=False, unroll=1)
def flip_sides(variables: Matrix, log: IntVector, start: int, stop: int) -> None:
    """Send some variables of the log to their other bounds."""
    for k in range(start, stop):
        j = log[k]
        side = variables[SIDE, j]
        variables[VALUE, j] = variables[WORKING_UPPER, j] if side == RISES else variables[WORKING_LOWER, j]
        variables[SIDE, j] = -side
