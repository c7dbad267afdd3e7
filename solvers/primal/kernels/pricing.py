"""CHUZC, and the update of the reduced costs and the Devex weights."""

from cellsim.kernels import Matrix, Vector, kernel
from solvers.primal.field_indices import EITHER, FREEDOM, REDUCED_COST, WEIGHT


@kernel
def gain_of(reduced: float, freedom: float) -> float:
    """The rate at which the objective falls as a variable moves in the better of its directions."""
    return abs(reduced) if freedom == EITHER else -reduced * freedom


@kernel(unroll=2)
def best_column(
    prices: Matrix, best: float, tolerance: float, sized: bool
) -> tuple[float, int, float, float]:
    """Find the first column with the best score. Return the score, index, reduced cost and weight.

    The index is -1 if no score beats `best`. The weights decide the pricing rule: they are Devex's weights,
    the squared units for Dantzig's rule, or the variables' numbers for Bland's, which is not `sized`.
    """
    chosen = -1
    for j in range(prices.shape[1]):
        gain = gain_of(prices[REDUCED_COST, j], prices[FREEDOM, j])
        score = (gain * gain if sized else 1.0) / prices[WEIGHT, j] if gain > tolerance else 0.0
        if score > best:
            best = score
            chosen = j
    return best, chosen, prices[REDUCED_COST, max(chosen, 0)], prices[WEIGHT, max(chosen, 0)]


@kernel(unroll=2)
def apply_pivot_row(
    prices: Matrix,
    row: Vector,
    entering: int,
    leaving: int,
    reduced: float,
    weight: float,
    side: float,
    cost_change: float,
    devex: bool,
) -> None:
    """Update the reduced costs and the weights from the pivot row of the new basis.

    The entering and the leaving variable may lie outside this tile. A `weight` of 0 resets Devex.
    """
    count = len(row)
    if 0 <= entering < count:
        prices[FREEDOM, entering] = 0.0
        prices[REDUCED_COST, entering] = 0.0
    if 0 <= leaving < count:
        prices[FREEDOM, leaving], prices[REDUCED_COST, leaving] = side, cost_change
        if devex:
            prices[WEIGHT, leaving] = 1.0
    growth = weight if devex else 0.0
    for j in range(count):
        entry = row[j]
        prices[REDUCED_COST, j] -= reduced * entry
        prices[WEIGHT, j] = max(prices[WEIGHT, j], entry * entry * growth)
    if devex and weight == 0.0:
        for j in range(count):
            prices[WEIGHT, j] = 1.0


@kernel
def set_freedom(prices: Matrix, j: int, freedom: float) -> None:
    """Set the way in which CHUZC may move a variable."""
    prices[FREEDOM, j] = freedom
