"""Work on the prices: CHUZC, and the update of the reduced costs and the Devex weights."""

from cellsim.kernels import Matrix, Vector, kernel
from solvers.primal.field_indices import EITHER, FREEDOM, REDUCED_COST, WEIGHT


@kernel
def gain_of(reduced: float, freedom: float) -> float:
    """How fast the objective falls as a variable moves the best way that it can."""
    return abs(reduced) if freedom == EITHER else -reduced * freedom


@kernel(unroll=2)
def best_column(
    prices: Matrix, best: float, tolerance: float, sized: bool
) -> tuple[float, int, float, float]:
    """The best score, and if it beats `best` its place, reduced cost and weight. Ties go to the first.

    The weights make the rule: Devex's own, squared units for Dantzig's, and numbers for Bland's.
    """
    chosen = -1
    for j in range(prices.shape[1]):
        gain = gain_of(prices[REDUCED_COST, j], prices[FREEDOM, j])
        score = (gain * gain if sized else 1.0) / prices[WEIGHT, j] if gain > tolerance else 0.0
        if score > best:
            best, chosen = score, j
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
    """`row` is the new basis's. The two variables may lie outside this tile; a `weight` of 0 resets Devex."""
    count = len(row)
    if 0 <= entering < count:
        prices[FREEDOM, entering], prices[REDUCED_COST, entering] = 0.0, 0.0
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
    prices[FREEDOM, j] = freedom
