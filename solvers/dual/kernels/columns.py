"""The work on a block of columns, which its owner does: the first pass of CHUZC, and the reduced costs.

The leaving variable must fall if `direction` is 1, and rise if it is -1. A dual step `t` then takes
`t * direction * entry` from the reduced cost of each variable with that entry in the pivot row.
"""

from cellsim.kernels import IntVector, Matrix, Vector, kernel
from solvers.dual.field_indices import (
    DUAL_TOLERANCE,
    ENTRY,
    MOVE,
    NO_FLIP,
    PRICE_FIELDS,
    RANGE,
    RATIO,
    REDUCED_COST,
    SLOPE_DROP,
    VARIABLE,
)
from solvers.dual.kernels.ratios import is_passed
from solvers.primal.field_indices import EITHER, STUCK
from solvers.sparse.kernels.bitmap import lowest_bit
from solvers.sparse.kernels.rowwise import ALL_SET
from solvers.sparse.kernels.vectors import NOISE


@kernel
def _list_column(
    products: Vector,
    prices: Vector,
    columns: IntVector,
    entries: Vector,
    candidates: Matrix,
    j: int,
    first: int,
    direction: float,
    slope: float,
    least_pivot: float,
    count: int,
    found: int,
    bound: float,
) -> tuple[int, int, float]:
    """`list_candidates` for one column. It has one branch, which few columns take."""
    at = PRICE_FIELDS * j
    entry = products[j]
    move = prices[at + MOVE]
    products[j] = 0.0
    columns[count], entries[count] = j, entry
    sign = move if move != EITHER else direction if entry > 0.0 else -direction
    rate = direction * entry * sign
    room = prices[at + REDUCED_COST] * sign
    if int(rate > least_pivot) & int(room <= bound * rate) != 0:
        candidate = candidates[found]
        drop = prices[at + RANGE] * rate
        ratio = room / rate
        candidate[VARIABLE] = float(first + j)
        candidate[RATIO] = ratio
        candidate[ENTRY] = entry
        candidate[SLOPE_DROP] = drop
        found += 1
        if drop >= slope:
            bound = min(bound, max(ratio + DUAL_TOLERANCE / rate, 0.0))
    return count + int(abs(rate) > NOISE), found, bound


@kernel(simd=False, unroll=1)
def list_candidates(
    products: Vector,
    bitmap: IntVector,
    prices: Vector,
    columns: IntVector,
    entries: Vector,
    candidates: Matrix,
    first: int,
    direction: float,
    slope: float,
    least_pivot: float,
    start: int,
    count: int,
    found: int,
    bound: float,
) -> tuple[int, int, int, float]:
    """Pack the pivot row, leaving `products` zero, and add to the `found` candidates those within `bound`.

    A candidate whose flip alone would use up the `slope` lowers the bound. The kernel begins at the word
    `start` of the bitmap and the entry `count` of the row, and stops early if `candidates` may overflow.
    Return the new values of the last four arguments, with which another call can go on.
    """
    for k in range(start, len(bitmap)):
        word = bitmap[k]
        if word == 0:
            continue
        if found + 32 > len(candidates):
            return k, count, found, bound
        bitmap[k] = 0
        if word == ALL_SET:
            for j in range(32 * k, min(32 * k + 32, len(products))):
                if products[j] != 0.0:
                    count, found, bound = _list_column(
                        products, prices, columns, entries, candidates,
                        j, first, direction, slope, least_pivot, count, found, bound,
                    )  # fmt: skip
            continue
        while word != 0:
            j = 32 * k + lowest_bit(word)
            word = word & word - 1
            count, found, bound = _list_column(
                products, prices, columns, entries, candidates,
                j, first, direction, slope, least_pivot, count, found, bound,
            )  # fmt: skip
    return len(bitmap), count, found, bound


@kernel(simd=False, unroll=1)
def update_prices(
    prices: Vector,
    columns: IntVector,
    entries: Vector,
    count: int,
    entering: int,
    leaving: int,
    direction: float,
    step: float,
    least_pivot: float,
    flipping: bool,
    span: float,
) -> None:
    """Take the dual step. The two variables may lie outside this block; `span` is the leaving one's range.

    If `flipping`, the ratio test has flipped some candidates, and the same rule finds those of this block.
    """
    signed = direction * step
    if flipping:
        for k in range(count):
            at = PRICE_FIELDS * columns[k]
            entry = entries[k]
            before = prices[at + REDUCED_COST]
            move = prices[at + MOVE]
            prices[at + REDUCED_COST] = after = before - signed * entry
            if after * move < 0.0:
                rate = direction * entry * move
                if (
                    rate > least_pivot
                    and prices[at + RANGE] < NO_FLIP
                    and is_passed(before * move / rate, rate, step)
                ):
                    prices[at + MOVE] = -move
    elif step != 0.0:
        for k in range(count):
            prices[PRICE_FIELDS * columns[k] + REDUCED_COST] -= signed * entries[k]
    at = PRICE_FIELDS * entering
    if 0 <= at < len(prices):
        prices[at + REDUCED_COST] = 0.0
        prices[at + MOVE] = STUCK
    at = PRICE_FIELDS * leaving
    if 0 <= at < len(prices):
        prices[at + REDUCED_COST], prices[at + RANGE] = -signed, span
        prices[at + MOVE] = -direction if span > 0.0 else STUCK
