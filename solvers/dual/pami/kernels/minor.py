"""The candidates: major CHUZR, which chooses them, and the minor update, which keeps them up to date.

A candidate's merit is the square of its attractiveness, as in `solvers.dual.kernels.rows.best_row`.
"""

from cellsim.kernels import IntMatrix, IntVector, Matrix, Vector, kernel
from solvers.dual.field_indices import (
    DEVEX,
    ENTRY,
    INFEASIBILITY,
    INFEASIBLE_LIST,
    PRIMAL_TOLERANCE,
    ROW_LOWER,
    ROW_UPPER,
    ROW_WEIGHT,
    STEEPEST,
    VARIABLE,
    WORKING_LOWER,
    WORKING_UPPER,
)
from solvers.dual.kernels.rows import LEAST_WEIGHT, describe_row
from solvers.dual.pami.kernels.sums import subtract
from solvers.primal.kernels.rebuild import SIZE_ALLOWANCE
from solvers.sparse.kernels.bitmap import lowest_bit
from solvers.sparse.kernels.vectors import NOISE


@kernel(simd=False, unroll=1)
def best_rows(
    rows: Matrix, heading: IntMatrix, chosen: IntVector, merits: Vector, listed: int, by_size: bool
) -> tuple[int, int]:
    """Major CHUZR: fill `chosen` with the best slots, best first. Return the list's length and theirs."""
    least = 0.0
    kept = 0
    count = 0
    for k in range(listed):
        slot = heading[INFEASIBLE_LIST, k]
        infeasibility = rows[INFEASIBILITY, slot]
        weight = rows[ROW_WEIGHT, slot]
        if infeasibility > 0.0:
            heading[INFEASIBLE_LIST, kept] = slot
            kept += 1
            merit = infeasibility if by_size else 1.0
            if merit > least * weight:
                merit /= weight
                count = min(count + 1, len(chosen))
                place = count - 1
                while place > 0 and merits[place - 1] < merit:
                    chosen[place] = chosen[place - 1]
                    merits[place] = merits[place - 1]
                    place -= 1
                chosen[place], merits[place] = slot, merit
                least = merits[count - 1] if count == len(chosen) else 0.0
        else:
            rows[INFEASIBILITY, slot] = 0.0
    return kept, count


@kernel(simd=False, unroll=1)
def describe_choice(
    rows: Matrix, heading: IntMatrix, chosen: IntVector, k: int
) -> tuple[int, int, float, float, float]:
    """The k-th chosen slot, with its description."""
    variable, violation, span, weight = describe_row(rows, heading, chosen[k])
    return chosen[k], variable, violation, span, weight


@kernel
def _merit(violation: float, weight: float, by_size: bool) -> float:
    return (violation * violation if by_size else 1.0) / weight


@kernel(simd=False, unroll=1)
def admit(
    rows: Matrix, slot: int, violation: float, weight: float, cutoff: float, rule: int, by_size: bool
) -> tuple[float, float]:
    """Note the weight that BTRAN has found. Return the merit, and the least that the cutoff allows."""
    if rule == STEEPEST and weight > LEAST_WEIGHT:
        rows[ROW_WEIGHT, slot] = weight
    merit = _merit(violation, weight, by_size)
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
        flips = flips - (flipped[j >> 5] >> (j & 31) & 1)
        k = k + 1
    count = 0
    removed = 0.0
    for k in range(len(flipped)):
        word = flipped[k]
        while word != 0:
            j = 32 * k + lowest_bit(word)
            flipped[k] = word = word & word - 1
            log[logged] = j
            logged += 1
            start = ends[j - 1] if j > 0 else 0
            span = variables[WORKING_UPPER, j] - variables[WORKING_LOWER, j]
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
    """Subtract a multiple of `row`, which is given dense and sparse. Return the new length and weight."""
    kept = 0
    norm = 0.0
    for e in range(count):
        i = indices[e]
        value = values[e] - multiple * row[i]
        stamps[i] = stamp
        indices[kept] = i
        values[kept] = value
        kept = kept + int(abs(value) > NOISE)
        norm = norm + value * value
    count = kept
    for e in range(row_count):
        i = row_indices[e]
        value = -multiple * row_values[e]
        indices[count] = i
        values[count] = value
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
    by_size: bool,
) -> tuple[int, float, float, float]:
    """Carry a candidate over a pivot: its value, its row of the inverse by the APF update, and its weight.

    The entering `column` moves by `change`, and `flips` is the sum for the variables that flip. `stamp` is
    new to `stamps`. Return the row's length, the violation (negative below the lower bound), the weight,
    and the merit. The merit is 0 if the candidate is now feasible or cut off, and then its row is unchanged.
    """
    entry = 0.0
    product = 0.0
    moved = 0.0
    for e in range(count):
        i = indices[e]
        value = values[e]
        entry = entry + value * column[i]
        product = product + value * row[i]
        moved = moved + value * flips[i]
    multiple = entry / pivot
    if entry != 0.0 or moved != 0.0:
        lower, upper = rows[ROW_LOWER, slot], rows[ROW_UPPER, slot]
        value = (upper if violation > 0.0 else lower) + violation - moved - change * entry
        violation = value - min(max(value, lower), upper)
        if rule == STEEPEST:
            weight = max(weight + multiple * (multiple * row_weight - 2.0 * product), LEAST_WEIGHT)
        elif rule == DEVEX:
            weight = max(weight, multiple * multiple * row_weight)
        feasible = abs(violation) <= PRIMAL_TOLERANCE + PRIMAL_TOLERANCE * SIZE_ALLOWANCE * abs(value)
        if feasible or not _merit(violation, weight, by_size) >= least_merit:
            return count, violation, weight, 0.0
    if entry != 0.0:
        count, norm = _subtract_row(
            stamps, indices, values, count, row, row_indices, row_values, row_count, multiple, stamp
        )
        weight = norm if rule == STEEPEST else weight
    return count, violation, weight, _merit(violation, weight, by_size)
