"""Sums of sparse vectors, in a dense vector `work` that is zero between one sum and the next.

A sum's `pattern` lists the elements that may not be zero, in no order, and `present` has a 1 for each.
"""

from cellsim.kernels import IntVector, Vector, kernel
from solvers.sparse.kernels.vectors import NOISE


@kernel
def scatter(work: Vector, present: IntVector, indices: IntVector, values: Vector, count: int) -> None:
    """Begin a sum with a sparse vector, whose `indices` then serve as the pattern."""
    for e in range(count):
        i = indices[e]
        work[i] = values[e]
        present[i] = 1


@kernel
def subtract(
    work: Vector,
    present: IntVector,
    pattern: IntVector,
    count: int,
    indices: IntVector,
    values: Vector,
    start: int,
    stop: int,
    multiple: float,
) -> int:
    """Subtract a multiple of a part of a sparse vector. Return the pattern's length."""
    for e in range(start, stop):
        i = indices[e]
        pattern[count] = i
        work[i], present[i], count = work[i] - multiple * values[e], 1, count + 1 - present[i]
    return count


@kernel(simd=False)
def collect(
    work: Vector,
    present: IntVector,
    pattern: IntVector,
    count: int,
    indices: IntVector,
    values: Vector,
    at: int,
) -> int:
    """End a sum: list its nonzeros from the entry `at` on, in the pattern's order. Return the list's end."""
    for e in range(count):
        i = pattern[e]
        value = work[i]
        work[i] = 0.0
        present[i] = 0
        indices[at] = i
        values[at] = value
        at += int(abs(value) > NOISE)
    return at


@kernel
def dot(work: Vector, indices: IntVector, values: Vector, start: int, stop: int) -> float:
    total = 0.0
    for e in range(start, stop):
        total += values[e] * work[indices[e]]
    return total
