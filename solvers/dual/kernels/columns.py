"""The work on a block of columns, which its owner does: the first pass of CHUZC, and the reduced costs.

The leaving variable must fall if `direction` is 1, and rise if it is -1. A dual step `t` then takes
`t * direction * entry` from the reduced cost of each variable with that entry in the pivot row.
"""

from cellsim.kernels import IntVector, Matrix, Vector, kernel
from solvers.dual.fields import ENTRY, MOVE, NO_FLIP, RANGE, RATIO, REACH, REDUCED_COST, SLACK, VARIABLE
from solvers.dual.kernels.ratios import is_passed
from solvers.primal.fields import EITHER, STUCK
from solvers.sparse.kernels.etas import NOISE
from solvers.sparse.kernels.marks import lowest_mark


@kernel(simd=False, unroll=1)
def list_candidates(
    products: Vector,
    marks: IntVector,
    prices: Matrix,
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
        while word != 0:
            j = 32 * k + lowest_mark(word)
            word &= word - 1
            entry, move, products[j] = products[j], prices[j, MOVE], 0.0
            columns[count], entries[count] = j, entry
            count += int(abs(entry * move) > NOISE)
            way = move if move != EITHER else direction if entry > 0.0 else -direction
            rate, room = direction * entry * way, prices[j, REDUCED_COST] * way
            if int(rate > least_pivot) & int(room <= bound * rate) != 0:
                candidate, reach = candidates[found], prices[j, RANGE]
                candidate[VARIABLE], candidate[RATIO] = float(first + j), room / rate
                candidate[ENTRY], candidate[REACH] = entry, reach * rate
                found += 1
                if reach * rate >= slope:
                    bound = min(bound, max(room / rate + SLACK / rate, 0.0))
    return len(marks), count, found, bound


@kernel(simd=False, unroll=1)
def update_prices(
    prices: Matrix,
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
    for k in range(count if flipping else 0):
        price = prices[columns[k]]
        move, reach = price[MOVE], price[RANGE]
        rate, room = direction * entries[k] * move, price[REDUCED_COST] * move
        if int(room < step * rate) & int(rate > least_pivot) & int(reach < NO_FLIP) != 0:
            price[MOVE] = -move if is_passed(room / rate, rate, step) else move
    signed = direction * step
    for k in range(count if step != 0.0 else 0):
        prices[columns[k], REDUCED_COST] -= signed * entries[k]
    if 0 <= entering < len(prices):
        prices[entering, REDUCED_COST], prices[entering, MOVE] = 0.0, STUCK
    if 0 <= leaving < len(prices):
        prices[leaving, REDUCED_COST], prices[leaving, RANGE] = -signed, span
        prices[leaving, MOVE] = -direction if span > 0.0 else STUCK
