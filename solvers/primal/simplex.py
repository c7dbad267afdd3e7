"""The steps of the primal revised simplex method, on one unit's copy of the state.

Each step gives the same bits on any unit, however its arrays are cut into tiles. So copies of the state that
follow the same basis changes agree.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from cellsim.chip import Buffer
from cellsim.runtime import read, update, write
from cellsim.runtime.workspace import ALIGNMENT, KernelSet, Workspace, around
from solvers.primal import field_indices as field
from solvers.primal.choices import FLIP, BasisChange, Candidate, FirstPass, Rejection
from solvers.primal.kernels import pricing, ratios, rebuild
from solvers.primal.kernels.update import describe_evicted, exchange, fill, list_numbers, rest, seat_all
from solvers.primal.memory_layout import FinalStatus, PrimalLayout, State
from solvers.primal.termination import RevisedTerminationControl
from solvers.sparse.kernels.crash import crash
from solvers.sparse.matrix import Matrix, unit_vector
from solvers.sparse.product_form.factor import FACTOR_CODE, Factor

DEVEX_ERROR = 9.0
"""A new reference framework begins when an updated weight proves to be too large by this factor."""
_KEPT_GROUPS = 1024

STEP_CODE = KernelSet(
    streaming=(
        pricing.best_column,
        pricing.apply_pivot_row,
        pricing.set_freedom,
        ratios.describe_variable,
        ratios.measure_column,
        ratios.best_row,
        exchange,
        rest,
        describe_evicted,
        list_numbers,
        fill,
        rebuild.snap_to_bounds,
        rebuild.take_values,
        rebuild.set_working_costs,
        rebuild.set_prices,
    ),
    rare=(crash, seat_all),
)


def simplex_code(layout: PrimalLayout) -> KernelSet:
    """The kernels that a `Simplex` runs. They do not include INVERT's."""
    return STEP_CODE + FACTOR_CODE + layout.matrix.code


class Simplex:
    """One unit's state and the steps that change it. `open` makes one.

    FTRAN and BTRAN both leave their result in `work`, so each overwrites the other's.
    """

    def __init__(
        self, space: Workspace, layout: PrimalLayout, homes: State, kept: State, matrix: Matrix
    ) -> None:
        self.space = space
        self.layout = layout
        self.homes = homes
        self.matrix = matrix
        self.work, self.prices, self.products, self.rows, self.variables, self.basic = kept
        self.values = self.rows[field.VALUE]
        self.sides = self.variables[field.SIDE]
        self.factor = Factor(space, room=12 * layout.matrix.columns.nbytes + 16384)
        self.control = RevisedTerminationControl()
        self.devex = layout.options.pricing == "devex"
        self.sized = layout.options.pricing != "bland"
        """Whether the sizes of reduced costs and pivots decide a choice, rather than the variables' order."""
        self.phase = space.unit.phase
        self._groups = lru_cache(_KEPT_GROUPS)(around)

    @classmethod
    async def open(cls, space: Workspace, layout: PrimalLayout, homes: State) -> Simplex:
        """Make resident what fits, beginning with what an iteration moves most often."""
        work = await space.keep(homes.work)
        rows = await space.keep(homes.rows)
        prices = await space.keep(homes.prices)
        products = await space.keep(homes.products)
        variables = await space.keep(homes.variables)
        matrix = Matrix(space, layout.matrix)
        await matrix.make_resident()
        return cls(space, layout, homes, State(work, prices, products, rows, variables, homes.basic), matrix)

    # The steps of an iteration, in order.

    async def choose_column(self) -> Candidate | None:
        """CHUZC: find the variable with the best score, if any would improve the objective."""
        best = 0.0
        candidate = None
        with self.phase("CHUZC"):
            async for first, tile in self.space.tiles(read(self.prices)):
                best, j, *prices = await self.space.run(
                    pricing.best_column, *tile, best, self.control.optimality, self.sized
                )
                if j >= 0:
                    candidate = Candidate(first + j, *prices)
        return candidate

    async def ftran(self, variable: int) -> None:
        """FTRAN: express a variable's column in terms of the basis."""
        with self.phase("FTRAN"):
            await self.matrix.column(variable, self.work)
            await self.factor.ftran(self.work)

    async def first_pass(self, candidate: Candidate) -> FirstPass:
        """The first pass of CHUZR: find the longest step along the column in `work`."""
        space = self.space
        direction = candidate.direction
        with self.phase("CHUZR"):
            async for _, tile in space.tiles(read(self._around(self.variables, candidate.variable))):
                bound, distance, cost, reference = await space.run(
                    ratios.describe_variable, *tile, candidate.variable % ALIGNMENT, direction
                )
            so_far = field.INFINITY, self.control.cost_share * cost, reference
            async for _, tile in space.tiles(read(self.rows), read(self.work)):
                so_far = await space.run(ratios.measure_column, *tile, direction, self.control.slack, *so_far)
        return FirstPass(*so_far, bound, distance)

    async def choose_row(self, candidate: Candidate, first_pass: FirstPass) -> BasisChange | Rejection:
        """The second pass of CHUZR: choose the leaving variable. The state does not change."""
        entering = candidate.variable
        direction = candidate.direction
        longest, reduced_cost, weight, bound, distance = first_pass
        if not -direction * reduced_cost > self.control.optimality / 2:
            return Rejection.UNATTRACTIVE
        if min(longest, distance) > field.LARGEST_FINITE:
            return Rejection.UNBOUNDED_STEP
        if distance <= longest:
            step = direction * distance
            return BasisChange(entering, entering, FLIP, step, reduced_cost, 1.0, bound, -direction, 0.0)

        weight = max(weight, 1.0)
        if self.devex and candidate.weight > DEVEX_ERROR * weight:
            weight = 0.0
        best = 0.0
        change = None
        limits = direction, longest, self.control.least_pivot, self.control.cost_share
        with self.phase("CHUZR"):
            async for first, tile in self.space.tiles(read(self.rows), read(self.work)):
                best, i, leaving, length, *exit_state = await self.space.run(
                    ratios.best_row, *tile, *limits, best, self.sized
                )
                if i >= 0:
                    step = direction * length
                    change = BasisChange(
                        entering, leaving, first + i, step, reduced_cost, weight, *exit_state
                    )
        return change or Rejection.SMALL_PIVOT

    async def update(self, change: BasisChange) -> Buffer | None:
        """UPDATE the values, the basis and the inverse from the column in `work`. Return the eta, if any."""
        with self.phase("UPDATE"):
            nonzeros = await self.factor.step(self.values, self.work, change.step)
            await self._exchange(change)
            return None if change.is_flip else await self.factor.update(self.work, change.position, nonzeros)

    async def btran(self, position: int) -> None:
        """BTRAN: find one row of the inverse."""
        with self.phase("BTRAN"):
            await unit_vector(self.space, self.work, position)
            await self.factor.btran(self.work)

    async def price(self) -> None:
        """PRICE: multiply `work` by each column that can move, into `products`."""
        with self.phase("PRICE"):
            await self.matrix.price(self.work, self.sides, self.products)

    async def update_prices(self, change: BasisChange) -> None:
        """UPDATE the reduced costs and the weights from the pivot row in `products`."""
        with self.phase("UPDATE"):
            if change.is_flip:
                await self._set_freedom(change.entering, change.side)
                return
            numbers = change.reduced_cost, change.weight, change.side, change.cost_change
            async for first, tile in self.space.tiles(update(self.prices), read(self.products)):
                indices = change.entering - first, change.leaving - first
                await self.space.run(pricing.apply_pivot_row, *tile, *indices, *numbers, self.devex)

    # Other outcomes of an iteration.

    async def reject(self, variable: int) -> None:
        """Keep CHUZC from choosing a variable until the next rebuild."""
        with self.phase("CHUZC"):
            await self._set_freedom(variable, field.STUCK)

    async def follow(self, change: BasisChange, values: Buffer, eta: Buffer) -> None:
        """UPDATE by another unit's basis change, from its new values and its eta. `work` is left alone."""
        with self.phase("UPDATE"):
            if not change.is_flip:
                await self.factor.append(eta)
            await self._exchange(change)
            await self.space.copy(self.values, values)

    # The basis as a whole.

    async def crash(self) -> None:
        """Choose the first basis unless one was given, and leave its heading in `basic`."""
        matrix = self.layout.matrix
        columns = matrix.columns
        kinds = self.space.alloc("kinds of rows", len(self.basic), np.int32)
        with self.phase("CRASH"):
            if self.layout.start is None:
                bounds = self.homes.variables[field.LOWER], self.homes.variables[field.UPPER]
                arrays = self.basic, kinds, *bounds, columns.ends, columns.rows, columns.values
                await self.space.run(crash, *arrays, matrix.size, matrix.structurals)
            await self.space.run(seat_all, self.rows, self.variables, self.basic, matrix.size)

    async def write_heading(self, basic: Buffer) -> None:
        """Write the variable at each position of the basis to `basic`, for INVERT."""
        with self.phase("INVERT"):
            async for _, tile in self.space.tiles(write(basic), read(self.rows[field.NUMBER])):
                await self.space.run(list_numbers, *tile)

    async def repair(self, repairs: tuple[tuple[int, int], ...]) -> None:
        """Put in the logicals with which INVERT completed a singular basis. A rebuild must follow."""
        self.control.note_repair()
        with self.phase("INVERT"):
            for position, logical in repairs:
                async for _, tile in self.space.tiles(read(self._around(self.rows, position))):
                    leaving, value, side = await self.space.run(describe_evicted, *tile, position % ALIGNMENT)
                await self._exchange(BasisChange(logical, leaving, position, 0, 0, 1, value, side, 0))

    async def rebuild(self) -> float:
        """Compute the values afresh, choose the phase, and price. Return the phase's objective."""
        space = self.space
        control = self.control
        violation = basic_part = nonbasic_part = 0.0
        with self.phase("REFRESH"):
            if control.on_bounds:
                async for _, tile in space.tiles(update(self.variables)):
                    await space.run(rebuild.snap_to_bounds, *tile)
            await unit_vector(space, self.work)
            await self.matrix.subtract(self.variables[field.VALUE], self.work)
            await self.factor.ftran(self.work)
            async for _, tile in space.tiles(update(self.rows), read(self.work)):
                violation = await space.run(rebuild.take_values, *tile, control.perturbation, violation)
            control.choose_phase(violation)
            async for _, tile in space.tiles(update(self.rows)):
                basic_part = await space.run(
                    rebuild.set_working_costs, *tile, control.feasibility, control.cost_share, basic_part
                )
        await self._find_duals()
        with self.phase("PRICE"):
            await self.matrix.price(self.work, self.sides, self.products)
            async for _, tile in space.tiles(update(self.prices), read(self.variables), read(self.products)):
                nonbasic_part = await space.run(rebuild.set_prices, *tile, control.cost_share, nonbasic_part)
        objective = basic_part + nonbasic_part
        control.note_rebuild(objective, must_improve=control.since_rebuild > 0)
        return objective

    async def publish(self, final: FinalStatus) -> None:
        """Leave in main memory what `read_answer` needs."""
        if final.status == "unbounded":
            await self.ftran(final.variable)
        else:
            await self._find_duals()
        await self.space.copy(self.homes.work, self.work)
        await self.space.copy(self.homes.rows, self.rows)
        await self.space.copy(self.homes.variables, self.variables)

    def _around(self, array: Buffer, index: int) -> Buffer:
        """As `around`, but the view of each group is built once."""
        return self._groups(array, index - index % ALIGNMENT)

    async def _find_duals(self) -> None:
        with self.phase("BTRAN"):
            await self.space.copy(self.work, self.rows[field.WORKING_COST])
            await self.factor.btran(self.work)

    async def _exchange(self, change: BasisChange) -> None:
        space = self.space
        entering, leaving, position, step, _, weight, value, side, _ = change
        variables = [update(self._around(self.variables, entering))]
        if change.is_flip:
            async for _, tile in space.tiles(*variables):
                await space.run(rest, *tile, entering % ALIGNMENT, value, side)
            return
        if (
            leaving // ALIGNMENT != entering // ALIGNMENT
        ):  # two variables in one part must share one copy of it
            variables.append(update(self._around(self.variables, leaving)))
        numbers = position, entering, leaving, step, value, side
        rules = self.control.cost_share, self.control.perturbation
        async for _, parts in space.tiles(update(self._around(self.rows, position)), *variables):
            await space.run(exchange, parts[0], parts[1], parts[-1], *numbers, *rules)
        if not weight:  # the nonbasic variables become the reference framework
            for state, reference in ((self.variables, 1.0), (self.rows, 0.0)):
                async for _, tile in space.tiles(write(state[field.REFERENCE])):
                    await space.run(fill, *tile, reference)

    async def _set_freedom(self, variable: int, freedom: float) -> None:
        async for _, tile in self.space.tiles(update(self._around(self.prices, variable))):
            await self.space.run(pricing.set_freedom, *tile, variable % ALIGNMENT, freedom)
