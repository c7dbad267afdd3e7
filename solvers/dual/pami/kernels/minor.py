"""The candidates: major CHUZR, which chooses them, and the minor update, which keeps them up to date.

A candidate's merit is the square of its attractiveness, as in `solvers.dual.kernels.rows.best_row`.
"""

from cellsim.kernels import IntMatrix, IntVector, Matrix, Vector, kernel
from solvers.dual.field_indices import (
    CEILING,
    DEVEX,
    ENTRY,
    EXCESS,
    FEASIBILITY,
    FLOOR,
    INFEASIBLE,
    ROW_CEILING,
    ROW_FLOOR,
    ROW_WEIGHT,
    STEEPEST,
    VARIABLE,
)
from solvers.dual.kernels.rows import LEAST_WEIGHT, describe_row
from solvers.dual.pami.kernels.sums import subtract
from solvers.primal.kernels.rebuild import SIZE_ALLOWANCE
from solvers.sparse.kernels.bitmap import lowest_mark
from solvers.sparse.product_form.kernels.solves import NOISE


@kernel(simd=False, unroll=1)
def best_rows(
    rows: Matrix, seats: IntMatrix, chosen: IntVector, merits: Vector, listed: int, sized: bool
) -> tuple[int, int]:
    """Fill `chosen` with the best slots, best first. Return the lengths of the list and of the choice."""
    least, kept, count = 0.0, 0, 0
    for k in range(listed):
        slot = seats[INFEASIBLE, k]
        excess, weight = rows[EXCESS, slot], rows[ROW_WEIGHT, slot]
        if excess > 0.0:
            seats[INFEASIBLE, kept] = slot
            kept += 1
            merit = excess if sized else 1.0
            if merit > least * weight:
                merit, count = merit / weight, min(count + 1, len(chosen))
                place = count - 1
                while place > 0 and merits[place - 1] < merit:
                    chosen[place], merits[place] = chosen[place - 1], merits[place - 1]
                    place -= 1
                chosen[place], merits[place] = slot, merit
                least = merits[count - 1] if count == len(chosen) else 0.0
        else:
            rows[EXCESS, slot] = 0.0
    return kept, count


@kernel(simd=False, unroll=1)
def describe_choice(
    rows: Matrix, seats: IntMatrix, chosen: IntVector, k: int
) -> tuple[int, int, float, float, float]:
    variable, violation, span, weight = describe_row(rows, seats, chosen[k])
    return chosen[k], variable, violation, span, weight


@kernel
def _merit(violation: float, weight: float, sized: bool) -> float:
    return (violation * violation if sized else 1.0) / weight


@kernel(simd=False, unroll=1)
def admit(
    rows: Matrix, slot: int, violation: float, weight: float, cutoff: float, rule: int, sized: bool
) -> tuple[float, float]:
    """Note the weight that BTRAN has found. Return the merit, and the least that the cutoff allows."""
    if rule == STEEPEST and weight > LEAST_WEIGHT:
        rows[ROW_WEIGHT, slot] = weight
    merit = _merit(violation, weight, sized)
    return merit, cutoff * cutoff * merit


@kernel(simd=False, unroll=1)
def sum_flips(
    work: Vector,
    present: IntVector,
    pattern: IntVector,
    log: IntVector,
    flipped: IntVector,
    entries: Vector,
    candidates: Matrix,
    variables: Matrix,
    ends: IntVector,
    matrix_rows: IntVector,
    matrix_values: Vector,
    flips: int,
    logged: int,
    direction: float,
) -> tuple[int, float]:
    """Move the marked variables to the `log`, and sum their columns times their changes.

    A variable's entry in the pivot row says which way it goes; `variables` may be some pivots behind. Return
    the pattern's length, and how much of the leaving variable's violation the flips remove.
    """
    k = 0
    while flips > 0:
        j = int(candidates[k, VARIABLE])
        entries[j] = direction * candidates[k, ENTRY]
        flips, k = flips - (flipped[j >> 5] >> (j & 31) & 1), k + 1
    count, removed = 0, 0.0
    for k in range(len(flipped)):
        word = flipped[k]
        while word != 0:
            j = 32 * k + lowest_mark(word)
            flipped[k] = word = word & word - 1
            log[logged] = j
            logged += 1
            span, start = variables[CEILING, j] - variables[FLOOR, j], ends[j - 1] if j > 0 else 0
            change = span if entries[j] > 0.0 else -span
            removed += change * entries[j]
            count = subtract(
                work, present, pattern, count, matrix_rows, matrix_values, start, ends[j], -change
            )
    return count, removed


@kernel(simd=False)
def place_pivot(
    column: Vector,
    row: Vector,
    ends: IntVector,
    matrix_rows: IntVector,
    matrix_values: Vector,
    indices: IntVector,
    values: Vector,
    j: int,
    count: int,
    placing: bool,
) -> None:
    """Write the entering column and the leaving row of the inverse into dense vectors, or take them out."""
    for e in range(ends[j - 1] if j > 0 else 0, ends[j]):
        column[matrix_rows[e]] = matrix_values[e] if placing else 0.0
    for e in range(count if placing else 0):
        row[indices[e]] = values[e]
    for e in range(0 if placing else count):
        row[indices[e]] = 0.0


@kernel
def _subtract_row(
    stamps: IntVector,
    indices: IntVector,
    values: Vector,
    count: int,
    row: Vector,
    row_indices: IntVector,
    row_values: Vector,
    row_count: int,
    multiple: float,
    stamp: int,
) -> tuple[int, float]:
    """Subtract from a list a multiple of a `row`, both dense and listed. Return its length and weight."""
    kept, norm = 0, 0.0
    for e in range(count):
        i = indices[e]
        value = values[e] - multiple * row[i]
        stamps[i], indices[kept], values[kept] = stamp, i, value
        kept, norm = kept + int(abs(value) > NOISE), norm + value * value
    count = kept
    for e in range(row_count):
        i, value = row_indices[e], -multiple * row_values[e]
        indices[count], values[count] = i, value
        count += int(stamps[i] != stamp) & int(abs(value) > NOISE)
    for e in range(kept, count):
        norm += values[e] * values[e]
    return count, norm


@kernel(simd=False)
def update_candidate(
    rows: Matrix,
    column: Vector,
    row: Vector,
    flips: Vector,
    stamps: IntVector,
    indices: IntVector,
    values: Vector,
    row_indices: IntVector,
    row_values: Vector,
    count: int,
    slot: int,
    violation: float,
    weight: float,
    least_merit: float,
    row_count: int,
    row_weight: float,
    pivot: float,
    change: float,
    stamp: int,
    rule: int,
    sized: bool,
) -> tuple[int, float, float, float]:
    """Carry a candidate over a pivot: its value, its row of the inverse by the APF update, and its weight.

    The entering `column` moves by `change`, and `flips` is the sum for the variables that flip. `stamp` is
    new to `stamps`. Return the row's length, the violation (negative below the floor), the weight, and the
    merit. That is 0 if the candidate is cured or cut off, and then its row is left as it was.
    """
    entry, product, moved = 0.0, 0.0, 0.0
    for e in range(count):
        i, value = indices[e], values[e]
        entry, product, moved = entry + value * column[i], product + value * row[i], moved + value * flips[i]
    multiple = entry / pivot
    if entry != 0.0 or moved != 0.0:
        floor, ceiling = rows[ROW_FLOOR, slot], rows[ROW_CEILING, slot]
        value = (ceiling if violation > 0.0 else floor) + violation - moved - change * entry
        violation = value - min(max(value, floor), ceiling)
        if rule == STEEPEST:
            weight = max(weight + multiple * (multiple * row_weight - 2.0 * product), LEAST_WEIGHT)
        elif rule == DEVEX:
            weight = max(weight, multiple * multiple * row_weight)
        cured = abs(violation) <= FEASIBILITY + FEASIBILITY * SIZE_ALLOWANCE * abs(value)
        if cured or not _merit(violation, weight, sized) >= least_merit:
            return count, violation, weight, 0.0
    if entry != 0.0:
        count, norm = _subtract_row(
            stamps, indices, values, count, row, row_indices, row_values, row_count, multiple, stamp
        )
        weight = norm if rule == STEEPEST else weight
    return count, violation, weight, _merit(violation, weight, sized)
