"""The steps of the primal revised simplex method, on one unit's copy of the state.

Each is deterministic, and gives the same bits on any unit however its arrays are cut. So copies of the state
that follow the same pivots agree.
"""

from __future__ import annotations

import numpy as np

from cellsim.chip import Buffer
from cellsim.runtime import read, update, write
from cellsim.runtime.workspace import GRAIN, Code, Workspace, around
from solvers.primal import field_indices as fields
from solvers.primal.choices import FLIP, Candidate, Measure, Pivot, Refusal, Rules
from solvers.primal.kernels import pricing, ratios
from solvers.primal.kernels import rebuild as refreshing
from solvers.primal.kernels import update as exchanging
from solvers.primal.memory_layout import Image, State, Verdict
from solvers.primal.termination import TerminationControl
from solvers.sparse.kernels.crash import crash
from solvers.sparse.matrix import Matrix, unit_vector
from solvers.sparse.product_form.factor import FACTOR_CODE, Factor

DEVEX_ERROR = 9.0
"""A new reference framework begins when an updated weight proves to be so many times too large."""

STEP_CODE = Code(
    streaming=(
        *(pricing.best_column, pricing.apply_pivot_row, pricing.set_freedom),
        *(ratios.describe_variable, ratios.measure_column, ratios.best_row),
        *(exchanging.exchange, exchanging.rest, exchanging.describe_evicted),
        *(exchanging.list_numbers, exchanging.fill, refreshing.snap_to_bounds, refreshing.take_values),
        *(refreshing.set_working_costs, refreshing.set_prices),
    ),
    rare=(crash, exchanging.seat_all),
)


def simplex_code(image: Image) -> Code:
    """What a `Simplex` runs. INVERT is not among it."""
    return STEP_CODE + FACTOR_CODE + image.matrix.code


class Simplex:
    """Make one with `open`. FTRAN and BTRAN both work in `work`, so each overwrites the other's result."""

    def __init__(self, space: Workspace, image: Image, homes: State, kept: State, matrix: Matrix) -> None:
        self.space, self.matrix, self.homes = space, matrix, homes
        self.work, self.prices, self.products, self.rows, self.variables, self.basic = kept
        self.factor = Factor(space, room=12 * image.matrix.columns.nbytes + 16384)
        self.image, self._phase = image, space.unit.phase
        self._devex, self._sized = image.settings.pricing == "devex", image.settings.pricing != "bland"
        self._sides, self.values = self.variables[fields.SIDE], self.rows[fields.VALUE]

    @classmethod
    async def open(cls, space: Workspace, image: Image, state: State) -> Simplex:
        """Make resident what fits, beginning with what an iteration moves most often."""
        hot = [await space.keep(home) for home in (state.work, state.rows, state.prices, state.products)]
        work, rows, prices, products = hot
        matrix = Matrix(space, image.matrix)
        variables = await space.keep(state.variables)
        await matrix.settle()
        return cls(space, image, state, State(work, prices, products, rows, variables, state.basic), matrix)

    # The basis as a whole.

    async def crash(self) -> None:
        """Choose the first basis unless one was given, and leave its list in `basic`."""
        space, matrix, homes = self.space, self.image.matrix, self.homes
        columns, kinds = matrix.columns, space.alloc("kinds of rows", len(self.basic), np.int32)
        bounds = homes.variables[fields.LOWER], homes.variables[fields.UPPER]
        with self._phase("CRASH"):
            arrays = self.basic, kinds, *bounds, columns.ends, columns.rows, columns.values
            if self.image.start is None:
                await space.run(crash, *arrays, matrix.size, matrix.structurals)
            await space.run(exchanging.seat_all, self.rows, self.variables, self.basic, matrix.size)

    async def list_basis(self, basic: Buffer) -> None:
        """Write the variable at each position to `basic`, for INVERT."""
        with self._phase("INVERT"):
            async for _, tile in self.space.tiles(write(basic), read(self.rows[fields.NUMBER])):
                await self.space.run(exchanging.list_numbers, *tile)

    async def repair(self, repairs: tuple[tuple[int, int], ...]) -> None:
        """Make the exchanges that INVERT made in a singular basis. A refresh must follow."""
        space = self.space
        with self._phase("INVERT"):
            for position, logical in repairs:
                async for _, (part,) in space.tiles(read(around(self.rows, position))):
                    leaving, value, side = await space.run(
                        exchanging.describe_evicted, part, position % GRAIN
                    )
                await self._exchange(
                    Pivot(logical, leaving, position, 0, 0, 1, value, side, 0), Rules(0, 0, 0, 0)
                )

    async def refresh(self, referee: TerminationControl) -> float:
        """Compute the values afresh, let the referee choose the phase, price, and give its objective."""
        space, worst, objective = self.space, 0.0, 0.0
        with self._phase("REFRESH"):
            if referee.on_bounds:
                async for _, tile in space.tiles(update(self.variables)):
                    await space.run(refreshing.snap_to_bounds, *tile)
            await unit_vector(space, self.work)
            await self.matrix.subtract(self.variables[fields.VALUE], self.work)
            await self.factor.ftran(self.work)
            async for _, tile in space.tiles(update(self.rows), read(self.work)):
                worst = await space.run(refreshing.take_values, *tile, referee.perturbation, worst)
            referee.note_violation(worst)
            tolerance, share = referee.feasibility, referee.rules.cost_share
            async for _, tile in space.tiles(update(self.rows)):
                objective = await space.run(refreshing.set_working_costs, *tile, tolerance, share, objective)
        objective += await self.price_afresh(referee.rules)
        referee.note_objective(objective)
        return objective

    async def price_afresh(self, rules: Rules) -> float:
        """Reduced costs from the duals, which stay in `work`. Return the objective's nonbasic part."""
        space, objective = self.space, 0.0
        await self._find_duals()
        with self._phase("PRICE"):
            await self.matrix.price(self.work, self._sides, self.products)
            async for _, tile in space.tiles(update(self.prices), read(self.variables), read(self.products)):
                objective = await space.run(refreshing.set_prices, *tile, rules.cost_share, objective)
        return objective

    async def publish(self, verdict: Verdict) -> None:
        """Leave in main memory what `read_answer` needs."""
        if verdict.status == "unbounded":
            await self.ftran(verdict.variable)
        else:
            await self._find_duals()
        await self.space.copy(self.homes.work, self.work)
        await self.space.copy(self.homes.rows, self.rows)
        await self.space.copy(self.homes.variables, self.variables)

    async def _find_duals(self) -> None:
        with self._phase("BTRAN"):
            await self.space.copy(self.work, self.rows[fields.WORKING_COST])
            await self.factor.btran(self.work)

    # One iteration, in order.

    async def choose_column(self, rules: Rules) -> Candidate | None:
        """CHUZC: the variable with the best score, if any has a gain."""
        space, best, candidate = self.space, 0.0, None
        with self._phase("CHUZC"):
            async for first, (prices,) in space.tiles(read(self.prices)):
                best, j, *found = await space.run(
                    pricing.best_column, prices, best, rules.optimality, self._sized
                )
                if j >= 0:
                    candidate = Candidate(first + j, *found)
        return candidate

    async def pass_over(self, variable: int) -> None:
        """Keep a variable from being chosen until the prices are next computed afresh."""
        with self._phase("CHUZC"):
            await self._set_freedom(variable, fields.STUCK)

    async def ftran(self, variable: int) -> None:
        """FTRAN: the variable's column in terms of the basis."""
        with self._phase("FTRAN"):
            await self.matrix.column(variable, self.work)
            await self.factor.ftran(self.work)

    async def measure(self, candidate: Candidate, rules: Rules, slack: float) -> Measure:
        """The first pass of CHUZR, over the column in `work`."""
        space, variable, direction = self.space, candidate.variable, candidate.direction
        with self._phase("CHUZR"):
            async for _, (part,) in space.tiles(read(around(self.variables, variable))):
                own = await space.run(ratios.describe_variable, part, variable % GRAIN, direction)
            bound, distance, cost, reference = own
            sums = fields.INFINITY, rules.cost_share * cost, reference
            async for _, tile in space.tiles(read(self.rows), read(self.work)):
                sums = await space.run(ratios.measure_column, *tile, direction, slack, *sums)
        step, reduced_cost, weight = sums
        return Measure(reduced_cost, weight, step, bound, distance)

    async def choose_row(self, candidate: Candidate, measure: Measure, rules: Rules) -> Pivot | Refusal:
        """The second pass of CHUZR. It changes nothing."""
        space, entering, direction = self.space, candidate.variable, candidate.direction
        if not -direction * measure.reduced_cost > rules.optimality / 2:
            return Refusal.UNATTRACTIVE
        if min(measure.step, measure.distance) > fields.LARGEST_FINITE:
            return Refusal.UNBLOCKED
        if measure.distance <= measure.step:
            change = direction * measure.distance
            return Pivot(
                entering, entering, FLIP, change, measure.reduced_cost, 1.0, measure.bound, -direction, 0.0
            )

        best, position = 0.0, FLIP
        limits = direction, measure.step, rules.least_pivot, rules.cost_share
        with self._phase("CHUZR"):
            async for first, tile in space.tiles(read(self.rows), read(self.work)):
                best, i, *found = await space.run(ratios.best_row, *tile, *limits, best, self._sized)
                if i >= 0:
                    position, (leaving, step, *fate) = first + i, found
        if position == FLIP:
            return Refusal.SMALL_PIVOT
        weight = max(measure.weight, 1.0)
        if self._devex and candidate.weight > DEVEX_ERROR * weight:
            weight = 0.0
        return Pivot(entering, leaving, position, direction * step, measure.reduced_cost, weight, *fate)

    async def update(self, pivot: Pivot, rules: Rules) -> Buffer | None:
        """UPDATE the inverse, the values and the basis, from the column in `work`. Return the eta, if any."""
        factor, position = self.factor, pivot.position
        with self._phase("UPDATE"):
            count = await factor.step(self.values, self.work, pivot.change)
            await self._exchange(pivot, rules)
            return None if position == FLIP else await factor.update(self.work, position, count)

    async def follow(self, pivot: Pivot, eta: Buffer | None, values: Buffer, rules: Rules) -> None:
        """UPDATE by another unit's pivot, from its eta and its new `values`. `work` is left alone."""
        with self._phase("UPDATE"):
            if eta is not None and pivot.position != FLIP:
                await self.factor.append(eta)
            await self._exchange(pivot, rules)
            await self.space.copy(self.values, values)

    async def price_row(self, pivot: Pivot) -> None:
        """BTRAN and PRICE, after UPDATE: the pivot's row of the new tableau, into `products`."""
        if pivot.position != FLIP:
            with self._phase("BTRAN"):
                await unit_vector(self.space, self.work, pivot.position)
                await self.factor.btran(self.work)
            with self._phase("PRICE"):
                await self.matrix.price(self.work, self._sides, self.products)

    async def apply_row(self, pivot: Pivot) -> None:
        """UPDATE the prices from that row. No other step of an iteration changes them."""
        space, numbers = self.space, (pivot.reduced_cost, pivot.weight, pivot.side, pivot.cost_change)
        with self._phase("UPDATE"):
            if pivot.position == FLIP:
                await self._set_freedom(pivot.entering, pivot.side)
                return
            async for first, tile in space.tiles(update(self.prices), read(self.products)):
                places = pivot.entering - first, pivot.leaving - first
                await space.run(pricing.apply_pivot_row, *tile, *places, *numbers, self._devex)

    async def _exchange(self, pivot: Pivot, rules: Rules) -> None:
        space, (entering, leaving, position, change, _, _, value, side, _) = self.space, pivot
        coming = update(around(self.variables, entering))
        if position == FLIP:
            async for _, (part,) in space.tiles(coming):
                await space.run(exchanging.rest, part, entering % GRAIN, value, side)
            return
        # Two variables in one part must share one copy of it.
        going = [] if leaving // GRAIN == entering // GRAIN else [update(around(self.variables, leaving))]
        numbers = position, entering, leaving, change, value, side, rules.cost_share, rules.perturbation
        async for _, parts in space.tiles(update(around(self.rows, position)), coming, *going):
            await space.run(exchanging.exchange, parts[0], parts[1], parts[-1], *numbers)
        if not pivot.weight:
            for state, reference in ((self.variables, 1.0), (self.rows, 0.0)):
                async for _, tile in space.tiles(write(state[fields.REFERENCE])):
                    await space.run(exchanging.fill, *tile, reference)

    async def _set_freedom(self, variable: int, freedom: float) -> None:
        async for _, (part,) in self.space.tiles(update(around(self.prices, variable))):
            await self.space.run(pricing.set_freedom, part, variable % GRAIN, freedom)
