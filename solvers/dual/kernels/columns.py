"""The work on a block of columns, which its owner does: the first pass of CHUZC, and the reduced costs.

The leaving variable must fall if `direction` is 1, and rise if it is -1. A dual step `t` then takes
`t * direction * entry` from the reduced cost of each variable with that entry in the pivot row.
"""

from cellsim.kernels import IntVector, Matrix, Vector, kernel
from solvers.dual.field_indices import (
    ENTRY,
    MOVE,
    NO_FLIP,
    PRICE_FIELDS,
    RANGE,
    RATIO,
    REACH,
    REDUCED_COST,
    SLACK,
    VARIABLE,
)
from solvers.dual.kernels.ratios import is_passed
from solvers.primal.field_indices import EITHER, STUCK
from solvers.sparse.kernels.bitmap import lowest_mark
from solvers.sparse.kernels.rowwise import ALL_MARKED
from solvers.sparse.product_form.kernels.solves import NOISE


@kernel
def _take(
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
    entry, move, products[j] = products[j], prices[at + MOVE], 0.0
    columns[count], entries[count] = j, entry
    way = move if move != EITHER else direction if entry > 0.0 else -direction
    rate, room = direction * entry * way, prices[at + REDUCED_COST] * way
    if int(rate > least_pivot) & int(room <= bound * rate) != 0:
        candidate, reach, ratio = candidates[found], prices[at + RANGE] * rate, room / rate
        candidate[VARIABLE], candidate[RATIO], candidate[ENTRY], candidate[REACH] = (
            float(first + j),
            ratio,
            entry,
            reach,
        )
        found += 1
        if reach >= slope:
            bound = min(bound, max(ratio + SLACK / rate, 0.0))
    return count + int(abs(rate) > NOISE), found, bound


@kernel(simd=False, unroll=1)
def list_candidates(
    products: Vector,
    marks: IntVector,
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

    A candidate whose flip alone would use up the `slope` lowers the bound. It goes from the word
    `start` of the marks and the entry `count` of the row, and stops early if `candidates` may overflow.
    Return the last four arguments, to go on with.
    """
    for k in range(start, len(marks)):
        word = marks[k]
        if word == 0:
            continue
        if found + 32 > len(candidates):
            return k, count, found, bound
        marks[k] = 0
        if word == ALL_MARKED:
            for j in range(32 * k, min(32 * k + 32, len(products))):
                if products[j] != 0.0:
                    count, found, bound = _take(
                        products, prices, columns, entries, candidates,
                        j, first, direction, slope, least_pivot, count, found, bound,
                    )  # fmt: skip
            continue
        while word != 0:
            j, word = 32 * k + lowest_mark(word), word & word - 1
            count, found, bound = _take(
                products, prices, columns, entries, candidates,
                j, first, direction, slope, least_pivot, count, found, bound,
            )  # fmt: skip
    return len(marks), count, found, bound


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
            at, entry = PRICE_FIELDS * columns[k], entries[k]
            before, move = prices[at + REDUCED_COST], prices[at + MOVE]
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
        prices[at + REDUCED_COST], prices[at + MOVE] = 0.0, STUCK
    at = PRICE_FIELDS * leaving
    if 0 <= at < len(prices):
        prices[at + REDUCED_COST], prices[at + RANGE] = -signed, span
        prices[at + MOVE] = -direction if span > 0.0 else STUCK
