"""The second pass of CHUZC: the bound-flipping ratio test, with Harris's tolerance.

The dual objective rises with a `slope` that starts as the leaving variable's violation. The step may pass a
candidate's RATIO if that variable flips, which takes its SLOPE_DROP from the slope. The choice does not
depend on the candidates' order, so their owners may list them in any order, and omit any beyond the bound.
"""

from cellsim.kernels import IntVector, Matrix, kernel
from solvers.dual.field_indices import (
    CANDIDATE_FIELDS,
    DUAL_TOLERANCE,
    ENTRY,
    RATIO,
    SLOPE_DROP,
    VACANT,
    VARIABLE,
)
from solvers.primal.field_indices import INFINITY
from solvers.sparse.kernels.bitmap import set_bit

GOOD_FRACTION = 0.1
"""The step is shortened rather than end on an entry below 1 and below this fraction of the largest."""


@kernel
def is_passed(ratio: float, rate: float, step: float) -> bool:
    """Whether a step takes a reduced cost farther past zero than Harris's test allows."""
    return (step - ratio) * rate > DUAL_TOLERANCE


@kernel
def _swap(candidates: Matrix, k: int, other: int) -> None:
    one = candidates[k]
    two = candidates[other]
    one[0], one[1], one[2], one[3], two[0], two[1], two[2], two[3] = (
        two[0], two[1], two[2], two[3], one[0], one[1], one[2], one[3],
    )  # fmt: skip


@kernel
def _turning_ratio(candidates: Matrix, count: int, slope: float) -> float:
    """The ratio at which the slope is used up, or infinity. It is found by selection, without a sort."""
    low = 0
    high = count
    turn = INFINITY
    pivot = 0.0
    ties = False
    while low < high:
        if not ties:
            pivot = candidates[(low + high) >> 1, RATIO]
        below = low
        drop = 0.0
        for k in range(low, high):
            ratio = candidates[k, RATIO]
            if ratio < pivot or (ties and ratio == pivot):
                drop += candidates[k, SLOPE_DROP]
                _swap(candidates, k, below)
                below += 1
        if drop < slope:
            slope, low, ties = slope - drop, below, below == low and not ties
        elif ties:
            return pivot
        else:
            high = below
            turn = pivot
    return turn


@kernel(simd=False, unroll=1)
def narrow(candidates: Matrix, count: int, slope: float) -> tuple[int, float, float]:
    """Keep the candidates within Harris's bound. Return their number, the turning ratio and that bound."""
    turn = _turning_ratio(candidates, count, slope)
    bound = INFINITY
    kept = 0
    for k in range(count):
        ratio = candidates[k, RATIO]
        if turn <= ratio < bound:
            bound = min(bound, max(ratio + DUAL_TOLERANCE / abs(candidates[k, ENTRY]), 0.0))
    for k in range(count):
        if candidates[k, RATIO] <= bound:
            for field in range(CANDIDATE_FIELDS):
                candidates[kept, field] = candidates[k, field]
            kept += 1
    return kept, turn, bound


@kernel(simd=False, unroll=1)
def best_column(
    candidates: Matrix, flipped: IntVector, count: int, slope: float, by_size: bool
) -> tuple[int, float, float, int, float]:
    """Choose the entering variable, or VACANT if nothing stops the step, and mark those that flip.

    Of the candidates at the step's end, the one with the largest entry enters, or without `by_size` the one
    with the lowest number. Return that variable, its entry, its ratio, the number of flips, and what the
    flips take from the gain in the objective.
    """
    count, turn, _ = narrow(candidates, count, slope)
    if turn == INFINITY:
        return VACANT, 0.0, 0.0, 0, 0.0
    largest = 0.0
    last = -INFINITY
    for k in range(count):
        largest = max(largest, abs(candidates[k, ENTRY]))
    good = min(GOOD_FRACTION * largest, 1.0)
    for k in range(count):
        last = max(last, candidates[k, RATIO] if abs(candidates[k, ENTRY]) >= good else last)
    last = min(last, turn)
    best = 0.0
    number = INFINITY
    chosen = 0
    for k in range(count):
        rate = abs(candidates[k, ENTRY])
        variable = candidates[k, VARIABLE]
        if rate >= good and not is_passed(candidates[k, RATIO], rate, last):
            merit = rate if by_size else 1.0
            if merit > best or (merit == best and variable < number):
                best = merit
                number = variable
                chosen = k
    step = candidates[chosen, RATIO]
    flips = 0
    loss = 0.0
    for k in range(count if step > 0.0 else 0):
        ratio = candidates[k, RATIO]
        if ratio < turn and is_passed(ratio, abs(candidates[k, ENTRY]), step):
            set_bit(flipped, int(candidates[k, VARIABLE]))
            flips += 1
            loss += (step - ratio) * candidates[k, SLOPE_DROP]
    return int(number), candidates[chosen, ENTRY], step, flips, loss
