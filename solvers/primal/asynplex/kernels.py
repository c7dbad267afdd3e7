"""The kernels that ASYNPLEX adds: CHUZC for several candidates, and the column selection manager's marks.

A table has a row for each candidate, the best first, and ends at a score of 0. `marks` is a small hash table
with a row for each marked variable. A collision loses a mark, which costs at worst a wasted FTRAN.
"""

from cellsim.kernels import IntMatrix, Matrix, kernel
from solvers.primal import field_indices as field
from solvers.primal.kernels.pricing import gain_of

SCORE, VARIABLE, REDUCED_COST, WEIGHT = range(4)
TABLE_FIELDS = 4

MARKS = 512
OWNER, FREE_FROM = range(2)
"""A marked variable is a candidate only in a table of the basis `FREE_FROM` or later."""
SELECTED = 2**31 - 1


@kernel
def _insert(table: Matrix, score: float, variable: int, reduced_cost: float, weight: float) -> None:
    place = len(table) - 1
    while place > 0 and table[place - 1, SCORE] < score:
        above = table[place - 1]
        row = table[place]
        row[SCORE], row[VARIABLE] = above[SCORE], above[VARIABLE]
        row[REDUCED_COST], row[WEIGHT] = above[REDUCED_COST], above[WEIGHT]
        place -= 1
    table[place, SCORE], table[place, VARIABLE] = score, float(variable)
    table[place, REDUCED_COST], table[place, WEIGHT] = reduced_cost, weight


@kernel(unroll=2)
def best_columns(
    table: Matrix, prices: Matrix, first: int, group: int, tolerance: float, sized: bool
) -> None:
    """Merge the best of each `group` columns of a tile into the table. The first tile clears it.

    Taking one column from a group keeps the search in SIMD. Besides, when a column enters the basis, its
    neighbours often stop being attractive.
    """
    if first == 0:
        for place in range(len(table)):
            table[place, SCORE] = 0.0
    start = 0
    while start < prices.shape[1]:
        best = table[len(table) - 1, SCORE]
        chosen = -1
        for j in range(start, min(start + group, prices.shape[1])):
            gain = gain_of(prices[field.REDUCED_COST, j], prices[field.FREEDOM, j])
            score = (gain * gain if sized else 1.0) / prices[field.WEIGHT, j] if gain > tolerance else 0.0
            if score > best:
                best = score
                chosen = j
        if chosen >= 0:
            _insert(
                table,
                best,
                first + chosen,
                prices[field.REDUCED_COST, chosen],
                prices[field.WEIGHT, chosen],
            )
        start += group


@kernel
def mark(marks: IntMatrix, variable: int, free_from: int) -> None:
    """Keep a variable from being selected before the basis `free_from`."""
    marks[variable & (MARKS - 1), OWNER], marks[variable & (MARKS - 1), FREE_FROM] = variable, free_from


@kernel(simd=False, unroll=1)
def select(table: Matrix, start: int, marks: IntMatrix, basis: int) -> tuple[int, int, float, float]:
    """Mark the first free candidate from row `start` on. Return the next row, and the candidate or -1."""
    for place in range(start, len(table)):
        if table[place, SCORE] == 0.0:
            break
        variable = int(table[place, VARIABLE])
        slot = variable & (MARKS - 1)
        if marks[slot, OWNER] != variable or marks[slot, FREE_FROM] <= basis:
            mark(marks, variable, SELECTED)
            return place + 1, variable, table[place, REDUCED_COST], table[place, WEIGHT]
    return len(table), -1, 0.0, 0.0
